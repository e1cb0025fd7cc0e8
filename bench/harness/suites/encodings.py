"""The five ways to write a path, on the same networks."""

from functools import partial

from .. import lab, traffic
from ..lab import Options
from ..results import Results, Suite, Target
from .failover import outage

ENCODINGS = ("tags", "mpls", "keyflow", "keyset", "rdn")


def _trial(options: Options, encoding: str) -> dict[str, float]:
    with lab.start(options, lab.LINE, "--hosts", "tap", "--encoding", encoding) as network:
        tcp = traffic.tcp_gbps(network, options.seconds)
    return {"tcp": tcp, "lost_ms": outage(options, "down", "--encoding", encoding)["lost_ms"]}


def _targets(results: Results) -> list[Target]:
    tags = results.median("tags", "tcp")
    return [
        *(
            Target(f"TCP under {name} / tags", results.median(name, "tcp") / tags, at_least=0.8)
            for name in ENCODINGS[1:]
        ),
        Target("ms lost to a cut under rdn", results.median("rdn", "lost_ms"), at_most=0.5),
    ]


def suite(options: Options) -> Suite:
    """TCP and traffic lost to a cut under each encoding"""
    trials = {encoding: partial(_trial, options, encoding) for encoding in ENCODINGS}
    return Suite(trials, {"tcp": "TCP, Gbit/s", "lost_ms": "lost to a cut, ms"}, _targets)
