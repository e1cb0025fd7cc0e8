"""Alarms (DumbNet 4.2): the only frames that a switch makes, and the only timers that it keeps."""

from amaranth import Cat, Module, Signal, Value
from amaranth.lib import data, memory, stream, wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import exact_log2

from .. import wire
from ..config import Config
from ..streams import Stage, beat, big_endian, constant, frames, named, play

# A wait of 15 ticks, the most that 4 bits count, lasts between 1.01 and 1.08 seconds.
TICK_MILLISECONDS = 72
HOLD_TICKS = 15

RELAY_BURST = 256

# For each port: its carrier when last seen, whether that still needs an alarm, and its change count.
_HISTORY = data.StructLayout({"up": 1, "untold": 1, "changes": 16})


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

    It looks at one port each cycle, and stays there while that port's alarm goes out. "Down" goes
    at once. "Up" waits until the port's last alarm is a second old. The carriers that the first
    round after reset finds raise no alarm.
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
        ports = self._config.ports
        m.submodules.output = output = Stage(beat(self._config.lanes))
        wiring.connect(m, output.source, wiring.flipped(self.source))
        alarm = output.sink

        current, first_round = Signal(range(ports)), Signal(init=1)
        histories: memory.Memory = memory.Memory(shape=_HISTORY, depth=ports, init=[])
        m.submodules.histories = histories
        write, read = histories.write_port(), histories.read_port(domain="comb")
        old, new = data.View(_HISTORY, read.data), data.View(_HISTORY, write.data)

        up = self.carrier.bit_select(current, 1)
        changed = named(m, "changed", up != old.up)
        due = named(m, "due", old.untold & (~old.up | self._rested(m, current, alarm.valid)))
        m.d.comb += [read.addr.eq(current), write.addr.eq(current), write.en.eq(~alarm.valid), new.up.eq(up)]
        with m.If(~first_round):
            m.d.comb += [new.changes.eq(old.changes + changed), new.untold.eq(changed | (old.untold & ~due))]

        with m.If(alarm.valid):
            m.d.sync += alarm.valid.eq(~(alarm.ready & alarm.p.last))
        with m.Elif(due & ~changed & ~first_round):
            m.d.sync += alarm.valid.eq(1)
        with m.Elif(current == ports - 1):
            m.d.sync += [current.eq(0), first_round.eq(0)]
        with m.Else():
            m.d.sync += current.eq(current + 1)

        octets = [
            *constant(b"\xff" * wire.ADDRESS_LENGTH),
            *big_endian(self.switch_id, wire.ADDRESS_LENGTH),
            *constant(wire.ETHERTYPE_TAGS + bytes([wire.TAG_ALARM, self._config.alarm_hops])),
            *big_endian(current + 1, 1),
            *big_endian(old.up, 1),
            *big_endian(old.changes, 2),
        ]
        play(m, octets + constant(bytes(wire.MIN_FRAME_LENGTH - len(octets))), alarm)
        return m

    def _rested(self, m: Module, current: Value, sending: Value) -> Value:
        """Whether the current port's last alarm is a second old."""
        m.submodules.ticker = ticker = Ticker(TICK_MILLISECONDS)
        m.d.comb += ticker.step.eq(self.millisecond)
        rested = Signal(self._config.ports)
        for index in range(self._config.ports):
            ticks = Signal(range(HOLD_TICKS + 1), init=HOLD_TICKS, name=f"ticks_{index + 1}")
            m.d.comb += rested[index].eq(ticks == HOLD_TICKS)
            with m.If(sending & (current == index)):
                m.d.sync += ticks.eq(0)
            with m.Elif(ticker.tick & ~rested[index]):
                m.d.sync += ticks.eq(ticks + 1)
        return rested.bit_select(current, 1)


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
