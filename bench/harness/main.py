"""The command line."""

import argparse
import json
import os
import platform
import re
import signal
import subprocess
import sys
from pathlib import Path

from . import results
from .lab import Options
from .suites import SUITES

PROJECT = Path(__file__).resolve().parents[2]


def _count(text: str) -> int:
    if not (text.isdecimal() and 1 <= int(text) <= 1000):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number from 1 to 1000")
    return int(text)


def _arguments() -> argparse.Namespace:
    listing = "\n".join(
        f"  {name:<10} {(make.__doc__ or '').splitlines()[0]}" for name, make in SUITES.items()
    )
    parser = argparse.ArgumentParser(
        prog="bench/run",
        description="Measures DumbNet and its peers in turns, and prints medians, spreads and ratios.",
        epilog=f"suites:\n{listing}\n\nThe exit status is 1 if a measurement failed or a target was missed.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("suites", nargs="*", metavar="SUITE", help="which to run (default: all)")
    parser.add_argument("--rounds", type=_count, default=5, help="turns for each contender (default: 5)")
    parser.add_argument("--seconds", type=_count, default=3, help="length of each iperf3 test (default: 3)")
    parser.add_argument("--only", default="", metavar="REGEX", help="only the contenders whose names match")
    parser.add_argument("--program", help="the dumbnet program (default: build this checkout's)")
    parser.add_argument("--json", action="store_true", help="print every sample as JSON")
    arguments = parser.parse_args()
    for unknown in set(arguments.suites) - set(SUITES):
        parser.error(f"there is no suite {unknown!r}; choose from {', '.join(SUITES)}")
    if arguments.program and not (
        os.path.isfile(arguments.program) and os.access(arguments.program, os.X_OK)
    ):
        parser.error(f"--program: {arguments.program!r} is not a program")
    try:
        arguments.only = re.compile(arguments.only, re.IGNORECASE)
    except re.error as error:
        parser.error(f"--only: {error}")
    return arguments


def _build() -> str:
    build = ["cargo", "build", "--release", "--bin", "dumbnet", "--message-format=json-render-diagnostics"]
    built = subprocess.run(build, cwd=PROJECT, stdout=subprocess.PIPE, text=True)
    if built.returncode != 0:
        sys.exit("the build failed")
    messages = map(json.loads, built.stdout.splitlines())
    return next(str(message["executable"]) for message in messages if message.get("executable"))


def _machine() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    cores = len(os.sched_getaffinity(0))
    return f"{cores} cores of {model[1] if model else platform.machine()}, Linux {platform.release()}"


def _ticks() -> tuple[int, int]:
    """The processor time so far that a hypervisor has given to others, and all of it."""
    times = [int(word) for word in Path("/proc/stat").read_text().split()[1:9]]
    return times[7], sum(times)


def main() -> int:
    arguments = _arguments()
    # The peers' programs are in sbin, which an ordinary user's path may lack.
    os.environ["PATH"] += ":/usr/sbin:/sbin"
    for ending in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(ending, signal.default_int_handler)
    options = Options(os.path.abspath(arguments.program or _build()), arguments.rounds, arguments.seconds)
    report, is_good = {}, True
    try:
        for name in arguments.suites or SUITES:
            suite = SUITES[name](options)
            trials = {
                contender: trial
                for contender, trial in suite.trials.items()
                if arguments.only.search(contender)
            }
            before = _ticks()
            measured = results.measure(trials, options.rounds)
            stolen, elapsed = (now - then for now, then in zip(_ticks(), before, strict=True))
            stolen_percent = 100 * stolen / max(elapsed, 1)
            is_good &= not measured.failures and all(
                target.verdict != "MISSED" for target in suite.targets(measured)
            )
            report[name] = {**results.as_json(suite, measured), "stolen_percent": stolen_percent}
            if not arguments.json:
                print(f"## {name}: {options.rounds} rounds on {_machine()}, {stolen_percent:.1f}% stolen\n")
                print(results.as_markdown(suite, measured), end="\n\n", flush=True)
    except KeyboardInterrupt:
        return 130
    if arguments.json:
        print(json.dumps({"machine": _machine(), "suites": report}, indent=1))
    return 0 if is_good else 1
