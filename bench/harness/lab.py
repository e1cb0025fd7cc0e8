"""A DumbNet lab, driven through the `dumbnet` command as a user would."""

import contextlib
import json
import os
import socket
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from .system import TOOLS, Failed, output

LINE = str(TOOLS.parent.parent / "line.toml")

# Spines s1 and s2, and leaves s3 and s4 with a host each. A leaf's ports 1 and 2 lead to the spines.
TWO_SPINES = "leafspine,2,2,1"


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
