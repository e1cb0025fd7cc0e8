"""Measurements from h1 to h2 with ordinary programs, the same on DumbNet and on its peers."""

import json
import re
import statistics
import sys
import time
from collections.abc import Callable
from typing import Any, Protocol

from .system import TOOLS, Failed, background, output, read_line, require

# The payload that makes a UDP datagram a frame of Ethernet's least size.
SMALL_PAYLOAD = 18


class Network(Protocol):
    def on(self, host: str, *words: str) -> list[str]: ...

    def address(self, host: str) -> str: ...


def iperf3(network: Network, seconds: int, *flags: str) -> Any:
    """Runs one test, and gives what the receiver counted."""
    require("iperf3")
    with background(
        network.on("h2", "iperf3", "--server", "--one-off", "--forceflush", "--interval=0")
    ) as server:
        read_line(server)
        try:
            client = ["iperf3", "--client", network.address("h2"), "--json", f"--time={seconds}", *flags]
            report = json.loads(output(network.on("h1", *client), timeout=seconds + 60))
            if "error" in report:
                raise Failed(f"iperf3: {report['error']}")
        except BaseException:
            server.terminate()
            raise
    return report["end"]["sum_received"]


def tcp_gbps(network: Network, seconds: int) -> float:
    return float(iperf3(network, seconds)["bits_per_second"]) / 1e9


def small_kpps(network: Network, seconds: int) -> float:
    """Thousands of small datagrams a second that reach the receiving program."""
    received = iperf3(network, seconds, "--udp", "--bitrate=0", f"--length={SMALL_PAYLOAD}")
    return float(received["bytes"] / SMALL_PAYLOAD / received["seconds"]) / 1e3


def round_trip_us(network: Network) -> float:
    """The median of pings so far apart that every process on the way has gone to sleep."""
    require("ping")
    printed = output(
        network.on("h1", "ping", "-n", "-c200", "-i0.005", network.address("h2")), env={"LC_ALL": "C"}
    )
    return statistics.median(float(millis) for millis in re.findall(r"time=([\d.]+) ms", printed)) * 1e3


def outage(network: Network, fault: Callable[[], object]) -> dict[str, float]:
    """Calls `fault` under a steady stream of echoes, and tells what it cost."""
    echoes = [sys.executable, str(TOOLS / "echoes.py")]
    with background(network.on("h2", *echoes, "answer")) as answerer:
        read_line(answerer)
        with background(network.on("h1", *echoes, "ask", network.address("h2"))) as asker:
            read_line(asker)
            time.sleep(0.2)
            assert asker.stdin
            print("count", file=asker.stdin, flush=True)
            time.sleep(0.1)
            fault()
            time.sleep(1)
            print("stop", file=asker.stdin, flush=True)
            result = json.loads(read_line(asker))
    if not result.pop("recovered"):
        raise Failed("traffic had not come back a second after the fault")
    return dict(result)
