"""Hosts in VLANs, and intents with `match.vlan`."""

from ipaddress import ip_address

import networkx as nx
import pytest
from tests.service.counting_world import CountingWorld
from tests.service.test_hosts import claim, octets
from tests.service.world import BROADCAST, World, address, mac

from pathloom.dataplane.rules import IPV6, Role
from pathloom.model.intent import parse_intent
from pathloom.model.schema import FieldError
from pathloom.openflow.frames import CONTROLLER_MAC, read_frame, with_tag
from pathloom.openflow.messages import PacketIn
from pathloom.web import views
from pathloom.web.trace import trace

APPS = pytest.mark.parametrize("app", ["paco", "mpls", "path-switching"])
AROUND = ["s1", "s4", "s3", "s2"]


class VlanWorld(CountingWorld):
    """A ring whose hosts answer for their untagged addresses only without a tag, and for the `tagged` ones with it."""

    def __init__(self, app="paco", graph=None, **settings):
        super().__init__(graph or nx.cycle_graph(4), app, **settings)
        self.tagged = set()
        self.start().learn_hosts()

    def join(self, host, vlan, ip=None, speaks=True):
        self.tagged.add((host, vlan, ip or address(host)))
        if speaks:
            self.speak(host, with_tag(claim(host, ip or address(host)), vlan))

    def vlans(self):
        return {int(host.mac[-2:], 16): host.vlans for host in views.topology(self.reconciler).hosts if host.vlans}

    def _transmit(self, end, frame):
        heard = read_frame(frame)
        if heard.vlan is None:
            World._transmit(self, end, frame)
        for host, vlan, ip in sorted(self.tagged):
            if (self.hosts[host], vlan, ip) == (end, heard.vlan, str(heard.asks)):
                self.speak(host, with_tag(claim(host, ip, target=CONTROLLER_MAC), vlan))


def tag(vlan):
    return {"vlan_vid": 0x1000 | vlan}


@pytest.mark.parametrize("vlan", [0, 4095, "ten", True])
def test_a_bad_vlan_is_refused_at_its_field(vlan):
    with pytest.raises(FieldError, match=r"match\.vlan"):
        parse_intent("a", {"from": "10.0.0.1", "to": "10.0.0.2", "match": {"vlan": vlan}})


@APPS
def test_tagged_traffic_is_steered_and_metered_beside_untagged_with_the_same_addresses(app):
    world = VlanWorld(app)
    for host in (1, 2):
        world.join(host, 100, speaks=False)
    world.put("plain", source=1, to=2, match={"protocol": "udp"}, rate="3M")
    world.put("blue", source=1, to=2, match={"vlan": 100}, rate="1M", path=AROUND)
    world.run(2)
    assert [world.read(name).state for name in ("plain", "blue")] == ["installed"] * 2
    assert [world.route(1, 2, ip_proto=17, **more) for more in ({}, tag(100), tag(200))] == [
        [1, 2],
        [1, 4, 3, 2],
        [1, 2],
    ]
    assert not any(visit.header.labels for visit in world.walk(1, 2, **tag(100)).visits)
    world.send(1, 2, 5e6, ip_proto=17)
    world.send(1, 2, 5e6, ip_proto=17, **tag(100))
    world.run(10)
    assert [world.read(name).delivered for name in ("plain", "blue")] == pytest.approx([3e6, 1e6], rel=0.15)
    query = {"from": address(1), "to": address(2), "protocol": "udp"}
    assert [trace(world.reconciler, query | more).intent for more in ({}, {"vlan": "100"})] == ["plain", "blue"]


@APPS
@pytest.mark.parametrize("wish", [{}, {"via": ["s4", "s3"]}, {"rate": "1M"}, {"rate": "1M", "survive": "link"}])
def test_tagged_traffic_follows_its_intent_through_a_cut(app, wish):
    world = VlanWorld(app, nx.Graph([*nx.cycle_graph(4).edges, (1, 4), (4, 5), (4, 6), (6, 7), (5, 7), (5, 8)]))
    for host in (1, 9):
        world.join(host, 7)
    world.put("plain", source=1, to=9, **wish)
    world.install("blue", source=1, to=9, match={"vlan": 7}, **wish)
    for _ in range(2):
        (path,) = world.read("blue").paths
        assert [f"s{switch}" for switch in world.route(1, 9, **tag(7))] == list(path.nodes)
        assert all(header.startswith("address") for header in path.headers)
        world.set_link(world.link(5, 6), up=False)
        assert world.settle().read("blue").state == world.read("plain").state != "failed"


def test_an_address_has_an_owner_in_each_vlan_and_a_restart_keeps_them():
    world = VlanWorld()
    for host, vlan, ip in ((1, 7, "10.0.0.1"), (3, 7, "10.0.0.2"), (1, 8, "10.0.0.1"), (4, 8, "10.0.0.2")):
        world.join(host, vlan, ip)
    for name, vlan in (("plain", None), ("seven", 7), ("eight", 8)):
        world.put(name, source=1, to="10.0.0.2", match={"vlan": vlan})
    world.run(3)
    expected = {1: {"7": ["10.0.0.1"], "8": ["10.0.0.1"]}, 3: {"7": ["10.0.0.2"]}, 4: {"8": ["10.0.0.2"]}}
    assert (world.vlans(), world.reconciler.warnings()) == (expected, [])
    assert [world.read(name).paths[0].nodes[-1] for name in ("plain", "seven", "eight")] == ["s2", "s3", "s4"]
    world.writes.clear()
    world.tagged.clear()
    assert (world.start().settle().vlans(), world.writes) == (expected, {})


def test_a_prefix_stands_for_the_hosts_of_its_vlan():
    world = VlanWorld()
    for host in (1, 3):
        world.join(host, 7, f"fd00::{host}", speaks=host == 1)
    world.put("six", to="fd00::/124", match={"vlan": 7}, **{"from": "fd00::1"})
    world.run(2)
    assert [path.nodes[-1] for path in world.read("six").paths] == ["s3"]
    ends = {"ipv6_src": int(ip_address("fd00::1")), "ipv6_dst": int(ip_address("fd00::3")), "eth_type": IPV6}
    for more, is_steered in (({}, False), (tag(7), True)):
        assert any(rule.role is Role.INTENT for rule in world.walk(1, 3, **ends, **more).visits[0].rules) == is_steered


def test_an_intent_waits_for_its_vlan_follows_its_host_and_says_when_it_has_gone():
    world = VlanWorld()
    world.join(1, 7)
    waiting = world.install("x", source=1, to=2, match={"vlan": 7})
    assert (waiting.state, "to: no host in 10.0.0.2 has been seen in VLAN 7" in waiting.reason) == ("pending", True)
    with pytest.raises(FieldError, match=r"10\.0\.0\.2 in VLAN 7"):
        trace(world.reconciler, {"from": address(1), "to": address(2), "vlan": "7"})
    world.join(2, 7, speaks=False)
    world.run(5)
    assert world.read("x").state == "installed"
    world.tagged.remove((2, 7, address(2)))
    world.join(3, 7, address(2))
    world.run(2)
    assert world.read("x").paths[0].nodes[-1] == "s3"
    world.tagged.remove((3, 7, address(2)))
    world.down.add(world.hosts[3])
    world._set_port(*world.hosts[3], False)
    assert "to: 10.0.0.2 in VLAN 7 was on s3:3" in world.settle().read("x").reason


def test_a_gateway_is_looked_for_in_the_intents_vlan_and_an_undeclared_one_is_named():
    world = VlanWorld(routes=[{"prefix": "172.16.0.0/16", "gateway": "10.7.0.254"}])
    world.join(1, 7, "10.7.0.1")
    world.join(3, 7, "10.7.0.254", speaks=False)
    world.join(4, 7, "10.7.0.253")
    world.put("out", to="172.16.1.0/24", match={"vlan": 7}, **{"from": "10.7.0.1"})
    world.join(2, 7, "10.8.0.2")
    world.put("across", to="10.8.0.2", match={"vlan": 7}, **{"from": "10.7.0.1"})
    ends = ip_address("10.7.0.1").packed + ip_address("10.8.0.2").packed
    stray = with_tag(octets(mac(4)) + octets(mac(1)) + b"\x08\x00" + bytes(12) + ends, 7)
    world.run(2)
    world.reconciler.handle(PacketIn(*world.hosts[1], stray, stray=True), world.now)
    world.run(2)
    assert world.read("out").paths[0].nodes[-1] == "s3"
    assert "goes through the router 10.7.0.253" in world.read("across").reason


def test_many_vlans_crowd_out_no_untagged_address_and_nested_tags_teach_nothing():
    world = VlanWorld()
    for vlan in range(1, 30):
        world.join(1, vlan)
    world.speak(1, claim(1, "10.0.0.99"))
    world.speak(2, with_tag(with_tag(claim(2, "10.9.0.2", target=BROADCAST), 9), 7))
    host = world.settle().reconciler.inventory.hosts.known[mac(1)]
    assert (len(host.tagged), len(host.addresses), list(world.vlans())) == (16, 2, [1])
