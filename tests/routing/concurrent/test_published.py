"""The published methods, step by step."""

import numpy as np
import pytest
from tests.routing.concurrent.helper import network_of, optimum, random_case, simple_paths

import pathloom
from pathloom.model.search import Deadline
from pathloom.routing.concurrent.flow import Flow
from pathloom.routing.concurrent.problem import build_problem
from pathloom.routing.concurrent.published import bpmcf, greedy, ran
from pathloom.routing.concurrent.published.garg_koenemann import garg_koenemann

RNG = np.random.default_rng


def flow_of(network, demands, limits, rates):
    """`rates` maps a path, spelt by its one-letter switches, to its rate."""
    problem = build_problem(network, demands, limits)
    pairs = [(network.switches[s], network.switches[t]) for s, t in zip(problem.sources, problem.targets, strict=True)]
    ids = problem.arc_ids.tolist()
    paths = [(pairs.index((path[0], path[-1])), [ids.index(arc) for arc in network.trace(path)]) for path in rates]
    return Flow.of(problem, paths).at(np.array(list(rates.values()), float))


def spelt(network, flow):
    return {"".join(network.switches[switch] for switch in flow.switches(path)) for path in range(len(flow))}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("epsilon", [0.5, 0.1])
def test_garg_koenemann_keeps_its_guarantee(seed, epsilon):
    network, demands = random_case(seed)
    demands = {pair: 1e6 * rate for pair, rate in demands.items()}
    flow, bound = garg_koenemann(build_problem(network, demands, None), Deadline(), epsilon)
    best = optimum(network, {pair: rate / 1e4 for pair, rate in demands.items()}) / 1e4
    assert flow.congestion() <= 1
    assert (1 - epsilon) ** 3 * best <= flow.fraction() <= best <= bound.fraction * (1 + 1e-6)


@pytest.fixture
def contest():
    """Two pairs want the one entry on switch m. The pair a-b has another path, and c-d has a poor one."""
    network = network_of(*((*link, 10) for link in ("am", "mb", "cm", "md", "ab", "cd")))
    rates = {"amb": 5, "ab": 4, "cmd": 8, "cd": 1}
    return network, flow_of(network, {("a", "b"): 20, ("c", "d"): 20}, {"m": 1}, rates)


def test_references_share_a_table_so_that_the_pairs_come_out_even(contest):
    # 5 r + 4 = 8 (1 - r) + 1
    assert bpmcf.path_references(contest[1], Deadline()) == pytest.approx([5 / 13, 1, 8 / 13, 1])


def test_selection_serves_the_worst_pair_first_and_freezes_the_blocked(contest):
    network, flow = contest
    assert spelt(network, bpmcf.select_paths(flow, np.array([0.9, 1, 0.1, 1]), RNG(0), Deadline())) == {
        "ab",
        "cd",
        "cmd",
    }


def test_flow_optimisation_reuses_the_freed_capacity(contest):
    assert bpmcf.thin_out(contest[1], RNG(0), Deadline()).fraction() == pytest.approx(0.5)


@pytest.mark.parametrize(("name", "removed"), [("greedy-1", {"amnb"}), ("greedy-2", {"amb", "anb"})])
def test_greedy_weighs_the_loss_against_the_tables_relieved(name, removed):
    network = network_of(*((*link, 10) for link in ("am", "mn", "nb", "mb", "an", "ab")))
    rates = {"amnb": 3, "amb": 2, "anb": 2, "ab": 0.1}
    flow = flow_of(network, {("a", "b"): 20}, {"m": 1, "n": 1}, rates)
    assert set(rates) - spelt(network, greedy.remove_paths(flow, greedy.RULES[name], RNG(0), Deadline())) == removed


def test_greedy_3_ignores_the_loss():
    network = network_of(*((*link, 10) for link in ("am", "mn", "nb", "mb", "an")))
    flow = flow_of(network, {("a", "b"): 20}, {"m": 1, "n": 1}, {"amnb": 9, "amb": 0.1, "anb": 0.1})
    assert spelt(network, greedy.remove_paths(flow, greedy.RULES["greedy-3"], RNG(0), Deadline())) == {"amb", "anb"}


@pytest.mark.parametrize("seed", range(4))
def test_ran_starts_from_the_shortest_paths(seed):
    network, demands = random_case(seed, links=11, demands=1)
    paths = ran.shortest_paths(build_problem(network, demands, None), 3, Deadline())
    assert len(set(paths.routes())) == len(paths)
    assert sorted(paths.hops) == sorted(len(arcs) for _, arcs in simple_paths(network, *demands))[:3]


def test_the_papers_ranking_holds_on_polska():
    network = pathloom.load("sndlib/polska", capacity="155M")
    names = ("best", "bpmcf", "greedy-1", "ran")
    best, published, baseline, rounding = (pathloom.plan(network, max_paths=66, algorithm=n).fraction for n in names)
    assert best * (1 + 1e-6) >= published >= 0.95 * best
    assert published > baseline > rounding
