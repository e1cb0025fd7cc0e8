"""The switch on a board with an ECP5 and two Gigabit PHYs."""

import importlib
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from amaranth import Cat, ClockDomain, ClockSignal, Elaboratable, Instance, Module, Signal
from amaranth.lib import io
from amaranth.lib.cdc import ResetSynchronizer

from . import tools
from .config import Config
from .mac.rgmii import Rgmii
from .report import achieved_mhz
from .switch import GigabitSwitch
from .top import MODULE_NAME, attach_rgmii, receive_domain

PORTS = 2
CLOCK_MHZ = 125

# The PLL compares at 25 MHz, and its oscillator runs at 5 times its output.
_COMPARISON_MHZ = 25
_OSCILLATOR_DIVIDER = 5

# 2**21 cycles are 17 ms, and both boards' PHYs ask for 10.
_PHY_RESET_BITS = 21

_PLACEMENTS = 4


@dataclass(frozen=True)
class Board:
    """A platform of amaranth-boards."""

    module: str
    platform: str
    oscillator_mhz: int


BOARDS = {
    "colorlight_5a75b_r7_0": Board("colorlight_5a75b_r7_0", "Colorlight_5A75B_R70Platform", 25),
    "versa_ecp5": Board("versa_ecp5", "VersaECP5Platform", 100),
}


class BoardSwitch(Elaboratable):
    """A two-port switch with a fixed ID. The first LED is lit while both ports have carrier."""

    def __init__(self, config: Config, board: Board, switch_id: int) -> None:
        self._config = config
        self._board = board
        self._switch_id = switch_id

    def elaborate(self, platform: Any) -> Module:  # noqa: ANN401 (a platform's resources have no static types)
        m = Module()
        self._make_clock(m, platform.request(platform.default_clk, dir="-"))

        # The Colorlight's PHYs share their reset and management pins, which may be asked for once.
        phys = []
        for index in range(PORTS):
            resource = platform.lookup("eth_rgmii", index)
            if index > 0 and _pins(resource, "rst") == _pins(platform.lookup("eth_rgmii", 0), "rst"):
                resource.ios = [line for line in resource.ios if line.name not in ("rst", "mdc", "mdio")]
            phys.append(platform.request("eth_rgmii", index, dir="-"))

        domains = []
        for port, phy in enumerate(phys, start=1):
            m.submodules[f"rx_clk_{port}"] = clock = io.Buffer(io.Direction.Input, phy.rx_clk)
            platform.add_clock_constraint(phy.rx_clk.io, CLOCK_MHZ * 1e6)
            domains.append(receive_domain(m, port, clock.i))

        m.submodules.switch = switch = GigabitSwitch(self._config, domains)
        m.d.comb += switch.switch_id.eq(self._switch_id)

        age = Signal(_PHY_RESET_BITS + 1)
        with m.If(~age[-1]):
            m.d.sync += age.eq(age + 1)
        for index, (phy, domain) in enumerate(zip(phys, domains, strict=True)):
            _connect_phy(m, phy, attach_rgmii(m, switch, index, domain), domain)
            if hasattr(phy, "rst"):
                m.submodules[f"phy_reset_{index + 1}"] = reset = io.Buffer(io.Direction.Output, phy.rst)
                m.d.comb += reset.o.eq(~age[-1])

        m.submodules.led = led = io.FFBuffer(io.Direction.Output, platform.request("led", 0, dir="-"))
        m.d.comb += led.o.eq(switch.carrier.all())
        return m

    def _make_clock(self, m: Module, pin: io.PortLike) -> None:
        m.domains.sync = ClockDomain()
        m.submodules.oscillator = oscillator = io.Buffer(io.Direction.Input, pin)
        locked = Signal()
        m.submodules.pll = Instance(
            "EHXPLLL",
            ("a", "ICP_CURRENT", "12"),
            ("a", "LPF_RESISTOR", "8"),
            ("a", "MFG_ENABLE_FILTEROPAMP", "1"),
            ("a", "MFG_GMCREF_SEL", "2"),
            ("p", "CLKI_DIV", self._board.oscillator_mhz // _COMPARISON_MHZ),
            ("p", "CLKFB_DIV", CLOCK_MHZ // _COMPARISON_MHZ),
            ("p", "CLKOP_DIV", _OSCILLATOR_DIVIDER),
            ("p", "CLKOP_CPHASE", _OSCILLATOR_DIVIDER - 1),
            ("p", "CLKOP_ENABLE", "ENABLED"),
            ("p", "FEEDBK_PATH", "CLKOP"),
            ("i", "RST", 0),
            ("i", "STDBY", 0),
            ("i", "CLKI", oscillator.i),
            ("i", "CLKFB", ClockSignal()),
            ("o", "CLKOP", ClockSignal()),
            ("o", "LOCK", locked),
        )
        m.submodules.reset = ResetSynchronizer(~locked)


def _pins(resource: Any, name: str) -> list[str]:  # noqa: ANN401
    return [pin for line in resource.ios if line.name == name for pin in line.ios[0].names]


def _connect_phy(m: Module, phy: Any, rgmii: Rgmii, domain: str) -> None:  # noqa: ANN401
    # amaranth-boards spells the control lines of one of the Versa's PHYs differently.
    control = "ctl" if hasattr(phy, "rx_ctl") else "ctrl"
    inward: Any = io.DDRBuffer(
        io.Direction.Input, phy.rx_data + getattr(phy, f"rx_{control}"), i_domain=domain
    )
    outward: Any = io.DDRBuffer(io.Direction.Output, phy.tx_data + getattr(phy, f"tx_{control}") + phy.tx_clk)
    m.submodules += [inward, outward]
    m.d.comb += [
        rgmii.rx_rise.eq(inward.i[0]),
        rgmii.rx_fall.eq(inward.i[1]),
        outward.o[0].eq(Cat(rgmii.tx_rise, 1)),
        outward.o[1].eq(Cat(rgmii.tx_fall, 0)),
    ]


def build(config: Config, board: Board, switch_id: int, folder: Path) -> tuple[Path, dict[str, float]]:
    """Builds a bitstream in `folder`. Returns it, and the rate in MHz that each clock achieves.

    Placement is random, so one that misses timing is tried again. No such bitstream is returned.
    """
    for tool in ("yosys", "nextpnr-ecp5", "ecppack"):
        os.environ.setdefault(tool.upper().replace("-", "_"), f"yowasp-{tool}")
    for seed in range(1, _PLACEMENTS + 1):
        platform = getattr(importlib.import_module(f"amaranth_boards.{board.module}"), board.platform)()
        plan = platform.prepare(
            BoardSwitch(config, board, switch_id),
            name=MODULE_NAME,
            nextpnr_opts=f"--freq {CLOCK_MHZ} --seed {seed} --timing-allow-fail --report timing.json",
        )
        plan.extract(folder)
        tools.run(["sh", f"{plan.script}.sh"], folder)
        clocks = achieved_mhz(folder / "timing.json")
        if min(clocks.values()) >= CLOCK_MHZ:
            return folder / f"{MODULE_NAME}.bit", clocks
    raise tools.ToolError(
        f"none of {_PLACEMENTS} placements met {CLOCK_MHZ} MHz (the last reached "
        f"{min(clocks.values()):.0f}); try a smaller prime, or a board with a faster part"
    )
