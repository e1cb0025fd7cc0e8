"""The alarms that a switch makes, and those that it passes on."""

from amaranth.sim import Simulator, SimulatorContext

from dumbnet_gateware.config import Config
from dumbnet_gateware.core.alarms import Ticker
from dumbnet_gateware.wire import Drop

from .bench import Bench, exchange
from .frames import alarm


def foreign(hops: int, switch: int = 7) -> bytes:
    return alarm(hops, 9, up=False, changes=3, switch=switch)


def test_down_goes_at_once_and_up_waits_for_a_second() -> None:
    async def scenario(bench: Bench) -> None:
        bench.set_carrier(2, up=False)
        down = alarm(4, 2, up=False, changes=1)
        assert await bench.settle() == {1: [down], 3: [down]}

        bench.set_carrier(2, up=True)
        await bench.wait(1000)
        assert await bench.settle() == {}
        await bench.wait(81)
        up = alarm(4, 2, up=True, changes=2)
        assert await bench.settle() == {1: [up], 2: [up], 3: [up]}

    Bench(Config(ports=3, alarm_hops=4)).run(scenario)


def test_up_is_never_sent_for_a_port_that_is_down_again() -> None:
    async def scenario(bench: Bench) -> None:
        for up in (False, True, False):
            bench.set_carrier(1, up=up)
            await bench.cycles(150)
        await bench.wait(1200)
        assert await bench.settle() == {2: [alarm(2, 1, up=False, changes=count) for count in (1, 3)]}

    Bench(Config(ports=2)).run(scenario)


def test_ports_that_die_together_each_get_an_alarm() -> None:
    async def scenario(bench: Bench) -> None:
        for port in (1, 2, 4):
            bench.set_carrier(port, up=False)
        sent = await bench.settle()
        assert sorted(sent.pop(3)) == [alarm(2, port, up=False, changes=1) for port in (1, 2, 4)]
        assert not sent

    Bench(Config(ports=4)).run(scenario)


def test_an_alarm_is_passed_on_with_one_hop_fewer_and_at_most_four() -> None:
    sent, drops = exchange(Config(ports=3), *[(2, foreign(hops)) for hops in (0, 1, 2, 5, 6, 130)])
    passed = [foreign(hops) for hops in (1, 4, 4, 4)]
    assert sent == {1: passed, 3: passed}
    assert drops == {Drop.OUT_OF_HOPS: 1}


def test_alarms_on_every_port_at_once_do_not_deadlock() -> None:
    ports = range(1, 5)
    sent, _ = exchange(
        Config(ports=4), *[(port, foreign(2, port)) for port in ports for _ in range(3)], stalls=0.3
    )
    for port in ports:
        assert sorted(sent[port]) == [foreign(1, other) for other in ports if other != port for _ in range(3)]


def test_a_storm_is_cut_to_a_burst_and_then_one_alarm_a_millisecond() -> None:
    async def scenario(bench: Bench) -> None:
        for allowed, milliseconds in [(256, 5), (5, 0)]:
            for _ in range(allowed + 10):
                bench.send(1, foreign(2), gap=8)
            assert await bench.settle() == {2: [foreign(1)] * allowed}
            await bench.wait(milliseconds)
        assert bench.drops == {Drop.ALARM_RATE: 20}

        bench.set_carrier(1, up=False)
        assert await bench.settle() == {2: [alarm(2, 1, up=False, changes=1)]}

    Bench(Config(ports=2, width=64)).run(scenario)


def test_the_clock_is_divided_exactly() -> None:
    ticker = Ticker(125)

    async def testbench(context: SimulatorContext) -> None:
        context.set(ticker.step, 1)
        ticks = [cycle for cycle in range(400) if (await context.tick().sample(ticker.tick))[2]]
        assert ticks == [125, 250, 375]

    simulator = Simulator(ticker)
    simulator.add_clock(8e-9)
    simulator.add_testbench(testbench)
    simulator.run()
