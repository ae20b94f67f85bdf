"""With no flag and no file, on a network as `mn` builds it: links of 1500 bytes, here with loops and twin cables."""

import re
from itertools import permutations

import networkx as nx
import pytest
from tests.e2e.rig import between, graph_of, shared_lab
from tests.e2e.wire import arp_request, frame, mac

from pathloom.lab.network import address
from pathloom.lab.sandbox import eventually, run

CORE = "s2", "s5"
GUEST = "h77"
shared, bed = shared_lab(
    graph_of("1-2 1-2 2-3 3-4 4-5 5-1 2-5"),
    *("paco/ryu", "mpls/os-ken", "path-switching/ryu", "hane/os-ken"),
    hosts=[1, 3, 4, 1],
    mtu=1500,
    cold=True,
)


def cables(bed):
    return {frozenset((port.node.name, port.node.ports[port]) for port in (c.intf1, c.intf2)) for c in bed.links}


def places(bed):
    hosts = bed.topology()["hosts"]
    return {host["mac"]: (host["switch"], host["port"]) for host in hosts if host["mac"] != mac(GUEST).hex(":")}


def true_places(bed):
    ports = {host: bed.net[host].intf().link.intf2 for host in bed.hosts}
    return {mac(host).hex(":"): (port.node.name, port.node.ports[port]) for host, port in ports.items()}


def assert_shortest_paths(bed, **flow):
    graph = nx.Graph((link.intf1.node.name, link.intf2.node.name) for link in bed.links)
    for pair in permutations(bed.hosts, 2):
        best = list(nx.all_shortest_paths(graph, *map(bed.switch_of, pair)))
        bed.assert_journey(*pair, lambda journey, best=best: journey.switches in best, **flow)


@pytest.mark.parametrize("ipv6", [False, True], ids=["ipv4", "ipv6"])
def test_all_hosts_reach_each_other_from_cold_caches(bed, ipv6):
    for host in bed.hosts:
        bed.run_on(host, "ip", "neigh", "flush", "all")
    assert bed.unreachable(ipv6=ipv6, seconds=20) == []


def test_both_listeners_are_on_loopback(bed):
    listening = {line.split()[4] for line in run("ss", "-Hlntu").splitlines()}
    assert listening == {"127.0.0.1:6633", "127.0.0.1:6653", "127.0.0.1:8181"}


def test_each_cable_is_found_once_and_no_host_on_a_core_port(bed):
    bed.introduce()
    links = bed.topology()["links"]
    assert len(links) == len(bed.links)
    assert {frozenset({(c["a"], c["a_port"]), (c["b"], c["b_port"])}) for c in links} == cables(bed)
    assert places(bed) == true_places(bed)


@pytest.mark.parametrize("ipv6", [False, True], ids=["ipv4", "ipv6"])
def test_known_unicast_of_any_size_arrives_unchanged_by_the_shortest_path_alone(bed, ipv6):
    bed.introduce()
    for size in (100, 1502, 1503, 1510, 1511, 1514):
        assert_shortest_paths(bed, ipv6=ipv6, size=size)


def test_frames_that_are_not_plain_ip_arrive_too(bed):
    bed.introduce()
    bed.await_journey("h1", "h3")
    plain = frame("h1", "h3")
    for data in (plain[:12] + b"\x81\x00\x00\x07" + plain[12:], plain[:12] + b"\x88\xb5" + plain[14:]):
        journey = bed.wire.follow("h1", data)
        assert journey.arrivals == [("h3", journey.sent)], data[12:14].hex()


def test_tcp_and_fragments_cross_the_core(bed):
    bed.introduce()
    before = bed.sent("s2", "s3")
    assert bed.iperf("h1", "h3", seconds=0.3) > 0
    assert bed.sent("s2", "s3") - before > 100
    assert bed.ping("h1", "h3", "-s5000", seconds=20)
    assert bed.ping("h1", "fd00::3", "-s5000", seconds=20)


def test_a_full_size_frame_follows_its_intent(bed):
    bed.introduce()
    if bed.app == "hane":
        bed.install("far", {"to": address("h3"), "ingresses": ["s1"], "egresses": ["s4"]}, "degraded")
        bed.assert_journey("h1", "h3", lambda journey: journey.switches[-2:] == ["s4", "s3"], size=1514)
        return
    bed.install("far", between("h1", "h3", path=["s1", "s2", "s5", "s4", "s3"]))
    for size in (100, 1502, 1503, 1514):
        bed.assert_route("h1", "s1 s2 s5 s4 s3 h3", size=size)


def test_a_broadcast_reaches_each_other_host_once(bed):
    journey = bed.wire.follow("h1", arp_request("h1", "10.0.0.200"))
    assert eventually(lambda: bed.wire.linger(0.1) or len(journey.arrivals) >= len(bed.hosts) - 1)
    bed.wire.linger()
    assert sorted(host for host, _ in journey.arrivals) == sorted(set(bed.hosts) - {"h1"})
    assert len(journey.crossings) <= 2 * len(bed.links)


def test_a_new_host_is_reached_and_costs_the_core_nothing(bed):
    bed.introduce()
    before = {switch: bed.entries(switch) for switch in CORE}
    host = bed.add_host(bed.switch_of("h3"))
    assert bed.ping("h1", host, seconds=20)
    bed.introduce()
    assert_shortest_paths(bed)
    if bed.app != "hane":  # Forwarding on the destination means a rule for each.
        assert {switch: bed.entries(switch) for switch in CORE} == before
        assert not [rule for switch in CORE for rule in before[switch] if re.search("nw_|ipv6_|dl_src|arp_tpa", rule)]


def test_a_new_link_is_used_and_disturbs_no_other_traffic(bed):
    bed.introduce()
    bed.await_route("h4", "s4 s3 h3")
    with bed.streaming(("h4", "h3")) as (stream,):
        bed.add_link("s1", "s3")
        bed.settle()
        assert_shortest_paths(bed, size=1514)
    assert all(journey.intact for journey in stream)


def test_a_host_that_moves_is_followed(bed):
    bed.introduce()
    bed.move_host("h6", "s4")
    assert bed.ping("h6", "h3", seconds=20)
    bed.introduce()
    assert places(bed) == true_places(bed)
    assert_shortest_paths(bed)


def test_a_host_that_moves_in_silence_is_found(bed):
    """Its peer still has it in the ARP cache, and it has nothing to say itself."""
    assert bed.ping("h1", "h6", seconds=20)
    bed.move_host("h6", "s3")
    assert bed.ping("h1", "h6", seconds=20)
    bed.settle()
    bed.assert_journey("h1", "h6")


def test_a_guest_behind_a_host_is_followed_when_it_migrates(bed):
    """No link goes down, and it shares each port with another address."""
    for host in ("h3", "h4", "h3"):

        def arrives(host=host):
            bed.wire.send(host, arp_request(GUEST, address(GUEST)))
            journey = bed.follow("h1", GUEST, 0.3)
            assert not (journey.misdelivered("h3") and journey.misdelivered("h4")), journey
            return journey.intact and journey.arrivals[0][0] == host

        assert eventually(arrives)


def test_full_size_frames_take_bypasses_too(bed):
    if bed.app == "hane":
        pytest.skip("it has no bypasses")
    bed.introduce()
    bed.controller.kill()
    bed.set_link("s4", "s3", "down")
    for size in (1502, 1503, 1514):
        bed.await_all_pairs(size=size)
