import math
import pickle
import random

import networkx as nx
import pytest
from tests.routing.single.reference import all_paths, has_routing, hubs, load_of, small_graph, validate

from pathloom import InfeasibleError, InputError, route
from pathloom.model.network import as_network
from pathloom.routing.single import RateTooHighError, cheapest, pose, prices
from pathloom.routing.single.two_phase import _RULES, PROCEDURES

CAPACITIES = {
    "whole": lambda rng: rng.randint(1, 12),
    "real": lambda rng: rng.uniform(0.1, 1),
    "kilo to tera": lambda rng: rng.randint(1, 9) * rng.choice([1e3, 1e6, 1e9, 1e12]),
}


def chains(*routes):
    """Separate routes from s to t, each given as (hops, capacity)."""
    graph = nx.MultiDiGraph()
    for number, (hops, capacity) in enumerate(routes):
        nx.add_path(graph, ["s", *((number, hop) for hop in range(hops - 1)), "t"], capacity=capacity)
    return graph


def refusal(network, source, target, rate=1e30):
    with pytest.raises(RateTooHighError) as caught:
        route(network, source, target, rate)
    return caught.value


@pytest.mark.parametrize("minimize", ["paths", "nodes"])
@pytest.mark.parametrize("kind", CAPACITIES)
def test_best_is_exact_on_small_networks(kind, minimize):
    improved = 0
    for seed in range(25):
        rng = random.Random(seed)
        network = as_network(small_graph(seed, CAPACITIES[kind], nodes=5, arcs=11))
        if len(all_paths(network, 0, 1)) > 10:
            continue
        rate = refusal(network, 0, 1).fits * rng.choice([1, 1, 0.8])
        published = {name: route(network, 0, 1, rate, minimize=minimize, algorithm=name) for name in PROCEDURES}
        cap = rng.choice([None, published["cost"].cost * 1.05])
        best = route(network, 0, 1, rate, minimize=minimize, max_cost=cap)
        for answer in (best, *published.values()):
            validate(network, answer, 0, 1, rate)
            assert answer.load == load_of(answer.paths, minimize)
            assert answer.bound <= best.load
        assert best.load == best.bound
        assert best.cost <= (math.inf if cap is None else cap * (1 + 1e-9))
        assert not has_routing(network, 0, 1, rate, minimize, best.load - 1, cap)
        improved += best.bound > published["cost"].bound
    assert improved or minimize == "paths", "no case needed the search"


@pytest.mark.slow
@pytest.mark.parametrize("minimize", ["paths", "nodes"])
def test_best_never_loses_to_a_procedure_and_wins_in_total(minimize):
    saved = 0
    for seed in range(4):
        graph, source, target, fits = hubs(seed, nodes=40, links=4)
        request = as_network(graph), source, target, int(0.8 * fits)
        least = min(route(*request, minimize=minimize, algorithm=name).load for name in PROCEDURES)
        best = route(*request, minimize=minimize)
        validate(request[0], best, *request[1:])
        assert best.load <= least
        saved += least - best.load
    assert saved > 0


@pytest.mark.parametrize(
    ("algorithm", "hops", "width"),
    [("wide", 7, 10), ("s-wide", 6, 10), ("short", 2, 1), ("w-short", 2, 2), ("wid-len", 3, 8)],
)
def test_each_procedure_augments_its_own_kind_of_path(algorithm, hops, width):
    problem = pose(as_network(chains((2, 1), (2, 2), (3, 8), (7, 10), (6, 10))), "s", "t", 1)
    path = _RULES[algorithm](problem.graph, problem.capacities, 0)
    assert (len(path), min(problem.capacities[arc] for arc in path)) == (hops, width)


def test_cost_stops_at_the_demand_while_short_builds_a_maximum_flow():
    graph = chains((1, 1), (3, 8))
    assert [path.rate for path in route(graph, "s", "t", 8, algorithm="cost").paths] == [7, 1]
    assert [path.rate for path in route(graph, "s", "t", 8, algorithm="short").paths] == [8]


def test_the_objectives_differ():
    graph = chains((9, 10), (2, 5), (2, 5))
    assert [len(path.nodes) for path in route(graph, "s", "t", 10).paths] == [10]
    assert [len(path.nodes) for path in route(graph, "s", "t", 10, minimize="nodes").paths] == [3, 3]


def test_a_cap_on_cost_picks_a_point_on_the_trade_off():
    graph = chains((1, 2), (1, 2), (2, 4), (5, 8))
    points = [route(graph, "s", "t", 8, max_cost=cap) for cap in (40, 39, 27, 12)]
    assert [(answer.load, answer.bound) for answer in points] == [(1, 1), (2, 2), (3, 3), (3, 3)]
    assert [points[0].cost, points[-1].cost] == [40, 12]
    with pytest.raises(InfeasibleError, match="the cheapest costs 12"):
        route(graph, "s", "t", 8, max_cost=11)


@pytest.mark.parametrize("seed", range(10))
def test_cost_and_cheapest_find_a_minimum_cost_flow(seed):
    graph = small_graph(seed, CAPACITIES["whole"], nodes=7, arcs=20)
    network = as_network(graph)
    rate = refusal(network, 0, 1).fits - 1
    graph.nodes[0]["demand"], graph.nodes[1]["demand"] = -rate, rate
    published, answer = route(network, 0, 1, rate, algorithm="cost"), cheapest(network, 0, 1, rate)
    validate(network, answer, 0, 1, rate)
    assert answer.cost == published.cost == nx.min_cost_flow_cost(graph, weight="cost")
    assert answer.bound == answer.load <= published.load


@pytest.mark.parametrize("minimize", ["paths", "nodes"])
@pytest.mark.parametrize("beta", [1.5, 2, 10])
def test_scaling_keeps_the_guarantees_of_the_paper(minimize, beta):
    for seed in range(8):
        network = as_network(small_graph(seed, CAPACITIES["real"]))
        rate = 0.7 * refusal(network, 0, 1).fits
        answer = route(network, 0, 1, rate, minimize=minimize, algorithm="scaling", beta=beta)
        validate(network, answer, 0, 1, answer.rate)
        assert rate * (1 - 1 / beta) - 1e-9 <= answer.rate <= rate + 1e-9
        optimum = route(network, 0, 1, rate, algorithm="s-wide")
        if minimize == "paths":
            assert answer.load <= beta * optimum.load + 1
        else:
            assert answer.load <= beta * optimum.load * load_of(optimum.paths, "nodes")


def test_a_rate_that_does_not_fit_names_what_does_and_the_cut():
    graph = nx.MultiDiGraph()
    graph.add_edge("s", "a", capacity=1e12)
    graph.add_edges_from([("a", "t", {"capacity": capacity}) for capacity in (1e9 + 0.1, 1e3, 0)])
    error = pickle.loads(pickle.dumps(refusal(graph, "s", "t", "2G")))
    assert (error.fits, error.cut) == (1e9 + 0.1 + 1e3, (1, 2, 3))
    assert "at most 1000001000.1 bit/s does, limited by a -> t (1 Gbit/s)" in str(error)
    assert [path.arcs for path in route(graph, "s", "t", error.fits).paths] == [(0, 1), (0, 2)]
    backwards = refusal(graph, "t", "s", 1)
    assert (backwards.fits, str(backwards)) == (0, "no path leads from 't' to 's'")


def test_no_time_still_gives_a_routing():
    graph, source, target, fits = hubs(1)
    network = as_network(graph)
    validate(network, route(network, source, target, fits, time_limit=0), source, target, fits)


def test_a_sample_of_levels_guides_but_proves_nothing(monkeypatch):
    graph, source, target, fits = hubs(2, nodes=20, links=2)
    request = as_network(graph), source, target, int(0.9 * fits)
    published = route(*request, minimize="nodes", algorithm="wid-len")
    monkeypatch.setattr(prices, "_MOST_PRICED", 500)
    answer = route(*request, minimize="nodes")
    assert answer.bound == published.bound < answer.load <= published.load


def test_the_same_seed_gives_the_same_answer():
    graph, source, target, fits = hubs(3, nodes=20, links=3)
    first, second = (route(graph, source, target, int(0.8 * fits), minimize="nodes", seed=4) for _ in range(2))
    assert first == second


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"source": "x"}, "source"),
        ({"target": "s"}, "also the source"),
        *(({"rate": rate}, "rate") for rate in (0, -1, math.nan, math.inf, "fast", None)),
        ({"minimize": "hops"}, "minimize"),
        ({"algorithm": "swide"}, "did you mean 's-wide'"),
        ({"beta": 2}, "beta"),
        ({"alpha": 1}, "alpha"),
        ({"algorithm": "scaling", "alpha": 1, "beta": 2}, "only one"),
        *(({"algorithm": "scaling", "alpha": alpha}, "alpha") for alpha in (0, "some", "1T")),
        ({"algorithm": "scaling", "beta": 1}, "beta"),
        ({"algorithm": "wide", "max_cost": 9}, "max_cost"),
        ({"max_cost": math.nan}, "max_cost"),
        ({"network": nx.Graph([("s", "t")])}, "capacity"),
    ],
)
def test_bad_input_is_named(change, named):
    with pytest.raises(InputError, match=named):
        route(**{"network": chains((2, 5)), "source": "s", "target": "t", "rate": 1} | change)
