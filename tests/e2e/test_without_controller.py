"""What the switches do alone, and what a controller that was killed does when it is back."""

import os
import signal
from itertools import combinations
from pathlib import Path

import pytest
from tests.e2e.proxy import CHANGES, FLOW_MOD
from tests.e2e.rig import between, graph_of, shared_lab
from tests.e2e.wire import arp_request, frame, harmed, mac, routes

from pathloom.dataplane import layout
from pathloom.lab.network import address
from pathloom.lab.sandbox import eventually

# From s1 to s3 over s2, or over s4 and s5. The shortest way round s1 - s2 is over s6.
shared, bed = shared_lab(
    graph_of("1-2 2-3 1-4 4-5 5-3 1-6 6-2"),
    *("paco/ryu", "mpls/os-ken", "path-switching/os-ken", "hane/os-ken"),
    hosts=[1, 3, 5],
    proxied=True,
)
SHORT, LONG = "s1 s2 s3 h3", "s1 s4 s5 s3 h3"


def forcing(bed, route):
    """An intent that leaves h1's traffic to h3 this route alone."""
    if bed.app == "hane":
        return {"to": address("h3"), "ingresses": ["s1"], "egresses": route.split()[1:2], "avoid": ["s6"]}
    return between("h1", "h3", path=route.split()[:-1], rate="50M")


def install(bed, route):
    bed.install("steered", forcing(bed, route), "degraded" if bed.app == "hane" else "installed")
    bed.assert_route("h1", route)


def links(bed):
    return [(link.intf1.node.name, link.intf2.node.name) for link in bed.links]


def test_a_restart_loses_nothing_and_rewrites_nothing(bed):
    install(bed, LONG)
    intents, before = bed.api.get("/v1/intents"), len(bed.proxy.changes)
    with bed.streaming(("h1", "h3"), ("h3", "h5")) as (steered, plain):
        bed.controller.kill()
        refresh = bed.wire.follow("h1", mac("h3") + arp_request("h1", address("h3"))[6:])
        assert refresh.arrivals == [("h3", refresh.sent)]
        for host in bed.hosts:
            bed.run_on(host, "ip", "neigh", "flush", "all")
        assert bed.unreachable(seconds=20) == bed.unreachable(ipv6=True, seconds=20) == []
        bed.revive()
    assert bed.proxy.changes[before:] == []
    assert (routes(steered), harmed(steered), harmed(plain)) == ([LONG], [], [])
    assert bed.intent("steered")["paths"] == intents["steered"]["paths"]


def test_a_kill_in_mid_update_loses_no_frame_and_no_intent(bed):
    clean = bed.tables()
    install(bed, SHORT)
    seen = []

    def steers(table, priority):
        return (table, priority) == (layout.TRANSIT, layout.CORE) if bed.app == "mpls" else priority >= layout.INTENT

    def passes(session, data):
        """The update gets as far as the ingress's steering rule: with it for two apps, without for the others. In
        `mpls` that rule stays as it is, and the rule for its label changes."""
        if seen:
            return data[1] not in CHANGES
        if session.name == "s1" and data[1] == FLOW_MOD and steers(data[24], int.from_bytes(data[30:32], "big")):
            seen.append(data)
            return bed.app in ("paco", "hane")
        return True

    with bed.streaming(("h1", "h3"), ("h5", "h1")) as (steered, plain):
        with bed.proxy.filtering(passes):
            bed.api.put("/v1/intents/steered", forcing(bed, LONG))
            assert eventually(lambda: seen, 60)
            bed.controller.kill()
        bed.revive()
        bed.await_route("h1", LONG)
    assert (routes(steered), harmed(steered), harmed(plain)) == ([SHORT, LONG], [], [])
    bed.reset()
    assert bed.tables() == clean


def test_a_solver_that_crashes_or_hangs_is_replaced(bed):
    def solver():
        tasks = Path(f"/proc/{bed.controller.process.pid}/task")
        pids = (int(pid) for children in tasks.glob("*/children") for pid in children.read_text().split())
        (child,) = (pid for pid in pids if "planning.worker" in Path(f"/proc/{pid}/cmdline").read_text())
        return child

    install(bed, SHORT)
    with bed.streaming(("h1", "h3")) as (stream,):
        if bed.app in ("paco", "mpls"):
            bed.reload(bed.controller.config | {"solver": {"timeout": 0.5, "time_limit": 1}})
            assert eventually(lambda: "reloaded" in bed.controller.log())
            bed.converge()
            os.kill(solver(), signal.SIGSTOP)
        else:
            os.kill(solver(), signal.SIGKILL)
        bed.api.put("/v1/intents/steered", forcing(bed, LONG))
        # On a busy machine the new solver may overrun this short timeout too, until that has doubled enough.
        assert eventually(lambda: bed.intent("steered")["state"] != "pending", 150)
        install(bed, LONG)
    assert "the solver failed" in bed.controller.log()
    assert (routes(stream), harmed(stream)) == ([SHORT, LONG], [])


def test_a_dead_switch_is_routed_round_by_the_switches_alone(bed):
    if bed.app not in ("paco", "mpls"):
        pytest.skip("only node labels have bypasses round a switch")
    if bed.app == "paco":
        bed.install("plain", between("h1", "h3", match={"protocol": "udp", "dst_port": 7}))
    bed.controller.kill()
    for dead in ("s2", "s4"):
        around = [link for link in links(bed) if dead in link]
        for link in around:
            bed.set_link(*link, "down")
        for flow in ({"size": 1514}, {"ipv6": True}, {"dst_port": 7}):
            bed.await_all_pairs(**flow)
        for host in bed.hosts:
            bed.run_on(host, "ip", "neigh", "flush", "all")
        assert bed.unreachable(seconds=20) == bed.unreachable(ipv6=True, seconds=20) == []
        for link in around:
            bed.set_link(*link, "up")


def test_cuts_are_repaired_by_the_switches_alone(bed):
    if bed.app == "hane":
        pytest.skip("it has no bypasses; test_hane.py covers its fail-over")
    bed.install("careful", between("h1", "h3", avoid=["s6"], match={"protocol": "udp", "dst_port": 7}))
    assert all(link["protected"] for link in bed.topology()["links"])
    bed.controller.kill()
    for link in links(bed):
        bed.set_link(*link, "down")
        bed.await_all_pairs(size=1514)
        bed.await_all_pairs(ipv6=True)
        assert "s6" not in bed.await_journey("h1", "h3", dst_port=7).switches
        bed.set_link(*link, "up")

    # No bypass can save a frame from every second failure, but none may go round and round.
    journeys = []
    for pair in combinations(links(bed), 2):
        for link in pair:
            bed.set_link(*link, "down")
        bed.wire.linger(0.05)
        journeys += [bed.wire.send(a, frame(a, b)) for a in bed.hosts for b in bed.hosts if a != b]
        bed.wire.linger(0.02)
        for link in pair:
            bed.set_link(*link, "up")
    assert max(len(journey.crossings) for journey in journeys) <= 2 * len(bed.links)

    bed.set_link("s2", "s3", "down")
    bed.await_journey("h1", "h3", lambda journey: journey.switches[:3] == ["s1", "s2", "s1"])
    with bed.streaming(("h1", "h3")) as (stream,):
        bed.revive()
        bed.await_route("h1", LONG)
    assert harmed(stream) == []
