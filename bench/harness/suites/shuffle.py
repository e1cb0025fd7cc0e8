"""An all-to-all shuffle on the testbed with slow spines: each host sends a block to every other."""

import json
import random
import re
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from .. import lab
from ..lab import Lab, Options
from ..results import Suite, Trial
from ..system import output, require, wait_for

POLICIES = ("single", "flow", "flowlet", "weighted", "oblivious", "adaptive", "spray")
SPINE_MEGABITS, DEGRADED_MEGABITS = 20, 6
DEGRADED = ("s2", "s3")
BLOCK, AT_ONCE = 256 << 10, 9
# iperf3 ends a test once its block is written, so a small buffer leaves little that is not waited for.
WINDOW = 16 << 10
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


def _serve(network: Lab, hosts: int, number: int) -> None:
    """An iperf3 server takes one client at a time, so each other host gets its own."""
    ports = " ".join(str(FIRST_PORT + other) for other in range(1, hosts + 1) if other != number)
    shell = partial(network.on, f"h{number}", "sh", "-c")
    output(shell(f"for port in {ports}; do iperf3 -4 --server --one-off --port $port >/dev/null 2>&1 & done"))
    wait_for("the servers", lambda: int(output(shell("grep -c ' 0A ' /proc/net/tcp"))) == hosts - 1)


def _send(network: Lab, hosts: int, number: int) -> int:
    """Gives the bytes that arrived."""
    others = [network.address(f"h{other}") for other in range(1, hosts + 1) if other != number]
    random.Random(number).shuffle(others)
    send = (
        f"iperf3 --json --window={WINDOW} --bytes={BLOCK} --length=32K --port={FIRST_PORT + number} --client"
    )
    line = f"echo {' '.join(others)} | xargs -n1 -P{AT_ONCE} {send}"
    reports = output(network.on(f"h{number}", "sh", "-c", line), timeout=60)
    return sum(map(int, re.findall(r'"sum_received":[^}]*"bytes":\s*(\d+)', reports)))


def _trial(options: Options, flags: tuple[str, ...], has_one_spine: bool = False) -> dict[str, float]:
    require("iperf3")
    times = {"arrived": 0.0}
    for state in ("healthy", "degraded"):
        cables = _testbed(options, state == "degraded", has_one_spine)
        hosts = sum(rate is None for *_, rate in cables)
        with (
            lab.start_cabled(options, cables, "--hosts", "tap", *flags) as network,
            ThreadPoolExecutor(hosts) as threads,
        ):
            list(threads.map(partial(_serve, network, hosts), range(1, hosts + 1)))
            network.run("pingall")
            start = time.monotonic()
            arrived = sum(threads.map(partial(_send, network, hosts), range(1, hosts + 1)))
            times[state] = time.monotonic() - start
            times["arrived"] += 50 * arrived / (hosts * (hosts - 1) * BLOCK)
    return times


def suite(options: Options) -> Suite:
    """the time of an all-to-all shuffle under each policy, healthy and with one degraded link"""
    trials: dict[str, Trial] = {"one spine": partial(_trial, options, (), has_one_spine=True)}
    trials |= {policy: partial(_trial, options, ("--te", policy)) for policy in POLICIES}
    elephants = ("--te", "flow", "--elephants", "--set", "elephant-bytes=50000")
    trials["flow, --elephants"] = partial(_trial, options, elephants)
    columns = {"healthy": "healthy, s", "degraded": "one link degraded, s", "arrived": "waited for, %"}
    return Suite(trials, columns, lambda _: [])
