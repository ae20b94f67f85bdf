"""Pathlet selection as published.

Section IV of "Scalable Fine-grained Path Control in Software Defined Networks" by Luo, Yu and Luo. The paper's letters:
lambda is `multipliers`, x `pieces`, t `taken`, d `rules`, c_free `free`, m_max `max_labels`, mu `subgradient`,
beta `step_scale`, t' `stalled`, and z_UP and z_LB are `upper` and `lower`.

Where the paper is silent: candidates are short simple paths by link cost, and from the second round on by costs with
random factors. A round keeps only the pathlets that some path uses, and later rounds get those for free.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.sparse import csc_array

from pathloom.encoding.pathlets.candidates import simple_paths_among
from pathloom.encoding.pathlets.concatenation import cheapest_concatenations
from pathloom.encoding.pathlets.knapsack import pack
from pathloom.encoding.pathlets.subpaths import Flags, Floats, Ints, Subpaths
from pathloom.model.budget import require_time
from pathloom.model.network import Network
from pathloom.model.search import Deadline, progress

# The paper leaves these open: k, N, T' and epsilon*. The objective is whole, so a gap below 1 proves optimality.
_PATHS_PER_PAIR = 8
_ROUNDS = 60
_PATIENCE = 8
_GAP = 0.999
# Once the tables are full, further rounds concatenate nothing.
_FRUITLESS_ROUNDS = 15
# The lower bound can creep up for ever, by steps that prove nothing.
_LEAST_RISE = 0.01


@dataclass(frozen=True)
class Variant:
    """Parts of Algorithm 1 that a benchmark changes, to show what each contributes.

    Line 8 takes any concatenation of each path, and the paper does not say which. `ties` picks the one with the
    pathlets that most paths share, with the fewest pathlets, or with the least sum of random prices.
    """

    ties: Literal["shared", "fewest", "random"] = "shared"
    moves_multipliers: bool = True

    def tie_prices(self, subpaths: Subpaths, candidates: Ints, rng: np.random.Generator) -> Floats:
        if self.ties == "random":
            return rng.random(len(candidates))
        if self.ties == "fewest":
            return np.ones(len(candidates))
        return subpaths.length[candidates] / subpaths.occurrences[candidates]


STANDARD = Variant()


@dataclass(frozen=True, eq=False)
class Round:
    """The pathlets that Algorithm 1 adds, and the paths that they complete.

    `bounds` has (lower, upper) after each iteration: the round leaves `upper` paths unconcatenated, and no choice among
    the same candidates leaves fewer than `lower`.
    """

    pathlets: Ints
    concatenated: Flags
    bounds: list[tuple[float, int]]


def select_round(
    subpaths: Subpaths,
    paths: Ints,
    candidates: Ints,
    installed: Flags,
    free: Floats,
    max_labels: int,
    deadline: Deadline,
    rng: np.random.Generator,
    variant: Variant = STANDARD,
) -> Round:
    """Algorithm 1: the candidates that let the most paths be concatenated. `installed` pathlets come for free."""
    of_subpaths = np.where(installed, 0.0, np.inf)
    position = np.full(len(subpaths), len(candidates))
    position[candidates] = np.arange(len(candidates))
    # A path that not even all candidates can spell is missed whatever the multipliers, so it is looked at only once.
    possible = np.ones(len(paths), np.bool_)

    def concatenate(prices: Floats) -> tuple[Floats, Ints]:
        require_time(deadline)
        of_subpaths[candidates] = prices
        costs = np.full(len(paths), np.inf)
        costs[possible], pieces = cheapest_concatenations(subpaths, paths[possible], of_subpaths, max_labels)
        return costs, pieces

    rules = rules_needed(subpaths, candidates, len(free))
    tie_prices = variant.tie_prices(subpaths, candidates, rng)
    multipliers = np.full(len(candidates), 1e-3)
    lower, upper, step_scale, stalled = -math.inf, len(paths) + 1, 2.0 if variant.moves_multipliers else 0.0, 0
    taken = np.zeros(len(candidates), np.bool_)
    bounds: list[tuple[float, int]] = []
    # Line 4. The first iteration always runs, so that there is a solution to return.
    while not bounds or (len(bounds) + 1 < len(paths) and upper - lower > _GAP and stalled < _PATIENCE):
        # Lines 5 to 7. Sub-problem 1 splits by path: pay for the cheapest concatenation, or pay 1 to go without.
        try:
            costs, pieces = concatenate(multipliers)
            pieces, possible = pieces[costs[possible] < 1], np.isfinite(costs)
            before, (taken, value) = taken, pack(multipliers, rules, free, deadline)
            # Line 8. Of the equally good feasible solutions, take the cheapest by `tie_prices`.
            if not bounds or (taken != before).any():
                shares, feasible = concatenate(np.where(taken, tie_prices, np.inf))
        except TimeoutError:
            if bounds:
                break
            raise
        relaxed = float(np.minimum(costs, 1).sum() - len(paths) * value)

        # Lines 9 to 12.
        if (missed := int(np.isinf(shares).sum())) < upper:
            upper, pathlets, concatenated = missed, np.intersect1d(feasible, candidates), np.isfinite(shares)

        # Lines 13 to 22.
        stalled = 0 if relaxed > lower + _LEAST_RISE else stalled + 1
        lower = max(lower, relaxed)
        if stalled >= 4:
            step_scale /= 2
        bounds.append((lower, upper))

        # Lines 24 to 26.
        users = np.bincount(position[pieces].ravel(), minlength=len(candidates) + 1)[:-1]
        subgradient = users - float(len(paths)) * taken
        step = step_scale * (upper - lower) / max(1.0, float(np.square(subgradient).sum()))
        multipliers = np.maximum(multipliers + step * subgradient, 0)
    return Round(pathlets, concatenated, bounds)


def select(
    network: Network,
    subpaths: Subpaths,
    free: Floats,
    max_labels: int,
    deadline: Deadline,
    rng: np.random.Generator,
    installed: Flags | None = None,
    variant: Variant = STANDARD,
) -> list[Round]:
    """Algorithm 2: rounds of selection for the paths that are still open, each with new candidates."""
    rounds: list[Round] = []
    selected = np.zeros(len(subpaths), np.bool_) if installed is None else installed.copy()
    paths, fruitless = subpaths.paths, 0
    costs = np.array([arc.cost for arc in network.arcs])
    costs = costs + 1e-6 * (costs.max(initial=0) or 1)
    with suppress(TimeoutError):
        while len(paths) and len(rounds) < _ROUNDS and fruitless < _FRUITLESS_ROUNDS:
            require_time(deadline)
            # Line 7. A candidate that lies on no open path is in no concatenation, by (2), so it is left out at once.
            weights = costs * rng.lognormal(0, 1 if rounds else 1e-3, len(costs))
            wanted = subpaths.within(paths) & ~selected
            candidates = simple_paths_among(network, subpaths, wanted, weights, _PATHS_PER_PAIR, deadline)
            # Nor is one that needs a rule on a full switch, by (6). Kept, it would drag the bounds on for ages.
            candidates = candidates[(free < 1) @ rules_needed(subpaths, candidates, len(free)) == 0]
            found = select_round(subpaths, paths, candidates, selected, free, max_labels, deadline, rng, variant)
            rounds.append(found)
            selected[found.pathlets] = True
            paths = paths[~found.concatenated]
            fruitless = 0 if found.concatenated.any() else fruitless + 1
            free = free - rules_needed(subpaths, found.pathlets, len(free)).sum(axis=1)
            progress.info("pathlets: round %d leaves %d paths to concatenate", len(rounds), len(paths))
    return rounds


def rules_needed(subpaths: Subpaths, pathlets: Ints, switches: int) -> csc_array:
    """A matrix with a 1 for each switch on a pathlet but its last."""
    starts = np.concatenate(([0], np.cumsum(subpaths.length[pathlets])))
    rows, places, tails = np.empty(starts[-1], np.int64), starts[:-1], pathlets
    while len(tails):
        rows[places], tails = subpaths.switch[tails], subpaths.rest[tails]
        places, tails = places[tails > 0] + 1, tails[tails > 0]
    return csc_array((np.ones(len(rows)), rows, starts), shape=(switches, len(pathlets)))


def simple_subpaths(subpaths: Subpaths, heads: Ints) -> Flags:
    """A pathlet keeps one label from end to end, so it cannot pass a switch twice. An arc enters `heads[arc]`."""
    simple = subpaths.length == 1
    for level in subpaths.levels:
        returns = subpaths.switch[level] == heads[subpaths.last_arc[level]]
        simple[level] = simple[subpaths.rest[level]] & simple[subpaths.front[level]] & ~returns
    return simple
