"""Capacity in whole steps, by Benders decomposition.

A small integer program proposes the fewest steps that satisfy the cuts known so far. The routing search then either
fits the traffic into them, or finds prices under which the traffic costs more than all capacity is worth. Those prices
are a new cut, which every sufficient purchase satisfies. So the program's own optimum is a bound.
"""

from dataclasses import dataclass

import highspy
import numpy as np

from pathloom.model.search import Deadline, progress
from pathloom.routing.concurrent.problem import Floats
from pathloom.routing.highs import branch_and_bound, new_model, round_up
from pathloom.routing.survival.best import improve
from pathloom.routing.survival.goals import Goal, Proof, Record
from pathloom.routing.survival.routing import Routing
from pathloom.routing.upgrades.rounding import rounding

_PATIENCE = 100  # dives without progress
_DEEP_ENOUGH = 0.3  # the gap at which a cut is taken


@dataclass(frozen=True, eq=False)
class Purchase:
    """What is `bought` for each link, a `bound` on its sum, and the arcs' loads under a routing that it carries."""

    bought: Floats
    bound: float
    worst_loads: Floats
    timed_out: bool


def in_steps(record: Record, step: float, rng: np.random.Generator, deadline: Deadline) -> Purchase:
    """Starts from the `record` of a search in which any amount can be bought."""
    search, stalled = _Search(record, step, rng, deadline), 0
    if not search.is_done:
        for routing in rounding(record, step, deadline.part(0.7)):
            search.offer(routing)
    while not search.is_done and not deadline.passed and stalled < _PATIENCE:
        before = search.counts.sum() - search.least, len(search.cuts)
        search.dive()
        if (search.counts.sum() - search.least, len(search.cuts)) == before:
            break
        stalled = 0 if search.counts.sum() - search.least < before[0] else stalled + 1
    timed_out = deadline.passed and not search.is_done
    return Purchase(step * search.counts, step * min(search.least, search.counts.sum()), search.worst_loads, timed_out)


class _Search:
    """`counts` holds the steps of each link in the best purchase so far, and none has fewer in all than `least`."""

    def __init__(self, record: Record, step: float, rng: np.random.Generator, deadline: Deadline) -> None:
        self.goal, self.step, self.rng, self.deadline = record.goal, step, rng, deadline
        self.routing, self.least = record.routing, round_up(record.bound / step * (1 - 1e-9))
        self.counts, self.worst_loads = self.needed(record.routing), record.routing.worst_loads
        self.cuts: list[tuple[Floats, float]] = []
        self.add_cut(record.proof)

    @property
    def is_done(self) -> bool:
        return bool(self.least >= (1 - self.goal.gap) * self.counts.sum())

    def needed(self, routing: Routing) -> Floats:
        return np.ceil(self.goal.bought(routing.worst_loads * (1 - 2e-9)) / self.step)

    def offer(self, routing: Routing) -> None:
        if (needed := self.needed(routing)).sum() < self.counts.sum():
            self.counts, self.worst_loads, self.routing = needed, routing.worst_loads, routing
        done = {"done": self.least / max(self.counts.sum(), 1)}
        progress.info("buying in steps: %d are enough, and %d are needed", self.counts.sum(), self.least, extra=done)

    def dive(self) -> None:
        """Add to the program's proposal, and never take back, until it is enough or no better than the best."""
        counts = self.propose(np.zeros(len(self.counts)))
        while counts is not None and counts.sum() < self.counts.sum() and not self.is_done:
            if not self.refute(counts):
                return
            more = self.propose(counts)
            counts = more if more is not None and more.sum() > counts.sum() else None

    def refute(self, counts: Floats) -> bool:
        """Route the traffic over so many steps. Says whether a new cut proves them too few."""
        goal = self.goal
        lots = goal.units * self.step
        room = goal.base + lots * counts[goal.groups]
        excess = Goal(room, np.where(room > 0, room, lots), np.zeros(len(room), np.int64), gap=_DEEP_ENOUGH)
        record = Record(excess, self.routing)
        improve(record, self.rng, self.deadline)
        self.routing = record.routing
        self.offer(record.routing)
        if record.bound > 0:
            self.add_cut(record.proof)
        return record.bound > 0

    def add_cut(self, proof: Proof) -> None:
        """The steps must be worth what the traffic pays beyond the worth of today's capacity."""
        goal = self.goal
        worth = np.bincount(goal.groups, proof.arc_prices * goal.units * self.step)
        lacking = proof.paid * (1 - 1e-9) - proof.arc_prices @ goal.base
        if lacking > 0:
            worth = np.minimum(worth, lacking)  # One step that is enough by itself counts for no more.
            self.cuts.append((worth / worth.max(), float(lacking / worth.max())))

    def propose(self, lowest: Floats) -> Floats | None:
        """The fewest steps, from `lowest` up, that satisfy all cuts. From nothing up, that also raises the bound."""
        model, count = new_model(mip_rel_gap=self.goal.gap / 2, mip_max_nodes=1000), len(lowest)
        nothing, links = np.zeros(0, np.int32), np.arange(count, dtype=np.int32)
        model.addCols(count, np.ones(count), lowest, np.full(count, np.inf), 0, nothing, nothing, np.zeros(0))
        model.changeColsIntegrality(count, links, np.full(count, highspy.HighsVarType.kInteger))
        for worth, lacking in self.cuts:
            model.addRow(lacking, np.inf, int(np.count_nonzero(worth)), links[worth > 0], worth[worth > 0])
        branch_and_bound(model, self.deadline)
        if not lowest.any() and np.isfinite(bound := model.getInfo().mip_dual_bound):
            self.least = max(self.least, round_up(bound))
        solution = model.getSolution()
        return np.round(solution.col_value) if solution.value_valid and not self.deadline.passed else None
