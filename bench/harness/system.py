"""Running programs, so that none outlives its measurement."""

import contextlib
import os
import shutil
import subprocess
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")

TOOLS = Path(__file__).parent / "tools"

# The Debian package of each program that a benchmark may need.
PACKAGES = {
    "brctl": "bridge-utils",
    "ethtool": "ethtool",
    "ip": "iproute2",
    "iperf3": "iperf3",
    "mn": "mininet",
    "ovs-vswitchd": "openvswitch-switch",
    "ping": "iputils-ping",
    "vde_plug": "vdeplug",
    "vde_switch": "vde-switch",
}


class Failed(Exception):
    """One measurement could not be made. The others go on."""


class Unavailable(Failed):
    """This machine lacks something, so trying again is no use."""


def require(*programs: str) -> None:
    missing = [PACKAGES.get(program, program) for program in programs if not shutil.which(program)]
    if missing:
        raise Unavailable(f"needs the packages {' '.join(missing)}")


def output(command: Sequence[str], timeout: float = 120, env: Mapping[str, str] | None = None) -> str:
    """Runs a command to its end, and gives what it printed."""
    try:
        done = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=timeout,
            env={**os.environ, **(env or {})},
        )
    except subprocess.TimeoutExpired:
        raise Failed(f"`{' '.join(command)}` took more than {timeout:.0f} s") from None
    if done.returncode != 0:
        said = (done.stderr.strip() or done.stdout.strip())[-400:]
        raise Failed(f"`{' '.join(command)}` ended with status {done.returncode}: {said}")
    return done.stdout


@contextlib.contextmanager
def background(
    command: Sequence[str], env: Mapping[str, str] | None = None
) -> Iterator["subprocess.Popen[str]"]:
    """Runs a command for the length of a `with` block, with pipes to and from it."""
    pipe = subprocess.PIPE
    with subprocess.Popen(
        command, stdin=pipe, stdout=pipe, text=True, env={**os.environ, **(env or {})}
    ) as process:
        try:
            yield process
        finally:
            assert process.stdin
            with contextlib.suppress(BrokenPipeError):
                process.stdin.close()
            for end in (process.poll, process.terminate, process.kill):
                end()
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.wait(10)
                    break


def read_line(process: "subprocess.Popen[str]") -> str:
    assert process.stdout
    line = process.stdout.readline()
    if not line:
        raise Failed(f"{process.args!r} ended early")
    return line


def wait_for(what: str, probe: Callable[[], T | None], timeout: float = 30, interval: float = 0.02) -> T:
    """Calls `probe` until it gives something and does not fail."""
    deadline = time.monotonic() + timeout
    while time.monotonic() < deadline:
        with contextlib.suppress(Failed):
            if found := probe():
                return found
        time.sleep(interval)
    raise Failed(f"waited {timeout:.0f} s for {what}")
