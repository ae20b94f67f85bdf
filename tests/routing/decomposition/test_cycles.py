"""Flows with cycles, against programs over all simple paths."""

import random
from itertools import pairwise

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import LinearConstraint, milp
from tests.routing.decomposition.test_decompose import RATES, flow_of, has_decomposition, validate

from pathloom import decompose
from pathloom.routing.decomposition import best, cycles


def tangled(seed, rate, nodes, paths, circles=0):
    """The sum of simple paths from 0 to nodes - 1 that take the others in any order, and of circles."""
    rng, graph = random.Random(seed), nx.DiGraph()
    walks = [[0, *rng.sample(range(1, nodes - 1), rng.randint(2, nodes - 2)), nodes - 1] for _ in range(paths)]
    walks += [[*(circle := rng.sample(range(nodes), rng.randint(2, 3))), circle[0]] for _ in range(circles)]
    for walk in walks:
        amount = rate(rng)
        for arc in pairwise(walk):
            graph.add_edge(*arc, flow=graph.get_edge_data(*arc, default={"flow": 0})["flow"] + amount)
    return graph


def optimum(graph, source, target, minimize):
    """Whether simple paths sum to the flow, and the least load of those that do, or else of any that deliver it."""
    paths = [set(pairwise(nodes)) for nodes in nx.all_simple_paths(graph, source, target)]
    uses = np.array([[arc in path for path in paths] for arc in graph.edges], float)
    rate = graph.out_degree(source, "flow") - graph.in_degree(source, "flow")
    none, each, values = np.zeros(len(paths)), np.eye(len(paths)), [value for *_, value in graph.edges(data="flow")]
    rows = [LinearConstraint([*(none + 1), *none], rate, rate), LinearConstraint(np.hstack([each, -rate * each]), ub=0)]
    loads = [*none, *(1 if minimize == "paths" else len(path) + 1 for path in paths)]
    for whole in (True, False):
        sums = LinearConstraint(np.hstack([uses, 0 * uses]), values if whole else 0, values)
        if (result := milp(loads, constraints=[*rows, sums], integrality=[*none, *(none + 1)])).success:
            return whole, round(result.fun)
    raise AssertionError("the flow is not conserved")


def validate_within(graph, answer, source, target):
    """Simple paths that deliver the flow's value, and exceed the flow nowhere."""
    rate = graph.out_degree(source, "flow") - graph.in_degree(source, "flow")
    assert sum(path.rate for path in answer.paths) == pytest.approx(rate, rel=1e-11)
    assert all(nx.is_simple_path(graph, path.nodes) and path.rate > 0 for path in answer.paths)
    for *arc, flow in graph.edges(data="flow"):
        assert sum(path.rate for path in answer.paths if tuple(arc) in pairwise(path.nodes)) <= flow + 1e-11 * rate


@pytest.mark.parametrize("algorithm", ["best", "greedy"])
def test_paths_that_cross_a_link_both_ways_are_kept(algorithm):
    graph = flow_of((*"sa", 2), (*"ab", 2), (*"bt", 2), (*"sb", 1), (*"ba", 1), (*"at", 1))
    answer = decompose(graph, "s", "t", algorithm=algorithm)
    validate(graph, answer, "s", "t")
    assert (answer.load, answer.bound, answer.notes) == (2, 2, ())


def test_carrying_the_whole_flow_may_take_more_paths_than_greedy():
    graph = flow_of((*"sa", 2), (*"at", 2), (*"sb", 2), (*"bt", 2), (*"ab", 1), (*"ba", 1))
    whole, cancelled = (decompose(graph, "s", "t", algorithm=name) for name in ("best", "greedy"))
    validate(graph, whole, "s", "t")
    assert (whole.load, cancelled.load) == (4, 2)
    assert "cancelled 1 cycle" in cancelled.notes[0]


@pytest.mark.parametrize("searches", [True, False], ids=["with quick searches", "exact searches alone"])
@pytest.mark.parametrize("minimize", ["paths", "nodes"])
@pytest.mark.parametrize("kind", RATES)
def test_a_sum_of_simple_paths_is_split_whole_and_optimally(kind, minimize, searches, monkeypatch):
    if not searches:
        monkeypatch.setattr(best, "_TRIES_PER_ARC", 0)
        monkeypatch.setattr(best, "_PEELINGS", 0)
        monkeypatch.setattr(cycles, "_NOISES", ())
    for seed in range(6):
        graph = tangled(seed, RATES[kind], nodes=5, paths=4)
        answer = decompose(graph, 0, 4, minimize=minimize)
        validate(graph, answer, 0, 4)
        assert all(nx.is_simple_path(graph, path.nodes) for path in answer.paths)
        assert (answer.notes, answer.bound) == ((), answer.load)
        assert not has_decomposition(graph, 0, 4, minimize, answer.load - 1)


@pytest.mark.parametrize("minimize", ["paths", "nodes"])
@pytest.mark.parametrize("circles", [1, 2])
@pytest.mark.parametrize("seed", range(8))
def test_cycles_are_cancelled_only_if_they_must_be_and_then_for_the_least_load(seed, circles, minimize):
    graph = tangled(seed, RATES["whole"], nodes=6, paths=3, circles=circles)
    whole, least = optimum(graph, 0, 5, minimize)
    answer = decompose(graph, 0, 5, minimize=minimize)
    validate_within(graph, answer, 0, 5)
    assert answer.bound == answer.load == least
    assert ["no simple paths can carry it all" in note for note in answer.notes] == [True] * (not whole)
    assert decompose(graph, 0, 5, minimize=minimize, algorithm="greedy").bound <= least


@pytest.mark.parametrize("kind", RATES)
def test_small_flows_that_circle_get_a_proof_and_no_more_paths_than_greedy(kind):
    for seed in range(15):
        graph = tangled(seed, RATES[kind], nodes=7, paths=5, circles=4)
        answer = decompose(graph, 0, 6)
        validate_within(graph, answer, 0, 6)
        assert answer.notes and answer.bound == answer.load <= decompose(graph, 0, 6, algorithm="greedy").load


@pytest.mark.parametrize("seed", range(6))
def test_the_exact_search_alone_finds_the_fewest_paths_that_cancel(seed, monkeypatch):
    monkeypatch.setattr(best, "_TRIES_PER_ARC", 0)
    monkeypatch.setattr(best.Search, "_route", lambda *_: None)
    monkeypatch.setattr(best.Search, "_greedy", lambda search, _: search.split)
    graph = tangled(seed, RATES["whole"], nodes=6, paths=3, circles=3)
    answer = decompose(graph, 0, 5)
    validate_within(graph, answer, 0, 5)
    assert answer.bound == answer.load == optimum(graph, 0, 5, "paths")[1]


def test_a_search_that_cannot_tell_does_not_claim_that_cycles_had_to_go(monkeypatch):
    graph = flow_of((*"sa", 2), (*"ab", 3), (*"ba", 1), (*"bt", 2), (*"st", 5))
    assert "no simple paths can" in decompose(graph, "s", "t").notes[0]
    monkeypatch.setattr(cycles, "_EXACT_ARCS", 0)
    assert "other simple paths might" in decompose(graph, "s", "t").notes[0]


def test_long_paths_that_cross_often_are_recovered():
    graph = tangled(1, lambda rng: rng.randint(1, 1000), nodes=30, paths=8)
    answer = decompose(graph, 0, 29)
    validate(graph, answer, 0, 29)
    assert answer.load == 8


def test_a_flow_that_only_circles_has_no_paths():
    answer = decompose(flow_of((*"st", 1), (*"ts", 1)), "s", "t")
    assert (answer.paths, answer.bound, len(answer.notes)) == ((), 0, 1)
