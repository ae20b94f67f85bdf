"""Utilisation, throughput and the limit on stretch, against linear programs over all paths."""

import random
from dataclasses import replace
from itertools import combinations

import networkx as nx
import pytest
from tests.routing.concurrent.helper import (
    gap,
    least_utilisation,
    mesh,
    most_throughput,
    network_of,
    random_case,
    simple_paths,
    validate,
    wild_rate,
)

from pathloom import plan
from pathloom.model.demands import DemandMatrix
from pathloom.routing.concurrent import OBJECTIVES

every_objective = pytest.mark.parametrize("objective", OBJECTIVES)


def assert_near_optimal(network, demands, answer, paths=None):
    if answer.objective == "throughput":
        best = most_throughput(network, demands, paths)
        assert 0.99 * best <= answer.throughput and best * (1 - 1e-6) <= answer.bound
    elif answer.objective == "utilisation":
        best = least_utilisation(network, demands, paths)
        assert answer.utilisation <= 1.01 * best and answer.bound <= best * (1 + 1e-6)
    else:
        best = min(1, 1 / least_utilisation(network, demands, paths))
        assert 0.99 * best <= answer.fraction and best * (1 - 1e-6) <= answer.bound
    assert gap(answer) <= 0.01


@pytest.mark.parametrize("objective", ["utilisation", "throughput"])
@pytest.mark.parametrize("seed", range(8))
def test_the_objective_is_within_its_gap_of_the_optimum(engine, objective, seed):
    network, demands = random_case(seed, demands=8)
    demands = {pair: rate * (0.1, 1)[seed % 2] for pair, rate in demands.items()}
    answer = plan(network, demands, objective=objective)
    validate(network, demands, answer)
    assert_near_optimal(network, demands, answer)


@every_objective
@pytest.mark.parametrize("seed", range(6))
def test_stretch_is_kept_and_costs_no_more_than_it_must(engine, objective, seed):
    network, demands = random_case(seed, switches=7, links=13, demands=10)
    rng = random.Random(seed)
    if seed % 2:
        network = replace(network, arcs=tuple(replace(arc, delay=rng.randint(0, 9)) for arc in network.arcs))

    def delay(arcs):
        return sum(network.arcs[arc].delay for arc in arcs) if seed % 2 else len(arcs)

    own = [simple_paths(network, pair) for pair in demands]
    short = [path for some in own for path in some if delay(path[1]) <= 1.5 * min(delay(arcs) for _, arcs in some)]
    answer = plan(network, demands, objective=objective, max_stretch=1.5)
    validate(network, demands, answer)
    assert {path.arcs for path in answer.paths} <= {tuple(arcs) for _, arcs in short}
    assert_near_optimal(network, demands, answer, short)


@pytest.mark.parametrize("seed", range(6))
def test_throughput_in_tight_tables_matches_brute_force(seed):
    network, demands = random_case(seed, switches=4, links=5, demands=3)
    paths = [path for pair in demands for path in simple_paths(network, pair)]

    def fits(some):
        touched = [switch for pair, arcs in some for switch in (pair[0], *(network.arcs[arc].target for arc in arcs))]
        return max(map(touched.count, touched)) <= 2

    choices = [list(some) for size in range(1, 5) for some in combinations(paths, size) if fits(some)]
    best = max(most_throughput(network, demands, some) for some in choices)
    answer = plan(network, demands, objective="throughput", max_paths=2)
    validate(network, demands, answer, 2)
    assert 0.99 * best <= answer.throughput and best - 1e-6 <= answer.bound and gap(answer) <= 0.01


@every_objective
def test_binding_tables_on_a_large_problem(objective):
    network, matrix = mesh(1, switches=60)
    free = plan(network, matrix, objective=objective)
    limit = int(0.85 * max(sum(switch in path.nodes for path in free.paths) for switch in network.switches))
    answer = plan(network, matrix, objective=objective, max_paths=limit)
    validate(network, DemandMatrix(network.switches, matrix), answer, limit)
    assert gap(answer) <= 0.01 and not answer.reason


def test_utilisation_routes_in_full_whatever_the_tables_hold(engine):
    network = network_of(("a", "b", 1), ("b", "c", 1))
    demands = {("a", "b"): 3, ("b", "c"): 2, ("a", "c"): 1}
    answer = plan(network, demands, objective="utilisation", max_paths=2)
    validate(network, demands, answer, 2)
    assert sorted(answer.shares.values()) == [0, 1, 1]
    assert "with 3 paths per switch, and no fewer" in answer.reason


@every_objective
@pytest.mark.parametrize("seed", range(3))
def test_kilobits_and_terabits_in_a_full_matrix(objective, seed):
    network, demands = random_case(seed, switches=15, links=30, demands=150, rate=wild_rate)
    answer = plan(network, demands, objective=objective)
    validate(network, demands, answer)
    assert gap(answer) <= 0.01


@every_objective
def test_traffic_away_from_the_bottleneck_takes_its_shortest_path(objective):
    graph = nx.grid_2d_graph(6, 6)
    nx.set_edge_attributes(graph, 1000, "capacity")
    demands = {(source, target): 1 for source in graph for target in graph if source != target}
    graph.add_edges_from([("x", (0, 0)), ("x", (0, 1))], capacity=1)
    answer = plan(graph, {**demands, ("x", (0, 0)): 5}, objective=objective)
    hops = dict(nx.all_pairs_shortest_path_length(graph))
    assert [len(path.arcs) for path in answer.paths if len(path.arcs) > hops[path.nodes[0]][path.nodes[-1]]] == [2]


@pytest.mark.parametrize("factor", [30, 1e3, 1e9])
def test_throughput_under_any_overload(factor):
    network, matrix = mesh(2)
    assert gap(plan(network, matrix * factor, objective="throughput")) <= 0.01


def test_short_means_quick_where_links_have_delays():
    graph = nx.Graph([("a", "b", {"delay": 9}), ("a", "c", {"delay": 1}), ("c", "b", {"delay": 1})])
    nx.set_edge_attributes(graph, 10, "capacity")
    assert [path.nodes for path in plan(graph, {("a", "b"): 1}).paths] == [tuple("acb")]
