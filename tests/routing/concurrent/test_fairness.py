"""Max-min fair shares, against linear programs over all paths."""

from itertools import count

import pytest
from tests.routing.concurrent.helper import greatest_share, mesh, random_case, simple_paths, validate, wild_rate

from pathloom import plan
from pathloom.model.demands import DemandMatrix
from pathloom.model.search import clock


def fair_shares(network, demands):
    """Raise all shares together, and fix each one that cannot then rise alone."""
    paths, fixed = [path for pair in demands for path in simple_paths(network, pair)], {}
    while rising := set(demands) - set(fixed):
        level = greatest_share(network, demands, paths, rising, fixed) * (1 - 1e-9)
        floors = dict.fromkeys(rising, level) | fixed
        fixed |= {
            pair: level for pair in rising if greatest_share(network, demands, paths, {pair}, floors) < level + 1e-5
        }
    return fixed


@pytest.mark.parametrize("seed", range(5))
def test_every_demand_gets_its_fair_share(engine, seed):
    network, demands = random_case(seed, demands=10)
    answer = plan(network, demands)
    validate(network, demands, answer)
    assert answer.shares == pytest.approx(fair_shares(network, demands), rel=1e-4)
    assert answer.fairness == 1


@pytest.mark.parametrize("options", [{"time_limit": 1}, {"max_paths": 8}, {"algorithm": "ecmp"}, {"algorithm": "ran"}])
@pytest.mark.parametrize("seed", range(2))
def test_no_plan_is_less_fair_than_it_says(engine, seed, options):
    network, demands = random_case(seed, demands=10)
    answer, fair = plan(network, demands, **options), fair_shares(network, demands)
    assert answer.fraction <= answer.fairness <= min(answer.shares[pair] / fair[pair] for pair in fair) + 1e-4


@pytest.mark.parametrize("seed", range(5))
def test_both_engines_agree_on_rates_from_kilobits_to_terabits(seed, monkeypatch):
    network, demands = random_case(seed, switches=8, links=13, demands=20, rate=wild_rate)
    by_programs = plan(network, demands)
    monkeypatch.setattr("pathloom.routing.concurrent.best._SMALL", 0)
    by_sweeps = plan(network, demands)
    validate(network, demands, by_sweeps)
    assert by_sweeps.shares == pytest.approx(by_programs.shares, rel=0.05)


def test_a_short_limit_skips_the_exact_shares_and_says_so():
    network, matrix = mesh(3)
    exact, hurried = plan(network, matrix), plan(network, matrix, time_limit=5)
    validate(network, DemandMatrix(network.switches, matrix), exact)
    assert exact.fairness == 1 and not hurried.timed_out
    assert hurried.fairness <= min(hurried.shares[pair] / share for pair, share in exact.shares.items()) < 0.9


def test_the_levels_that_were_reached_in_time_are_kept(monkeypatch):
    network, matrix = mesh(3)
    exact, readings = plan(network, matrix), count()
    monkeypatch.setattr(clock, "now", lambda: next(readings))
    plan(network, matrix, time_limit=1e6)
    cut = plan(network, matrix, time_limit=0.95 * next(readings))
    validate(network, DemandMatrix(network.switches, matrix), cut)
    assert cut.fraction < cut.fairness < 1
    assert cut.fairness <= min(cut.shares[pair] / share for pair, share in exact.shares.items())
