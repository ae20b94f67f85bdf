"""A host's share of many short flows, for which iperf would need a process each.

The lab runs this file on each host, as `short_flows.py ADDRESS PORT RATE SECONDS`. It imports nothing of Pathloom, so
that dozens start at once. When its standard input gives it the word, it sends RATE bit/s to ADDRESS. At the end it
prints the bits that have arrived at its own PORT in each second. Both count whole frames.
"""

import select
import socket
import sys
import time

DATAGRAMS = 8
_AT_ONCE = 4
_PAYLOAD, _HEADERS = 1400, 42


def exchange(ear: socket.socket, target: tuple[str, int], rate: float, seconds: int) -> list[int]:
    """Each flow has a socket of its own, and so another source port."""
    flows: dict[int, socket.socket] = {}
    arrived, sent, due = [0] * seconds, 0, 0.0 if rate else seconds
    start = time.monotonic()
    while (now := time.monotonic() - start) < seconds:
        if now >= due:
            count, turn = divmod(sent, _AT_ONCE)
            if count % DATAGRAMS == 0:
                if turn in flows:
                    flows[turn].close()
                flows[turn] = socket.socket(type=socket.SOCK_DGRAM)
            flows[turn].sendto(bytes(_PAYLOAD), target)
            sent += 1
            due += (_PAYLOAD + _HEADERS) * 8 / rate
        if select.select([ear], [], [], max(0.0, due - now))[0]:
            arrived[int(now)] += (len(ear.recv(_PAYLOAD)) + _HEADERS) * 8
    return arrived


def main(address: str, port: str, rate: str, seconds: str) -> None:
    with socket.socket(type=socket.SOCK_DGRAM) as ear:
        ear.bind(("", int(port)))
        print("ready", flush=True)
        sys.stdin.readline()
        print(*exchange(ear, (address, int(port)), float(rate), int(seconds)))


if __name__ == "__main__":
    main(*sys.argv[1:])
