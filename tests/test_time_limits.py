"""The engines under a clock that ticks once for each look at it, so that every point of a search can be its end."""

import random
from collections import Counter
from itertools import count
from types import SimpleNamespace

import networkx as nx
import pytest

from pathloom import assign_labels, decompose, select_pathlets
from pathloom.model import search
from tests.encoding.pathlets.walking import assert_delivered, random_walks
from tests.routing.decomposition import test_cycles, test_decompose
from tests.routing.disjoint.test_protect import crowded_grid, solved


def split(limit):
    graph = test_decompose.superposed(3, lambda rng: rng.randint(1, 99), nodes=12, paths=6)
    answer = decompose(graph, time_limit=limit)
    test_decompose.validate(graph, answer, 0, 11)
    return answer.load, answer.bound


def split_with_cycles(limit):
    graph = test_cycles.tangled(2, lambda rng: rng.randint(1, 99), nodes=8, paths=5)
    answer = decompose(graph, 0, 7, time_limit=limit)
    assert sum(path.rate for path in answer.paths) == graph.out_degree(0, "flow")
    return (-sum(path.rate * len(path.arcs) for path in answer.paths), answer.load), answer.bound


def disjoint(limit):
    answer = solved(*crowded_grid(0), transit=True, time_limit=limit)
    return -answer.k, -answer.bound


def pathlets(limit):
    network, paths = random_walks(0, switches=10, count=200, hops=9)
    answer = select_pathlets(network, paths, time_limit=limit)
    assert_delivered(network, answer, paths, 3)
    return len(answer.rules) ** 8 * max(Counter(rule.switch for rule in answer.rules).values()), answer.bound


def labels(limit):
    graph = nx.barabasi_albert_graph(30, 2, seed=random.Random(0))
    paths = [path for _, tree in nx.all_pairs_shortest_path(graph) for path in tree.values()]
    answer = assign_labels(graph, paths, time_limit=limit)
    return answer.longest, answer.bound


@pytest.mark.parametrize("solve", [split, split_with_cycles, disjoint, pathlets, labels])
def test_the_search_stops_at_once_and_more_time_is_never_worse(solve, monkeypatch):
    outcomes = []
    for limit in (0, *(round(1.8**power) for power in range(3, 15))):
        ticks = count()
        # HiGHS has a clock of its own. A tick is so long that this one never stops it.
        monkeypatch.setattr(search, "time", SimpleNamespace(monotonic=lambda ticks=ticks: 1000 * next(ticks)))
        outcomes.append(solve(1000 * limit))
        assert next(ticks) <= limit + 15
    costs, bounds = map(list, zip(*outcomes, strict=True))
    assert costs == sorted(costs, reverse=True) and costs[0] > costs[-1]
    assert bounds == sorted(bounds)
