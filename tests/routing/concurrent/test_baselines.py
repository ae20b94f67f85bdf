import random
from collections import Counter
from dataclasses import replace

import networkx as nx
import pytest
from tests.routing.concurrent.helper import network_of, random_case, validate

from pathloom import InfeasibleError, plan
from pathloom.routing.concurrent import BASELINES, OBJECTIVES, baselines


def with_costs(seed, costs=(1, 2, 3)):
    network, demands = random_case(seed, switches=9, links=20, demands=30)
    rng = random.Random(seed)
    return replace(network, arcs=tuple(replace(arc, cost=rng.choice(costs)) for arc in network.arcs)), demands


@pytest.mark.parametrize("seed", range(5))
def test_ecmp_splits_equally_at_every_hop(monkeypatch, seed):
    monkeypatch.setattr(baselines, "_BATCH", 100)
    network, demands = with_costs(seed)
    least, expected = dict(nx.all_pairs_dijkstra_path_length(network.to_networkx(), weight="cost")), Counter()

    def forward(switch, target, rate):
        arcs = enumerate(network.arcs)
        hops = [
            (i, a) for i, a in arcs if a.source == switch and a.cost + least[a.target][target] == least[switch][target]
        ]
        for position, arc in hops:
            expected[position] += rate / len(hops)
            forward(arc.target, target, rate / len(hops))

    for pair, rate in demands.items():
        forward(*pair, rate)
    answer = plan(network, demands, algorithm="ecmp", objective="utilisation")
    assert list(answer.loads) == pytest.approx([expected[arc] for arc in range(len(network.arcs))])
    validate(network, demands, answer)


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("algorithm", BASELINES)
@pytest.mark.parametrize("costs", [(1, 2, 3), (0, 0, 1), (0,), (1e-9, 1e9)])
def test_paths_have_the_least_cost_and_the_bound_holds(algorithm, objective, costs):
    network, demands = with_costs(1, costs)
    answer = plan(network, demands, algorithm=algorithm, objective=objective)
    validate(network, demands, answer)
    least = dict(nx.all_pairs_dijkstra_path_length(network.to_networkx(), weight="cost"))
    for path in answer.paths:
        assert sum(network.arcs[arc].cost for arc in path.arcs) == pytest.approx(least[path.nodes[0]][path.nodes[-1]])
    assert algorithm == "ecmp" or len(answer.paths) == len(demands)
    best = plan(network, demands, objective=objective)
    assert answer.bound <= best.utilisation if objective == "utilisation" else answer.bound >= best.bound * 0.99


def test_only_the_demands_on_an_overloaded_link_slow_down():
    answer = plan(network_of(("a", "b", 1), ("b", "c", 9)), {("a", "c"): 4, ("b", "c"): 2}, algorithm="shortest")
    assert answer.shares == {("a", "c"): 0.25, ("b", "c"): 1}


def test_loads_are_there_even_if_the_paths_are_too_many_to_list(monkeypatch):
    monkeypatch.setattr(baselines, "_MOST_STEPS", 10_000)
    graph = nx.grid_2d_graph(25, 25)
    nx.set_edge_attributes(graph, 1, "capacity")
    answer = plan(graph, {((0, 0), (24, 24)): 1}, algorithm="ecmp")
    assert answer.utilisation == pytest.approx(0.5)
    with pytest.raises(InfeasibleError, match="too many paths"):
        len(answer.paths)
