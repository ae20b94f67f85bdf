"""Networks as people run them: overloaded links, any MTU, and Ryu's own discovery beside ours."""

import time

import networkx as nx
import pytest
from tests.e2e.rig import between, own_lab, require_runtime, running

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
