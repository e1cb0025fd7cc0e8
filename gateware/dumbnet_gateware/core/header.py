"""Finds the bytes of a header in a stream, whatever its width."""

from dataclasses import dataclass, replace

from amaranth import Const, Module, Mux, Signal, Value
from amaranth.lib import stream

from ..streams import fires, named
from ..wire import ETHERTYPE_OFFSET, ETHERTYPE_PRIORITY, HEADER_LENGTH, PRIORITY_TAG_LENGTH


@dataclass(frozen=True)
class Byte:
    """One place in a frame."""

    here: Value
    """The current beat holds it."""

    followed: Value
    """The frame goes on after it. Like `value`, this means something only while it is `here`."""

    value: Value

    lane: Value
    """Where in the beat it is."""


class Header:
    """Watches `frames` go by, and names bytes by their offset, up to `length`."""

    def __init__(self, m: Module, frames: stream.Interface, length: int) -> None:
        self._m = m
        self._frames = frames
        self._lanes = len(frames.p.data) // 8

        past_header = -(-(length + PRIORITY_TAG_LENGTH) // self._lanes)
        self._index = Signal(range(past_header + 1), name="beat_index")
        with m.If(fires(frames) & frames.p.last):
            m.d.sync += self._index.eq(0)
        with m.Elif(fires(frames) & (self._index != past_header)):
            m.d.sync += self._index.eq(self._index + 1)

        high, low = self.at(ETHERTYPE_OFFSET), self.at(ETHERTYPE_OFFSET + 1)
        may_be_prioritised = self.remember("may_be_prioritised", high, high.value == ETHERTYPE_PRIORITY[0])
        self.prioritised = self.remember(
            "prioritised", low, may_be_prioritised & (low.value == ETHERTYPE_PRIORITY[1]), clear=True
        )

    def at(self, offset: int) -> Byte:
        """The byte at `offset` from the start of the frame."""
        index, lane = divmod(offset, self._lanes)
        beat = self._frames.p
        lanes_after = self._lanes - 1 - lane
        return Byte(
            here=(self._index == index) & (beat.empty <= lanes_after),
            followed=~beat.last | (beat.empty < lanes_after),
            value=beat.data.word_select(lane, 8),
            lane=Const(lane, range(self._lanes)),
        )

    def field(self, offset: int) -> Byte:
        """The byte that would be at `offset` if the frame had no priority tag."""
        plain, shifted = self.at(offset), self.at(offset + PRIORITY_TAG_LENGTH)
        return self.choose(f"byte_{offset}", self.prioritised, shifted, plain)

    def choose(self, name: str, condition: Value, if_true: Byte, if_false: Byte) -> Byte:
        """One of two places."""

        def either(part: str) -> Value:
            return named(
                self._m, f"{name}_{part}", Mux(condition, getattr(if_true, part), getattr(if_false, part))
            )

        if self._lanes == 1:
            return replace(if_true, here=either("here"))
        return Byte(*map(either, ("here", "followed", "value", "lane")))

    def near_end(self) -> Value:
        """Whether the current beat may hold something that follows the Ethernet header."""
        return ~self._index.matches(*range(HEADER_LENGTH // self._lanes))

    def remember(self, name: str, byte: Byte, fact: Value, *, clear: bool = False) -> Value:
        """Keeps a `fact` about `byte` for the bytes after it; with `clear`, for this frame only."""
        kept = Signal(len(fact), reset_less=not clear, name=name)
        # Noise from an idle cycle is overwritten by the real beat, so it can only harm the facts
        # that steer the search for later bytes. Those are the ones that are cleared.
        with self._m.If(byte.here & (self._frames.valid if clear else 1)):
            self._m.d.sync += kept.eq(fact)
        if clear:
            with self._m.If(fires(self._frames) & self._frames.p.last):
                self._m.d.sync += kept.eq(0)
        # Only a wide beat can hold both this byte and a later one.
        return named(self._m, f"{name}_now", Mux(byte.here, fact, kept)) if self._lanes > 1 else kept
