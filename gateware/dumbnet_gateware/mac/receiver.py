"""The receiving half of the MAC."""

from amaranth import Cat, DomainRenamer, Module, Signal
from amaranth.lib import fifo, stream, wiring
from amaranth.lib.wiring import In, Out

from ..streams import frames
from ..wire import FCS_LENGTH
from .gmii import GMII, PREAMBLE, START_OF_FRAME, Gmii, frame_check


class Deframer(wiring.Component):
    """Strips the preamble and the FCS, and marks a frame whose FCS is wrong or that the PHY flagged.

    A preamble may be of any length. A burst that starts with anything else is ignored.
    """

    phy: Gmii
    source: stream.Interface

    def __init__(self) -> None:
        super().__init__({"phy": In(GMII), "source": Out(frames(1, error=True, always_ready=True))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        phy, source = self.phy, self.source
        m.submodules.check = check = frame_check()
        m.d.comb += check.data.eq(phy.data)

        # A byte is known to be the last only once the FCS has followed it and the burst has ended.
        delayed, filled = Signal(8 * (FCS_LENGTH + 1), reset_less=True), Signal(FCS_LENGTH + 1)
        m.d.sync += [
            delayed.eq(Cat(delayed[8:], phy.data)),
            filled.eq(0),
            source.valid.eq(0),
            source.p.data.eq(delayed[:8]),
            source.p.last.eq(~phy.valid),
        ]

        flagged = Signal()
        m.d.sync += [
            flagged.eq(phy.valid & (flagged | phy.error)),
            source.p.error.eq(flagged | ~check.match_detected),
        ]

        with m.FSM():
            with m.State("preamble"):
                m.d.comb += check.start.eq(1)
                with m.If(phy.valid & (phy.data == START_OF_FRAME)):
                    m.next = "frame"
                with m.Elif(phy.valid & (phy.data != PREAMBLE)):
                    m.next = "noise"
            with m.State("frame"):
                m.d.comb += check.valid.eq(1)
                m.d.sync += [filled.eq(Cat(filled[1:], 1)), source.valid.eq(filled[0] | ~phy.valid)]
                with m.If(~phy.valid):
                    m.next = "preamble"
            with m.State("noise"), m.If(~phy.valid):
                m.next = "preamble"
        return m


class Receiver(wiring.Component):
    """Takes frames from `phy` in the clock domain `domain`, and gives them on `source` in `sync`.

    The two clocks may differ by far more than the 200 ppm that Ethernet allows. Should `sync` be so
    slow that a byte is lost, the frame is marked as damaged.
    """

    phy: Gmii
    source: stream.Interface

    def __init__(self, domain: str) -> None:
        self._domain = domain
        super().__init__({"phy": In(GMII), "source": Out(frames(1, error=True, always_ready=True))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        deframer = Deframer()
        m.submodules.deframer = DomainRenamer(self._domain)(deframer)
        wiring.connect(m, wiring.flipped(self.phy), deframer.phy)

        arrived = deframer.source
        entry, lost = Signal.like(arrived.payload), Signal()
        m.submodules.crossing = crossing = fifo.AsyncFIFO(
            width=len(entry.as_value()), depth=16, w_domain=self._domain, r_domain="sync"
        )
        m.d.comb += [
            entry.eq(arrived.payload),
            entry.error.eq(arrived.p.error | lost),
            crossing.w_data.eq(entry),
            crossing.w_en.eq(arrived.valid),
            crossing.r_en.eq(1),
        ]
        with m.If(arrived.valid):
            m.d[self._domain] += lost.eq(~crossing.w_rdy | (lost & ~arrived.p.last))
        m.d.sync += [self.source.valid.eq(crossing.r_rdy), self.source.payload.eq(crossing.r_data)]
        return m
