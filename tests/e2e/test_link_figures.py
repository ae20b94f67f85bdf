"""Capacities come from the interfaces' shaping, and delays from probes. test_kernel.py has `netem` and `hfsc`."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import networkx as nx
import pytest
from tests.e2e.rig import between, shared_lab

from pathloom.lab.sandbox import eventually, run

shared, bed = shared_lab(nx.path_graph(2), "paco/ryu")
HTB = "qdisc add root handle 5: htb default 1"
UNSHAPED = 10e9, "assumed"
# Joins two interfaces and holds each frame for 0.2 s, since the machine's kernel may lack `netem`.
SLOW_CABLE = """
import socket, sys, threading
def carry(source, target):
    while True:
        frame, (_, _, kind, *_) = source.recvfrom(10_000)
        if kind != socket.PACKET_OUTGOING:
            threading.Timer(0.2, target.send, [frame]).start()
ends = [socket.socket(socket.AF_PACKET, socket.SOCK_RAW) for _ in range(2)]
for end, name in zip(ends, sys.argv[1:]):
    end.bind((name, 3))
threading.Thread(target=carry, args=ends).start()
carry(*reversed(ends))
"""


def shape(port, *commands):
    """Each command is one of `tc`, without its device. They replace all the shaping that the port has."""
    lines = ("qdisc replace root pfifo", "qdisc del root", *commands)
    parts = (line.split(" ", 2) for line in lines)
    run("tc", "-batch", "-", stdin="".join(f"{kind} {verb} dev {port} {rest}\n" for kind, verb, rest in parts))


def await_figure(bed, ends, name, is_right, source):
    """Waits until the link has such a capacity or delay, from that source."""

    def figure():
        links = (link for link in bed.topology()["links"] if (link["a"], link["b"]) == ends)
        return next(((link[name], link[f"{name}_source"]) for link in links), (None, None))

    assert eventually(lambda: (found := figure())[1] == source and is_right(found[0]), 60), figure()


def await_capacity(bed, rate, source="measured", ends=("s1", "s2")):
    await_figure(bed, ends, "capacity", lambda found: found == rate, source)


def htb_class(parent, own, rates):
    return f"class add parent 5:{parent} classid 5:{own} htb {rates}"


@pytest.mark.parametrize(
    ("commands", "capacity"),
    [
        ([HTB, htb_class(0, 1, "rate 10Mbit burst 15k")], (10e6,)),
        ([HTB], UNSHAPED),
        (["qdisc add root tbf rate 3Mbit burst 15000 latency 40ms"], (3e6,)),
        ([HTB, htb_class(0, 2, "rate 1Mbit")], UNSHAPED),
        ([HTB, htb_class(0, 9, "rate 8Mbit"), htb_class(9, 1, "rate 1Mbit ceil 20Mbit")], (8e6,)),
        ([HTB, htb_class(0, 1, "rate 2Mbit ceil 6Mbit"), htb_class(0, 2, "rate 1Mbit")], (2e6,)),
        ([HTB, htb_class(0, 9, "rate 8Mbit"), htb_class(9, 1, "rate 1Mbit ceil 6Mbit")], (6e6,)),
        ([HTB, htb_class(0, 1, "rate 9Mbit"), "qdisc add parent 5:1 tbf rate 4Mbit burst 15k limit 9k"], (4e6,)),
        ([], UNSHAPED),
    ],
    ids=["mininet", "no class", "tbf", "no default class", "parent", "no lender", "ceil", "nested", "none"],
)
def test_the_capacity_follows_the_shaping(bed, commands, capacity):
    shape(bed.port("s2", "s1"), *commands)
    await_capacity(bed, *capacity)


def test_a_rate_is_held_to_the_shaping_and_status_says_what_is_assumed(bed):
    def status():
        return run(Path(sys.executable).with_name("pathloom"), "status")

    port = bed.port("s1", "s2")
    bed.install("video", between("h1", "h2", rate="18M"))
    bed.await_warning("the rate of 'video' rests on the assumed capacity of s1 - s2")
    shape(port, HTB, htb_class(0, 1, "rate 10Mbit"))
    assert bed.await_state("video", "degraded")["granted"] == pytest.approx(10e6, rel=0.05)
    assert bed.topology()["warnings"] == []
    assert "10 Mbit/s measured" in status()

    run("tc", "class", "change", "dev", port, "parent", "5:0", "classid", "5:1", "htb", "rate", "20Mbit")
    assert bed.await_state("video", "installed")["granted"] == 18e6


def test_a_reader_that_dies_is_replaced(bed):
    tasks = Path(f"/proc/{bed.controller.process.pid}/task")
    pids = (int(pid) for children in tasks.glob("*/children") for pid in children.read_text().split())
    (reader,) = (pid for pid in pids if "shaping.reader" in Path(f"/proc/{pid}/cmdline").read_text())
    os.kill(reader, signal.SIGKILL)
    shape(bed.port("s1", "s2"), HTB, htb_class(0, 1, "rate 7Mbit"))
    await_capacity(bed, 7e6)


def test_a_slow_cable_is_measured_and_the_figures_outlast_a_restart(bed):
    """It comes last, since it leaves a second link behind."""

    def slow_link():
        return next((link for link in bed.topology()["links"] if link["a_port"] == 9), {})

    for switch in ("s1", "s2"):
        ours, theirs = f"{switch}-eth9", f"cable-{switch}"
        run("ip", "link", "add", ours, "up", "type", "veth", "peer", "name", theirs)
        run("ip", "link", "set", theirs, "up")
    bed.spawn([sys.executable, "-S", "-c", SLOW_CABLE, "cable-s1", "cable-s2"], stderr=subprocess.DEVNULL)
    for switch in ("s1", "s2"):
        bed.vsctl("add-port", switch, f"{switch}-eth9", "--", "set", "interface", f"{switch}-eth9", "ofport_request=9")
    shape("s1-eth9", HTB, htb_class(0, 1, "rate 3Mbit"))  # Open vSwitch clears the shaping of a port that it adds.
    assert eventually(lambda: slow_link().get("delay_source") == slow_link().get("capacity_source") == "measured", 120)
    bed.controller.wait_converged(links=2)  # The figures are stored with the plan for them.
    before = slow_link()
    assert 180 <= before["delay"] <= 260

    bed.controller.kill()
    bed.controller.start()
    bed.controller.wait_converged(links=2)
    assert (slow_link()["delay"], slow_link()["capacity"]) == (before["delay"], 3e6)
