"""The quick answer of `best` to a failure: only the traffic of the broken paths is routed again.

Most failures leave the bottleneck alone. The intact plan's prices then still prove that nothing does better.
"""

from dataclasses import replace

import numpy as np

from pathloom.model.search import Deadline
from pathloom.routing.concurrent.answer import Arrays
from pathloom.routing.concurrent.flow import Flow
from pathloom.routing.concurrent.pricing import compiled_paths
from pathloom.routing.concurrent.problem import Floats
from pathloom.routing.concurrent.sweeps.shift import NO_TABLES, Market
from pathloom.routing.concurrent.sweeps.sweeper import Sweeper
from pathloom.routing.failures.outcome import Accounts, Outcome

_GAP = 0.009  # as in any replan
_SWEEPS = 4
_STIFFNESS = 1000.0  # an overload of 1% costs as much as ten hops


class Repair:
    """For an `intact` plan that serves in full every demand with a path, and has no limits on tables or stretch."""

    def __init__(self, intact: Arrays) -> None:
        self.flow, self.objective = intact.flow, intact.objective
        self.accounts, self.loads = Accounts(intact, intact.bound.prices), intact.flow.loads()
        self.paths_by_arc = self.flow.usage_matrix().tocsr()

    def __call__(self, down: tuple[int, ...], seed: int, deadline: Deadline) -> tuple[Outcome | None, bool]:
        """A valid outcome if there is one, and whether it is as good as a replan would be."""
        problem, dead = self.flow.problem, self.accounts.dead(down)
        broken = self.flow[np.unique(self.paths_by_arc[np.flatnonzero(dead)].indices)]
        others = self.loads - broken.loads()
        others[dead | (others < 1e-12 * self.loads)] = 0
        rates, tolls = broken.served(), np.where(dead, np.inf, problem.lengths)
        lost = rates > 0
        detours = Flow.of(problem)
        if lost.any():
            detours = compiled_paths(problem, tolls, np.flatnonzero(lost))[0]
            lost[detours.owners] = False
        least = self.accounts.least_utilisation(dead, lost)
        ceilings = problem.capacities * (least / (1 - _GAP) if self.objective == "utilisation" else 1.0)
        loads = others + detours.at(rates[detours.owners]).loads()
        if len(detours) and np.any(loads > ceilings) and np.all(others <= ceilings):
            some = replace(problem, demands=rates).only((rates > 0) & ~lost)
            start = replace(detours, problem=some, owners=np.arange(len(detours)), rates=some.demands)
            loads = _below(start, others, ceilings, tolls, np.random.default_rng(seed), deadline)
        fits = bool(np.all(loads <= ceilings))
        if not fits and self.objective != "utilisation":
            return None, False
        return self.accounts.outcome(loads, lost, least, float(rates[~lost].sum())), fits


def _below(
    start: Flow, others: Floats, ceilings: Floats, tolls: Floats, rng: np.random.Generator, deadline: Deadline
) -> Floats:
    """The loads once sweeps have steered the traffic of `start` to where the `others` leave room."""
    sweeper, loads = Sweeper(start, np.zeros(len(start)), rng, deadline), others + start.loads()
    slopes, best = _STIFFNESS / ceilings, loads
    for _ in range(_SWEEPS):
        excess = np.max(loads / ceilings) - 1
        sweeper.sweep(Market(tolls, slopes * (loads - 0.996 * ceilings), slopes, *NO_TABLES, 0.1, splits=True))
        loads = others + sweeper.flow.loads()
        best = min(best, loads, key=lambda each: np.max(each / ceilings))
        if not 0 < np.max(loads / ceilings) - 1 < 0.7 * excess:
            break
    return best
