import re
import subprocess
import sys
from dataclasses import replace

import networkx as nx
import pytest
from tests.routing.concurrent.helper import (
    greatest_share,
    network_of,
    optimum,
    optimum_with_tables,
    random_case,
    simple_paths,
    validate,
    wild_rate,
)

import pathloom
from pathloom import plan
from pathloom.routing.concurrent.programs import tight


@pytest.mark.parametrize("seed", range(12))
def test_the_fraction_is_optimal_and_the_bound_holds(engine, seed):
    network, demands = random_case(seed, demands=8)
    answer, best = plan(network, demands), optimum(network, demands)
    validate(network, demands, answer)
    gap = 1e-6 if engine == "programs" else 0.00501
    assert best * (1 - gap) <= answer.fraction <= best * (1 + 1e-6)
    assert best * (1 - 1e-6) <= answer.bound <= answer.fraction / (1 - gap)


@pytest.mark.parametrize("seed", range(16))
def test_tight_tables_match_brute_force(seed):
    network, demands = random_case(seed, switches=5, links=6, demands=3)
    limit = 2 + seed % 2
    answer, best = plan(network, demands, max_paths=limit), optimum_with_tables(network, demands, limit)
    validate(network, demands, answer, limit)
    assert best * 0.995 <= answer.fraction <= best + 1e-6
    assert best - 1e-6 <= answer.bound <= best * 1.006


@pytest.mark.parametrize("seed", [48, 60])
def test_the_choice_of_paths_reaches_beyond_those_of_the_relaxation(monkeypatch, seed):
    network, demands = random_case(seed, switches=8, links=16, demands=10, rate=wild_rate)
    monkeypatch.setattr(tight, "all_paths", lambda problem: None)
    assert plan(network, demands, max_paths=8).fraction >= 0.99 * plan(network, demands).bound


@pytest.mark.parametrize("seed", range(8))
def test_no_demand_can_gain_without_a_loss_to_one_no_better_off(seed):
    network, demands = random_case(seed, demands=7)
    shares = plan(network, demands).shares
    paths = [path for pair in demands for path in simple_paths(network, pair)]
    for pair, share in shares.items():
        floors = {other: kept - 1e-9 for other, kept in shares.items() if kept <= share + 1e-6}
        assert greatest_share(network, demands, paths, [pair], floors) <= share + 1e-5


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("limit", [None, 9])
def test_kilobits_and_terabits_stand_side_by_side(engine, seed, limit):
    network, demands = random_case(seed, switches=8, links=16, demands=10, rate=wild_rate)
    answer = plan(network, demands, max_paths=limit)
    validate(network, demands, answer, limit)
    assert answer.fraction > 0
    assert limit or answer.fraction >= 0.99 * answer.bound


def test_spare_capacity_goes_to_the_demand_that_can_use_it(engine):
    network = network_of(("a", "b", 1), ("c", "d", 10), ("c", "e", 10), ("e", "d", 10))
    answer = plan(network, {("a", "b"): 10, ("c", "d"): 16})
    assert answer.shares == pytest.approx({("a", "b"): 0.1, ("c", "d"): 1.0})
    assert [(arc.source, arc.target) for arc in answer.bottleneck] == [("a", "b")]


def test_a_demand_that_fits_its_shortest_path_takes_only_that(engine):
    network = network_of(("a", "b", 10), ("a", "c", 100), ("c", "b", 100))
    assert [(path.nodes, path.rate) for path in plan(network, {("a", "b"): 10}).paths] == [(("a", "b"), 10)]


def test_one_wide_path_is_preferred_to_a_split():
    network = network_of(("a", "b", 10), ("a", "c", 100), ("c", "b", 100))
    assert [(path.nodes, path.rate) for path in plan(network, {("a", "b"): 50}).paths] == [(("a", "c", "b"), 50)]


def test_the_bottleneck_is_the_limiting_cut(engine):
    network = network_of(("s", "a", 99), ("s", "b", 99), ("a", "c", 3), ("b", "c", 5), ("c", "t", 99))
    answer = plan(network, {("s", "t"): 16})
    assert {(arc.source, arc.target) for arc in answer.bottleneck} == {("a", "c"), ("b", "c")}


@pytest.mark.parametrize(("name", "capacity", "limit"), [("abilene", "10G", 58), ("germany50", "40M", 87)])
def test_tables_near_the_least_size_cost_little(engine, name, capacity, limit):
    network = pathloom.load(f"sndlib/{name}", capacity=capacity)
    answer = plan(network, max_paths=limit)
    validate(network, network.demands, answer, limit)
    assert answer.fraction >= 0.98 * plan(network).bound


def test_tables_that_are_too_small_name_the_size_that_works(engine):
    network = pathloom.load("sndlib/polska", capacity="10G")
    answer = plan(network, max_paths=15)
    validate(network, network.demands, answer, 15)
    assert answer.fraction == answer.bound == 0
    assert sum(share > 0 for share in answer.shares.values()) > 50
    size = int(re.search(r"with (\d+) paths per switch, and no fewer", answer.reason)[1])
    assert plan(network, max_paths=size).fraction == 1
    assert plan(network, max_paths=size - 1).fraction == 0


def test_a_limit_on_one_switch_leaves_the_others_free(engine):
    network = network_of(("a", "hub", 9), ("hub", "b", 9), ("a", "x", 4), ("x", "y", 4), ("y", "b", 4))
    assert [path.nodes for path in plan(network, {("a", "b"): 8}, max_paths={"hub": 0}).paths] == [tuple("axyb")]
    assert "1 more on each limited switch" in plan(network, {("a", "b"): 8}, max_paths={"a": 0}).reason


def test_a_large_matrix_comes_within_the_stated_gap_and_repeats():
    network, demands = random_case(1, switches=60, links=130, demands=2500)
    answer = plan(network, demands, time_limit=5)
    validate(network, demands, answer)
    assert 0.995 * answer.bound <= answer.fraction < 1
    assert plan(network, demands, time_limit=5) == answer


def test_the_unit_of_rate_does_not_matter():
    network, demands = random_case(3, demands=10)
    scaled = replace(network, arcs=tuple(replace(arc, capacity=arc.capacity * 1e11) for arc in network.arcs))
    shares = plan(scaled, {pair: rate * 1e11 for pair, rate in demands.items()}).shares
    assert shares == pytest.approx(plan(network, demands).shares, rel=1e-5)


def test_one_path_per_switch_finds_node_disjoint_paths():
    """The paper's reduction: the direct path of the first pair would cut the second pair off."""
    graph = nx.Graph([("s", "m"), ("m", "t"), ("u", "m"), ("m", "v"), ("s", "x"), ("x", "y"), ("y", "t")])
    nx.set_edge_attributes(graph, 1, "capacity")
    assert plan(graph, {("s", "t"): 1, ("u", "v"): 1}, max_paths=1).fraction == 1


def test_a_small_plan_does_not_load_the_compiler():
    code = "import pathloom, sys; pathloom.plan(pathloom.load('sndlib/abilene'), max_paths=58); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "highspy" in modules
    assert "numba" not in modules
