"""Closes the gaps that popping a tag and adding a stamp leave in a wide stream."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from ..streams import fires, frames


class Packer(wiring.Component):
    """Takes beats that may be part empty, and gives full ones up to each frame's last.

    There is no latency. A frame whose end spills into one more beat stalls `sink` for a cycle.
    """

    sink: stream.Interface
    source: stream.Interface

    def __init__(self, lanes: int) -> None:
        self._lanes = lanes
        super().__init__({"sink": In(frames(lanes)), "source": Out(frames(lanes))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        lanes, sink, source = self._lanes, self.sink, self.source

        spill = Signal(8 * lanes, reset_less=True)
        spilt = Signal(range(lanes))
        flushing = Signal()

        # Rotated, the new bytes that fit sit just above the spill, and the rest wrap round below.
        rotated, total = Signal.like(spill), Signal(range(2 * lanes))
        m.d.comb += [
            rotated.eq((sink.p.data.replicate(2) << Cat(0, 0, 0, spilt))[8 * lanes :]),
            total.eq(spilt + lanes - sink.p.empty),
        ]
        for lane in range(lanes):
            byte = Mux(lane < spilt, spill.word_select(lane, 8), rotated.word_select(lane, 8))
            m.d.comb += source.p.data.word_select(lane, 8).eq(byte)

        with m.If(flushing):
            m.d.comb += [source.valid.eq(1), source.p.last.eq(1), source.p.empty.eq(lanes - spilt)]
        with m.Else():
            m.d.comb += [
                sink.ready.eq(source.ready),
                source.valid.eq(sink.valid & (sink.p.last | (total >= lanes))),
            ]
            with m.If(sink.p.last & (total <= lanes)):
                m.d.comb += [source.p.last.eq(1), source.p.empty.eq(lanes - total)]

        with m.If(fires(sink)):
            m.d.sync += [
                spill.eq(Mux(total >= lanes, rotated, source.p.data)),
                spilt.eq(total),
                flushing.eq(sink.p.last),
            ]
        with m.If(fires(source) & source.p.last):
            m.d.sync += [spilt.eq(0), flushing.eq(0)]
        return m
