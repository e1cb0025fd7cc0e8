"""What large labs cost in time, memory and idle processor."""

import re
import time
from collections.abc import Iterable
from functools import partial
from pathlib import Path

from .. import lab
from ..lab import Options
from ..results import Results, Suite, Target

SMALL, LARGE, THIN = "cube,5,5,4", "cube,10,10,10", "linear,60"
IDLE_SECONDS = 5


def _memory_mib(pids: Iterable[int]) -> float:
    """The sum of the proportional set sizes, in which shared pages count once."""
    rollups = (Path(f"/proc/{pid}/smaps_rollup").read_text() for pid in pids)
    return (
        sum(int(kib) for rollup in rollups for kib in re.findall(r"^Pss: +(\d+)", rollup, re.MULTILINE))
        / 1024
    )


def _processor_seconds(pids: Iterable[int]) -> float:
    # The times in /proc/PID/stat are whole ticks, which most of these processes never reach.
    threads = (thread for pid in pids for thread in Path(f"/proc/{pid}/task").iterdir())
    return sum(int((thread / "schedstat").read_text().split()[0]) for thread in threads) / 1e9


def _trial(options: Options, topology: str, *flags: str) -> dict[str, float]:
    start = time.monotonic()
    with lab.start(options, topology, *flags) as network:
        up = time.monotonic() - start
        status = network.ask("status")
        hosts = [node["name"] for node in status["nodes"] if node["role"] == "host"]
        network.run("ping", hosts[0], hosts[-1])
        pids = [status["launcher_pid"], *(node["pid"] for node in status["nodes"])]
        time.sleep(2)
        before, since = _processor_seconds(pids), time.monotonic()
        time.sleep(IDLE_SECONDS)
        elapsed = time.monotonic() - since
        idle = (_processor_seconds(pids) - before) / elapsed
        memory, nodes = _memory_mib(pids), len(status["nodes"])
        start = time.monotonic()
    return {
        "nodes": nodes,
        "up": up,
        "down": time.monotonic() - start,
        "memory": memory / nodes,
        "idle": idle * 100,
    }


def _targets(results: Results) -> list[Target]:
    def growth(quantity: str) -> float:
        return results.median(LARGE, quantity) / results.median(SMALL, quantity)

    return [
        Target("MiB for each of 2,000 nodes", results.median(LARGE, "memory"), at_most=1.5),
        Target("% of a core for 2,000 idle nodes", results.median(LARGE, "idle"), at_most=10),
        Target("start for each node, 2,000 nodes / 200", growth("up") / growth("nodes"), at_most=1.5),
        Target("memory for each node, 2,000 nodes / 200", growth("memory"), at_most=1.5),
    ]


def suite(options: Options) -> Suite:
    """labs of 200 to 2,000 processes, and one 60 switches long"""
    trials = {
        topology: partial(_trial, options, topology) for topology in (SMALL, "cube,10,10,5", LARGE, THIN)
    }
    trials[f"{LARGE}, shm"] = partial(_trial, options, LARGE, "--transport", "shm")
    columns = {
        "nodes": "nodes",
        "up": "start, s",
        "down": "teardown, s",
        "memory": "MiB a node",
        "idle": "idle, % of a core",
    }
    return Suite(trials, columns, _targets)
