"""A DumbNet lab, driven through the `dumbnet` command as a user would."""

import contextlib
import json
import os
import socket
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from .system import TOOLS, Failed, output

LINE = str(TOOLS.parent.parent / "line.toml")

# Spines s1 and s2, and leaves s3 and s4 with a host each. A leaf's ports 1 and 2 lead to the spines.
TWO_SPINES = "leafspine,2,2,1"

# Two nodes, and the rate between them in Mbit/s, if it is limited.
Cable = tuple[str, str, int | None]


@dataclass(frozen=True)
class Options:
    """What the command line said."""

    program: str
    rounds: int
    seconds: int


class Lab:
    def __init__(self, options: Options) -> None:
        self._dumbnet = [options.program, "--lab", f"bench-{os.getpid()}"]

    def command(self, *words: str) -> list[str]:
        return [*self._dumbnet, *words]

    def run(self, *words: str) -> str:
        return output(self.command(*words), timeout=600)

    def ask(self, *words: str) -> Any:
        return json.loads(self.run(*words, "--json"))

    def on(self, host: str, *words: str) -> list[str]:
        """The command that runs a program in a host."""
        return self.command("exec", host, "--", *words)

    def address(self, host: str) -> str:
        return f"10.0.0.{host[1:]}"

    def nodes(self) -> dict[str, Any]:
        return {node["name"]: node for node in self.ask("status")["nodes"]}


def ports(node: Mapping[str, Any]) -> dict[int, Any]:
    """The counters of a node's ports, straight from its operator socket."""
    with socket.socket(socket.AF_UNIX) as line:
        line.settimeout(30)
        line.connect(node["socket"])
        line.sendall(b'{"command": "counters"}\n')
        return {port["port"]: port for port in json.loads(line.makefile().readline())["ok"]["ports"]}


@contextlib.contextmanager
def start(
    options: Options, topology: str, *flags: str, env: Mapping[str, str] | None = None
) -> Iterator[Lab]:
    lab = Lab(options)
    try:
        output(lab.command("up", topology, *flags), timeout=600, env=env)
        yield lab
    finally:
        with contextlib.suppress(Failed):
            lab.run("down")


@contextlib.contextmanager
def start_cabled(options: Options, cables: Sequence[Cable], *flags: str) -> Iterator[Lab]:
    """Starts a lab of these cables, between switches s1, s2, ... and hosts h1, h2, ..."""
    names = sorted({name for cable in cables for name in cable[:2]}, key=lambda name: int(name[1:]))
    links = [f'{{ a = "{a}", b = "{b}"{f", bw = {rate}" if rate else ""} }}' for a, b, rate in cables]
    with tempfile.NamedTemporaryFile("w", suffix=".toml") as file:
        print(f"links = [{', '.join(links)}]", file=file)
        for key in ("switches", "hosts"):
            print(f"{key} = {[name for name in names if name[0] == key[0]]}", file=file, flush=True)
        with start(options, file.name, *flags) as network:
            yield network
