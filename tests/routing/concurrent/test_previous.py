"""Replanning from an earlier plan."""

import random
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest
from tests.routing.concurrent.helper import gap, mesh, moved, network_of, random_case, validate

from pathloom import plan
from pathloom.model.demands import DemandMatrix
from pathloom.routing.concurrent import OBJECTIVES
from pathloom.routing.failures.outcome import figures_of

every_objective = pytest.mark.parametrize("objective", OBJECTIVES)


def without(network, link):
    return replace(network, arcs=tuple(arc for arc in network.arcs if arc.link != link))


@every_objective
@pytest.mark.parametrize("seed", range(3))
def test_a_small_change_in_the_demands_moves_little(objective, seed):
    network, matrix = mesh(seed)
    later = matrix * np.random.default_rng(seed).uniform(0.95, 1.05, matrix.shape)
    first = plan(network, matrix, objective=objective)
    second = plan(network, later, objective=objective, previous=first)
    validate(network, DemandMatrix(network.switches, later), second)
    assert gap(second) <= 0.01 and moved(first, second) < 0.01
    assert figures_of(second, first).moved == pytest.approx(moved(first, second), abs=1e-9)


@pytest.mark.parametrize("limit", [None, 200])
@pytest.mark.parametrize("seed", range(3))
def test_after_a_failure_far_less_moves_than_from_cold(seed, limit):
    network, matrix = mesh(seed)
    options = {"objective": "utilisation", "max_paths": limit}
    first = plan(network, matrix, **options)
    damaged = without(network, network.arcs[np.argsort(first.loads)[len(first.loads) // 2]].link)
    second = plan(damaged, matrix, **options, previous=first)
    validate(damaged, DemandMatrix(network.switches, matrix), second, limit)
    assert gap(second) <= 0.01
    assert moved(first, second) < 0.7 * moved(first, plan(damaged, matrix, objective="utilisation", seed=1))


def test_traffic_that_fits_stays_when_a_shorter_link_returns():
    network = network_of(("a", "b", 10), ("a", "c", 10), ("c", "b", 10))
    detour = plan(without(network, 0), {("a", "b"): 6})
    assert [path.nodes for path in plan(network, {("a", "b"): 8}, previous=detour).paths] == [tuple("acb")]
    grown = plan(network, {("a", "b"): 12}, previous=detour)
    assert {path.nodes: path.rate for path in grown.paths} == pytest.approx(
        {tuple("acb"): 10, tuple("ab"): 2}, abs=1e-6
    )


@every_objective
@pytest.mark.parametrize("limit", [2, 4, 7])
def test_tables_may_have_shrunk_since_a_plan_that_split_its_demands(engine, objective, limit):
    network, demands = random_case(3, demands=8)
    first = plan(network, demands, objective="utilisation")
    assert len(first.paths) > len(demands)
    validate(network, demands, plan(network, demands, objective=objective, max_paths=limit, previous=first), limit)


def test_the_surviving_twin_is_known_in_a_graph_that_numbers_its_links_anew():
    first = plan(network_of(("a", "b", 1), ("a", "b", 9)), {("a", "b"): 5}, objective="utilisation")
    second = plan(network_of(("a", "b", 9)), {("a", "b"): 5}, objective="utilisation", previous=first)
    assert figures_of(second, first).moved == pytest.approx(0.1)


@every_objective
@pytest.mark.parametrize("earlier", [{"algorithm": "ecmp"}, {"objective": "throughput"}, {"objective": "utilisation"}])
def test_any_plan_of_any_network_will_do_as_a_start(objective, earlier):
    network, matrix = mesh(1, switches=12)
    for other in (plan(*mesh(2, switches=15), **earlier), plan(network_of(("x", "y", 1)), {}, **earlier)):
        answer = plan(network, matrix, objective=objective, previous=other, max_stretch=2)
        validate(network, DemandMatrix(network.switches, matrix), answer)
        assert gap(answer) <= 0.01


def rates_of(answer):
    rates = defaultdict(dict)
    for path in answer.paths:
        rates[path.nodes[0], path.nodes[-1]][path.nodes] = path.rate
    return rates


@every_objective
@pytest.mark.parametrize("limit", [None, 3, 6])
def test_nothing_moves_when_nothing_has_changed(engine, objective, limit):
    network, demands = random_case(5, demands=10)
    first = plan(network, demands, objective=objective, max_paths=limit)
    renumbered = replace(network, switches=network.switches[::-1], arcs=network.arcs[::-1])
    second = plan(renumbered, demands, objective=objective, max_paths=limit, previous=first)
    validate(renumbered, demands, second, limit)
    assert rates_of(second) == rates_of(first)
    assert (second.bound, second.fairness) == pytest.approx((first.bound, first.fairness))


@pytest.mark.parametrize("change", [{"max_paths": 3}, {"max_stretch": 1}, {"objective": "utilisation"}])
def test_a_new_limit_or_objective_is_a_change(change):
    network, demands = random_case(5, demands=10)
    first = plan(network, demands)
    second = plan(network, demands, **change, previous=first)
    validate(network, demands, second, change.get("max_paths"))
    assert rates_of(second) != rates_of(first)


@pytest.mark.parametrize("options", [{}, {"time_limit": 5}, {"max_paths": 60}])
def test_one_edit_leaves_most_demands_as_they_were(options, monkeypatch):
    monkeypatch.setattr("pathloom.routing.concurrent.best._SMALL", 0)
    network, matrix = mesh(2)
    demands, rng = dict(DemandMatrix(network.switches, matrix)), random.Random(1)
    before, changed = plan(network, demands, **options), []
    for edit in range(6):
        pair = rng.choice(list(demands))
        demands = {**demands, pair: 3 * demands[pair]} if edit % 2 else {p: r for p, r in demands.items() if p != pair}
        after = plan(network, demands, **options, previous=before)
        validate(network, demands, after, options.get("max_paths"))
        assert gap(after) <= 0.01 and moved(before, after) < 0.02
        assert options or after.fairness >= 0.9
        old, new = rates_of(before), rates_of(after)
        changed.append(sum(old[pair] != pytest.approx(new[pair], 1e-9) for pair in demands))
        before = after
    assert np.median(changed) <= 0.05 * len(demands)


def test_capacity_that_an_edit_frees_is_used():
    network, demands = network_of(("a", "b", 10), ("b", "c", 100)), {("a", "b"): 10, ("a", "c"): 0.05, ("b", "c"): 400}
    first = plan(network, demands)
    del demands["a", "c"]
    assert plan(network, demands, previous=first).shares == pytest.approx({("a", "b"): 1, ("b", "c"): 0.25})
