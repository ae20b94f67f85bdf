"""The process that reads the shaping over netlink, at its start and after every change.

Each reading is one line of JSON: the name, MAC address and bit/s of every shaped interface. It is a process of its own
because pyroute2 runs an asyncio loop, which green threads cannot share, and is slow to import.
"""

import json
import os
import select
import signal
import socket
import struct
import sys
import time
from collections import defaultdict
from collections.abc import Container
from contextlib import suppress
from errno import ENODEV

from pyroute2 import IPRoute, NetlinkError
from pyroute2.netlink.exceptions import NetlinkDumpInterrupted
from pyroute2.netlink.rtnl import RTM_DELLINK, RTM_NEWLINK, RTMGRP_LINK, RTMGRP_TC

from pathloom.service.shaping.qdiscs import CLASSFUL, SHAPERS, shaped_rate

# Shaping takes several commands, so a reading waits for this much quiet, but no longer than the second figure.
_QUIET_SECONDS, _LONGEST_WAIT = 0.2, 2.0
# The type of a notification, and the interface that it is about.
_NOTIFICATION = struct.Struct("=4xH14xi")


def read_shaping(netlink: IPRoute) -> dict[int, tuple[str, int, float]]:
    """The name, MAC address and rate of each shaped interface, by its index."""
    qdiscs = defaultdict(list)
    for qdisc in netlink.get_qdiscs():
        qdiscs[qdisc["index"]].append(qdisc)
    shaped = {}
    for index, own in qdiscs.items():
        kinds = {qdisc.get_attr("TCA_KIND") for qdisc in own}
        if kinds.isdisjoint(SHAPERS):
            continue
        try:
            classes = [] if kinds.isdisjoint(CLASSFUL) else list(netlink.get_classes(index))
            if rate := shaped_rate(own, classes):
                (link,) = netlink.link("get", index=index)
                address = (link.get_attr("IFLA_ADDRESS") or "0").replace(":", "")
                shaped[index] = link.get_attr("IFLA_IFNAME"), int(address, 16), rate
        except NetlinkError as error:
            if error.code != ENODEV:
                raise
    return shaped


def _await_change(notifications: socket.socket, shaped: Container[int]) -> bool:
    """False once the controller has gone."""
    first = last = float("inf")
    while (left := min(last + _QUIET_SECONDS, first + _LONGEST_WAIT) - time.monotonic()) > 0:
        ready, _, _ = select.select([notifications, sys.stdin], [], [], min(left, 3600))
        if sys.stdin in ready:
            return False
        if ready and _matters(notifications, shaped):
            last = time.monotonic()
            first = min(first, last)
    return True


def _matters(notifications: socket.socket, shaped: Container[int]) -> bool:
    try:
        kind, index = _NOTIFICATION.unpack(notifications.recv(_NOTIFICATION.size))
    except (OSError, struct.error):
        return True  # Some were lost.
    return kind not in (RTM_NEWLINK, RTM_DELLINK) or index in shaped


def _serve() -> None:
    with IPRoute() as netlink, socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE) as notifications:
        notifications.bind((0, RTMGRP_TC | RTMGRP_LINK))
        while True:
            try:
                shaped = read_shaping(netlink)
            except NetlinkDumpInterrupted:
                time.sleep(_QUIET_SECONDS)
                continue
            print(json.dumps(list(shaped.values())), flush=True)
            if not _await_change(notifications, shaped):
                return


if __name__ == "__main__":
    for name in (signal.SIGINT, signal.SIGHUP):
        signal.signal(name, signal.SIG_IGN)
    os.set_blocking(sys.stdout.fileno(), True)  # A green thread's socket comes non-blocking.
    with suppress(ConnectionError):
        _serve()
