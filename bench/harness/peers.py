"""The networks that DumbNet is measured against, each built in namespaces of its own."""

import contextlib
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from .system import background, output, read_line, require, wait_for

Cables = Sequence[tuple[str, str]]

LINE: Cables = [("h1", "s1"), ("s1", "s2"), ("s2", "s3"), ("s3", "h2")]
TWO_SPINES: Cables = [("h1", "s3"), ("h2", "s4"), ("s3", "s1"), ("s3", "s2"), ("s4", "s1"), ("s4", "s2")]
HOSTS = ("h1", "h2")


class Sandbox:
    """Network, mount and PID namespaces. When their first process ends, the kernel ends all in them."""

    def __init__(self, pid: int) -> None:
        user = [] if os.geteuid() == 0 else ["--user", "--preserve-credentials"]
        self._enter = ["nsenter", f"--target={pid}", *user, "--net", "--mount", "--pid", "--wd", "--"]

    def command(self, *words: str) -> list[str]:
        return [*self._enter, *words]

    def shell(self, lines: Sequence[str]) -> None:
        output(self.command("sh", "-ec", "\n".join(lines)))

    def on(self, host: str, *words: str) -> list[str]:
        """The command that runs a program in a host."""
        return self.command("ip", "netns", "exec", host, *words)

    def address(self, host: str) -> str:
        return f"10.0.0.{host[1:]}"


@contextlib.contextmanager
def sandbox() -> Iterator[Sandbox]:
    require("ip", "unshare", "nsenter")
    user = [] if os.geteuid() == 0 else ["--map-root-user"]
    unshare = ["unshare", *user, "--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"]
    first = "mount -t tmpfs run /run; ip link set lo up; echo ready; read -r _ || true"
    with background([*unshare, "sh", "-ec", first]) as process:
        read_line(process)
        yield Sandbox(int(Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text()))


def _ends(cables: Cables) -> list[tuple[str, str]]:
    """Each cable from both sides. The device at `near` is named `near-far`."""
    return [end for a, b in cables for end in ((a, b), (b, a))]


def _switches(cables: Cables) -> list[str]:
    return sorted({near for near, _ in _ends(cables)} - set(HOSTS))


def _veths(cables: Cables) -> list[str]:
    pairs = [f"ip link add {a}-{b} type veth peer name {b}-{a}" for a, b in cables]
    return pairs + [f"ip link set {near}-{far} up" for near, far in _ends(cables)]


def bridges(cables: Cables) -> list[str]:
    """Linux bridges and veth pairs: how Mininet, containerlab and Kathará forward."""
    lines = _veths(cables) + [f"ip link add {switch} up type bridge" for switch in _switches(cables)]
    return lines + [
        f"ip link set {near}-{far} master {near}" for near, far in _ends(cables) if near not in HOSTS
    ]


def open_vswitch(cables: Cables, rstp: bool = False) -> list[str]:
    """Open vSwitch's userspace datapath, in one process."""
    require("ovs-vswitchd", "ethtool")
    steps = []
    for rank, switch in enumerate(_switches(cables), start=1):
        tree = f"rstp_enable=true other_config:rstp-priority={4096 * rank}" if rstp else ""
        steps.append(f"add-br {switch} -- set bridge {switch} datapath_type=netdev {tree}")
    steps += [f"add-port {near} {near}-{far}" for near, far in _ends(cables) if near not in HOSTS]
    return [
        *_veths(cables),
        # This datapath passes on frames whose checksums were left to the device.
        *[f"ethtool --offload {near}-{far} tx off" for near, far in _ends(cables) if near in HOSTS],
        "export OVS_RUNDIR=/run OVS_DBDIR=/run OVS_LOGDIR=/run",
        "ovsdb-tool create",
        "ovsdb-server --remote=punix:/run/db.sock --detach --verbose=off",
        "ovs-vsctl --no-wait init",
        "ovs-vswitchd --detach --verbose=off",
        f"ovs-vsctl {' -- '.join(steps)}",
    ]


def vde(cables: Cables) -> list[str]:
    """A `vde_switch` process for each switch, a `vde_plug` for each cable between two, and TAP devices."""
    require("vde_switch", "vde_plug")
    taps = {far: f"--tap {near}-{far}" for near, far in _ends(cables) if near in HOSTS}
    lines = [
        f"vde_switch --daemon --sock /run/{switch} {taps.get(switch, '')}" for switch in _switches(cables)
    ]
    trunks = [(a, b) for a, b in cables if a not in HOSTS and b not in HOSTS]
    return lines + [f"vde_plug vde:///run/{a} vde:///run/{b} >/dev/null 2>&1 &" for a, b in trunks]


@contextlib.contextmanager
def network(fabric: Callable[[Cables], list[str]], cables: Cables) -> Iterator[Sandbox]:
    """A fabric of a peer's, with hosts h1 and h2 that can reach each other."""
    require("ping")
    # Neither a firewall on the bridges nor IPv6's chatter is part of what is measured.
    settings = {"bridge/bridge-nf-call-iptables": 0, "ipv6/conf/default/disable_ipv6": 1}
    lines = [f"echo {value} >/proc/sys/net/{name} || true" for name, value in settings.items()] + fabric(
        cables
    )
    with sandbox() as box:
        for host, switch in (end for end in _ends(cables) if end[0] in HOSTS):
            lines += [
                f"ip netns add {host}",
                f"ip link set {host}-{switch} netns {host}",
                f"ip -n {host} address add {box.address(host)}/8 dev {host}-{switch}",
                f"ip -n {host} link set {host}-{switch} up",
            ]
        box.shell(lines)
        wait_for(
            "the peer to forward", lambda: output(box.on("h1", "ping", "-c1", "-W0.5", box.address("h2"))), 45
        )
        yield box
