"""What holds for every algorithm."""

import dataclasses
import math
import pickle

import networkx as nx
import numpy as np
import pytest
from tests.routing.concurrent.helper import network_of, optimum, random_case, validate, wild_rate

from pathloom import InputError, plan
from pathloom.routing.concurrent import ALGORITHMS

every_algorithm = pytest.mark.parametrize("algorithm", ALGORITHMS)


@every_algorithm
@pytest.mark.parametrize("seed", range(4))
def test_answers_are_valid_and_repeat(algorithm, seed):
    network, demands = random_case(seed, demands=6)
    limit = (None, 8, 5, 2)[seed]
    answer = plan(network, demands, max_paths=limit, algorithm=algorithm, seed=seed)
    validate(network, demands, answer, limit)
    assert answer == plan(network, demands, max_paths=limit, algorithm=algorithm, seed=seed)
    assert limit or answer.bound >= optimum(network, demands) - 1e-6


@every_algorithm
def test_rates_of_every_size(algorithm):
    network, demands = random_case(2, demands=6, rate=wild_rate)
    answer = plan(network, demands, algorithm=algorithm)
    validate(network, demands, answer)
    assert answer.fraction > 0 or algorithm == "ran"


@every_algorithm
def test_an_unreachable_pair_is_reported_and_the_others_are_served(algorithm):
    network = network_of(("a", "b", 100), ("c", "d", 0), kind=nx.DiGraph)
    demands = {("a", "b"): 5, ("b", "a"): 5, ("c", "d"): 5}
    answer = plan(network, demands, algorithm=algorithm)
    validate(network, demands, answer)
    assert answer.shares == {("a", "b"): 1, ("b", "a"): 0, ("c", "d"): 0}
    assert answer.unreachable == (("b", "a"), ("c", "d"))
    assert answer.reason == "the network has no path for b -> a, c -> d"


@pytest.mark.parametrize("algorithm", ["best", "bpmcf", "ran"])
def test_parallel_links_add_up(algorithm):
    answer = plan(network_of(("a", "b", 3), ("a", "b", 5)), {("a", "b"): 10}, algorithm=algorithm)
    assert sorted(path.rate for path in answer.paths) == pytest.approx([3, 5])


@every_algorithm
@pytest.mark.parametrize("limit", [None, 9])
def test_with_no_time_the_answer_is_still_valid(algorithm, limit):
    network, demands = random_case(5, switches=10, links=18, demands=20)
    answer = plan(network, demands, max_paths=limit, algorithm=algorithm, time_limit=0)
    validate(network, demands, answer, limit)
    assert answer.paths or algorithm != "best"


def test_an_array_gives_the_plan_of_its_mapping():
    network, demands = random_case(4, demands=12)
    array = np.eye(6)
    for (source, target), rate in demands.items():
        array[network.index[source], network.index[target]] = rate
    assert plan(network, array) == plan(network, demands)


def test_a_plan_is_plain_data_before_and_after_its_paths_are_read():
    answer = plan(*random_case(4))
    copy = pickle.loads(pickle.dumps(answer))
    assert copy == answer == dataclasses.replace(answer)
    assert isinstance(answer.paths, tuple) and answer.paths is answer.paths
    with pytest.raises(dataclasses.FrozenInstanceError):
        answer.paths = ()


def test_nothing_to_plan_is_served_in_full():
    answer = plan(network_of(("a", "b", 1)), {("a", "a"): 4, ("a", "b"): 0})
    assert (answer.paths, answer.fraction, answer.bound, answer.shares) == ((), 1, 1, {})
    assert repr(answer) == "<Plan: no demands>"


def test_demands_that_were_never_given_are_no_success():
    with pytest.raises(InputError, match="demands: the network has none"):
        plan(network_of(("a", "b", 1)))


def test_a_network_without_links_serves_nothing():
    assert plan(nx.empty_graph(2), {(0, 1): 1}).unreachable == ((0, 1),)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"demands": [("a", "b", 1)]}, "demands: expected a mapping"),
        ({"demands": {"ab": 1}}, r"expected \(source, target\)"),
        ({"demands": {("a", "z"): 1}}, "demands: 'z' is not in the network"),
        *(({"demands": {("a", "b"): rate}}, "the rate of") for rate in (-1, math.nan, math.inf, "1", None, True)),
        *(({"max_paths": limit}, "max_paths: expected a whole number") for limit in (-1, 1.5, "3", math.nan, True)),
        ({"max_paths": {"z": 1}}, "max_paths: 'z' is not in the network"),
        ({"max_paths": {"a": -1}}, "max_paths of 'a'"),
        ({"algorithm": "greedy"}, "did you mean 'greedy-"),
        ({"time_limit": -1}, "time_limit"),
        ({"seed": -1}, "seed"),
        ({"network": network_of(("a", "b", 1e-320))}, "at least 1e-100"),
        ({"demands": np.ones((3, 3))}, r"shape \(2, 2\)"),
        ({"demands": np.full((2, 2), 1e200)}, r"the rate of \('a', 'b'\)"),
        ({"objective": "througput"}, "did you mean 'throughput'"),
        ({"objective": "throughput", "algorithm": "bpmcf"}, "knows only 'concurrent'"),
        *(({"max_stretch": factor}, "max_stretch: expected a factor") for factor in (0.9, "2", math.nan, True)),
        ({"max_stretch": 2, "algorithm": "ecmp"}, "max_stretch: only the algorithm 'best'"),
        ({"previous": {}}, "previous: expected the result"),
        ({"network": nx.path_graph("ab")}, "no finite 'capacity'"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        plan(**{"network": network_of(("a", "b", 1)), "demands": {("a", "b"): 1}, **arguments})
