"""Runs a scenario against the streams of a switch in Amaranth's simulator."""

import functools
import random
from collections import Counter, deque
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field, replace

from amaranth import Cat, Module, Signal
from amaranth.sim import Simulator, SimulatorContext

from dumbnet_gateware.config import Config
from dumbnet_gateware.core import Core
from dumbnet_gateware.streams import named
from dumbnet_gateware.switch import DROP_PLACES, BufferedSwitch
from dumbnet_gateware.wire import Drop

from .frames import SWITCH_ID

# Longer than any pipeline: with nothing moving for so long, the switch is empty.
QUIET_CYCLES = 40
MOST_CYCLES = 200_000


@dataclass
class Port:
    """The far end of one port."""

    beats: deque[int | None] = field(default_factory=deque)
    offering: bool = False
    stalled: bool = False
    partial: bytes = b""
    received: list[bytes] = field(default_factory=list)
    started: list[int] = field(default_factory=list)


class Rig:
    """A switch compiled for the simulator. That takes longer than most scenarios, so tests share it."""

    def __init__(self, config: Config, buffered: bool) -> None:
        self.switch = switch = (BufferedSwitch if buffered else Core)(replace(config, simulated=True))
        m = Module()
        m.submodules.switch = switch

        # The simulator settles the design after each signal that is set, so there is only one.
        ends = list(zip(switch.rx, switch.tx, strict=True))
        driven = Cat(Cat(rx.valid, tx.ready, rx.payload) for rx, tx in ends)
        self.inputs = Signal(len(driven))
        m.d.comb += driven.eq(self.inputs)
        self.outputs = [
            named(m, "active", Cat(getattr(switch, "active", []))),
            named(m, "dropped", Cat(getattr(switch, place, []) for place in DROP_PLACES)),
            *(named(m, "port", Cat(rx.ready, tx.valid, tx.payload)) for rx, tx in ends),
        ]

        async def testbench(context: SimulatorContext) -> None:
            await self._testbench(context)

        self._simulator = Simulator(m)
        self._simulator.add_clock(8e-9)
        self._simulator.add_testbench(testbench)

    def run(self, testbench: Callable[[SimulatorContext], Awaitable[None]]) -> None:
        self._testbench = testbench
        try:
            self._simulator.run()
        finally:
            self._simulator.reset()


shared_rig = functools.cache(Rig)


class Bench:
    """Feeds and drains every port at once. Each stream pauses in a share `stalls` of the cycles."""

    def __init__(self, config: Config, *, buffered: bool = False, stalls: float = 0, seed: int = 1) -> None:
        self.config = config
        self.ports = {number: Port() for number in range(1, config.ports + 1)}
        self.drops: Counter[Drop] = Counter()
        self.cycle = 0
        self._rig = shared_rig(config, buffered)
        self.switch = self._rig.switch
        self._stalls = stalls
        self._random = random.Random(seed)

    def run(self, scenario: Callable[["Bench"], Awaitable[None]]) -> None:
        async def testbench(context: SimulatorContext) -> None:
            self._context = context
            context.set(self.switch.switch_id, SWITCH_ID)
            context.set(self.switch.carrier, 2**self.config.ports - 1)
            for index in range(self.config.ports):
                context.set(self.switch.speeds.word_select(index, 32), self.config.speed_kbps)
            await context.tick().repeat(self.config.ports)
            await scenario(self)

        self._rig.run(testbench)

    def send(self, port: int, frame: bytes, *, gap: int = 0, damaged: bool = False) -> None:
        """Queues a frame, and `gap` idle cycles after it."""
        lanes, layout = self.config.lanes, self.switch.rx[0].payload.shape()
        for start in range(0, len(frame), lanes):
            part = frame[start : start + lanes]
            # Unused lanes hold noise, which must never matter.
            word = int.from_bytes(part + self._random.randbytes(lanes - len(part)), "little")
            last = start + lanes >= len(frame)
            bits = word | (lanes - len(part)) << layout["empty"].offset | last << layout["last"].offset
            self.ports[port].beats.append(bits | (damaged and last) << layout["error"].offset)
        self.ports[port].beats.extend([None] * gap)

    def set_carrier(self, port: int, *, up: bool) -> None:
        self._context.set(self.switch.carrier[port - 1], up)

    async def wait(self, milliseconds: int) -> None:
        self._context.set(self.switch.millisecond, 1)
        await self.cycles(milliseconds)
        self._context.set(self.switch.millisecond, 0)

    async def cycles(self, count: int) -> None:
        for _ in range(count):
            await self._step()

    async def settle(self) -> dict[int, list[bytes]]:
        """Runs until all is sent and quiet. Returns what came out of each port since the last call."""
        quiet, limit = 0, self.cycle + MOST_CYCLES
        while quiet < QUIET_CYCLES + 2 * self.config.ports or any(port.beats for port in self.ports.values()):
            quiet = 0 if await self._step() else quiet + 1
            assert self.cycle < limit, "the switch never went quiet"
            assert quiet < 2000, "an input is wedged"
        assert not any(port.partial for port in self.ports.values()), "a frame stopped half way out"
        sent = {number: port.received for number, port in self.ports.items() if port.received}
        for port in self.ports.values():
            port.received = []
        return sent

    async def _step(self) -> bool:
        """One cycle. Returns whether anything moved or is about to."""
        bits = len(self._rig.inputs) // len(self.ports)
        inputs, ready = 0, []
        for index, port in enumerate(self.ports.values()):
            if port.beats and port.beats[0] is None:
                port.beats.popleft()
            elif port.beats and not port.offering:
                port.offering = self._random.random() >= self._stalls
            ready.append(not port.stalled and self._random.random() >= self._stalls)
            payload = (
                port.beats[0] if port.offering else self._random.getrandbits(bits - 2) * bool(port.beats)
            )
            inputs |= (port.offering | ready[-1] << 1 | payload << 2) << bits * index
        self._context.set(self._rig.inputs, inputs)
        _, _, active, dropped, *outputs = await self._context.tick().sample(*self._rig.outputs)

        busy = bool(dropped) or bool(active)
        while dropped:
            if dropped & 15:
                self.drops[Drop(dropped & 15)] += 1
            dropped >>= 4
        for port, is_ready, output in zip(self.ports.values(), ready, outputs, strict=True):
            if port.offering and output & 1:
                port.beats.popleft()
                port.offering, busy = False, True
            if output & 2 and is_ready:
                self._take(port, output >> 2)
            busy |= bool(output & 2)
        self.cycle += 1
        return busy

    def _take(self, port: Port, bits: int) -> None:
        lanes = self.config.lanes
        beat = self.switch.tx[0].payload.shape().from_bits(bits)
        assert beat.last or not beat.empty, "a beat inside a frame is part empty"
        if not port.partial:
            port.started.append(self.cycle)
        port.partial += beat["data"].to_bytes(lanes, "little")[: lanes - beat.empty]
        if beat.last:
            port.received.append(port.partial)
            port.partial = b""


def exchange(
    config: Config, *arrivals: tuple[int, bytes], **options: float
) -> tuple[dict[int, list[bytes]], Counter[Drop]]:
    """Sends frames into a new switch. Returns what came out by port, and the drops."""
    sent = {}

    async def scenario(bench: Bench) -> None:
        for port, frame in arrivals:
            bench.send(port, frame)
        sent.update(await bench.settle())

    bench = Bench(config, **options)
    bench.run(scenario)
    return sent, bench.drops
