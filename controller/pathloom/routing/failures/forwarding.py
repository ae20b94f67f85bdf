"""The answer of `shortest` and `ecmp` to a failure: only the targets whose traffic crossed it are routed again."""

from dataclasses import replace

import numpy as np

from pathloom.model.search import Deadline
from pathloom.routing.concurrent.answer import Arrays
from pathloom.routing.concurrent.baselines import forward
from pathloom.routing.concurrent.pricing import reachable_demands
from pathloom.routing.concurrent.problem import Floats, Mask
from pathloom.routing.failures.outcome import Accounts, Outcome


class Reconvergence:
    """For an `intact` plan of a baseline for `utilisation`, with no limits on tables."""

    def __init__(self, intact: Arrays, *, equal_split: bool) -> None:
        self.problem, self.equal_split = intact.routing.problem, equal_split
        self.costs = np.array([arc.cost for arc in intact.network.arcs], np.float64)[self.problem.arc_ids]
        self.accounts, alive = Accounts(intact, self.costs), np.ones(len(self.costs), bool)
        self.targets = np.unique(self.problem.targets)
        self.loads = np.array([self._routed(alive, self.problem.targets == target)[0] for target in self.targets])

    def __call__(self, down: tuple[int, ...], seed: int, deadline: Deadline) -> tuple[Outcome, bool]:
        """The outcome, and that it is final."""
        dead = self.accounts.dead(down)
        hit = self.loads[:, dead].any(axis=1)
        loads, lost = self._routed(~dead, np.isin(self.problem.targets, self.targets[hit]))
        loads += self.loads[~hit].sum(axis=0)
        return self.accounts.outcome(loads, lost, self.accounts.least_utilisation(dead, lost)), True

    def _routed(self, alive: Mask, wanted: Mask) -> tuple[Floats, Mask]:
        """The loads of the `wanted` demands on the arcs that are `alive`, and the demands that have no path there."""
        loads, lost = np.zeros(len(alive)), wanted.copy()
        if not wanted.any() or not alive.any():
            return loads, lost
        kept = {
            name: getattr(self.problem, name)[alive] for name in ("arc_ids", "tails", "heads", "capacities", "delays")
        }
        problem = replace(self.problem.only(wanted), **kept)
        reachable = reachable_demands(problem)
        lost[wanted] = ~reachable
        if reachable.any():
            loads[alive] = forward(problem.only(reachable), self.costs[alive], equal_split=self.equal_split)[0].loads()
        return loads, lost
