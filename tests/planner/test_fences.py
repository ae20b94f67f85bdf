"""`on_failure: drop`: after every single write, a packet either goes its intent's way or goes nowhere."""

import struct
from ipaddress import ip_address

import networkx as nx
import pytest
from tests.service.world import BROADCAST, World, address, mac

from pathloom.dataplane import layout
from pathloom.dataplane.fences import Fences
from pathloom.dataplane.rules import IPV4, IPV6, Role
from pathloom.model.intent import parse_intent
from pathloom.openflow.hosts.headers import header_fields
from pathloom.service.config import Config

SOURCE_ROUTED = pytest.mark.parametrize("app", ["paco", "mpls", "path-switching"])
DROP = {"source": 1, "to": 2, "via": ["s4"], "on_failure": "drop"}
UDP = {"ip_proto": 17, "udp_dst": 53}
DNS = {"protocol": "udp", "dst_port": 53}


def running(app="paco", **options):
    return World(nx.cycle_graph(5), app, **options).start().learn_hosts()


def guard(world, **fields):
    """From now on, no copy of a packet from h1 to h2 may reach a host unless it has passed s4."""

    def check():
        for walk in world.spread(1, 2, **fields):
            assert walk.fate != "delivered" or 4 in [visit.switch for visit in walk.visits], walk

    check()
    world.after_write = check


def datagram(source, target, port, ipv6=False, options=b"", fragment=0):
    ends = mac(target).to_bytes(6, "big") + mac(source).to_bytes(6, "big")
    udp = struct.pack("!HHHH", 7, port, 8, 0)
    if ipv6:
        ips = b"".join(ip_address(f"fd00::{host}").packed for host in (source, target))
        return ends + struct.pack("!HIHBB", IPV6, 6 << 28, 8, 60 if options else 17, 64) + ips + options + udp
    ips = b"".join(ip_address(address(host)).packed for host in (source, target))
    return (
        ends + struct.pack("!HBxHxxHBBxx", IPV4, 0x45 + len(options) // 4, 28, fragment, 64, 17) + ips + options + udp
    )


@SOURCE_ROUTED
def test_nothing_takes_the_default_route_through_failures_moves_edits_and_restarts(app):
    world = World(nx.cycle_graph(5), app, seed=3)
    intent = parse_intent("a", {"from": address(1), "to": address(2), "via": ["s4"], "on_failure": "drop"})
    world.config = Config(world.config.settings, {"a": intent})
    guard(world)
    world.start().settle().speak(1)
    assert world.learn_hosts().route(1, 2) == [1, 5, 4, 3, 2]
    world.config = Config(world.config.settings, {})
    world.store.write({"intent/a": intent.document()})
    world.start().settle()

    world.set_switch(4, False)
    assert world.settle().reconciler.outcome("a").state == "failed" and world.walk(1, 2).fate == "dropped"
    assert world.route(2, 1) == [2, 1] and world.route(5, 2) == [5, 1, 2]
    world.start().settle()
    world.set_switch(4, True)
    assert world.settle().route(1, 2) == [1, 5, 4, 3, 2]

    for host, switch in ((1, 3), (2, 5), (1, 1)):
        world.move_host(host, switch)
        world.settle().speak(host)
        assert 4 in world.settle().route(1, 2)
    for more in ({"rate": "5M"}, {"rate": "5M", "protect": True}, {"source": None, "from": "10.0.0.0/24"}, {}):
        document = {key: value for key, value in (DROP | more).items() if value is not None}
        assert world.install("a", **document).paths and 4 in world.route(1, 2)


def test_a_sender_whose_address_is_unknown_is_stopped_on_any_switch():
    world = running()
    assert world.install("a", **DROP | {"source": 9}).state == "pending"
    spoofed = {"ipv4_src": int(ip_address(address(9)))}
    assert [world.walk(host, 2, **spoofed).fate for host in (1, 3, 4, 5)] == ["dropped"] * 4


def test_removing_the_intent_loses_no_packet_and_leaves_no_rule():
    world = running()
    before = world.rules()
    world.install("a", **DROP)

    def arrives():
        assert world.route(1, 2)

    world.after_write = arrives
    world.remove("a")
    assert world.settle().rules() == before


@pytest.mark.parametrize("ports", [53, "50-59"])
def test_a_failed_intent_falls_to_no_wider_one_and_stops_no_narrower_one(ports):
    world = running()
    world.put("wide", source=1, to=2, match={"protocol": "udp", "dscp": 0})
    world.put("narrow", source=1, to=2, match=DNS | {"src_port": 7})
    assert world.install("a", **DROP | {"via": ["s9"]}, match=DNS | {"dst_port": ports}).state == "failed"
    assert world.walk(1, 2, **UDP).fate == "dropped"
    assert world.route(1, 2, **UDP, udp_src=7) == world.route(1, 2, ip_proto=17, udp_dst=80) == [1, 2]


@pytest.mark.parametrize("rival", [{}, {"source": 2, "to": 1, "both_ways": True}, {"on_failure": "drop"}])
def test_an_equally_specific_intent_never_takes_the_packets_past_the_fence(rival):
    world = running()
    world.install("z", **DROP)
    guard(world)
    world.install("a", **{"source": 1, "to": 2} | rival)
    world.set_switch(4, False)
    for _ in range(2):
        assert "'z' has on_failure: drop" in world.settle().reconciler.outcome("a").reason
        world.store.records = dict(sorted(world.store.records.items()))
        world.start()
    world.set_switch(4, True)
    assert world.settle().reconciler.outcome("z").state == "installed"
    world.after_write = lambda: None
    world.remove("z")
    assert world.settle().reconciler.outcome("a").state == "installed"


def test_a_new_fence_takes_the_packets_of_an_equally_specific_intent_and_of_no_other():
    world = running()
    for name, ports in (("same", "50-59"), ("beside", "60-69"), ("narrower", 53)):
        world.install(name, source=1, to=2, match=DNS | {"dst_port": ports}, rate="1M")
    assert world.install("a", **DROP, match=DNS | {"dst_port": "40-55"}).state == "installed"
    states = [world.reconciler.outcome(name).state for name in ("same", "beside", "narrower")]
    assert states == ["failed", "installed", "installed"]


@pytest.mark.parametrize("disguise", [{"ip_proto": 17, "ip_frag": 1}, UDP | {"eth_dst": BROADCAST}])
def test_neither_a_fragment_nor_a_broadcast_frame_carries_a_packet_past_the_fence(disguise):
    world = running()
    world.install("a", **DROP, match=DNS)
    assert [walk.fate for walk in world.spread(1, 2, **disguise)] == ["dropped"]
    assert world.route(1, 2, ip_proto=6, ip_frag=1) == [1, 2]


def test_a_fence_for_all_addresses_lets_multicast_by():
    world = running()
    world.install("a", **DROP | {"to": "0.0.0.0/0"})
    assert world.receivers(1, eth_type=IPV4, ipv4_dst=0xFFFFFFFF) == [2, 3, 4, 5]


@SOURCE_ROUTED
def test_a_fence_takes_its_room_from_other_intents_and_an_edit_opens_no_gap(app):
    world = running(app, switches={"s1": {"table_size": 70}})
    for port in range(100, 140):
        world.put(f"p{port}", source=1, to=3, match={"protocol": "udp", "dst_port": port}, priority=7)
    assert world.settle().firm_rules(1) == 70
    assert "s1 is full" in world.install("a", **DROP).reason
    guard(world, **UDP)
    assert world.install("a", **DROP, match=DNS).state == "failed"
    assert world.route(1, 2) == [1, 2] and world.is_admitted(1) and not world.overflows
    world.remove(*(f"p{port}" for port in range(100, 140)))
    assert 4 in world.settle().route(1, 2, **UDP)


def test_fences_that_leave_no_room_for_hosts_are_named():
    world = running(table_size=100)
    outcome = world.install("a", **DROP, match=DNS | {"src_port": "1-65534", "dst_port": "5000-5999"})
    for text in (outcome.reason, *world.reconciler.summary.warnings):
        assert "room for 100 rules, and on_failure: drop needs 145 before any host (the most for 'a')" in text
    world.remove("a")
    assert world.settle().route(1, 2) == [1, 2]


def test_a_switch_that_rejects_a_fence_lets_no_host_in_until_the_fence_is_unwanted():
    world = running()
    world.switches[1].refuses = lambda entry: entry.role is Role.FENCE
    assert "s1 rejected" in world.install("a", **DROP).reason and not world.is_admitted(1)
    world.remove("a")
    assert world.settle().route(1, 2) == [1, 2]


@pytest.mark.parametrize("target", [2, 9])
def test_the_controller_relays_nothing_that_a_fence_would_drop(target):
    world, sent = running(), []
    world.install("a", **DROP | {"source": 6, "to": target}, match=DNS)
    world.add_host(6, 3)
    world.settle().run(1)
    world.on_host_port = lambda end, frame: sent.append(frame)
    for port in (53, 54):
        world.speak(6, datagram(6, target, port))
    world.settle()
    assert datagram(6, target, 54) in sent and datagram(6, target, 53) not in sent


def test_the_relay_reads_a_frame_as_a_switch_does():
    fences = Fences()
    for ends in ({"from": "10.0.0.0/24", "to": "10.0.0.2"}, {"from": "fd00::1", "to": "fd00::/64"}):
        fences.update({ends["to"]: parse_intent("a", ends | {"match": DNS, "on_failure": "drop"})})
    plain = datagram(1, 2, 53)
    dropped = plain, datagram(1, 2, 53, options=bytes(4)), datagram(1, 2, 53, True, bytes([17]) + bytes(7))
    in_doubt = datagram(1, 2, 54, fragment=5), b"\xff" * 6 + plain[6:]
    passed = datagram(1, 3, 53), datagram(1, 3, 53, fragment=5), datagram(1, 2, 54, True)
    assert all(fences.drops(header_fields(frame)) for frame in (*dropped, *in_doubt))
    assert not any(fences.drops(header_fields(frame)) for frame in passed)
    assert not any(fences.drops(header_fields(frame[:end])) for frame in dropped for end in range(len(frame) - 4))


def test_neighbour_discovery_passes_a_fence():
    world = running()
    world.install("a", **{"from": "fd00::1", "to": "fd00::2", "on_failure": "drop"})
    ipv6 = {"eth_type": IPV6, "ipv6_src": int(ip_address("fd00::1")), "ipv6_dst": int(ip_address("fd00::2"))}
    routes = [world.route(1, 2, **ipv6, ip_proto=58, icmpv6_type=kind) for kind in (128, 135, 136)]
    assert routes == [None, [1, 2], [1, 2]]


def test_a_fence_goes_only_after_its_switchs_last_host():
    world = running(hosts={1: 1, 2: 2})
    world.install("a", **DROP | {"via": ["s9"]})
    guard(world)
    world.silent.add(world.hosts[1])
    world.reconciler.inventory.hosts.forget(mac(1), "silent")
    assert [world.settle().switches[switch].rules(layout.INGRESS) for switch in (1, 3, 4, 5)] == [0] * 4
