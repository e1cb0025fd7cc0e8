"""RGMII 2.0 at 1 Gbit/s: four data lines and one control line each way, on both clock edges."""

from amaranth import Cat, ClockDomain, ClockSignal, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from .gmii import GMII, Gmii

LINES = 5

# Between frames a PHY shows its state on the data lines: link up, 125 MHz, full duplex.
_GIGABIT_LINK = 0b1101


class Rgmii(wiring.Component):
    """Converts between GMII and what RGMII's lines hold at each edge, and reads the link's state.

    Each of the `_rise` and `_fall` ports has the data lines and then the control line. The receive
    side is in the clock domain `domain`. `carrier`, in `sync`, is set while the PHY reports a
    full-duplex Gigabit link and its clock runs.
    """

    rx_rise: Signal
    rx_fall: Signal
    tx_rise: Signal
    tx_fall: Signal
    rx: Gmii
    tx: Gmii
    carrier: Signal

    def __init__(self, domain: str) -> None:
        self._domain = domain
        super().__init__(
            {
                "rx_rise": In(LINES),
                "rx_fall": In(LINES),
                "tx_rise": Out(LINES),
                "tx_fall": Out(LINES),
                "rx": Out(GMII),
                "tx": In(GMII),
                "carrier": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        rx, tx, rx_domain = self.rx, self.tx, m.d[self._domain]
        m.d.sync += [
            self.tx_rise.eq(Cat(tx.data[:4], tx.valid)),
            self.tx_fall.eq(Cat(tx.data[4:], tx.valid ^ tx.error)),
        ]
        rx_domain += [
            rx.data.eq(Cat(self.rx_rise[:4], self.rx_fall[:4])),
            rx.valid.eq(self.rx_rise[4]),
            rx.error.eq(self.rx_rise[4] ^ self.rx_fall[4]),
        ]

        link, heartbeat = Signal(), Signal(3)
        rx_domain += heartbeat.eq(heartbeat + 1)
        with m.If(~rx.valid & ~rx.error):
            rx_domain += link.eq(rx.data[:4] == _GIGABIT_LINK)

        # Some PHYs stop their clock when the cable is pulled, which would freeze `link`.
        seen_link, pulse, last_pulse, silence = Signal(), Signal(), Signal(), Signal(6)
        m.submodules.link = FFSynchronizer(link, seen_link)
        m.submodules.pulse = FFSynchronizer(heartbeat[-1], pulse)
        stopped = silence[-1]
        m.d.sync += [last_pulse.eq(pulse), self.carrier.eq(seen_link & ~stopped)]
        with m.If(pulse != last_pulse):
            m.d.sync += silence.eq(0)
        with m.Elif(~stopped):
            m.d.sync += silence.eq(silence + 1)
        return m


def _falling_edge(m: Module, domain: str) -> None:
    m.domains.falling = ClockDomain(clk_edge="neg", reset_less=True, local=True)
    m.d.comb += ClockSignal("falling").eq(ClockSignal(domain))


class DdrInput(wiring.Component):
    """Samples `pins` at both edges with ordinary flip-flops, which every toolchain has."""

    pins: Signal
    rise: Signal
    fall: Signal

    def __init__(self, width: int, domain: str) -> None:
        self._domain = domain
        super().__init__({"pins": In(width), "rise": Out(width), "fall": Out(width)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        _falling_edge(m, self._domain)
        early, late = Signal.like(self.pins, reset_less=True), Signal.like(self.pins)
        m.d.falling += late.eq(self.pins)
        m.d[self._domain] += [early.eq(self.pins), self.rise.eq(early), self.fall.eq(late)]
        return m


class DdrOutput(wiring.Component):
    """Drives `pins` with `rise` and then `fall` in each cycle, with ordinary flip-flops.

    The pins are the XOR of two registers, one for each edge, so no clock passes through logic.
    """

    rise: Signal
    fall: Signal
    pins: Signal

    def __init__(self, width: int) -> None:
        super().__init__({"rise": In(width), "fall": In(width), "pins": Out(width)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        _falling_edge(m, "sync")
        first, second, fall = (Signal.like(self.pins, name=name) for name in ("first", "second", "held_fall"))
        m.d.sync += [first.eq(self.rise ^ second), fall.eq(self.fall)]
        m.d.falling += second.eq(fall ^ first)
        m.d.comb += self.pins.eq(first ^ second)
        return m
