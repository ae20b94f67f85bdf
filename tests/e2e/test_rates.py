"""Rates are planned and split by their weights. test_traffic.py has the meters."""

from collections import Counter

import pytest
from tests.e2e.rig import between, graph_of, shared_lab
from tests.e2e.wire import frame, harmed

# Three ways from s1 to s5.
WAYS = {"s2": ("5M", 1), "s3": ("100M", 2), "s4": ("100M", 9)}
CONFIG = {"links": [{"between": ["s1", over], "capacity": rate, "cost": cost} for over, (rate, cost) in WAYS.items()]}
shared, bed = shared_lab(
    graph_of("1-2 2-5 1-3 3-5 1-4 4-5"),
    *("paco/ryu", "mpls/os-ken", "path-switching/ryu"),
    hosts=[1, 5, 1],
    mtu=1500,
    config=CONFIG,
)


def planned(intent):
    """Mbit/s by way."""
    return {path["nodes"][1]: round(path["rate"] / 1e6, 3) for path in intent["paths"] if not path["backup"]}


def assert_split(bed, weights, **flow):
    bed.await_caches()
    journeys = bed.wire.follow_all("h1", [frame("h1", "h5", src_port=20_000 + n, **flow) for n in range(2000)])
    assert harmed(journeys) == []
    taken = Counter(journey.switches[1] for journey in journeys)
    assert taken.keys() == weights.keys()
    for way, weight in weights.items():
        assert taken[way] / 2000 == pytest.approx(weight / sum(weights.values()), abs=0.02 if weight <= 5 else 0.05)


def test_flows_are_split_by_the_weights_also_after_a_replan(bed):
    intent = bed.install("big", between("h1", "h5", rate="200M", routing="fewest-paths"))
    assert planned(intent) == {"s3": 100, "s4": 100}
    assert_split(bed, planned(intent))
    with bed.streaming(("h1", "h5")) as (stream,):
        intent = bed.install("big", between("h1", "h5", rate="205M", routing="fewest-paths"))
    assert harmed(stream) == []
    assert planned(intent) == {"s2": 5, "s3": 100, "s4": 100}
    assert_split(bed, planned(intent), protocol="udp")
    assert_split(bed, planned(intent), protocol="tcp")
    one_flow = bed.wire.follow_all("h1", [frame("h1", "h5", size=size) for size in range(100, 200)])
    assert len({journey.route for journey in one_flow}) == 1


def test_the_cheapest_ways_fill_first(bed):
    intent = bed.install("cheap", {"from": "fd00::1", "to": "fd00::5", "rate": "145M", "routing": "cheapest"})
    assert planned(intent) == {"s2": 5, "s3": 100, "s4": 40}
    assert_split(bed, planned(intent), ipv6=True)


def test_a_latecomer_gets_what_is_left_and_more_when_it_comes_free(bed):
    first = bed.install("first", between("h1", "h5", rate="100M", routing="fewest-nodes"))
    late = bed.install("late", between("h6", "h5", rate="150M", routing="fewest-paths"), "degraded")
    assert late["granted"] == pytest.approx(105e6)
    assert "105" in late["reason"]
    assert "s1 -> s" in late["reason"]
    assert bed.intent("first")["paths"] == first["paths"]
    bed.api.delete("/v1/intents/first")
    assert bed.await_state("late", "installed")["granted"] == pytest.approx(150e6)


def test_shared_intents_get_equal_shares_of_what_they_ask(bed):
    bed.api.put("/v1/intents", {"a": between("h1", "h5", rate="300M"), "b": between("h6", "h5", rate="110M")})
    a, b = bed.await_state("a", "degraded"), bed.await_state("b", "degraded")
    assert (a["granted"], b["granted"]) == pytest.approx((150e6, 55e6), rel=0.02)
    assert sum(map(Counter, map(planned, (a, b))), Counter()) == pytest.approx({"s2": 5, "s3": 100, "s4": 100}, abs=1)


def test_a_link_that_the_config_leaves_out_has_its_port_speed(bed):
    capacities = {(link["a"], link["b"]): link["capacity"] for link in bed.topology()["links"]}
    assert (capacities["s1", "s2"], capacities["s2", "s5"]) == (5e6, 10e9)


def test_a_backup_is_installed_ahead_and_takes_over_alone(bed):
    intent = bed.install("safe", between("h1", "h5", rate="50M", avoid=["s2"], protect=True))
    main, backup = (path["nodes"] for path in sorted(intent["paths"], key=lambda path: path["backup"]))
    assert {main[1], backup[1]} == {"s3", "s4"}
    bed.assert_route("h1", " ".join([*main, "h5"]))
    bed.controller.kill()
    bed.set_link("s1", main[1], "down")
    bed.await_route("h1", " ".join([*backup, "h5"]))
    bed.set_link("s1", main[1], "up")
    bed.set_link(main[1], "s5", "down")
    bed.await_journey("h1", "h5", lambda journey: journey.switches[-2:] == backup[1:] and "s2" not in journey.switches)
