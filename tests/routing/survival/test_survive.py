from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from tests.routing.concurrent.helper import mesh, network_of, random_case, wild_rate
from tests.routing.survival.oracle import optimum, ways_round, worst_loads

from pathloom import InputError, plan
from pathloom.model.search import Deadline
from pathloom.routing.concurrent.problem import build_problem
from pathloom.routing.survival import best, survive

TRIANGLE = network_of(("a", "b", 10), ("b", "c", 10), ("a", "c", 10), ("c", "d", 10))


@pytest.fixture(params=["program", "sweeps"])
def engine(request, monkeypatch):
    if request.param == "sweeps":
        monkeypatch.setattr(best, "_SMALL", 0)


def checked(network, demands, objective="utilisation", **options):
    answer = plan(network, demands, objective=objective, survive="link", **options)
    worst = worst_loads(network, answer)
    assert answer.worst_loads == pytest.approx(worst, rel=1e-8, abs=0)
    assert answer.utilisation == pytest.approx(max(worst / network.capacities()))
    assert objective == "utilisation" or answer.utilisation <= 1 + 1e-9
    assert objective != "utilisation" or set(answer.shares.values()) == {1}
    assert len({path.arcs for path in answer.paths}) == len(answer.paths)
    return answer


def test_failures_share_their_spare_capacity():
    # Were each failure given its own room, c > b would need 4 for a > b and 4 for d > b.
    network = network_of(*((*ends, 10) for ends in ("ab", "db", "ac", "dc", "cb")))
    answer = checked(network, {("a", "b"): 4, ("d", "b"): 4}, "concurrent")
    assert [path.nodes for path in answer.bypasses[network.arcs_between["a", "b"][0]]] == [("a", "c", "b")]
    assert answer.worst_loads[network.arcs_between["c", "b"][0]] == 4


def test_links_with_no_way_round_are_named_and_still_used():
    answer = checked(TRIANGLE, {("a", "d"): 6})
    assert {(TRIANGLE.arcs[arc].source, TRIANGLE.arcs[arc].target) for arc in answer.unprotected} == {
        ("c", "d"),
        ("d", "c"),
    }
    assert answer.utilisation == pytest.approx(0.6)


def test_a_parallel_link_is_a_way_round():
    answer = checked(network_of(("a", "b", 2), ("a", "b", 6)), {("a", "b"): 4}, "concurrent")
    assert (answer.unprotected, answer.fraction) == ((), pytest.approx(0.5))


def test_a_one_way_ring_has_no_way_round():
    network = network_of(("a", "b", 1), ("b", "c", 1), ("c", "a", 1), kind=nx.DiGraph)
    assert checked(network, {("a", "c"): 1}).unprotected == (0, 1, 2)


@pytest.mark.parametrize("seed", range(8))
def test_every_objective_is_within_a_percent_of_its_optimum(engine, seed):
    network, demands = random_case(seed, switches=5, links=7)
    least, most = optimum(network, demands, "utilisation"), optimum(network, demands, "throughput")
    answer = checked(network, demands)
    assert answer.bound <= least * (1 + 1e-7) and answer.utilisation <= 1.01 * least
    assert answer.unprotected == tuple(arc for arc in range(len(network.arcs)) if not ways_round(network, arc))
    answer = checked(network, demands, "concurrent")
    assert answer.bound >= min(1, 1 / least) * (1 - 1e-7) and answer.fraction >= 0.99 * min(1, 1 / least)
    answer = checked(network, demands, "throughput")
    assert answer.bound >= most * (1 - 1e-7) and answer.throughput >= 0.99 * most


@pytest.mark.parametrize("seed", range(10))
def test_kilobits_and_terabits_side_by_side(engine, seed):
    answer = checked(*random_case(seed, rate=wild_rate))
    assert answer.utilisation <= 1.01 * answer.bound


def test_sweeps_alone_close_the_gap_on_a_mesh(monkeypatch):
    monkeypatch.setattr(best, "optimise", lambda *_, **__: None)
    answer = checked(*mesh(1))
    assert answer.utilisation <= 1.01 * answer.bound


def test_an_arc_has_few_bypasses():
    answer = checked(*mesh(1))
    assert sum(map(len, answer.bypasses.values())) < 4 * len(answer.bypasses)


def test_capacity_that_no_failure_needs_is_handed_out():
    network = network_of(("a", "b", 1), ("a", "b", 1), ("b", "c", 5), ("b", "c", 5))
    answer = checked(network, {("a", "b"): 4, ("b", "c"): 8}, "concurrent")
    assert answer.shares == pytest.approx({("a", "b"): 1 / 4, ("b", "c"): 5 / 8})


def test_what_only_just_fits_is_served_in_full(engine):
    network, demands = random_case(3, switches=5, links=8)
    factor = 0.9999 / optimum(network, demands, "utilisation")
    assert checked(network, {pair: rate * factor for pair, rate in demands.items()}, "concurrent").fraction == 1


def test_stretch_binds_the_paths_but_not_the_bypasses():
    answer = checked(TRIANGLE, {("a", "b"): 5}, max_stretch=1)
    assert [path.nodes for path in answer.paths] == [("a", "b")]
    assert [path.nodes for path in answer.bypasses[answer.paths[0].arcs[0]]] == [("a", "c", "b")]


def test_a_demand_with_its_own_search_keeps_to_it():
    problem = build_problem(TRIANGLE, {("a", "b"): 5}, None)
    pinned = [list(problem.arc_ids).index(TRIANGLE.arcs_between[hop][0]) for hop in (("a", "c"), ("c", "b"))]
    links = np.array([arc.link for arc in TRIANGLE.arcs])[problem.arc_ids]
    problem = replace(problem, searches={0: lambda _: pinned})
    answer = survive(problem, links, "concurrent", np.random.default_rng(0), Deadline())
    assert answer.flow.routes() == [tuple(pinned)]
    assert sorted(answer.bypasses.owners) == sorted(pinned)


def test_with_no_time_the_plan_is_still_valid():
    network, matrix = mesh(2, switches=60)
    checked(network, matrix, time_limit=0)
    assert plan(network, matrix, survive="link", time_limit=0).timed_out


def test_no_demands_and_unconnected_ones():
    network = network_of(("a", "b", 1), ("c", "d", 1))
    assert plan(network, {}, survive="link").unprotected == (0, 1, 2, 3)
    answer = plan(network, {("a", "b"): 1, ("a", "c"): 1}, survive="link")
    assert (answer.unreachable, answer.throughput) == ((("a", "c"),), 1)


def test_an_ordinary_plan_has_no_bypasses():
    answer = plan(TRIANGLE, {("a", "b"): 5})
    assert (answer.bypasses, answer.unprotected, list(answer.worst_loads)) == ({}, (), list(answer.loads))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"survive": "links"}, "did you mean 'link'"),
        ({"survive": True}, "survive: True is not one of link"),
        ({"survive": "link", "algorithm": "ecmp"}, "survive: .*'best'"),
        ({"survive": "link", "max_paths": 3}, "survive: .*max_paths"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(InputError, match=message):
        plan(TRIANGLE, {("a", "b"): 5}, **options)


def test_a_demand_that_fits_at_first_is_given_up_for_more_throughput():
    links = ("a", "b", 5), ("b", "a", 5), ("b", "c", 5), ("c", "b", 5), ("d", "a", 20)
    demands = {("b", "c"): 8, ("b", "a"): 1, ("d", "b"): 10, ("d", "c"): 3, ("c", "a"): 7, ("a", "c"): 1}
    assert checked(network_of(*links, kind=nx.DiGraph), demands, "throughput").throughput == pytest.approx(15)
