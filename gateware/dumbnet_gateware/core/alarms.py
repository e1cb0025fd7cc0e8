"""Alarms (DumbNet 4.2): the only frames that a switch makes, and the only timers that it keeps."""

from amaranth import Cat, Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import exact_log2

from .. import wire
from ..config import Config
from ..streams import big_endian, constant, fires, frames, named, play, select

# A wait of 15 ticks, the most that 4 bits count, lasts between 1.01 and 1.08 seconds.
TICK_MILLISECONDS = 72
HOLD_TICKS = 15

RELAY_BURST = 256


class Ticker(wiring.Component):
    """Sets `tick` for one cycle in every `period` cycles of `step`."""

    step: Signal
    tick: Signal

    def __init__(self, period: int) -> None:
        self._period = period
        super().__init__({"step": In(1), "tick": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        # Counting up to a carry needs no comparator.
        bits = self._period.bit_length()
        start = 2**bits - self._period
        count = Signal(bits + 1, init=start)
        m.d.comb += self.tick.eq(self.step & count[bits])
        with m.If(self.step):
            m.d.sync += count.eq(count + 1)
        with m.If(self.tick):
            m.d.sync += count.eq(start + 1)
        return m


class AlarmSource(wiring.Component):
    """Makes an alarm for each port that changes.

    "Down" is offered within a cycle per port. "Up" waits until the port's last alarm is a second
    old. The state of `carrier` during reset raises no alarm. While an alarm waits for `source`,
    further changes are not counted, but the state that they leave is noticed afterwards.
    """

    source: stream.Interface
    carrier: Signal
    switch_id: Signal
    millisecond: Signal

    def __init__(self, config: Config) -> None:
        self._config = config
        super().__init__(
            {
                "source": Out(frames(config.lanes)),
                "carrier": In(config.ports),
                "switch_id": In(8 * wire.ADDRESS_LENGTH),
                "millisecond": In(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        ports, source = self._config.ports, self.source
        m.submodules.ticker = ticker = Ticker(TICK_MILLISECONDS)
        m.d.comb += ticker.step.eq(self.millisecond)

        current = Signal(range(ports))
        up, untold = Signal(ports, init=2**ports - 1, reset_less=True), Signal(ports)
        changes = [Signal(16, name=f"changes_{index + 1}") for index in range(ports)]
        quiet = [
            Signal(range(HOLD_TICKS + 1), init=HOLD_TICKS, name=f"quiet_{index + 1}")
            for index in range(ports)
        ]

        due = Cat(untold[index] & (~up[index] | (quiet[index] == HOLD_TICKS)) for index in range(ports))
        sent = fires(source) & source.p.last
        with m.If(sent):
            m.d.sync += source.valid.eq(0)
        with m.Elif(~source.valid):
            with m.If((due & ~(up ^ self.carrier)).bit_select(current, 1)):
                m.d.sync += source.valid.eq(1)
            with m.Elif(current == ports - 1):
                m.d.sync += current.eq(0)
            with m.Else():
                m.d.sync += current.eq(current + 1)

        with m.If(~source.valid):
            m.d.sync += up.eq(self.carrier)
        for index in range(ports):
            with m.If(~source.valid & (self.carrier[index] != up[index])):
                m.d.sync += [untold[index].eq(1), changes[index].eq(changes[index] + 1)]
            with m.If(source.valid & (current == index)):
                m.d.sync += [untold[index].eq(0), quiet[index].eq(0)]
            with m.Elif(ticker.tick & (quiet[index] != HOLD_TICKS)):
                m.d.sync += quiet[index].eq(quiet[index] + 1)

        octets = [
            *constant(b"\xff" * wire.ADDRESS_LENGTH),
            *big_endian(self.switch_id, wire.ADDRESS_LENGTH),
            *constant(wire.ETHERTYPE_TAGS + bytes([wire.TAG_ALARM, self._config.alarm_hops])),
            *big_endian(current + 1, 1),
            *big_endian(up.bit_select(current, 1), 1),
            *big_endian(named(m, "count", select(current, changes)), 2),
        ]
        play(m, octets + constant(bytes(wire.MIN_FRAME_LENGTH - len(octets))), source)
        return m


class RelayBudget(wiring.Component):
    """A token bucket for passing alarms on: `RELAY_BURST` at once, then one each millisecond.

    An alarm is allowed when it is routed and `spent` when it has gone, so those that arrive on
    several ports together can overdraw the budget a little. The debt is paid back.
    """

    millisecond: Signal
    spent: Signal
    available: Signal

    def __init__(self) -> None:
        super().__init__({"millisecond": In(1), "spent": In(1), "available": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        used = Signal(range(4 * RELAY_BURST))
        refund = self.millisecond & used.any()
        with m.If(self.spent != refund):
            m.d.sync += used.eq(used + Cat(1, refund).as_signed())
        m.d.comb += self.available.eq(~used[exact_log2(RELAY_BURST) :].any())
        return m
