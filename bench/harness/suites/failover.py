"""What a fault costs on a fabric of two spines and two leaves."""

import socket
import struct
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

from .. import lab, peers, traffic
from ..lab import Lab, Options
from ..results import Results, Suite, Target, Trial
from ..system import Failed, background, output, read_line, wait_for

RSTP, CUT, BLACKHOLE = "Open vSwitch RSTP, cut", "DumbNet, cut", "DumbNet, blackhole"
LEADER, TCP_EMBEDDED = "DumbNet, leader killed", "DumbNet, cut under TCP, embedded hosts"


def _break(network: Lab, leaf: Any, action: str) -> None:
    """Breaks the cable by which h1's traffic comes down to the far leaf just now: flowlets move."""
    before = lab.ports(leaf)
    time.sleep(0.005)
    after = lab.ports(leaf)
    spine = max((1, 2), key=lambda port: after[port]["rx_bytes"] - before[port]["rx_bytes"])
    network.run("link", "s4", f"s{spine}", action)


def outage(options: Options, action: str, *flags: str) -> dict[str, float]:
    with lab.start(options, lab.TWO_SPINES, "--hosts", "tap", *flags) as network:
        return traffic.outage(network, partial(_break, network, network.nodes()["s4"], action))


def _rstp_outage() -> dict[str, float]:
    with peers.network(partial(peers.open_vswitch, rstp=True), peers.TWO_SPINES) as network:
        # The tree's root is s1. The spare ports take a few seconds more to settle than the first ping.
        time.sleep(4)
        return traffic.outage(network, partial(output, network.command("ip", "link", "set", "s4-s1", "down")))


def _election(options: Options) -> dict[str, float]:
    with lab.start(options, "leafspine,2,2,2", "--controllers", "3") as network:
        first = wait_for("a leader", lambda: network.ask("status")["leader"])
        start = time.monotonic()
        network.run("node", first, "kill")
        wait_for("a new leader", lambda: network.ask("status")["leader"] not in (first, None), interval=0.005)
        return {"leader_ms": (time.monotonic() - start) * 1e3}


def _captured_frames(capture: bytes) -> Iterator[tuple[float, bytes]]:
    """The time in seconds and the bytes of each frame of a pcapng file of DumbNet's."""
    at = 0
    while at < len(capture):
        kind, length = struct.unpack_from("<II", capture, at)
        if kind == 6:
            high, low, size = struct.unpack_from("<III", capture, at + 12)
            yield (high << 32 | low) / 1e9, capture[at + 28 : at + 28 + size]
        at += length


def _longest_stall(capture: bytes, receiver: str, sender: str) -> float:
    """The longest time in which the receiver acknowledged nothing new."""
    addresses = socket.inet_aton(receiver) + socket.inet_aton(sender)
    advances: list[float] = []
    highest: dict[bytes, int] = {}
    for when, frame in _captured_frames(capture):
        # The addresses end an IP header, wherever the path and any shim have put it.
        tcp = frame.partition(addresses)[2]
        if len(tcp) >= 20:
            ports, acknowledged = struct.unpack_from("!4s4xI", tcp)
            if 0 < (acknowledged - highest.setdefault(ports, acknowledged)) % 2**32 < 2**31:
                highest[ports] = acknowledged
                advances.append(when)
    if not advances or when - advances[-1] > 0.1 or advances[-1] - advances[0] < 1.3:
        raise Failed("TCP was not flowing before and after the cut")
    return max(later - earlier for earlier, later in pairwise(advances))


def _tcp_stall(options: Options, hosts: str) -> dict[str, float]:
    # The delay keeps segments on the cable, so that a cut is sure to lose some.
    flags = ("--hosts", hosts, "--link", "bw=100,delay=500us")
    with lab.start(options, lab.TWO_SPINES, *flags) as network, tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "capture.pcapng")
        with background(network.command("iperf", "h1", "h2", "--time", "3")) as transfer:
            time.sleep(0.5)
            with ThreadPoolExecutor() as thread:
                capture = thread.submit(network.run, "capture", "h2", "s4", "-w", str(file), "--time", "1.6")
                time.sleep(0.2)
                _break(network, network.nodes()["s4"], "down")
                capture.result()
            read_line(transfer)
        return {
            "stall_ms": _longest_stall(file.read_bytes(), network.address("h2"), network.address("h1")) * 1e3
        }


def _targets(results: Results) -> list[Target]:
    return [
        Target("ms lost to a cut", results.median(CUT, "lost_ms"), at_most=3),
        Target(
            "ms lost to a cut, less RSTP's",
            results.median(CUT, "lost_ms") - results.median(RSTP, "lost_ms"),
            at_most=0,
        ),
        Target("ms lost to a blackhole", results.median(BLACKHOLE, "lost_ms"), at_most=150),
        Target("ms to a new leader", results.median(LEADER, "leader_ms"), at_most=1000),
        Target("ms that a cut stalls embedded TCP", results.median(TCP_EMBEDDED, "stall_ms"), at_most=50),
    ]


def suite(options: Options) -> Suite:
    """traffic lost to a cut and a blackhole, beside rapid spanning tree; elections; TCP's stall"""
    trials: dict[str, Trial] = {
        RSTP: _rstp_outage,
        CUT: partial(outage, options, "down"),
        BLACKHOLE: partial(outage, options, "blackhole"),
        LEADER: partial(_election, options),
        TCP_EMBEDDED: partial(_tcp_stall, options, "stack"),
        "DumbNet, cut under TCP, TAP hosts": partial(_tcp_stall, options, "tap"),
    }
    columns = {
        "lost_ms": "traffic lost, ms",
        "gap_ms": "longest silence, ms",
        "leader_ms": "new leader, ms",
        "stall_ms": "TCP's stall, ms",
    }
    return Suite(trials, columns, _targets)
