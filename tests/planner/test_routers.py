"""Prefixes behind gateways, and routers that the config does not name."""

from ipaddress import IPv4Address

import networkx as nx
import pytest
from tests.service.world import World, mac

from pathloom.dataplane.rules import Role
from pathloom.openflow.messages import PacketIn
from pathloom.web.trace import trace

SOURCE_ROUTED = pytest.mark.parametrize("app", ["paco", "mpls", "path-switching"])


def ring(app="paco", **routes):
    """`routes` has the prefix behind each host, such as h1="172.16.1.0/24"."""
    listed = [{"prefix": prefix, "gateway": f"10.0.0.{host[1:]}"} for host, prefix in routes.items()]
    return World(nx.cycle_graph(4), app, routes=listed).start().learn_hosts()


def ips(sender, receiver):
    return {"ipv4_src": int(IPv4Address(sender)), "ipv4_dst": int(IPv4Address(receiver))}


def send(world, source, target, sender, receiver):
    """For two seconds. The controller gets a copy if a rule samples it."""
    ends = IPv4Address(sender).packed + IPv4Address(receiver).packed
    frame = mac(target).to_bytes(6, "big") + mac(source).to_bytes(6, "big") + b"\x08\x00" + bytes(12) + ends
    for _ in range(10):
        met = world.walk(source, target, **ips(sender, receiver)).visits[0].rules
        if any(rule.role is Role.STRAY for rule in met):
            world.reconciler.handle(PacketIn(*world.hosts[source], frame, stray=True), world.now)
        world.run(0.2)


@SOURCE_ROUTED
@pytest.mark.parametrize(("behind", "to"), [("172.16.2.0/24", "172.16.2.2"), ("0.0.0.0/0", "172.16.0.0/14")])
def test_one_rule_steers_all_between_two_gateways(app, behind, to):
    world = ring(app, h1="192.168.0.0/16", h2=behind)
    outcome = world.install("x", **{"from": "192.168.1.0/24"}, to=to, via=["s4"], rate="2M")
    assert (outcome.state, outcome.granted, len(outcome.gauges[0].rules)) == ("installed", 2e6, 1)
    assert world.route(1, 2, **ips("192.168.1.7", "172.16.2.2"))[:2] == [1, 4]
    assert world.route(1, 2, **ips("192.168.2.7", "172.16.2.2")) == [1, 2]
    traced = trace(world.reconciler, {"from": "192.168.1.7", "to": "172.16.2.2"})
    assert (traced.intent, traced.gateways, traced.result) == ("x", ["10.0.0.1", "10.0.0.2"], "delivered")


def test_a_known_host_is_not_behind_the_default_route_and_the_longest_route_wins():
    world = ring(h2="0.0.0.0/0", h4="172.16.0.0/16")
    for to, egresses in (("10.0.0.3", "3"), ("172.16.5.0/24", "4"), ("172.0.0.0/8", "24"), ("0.0.0.0/0", "234")):
        outcome = world.install("x", source=1, to=to)
        assert "".join(sorted(path.nodes[-1][1] for path in outcome.paths)) == egresses


def test_an_intent_waits_for_its_gateway_finds_it_and_follows_it():
    world = World(nx.cycle_graph(4), routes=[{"prefix": "172.16.0.0/16", "gateway": "10.0.0.5"}]).start().learn_hosts()
    assert "behind 10.0.0.5, which has not been seen" in world.install("x", source=1, to="172.16.0.1").reason
    assert "add that to `routes`" in world.install("y", source=1, to="172.17.0.1").reason
    world.add_host(5, 2)
    world.run(10)
    assert world.reconciler.outcome("x").paths[0].nodes == ("s1", "s2")
    world.move_host(5, 4)
    assert world.learn_hosts().reconciler.outcome("x").paths[0].nodes == ("s1", "s4")


@SOURCE_ROUTED
def test_an_undeclared_router_is_named_and_its_advice_works(app):
    world = ring(app)
    world.install("x", source=1, to=3, via=["s4"])
    send(world, 1, 2, "10.0.0.1", "10.0.0.3")
    outcome = world.reconciler.outcome("x")
    assert outcome.state == "degraded"
    assert "routes: [{prefix: '10.0.0.3/32', gateway: '10.0.0.2'}]" in outcome.reason
    assert world.route(1, 2, **ips("10.0.0.1", "10.0.0.3")) == [1, 2]
    traced = trace(world.reconciler, {"from": "10.0.0.1", "to": "10.0.0.3"})
    assert (traced.intent, traced.gateways) == (None, ["10.0.0.2"])

    world.configure(routes=[{"prefix": "10.0.0.3/32", "gateway": "10.0.0.2"}])
    send(world.settle(), 1, 2, "10.0.0.1", "10.0.0.3")
    assert world.reconciler.outcome("x").state == "installed"
    assert world.route(1, 2, **ips("10.0.0.1", "10.0.0.3"))[:2] == [1, 4]
    assert trace(world.reconciler, {"from": "10.0.0.1", "to": "10.0.0.3"}).intent == "x"


def test_the_router_is_forgotten_once_traffic_goes_direct_or_the_intent_goes():
    world = ring()
    world.install("x", source=1, to=3)
    send(world, 1, 2, "10.0.0.1", "10.0.0.3")
    world.run(31)
    assert world.reconciler.outcome("x").state == "installed"
    send(world, 1, 2, "10.0.0.1", "10.0.0.3")
    world.remove("x")
    assert world.settle().reconciler.undeclared.reasons == {}
    assert all(entry.role is not Role.STRAY for entry in world.switches[1].tables.entries.values())


def test_a_router_on_the_ingress_is_not_in_the_way():
    world = World(nx.cycle_graph(4), hosts={1: 1, 2: 1, 3: 3}).start().learn_hosts()
    world.install("x", source=1, to=3, via=["s4"])
    send(world, 1, 2, "10.0.0.1", "10.0.0.3")
    assert world.reconciler.outcome("x").state == "installed"
    assert world.route(2, 3, **ips("10.0.0.1", "10.0.0.3")) == [1, 4, 3]
