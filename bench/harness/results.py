"""Taking turns, and reporting medians, spreads and ratios."""

import math
import statistics
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from .system import Failed, Unavailable

# Builds a network, measures it once, and tears it down.
Trial = Callable[[], Mapping[str, float]]


@dataclass
class Results:
    """Every sample of one suite, by contender and then by quantity."""

    samples: dict[str, dict[str, list[float]]] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)
    failures: list[str] = field(default_factory=list)

    def median(self, contender: str, quantity: str) -> float:
        """NaN if it was not measured, so that every ratio to it is too."""
        return statistics.median(self.samples.get(contender, {}).get(quantity) or [math.nan])

    def best(self, contenders: Sequence[str], quantity: str) -> float:
        medians = [self.median(contender, quantity) for contender in contenders]
        return math.nan if any(map(math.isnan, medians)) else max(medians)


@dataclass(frozen=True)
class Target:
    """A figure that the project aims for."""

    what: str
    value: float
    at_least: float = -math.inf
    at_most: float = math.inf

    @property
    def verdict(self) -> str:
        if math.isnan(self.value):
            return "not measured"
        return "met" if self.at_least <= self.value <= self.at_most else "MISSED"

    @property
    def bound(self) -> str:
        bounds = (("at least", self.at_least), ("at most", self.at_most))
        return ", ".join(f"{words} {bound:g}" for words, bound in bounds if math.isfinite(bound))


@dataclass(frozen=True)
class Suite:
    trials: Mapping[str, Trial]
    # The heading of each quantity's column.
    columns: Mapping[str, str]
    targets: Callable[[Results], Sequence[Target]]


def measure(trials: Mapping[str, Trial], rounds: int) -> Results:
    """Runs the contenders in turns, so that a slow spell of the machine falls on all alike."""
    results = Results(samples={name: {} for name in trials})
    for number in range(1, rounds + 1):
        for name, trial in trials.items():
            if name in results.skipped:
                continue
            try:
                sample = trial()
            except Unavailable as reason:
                results.skipped[name] = said = f"skipped: {reason}"
            except Failed as reason:
                said = f"FAILED: {reason}"
                results.failures.append(f"{name}: {said}")
            else:
                said = ", ".join(f"{quantity} {figure(value)}" for quantity, value in sample.items())
                for quantity, value in sample.items():
                    results.samples[name].setdefault(quantity, []).append(value)
            print(f"[{number}/{rounds}] {name}: {said}", file=sys.stderr)
    return results


def figure(value: float) -> str:
    return "-" if math.isnan(value) else f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _table(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "| " + " | ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)) + " |"
        for row in rows
    ]
    return "\n".join([lines[0], "|" + "|".join("-" * (width + 2) for width in widths) + "|", *lines[1:]])


def _cell(values: Sequence[float]) -> str:
    if len(values) < 2:
        return "".join(map(figure, values))
    return f"{figure(statistics.median(values))} ({figure(min(values))} to {figure(max(values))})"


def as_markdown(suite: Suite, results: Results) -> str:
    rows = [["median (least to most)", *suite.columns.values()]]
    for name, samples in results.samples.items():
        rows += [[name, *(_cell(samples.get(quantity, [])) for quantity in suite.columns)]] if samples else []
    targets = [["target", "measured", "bound", "verdict"]]
    targets += [
        [target.what, figure(target.value), target.bound, target.verdict] for target in suite.targets(results)
    ]
    notes = [f"{name}: {reason}" for name, reason in results.skipped.items()] + results.failures
    return "\n\n".join([_table(rows), _table(targets), *notes])


def as_json(suite: Suite, results: Results) -> dict[str, Any]:
    targets = [
        {"what": target.what, "value": target.value, "bound": target.bound, "verdict": target.verdict}
        for target in suite.targets(results)
        if not math.isnan(target.value)
    ]
    return {
        "samples": results.samples,
        "targets": targets,
        "skipped": results.skipped,
        "failures": results.failures,
    }
