"""The commands, run as a user runs them."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from dumbnet_gateware import board, tools
from dumbnet_gateware.report import Size

from .needs import need


def run(*arguments: object, **environment: str) -> subprocess.CompletedProcess[str]:
    command = [sys.executable, "-m", "dumbnet_gateware", *map(str, arguments)]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, check=False)


def test_the_4_port_core_is_at_most_half_the_size_of_the_papers() -> None:
    need("yosys")
    [row] = json.loads(run("report", "--ports", 4, "--no-clock", "--json").stdout)["rows"]
    assert 100 < row["luts"] <= 1713 // 2
    assert 100 < row["registers"] <= 1504 // 2


def test_lut_ram_and_inverters_count_and_no_cell_is_overlooked() -> None:
    assert Size.of({"LUT2": 5, "INV": 1, "RAM32M": 2, "FDRE": 3, "CARRY4": 9}) == Size(luts=14, registers=3)
    with pytest.raises(tools.ToolError, match="RAMB18E1"):
        Size.of({"RAMB18E1": 1})


@pytest.mark.parametrize(
    ("options", "port"),
    [
        (["--core", "--primes", "13"], "rx2_tready"),
        (["--width", "64"], "rx2_tkeep"),
        (["--gmii"], "phy2_rx_dv"),
    ],
)
def test_verilator_accepts_the_verilog(options: list[str], port: str, tmp_path: Path) -> None:
    need("verilator")
    assert run("verilog", "--ports", 2, *options, "-o", tmp_path / "switch.v").returncode == 0
    assert f" {port};" in (tmp_path / "switch.v").read_text()
    tools.run(
        ["verilator", "--lint-only", "-Wno-lint", "--top-module", "dumbnet_switch", "switch.v"], tmp_path
    )


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ("verilog --ports 1", "2 to 64 ports, not 1"),
        ("verilog --ports 65", "2 to 64 ports, not 65"),
        ("verilog --ports 4 --width 16", "not 16"),
        ("verilog --ports 4 --width 64 --gmii", "needs a width of 8"),
        ("verilog --ports 4 --primes 12", "12 is not a prime"),
        ("verilog --ports 4 --primes 65537", "65537 is not a prime below 65536"),
        ("verilog --ports 4 --alarm-hops 6", "1 to 5 hops"),
        ("bitstream --id -1", "an ID is between"),
    ],
)
def test_a_switch_that_cannot_be_built_is_refused(arguments: str, complaint: str, tmp_path: Path) -> None:
    result = run(*arguments.split(), "-o", tmp_path / "out")
    assert result.returncode == 2
    assert complaint in result.stderr
    assert result.stderr.count("\n") == 1
    assert not list(tmp_path.iterdir())


def test_an_output_that_cannot_be_written_is_refused_before_the_build(tmp_path: Path) -> None:
    result = run("bitstream", "-o", tmp_path / "missing" / "switch.bit")
    assert result.returncode == 2
    assert result.stderr.startswith("error: cannot write")


def test_a_missing_tool_is_named_with_the_command_that_installs_it(tmp_path: Path) -> None:
    result = run("report", PATH=str(tmp_path))
    assert result.returncode == 1
    assert result.stderr == "error: cannot find yosys; install with: sudo apt-get install yosys\n"


@pytest.mark.long
@pytest.mark.parametrize("name", board.BOARDS)
def test_the_board_design_meets_125_mhz(name: str, tmp_path: Path) -> None:
    result = run("bitstream", "--board", name, "-o", tmp_path / "switch.bit")
    assert result.returncode == 0, result.stderr
    rates = [float(line.split()[-2]) for line in result.stdout.splitlines() if line.endswith("MHz")]
    assert len(rates) == 1 + board.PORTS
    assert min(rates) >= 125
    assert b"LFE5U" in (tmp_path / "switch.bit").read_bytes()[:100]
