"""An all-to-all shuffle on the testbed with slow spines: each worker sends a block to every other."""

import json
import random
import re
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from .. import lab
from ..lab import Lab, Options
from ..results import Suite, Trial
from ..system import output, require, wait_for

POLICIES = ("single", "flow", "flowlet", "weighted", "oblivious", "adaptive", "spray")
SPINE_MEGABITS, DEGRADED_MEGABITS = 30, 9
DEGRADED = ("s2", "s3")
# iperf3 spins at the end of each test, so with every host a worker the shuffle would time the processor.
WORKERS_PER_LEAF = 2
BLOCK, AT_ONCE = 2 << 20, 3
# It ends a test once the block is written, so a small buffer leaves little that is not waited for.
WINDOW = 48 << 10
FIRST_PORT = 5300


def _testbed(options: Options, is_degraded: bool, has_one_spine: bool) -> list[lab.Cable]:
    links = json.loads(output([options.program, "topo", "show", "testbed", "--json"]))["links"]
    cables: list[lab.Cable] = []
    for a, b in (sorted((link["a"], link["b"])) for link in links):
        rate = DEGRADED_MEGABITS if is_degraded and (a, b) == DEGRADED else SPINE_MEGABITS
        if a.startswith("h"):
            cables.append((a, b, None))
        elif not has_one_spine:
            cables.append((a, b, rate))
        elif a == DEGRADED[0]:
            cables.append((a, b, rate + SPINE_MEGABITS))
    return cables


def _workers(cables: Sequence[lab.Cable]) -> list[str]:
    by_leaf: dict[str, list[str]] = {}
    for host, leaf, _ in (cable for cable in cables if cable[0].startswith("h")):
        by_leaf.setdefault(leaf, []).append(host)
    return [host for hosts in by_leaf.values() for host in hosts[-WORKERS_PER_LEAF:]]


def _serve(network: Lab, workers: Sequence[str], host: str) -> None:
    """An iperf3 server takes one client at a time, so each worker gets its own."""
    ports = " ".join(str(FIRST_PORT + number) for number in range(len(workers)))
    shell = partial(network.on, host, "sh", "-c")
    output(shell(f"for port in {ports}; do iperf3 -4 --server --port $port >/dev/null 2>&1 & done"))
    wait_for("the servers", lambda: int(output(shell("grep -c ' 0A ' /proc/net/tcp"))) == len(workers))


def _send(network: Lab, workers: Sequence[str], host: str) -> int:
    """Gives the bytes that arrived."""
    others = [network.address(other) for other in workers if other != host]
    random.Random(host).shuffle(others)
    port = FIRST_PORT + workers.index(host)
    send = f"iperf3 --json --window={WINDOW} --bytes={BLOCK} --port={port} --client"
    line = f"echo {' '.join(others)} | xargs -n1 -P{AT_ONCE} {send}"
    reports = output(network.on(host, "sh", "-c", line))
    return sum(map(int, re.findall(r'"sum_received":[^}]*"bytes":\s*(\d+)', reports)))


def _trial(options: Options, flags: tuple[str, ...], has_one_spine: bool = False) -> dict[str, float]:
    require("iperf3")
    sample, shares = {}, []
    for state in ("healthy", "degraded"):
        cables = _testbed(options, state == "degraded", has_one_spine)
        workers = _workers(cables)
        with (
            lab.start_cabled(options, cables, "--hosts", "tap", *flags) as network,
            ThreadPoolExecutor(len(workers)) as threads,
        ):
            list(threads.map(partial(_serve, network, workers), workers))
            start = time.monotonic()
            arrived = sum(threads.map(partial(_send, network, workers), workers))
            sample[state] = time.monotonic() - start
            shares.append(arrived / (len(workers) * (len(workers) - 1) * BLOCK))
    return {**sample, "arrived": 100 * min(shares)}


def suite(options: Options) -> Suite:
    """the time of an all-to-all shuffle under each policy, healthy and with one degraded link"""
    trials: dict[str, Trial] = {"one spine": partial(_trial, options, (), has_one_spine=True)}
    trials |= {policy: partial(_trial, options, ("--te", policy)) for policy in POLICIES}
    elephants = ("--te", "flow", "--elephants", "--set", "elephant-bytes=200000")
    trials["flow, --elephants"] = partial(_trial, options, elephants)
    columns = {"healthy": "healthy, s", "degraded": "one link degraded, s", "arrived": "waited for, %"}
    return Suite(trials, columns, lambda _: [])
