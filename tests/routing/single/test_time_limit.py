import random
from collections import Counter

import networkx as nx
import pytest

from pathloom import InfeasibleError, route
from pathloom.model.network import as_network
from pathloom.model.search import Deadline
from pathloom.routing.single import ALGORITHMS, pose, quick
from pathloom.routing.single.bounds import fewest_paths
from pathloom.routing.single.two_phase import two_phase


class Countdown(Deadline):
    """Passes once it has been asked so many times."""

    def __init__(self, times):
        self.times = times

    @property
    def passed(self):
        self.times -= 1
        return self.times < 0


@pytest.fixture
def no_grace(monkeypatch):
    monkeypatch.setattr(quick, "_ALWAYS_SEARCHED", 0)


def fan(paths):
    graph = nx.MultiDiGraph([("s", "a", {"capacity": paths}), ("b", "t", {"capacity": paths})])
    graph.add_edges_from([("a", "b")] * paths, capacity=1)
    return graph


def mesh(seed):
    """A network, and the most that fits from 0 to 1."""
    rng, graph = random.Random(seed), nx.gnm_random_graph(14, 50, seed=seed)
    for *_, link in graph.edges(data=True):
        link.update(capacity=rng.uniform(1, 9), cost=rng.randint(1, 9))
    return as_network(graph), nx.maximum_flow_value(graph, 0, 1)


def assert_carries(network, paths, rate):
    loads = Counter()
    for path in paths:
        assert path.rate > 0 and (path.nodes[0], path.nodes[-1]) == (0, 1) and len(set(path.nodes)) == len(path.nodes)
        loads.update(dict.fromkeys(path.arcs, path.rate))
    assert sum(path.rate for path in paths) == pytest.approx(rate)
    assert all(load <= network.arcs[arc].capacity * (1 + 1e-9) for arc, load in loads.items())


@pytest.mark.parametrize("procedure", ["wide", "cost"])
@pytest.mark.parametrize("seed", range(3))
def test_a_procedure_that_is_cut_at_any_search_still_carries_the_rate(no_grace, procedure, seed):
    network, most = mesh(seed)
    for times in range(40):
        deadline = Countdown(times)
        split = two_phase(pose(network, 0, 1, most), procedure, quick.Searches(deadline))
        assert_carries(network, [network.path(*each) for each in split.items()], most)
        assert deadline.times >= -2


@pytest.mark.parametrize("minimize", ["paths", "nodes"])
@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_every_algorithm_says_that_time_ran_out(no_grace, algorithm, minimize):
    network, most = mesh(5)
    answer = route(network, 0, 1, most, algorithm=algorithm, minimize=minimize, time_limit=0)
    assert_carries(network, answer.paths, most)
    assert answer.timed_out and answer.bound <= answer.load


def test_a_small_case_is_whole_under_any_limit():
    network, most = mesh(5)
    answer = route(network, 0, 1, most, algorithm="wide", time_limit=0)
    assert not answer.timed_out and answer == route(network, 0, 1, most, algorithm="wide")


def test_a_cap_on_cost_is_not_called_impossible_when_time_ran_out(no_grace):
    network, most = mesh(5)
    least = route(network, 0, 1, most / 2, algorithm="cost").cost
    with pytest.raises(InfeasibleError, match="time ran out"):
        route(network, 0, 1, most / 2, max_cost=least, time_limit=0)


def test_the_bound_is_cut_short_but_the_answer_is_whole(no_grace):
    assert fewest_paths(pose(as_network(fan(50)), "s", "t", 50), Countdown(100)) == 50
    answer = route(fan(50), "s", "t", 50, time_limit=0)
    assert answer.bound < answer.load == sum(path.rate for path in answer.paths) == 50
