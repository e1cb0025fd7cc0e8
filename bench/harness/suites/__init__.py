"""One module for each set of contenders. The first line of its `suite` function is its help."""

from collections.abc import Callable

from ..lab import Options
from ..results import Suite
from . import balancing, encodings, failover, line, scale, shaping, shuffle, startup

SUITES: dict[str, Callable[[Options], Suite]] = {
    "line": line.suite,
    "failover": failover.suite,
    "balancing": balancing.suite,
    "shuffle": shuffle.suite,
    "encodings": encodings.suite,
    "shaping": shaping.suite,
    "startup": startup.suite,
    "scale": scale.suite,
}
