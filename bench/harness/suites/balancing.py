"""How well each policy fills several slow paths, beside one link of the same total rate."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from functools import partial

from .. import lab, traffic
from ..lab import Lab, Options
from ..results import Results, Suite, Target, Trial

EQUAL, UNEQUAL = (100, 100), (100, 10)
UDP_FLOWS, UDP_LOAD = 110, 0.8


@contextlib.contextmanager
def _spines(options: Options, megabits: Sequence[int], policy: str) -> Iterator[Lab]:
    """h1 and h2 on two leaves, with a spine of each of these rates between them."""
    cables: list[lab.Cable] = [("h1", "s1", None), ("h2", "s2", None)]
    cables += [(leaf, f"s{spine}", rate) for spine, rate in enumerate(megabits, 3) for leaf in ("s1", "s2")]
    with lab.start_cabled(options, cables, "--hosts", "tap", "--te", policy) as network:
        yield network


def _tcp(options: Options, megabits: Sequence[int], policy: str, flows: int) -> dict[str, float]:
    with _spines(options, megabits, policy) as network:
        received = traffic.iperf3(network, 2 * options.seconds, f"--parallel={flows}")
        return {"mbps": received["bits_per_second"] / 1e6}


def _udp(options: Options, megabits: Sequence[int], policy: str) -> dict[str, float]:
    each = round(sum(megabits) * 1e6 * UDP_LOAD / UDP_FLOWS)
    with _spines(options, megabits, policy) as network:
        flags = ("--udp", f"--parallel={UDP_FLOWS}", f"--bitrate={each}", "--length=1000")
        received = traffic.iperf3(network, options.seconds, *flags)
        return {"mbps": received["bits_per_second"] / 1e6, "delivered": 100 - received["lost_percent"]}


def _tcp_name(way: str, flows: int) -> str:
    return f"{flows} TCP, {way}"


def _targets(results: Results) -> list[Target]:
    def used(policy: str, flows: int, mbps: float | None = None) -> float:
        rate = results.median(_tcp_name(policy, flows), "mbps") if mbps is None else mbps
        return 100 * rate / results.median(_tcp_name("one link", flows), "mbps")

    worst = min(results.samples.get(_tcp_name("adaptive", 2), {}).get("mbps", []), default=math.nan)
    return [
        Target("8 flows under flowlet, % of one link", used("flowlet", 8), at_least=92),
        Target("2 flows under adaptive, worst run, % of one link", used("adaptive", 2, worst), at_least=92),
        Target("1 flow under spray, % of one link", used("spray", 1), at_least=90),
        Target("UDP delivered under weighted, %", results.median("UDP, weighted", "delivered"), at_least=90),
    ]


def suite(options: Options) -> Suite:
    """TCP over two spines of 100 Mbit/s, and small UDP flows over links of 100 and 10"""
    trials: dict[str, Trial] = {}
    for policy, flows in (("flowlet", 8), ("adaptive", 2), ("spray", 1)):
        trials[_tcp_name("one link", flows)] = partial(_tcp, options, [sum(EQUAL)], "single", flows)
        trials[_tcp_name(policy, flows)] = partial(_tcp, options, EQUAL, policy, flows)
    trials["UDP, one link"] = partial(_udp, options, [sum(UNEQUAL)], "single")
    for policy in ("flow", "weighted"):
        trials[f"UDP, {policy}"] = partial(_udp, options, UNEQUAL, policy)
    return Suite(trials, {"mbps": "received, Mbit/s", "delivered": "delivered, %"}, _targets)
