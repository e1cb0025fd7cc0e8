"""Throughput and latency through three switches."""

from collections.abc import Callable
from functools import partial

from .. import lab, peers, traffic
from ..lab import Options
from ..results import Results, Suite, Target, Trial

BRIDGES, OVS, VDE = "Linux bridges", "Open vSwitch, userspace", "VDE"
UDP, SHM, EMBEDDED = "DumbNet, udp", "DumbNet, shm", "DumbNet, udp, embedded hosts"

# What most distributions set net.core.rmem_max to.
LAPTOP_BUFFER = 212_992


def _measure(network: traffic.Network, options: Options) -> dict[str, float]:
    return {
        "rtt": traffic.round_trip_us(network),
        "tcp": traffic.tcp_gbps(network, options.seconds),
        "small": traffic.small_kpps(network, options.seconds),
    }


def _peer(options: Options, fabric: Callable[[peers.Cables], list[str]]) -> dict[str, float]:
    with peers.network(fabric, peers.LINE) as network:
        return _measure(network, options)


def _tap_hosts(options: Options, transport: str, **env: str) -> dict[str, float]:
    with lab.start(options, lab.LINE, "--hosts", "tap", "--transport", transport, env=env) as network:
        return _measure(network, options)


def _embedded_hosts(options: Options, transport: str) -> dict[str, float]:
    with lab.start(options, lab.LINE, "--transport", transport) as network:
        return {
            "tcp": network.ask("iperf", "h1", "h2", "--time", str(options.seconds))["bits_per_second"] / 1e9
        }


def _targets(results: Results) -> list[Target]:
    def over(contender: str, quantity: str, *rivals: str) -> float:
        return results.median(contender, quantity) / results.best(rivals, quantity)

    return [
        Target("TCP over udp / best userspace peer", over(UDP, "tcp", OVS, VDE), at_least=8),
        Target("TCP over udp / Linux bridges", over(UDP, "tcp", BRIDGES), at_least=0.3),
        Target("TCP over shm / Linux bridges", over(SHM, "tcp", BRIDGES), at_least=0.5),
        Target(
            "TCP between embedded hosts / best userspace peer", over(EMBEDDED, "tcp", OVS, VDE), at_least=4
        ),
        Target("small packets over shm / best userspace peer", over(SHM, "small", OVS, VDE), at_least=1.5),
        Target("idle round trip over shm / VDE", over(SHM, "rtt", VDE), at_most=1),
    ]


def suite(options: Options) -> Suite:
    """TCP, small packets and ping through three switches, beside bridges, Open vSwitch and VDE"""
    trials: dict[str, Trial] = {
        BRIDGES: partial(_peer, options, peers.bridges),
        OVS: partial(_peer, options, peers.open_vswitch),
        VDE: partial(_peer, options, peers.vde),
        UDP: partial(_tap_hosts, options, "udp"),
        SHM: partial(_tap_hosts, options, "shm"),
        "DumbNet, tap": partial(_tap_hosts, options, "tap"),
        f"{UDP}, 208 KiB buffers": partial(
            _tap_hosts, options, "udp", DUMBNET_SOCKET_BUFFER=str(LAPTOP_BUFFER)
        ),
        f"{UDP}, no GSO or GRO": partial(_tap_hosts, options, "udp", DUMBNET_NO_OFFLOAD="1"),
        EMBEDDED: partial(_embedded_hosts, options, "udp"),
        f"{SHM}, embedded hosts": partial(_embedded_hosts, options, "shm"),
    }
    return Suite(
        trials, {"tcp": "TCP, Gbit/s", "small": "small packets, k/s", "rtt": "idle round trip, µs"}, _targets
    )
