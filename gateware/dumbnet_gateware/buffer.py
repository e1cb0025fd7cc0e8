"""A store-and-forward buffer that keeps or drops each frame whole."""

from amaranth import Module, Signal
from amaranth.lib import fifo, memory, stream, wiring
from amaranth.lib.wiring import In, Out

from .config import Config
from .streams import beat, frames, record
from .wire import MAX_FRAME_LENGTH, Drop

# The least power of two that holds the longest frame.
CAPACITY = 16384

# A buffer counts as full 2**3 beats early, because the test for that takes a few cycles.
_MARGIN_BITS = 3
_PREFETCH_BEATS = 16


class BlockRam(wiring.Component):
    """A memory whose reads take two cycles.

    It is cut into slices of a few bits, one block RAM each. Left to itself a toolchain cuts it by
    address, and the multiplexer that this needs after so slow a part misses 125 MHz. A
    simulator is faster if it is not `sliced`.
    """

    BLOCK_BITS = 16384

    writes: Signal
    write_address: Signal
    write_data: Signal
    reads: Signal
    read_address: Signal
    read_data: Signal

    def __init__(self, width: int, depth: int, *, sliced: bool) -> None:
        self._slice_width = self.BLOCK_BITS // depth if sliced else width
        self._depth = depth
        super().__init__(
            {
                "writes": In(1),
                "write_address": In(range(depth)),
                "write_data": In(width),
                "reads": In(1),
                "read_address": In(range(depth)),
                "read_data": Out(width),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        fetched = Signal.like(self.read_data, reset_less=True)
        m.d.comb += self.read_data.eq(fetched)
        for start in range(0, len(fetched), self._slice_width):
            bits = slice(start, start + self._slice_width)
            block: memory.Memory = memory.Memory(shape=len(fetched[bits]), depth=self._depth, init=[])
            m.submodules[f"block_{start}"] = block
            write, read = block.write_port(), block.read_port()
            m.d.comb += [
                write.en.eq(self.writes),
                write.addr.eq(self.write_address),
                write.data.eq(self.write_data[bits]),
                read.en.eq(self.reads),
                read.addr.eq(self.read_address),
            ]
            m.d.sync += fetched[bits].eq(read.data)
        return m


class FrameBuffer(wiring.Component):
    """Holds frames until they have wholly arrived, then offers them without a pause inside.

    `sink` is never stalled. A frame that is damaged, shorter than `shortest`, longer than any may be
    or does not fit is forgotten, and `dropped` says why for one cycle. A frame starts to leave 6
    cycles after its last beat came in.
    """

    sink: stream.Interface
    source: stream.Interface
    dropped: Signal

    def __init__(self, config: Config, *, shortest: int = 1) -> None:
        self._lanes = lanes = config.lanes
        self._shortest = shortest
        self._most_beats = MAX_FRAME_LENGTH // lanes
        self._depth = CAPACITY // lanes
        self._sliced = not config.simulated
        super().__init__(
            {
                "sink": In(frames(lanes, error=True, always_ready=True)),
                "source": Out(frames(lanes)),
                "dropped": Out(Drop),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.store = store = BlockRam(beat(self._lanes).size, self._depth, sliced=self._sliced)
        # Beats from `head` up to `committed` are whole frames.
        head, committed = Signal(range(self._depth)), Signal(range(self._depth))
        self._write(m, store, head, committed)
        self._read(m, store, head, committed)
        return m

    def _write(self, m: Module, store: BlockRam, head: Signal, committed: Signal) -> None:
        sink = self.sink
        tail, used, full = Signal.like(head), Signal.like(head), Signal()
        m.d.sync += [used.eq(tail - head), full.eq(used[_MARGIN_BITS:].all())]

        index = Signal(range(self._most_beats))
        long_enough, too_long, overflowed = Signal(), Signal(), Signal()
        enough_index, enough_lane = divmod(self._shortest - 1, self._lanes)
        has_enough = long_enough | ((index == enough_index) & (sink.p.empty < self._lanes - enough_lane))

        verdict = Signal(Drop)
        with m.If(~has_enough):
            m.d.comb += verdict.eq(Drop.RUNT)
        with m.Elif(too_long):
            m.d.comb += verdict.eq(Drop.TOO_LONG)
        with m.Elif(sink.p.error):
            m.d.comb += verdict.eq(Drop.BAD_FCS)
        with m.Elif(overflowed | full):
            m.d.comb += verdict.eq(Drop.BUFFER_FULL)

        # The beat is written a cycle later, when its verdict has been registered.
        held, writes, ends = record(beat(self._lanes), "held", reset_less=True), Signal(), Signal()
        m.d.sync += [
            held.data.eq(sink.p.data),
            held.empty.eq(sink.p.empty),
            held.last.eq(sink.p.last),
            writes.eq(sink.valid & ~full & ~overflowed & ~too_long),
            ends.eq(sink.valid & sink.p.last & (verdict == Drop.NONE)),
            self.dropped.eq(Drop.NONE),
        ]
        with m.If(sink.valid & sink.p.last):
            m.d.sync += [
                index.eq(0),
                long_enough.eq(0),
                too_long.eq(0),
                overflowed.eq(0),
                self.dropped.eq(verdict),
            ]
        with m.Elif(sink.valid):
            m.d.sync += [
                index.eq(index + 1),
                long_enough.eq(has_enough),
                too_long.eq(too_long | (index == self._most_beats - 1)),
                overflowed.eq(overflowed | full),
            ]

        m.d.comb += [store.write_address.eq(tail), store.write_data.eq(held), store.writes.eq(writes)]
        with m.If(self.dropped != Drop.NONE):
            m.d.sync += tail.eq(committed)
        with m.Elif(writes):
            m.d.sync += tail.eq(tail + 1)
        with m.If(ends):
            m.d.sync += committed.eq(tail + 1)

    def _read(self, m: Module, store: BlockRam, head: Signal, committed: Signal) -> None:
        # Block RAM is slow and far away, so it gets a pipeline that never stalls, into a small FIFO.
        m.submodules.prefetch = prefetch = fifo.SyncFIFOBuffered(
            width=beat(self._lanes).size, depth=_PREFETCH_BEATS
        )
        wanted, reads, has_read = Signal(), Signal(), Signal()
        m.d.comb += [
            reads.eq(wanted & (head != committed)),
            store.reads.eq(wanted),
            store.read_address.eq(head),
            prefetch.w_data.eq(store.read_data),
        ]
        m.d.sync += [
            wanted.eq(prefetch.r_level < _PREFETCH_BEATS // 2),
            has_read.eq(reads),
            prefetch.w_en.eq(has_read),
        ]
        with m.If(reads):
            m.d.sync += head.eq(head + 1)
        m.d.comb += [
            self.source.valid.eq(prefetch.r_rdy),
            self.source.payload.eq(prefetch.r_data),
            prefetch.r_en.eq(self.source.ready),
        ]
