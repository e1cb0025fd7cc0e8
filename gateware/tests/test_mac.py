"""The whole switch at its RGMII pins, under Icarus Verilog. at_the_pins.py has the scenarios."""

from pathlib import Path

from cocotb_tools.runner import get_results, get_runner

from dumbnet_gateware.config import Config
from dumbnet_gateware.top import Layer, to_verilog

from .needs import need


def test_the_mac_agrees_with_an_independent_phy(tmp_path: Path) -> None:
    need("iverilog")
    switch = tmp_path / "switch.v"
    switch.write_text(to_verilog(Config(ports=2), Layer.RGMII))
    runner = get_runner("icarus")
    sources = [Path(__file__).with_name("pins.v"), switch]
    runner.build(sources=sources, hdl_toplevel="pins", build_dir=tmp_path, build_args=["-g2005"])
    results = runner.test(test_module="tests.at_the_pins", hdl_toplevel="pins", build_dir=tmp_path)
    assert get_results(results) == (8, 0)
