"""The gateware against the Rust switch: the same seeded script must give the same bytes."""

import json
import random
import shutil
import subprocess
from collections import Counter, defaultdict, deque
from pathlib import Path

import pytest

from dumbnet_gateware.config import Config

from .bench import Bench
from .frames import ALARM, BOUNCE, END, STAMP, SWITCH_ID, padded
from .needs import need, skip

WORKSPACE = Path(__file__).resolve().parents[2]

# A step is ("frame", port, bytes), ("up" or "down", port) or ("wait", milliseconds).
Step = tuple
Sent = list[tuple[int, bytes]]

# The hardware's hold on "up" is up to 80 ms longer than the software's second.
LONG_WAIT = 1100

# The hardware has one reason for all the ways in which a tag or label can name no port.
SAME_REASON = dict.fromkeys(["path_ended", "bad_tag", "bad_label"], "no_such_port")


class Traffic:
    """Makes frames, about half of them bad, and changes of carrier."""

    def __init__(self, config: Config, seed: int, *, from_a_wire: bool) -> None:
        self._config = config
        self._from_a_wire = from_a_wire
        self._random = random.Random(seed)

    def script(self, rounds: int, frames_per_round: int) -> list[Step]:
        steps: list[Step] = []
        down: set[int] = set()
        for _ in range(rounds):
            steps += [("frame", self._port(), self._frame()) for _ in range(frames_per_round)]
            for _ in range(self._random.randint(1, 3)):
                # Most ports stay up, so that most frames have somewhere to go.
                port = (
                    self._random.choice(sorted(down)) if 3 * len(down) > self._config.ports else self._port()
                )
                steps.append(("up" if port in down else "down", port))
                down ^= {port}
            if self._random.random() < 0.3:
                steps.append(("wait", LONG_WAIT))
        return [*steps, ("wait", LONG_WAIT)]

    def _port(self) -> int:
        return self._random.randint(1, self._config.ports)

    def _tag(self) -> int:
        odd = [
            STAMP,
            BOUNCE,
            BOUNCE,
            END,
            ALARM,
            0xFB,
            0xFC,
            self._config.ports + 1,
            self._random.randrange(256),
        ]
        return self._port() if self._random.random() < 0.7 else self._random.choice(odd)

    def _label(self) -> bytes:
        prime = self._config.primes[0]
        port = self._random.randint(0, self._config.ports + 1) % prime
        return (self._random.randrange(2**48 // prime) * prime + port).to_bytes(6)

    def _frame(self) -> bytes:
        pick = self._random.choice
        addresses, ethertype = self._random.randbytes(12), b"\x98\x00"
        kind = pick(["tag", "tag", "stamp", "alarm", "foreign"] + ["rdn"] * 4 * self._config.rdn)
        if kind == "alarm":
            hops, port = pick([0, 1, 2, 2, 3, 4, 5, 6, 129, 255]), pick([0, 1, 1, 2, 7, 64, 250, 250, 251])
            path = bytes([ALARM, hops, port, pick([0, 0, 0, 1, 1, 1, 2, 128])]) + self._random.randbytes(2)
        elif kind == "rdn":
            primary = self._label()
            addresses = primary + pick([primary, self._label(), self._label(), self._label()])
            ethertype, path = b"\x98\x02", bytes([pick([0, 1, 2, 16, 0xFD, 255])])
        else:
            path = bytes([STAMP] * (kind == "stamp") + [self._tag()])
            if kind == "foreign":
                ethertype = pick(
                    [b"\x08\x00", b"\x98\x03", b"\x99\x00", b"\x00\x98", b"\x81\x00", b"\x81\x02"]
                )

        control = self._random.randrange(16) << 12 | pick([0] * 8 + [1, 0x100])
        head = addresses + pick([b"", b"", b"\x81\x00" + control.to_bytes(2)]) + ethertype + path
        # The core alone can be given a frame that stops right at its tag, and drops it where the
        # software would send a bare header on. So such a frame is cut sooner or not at all.
        if self._random.random() < 0.1:
            frame = head[: self._random.randrange(1, len(head))]
        else:
            frame = head + self._random.randbytes(self._payload_length(len(head)))
        return padded(frame) if self._from_a_wire else frame

    def _payload_length(self, head: int) -> int:
        if self._from_a_wire and self._random.random() < 0.01:
            return self._random.choice([9202, 9203, 9216, 9217]) - head
        return self._random.randint(2, self._random.choice([20, 60, 120]))


def replay(config: Config, script: list[Step], *options: str) -> tuple[list[Sent], Counter[str]]:
    """Runs the script through the Rust example. Returns what each step sent, and the drops."""
    if shutil.which("cargo") is None:
        skip("cannot find cargo; install Rust with: sudo apt-get install rustup && rustup default stable")
    # With no --package the crates get the features that the Rust tests have already built them with.
    command = ["cargo", "run", "--quiet", "--locked", "--example", "replay", "--"]
    command += ["--id", str(SWITCH_ID), "--ports", str(config.ports), "--speed", str(config.speed_kbps)]
    command += ["--alarm-hops", str(config.alarm_hops), *options]
    command += [word for prime in config.primes for word in ("--prime", str(prime))]
    text = "".join(
        " ".join(part.hex() if isinstance(part, bytes) else str(part) for part in step) + "\n"
        for step in script
    )
    result = subprocess.run(command, cwd=WORKSPACE, input=text, stdout=subprocess.PIPE, text=True, check=True)
    *lines, counts = map(json.loads, result.stdout.splitlines())
    drops: Counter[str] = Counter()
    for reason, count in counts.items():
        drops[SAME_REASON.get(reason, reason)] += count
    return [[(port, bytes.fromhex(frame)) for port, frame in line] for line in lines], drops


def assert_interleaving(
    sent: dict[int, list[bytes]], expected: dict[int, dict[object, deque[bytes]]]
) -> None:
    """Each port must have sent its expected frames, and each sender's in their order."""
    for port, frames in sent.items():
        for frame in frames:
            queue = next((queue for queue in expected[port].values() if queue and queue[0] == frame), None)
            assert queue is not None, f"port {port} sent what the Rust switch did not: {frame.hex()}"
            queue.popleft()
    missing = [
        (port, queue[0].hex()) for port, senders in expected.items() for queue in senders.values() if queue
    ]
    assert not missing, "the Rust switch sent more"


CONFIGS = {
    "8 bits": Config(ports=4),
    "64 bits": Config(ports=4, width=64, alarm_hops=1),
    "rdn, 8 bits": Config(ports=3, primes=(13, 5), alarm_hops=5),
    "rdn, 64 bits": Config(ports=5, width=64, primes=(65521,)),
}


@pytest.mark.parametrize("seed", [1, *(pytest.param(seed, marks=pytest.mark.long) for seed in (2, 3, 4))])
@pytest.mark.parametrize(
    ("name", "buffered"),
    [*((name, False) for name in CONFIGS), pytest.param("64 bits", True, marks=pytest.mark.long)],
    ids=[*CONFIGS, "64 bits, buffered"],
)
def test_the_gateware_sends_what_the_rust_switch_sends(name: str, buffered: bool, seed: int) -> None:
    config = CONFIGS[name]
    script = Traffic(config, seed, from_a_wire=buffered).script(rounds=8, frames_per_round=40)
    answers, drops = replay(config, script)
    assert sum(map(len, answers)) > 100
    assert len(drops) >= 5

    async def scenario(bench: Bench) -> None:
        expected: dict[int, dict[object, deque[bytes]]] = defaultdict(lambda: defaultdict(deque))
        for (kind, *arguments), answer in zip(script, answers, strict=True):
            # Frames go in on all ports at once. A change of carrier waits for them, since it would
            # otherwise be a matter of timing which frames see it.
            if kind != "frame":
                assert_interleaving(await bench.settle(), expected)
            for port, frame in answer:
                expected[port][arguments[0] if kind == "frame" else frame].append(frame)
            if kind == "frame":
                bench.send(*arguments)
                continue
            if kind == "wait":
                await bench.wait(*arguments)
            else:
                bench.set_carrier(*arguments, up=kind == "up")
            assert_interleaving(await bench.settle(), expected)
        counted = Counter({reason.name.lower(): count for reason, count in bench.drops.items()})
        for counts in (counted, drops):
            # A foreign frame that ends with its header has both faults, and they name different ones.
            counts["truncated"] += counts.pop("unknown_ethertype", 0)
        assert counted == drops

    Bench(config, buffered=buffered, stalls=0.25, seed=seed).run(scenario)


@pytest.mark.parametrize(
    "config",
    [Config(ports=4), pytest.param(Config(ports=7, primes=(11, 2), alarm_hops=3), marks=pytest.mark.long)],
    ids=["tags", "rdn"],
)
def test_the_whole_switch_under_verilator_sends_the_same_but_for_padding(config: Config) -> None:
    """The model that a lab runs: the exported Verilog, with buffers and MACs."""
    need("verilator", "g++", "make")
    script = Traffic(config, seed=5, from_a_wire=True).script(rounds=100, frames_per_round=60)
    software, software_drops = replay(config, script)
    hardware, hardware_drops = replay(config, script, "--gateware")
    for step, expected, sent in zip(script, software, hardware, strict=True):
        assert sorted(sent) == sorted((port, padded(frame)) for port, frame in expected), step
    assert hardware_drops == software_drops
    assert software_drops["too_long"] > 0
