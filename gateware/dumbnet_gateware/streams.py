"""Frames as streams of beats, and the small parts that carry and make them."""

from collections.abc import Sequence

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.hdl import ShapeLike, ValueLike
from amaranth.lib import data, memory, stream, wiring
from amaranth.lib.wiring import In, Out


def beat(lanes: int, *, error: bool = False) -> data.StructLayout:
    """One clock cycle's worth of a frame, with its earliest byte in the low bits of `data`.

    `empty` counts unused lanes at the top. Between components only a last beat has any.
    `error`, on a last beat, says that the frame arrived damaged.
    """
    return data.StructLayout({"data": 8 * lanes, "empty": range(lanes), "last": 1, "error": int(error)})


def frames(lanes: int, *, error: bool = False, always_ready: bool = False) -> stream.Signature:
    """A stream of frames."""
    return stream.Signature(beat(lanes, error=error), always_ready=always_ready)


def fires(interface: stream.Interface) -> Value:
    """Whether a transfer happens in this cycle."""
    return interface.valid & interface.ready


def named(m: Module, name: str, value: Value) -> Signal:
    """Gives an expression a wire, so that it is built once however often it is used."""
    signal = Signal(value.shape(), name=name)
    m.d.comb += signal.eq(value)
    return signal


def record(layout: data.StructLayout, name: str, *, reset_less: bool = False) -> data.View:
    """A signal with fields."""
    return data.View(layout, Signal(layout.size, name=name, reset_less=reset_less))


def select(index: Value, choices: Sequence[Value]) -> Value:
    """`choices[index]`, and anything past the end. As a tree it maps to fewer LUTs than an `Array`."""
    if len(choices) == 1:
        return choices[0]
    bit = (len(choices) - 1).bit_length() - 1
    return Mux(index[bit], select(index, choices[2**bit :]), select(index, choices[: 2**bit]))


def big_endian(number: ValueLike, length: int) -> list[Value]:
    """The `length` bytes of a number, in the order of the wire."""
    padded = Cat(Value.cast(number), Const(0, 8 * length))
    return [padded.word_select(index, 8) for index in reversed(range(length))]


def constant(octets: bytes) -> list[Value]:
    """Fixed bytes, to mix with those of `big_endian`."""
    return [Const(octet, 8) for octet in octets]


def words(octets: Sequence[Value], lanes: int) -> list[Value]:
    """Bytes cut into the `data` of successive beats."""
    return [Cat(*octets[start : start + lanes]) for start in range(0, len(octets), lanes)]


def play(m: Module, octets: Sequence[Value], source: stream.Interface) -> None:
    """Drives the payload of `source` with `octets` as one frame, a beat for each transfer."""
    lanes = len(source.p.data) // 8
    beats = words(octets, lanes)
    index = Signal(range(len(beats)))
    m.d.comb += source.p.data.eq(select(index, beats))
    with m.If(index == len(beats) - 1):
        m.d.comb += [source.p.last.eq(1), source.p.empty.eq(-len(octets) % lanes)]
    with m.If(fires(source)):
        m.d.sync += index.eq(index + 1)
        with m.If(source.p.last):
            m.d.sync += index.eq(0)


class Stage(wiring.Component):
    """A register in a stream. Latency is one cycle; back-pressure passes straight through."""

    sink: stream.Interface
    source: stream.Interface

    def __init__(self, shape: ShapeLike) -> None:
        super().__init__({"sink": In(stream.Signature(shape)), "source": Out(stream.Signature(shape))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        held = Signal.like(self.sink.payload, reset_less=True)
        m.d.comb += [self.source.payload.eq(held), self.sink.ready.eq(~self.source.valid | self.source.ready)]
        with m.If(self.sink.ready):
            m.d.sync += [self.source.valid.eq(self.sink.valid), held.eq(self.sink.payload)]
        return m


class Queue(wiring.Component):
    """A FIFO that fits one rank of LUT RAM. Latency is one cycle.

    It is smaller than the library's, which also keeps a level.
    """

    ENTRIES = 32

    sink: stream.Interface
    source: stream.Interface

    def __init__(self, shape: ShapeLike) -> None:
        self._shape = shape
        super().__init__({"sink": In(stream.Signature(shape)), "source": Out(stream.Signature(shape))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        entries: memory.Memory = memory.Memory(shape=self._shape, depth=self.ENTRIES, init=[])
        m.submodules.entries = entries
        write, read = entries.write_port(), entries.read_port(domain="comb")
        # The extra bit tells a full queue from an empty one.
        tail, head = Signal(range(2 * self.ENTRIES)), Signal(range(2 * self.ENTRIES))
        m.d.comb += [
            write.addr.eq(tail),
            write.data.eq(self.sink.payload),
            write.en.eq(self.sink.ready),
            read.addr.eq(head),
            self.source.payload.eq(read.data),
            self.sink.ready.eq(tail ^ head != self.ENTRIES),
            self.source.valid.eq(tail != head),
        ]
        with m.If(fires(self.sink)):
            m.d.sync += tail.eq(tail + 1)
        with m.If(fires(self.source)):
            m.d.sync += head.eq(head + 1)
        return m


class Merge(wiring.Component):
    """Joins two streams of frames, a whole frame at a time, with no latency.

    Between frames `urgent` goes first, so it must be rare. `source` does not hold its payload
    steady while it waits for the first beat of a frame to be taken.
    """

    sink: stream.Interface
    urgent: stream.Interface
    source: stream.Interface
    is_urgent: Signal

    def __init__(self, lanes: int) -> None:
        super().__init__(
            {
                "sink": In(frames(lanes)),
                "urgent": In(frames(lanes)),
                "source": Out(frames(lanes)),
                "is_urgent": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        with m.If(self.is_urgent):
            wiring.connect(m, wiring.flipped(self.urgent), wiring.flipped(self.source))
        with m.Else():
            wiring.connect(m, wiring.flipped(self.sink), wiring.flipped(self.source))

        inside_frame = Signal()
        with m.If(fires(self.source)):
            m.d.sync += inside_frame.eq(~self.source.p.last)
            with m.If(self.source.p.last):
                m.d.sync += self.is_urgent.eq(self.urgent.valid & ~self.is_urgent)
        with m.Elif(~inside_frame):
            m.d.sync += self.is_urgent.eq(self.urgent.valid)
        return m
