"""How near a shaped cable comes to the rate that was set."""

import threading
import time
from functools import partial

from .. import lab, traffic
from ..lab import Options
from ..results import Results, Suite, Target

RATES = (1, 10, 100, 1000)


def _trial(options: Options, megabits: int) -> dict[str, float]:
    with lab.start(options, lab.LINE, "--hosts", "tap", "--link", f"bw={megabits}") as network:
        switch = network.nodes()["s1"]
        counts: list[tuple[float, int]] = []

        def count() -> None:
            counts.append((time.monotonic(), lab.ports(switch)[1]["rx_bytes"]))

        # The cable's own rate is taken in mid-test, at the far end of the first cable.
        timers = [threading.Timer(after, count) for after in (1, 1 + options.seconds)]
        for timer in timers:
            timer.start()
        try:
            # Reno, which any user may choose, keeps the queue full. BBR would let the cable idle.
            payload = traffic.iperf3(network, options.seconds + 2, "--congestion=reno")["bits_per_second"]
        finally:
            for timer in timers:
                timer.join()
    (start, first), (end, last) = counts
    return {
        "frames": (last - first) * 8 / (end - start) / megabits / 1e4,
        "payload": payload / megabits / 1e4,
    }


def _targets(results: Results) -> list[Target]:
    return [
        Target(f"frames at bw={rate}, %", results.median(f"bw={rate}", "frames"), 95, 105) for rate in RATES
    ]


def suite(options: Options) -> Suite:
    """the rate of one TCP stream over four shaped cables, from 1 Mbit/s to 1 Gbit/s"""
    trials = {f"bw={rate}": partial(_trial, options, rate) for rate in RATES}
    return Suite(
        trials, {"frames": "frames, % of the rate", "payload": "TCP payload, % of the rate"}, _targets
    )
