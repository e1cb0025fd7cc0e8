"""Appends the switch's stamp to the frames that ask for it."""

from amaranth import Module, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from ..config import Config
from ..streams import big_endian, fires, frames, select, words
from ..wire import ADDRESS_LENGTH, STAMP_LENGTH


def _stamp(
    switch_id: Value | int = 0,
    ingress: int = 0,
    ports: int = 0,
    speed_kbps: Value | int = 0,
    primes: tuple[int, ...] = (),
) -> list[Value]:
    first_prime, second_prime, *_ = (*primes, 0, 0)
    fields = [
        (switch_id, ADDRESS_LENGTH),
        (ingress, 1),
        (ports, 1),
        (speed_kbps, 4),
        (first_prime, 2),
        (second_prime, 2),
    ]
    return [octet for number, length in fields for octet in big_endian(number, length)]


def spoke(lanes: int) -> data.StructLayout:
    """One beat of the stamp, and its place there."""
    return data.StructLayout({"index": range(STAMP_LENGTH // lanes), "data": 8 * lanes})


class StampWheel(wiring.Component):
    """Shows the fields that are the same for every port, a beat each cycle, round and round.

    A port waits for the beat that it needs to come by, and so needs no multiplexer of its own.
    """

    switch_id: Signal
    spoke: data.View

    def __init__(self, config: Config) -> None:
        self._config = config
        super().__init__({"switch_id": In(8 * ADDRESS_LENGTH), "spoke": Out(spoke(config.lanes))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        config = self._config
        speed_kbps = 0 if config.simulated else config.speed_kbps
        stamp = _stamp(self.switch_id, ports=config.ports, speed_kbps=speed_kbps, primes=config.primes)
        upcoming = Signal.like(self.spoke.index)
        m.d.sync += [
            upcoming.eq(upcoming + 1),
            self.spoke.index.eq(upcoming),
            self.spoke.data.eq(select(upcoming, words(stamp, config.lanes))),
        ]
        return m


class Stamper(wiring.Component):
    """Passes frames on with no latency, and adds a stamp if `wanted` is set at the last beat.

    `sink` is stalled for up to two turns of the wheel, and more if `source` is. The stamp starts a
    new beat, so a wide stream needs a `Packer` after this. `speed_kbps` is for a simulated switch.
    """

    sink: stream.Interface
    source: stream.Interface
    wanted: Signal
    spoke: data.View
    speed_kbps: Signal

    def __init__(self, lanes: int, port: int) -> None:
        self._lanes = lanes
        self._port = port
        super().__init__(
            {
                "sink": In(frames(lanes)),
                "source": Out(frames(lanes)),
                "wanted": In(1),
                "spoke": In(spoke(lanes)),
                "speed_kbps": In(32),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        sink, source = self.sink, self.source
        stamping, index = Signal(), Signal.like(self.spoke.index)
        own_fields = words(_stamp(ingress=self._port, speed_kbps=self.speed_kbps), self._lanes)

        with m.If(stamping):
            m.d.comb += [
                source.valid.eq(self.spoke.index == index),
                source.p.data.eq(self.spoke.data | select(self.spoke.index, own_fields)),
                source.p.last.eq(self.spoke.index.all()),
            ]
            with m.If(fires(source)):
                m.d.sync += [index.eq(index + 1), stamping.eq(~source.p.last)]
        with m.Else():
            wiring.connect(m, wiring.flipped(sink), wiring.flipped(source))
            m.d.comb += source.p.last.eq(sink.p.last & ~self.wanted)
            m.d.sync += stamping.eq(fires(sink) & sink.p.last & self.wanted)
        return m
