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


def optimum(graph, source, target):
    """The most that simple paths carry, summed over the arcs, and the fewest paths that carry it."""
    paths = [set(pairwise(nodes)) for nodes in nx.all_simple_paths(graph, source, target)]
    uses = np.array([[arc in path for path in paths] for arc in graph.edges], float)
    rate = graph.out_degree(source, "flow") - graph.in_degree(source, "flow")
    none, each = np.zeros(len(paths)), np.eye(len(paths))
    rows = [
        LinearConstraint(np.hstack([uses, 0 * uses]), ub=[value for *_, value in graph.edges(data="flow")]),
        LinearConstraint([*(none + 1), *none], rate, rate),
        LinearConstraint(np.hstack([each, -rate * each]), ub=0),
    ]
    lengths = np.array([*uses.sum(axis=0), *none])
    most = -milp(-lengths, constraints=rows).fun
    counts = [*none, *(none + 1)]
    return most, round(
        milp(counts, constraints=[*rows, LinearConstraint(lengths, most - 1e-9)], integrality=counts).fun
    )


@pytest.mark.parametrize("algorithm", ["best", "greedy"])
def test_paths_that_cross_a_link_both_ways_are_kept(algorithm):
    graph = flow_of((*"sa", 2), (*"ab", 2), (*"bt", 2), (*"sb", 1), (*"ba", 1), (*"at", 1))
    answer = decompose(graph, "s", "t", algorithm=algorithm)
    validate(graph, answer, "s", "t")
    assert (answer.load, answer.bound, answer.notes) == (2, 2, ())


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


@pytest.mark.parametrize("seed", range(12))
def test_only_what_no_simple_paths_can_carry_is_cancelled(seed):
    graph = tangled(seed, RATES["whole"], nodes=6, paths=3, circles=2)
    most, fewest = optimum(graph, 0, 5)
    answer = decompose(graph, 0, 5)
    assert sum(path.rate * len(path.arcs) for path in answer.paths) == pytest.approx(most)
    assert answer.bound == answer.load == fewest
    assert len(answer.notes) == (most < graph.size("flow") - 1e-6)
    assert all("no simple paths can carry more" in note for note in answer.notes)
    assert decompose(graph, 0, 5, algorithm="greedy").bound <= fewest


def test_long_paths_that_cross_often_are_recovered():
    graph = tangled(1, lambda rng: rng.randint(1, 1000), nodes=30, paths=8)
    answer = decompose(graph, 0, 29)
    validate(graph, answer, 0, 29)
    assert answer.load == 8


def test_a_flow_that_only_circles_has_no_paths():
    answer = decompose(flow_of((*"st", 1), (*"ts", 1)), "s", "t")
    assert (answer.paths, answer.bound, len(answer.notes)) == ((), 0, 1)
