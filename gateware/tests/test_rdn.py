"""The RDN variant."""

import random

import pytest
from amaranth.sim import Simulator, SimulatorContext

from dumbnet_gateware.config import Config
from dumbnet_gateware.core.rdn import Remainder
from dumbnet_gateware.wire import Drop

from .bench import Bench, exchange
from .frames import STAMP, rdn, stamp, tagged

# The paper's example: by 13, 5 and 7 the first leaves 2, 0 and 0. By 11 the others leave 4 and 5.
PRIMARY_BY_13, PRIMARY_BY_11, EMERGENCY_BY_11 = 210, 3062, 1534538


@pytest.mark.parametrize("modulus", [2, 13, 67, 65521])
def test_the_remainder_pipeline_takes_a_label_every_cycle(modulus: int) -> None:
    generator = random.Random(modulus)
    labels = [0, modulus - 1, modulus, 2**48 - 1, *(generator.getrandbits(48) for _ in range(200))]
    divider = Remainder(modulus)

    async def testbench(context: SimulatorContext) -> None:
        context.set(divider.advance, 1)
        results = []
        for label in labels + [0] * Remainder.LATENCY:
            results.append(context.get(divider.remainder))
            context.set(divider.label, label)
            await context.tick()
        assert results[Remainder.LATENCY :] == [label % modulus for label in labels]

    simulator = Simulator(divider)
    simulator.add_clock(8e-9)
    simulator.add_testbench(testbench)
    simulator.run()


@pytest.mark.parametrize("width", [8, 64])
def test_a_dead_port_swaps_in_the_emergency_label_once(width: int) -> None:
    frame = rdn(PRIMARY_BY_11, EMERGENCY_BY_11, hops=9)

    async def scenario(bench: Bench) -> None:
        bench.send(1, frame)
        assert await bench.settle() == {4: [rdn(PRIMARY_BY_11, EMERGENCY_BY_11, hops=8)]}

        for dead, expected in [(4, {5: [rdn(EMERGENCY_BY_11, EMERGENCY_BY_11, hops=8)]}), (5, {})]:
            bench.set_carrier(dead, up=False)
            await bench.settle()
            bench.send(1, frame)
            assert await bench.settle() == expected
        assert bench.drops == {Drop.PORT_DOWN: 1}

    Bench(Config(ports=5, width=width, primes=(11,))).run(scenario)


def test_the_last_hop_is_forwarded_and_no_more() -> None:
    sent, drops = exchange(
        Config(ports=2, primes=(13,)), *[(1, rdn(PRIMARY_BY_13, 0, hops)) for hops in (0, 1)]
    )
    assert sent == {2: [rdn(PRIMARY_BY_13, 0, hops=0)]}
    assert drops == {Drop.OUT_OF_HOPS: 1}


def test_tags_still_work_and_stamps_give_the_primes() -> None:
    sent, _ = exchange(Config(ports=2, primes=(13, 521)), (1, tagged(STAMP, 2)))
    assert sent == {2: [tagged() + stamp(1, 2, 1_000_000, (13, 521))]}


def test_a_switch_without_a_prime_does_not_speak_rdn() -> None:
    assert exchange(Config(ports=2), (1, rdn(1, 1, hops=9))) == ({}, {Drop.UNKNOWN_ETHERTYPE: 1})
