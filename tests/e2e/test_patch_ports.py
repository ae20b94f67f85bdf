"""The controller tells patch ports from tunnels and veth pairs, and knows how many a path can have."""

import signal
from contextlib import closing
from itertools import permutations

import networkx as nx
import pytest
from tests.e2e.rig import between, running

from pathloom.lab.controller import Controller
from pathloom.lab.sandbox import eventually, run
from pathloom.service.network.network_records import patch_ports
from pathloom.service.store.sqlite import SqliteStore

UNDERLAY_MAC = "02:00:00:00:09:01"


def plug(ovs, bridge, number, *settings):
    name = f"{bridge}-{number}"
    ovs.vsctl("add-port", bridge, name, "--", "set", "interface", name, f"ofport_request={number}", *settings)


def patch(ovs, number):
    plug(ovs, "a", number, "type=patch", f"options:peer=b-{number}")
    plug(ovs, "b", number, "type=patch", f"options:peer=a-{number}")


def tunnel(ovs, number):
    """Both ends are on this machine. The underlay turns what is sent to one remote address round, as from the other."""
    ovs.add_bridge("underlay", (), f"other-config:hwaddr={UNDERLAY_MAC}")
    run("ip", "address", "add", "10.9.0.1/24", "dev", "underlay")
    run("ip", "link", "set", "underlay", "up")
    for bridge, remote, other in (("a", "10.9.0.2", "10.9.0.3"), ("b", "10.9.0.3", "10.9.0.2")):
        run("ip", "neighbour", "add", remote, "lladdr", "02:00:00:00:09:02", "dev", "underlay")
        ovs.appctl("tnl/neigh/set", "underlay", remote, "02:00:00:00:09:02")
        turn = f"mod_nw_src:{other},mod_nw_dst:10.9.0.1,mod_dl_dst:{UNDERLAY_MAC},load:0->in_port,local"
        ovs.ofctl("add-flow", "underlay", f"ip,nw_dst={remote},actions={turn}")
        plug(ovs, bridge, number, "type=gre", f"options:remote_ip={remote}")


def veth(ovs, number):
    run("ip", "link", "add", f"a-{number}", "type", "veth", "peer", "name", f"b-{number}")
    for bridge in "ab":
        run("ip", "link", "set", f"{bridge}-{number}", "up")
        plug(ovs, bridge, number)


def test_only_links_between_patch_ports_are_marked_also_when_they_come_later(ovs):
    for bridge in "ab":
        ovs.add_bridge(bridge)
        ovs.vsctl("set-controller", bridge, "tcp:127.0.0.1:6653")
    patch(ovs, 1)
    tunnel(ovs, 2)
    veth(ovs, 3)
    controller = Controller(ovs)
    controller.start()
    controller.wait_converged(switches=2, links=3)
    patch(ovs, 4)

    def marks():
        return {link["a_port"]: link["patch"] for link in controller.api.get("/v1/topology")["links"]}

    assert eventually(lambda: marks() == {1: True, 2: False, 3: False, 4: True}), marks()
    controller.wait_converged()
    controller.process.send_signal(signal.SIGTERM)
    controller.process.wait()
    with closing(SqliteStore(controller.state)) as store:
        assert patch_ports(store.load()) == {(dpid(ovs, bridge), port) for bridge in "ab" for port in (1, 4)}


def dpid(ovs, bridge):
    return int(ovs.vsctl("get", "bridge", bridge, "datapath_id").strip('"\n'), 16)


@pytest.mark.parametrize("case", ["paco/ryu", "path-switching/os-ken"])
def test_an_intent_is_installed_exactly_where_open_vswitch_can_follow_its_patch_ports(case):
    """A line of bridges, with hosts at its start and on each side of the limit."""
    far = [20, 21, 22, 23]

    def join(bed):
        # The rig counts only the links that Mininet has made.
        bed.converge = lambda **_: bed.controller.wait_converged(far[-1], far[-1] - 1)
        for here, there in (ends for left in range(1, far[-1]) for ends in permutations((left, left + 1))):
            name, peer = f"p{here}-{there}", f"options:peer=p{there}-{here}"
            bed.vsctl("add-port", f"s{here}", name, "--", "set", "interface", name, "type=patch", peer)

    with running(nx.empty_graph(range(1, far[-1] + 1)), case, hosts=[1, *far], prepare=join) as bed:
        bed.await_warning("more patch ports in a row")
        states = []
        for host in (f"h{switch}" for switch in far):
            bed.api.put(f"/v1/intents/{host}", between("h1", host))
            bed.settle()
            intent, arrives = bed.intent(host), bed.follow("h1", host, seconds=1).intact
            result = bed.api.get(f"/v1/trace?from={intent['from']}&to={intent['to']}")["result"]
            assert (intent["state"], result) == (("installed", "delivered") if arrives else ("failed", "too-far"))
            assert arrives or "more patch ports in a row" in intent["reason"]
            states.append(intent["state"])
        assert set(states) == {"installed", "failed"}
