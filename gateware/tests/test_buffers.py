"""The frame buffers, in place around the core. The MAC's tests cover them at 8 bits."""

from dumbnet_gateware.config import Config
from dumbnet_gateware.wire import Drop

from .bench import Bench, exchange
from .frames import STAMP, sized, stamp, tagged

CONFIG = Config(ports=2, width=64)


def test_only_frames_of_60_to_9216_bytes_pass() -> None:
    frames = [tagged(2)[:1], *(sized(length, 2) for length in (56, 59, 60, 9217, 9216, 20_000, 61))]
    sent, drops = exchange(CONFIG, *[(1, frame) for frame in frames], buffered=True)
    assert sent == {2: [sized(59), sized(9215), sized(60)]}
    assert drops == {Drop.RUNT: 3, Drop.TOO_LONG: 2}


def test_a_frame_that_its_stamp_makes_too_long_is_dropped() -> None:
    sent, drops = exchange(CONFIG, (1, sized(9203, STAMP, 2)), (1, sized(9202, STAMP, 2)), buffered=True)
    assert sent == {2: [sized(9200) + stamp(1, 2, 10_000_000)]}
    assert drops == {Drop.TOO_LONG: 1}


def test_a_damaged_frame_leaves_no_trace() -> None:
    async def scenario(bench: Bench) -> None:
        for number in range(6):
            bench.send(1, tagged(2, number), damaged=number in (1, 2, 4))
        assert await bench.settle() == {2: [tagged(number) for number in (0, 3, 5)]}
        assert bench.drops == {Drop.BAD_FCS: 3}

    Bench(CONFIG, buffered=True).run(scenario)


def test_a_full_port_drops_whole_frames_and_the_others_go_on() -> None:
    async def scenario(bench: Bench) -> None:
        bench.ports[2].stalled = True
        for number in range(14):
            bench.send(1, sized(1500, 2, number), gap=3)
        bench.send(1, tagged(1))
        bench.send(1, tagged(2))
        await bench.cycles(3200)
        assert bench.ports[1].received == [tagged()]

        # 16 KiB hold ten long frames, and then still a short one.
        bench.ports[2].stalled = False
        assert (await bench.settle())[2] == [*(sized(1499, number) for number in range(10)), tagged()]
        assert bench.drops == {Drop.BUFFER_FULL: 4}

    Bench(CONFIG, buffered=True).run(scenario)


def test_overload_loses_whole_frames_and_counts_each() -> None:
    frames = [(port, sized(6000 + 13 * number, 2, port)) for number in range(5) for port in (1, 2)]
    sent, drops = exchange(CONFIG, *frames, buffered=True, stalls=0.05)
    assert set(sent[2]) < {frame[:14] + frame[15:] for _, frame in frames}
    assert drops == {Drop.BUFFER_FULL: len(frames) - len(set(sent[2]))}
