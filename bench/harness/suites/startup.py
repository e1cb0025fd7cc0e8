"""Start, pingall and teardown of 21 switches and 64 hosts."""

import json
import os
import time
from collections.abc import Sequence
from functools import partial

from .. import lab, peers
from ..lab import Options
from ..results import Results, Suite, Target, Trial
from ..system import TOOLS, Failed, Unavailable, output, require

MININET, EMBEDDED, TAP = "Mininet, Linux bridges", "DumbNet, embedded hosts", "DumbNet, TAP hosts"


def _phases(times: Sequence[float]) -> dict[str, float]:
    start, up, pinged, down = times
    return {"up": up - start, "pingall": pinged - up, "down": down - pinged, "total": down - start}


def _mininet() -> dict[str, float]:
    require("mn", "brctl")
    if os.geteuid() != 0:
        raise Unavailable("Mininet needs root")
    with peers.sandbox() as box:
        # The distribution's Python is the one that has Mininet.
        result = json.loads(
            output(box.command("/usr/bin/python3", str(TOOLS / "mininet_tree.py")), timeout=300)
        )
    return {**_phases(result["times"]), "lost": result["lost_percent"]}


def _dumbnet(options: Options, hosts: str) -> dict[str, float]:
    times = [time.monotonic()]
    with lab.start(options, "tree,depth=3,fanout=4", "--hosts", hosts) as network:
        times.append(time.monotonic())
        pings = network.ask("pingall")
        times.append(time.monotonic())
    times.append(time.monotonic())
    if pings["sent"] != 64 * 63:
        raise Failed(f"pingall sent {pings['sent']} echoes")
    return {**_phases(times), "lost": 100 - 100 * pings["received"] / pings["sent"]}


def _targets(results: Results) -> list[Target]:
    mininet = results.median(MININET, "total")
    return [
        Target(f"Mininet / {name}", mininet / results.median(name, "total"), at_least=10)
        for name in (EMBEDDED, TAP)
    ]


def suite(options: Options) -> Suite:
    """start, pingall and teardown of tree,depth=3,fanout=4, beside Mininet"""
    trials: dict[str, Trial] = {
        MININET: _mininet,
        EMBEDDED: partial(_dumbnet, options, "stack"),
        TAP: partial(_dumbnet, options, "tap"),
    }
    columns = {
        "up": "start, s",
        "pingall": "pingall, s",
        "down": "teardown, s",
        "total": "in all, s",
        "lost": "lost, %",
    }
    return Suite(trials, columns, _targets)
