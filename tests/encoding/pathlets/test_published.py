"""The steps of the PACO paper, each against brute force or the paper's integer program."""

import os
import subprocess
import sys
from itertools import permutations, product

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import LinearConstraint, milp
from scipy.sparse import csc_array
from tests.encoding.pathlets.walking import all_cuts, assert_delivered, random_walks

from pathloom.encoding.pathlets.candidates import simple_paths_among
from pathloom.encoding.pathlets.concatenation import construct_paths
from pathloom.encoding.pathlets.knapsack import pack
from pathloom.encoding.pathlets.lagrangian import select, select_round
from pathloom.encoding.pathlets.rules import published_rules
from pathloom.encoding.pathlets.subpaths import index_subpaths
from pathloom.model.network import as_network
from pathloom.model.search import Deadline


def spell(subpaths, number):
    return tuple(subpaths.first_arc[subpaths.tails(number)].tolist())


def fewest_unconcatenated(network, paths, candidates, free, max_labels):
    """Equations (1) to (9)."""
    a = np.array([[arc in pathlet for pathlet in candidates] for arc in range(len(network.arcs))], float)
    b = np.array([[arc in path for arc in range(len(network.arcs))] for path in paths], float)
    d = (network.tails == np.arange(len(network.switches))[:, None]) @ a
    each_path, each_pathlet = np.eye(len(paths)), np.eye(len(candidates))
    sizes = {"x": len(paths) * len(candidates), "y": len(paths), "t": len(candidates)}

    def over(**blocks):
        height = len(next(iter(blocks.values())))
        return np.hstack([blocks.get(name, np.zeros((height, size))) for name, size in sizes.items()])

    lengths = b.sum(axis=1)
    constraints = [
        LinearConstraint(over(x=np.kron(each_path, a)), ub=b.ravel()),
        LinearConstraint(over(x=np.kron(each_path, a.sum(axis=0)), y=np.diag(lengths)), lengths, lengths),
        LinearConstraint(over(x=np.kron(each_path, np.ones(len(candidates)))), ub=max_labels),
        LinearConstraint(over(x=np.tile(each_pathlet, len(paths)), t=-len(paths) * each_pathlet), ub=0),
        LinearConstraint(over(t=d), ub=free),
    ]
    return round(milp(over(y=np.ones((1, len(paths))))[0], constraints=constraints, integrality=1, bounds=(0, 1)).fun)


def test_algorithm_1_encloses_the_integer_optimum():
    uppers, optima, totals = [], [], []
    for seed in range(6):
        network, walks = random_walks(seed, switches=5, count=7, hops=4, simple=True)
        paths = sorted({walk.arcs for walk in walks})
        subpaths = index_subpaths(paths, network.tails)
        candidates, free = np.arange(1, len(subpaths)), np.full(5, 2.0 + seed % 2)
        installed, rng = np.zeros(len(subpaths), bool), np.random.default_rng(0)
        found = select_round(subpaths, subpaths.whole, candidates, installed, free, 2, Deadline(), rng)

        chosen = {spell(subpaths, number) for number in found.pathlets}
        assert np.bincount(network.tails[[arc for pathlet in chosen for arc in pathlet]]).max() <= free[0]
        assert list(found.concatenated) == [any(chosen >= set(cut) for cut in all_cuts(path, 2)) for path in paths]
        lower, upper = found.bounds[-1]
        assert upper == len(paths) - found.concatenated.sum()
        optimum = fewest_unconcatenated(network, paths, [spell(subpaths, number) for number in candidates], free, 2)
        assert lower - 1e-6 <= optimum <= upper
        uppers.append(upper), optima.append(optimum), totals.append(len(paths))
    assert sum(optima) > 0, "the tables must bind"
    assert sum(totals) - sum(uppers) >= 0.85 * (sum(totals) - sum(optima))


def test_the_multipliers_close_the_gap_from_both_sides_when_tables_bind():
    network = as_network(nx.grid_2d_graph(4, 4))
    paths = [
        network.trace(nx.shortest_path(network.to_networkx(), *pair)) for pair in permutations(network.switches, 2)
    ]
    subpaths, gains = index_subpaths(paths, network.tails), 0
    for size in (12.0, 14.0, 16.0):
        first, *_ = select(network, subpaths, np.full(16, size), 2, Deadline(), np.random.default_rng(0))
        lower, upper = zip(*first.bounds, strict=True)
        assert sorted(lower) == list(lower) and sorted(upper, reverse=True) == list(upper)
        assert lower[0] < -5 < lower[-1] <= upper[-1]
        gains += upper[0] - upper[-1]
    assert gains > 0


@pytest.mark.parametrize("count", [1, 2, 99])
def test_candidates_are_short_simple_paths_between_every_two_switches(count):
    network = as_network(graph := nx.wheel_graph(5))
    every = {pair: [*map(network.trace, nx.all_simple_paths(graph, *pair))] for pair in permutations(graph, 2)}
    walks = [*(path for paths in every.values() for path in paths), network.trace([0, 1, 0, 2])]
    subpaths, weights = index_subpaths(walks, network.tails), np.random.default_rng(0).uniform(1, 2, len(network.arcs))
    found = simple_paths_among(network, subpaths, subpaths.length > 0, weights, count, Deadline())
    shortest = (sorted(paths, key=lambda path: weights[list(path)].sum())[:count] for paths in every.values())
    assert {spell(subpaths, number) for number in found} == {path for paths in shortest for path in paths}


@pytest.mark.parametrize("seed", range(4))
def test_a_small_knapsack_is_exact(seed):
    rng = np.random.default_rng(seed)
    rules, values, free = 1.0 * (rng.random((4, 9)) < 0.5), rng.random(9), np.full(4, 2.0)
    optimum = max(values @ choice for choice in product((0, 1), repeat=9) if (rules @ choice <= free).all())
    taken, bound = pack(values, csc_array(rules), free, Deadline())
    assert (rules @ taken <= free).all()
    assert [values @ taken, bound] == pytest.approx([optimum, optimum])


def test_a_large_knapsack_fits_and_bounds_the_optimum():
    rng = np.random.default_rng(0)
    rules, values, free = 1.0 * (rng.random((6, 80)) < 0.4), rng.random(80), np.full(6, 10.0)
    optimum = -milp(-values, constraints=LinearConstraint(rules, ub=free), integrality=1, bounds=(0, 1)).fun
    taken, bound = pack(values, csc_array(rules), free, Deadline())
    assert (rules @ taken <= free).all()
    assert 0.9 * optimum <= values @ taken <= optimum + 1e-6 <= bound + 2e-6


@pytest.mark.parametrize("seed", range(5))
def test_concatenation_takes_the_fewest_pathlets(seed):
    network, walks = random_walks(seed, hops=8)
    subpaths = index_subpaths([walk.arcs for walk in walks], network.tails)
    selected = (subpaths.length == 1) | (np.random.default_rng(seed).random(len(subpaths)) < 0.3)
    pathlets = {spell(subpaths, number) for number in np.flatnonzero(selected)}
    for walk, numbers in zip(walks, construct_paths(subpaths, selected), strict=True):
        possible = [cut for cut in all_cuts(walk.arcs, len(walk.arcs)) if pathlets >= set(cut)]
        assert [spell(subpaths, number) for number in numbers] in possible
        assert len(numbers) == min(map(len, possible))


@pytest.mark.parametrize(("hops", "max_labels", "unfolds"), [(3, 3, 0), (5, 3, 1), (6, 3, 2), (600, 2, 598)])
def test_nesting_keeps_the_stack_short(hops, max_labels, unfolds):
    network = as_network(nx.path_graph(hops + 1))
    path = network.path(network.trace(range(hops + 1)))
    subpaths = index_subpaths([path.arcs], network.tails)
    answer = published_rules(network, subpaths, construct_paths(subpaths, subpaths.length == 1), max_labels)
    assert_delivered(network, answer, [path], max_labels)
    assert sum(rule.next is None for rule in answer.rules) == unfolds


def test_a_pathlet_keeps_its_label_and_disjoint_pathlets_share_one():
    network = as_network(nx.path_graph(7))
    subpaths = index_subpaths([network.trace(nodes) for nodes in ([0, 1, 2], [4, 5, 6], [1, 2, 3])], network.tails)
    answer = published_rules(network, subpaths, [(whole,) for whole in subpaths.whole.tolist()], 3)
    assert answer.stacks == ((16,), (16,), (17,))
    assert [(rule.switch, rule.pop, rule.push) for rule in answer.rules[:2]] == [(0, False, ()), (1, True, ())]


LARGE_KNAPSACKS = """
import math, numpy as np, scipy.sparse
from pathloom.encoding.pathlets.knapsack import pack
from pathloom.model.search import Deadline
rules = scipy.sparse.csc_array(np.ones((1, 11_000)))
for values in np.random.default_rng(1).random((4, 11_000)):
    print(pack(values, rules, np.array([10_990.0]), Deadline(math.inf))[1])
"""


@pytest.mark.slow
def test_the_bound_does_not_depend_on_the_number_of_cores():
    """BLAS splits a long sum among its threads, and the last bit of the bound steers every later iteration."""

    def bounds(threads):
        environment = os.environ | {"OPENBLAS_NUM_THREADS": str(threads)}
        return subprocess.check_output([sys.executable, "-c", LARGE_KNAPSACKS], env=environment)

    assert bounds(1) == bounds(2)
