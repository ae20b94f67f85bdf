import pickle
from collections import Counter
from dataclasses import replace
from itertools import count

import networkx as nx
import numpy as np
import pytest
from tests.routing.segments.oracle import least_utilisation, random_network, steered_share, validate

from pathloom import Arc, InfeasibleError, InputError, Network, load, plan
from pathloom.model.search import Deadline


def steer(network, segments=2, demands=None, **options):
    return plan(network, demands, **{"objective": "utilisation", "max_segments": segments, **options})


def ring(size):
    graph = nx.cycle_graph(size)
    nx.set_edge_attributes(graph, 10, "capacity")
    return graph


def test_half_of_a_demand_goes_the_long_way_round():
    answer = steer(ring(3), demands={(0, 1): 8})
    assert {one.nodes: one.rate for one in answer.segments[0, 1]} == pytest.approx({(0, 1): 4, (0, 2, 1): 4})
    assert (answer.utilisation, answer.bound) == pytest.approx((0.4, 0.4), rel=0.002)
    assert pickle.loads(pickle.dumps(answer)).segments == answer.segments


@pytest.mark.parametrize("seed", range(12))
def test_each_limit_is_near_its_own_optimum_and_no_worse_than_the_one_before(seed):
    network, before = random_network(seed, 7), np.inf
    for segments in (1, 2, 3):
        answer, optimum = steer(network, segments), least_utilisation(network, segments)
        validate(network, answer, segments)
        assert answer.fraction == 1 and not answer.timed_out
        assert answer.bound <= optimum * (1 + 1e-7) and answer.utilisation <= 1.01 * answer.bound
        assert answer.utilisation <= before * (1 + 1e-12)
        before = answer.utilisation
    unlimited = steer(network, 10**6)
    validate(network, unlimited, 6)
    assert unlimited.bound <= unlimited.utilisation <= before * (1 + 1e-12)


def test_a_third_segment_opens_a_way_that_two_cannot_take():
    graph = ring(4)
    nx.set_edge_attributes(graph, {(0, 1): 1, (1, 2): 1, (2, 3): 2.5, (3, 0): 1}, "cost")
    two, three = (steer(graph, segments, {(0, 1): 8}) for segments in (2, 3))
    assert (two.utilisation, two.bound, three.utilisation) == pytest.approx((0.8, 0.8, 0.4), rel=0.002)
    assert {one.nodes for one in three.segments[0, 1]} == {(0, 1), (0, 3, 2, 1)}


def test_of_two_detours_that_do_the_shorter_is_taken():
    graph = nx.Graph([("a", "b", {"capacity": 10}), ("b", "c", {"capacity": 10})])
    nx.add_path(graph, ["a", "near", "b"], capacity=20)
    nx.add_path(graph, ["a", "far", "b"], capacity=1000, cost=5)
    answer = steer(graph, demands={("a", "b"): 8, ("b", "c"): 5})
    assert {one.nodes for one in answer.segments["a", "b"]} == {("a", "b"), ("a", "near", "b")}


def test_one_segment_is_ecmp():
    network = random_network(1, 12)
    assert steer(network, 1).loads == pytest.approx(plan(network, objective="utilisation", algorithm="ecmp").loads)


def test_few_demands_are_steered_or_split():
    network = load("sndlib/cost266", demands="gravity", capacity="1G")
    answer = steer(network)
    assert answer.utilisation <= 1.002 * answer.bound < 0.8 * steer(network, 1).utilisation
    assert steered_share(answer) <= 0.13
    assert sum(len(lists) > 1 for lists in answer.segments.values()) <= len(network.arcs) / 4


@pytest.mark.parametrize("seed", range(4))
def test_the_paths_are_walks_that_add_up_to_the_loads(seed):
    network = random_network(seed, 9, free_links=seed % 2)
    answer, loads, served = steer(network, 3), np.zeros(len(network.arcs)), Counter()
    for path in answer.paths:
        assert [(network.arcs[arc].source, network.arcs[arc].target) for arc in path.arcs] == list(
            nx.utils.pairwise(path.nodes)
        )
        np.add.at(loads, list(path.arcs), path.rate)
        served[path.nodes[0], path.nodes[-1]] += path.rate
    assert loads == pytest.approx(answer.loads)
    assert served == pytest.approx(network.demands)
    assert answer.utilisation <= 1.01 * answer.bound


def test_paths_too_many_to_list_are_refused(monkeypatch):
    monkeypatch.setattr("pathloom.routing.segments.steering._MOST_STEPS", 2)
    answer = steer(ring(3), demands={(0, 1): 8})
    with pytest.raises(InfeasibleError, match="too many paths"):
        _ = answer.paths


@pytest.mark.parametrize("seed", range(3))
def test_concurrent_gives_every_demand_the_greatest_common_share(seed):
    network = random_network(seed, 7)
    network = replace(network, demands={pair: 9 * rate for pair, rate in network.demands.items()})
    answer, optimum = plan(network, max_segments=2), 1 / least_utilisation(network, 2)
    validate(network, answer, 2)
    assert answer.utilisation <= 1 + 1e-9
    assert 0.99 * optimum <= answer.fraction <= optimum * (1 + 1e-7) <= answer.bound * (1 + 2e-7) < 1


def test_concurrent_steers_only_if_the_traffic_does_not_fit():
    assert steered_share(plan(ring(3), {(0, 1): 9, (1, 2): 1}, max_segments=2)) == 0
    answer = plan(ring(3), {(0, 1): 12, (1, 2): 1}, max_segments=2)
    assert (answer.fraction, steered_share(answer)) == (1, 0.5)


def test_a_waypoint_is_never_one_that_traffic_cannot_reach_or_leave():
    ends = ["ab", "ac", "cb", "ad", "eb"]
    arcs = tuple(Arc(tail, head, link, 10) for link, (tail, head) in enumerate(ends))
    network = Network(tuple("abcdef"), arcs, {("a", "b"): 8, ("b", "a"): 1})
    answer = steer(network, 3)
    validate(network, answer, 3)
    assert answer.utilisation == pytest.approx(0.4, rel=0.002) and answer.unreachable == (("b", "a"),)
    nothing = steer(network, demands={("b", "a"): 1})
    assert (nothing.segments, nothing.paths, nothing.fraction) == ({}, (), 0)


@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_the_unit_of_the_rates_does_not_matter(unit):
    network = random_network(3, 8)
    scaled = steer(network, demands={pair: unit * rate for pair, rate in network.demands.items()})
    assert scaled.utilisation / unit == pytest.approx(steer(network).utilisation, rel=0.004)


@pytest.mark.parametrize("checks", [0, 1, 5, 30, 60])
@pytest.mark.parametrize("segments", [2, 3])
def test_a_search_that_is_cut_short_has_a_valid_answer_and_bound(monkeypatch, checks, segments):
    network, asked = random_network(5, 7), count()
    monkeypatch.setattr(Deadline, "passed", property(lambda _: next(asked) >= checks))
    answer = steer(network, segments)
    validate(network, answer, segments)
    assert answer.timed_out == (next(asked) > checks)
    assert answer.fraction == 1 and 0 < answer.bound <= least_utilisation(network, segments) * (1 + 1e-7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({"max_segments": value}, "a whole number, 1 or more") for value in (0, 2.5, True, "2")),
        ({"algorithm": "ecmp"}, "only the algorithm 'best'"),
        ({"objective": "throughput"}, "not 'throughput'"),
        ({"max_paths": 5, "max_stretch": 2}, "combined with max_stretch or max_paths"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=f"max_segments: .*{message}"):
        steer(ring(3), demands={(0, 1): 1}, **options)
