#!/usr/bin/env python3
"""Checked TCP streams through a real lab, under random cuts, kills and restarts.

It fails on a wrong byte, on a pair of hosts that stays silent after a repair, and on a process
whose memory or descriptors grow. It needs TAP hosts, and ends by itself. See docs/testing.md.
"""

import argparse
import json
import os
import random
import shutil
import socket
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any, NoReturn

SELF = Path(__file__).resolve()
PORT = 7
BLOCK = 48 << 10  # Long enough to be cut into frames and joined again.
BLOCKS_PER_CONNECTION = 12
PATIENCE = 8  # Seconds before a client gives a connection up and makes another.
LASTING = 60  # Seconds of silence after a repair that count as an outage.
FULL_MINUTES = 20  # In a shorter run, buffers are still being touched for the first time.

SPINES, LEAVES = ["s1", "s2"], ["s3", "s4", "s5"]
CONTROLLERS, CLIENTS = ["c1", "c2", "c3"], ["t1", "t2"]
TAP_SERVER, EMBEDDED_SERVERS = "t3", ["e1", "e2"]
SERVERS = [TAP_SERVER, *EMBEDDED_SERVERS]
CABLES = [(spine, leaf) for spine in SPINES for leaf in LEAVES] + [
    *zip(CONTROLLERS, LEAVES, strict=True),
    *zip([*CLIENTS, TAP_SERVER], LEAVES, strict=True),
    *zip(EMBEDDED_SERVERS, reversed(LEAVES), strict=False),
]
NODES = SPINES + LEAVES + CONTROLLERS + CLIENTS + SERVERS
# One of each kind is paused but never killed, since a restart would hide a leak.
SPARED = ["s1", "s3", "c1", "t1", "e1"]


def serve() -> NoReturn:
    """In a TAP host: echoes every connection."""

    def echo(stream: socket.socket) -> None:
        with stream:
            stream.settimeout(4 * PATIENCE)
            try:
                while data := stream.recv(BLOCK):
                    stream.sendall(data)
            except OSError:
                pass

    listener = socket.create_server(("", PORT))
    while True:
        threading.Thread(target=echo, args=[listener.accept()[0]], daemon=True).start()


def call(server: str, pause: float) -> NoReturn:
    """In a TAP host: has random blocks echoed, and prints a line for each."""
    while True:
        try:
            with socket.create_connection((server, PORT), timeout=PATIENCE) as stream:
                for _ in range(BLOCKS_PER_CONNECTION):
                    began, block, echo = time.monotonic(), os.urandom(BLOCK), b""
                    stream.sendall(block)
                    while len(echo) < BLOCK and (data := stream.recv(2 * BLOCK)):
                        echo += data
                        if not block.startswith(echo):
                            os.write(1, f"corrupt {server} {began}\n".encode())
                            raise ConnectionError
                    if echo == block:
                        os.write(1, f"intact {server} {began}\n".encode())
                    time.sleep(pause)
        except OSError:
            time.sleep(0.2)


class Soak:
    """A running lab, its programs, and what has been seen of them."""

    def __init__(self, options: argparse.Namespace, folder: Path) -> None:
        self.options, self.random = options, random.Random(options.seed)
        self.dumbnet = [str(options.build / "dumbnet"), "--lab", f"soak-{os.getpid()}"]
        self.programs: dict[str, subprocess.Popen[str]] = {}
        self.blocks: Counter[str] = Counter()
        self.faults: Counter[str] = Counter()
        self.last_intact = {(client, server): 0.0 for client in CLIENTS for server in SERVERS}
        self.recoveries: list[float] = []
        self.samples: dict[str, list[tuple[int, int]]] = defaultdict(list)

        hosts = dict.fromkeys(CONTROLLERS, "controller = true")
        hosts |= dict.fromkeys([*CLIENTS, TAP_SERVER], 'kind = "tap"')
        hosts |= dict.fromkeys(EMBEDDED_SERVERS, "")
        (folder / "soak.toml").write_text(
            f"links = {[' '.join(cable) for cable in CABLES]}\nswitches = {SPINES + LEAVES}\n[hosts]\n"
            + "".join(f"{name} = {{ {keys} }}\n" for name, keys in hosts.items())
        )
        echo = [f"--program={host}='{options.build}/examples/echo'" for host in EMBEDDED_SERVERS]
        # The lab ends when this pipe closes, however this script ends.
        self.lab = subprocess.Popen(
            [*self.dumbnet, "run", str(folder / "soak.toml"), *echo, *options.lab_options],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        assert self.lab.stdin and self.lab.stdout
        print("echo up", file=self.lab.stdin, flush=True)
        if self.lab.stdout.readline() != "up\n":
            sys.exit("the lab did not start")

    def command(self, line: str) -> str:
        done = subprocess.run([*self.dumbnet, *line.split()], capture_output=True, text=True, timeout=300)
        if done.returncode != 0:
            sys.exit(f"FAILED: dumbnet {line}: {done.stderr}")
        return done.stdout

    def start_programs(self) -> None:
        """Starts the program of each TAP host that lacks one, as after a kill."""
        for host in [TAP_SERVER, *CLIENTS]:
            if host not in self.programs or self.programs[host].poll() is not None:
                role = ["--serve"] if host == TAP_SERVER else ["--call", f"--kbps={self.options.kbps}"]
                words = [*self.dumbnet, "exec", host, "--", sys.executable, str(SELF), *role]
                program = subprocess.Popen(words, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True)
                self.programs[host] = program
                threading.Thread(target=self.listen, args=[host, program], daemon=True).start()

    def listen(self, client: str, program: subprocess.Popen[str]) -> None:
        for line in program.stdout or []:
            verdict, server, began = line.split()
            self.blocks[verdict] += 1
            if verdict == "intact":
                self.last_intact[client, server] = float(began)

    def pick_fault(self) -> tuple[str, str, str]:
        """Gives what is struck, how, and the word that repairs it."""
        if self.random.random() < 0.5:
            how = self.random.choice(["down", "down", "blackhole", "set loss=5,delay=2ms,jitter=1ms"])
            return "link " + " ".join(self.random.choice(CABLES)), how, "reset" if " " in how else "up"
        node = self.random.choice(NODES)
        how = self.random.choice(["pause"] if node in SPARED else ["kill", "kill", "stop", "pause"])
        return f"node {node}", how, "start"

    def strike_and_repair(self) -> list[str]:
        picks = [self.pick_fault() for _ in range(self.random.randint(1, 3))]
        faults = {what: (how, repair) for what, how, repair in picks}
        for what, (how, _) in faults.items():
            self.command(f"{what} {how}")
            self.faults[how.split()[0]] += 1
            time.sleep(self.random.uniform(0, 1.5))
        time.sleep(self.random.uniform(0.2, 2))
        # `start` waits until a host can send, so its way to a controller is repaired first.
        order = [what for what in faults if what.startswith("link")] + [f"node {node}" for node in NODES]
        for what in filter(faults.__contains__, order):
            self.command(f"{what} {faults[what][1]}")
        return [f"{what} {how}" for what, (how, _) in faults.items()]

    def await_recovery(self, faults: list[str]) -> None:
        """Waits until each pair has had a block echoed that was sent after the repair."""
        repaired = time.monotonic()
        while silent := [pair for pair, began in self.last_intact.items() if began < repaired]:
            if self.blocks["corrupt"]:
                sys.exit(f"FAILED: a stream was corrupt, after {faults}")
            if time.monotonic() > repaired + LASTING:
                sys.exit(f"FAILED: {silent} are silent {LASTING} s after the repair of {faults}")
            self.start_programs()
            time.sleep(0.05)
        self.recoveries.append(time.monotonic() - repaired)

    def sample(self) -> None:
        """Notes the private memory in KiB, and the descriptors, of the processes that never restart."""
        status: dict[str, Any] = json.loads(self.command("status --json"))
        if dead := [node["name"] for node in status["nodes"] if not node["running"]]:
            sys.exit(f"FAILED: {dead} died by themselves")
        pids = {node["name"]: node["pid"] for node in status["nodes"] if node["name"] in SPARED}
        for name, pid in {"launcher": status["launcher_pid"], **pids}.items():
            fields = dict(line.split(":", 1) for line in Path(f"/proc/{pid}/status").read_text().splitlines())
            self.samples[name].append((int(fields["RssAnon"].split()[0]), len(os.listdir(f"/proc/{pid}/fd"))))

    def run(self) -> None:
        began = time.monotonic()
        self.await_recovery([])
        self.recoveries.clear()
        while time.monotonic() < began + 60 * self.options.minutes or len(self.recoveries) < 4:
            faults = self.strike_and_repair()
            self.await_recovery(faults)
            self.sample()
            moment, recovery = time.monotonic() - began, self.recoveries[-1]
            print(
                f"{moment:6.0f} s  every pair talks {recovery:4.1f} s after {'; '.join(faults)}", flush=True
            )

    def report(self) -> bool:
        """Prints the figures, and tells whether they pass."""
        intact, corrupt = self.blocks["intact"], self.blocks["corrupt"]
        print(f"\n{self.faults.total()} faults in {len(self.recoveries)} rounds: {dict(self.faults)}")
        print(f"{intact * BLOCK / 1e6:.0f} MB echoed intact in {intact} blocks, and {corrupt} corrupt")
        median, longest = statistics.median(self.recoveries), max(self.recoveries)
        print(f"from a repair until every pair talks: median {median:.1f} s, longest {longest:.1f} s")
        # A leak raises the floor. Buffers and connections that come and go do not.
        print("least memory and descriptors, in the second quarter of the run and in the last:")
        passes = corrupt == 0
        for name, samples in self.samples.items():
            quarter = len(samples) // 4
            early, late = (
                [min(values) for values in zip(*part, strict=True)]
                for part in (samples[quarter : 2 * quarter], samples[-quarter:])
            )
            is_flat = late[0] <= early[0] * 1.1 + 256 and late[1] <= early[1]
            passes &= is_flat or self.options.minutes < FULL_MINUTES
            figures = f"{early[0]:6} {late[0]:6} KiB {early[1]:4} {late[1]:4}"
            print(f"  {name:9}{figures}  {'flat' if is_flat else 'growing'}")
        if self.options.minutes < FULL_MINUTES:
            print(f"growth is judged only in a run of {FULL_MINUTES} minutes or more")
        print("passed" if passes else "FAILED")
        return passes

    def end(self) -> None:
        self.lab.communicate()
        for program in self.programs.values():
            program.wait()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=FULL_MINUTES, help="how long (default: 20)")
    parser.add_argument("--seed", type=int, default=1, help="fixes the sequence of faults")
    parser.add_argument("--kbps", type=int, default=2000, help="the rate of each stream (default: 2000)")
    parser.add_argument("--build", type=Path, help="a folder with dumbnet and examples/echo, to use as it is")
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    parser.add_argument("--call", action="store_true", help=argparse.SUPPRESS)
    parser.add_argument("lab_options", nargs="*", help="after --, more options for `dumbnet run`")
    options = parser.parse_args()
    if not (0 < options.minutes <= 24 * 60 and options.kbps > 0):
        parser.error("the time is above 0 and at most a day, and the rate is above 0")
    if options.serve:
        serve()
    if options.call:
        for server in SERVERS:
            threading.Thread(target=call, args=[server, BLOCK * 8 / 1000 / options.kbps]).start()
        return 0

    if options.build is None:
        checkout = SELF.parent.parent
        build = ["cargo", "build", "--release", "--bin", "dumbnet", "--example", "echo"]
        subprocess.run(build, cwd=checkout, check=True)
        options.build = checkout / os.environ.get("CARGO_TARGET_DIR", "target") / "release"
    options.build = options.build.resolve()
    if not all(shutil.which(options.build / program) for program in ["dumbnet", "examples/echo"]):
        parser.error(f"{options.build} lacks dumbnet or examples/echo")
    with tempfile.TemporaryDirectory() as folder:
        soak = Soak(options, Path(folder))
        try:
            soak.run()
        finally:
            soak.end()
    return 0 if soak.report() else 1


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)
