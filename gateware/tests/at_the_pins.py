"""Scenarios that cocotb runs on the exported Verilog. The PHYs are cocotbext-eth's RGMII models."""

import itertools
import logging
from collections import Counter

import cocotb
from cocotb.clock import Clock
from cocotb.handle import HierarchyObject
from cocotb.triggers import ClockCycles
from cocotb.utils import get_time_from_sim_steps
from cocotbext.eth import GmiiFrame, RgmiiSink, RgmiiSource

from dumbnet_gateware.wire import Drop

from .frames import BOUNCE, STAMP, SWITCH_ID, alarm, padded, sized, stamp, tagged

GIGABIT, HUNDRED_MEGABIT, NO_LINK = 0b1101, 0b1011, 0b0100
scenario = cocotb.test(timeout_time=600, timeout_unit="us")


class Phy:
    def __init__(self, pins: HierarchyObject, port: int, period_ps: int) -> None:
        def pin(name: str) -> object:
            return getattr(pins, f"phy{port}_{name}")

        self.status = pin("status")
        self.status.value = GIGABIT
        self.clock = Clock(pin("rx_clk"), period_ps, "ps")
        self.clock.start()
        self.source = RgmiiSource(pin("rxd"), pin("rx_ctl"), pin("rx_clk"))
        self._outputs = pin("txd"), pin("tx_ctl"), pin("tx_clk")

    def listen(self) -> None:
        self.sink = RgmiiSink(*self._outputs)

    def send(self, frame: bytes | GmiiFrame) -> None:
        self.source.send_nowait(frame if isinstance(frame, GmiiFrame) else on_the_wire(frame))

    async def expect(self, frame: bytes) -> GmiiFrame:
        """The next burst must be exactly the model's own idea of that frame, FCS and all."""
        burst = await self.sink.recv()
        assert bytes(burst) == bytes(GmiiFrame.from_payload(frame))
        assert burst.error is None
        return burst


def on_the_wire(frame: bytes) -> GmiiFrame:
    return GmiiFrame.from_payload(frame, min_len=0)


async def start(pins: HierarchyObject) -> tuple[Phy, Phy]:
    """Resets the switch. One PHY's clock is 250 ppm fast and the other's 250 ppm slow."""
    logging.getLogger("cocotb.pins").setLevel(logging.WARNING)
    Clock(pins.clk, 8000, "ps").start()
    phys = Phy(pins, 1, 7998), Phy(pins, 2, 8002)
    pins.switch_id.value = SWITCH_ID
    pins.rst.value = 1
    await ClockCycles(pins.clk, 10)
    pins.rst.value = 0
    for phy in phys:
        phy.listen()

    # Both links come up, and the switch says so.
    await ClockCycles(pins.clk, 600)
    assert pins.carrier.value == 0b11
    for phy in phys:
        assert phy.sink.count() == 2
        phy.sink.clear()
    return phys


@scenario
async def frames_get_a_preamble_padding_and_a_new_fcs(pins: HierarchyObject) -> None:
    one, two = await start(pins)
    for length in (60, 61, 62, 300):
        one.send(sized(length, 2))
        await two.expect(padded(sized(length - 1)))
    two.send(tagged(STAMP, BOUNCE))
    await two.expect(tagged() + stamp(2, 2, 1_000_000))


@scenario
async def a_short_preamble_is_enough(pins: HierarchyObject) -> None:
    one, two = await start(pins)
    one.send(GmiiFrame(bytes(on_the_wire(tagged(2)))[6:]))
    await two.expect(tagged())


@scenario
async def bad_bursts_are_dropped_and_wedge_nothing(pins: HierarchyObject) -> None:
    one, two = await start(pins)
    drops: Counter[Drop] = Counter()

    async def count_drops() -> None:
        while True:
            await pins.rx_dropped.value_change
            await ClockCycles(pins.clk, 1, rising=False)
            if reason := int(pins.rx_dropped.value):
                drops[Drop(reason)] += 1

    cocotb.start_soon(count_drops())
    good = bytes(on_the_wire(tagged(2)))
    flipped = [
        good[:index] + bytes([good[index] ^ 0x10]) + good[index + 1 :] for index in (8, 40, len(good) - 1)
    ]
    flagged = GmiiFrame(good, error=[index == 30 for index in range(len(good))])
    cut = [good[:length] for length in (8, 9, 12, 13, 22)]
    noise = [good[:5], b"\x55\x12" + good[2:]]
    for number, bad in enumerate([*flipped, flagged, *cut, on_the_wire(sized(59, 2)), *noise]):
        one.send(GmiiFrame(bad))
        one.send(tagged(2, number))
        await two.expect(tagged(number))
    assert drops == {Drop.BAD_FCS: 4, Drop.RUNT: 6}


@scenario
async def the_longest_frame_crosses_both_clocks_and_a_longer_one_does_not(pins: HierarchyObject) -> None:
    one, two = await start(pins)
    one.send(sized(9216, 2))
    two.send(sized(9217, 1))
    two.send(tagged(1))
    await one.expect(tagged())
    await two.expect(sized(9215))


@scenario
async def both_ports_sustain_line_rate_with_a_gap_of_12_bytes(pins: HierarchyObject) -> None:
    one, two = await start(pins)
    count = 40
    for number in range(count):
        one.send(sized(60, 2, number))
        two.send(sized(60, 1, number))
    for phy in (one, two):
        bursts = [await phy.expect(padded(sized(59, number))) for number in range(count)]
        starts = [get_time_from_sim_steps(burst.sim_time_start, "ns") / 8 for burst in bursts]
        periods = [round(later - earlier) for earlier, later in itertools.pairwise(starts)]
        # The slower sender falls one cycle behind in 4,000.
        assert min(periods) == 8 + 64 + 12
        assert sum(periods) <= 84 * (count - 1) + 1


@scenario
@cocotb.parametrize(fault=["no link", "slow link", "no clock"])
async def a_lost_link_raises_an_alarm(pins: HierarchyObject, fault: str) -> None:
    one, two = await start(pins)
    if fault == "no clock":
        two.clock.stop()
    else:
        two.status.value = NO_LINK if fault == "no link" else HUNDRED_MEGABIT
    await one.expect(alarm(2, 2, up=False, changes=2))
    assert pins.carrier.value == 0b01
