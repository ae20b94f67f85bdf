"""Networks as people run them: overloaded links, any MTU, Ryu's own discovery beside ours, and miswiring."""

import sys
import time
from pathlib import Path

import networkx as nx
import pytest
from tests.e2e.rig import between, own_lab, require_runtime, running
from tests.e2e.wire import BROADCAST, arp_request, frame

from pathloom.lab.controller import Controller
from pathloom.lab.sandbox import eventually, run
from pathloom.service.client import Client

bed = own_lab(nx.cycle_graph(3))


def shape(port):
    """As `mn --link tc,bw=10` does it, with a queue of 1,000 packets."""
    run("tc", "qdisc", "replace", "dev", port, "root", "handle", "5:0", "htb", "default", 1)
    run("tc", "class", "add", "dev", port, "parent", "5:0", "classid", "5:1", "htb", "rate", "10Mbit", "burst", "15k")


def flood(bed, source, target):
    """UDP at four times the shaped rate, until the lab closes."""
    bed.spawn_on(target, ["iperf", "-su"])
    bed.spawn_on(source, ["iperf", "-u", "-c", between(source, target)["to"], "-b", "40M", "-t", 120])


def outages(bed):
    return [line for line in bed.controller.log().splitlines() if "is down" in line]


@pytest.mark.parametrize("pairs", [[("h1", "h2")], [("h1", "h2"), ("h2", "h1")]], ids=["one way", "both ways"])
def test_overload_takes_no_link_down_and_hides_no_dead_one(pairs):
    with running(nx.cycle_graph(3), "paco/os-ken", mtu=1500) as bed:
        for source, target in pairs:
            assert bed.ping(source, target)
            shape(bed.port(bed.switch_of(source), bed.switch_of(target)))
        for pair in pairs:
            flood(bed, *pair)
        time.sleep(6)
        assert bed.sent("s1", "s2") > 1000
        assert outages(bed) == []

        run("tc", "qdisc", "replace", "dev", bed.port("s1", "s2"), "root", "pfifo", "limit", 0)
        assert eventually(lambda: outages(bed), 60)
        assert [(link["a"], link["b"]) for link in bed.topology()["down_links"]] == [("s1", "s2")]


def test_a_link_is_dead_if_a_foreign_rule_drops_its_traffic():
    with running(nx.cycle_graph(3), "paco/os-ken") as bed, bed.streaming(("h1", "h2")):
        bed.ofctl("add-flow", "s2", f"priority=65000,in_port={bed.port('s2', 's1')},actions=drop")
        bed.await_route("h1", "s1 s3 s2 h2")


@pytest.mark.parametrize(("app", "mtu"), [("paco", 9000), ("mpls", 1450), ("paco", 2345)])
def test_full_size_frames_pass_where_hosts_and_links_have_one_mtu(app, mtu):
    def set_host_mtus(bed):
        for host in bed.net.hosts:
            bed.run_on(host.name, "ip", "link", "set", host.intf(), "mtu", mtu)
            run("ip", "link", "set", host.intf().link.intf2, "mtu", mtu)

    with running(nx.path_graph(3), f"{app}/os-ken", mtu=mtu, prepare=set_host_mtus) as bed:
        bed.install("udp", between("h3", "h1", match={"protocol": "udp"}))
        for pair in (("h1", "h3"), ("h3", "h1")):
            for size, labelled in ((mtu + 2, True), (mtu + 3, False), (mtu + 14, False)):
                crossing = bed.await_journey(*pair, size=size).crossings[0][1]
                assert (len(crossing) > size) == labelled
        assert bed.topology()["warnings"] == []


@pytest.mark.parametrize("neighbour", ["ryu.app.rest_topology", "ryu.app.gui_topology.gui_topology"])
def test_ryus_discovery_and_ours_both_see_the_links(bed, neighbour):
    def seen_by_ryu():
        links = Client("http://127.0.0.1:8080").get("/v1.0/topology/links")
        return {(link["src"]["name"], link["dst"]["name"]) for link in links}

    def directions(links):
        return {(a.name, b.name) for link in links for a, b in ((link.intf1, link.intf2), (link.intf2, link.intf1))}

    require_runtime("ryu")
    bed.controllers.append(Controller(bed, "paco", runtime="ryu"))
    bed.controller.start("--observe-links", neighbour)
    bed.converge()
    bed.introduce()
    bed.await_all_pairs()
    assert eventually(lambda: seen_by_ryu() == directions(bed.links)), seen_by_ryu()

    bed.set_link("s1", "s2", "down")
    bed.await_route("h1", "s1 s3 s2 h2")
    assert eventually(lambda: seen_by_ryu() == directions(bed.links[1:])), seen_by_ryu()
    assert "Traceback" not in bed.controller.log()


def test_status_says_that_no_switch_is_connected(bed):
    for switch in bed.names.values():
        bed.vsctl("del-controller", switch)
    bed.start_controller(runtime="os-ken", wait=False).wait_converged()
    bed.await_warning("no switch is connected")
    assert "waiting for switches, with 1 warning" in run(Path(sys.executable).with_name("pathloom"), "status")


def test_an_ordinary_switch_between_two_of_ours_is_named():
    with running(nx.path_graph(2), "paco/os-ken") as bed:
        bed.add_bridge("plain")
        bed.ofctl("add-flow", "plain", "actions=normal")
        for switch in ("s1", "s2"):
            ours, theirs = f"{switch}-out", f"plain-{switch}"
            run("ip", "link", "add", ours, "up", "type", "veth", "peer", "name", theirs)
            run("ip", "link", "set", theirs, "up")
            bed.vsctl("add-port", "plain", theirs)
            bed.vsctl("add-port", switch, ours, "--", "set", "interface", ours, "ofport_request=9")
        bed.await_warning("an ordinary switch joins s1:9 and s2:9")
        assert len(bed.topology()["links"]) == 1
        # The warning does not wait for the rules of the new ports, or of the hosts behind them.
        assert eventually(lambda: "converged, with" in run(Path(sys.executable).with_name("pathloom"), "status"))


def test_hosts_that_cannot_be_served_are_named():
    with running(nx.path_graph(3), "paco/os-ken") as bed:
        request = arp_request("h1", "10.0.5.2").replace(bytes([10, 0, 0, 1]), bytes([10, 0, 5, 1]))
        bed.wire.send("h1", request[:12] + b"\x81\x00\x00\x05" + request[12:])
        bed.api.put("/v1/intents/tagged", {"from": "10.0.5.1", "to": "10.0.0.2"})
        bed.await_warning("'tagged' does not apply to 10.0.5.1 on s1:1, whose frames are tagged for VLAN 5")

        for _ in range(50):
            for host in ("h2", "h3"):
                bed.wire.send(host, BROADCAST + frame("h9", "h1")[6:])
                time.sleep(0.01)
        bed.await_warning("02:00:00:00:00:09 keeps moving between s2:1 and s3:1")

        def overruns():
            for port in range(100):
                bed.wire.socket_on("h1").send(frame("h1", "h77", src_port=port))
            return any("drops frames from s1:1" in warning for warning in bed.topology()["warnings"])

        assert eventually(overruns)
