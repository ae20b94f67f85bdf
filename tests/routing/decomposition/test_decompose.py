import math
import random
from itertools import combinations, islice, pairwise

import networkx as nx
import numpy as np
import pytest

from pathloom import InputError, decompose
from pathloom.bench.speed.decompose import superposed_flows
from pathloom.model.search import Deadline
from pathloom.routing.decomposition import best
from pathloom.routing.decomposition.core import contract
from pathloom.routing.decomposition.flow import read_flow
from pathloom.routing.decomposition.reworking import rework

RATES = {
    "whole": lambda rng: rng.randint(1, 9),
    "real": lambda rng: rng.uniform(0.01, 1),
    "kilo to tera": lambda rng: rng.randint(1, 9) * rng.choice([1e3, 1e6, 1e9, 1e12]),
}


def flow_of(*edges):
    graph = nx.MultiDiGraph()
    graph.add_weighted_edges_from(edges, weight="flow")
    return graph


def superposed(seed, rate, nodes, paths):
    """The sum of random rising paths from 0 to nodes - 1."""
    rng, graph = random.Random(seed), nx.DiGraph()
    for _ in range(paths):
        amount = rate(rng)
        for arc in pairwise([0, *(node for node in range(1, nodes - 1) if rng.random() < 0.6), nodes - 1]):
            graph.add_edge(*arc, flow=graph.get_edge_data(*arc, default={"flow": 0})["flow"] + amount)
    return graph


def validate(graph, answer, source, target, tolerance=1e-11):
    edges = list(graph.edges(data="flow"))
    sums = [0.0] * len(edges)
    for path in answer.paths:
        assert path.rate > 0
        assert (path.nodes[0], path.nodes[-1]) == (source, target)
        assert [edges[arc][:2] for arc in path.arcs] == list(pairwise(path.nodes))
        for arc in path.arcs:
            sums[arc] += path.rate
    values = [edge[2] for edge in edges]
    assert sums == pytest.approx(values, rel=0, abs=tolerance * max(values))


def has_decomposition(graph, source, target, minimize, load):
    """Brute force over sets of paths with at most this load."""
    arcs = list(graph.edges)
    values = np.array([graph.edges[arc]["flow"] for arc in arcs])
    walks = [set(pairwise(nodes)) for nodes in nx.all_simple_paths(graph, source, target)]
    for count in range(1, (load if minimize == "paths" else load // 2) + 1):
        for paths in combinations(walks, count):
            light = minimize == "paths" or sum(len(path) + 1 for path in paths) <= load
            if light and len(set().union(*paths)) == len(arcs):
                matrix = np.array([[arc in path for path in paths] for arc in arcs], dtype=float)
                rates = np.linalg.lstsq(matrix, values, rcond=None)[0]
                if min(rates.min(), -np.abs(matrix @ rates - values).max()) > -1e-12 * values.max():
                    return True
    return False


@pytest.mark.parametrize("peeling", [True, False], ids=["with peeling", "exact search alone"])
@pytest.mark.parametrize("minimize", ["paths", "nodes"])
@pytest.mark.parametrize("kind", RATES)
def test_best_is_optimal_and_proves_it(kind, minimize, peeling, monkeypatch):
    if not peeling:
        monkeypatch.setattr(best, "_TRIES_PER_ARC", 0)
    for seed in range(12):
        graph = superposed(seed, RATES[kind], nodes=6, paths=5)
        answer, greedy = (decompose(graph, 0, 5, minimize=minimize, algorithm=name) for name in ("best", "greedy"))
        validate(graph, answer, 0, 5)
        validate(graph, greedy, 0, 5)
        assert greedy.bound <= answer.bound == answer.load <= greedy.load
        assert answer.load == sum(1 if minimize == "paths" else len(path.nodes) for path in answer.paths)
        assert not has_decomposition(graph, 0, 5, minimize, answer.load - 1)


@pytest.mark.parametrize("kind", RATES)
def test_best_recovers_as_few_paths_as_made_the_flow(kind):
    saved = 0
    for seed in range(8):
        graph = superposed(seed, RATES[kind], nodes=16, paths=5)
        answer = decompose(graph)
        validate(graph, answer, 0, 15)
        assert answer.load <= 5
        saved += decompose(graph, algorithm="greedy").load - answer.load
    assert saved > 0 or kind == "kilo to tera"  # Rates that far apart lead greedy to the optimum too.


@pytest.mark.parametrize("number", range(2))
def test_the_local_search_untangles_heavily_overlapping_paths(number):
    graph = superposed_flows(14, seed=1)[number]
    core = contract(read_flow(graph, "source", "target"), "paths", Deadline())
    steps = islice(rework(core, random.Random(0), Deadline(math.inf)), 1000)
    split = core.expand(next(split for split in steps if len(split) <= 14))
    sums = [sum(rate for path, rate in split.items() if arc in path) for arc in range(len(graph.edges))]
    assert sums == [value for *_, value in graph.edges(data="flow")]
    assert decompose(graph, algorithm="greedy").load > 20


def test_greedy_takes_the_widest_path_or_the_most_rate_per_node():
    graph = flow_of(("s", "m", 4), ("s", "a", 5), ("a", "b", 5), ("b", "m", 5), ("m", "t", 6), ("m", "t", 3))
    by_width, by_ratio = (decompose(graph, algorithm="greedy", minimize=name) for name in ("paths", "nodes"))
    assert [(len(path.nodes), path.rate) for path in by_width.paths] == [(5, 5), (3, 3), (3, 1)]
    assert [(len(path.nodes), path.rate) for path in by_ratio.paths] == [(3, 4), (5, 3), (5, 2)]


@pytest.mark.parametrize("algorithm", ["best", "greedy"])
def test_cycles_are_cancelled_and_reported(algorithm):
    through = [("s", "a", 7), ("a", "b", 10), ("b", "t", 7), ("b", "a", 3), ("t", "s", 2)]
    answer = decompose(flow_of(*through, ("a", "a", 1), ("x", "y", 4), ("y", "x", 4)), "s", "t", algorithm=algorithm)
    assert [(path.nodes, path.rate) for path in answer.paths] == [(("s", "a", "b", "t"), 5)]
    (note,) = answer.notes
    assert note.startswith("cancelled 4 cycles, with 23 of flow summed over the arcs")
    assert note.endswith("no simple paths can carry it all")


@pytest.mark.parametrize("seed", range(10))
def test_a_flow_with_many_cycles_keeps_its_value(seed):
    rng, graph = random.Random(seed), superposed(seed, RATES["real"], nodes=7, paths=3)
    value = graph.out_degree(0, weight="flow")
    for _ in range(5):
        cycle, amount = rng.sample(range(7), rng.randint(2, 4)), rng.random()
        for arc in pairwise([*cycle, cycle[0]]):
            graph.add_edge(*arc, flow=graph.get_edge_data(*arc, default={"flow": 0})["flow"] + amount)
    answer = decompose(graph, 0, 6)
    assert sum(path.rate for path in answer.paths) == pytest.approx(value)
    assert all(nx.is_simple_path(graph, path.nodes) for path in answer.paths)
    for *arc, flow in graph.edges(data="flow"):
        assert sum(path.rate for path in answer.paths if tuple(arc) in pairwise(path.nodes)) <= flow + 1e-9


@pytest.mark.parametrize("seed", range(10))
def test_noisy_values_need_no_extra_paths(seed):
    graph = superposed(seed, lambda rng: rng.uniform(1, 9), nodes=10, paths=4)
    noise = random.Random(seed)
    for data in graph.edges.values():
        data["flow"] += noise.uniform(-1e-7, 1e-7)
    answer = decompose(graph, 0, 9)
    validate(graph, answer, 0, 9, tolerance=1e-6)
    assert answer.bound == answer.load <= 4


@pytest.mark.parametrize("largest", [1e12, 1e15])
@pytest.mark.parametrize("algorithm", ["best", "greedy"])
def test_whole_numbers_add_up_exactly_however_far_apart(largest, algorithm):
    for seed in range(10):
        graph = superposed(seed, lambda rng: rng.choice([1, 1, 1e3, largest]) * rng.randint(1, 2), nodes=6, paths=4)
        answer = decompose(graph, 0, 5, algorithm=algorithm)
        validate(graph, answer, 0, 5, tolerance=0)
        assert not answer.notes and answer.bound <= 4
        assert algorithm == "greedy" or answer.load == answer.bound


def test_flow_that_is_lost_in_rounding_is_reported():
    answer = decompose(flow_of(("s", "t", 1e13 + 0.5), ("s", "a", 2), ("a", "t", 2)), "s", "t")
    assert answer.notes == ("ignored flow on 2 arcs, within the rounding error of 10",)


def test_an_empty_flow_has_no_paths():
    answer = decompose(flow_of(("s", "t", 0)), "s", "t")
    assert (answer.paths, answer.bound) == ((), 0)


def test_no_time_still_gives_a_decomposition():
    graph = superposed(1, RATES["whole"], nodes=40, paths=20)
    validate(graph, decompose(graph, time_limit=0), 0, 39)


@pytest.mark.parametrize(
    ("graph", "ends", "named"),
    [
        (flow_of(("s", "a", 5), ("a", "t", 4)), "st", "node 'a' receives 5 but sends 4"),
        (flow_of(("s", "a", 1e12 + 1e3), ("a", "t", 1e12)), "st", "node 'a' receives"),
        *((flow_of(("s", "t", value)), "st", "arc 's' -> 't'") for value in (-1, math.nan, math.inf, 1e308, None, "x")),
        (flow_of(("s", "t", 1)), "ts", "swap"),
        (flow_of(("s", "t", 1)), "sx", "target: 'x'"),
        (flow_of(("s", "t", 1)), "ss", "also the source"),
        (flow_of(("s", "t", 1), ("t", "s", 1)), "", "name the source"),
        (nx.Graph([("s", "t", {"flow": 1})]), "st", "directed"),
        (nx.DiGraph(), "st", "no arcs"),
    ],
)
def test_bad_input_is_named(graph, ends, named):
    with pytest.raises(InputError, match=named):
        decompose(graph, *ends)
