from collections import Counter

import networkx as nx
import pytest
from tests.service.world import World

from pathloom.dataplane.rules import Meter


def three_ways(capacities=("100M",) * 3, app="paco", **settings):
    """s1 reaches s2 over s3, s4 and s5."""
    links = [{"between": ["s1", f"s{3 + way}"], "capacity": rate} for way, rate in enumerate(capacities)]
    world = World(nx.complete_bipartite_graph(2, 3), app, {1: 1, 2: 2, 3: 1, 4: 2}, links=links, **settings)
    return world.start().learn_hosts()


def shares(world):
    counts = Counter(world.route(1, 2, flow_hash=value)[1] for value in range(256))
    return [counts[switch] / 256 for switch in (3, 4, 5)]


def meters(world):
    entries = world.switches[1].tables.entries.values()
    return sorted(entry.rate for entry in entries if isinstance(entry, Meter) and not entry.counts_packets)


@pytest.mark.parametrize("app", ["paco", "mpls", "path-switching"])
@pytest.mark.parametrize("routing", ["shared", "fewest-paths", "fewest-nodes", "cheapest"])
def test_flows_split_by_the_planned_weights(app, routing):
    world = three_ways(("5M", "100M", "100M"), app)
    outcome = world.install("x", source=1, to=2, rate="205M", routing=routing)
    assert outcome.state == "installed"
    assert shares(world) == pytest.approx([5 / 205, 100 / 205, 100 / 205], abs=0.011)
    assert meters(world) == pytest.approx([5_000, 100_000, 100_000], rel=0.002)


def test_shared_intents_get_equal_shares_and_say_what_limits_them():
    world = three_ways()
    world.install("a", source=1, to=2, rate="200M")
    b = world.install("b", source=3, to=4, rate="400M")
    a = world.reconciler.outcome("a")
    assert (a.granted, b.granted) == pytest.approx((100e6, 200e6), rel=0.01)
    assert b.state == "degraded"
    assert "of 400 Mbit/s" in b.reason
    assert "s1 -> s" in b.reason
    world.remove("b")
    assert world.settle().reconciler.outcome("a").state == "installed"


def test_a_shared_intent_that_fits_leaves_the_others_alone():
    world = three_ways()
    before = world.install("a", source=1, to=2, rate="150M")
    assert world.install("b", source=3, to=4, rate="120M").state == "installed"
    assert world.reconciler.outcome("a") == before


def test_admitted_intents_take_what_remains_and_grow_when_it_is_freed():
    world = three_ways()
    world.install("a", source=1, to=2, rate="250M", routing="fewest-paths")
    b = world.install("b", source=3, to=4, rate="80M", routing="fewest-paths")
    assert (b.state, b.granted) == ("degraded", pytest.approx(50e6))
    c = world.install("c", source=1, to=4, rate="10M", routing="cheapest")
    assert c.state == "failed"
    assert "none of 10 Mbit/s fits" in c.reason
    world.remove("a")
    world.settle()
    assert [world.reconciler.outcome(name).state for name in "bc"] == ["installed"] * 2


def test_a_rate_on_a_walk_counts_each_crossing():
    world = World(nx.path_graph(3)).start().learn_hosts()
    assert world.install("x", source=1, to=2, rate="80M", via=["s2", "s1"]).granted == pytest.approx(50e6)


def test_rates_follow_a_cut_and_a_new_capacity():
    world = three_ways()
    world.install("x", source=1, to=2, rate="300M")
    world.set_link(world.link(1, 3), up=False)
    assert world.settle().reconciler.outcome("x").granted == pytest.approx(200e6, rel=0.01)
    world.configure(links=[{"between": ["s4", "s1"], "capacity": "10M"}])
    assert world.settle().reconciler.outcome("x").granted == pytest.approx(110e6, rel=0.01)


def test_a_switch_with_no_meters_fails_the_intent_alone():
    world = World(nx.path_graph(2))
    world.switches[1].meters = False
    world.start().learn_hosts()
    assert "s1 has no meters" in world.install("x", source=1, to=2, rate="1M").reason
    assert world.route(1, 2) == [1, 2]
