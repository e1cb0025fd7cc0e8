"""Finds and runs the programs that Python packages do not bring."""

import os
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path

_DEBIAN_PACKAGES = {
    "g++": "g++",
    "iverilog": "iverilog",
    "make": "make",
    "verilator": "verilator",
    "yosys": "yosys",
    "yosys-abc": "yosys",
}
_LINES_OF_LOG = 30


class ToolError(Exception):
    """A program is missing or has failed."""


def require(*programs: str) -> None:
    """Fails, with the command that installs them, if any of the programs is missing."""
    missing = [program for program in programs if shutil.which(program) is None]
    if missing:
        packages = " ".join(sorted({_DEBIAN_PACKAGES[program] for program in missing}))
        raise ToolError(f"cannot find {', '.join(missing)}; install with: sudo apt-get install {packages}")


def run(command: Sequence[str], folder: Path) -> str:
    """Runs a program in `folder` and returns all that it printed."""
    # A parent make would lend its options and job server to one that runs here.
    environment = {name: value for name, value in os.environ.items() if name != "MAKEFLAGS"}
    result = subprocess.run(
        command,
        cwd=folder,
        env=environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
        check=False,
    )
    if result.returncode != 0:
        log = "\n".join(result.stdout.splitlines()[-_LINES_OF_LOG:])
        raise ToolError(f"{command[0]} failed with status {result.returncode}:\n{log}")
    return result.stdout
