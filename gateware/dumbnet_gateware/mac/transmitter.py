"""The sending half of the MAC."""

from amaranth import Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from ..streams import frames
from ..wire import FCS_LENGTH, MIN_FRAME_LENGTH
from .gmii import GAP_LENGTH, GMII, PREAMBLE, PREAMBLE_LENGTH, START_OF_FRAME, Gmii, frame_check


class Transmitter(wiring.Component):
    """Sends each frame with a preamble, padding to 60 bytes and a new FCS, then a gap of 12 bytes.

    A wire cannot wait. If `sink` pauses inside a frame, the PHY is told to spoil that frame.
    """

    sink: stream.Interface
    phy: Gmii

    def __init__(self) -> None:
        super().__init__({"sink": In(frames(1)), "phy": Out(GMII)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        sink, phy = self.sink, self.phy
        m.submodules.check = check = frame_check()

        # Bytes sent in this state, or in "frame" and "padding" together.
        count = Signal(range(MIN_FRAME_LENGTH))
        long_enough = count == MIN_FRAME_LENGTH - 1
        with m.If(~long_enough):
            m.d.sync += count.eq(count + 1)

        def go(state: str) -> None:
            m.d.sync += count.eq(0)
            m.next = state

        m.d.sync += [phy.valid.eq(1), phy.error.eq(0), phy.data.eq(0)]
        m.d.comb += check.data.eq(Mux(sink.ready, sink.p.data, 0))
        with m.FSM():
            with m.State("idle"):
                m.d.sync += phy.valid.eq(0)
                with m.If(sink.valid):
                    go("preamble")
            with m.State("preamble"):
                m.d.comb += check.start.eq(1)
                m.d.sync += phy.data.eq(PREAMBLE)
                with m.If(count == PREAMBLE_LENGTH - 1):
                    m.d.sync += [phy.data.eq(START_OF_FRAME), sink.ready.eq(1)]
                    go("frame")
            with m.State("frame"):
                m.d.comb += check.valid.eq(1)
                m.d.sync += [phy.data.eq(sink.p.data), phy.error.eq(~sink.valid)]
                with m.If(sink.valid & sink.p.last):
                    m.d.sync += sink.ready.eq(0)
                    m.next = "padding"
                    with m.If(long_enough):
                        go("fcs")
            with m.State("padding"):
                m.d.comb += check.valid.eq(1)
                with m.If(long_enough):
                    go("fcs")
            with m.State("fcs"):
                m.d.sync += phy.data.eq(check.crc.word_select(count[:2], 8))
                with m.If(count == FCS_LENGTH - 1):
                    go("gap")
            with m.State("gap"):
                m.d.sync += phy.valid.eq(0)
                # "idle" lasts at least one cycle, which completes the gap.
                with m.If(count == GAP_LENGTH - 2):
                    m.next = "idle"
        return m
