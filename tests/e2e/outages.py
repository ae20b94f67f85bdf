"""Measures how long each fault interrupts traffic. The tests assert no times; run this as root on a quiet machine:

python -m tests.e2e.outages paco/ryu
"""

import io
import random
import sys
import time
from contextlib import contextmanager, redirect_stdout
from itertools import pairwise

from tests.e2e.rig import graph_of, running

from pathloom.lab.sandbox import eventually, run

# From h1 to h3, traffic can go round a fault at s2, but must wait for the repair of one at s1 or s3.
GRAPH = graph_of("1-2 2-3 1-4 4-5 5-3")
SHORT = "s1 s2 s3 h3"


@contextmanager
def cut_link_with_no_controller(bed):
    bed.controller.kill()
    bed.set_link(*random.choice([("s1", "s2"), ("s2", "s3")]), "down")
    yield


@contextmanager
def dead_switch_with_no_controller(bed):
    bed.controller.kill()
    ports = bed.port("s2", "s1"), bed.port("s2", "s3")
    run("ip", "-batch", "-", stdin="".join(f"link set {port} down\n" for port in ports))
    yield


@contextmanager
def silent_link(bed):
    run("tc", "qdisc", "replace", "dev", bed.port("s2", "s3"), "root", "pfifo", "limit", 0)
    yield
    run("tc", "qdisc", "del", "dev", bed.port("s2", "s3"), "root")


@contextmanager
def hung_switch(bed):
    with bed.proxy.filtering(lambda session, _: session.name != "s2"):
        bed.ofctl("del-flows", "s2")
        yield


@contextmanager
def removed_switch(bed):
    bed.vsctl("del-br", "s2")
    yield
    bed.vsctl("add-br", "s2")
    bed.restart_switch("s2")


@contextmanager
def wiped_switch(bed):
    bed.ofctl("del-flows", "s3")
    yield


@contextmanager
def altered_rules(bed):
    bed.ofctl("mod-flows", "s1", "table=1,actions=drop")
    yield


@contextmanager
def restarted_switch(bed):
    bed.restart_switch("s3")
    yield


def outage(bed, fault):
    """The longest time between two frames that arrived with no help from the controller, at one frame per 2 ms."""
    bed.await_route("h1", SHORT)
    with bed.streaming(("h1", "h3")) as (stream,):
        time.sleep(random.uniform(0.1, 2.1))  # Anywhere between two readings of the switch.
        with fault(bed):
            time.sleep(0.2)
            since = len(stream)
            assert eventually(lambda: sum(journey.intact for journey in stream[since:]) > 100, 60)
            seen = len(stream)
    moments = [journey.started for journey in stream[:seen] if journey.intact]
    # A new controller has forgotten the fault, and so does not take the next one for flapping.
    bed.controller.kill()
    bed.reset()
    return max(b - a for a, b in pairwise(moments))


def main(case, rounds=3):
    faults = [silent_link, hung_switch, removed_switch, wiped_switch, altered_rules, restarted_switch]
    faults += [] if case.startswith("hane") else [cut_link_with_no_controller]
    faults += [dead_switch_with_no_controller] if case.startswith(("paco", "mpls")) else []
    with redirect_stdout(io.StringIO()), running(GRAPH, case, hosts=[1, 3], proxied=True) as bed:
        worst = {fault: max(outage(bed, fault) for _ in range(int(rounds))) for fault in faults}
    for fault, seconds in worst.items():
        print(f"{fault.__name__.replace('_', ' '):32}{1000 * seconds:6.0f} ms")


if __name__ == "__main__":
    main(*sys.argv[1:])
