"""A steady stream of numbered UDP echoes, for timing an outage finer than `ping` can.

`echoes.py answer` returns them until its input closes. `echoes.py ask ADDRESS` sends them, counts
from the first line of its input to the second, and prints what was lost as JSON.
"""

import json
import select
import socket
import sys
import time
from itertools import pairwise

PORT = 7007
INTERVAL = 0.0002
LONGEST_RUN = 60


def answer(link: socket.socket) -> None:
    link.bind(("", PORT))
    print("ready", flush=True)
    while sys.stdin not in select.select([link, sys.stdin], [], [])[0]:
        link.sendto(*link.recvfrom(64))


def ask(link: socket.socket, address: str) -> None:
    arrivals: dict[int, float] = {}
    marks: list[int] = []
    start, sent = time.monotonic(), 0
    # Going on for a while after the second mark lets the last counted echoes come back.
    while (len(marks) < 2 or sent < marks[1] + 0.1 / INTERVAL) and sent < LONGEST_RUN / INTERVAL:
        # A sender that was kept waiting catches up, so each echo stands for the same time.
        wait = start + sent * INTERVAL - time.monotonic()
        ready = select.select([link, sys.stdin][: 1 + (len(marks) < 2)], [], [], max(wait, 0))[0]
        if link in ready:
            arrivals[int(link.recv(64))] = time.monotonic()
            if len(arrivals) == 1:
                print("flowing", flush=True)
        elif sys.stdin in ready:
            sys.stdin.readline()
            marks.append(sent)
        elif wait <= 0:
            link.sendto(b"%d" % sent, (address, PORT))
            sent += 1

    counted = range(*marks)
    times = sorted(arrivals[number] for number in counted if number in arrivals)
    result = {
        "lost_ms": (len(counted) - len(times)) * INTERVAL * 1e3,
        "gap_ms": max(later - earlier for earlier, later in pairwise(times)) * 1e3,
        "recovered": any(number in arrivals for number in counted[-100:]),
    }
    print(json.dumps(result), flush=True)


if __name__ == "__main__":
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp:
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 20)
        if sys.argv[1] == "answer":
            answer(udp)
        else:
            ask(udp, sys.argv[2])
