"""One plan for a series, against linear programs over all paths and a count of every load."""

import pickle
from collections import Counter
from itertools import count, permutations

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import linprog
from tests.routing.concurrent.helper import mesh, network_of, random_case, simple_paths, wild_rate

import pathloom
from pathloom import InputError, plan
from pathloom.model.search import clock


def varied(demands, seed, steps=5):
    """Each pair is silent in some steps."""
    rng = np.random.default_rng(seed)
    return [
        {pair: rate * rng.lognormal() * (rng.random() > 0.2) for pair, rate in demands.items()} for _ in range(steps)
    ]


def loads_by_step(network, answer, series):
    totals, loads = Counter(), np.zeros((len(series), len(network.arcs)))
    for path in answer.paths:
        assert path.rate > 0 and len(set(path.nodes)) == len(path.nodes)
        assert network.path(path.arcs).nodes == path.nodes
        totals[path.nodes[0], path.nodes[-1]] += path.rate
    assert len({path.arcs for path in answer.paths}) == len(answer.paths)
    for path in answer.paths:
        pair = path.nodes[0], path.nodes[-1]
        loads[:, list(path.arcs)] += np.array([[each.get(pair, 0)] for each in series]) * path.rate / totals[pair]
    return loads


def optima(network, series):
    """The least worst utilisation, and the least mean with no more than that."""
    paths, steps = [path for pair in series[0] for path in simple_paths(network, pair)], len(series)
    below = [
        [matrix[pair] * (arc in arcs) / network.arcs[arc].capacity for pair, arcs in paths] + list(-np.eye(steps)[step])
        for step, matrix in enumerate(series)
        for arc in range(len(network.arcs))
    ]
    whole = [[owner == pair for owner, _ in paths] + [0] * steps for pair in series[0]]
    below, whole, ones = np.array(below), np.array(whole), np.ones(len(whole))
    shared = np.c_[below[:, : len(paths)], -np.ones(len(below))]
    costs = [0] * len(paths)
    worst = linprog([*costs, 1], shared, np.zeros(len(below)), whole[:, : len(paths) + 1], ones).fun
    bounds = [(0, None)] * len(paths) + [(0, worst * (1 + 1e-7))] * steps
    return worst, linprog(costs + [1 / steps] * steps, below, np.zeros(len(below)), whole, ones, bounds).fun


@pytest.mark.parametrize("seed", range(8))
def test_the_worst_and_then_the_mean_are_near_their_optima(seed):
    network, demands = random_case(seed, demands=10)
    series = varied(demands, seed)
    answer, (worst, mean) = plan(network, series), optima(network, series)
    loads = loads_by_step(network, answer, series)
    peaks = (loads / network.capacities()).max(axis=1)
    assert answer.objective == "utilisation" and answer.utilisation == pytest.approx(peaks.max())
    assert answer.worst_loads == pytest.approx(loads.max(axis=0))
    assert answer.loads == pytest.approx(loads.mean(axis=0), abs=1e-9)
    assert answer.bound <= worst * (1 + 1e-7) and answer.utilisation <= 1.01 * answer.bound
    assert peaks.mean() <= 1.01 * mean


@pytest.mark.parametrize("seed", range(8))
def test_kilobits_and_terabits_stand_side_by_side(seed):
    network, demands = random_case(seed, switches=8, links=14, demands=15, rate=wild_rate)
    series = varied(demands, seed)
    answer = plan(network, series)
    assert answer.utilisation == pytest.approx((loads_by_step(network, answer, series) / network.capacities()).max())
    assert answer.utilisation <= 1.01 * answer.bound


def test_traffic_that_peaks_at_other_times_shares_a_link():
    network = network_of(("a", "x", 99), ("b", "x", 99), ("x", "y", 10), ("a", "y", 1), ("b", "y", 1))
    series = [{("a", "y"): 12}, {("b", "y"): 12}]
    assert plan(network, series).utilisation == pytest.approx(1, rel=0.006)
    assert plan(network, series[0] | series[1], objective="utilisation").utilisation == pytest.approx(2, rel=0.006)


def test_every_connected_pair_gets_a_path_and_only_traffic_is_missed():
    network = network_of(("a", "b", 10), ("b", "c", 10), ("x", "y", 10))
    answer = plan(network, [{("a", "b"): 5}, {}])
    assert {(path.nodes[0], path.nodes[-1]) for path in answer.paths} == {*permutations("abc", 2), *permutations("xy")}
    assert (answer.utilisation, answer.reason) == (0.5, "")
    cut = plan(network, [{("a", "b"): 5}, {("a", "x"): 1}])
    assert (cut.utilisation, cut.unreachable) == (0.5, (("a", "x"),))


@pytest.mark.parametrize("links", [[("a", "b", 1)], [("a", "b", 0)]])
def test_a_series_without_traffic_has_no_load(links):
    answer = plan(network_of(*links), [{}, {}])
    assert answer.utilisation == answer.bound == 0


def test_every_form_of_a_series_gives_the_same_plan(tmp_path):
    stack = np.random.default_rng(0).integers(1, 9, (3, 3, 3))
    (tmp_path / "links.csv").write_text("source,target,capacity\na,b,10\nb,c,10\nc,a,10\n")
    np.save(tmp_path / "series.npy", stack)
    loaded = pathloom.load_series(tmp_path / "links.csv", tmp_path / "series.npy")
    forms = loaded, loaded.matrices, stack, list(stack), [dict(matrix) for matrix in loaded.matrices]
    answers = [plan(loaded.network, form) for form in forms]
    assert all(answer == answers[0] for answer in answers)
    assert pickle.loads(pickle.dumps(answers[0])) == answers[0]


def test_no_path_is_longer_than_the_stretch_allows():
    network, matrix = mesh(1, switches=12)
    answer = plan(network, [matrix, matrix.T], max_stretch=1.5)
    hops = dict(nx.shortest_path_length(network.to_networkx()))
    assert all(len(path.arcs) <= 1.5 * hops[path.nodes[0]][path.nodes[-1]] for path in answer.paths)
    assert answer.utilisation <= 1.01 * answer.bound


@pytest.mark.parametrize("algorithm", ["ecmp", "shortest"])
def test_a_baseline_is_as_busy_as_its_worst_matrix(algorithm):
    network, matrix = mesh(1, switches=12)
    series = [matrix, 2 * np.triu(matrix)]
    answer = plan(network, series, algorithm=algorithm)
    alone = [plan(network, each, objective="utilisation", algorithm=algorithm).utilisation for each in series]
    assert answer.utilisation == pytest.approx(max(alone)) and answer.bound <= plan(network, series).utilisation


def test_a_search_that_is_cut_short_gives_a_whole_plan_and_a_true_bound(monkeypatch):
    network, demands = random_case(0, demands=10)
    series, readings = varied(demands, 0), count()
    monkeypatch.setattr(clock, "now", lambda: next(readings))
    best = plan(network, series, time_limit=1e6)
    for limit in (0, 10, 20):
        answer = plan(network, series, time_limit=limit)
        assert answer.timed_out and answer.bound <= best.utilisation
        loads = loads_by_step(network, answer, series)
        assert answer.utilisation == pytest.approx((loads / network.capacities()).max())


@pytest.mark.parametrize(
    ("series", "options", "message"),
    [
        ([], {}, "the series has no matrix"),
        ([{("a", "b"): 1}, {("a", "b"): -1}], {}, r"must be 0 or a number.*\(in step 1\)"),
        (np.ones((2, 3, 3)), {}, "2 switches need a matrix of shape"),
        ([1, 2], {}, "or a list of these"),
        ([{}], {"objective": "throughput"}, "not 'throughput'"),
        ([{}], {"algorithm": "bpmcf"}, "not 'bpmcf'"),
        ([{}], {"max_paths": 3}, "cannot be combined with max_paths"),
        ([{}], {"survive": "link"}, "cannot be combined with survive"),
    ],
)
def test_bad_input_is_named(series, options, message):
    with pytest.raises(InputError, match=message):
        plan(network_of(("a", "b", 1)), series, **options)


@pytest.mark.parametrize("capacities", [(10, 10), (3, 10, 10, 10), (3, 40, 40, 10)])
def test_one_large_demand_settles_on_all_parallel_links(capacities):
    network = network_of(*(("a", "b", capacity) for capacity in capacities))
    answer = plan(network, [{("a", "b"): 9}, {}])
    assert answer.utilisation == pytest.approx(9 / sum(capacities), rel=0.01)
