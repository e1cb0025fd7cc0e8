"""Compiles the switch, MACs and all, into the program that a lab runs as a gateware node."""

import os
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

from . import tools
from .config import Config
from .top import MODULE_NAME, Layer, to_verilog


def build(config: Config, output: Path) -> None:
    """Builds model.cpp around the design. `output` appears whole or not at all."""
    tools.require("verilator", "g++", "make")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "switch.v").write_text(to_verilog(replace(config, simulated=True), Layer.GMII))
        each_port = " ".join(f"DO({port})" for port in range(1, config.ports + 1))
        (folder / "ports.h").write_text(f"#define EACH_PORT(DO) {each_port}\n")
        shutil.copyfile(Path(__file__).with_name("model.cpp"), folder / "model.cpp")

        translate = [
            "--cc",
            "--top-module",
            MODULE_NAME,
            "--prefix",
            "Switch",
            "-O3",
            "-Wno-fatal",
            "-Wno-lint",
        ]
        compile_ = ["--exe", "--build", "-j", str(os.cpu_count() or 1), "--Mdir", ".", "-o", "model"]
        compile_ += ["-MAKEFLAGS", "OPT_FAST=-O1 OPT_GLOBAL=-O0"]
        tools.run(["verilator", *translate, *compile_, "switch.v", "model.cpp"], folder)

        partial = output.with_name(f"{output.name}.partial")
        shutil.copy(folder / "model", partial)
        partial.replace(output)
