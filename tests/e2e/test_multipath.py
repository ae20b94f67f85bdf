"""Equal-cost multipath on real Open vSwitch, over two stages: three spines, and then two parallel links."""

import json
from collections import Counter

import pytest
from tests.e2e.rig import graph_of, shared_lab
from tests.e2e.wire import frame, labels

from pathloom.lab.network import address

shared, bed = shared_lab(
    graph_of("1-2 1-3 1-4 2-5 3-5 4-5 5-6 5-6"), "paco/ryu", "mpls/os-ken", "path-switching/ryu", hosts=[1, 6], mtu=1500
)
PORTS = range(20_000, 20_120)
MORE_FRAGMENTS = 0x2000


def ways(bed, **flow):
    """The links that each flow crosses."""
    journeys = bed.wire.follow_all("h1", [frame("h1", "h6", src_port=port, **flow) for port in PORTS])
    assert all(journey.intact for journey in journeys), journeys
    assert any(labels(data) for _, data in journeys[0].crossings) == (
        bed.app != "path-switching" and "size" not in flow
    )
    return [tuple(interface for interface, _ in journey.crossings) for journey in journeys]


@pytest.mark.parametrize("flow", [{}, {"protocol": "tcp", "ipv6": True}], ids=["udp4", "tcp6"])
def test_flows_take_all_paths_and_each_takes_one_at_any_size(bed, flow):
    small = ways(bed, **flow)
    assert ways(bed, size=1514, **flow) == small
    shares = Counter(small)
    assert len(shares) == 6
    assert min(shares.values()) >= len(PORTS) / 6 / 3


def test_the_fragments_of_a_datagram_arrive(bed):
    assert bed.ping("h1", "h6", "-s", "4000")


def test_the_fragments_of_an_ipv4_datagram_take_one_path(bed):
    def paths(flags_and_offset, size):
        frames = (frame("h1", "h6", size=size, sender=f"10.9.0.{sender}") for sender in range(1, 21))
        fragments = [data[:20] + flags_and_offset.to_bytes(2, "big") + data[22:] for data in frames]
        journeys = bed.wire.follow_all("h1", fragments)
        assert all(journey.intact for journey in journeys), journeys
        return [tuple(interface for interface, _ in journey.crossings) for journey in journeys]

    first = paths(MORE_FRAGMENTS, 1514)
    assert len(set(first)) > 1
    assert paths(1480 // 8, 200) == first


def test_trace_lists_the_paths(bed, cli):
    traced = json.loads(cli("trace", address("h1"), address("h6"), "--json")[1])
    walks = [traced, *traced["others"]]
    assert {tuple(f"{hop['switch']}-eth{hop['port']}" for hop in walk["hops"][:-1]) for walk in walks} == set(ways(bed))
    assert "one of 6 paths" in cli("trace", address("h1"), address("h6"))[1]


def test_with_no_controller_a_cut_on_a_side_branch_loses_no_flow(bed):
    before = ways(bed)
    bed.controller.kill()
    bed.set_link("s4", "s5", "down")
    moved = next(port for port, way in zip(PORTS, before, strict=True) if way[1].startswith("s4"))
    bed.await_journey("h1", "h6", src_port=moved)
    bed.await_caches()
    journeys = [
        bed.wire.follow("h1", frame("h1", "h6", src_port=port, size=size))
        for port in PORTS[:30]
        for size in (100, 1514)
    ]
    assert all(journey.intact for journey in journeys)
    assert [one.switches for one in journeys[::2]] == [one.switches for one in journeys[1::2]]
