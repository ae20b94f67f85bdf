"""Broadcast, multicast and unicast with no route travel in the switches, also with the controller dead."""

from collections import Counter
from itertools import permutations

import pytest
from tests.e2e.rig import graph_of, running, shared_lab
from tests.e2e.wire import arp_request, frame, mac

from pathloom.lab.sandbox import eventually

shared, bed = shared_lab(graph_of("1-2 2-3 3-4 4-1"), "paco/ryu", "path-switching/os-ken", mtu=1500)


def group_frames(source):
    """One of each kind that has a tunnel, of full size."""
    ipv4 = frame(source, source, size=1514, to="239.129.1.1")
    ipv6 = frame(source, source, size=1514, ipv6=True, to="ff02::1:ff00:99")
    arp = arp_request(source, "10.0.0.200").ljust(1514, b"\0")
    return [arp, bytes.fromhex("01005e010101") + ipv4[6:], bytes.fromhex("3333ff000099") + ipv6[6:]]


def assert_one_copy_each(bed, source, receivers, rounds=1):
    """Tunnels put two copies of a frame on one link, and a port of the userspace datapath holds some 90 unread."""
    journeys = []
    for _ in range(rounds):
        journeys += bed.wire.follow_all(source, group_frames(source) * 5)
    eventually(lambda: bed.wire.linger(0.05) or all(len(one.arrivals) >= len(receivers) for one in journeys))
    bed.wire.linger(0.1)
    assert [one for one in journeys if sorted(one.arrivals) != [(host, one.sent) for host in receivers]] == []
    return journeys


def test_each_host_gets_one_copy_whatever_link_or_switch_is_dead(bed):
    # More than the controller would relay, or the switch's meter pass.
    assert_one_copy_each(bed, "h1", ["h2", "h3", "h4"], rounds=60)
    bed.controller.kill()
    ring = [("s1", "s2"), ("s2", "s3"), ("s3", "s4"), ("s4", "s1")]
    for dead, receivers in [*(([link], ["h2", "h3", "h4"]) for link in ring), (ring[:2], ["h3", "h4"])]:
        for link in dead:
            bed.set_link(*link, "down")
        # Neighbours reach each other once the switches have seen their link go or return.
        for source, target in [("h1", "h2"), ("h2", "h3"), ("h3", "h4"), ("h4", "h1")]:
            if {source, target} <= {"h1", *receivers}:
                bed.await_journey(source, target)
        bed.await_caches()
        assert_one_copy_each(bed, "h1", receivers)
        for link in dead:
            bed.set_link(*link, "up")


@pytest.mark.parametrize("case", ["mpls/ryu", "path-switching/os-ken"])
def test_a_tunnel_round_a_cut_uplink_forks_at_the_other_spine(case):
    leaves = [3, 4, 5, 6, 7]
    with running(graph_of(" ".join(f"1-{leaf} 2-{leaf}" for leaf in leaves)), case, hosts=leaves) as bed:
        bed.controller.kill()
        for source, leaf in (("h3", "s3"), ("h5", "s5")):
            over_s1 = next(
                port for port in range(4000, 4100) if "s1" in bed.follow(source, "h7", src_port=port).switches
            )
            bed.set_link("s1", leaf, "down")
            bed.await_journey(source, "h7")
            bed.await_journey("h7", source)
            bed.await_caches()
            for journey in assert_one_copy_each(bed, source, [host for host in bed.hosts if host != source]):
                assert max(Counter(port for port, _ in journey.crossings).values()) <= 2
            bed.set_link("s1", leaf, "up")
            bed.await_route(source, f"{leaf} s1 s7 h7", src_port=over_s1)


def test_hosts_talk_through_tables_too_small_for_their_routes_and_the_busy_get_one():
    with running(graph_of("1-2 2-3 3-1"), "paco/os-ken", hosts=[1, 2, 3] * 3, config={"table_size": 49}) as bed:

        def routed(host):
            return any("table=1," in rule and f"dl_dst={mac(host).hex(':')}" in rule for rule in bed.rules("s1"))

        assert max(len(bed.rules(switch)) for switch in ("s1", "s2", "s3")) == 49
        bed.await_warning("no room for a route to every host")
        busy = next(host for host in bed.hosts if bed.switch_of(host) != "s1" and not routed(host))
        with bed.streaming(("h1", busy)) as (stream,):
            assert eventually(lambda: routed(busy))
            bed.settle()
        assert [journey for journey in stream if journey.arrivals != [(busy, journey.sent)]] == []
        bed.controller.kill()
        for source, target in permutations(bed.hosts, 2):
            journey = bed.follow(source, target)
            assert journey.arrivals == [(target, journey.sent)]
