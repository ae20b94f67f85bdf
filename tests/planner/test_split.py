"""`split` pins several weighted paths."""

from collections import Counter

import networkx as nx
import pytest
from tests.service.world import World

from pathloom.model.intent import parse_intent
from pathloom.model.schema import FieldError

APPS = "paco", "mpls", "path-switching"
UPPER, LOWER = ["s1", "s2", "s3"], ["s1", "s4", "s3"]
SPLIT = [{"nodes": UPPER, "weight": 3}, {"nodes": LOWER}]


def ring(app="paco", **settings):
    return World(nx.cycle_graph(4), app, **settings).start().learn_hosts()


def second_switches(world):
    """How many of the 256 hash values take each."""
    return Counter(world.route(1, 3, flow_hash=value)[1] for value in range(256))


@pytest.mark.parametrize("rate", [None, "8M"])
@pytest.mark.parametrize("app", APPS)
def test_flows_follow_the_weights_through_cuts_and_restarts(app, rate):
    world = ring(app)
    outcome = world.install("x", source=1, to=3, split=SPLIT, rate=rate)
    assert (outcome.state, [path.share for path in outcome.paths]) == ("installed", [0.75, 0.25])
    assert second_switches(world) == {2: 192, 4: 64}
    writes = world.writes.total()
    assert world.start().settle().reconciler.outcome("x") == outcome and world.writes.total() == writes

    world.set_link(world.link(2, 3), False)
    cut = world.settle().reconciler.outcome("x")
    assert (cut.state, cut.granted, second_switches(world)) == ("degraded", outcome.granted, {4: 256})
    assert cut.reason == "it uses 1 of its 2 paths (split: no link from s2 to s3 is up)"
    world.set_link(world.link(1, 4), False)
    assert world.settle().reconciler.outcome("x").state == "failed"
    world.set_link(world.link(1, 4), True)
    assert world.settle().reconciler.outcome("x").reason == cut.reason
    world.set_link(world.link(2, 3), True)
    assert world.settle().reconciler.outcome("x").state == "installed"
    assert second_switches(world) == {2: 192, 4: 64}


def test_a_rate_that_does_not_fit_keeps_its_weights_and_grows_when_it_can():
    world = ring()
    world.install("other", source=1, to=2, rate="70M", path=["s1", "s2"])
    outcome = world.install("x", source=1, to=3, split=SPLIT, rate="80M")
    assert [path.rate for path in outcome.paths] == pytest.approx([30e6, 10e6])
    assert outcome.state == "degraded" and "no capacity is left on s1 -> s2" in outcome.reason
    world.remove("other")
    assert world.settle().reconciler.outcome("x")[:3] == ("installed", "", 80e6)


def test_new_weights_lose_no_packet():
    world = ring()
    world.install("x", source=1, to=3, split=SPLIT)
    routes = []
    world.after_write = lambda: routes.extend(world.route(1, 3, flow_hash=value) for value in (0, 100, 255))
    world.install("x", source=1, to=3, split=[{"nodes": UPPER}, {"nodes": LOWER, "weight": 7}])
    assert routes and all(routes) and second_switches(world) == {2: 32, 4: 224}


def test_ports_tell_parallel_links_apart():
    world = World(nx.MultiGraph([(0, 1), (0, 1)])).start().learn_hosts()
    split = [{"nodes": ["s1", "s2"], "ports": [port], "weight": weight} for port, weight in ((1, 1), (2, 3))]
    assert world.install("x", source=1, to=2, split=split).state == "installed"
    assert Counter(world.walk(1, 2, value).visits[0].port for value in range(256)) == {1: 64, 2: 192}


def test_what_the_network_rules_out_is_named():
    world = ring(links=[{"between": ["s1", "s4"], "delay": "9ms"}])
    slow = world.install("x", source=1, to=3, split=SPLIT, max_delay="5ms")
    assert slow.state == "degraded" and "the path s1 s4 s3 takes 10 ms" in slow.reason
    assert world.install("x", source=2, to=3, split=SPLIT).reason == "split: from is on s2, not on s1"
    unknown = world.install("x", source=1, to=3, split=[*SPLIT, {"nodes": ["s1", "s9", "s3"]}])
    assert unknown.state == "degraded" and "'s9'" in unknown.reason


@pytest.mark.parametrize(
    ("more", "field"),
    [
        ({"split": [{"nodes": ["s1"]}]}, "split.0.nodes"),
        ({"split": [{"weight": 1}]}, "split.0.nodes"),
        ({"split": [{"nodes": ["s1", "s1", "s3"]}]}, "split.0.nodes"),
        ({"split": [*SPLIT, {"nodes": ["s1", "s2"]}]}, "split.2.nodes"),
        ({"split": [*SPLIT, {"nodes": UPPER}]}, "split.2.nodes"),
        ({"split": [{"nodes": UPPER, "ports": [1]}]}, "split.0.ports"),
        ({"split": [{"nodes": UPPER, "weight": 1000}, {"nodes": LOWER}]}, "split.1.weight"),
        *[({"split": [{"nodes": UPPER, "weight": one}]}, "split.0.weight") for one in (0, -1, "nan", "inf", True)],
        ({"path": UPPER}, "path"),
        ({"via": ["s2"]}, "via"),
        ({"avoid": ["s4"]}, "avoid"),
        ({"protect": True}, "protect"),
        ({"rate": "1M", "survive": "link"}, "survive"),
        ({"rate": "1M", "routing": "cheapest"}, "routing"),
    ],
)
def test_bad_input_names_its_field(more, field):
    with pytest.raises(FieldError) as refusal:
        parse_intent("x", {"from": "10.0.0.1", "to": "10.0.0.3", "split": SPLIT} | more)
    assert refusal.value.faults[0].field == field
