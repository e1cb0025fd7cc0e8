"""What the core does with each kind of frame, and how fast."""

import itertools

import pytest

from dumbnet_gateware.config import Config
from dumbnet_gateware.wire import Drop

from .bench import Bench, exchange
from .frames import ADDRESSES, BOUNCE, END, PRIORITY, STAMP, alarm, filler, sized, stamp, tagged


@pytest.fixture(params=[8, 64])
def config(request: pytest.FixtureRequest) -> Config:
    return Config(ports=4, width=request.param)


@pytest.mark.parametrize("priority", [b"", PRIORITY], ids=["plain", "priority"])
def test_tags_are_popped_bounced_and_stamped(config: Config, priority: bytes) -> None:
    sent, drops = exchange(
        config,
        (1, tagged(3, 7, priority=priority)),
        (1, tagged(1, priority=priority)),
        (2, tagged(BOUNCE, 9, priority=priority)),
        (3, tagged(STAMP, 4, STAMP, 2, priority=priority)),
    )
    assert sent == {
        1: [tagged(priority=priority)],
        2: [tagged(9, priority=priority)],
        3: [tagged(7, priority=priority)],
        4: [tagged(STAMP, 2, priority=priority) + stamp(3, 4, config.speed_kbps)],
    }
    assert not drops


def test_a_stamp_follows_a_frame_of_any_length(config: Config) -> None:
    payloads = [filler(length) for length in range(18)]
    sent, _ = exchange(
        config, *[(2, tagged(STAMP, BOUNCE, payload=payload)) for payload in payloads], stalls=0.3
    )
    assert sent == {2: [tagged(payload=payload) + stamp(2, 4, config.speed_kbps) for payload in payloads]}


def test_frames_that_name_no_port_are_dropped_and_the_next_one_passes(config: Config) -> None:
    nowhere = [[], [5], [250], [0xFB], [0xFC], [STAMP], [STAMP, STAMP, 1], [STAMP, 0xFD]]
    foreign = [ADDRESSES + b"\x08\x00" + filler(50), tagged(1, priority=bytes.fromhex("8100 0005"))]
    frames = [*(tagged(*tags) for tags in nowhere), *foreign, tagged(2)]
    sent, drops = exchange(config, *[(1, frame) for frame in frames])
    assert sent == {2: [tagged()]}
    assert drops == {Drop.NO_SUCH_PORT: len(nowhere), Drop.UNKNOWN_ETHERTYPE: len(foreign)}


def test_frames_that_end_inside_their_tags_are_dropped_and_the_next_one_passes(config: Config) -> None:
    whole = [tagged(3), tagged(STAMP, 3), tagged(STAMP, 3, priority=PRIORITY)]
    cut = [frame[:length] for frame in whole for length in range(1, frame.index(END) + 1)]
    sent, drops = exchange(config, *[(1, frame) for short in cut for frame in (short, tagged(2))])
    assert sent == {2: [tagged()] * len(cut)}
    assert drops == {Drop.TRUNCATED: len(cut)}


def test_inputs_that_want_one_output_take_turns(config: Config) -> None:
    sent, _ = exchange(config, *[(port, tagged(2, port)) for port in (1, 2, 3, 4) for _ in range(5)])
    senders = [frame[14] for frame in sent[2]]
    assert sorted(senders[:4]) == [1, 2, 3, 4]
    assert senders == senders[:4] * 5


def test_a_stalled_output_holds_back_its_own_senders_and_loses_nothing(config: Config) -> None:
    async def scenario(bench: Bench) -> None:
        bench.ports[3].stalled = True
        for _ in range(3):
            bench.send(1, sized(300, 3))
            bench.send(2, sized(300, 4))
        await bench.cycles(1100)
        assert bench.ports[1].beats
        assert bench.ports[4].received == [sized(299)] * 3
        bench.ports[3].stalled = False
        assert (await bench.settle())[3] == [sized(299)] * 3

    Bench(config).run(scenario)


def test_a_port_that_dies_under_a_frame_wedges_nothing(config: Config) -> None:
    async def scenario(bench: Bench) -> None:
        bench.send(2, sized(800, 3))
        bench.send(2, sized(800, 3))
        bench.send(2, tagged(4))
        await bench.cycles(50)
        bench.set_carrier(3, up=False)
        sent = await bench.settle()
        assert sent[3] == [sized(799)]
        assert sent[4] == [alarm(2, 3, up=False, changes=1), tagged()]
        assert bench.drops == {Drop.PORT_DOWN: 1}

    Bench(config).run(scenario)


@pytest.mark.parametrize(
    ("frame", "cycles"),
    [
        (tagged(2), 17),
        (tagged(STAMP, 2), 18),
        (tagged(2, priority=PRIORITY), 21),
        (tagged(STAMP, 2, priority=PRIORITY), 22),
    ],
    ids=["plain", "stamp", "priority", "priority and stamp"],
)
def test_the_first_byte_leaves_within_24_cycles(frame: bytes, cycles: int) -> None:
    async def scenario(bench: Bench) -> None:
        bench.send(1, frame + filler(200))
        await bench.settle()
        assert bench.ports[2].started == [cycles]
        assert cycles <= 24

    Bench(Config(ports=4)).run(scenario)


@pytest.mark.parametrize("primes", [(), (13,)], ids=["tags", "rdn"])
@pytest.mark.parametrize("length", [60, 66])
def test_all_ports_sustain_line_rate(config: Config, primes: tuple[int, ...], length: int) -> None:
    """60 bytes are a 64-byte frame without its FCS. Each frame goes to another port than the last."""
    count = 12
    # The FCS, the preamble and the gap take 24 more bytes of the wire's time.
    cycles_on_the_wire = (length + 24) / config.lanes

    async def scenario(bench: Bench) -> None:
        for number, port in itertools.product(range(count), bench.ports):
            bench.send(port, sized(length, (port + number) % 4 + 1))
        sent = await bench.settle()
        for number, port in bench.ports.items():
            assert sent[number] == [sized(length - 1)] * count
            assert port.started[-1] - port.started[0] <= (count - 1) * cycles_on_the_wire

    Bench(Config(config.ports, config.width, primes)).run(scenario)


@pytest.mark.parametrize("ports", [2, 5, pytest.param(64, marks=pytest.mark.long)])
def test_the_last_port_works_and_the_one_after_does_not(ports: int) -> None:
    sent, drops = exchange(
        Config(ports), (1, tagged(ports)), (ports, tagged(STAMP, 1)), (2, tagged(ports + 1))
    )
    assert sent == {ports: [tagged()], 1: [tagged() + stamp(ports, ports, 1_000_000)]}
    assert drops == {Drop.NO_SUCH_PORT: 1}
