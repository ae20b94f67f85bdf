"""What routers do without a planner: one path of least cost, or an equal split among the next hops of such paths.

Loads come from the next hops alone. ECMP's paths can be too many to list, so that waits until they are read.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from pathloom.model.errors import InfeasibleError
from pathloom.routing.concurrent.flow import Flow, offsets
from pathloom.routing.concurrent.pricing import Bound, adjacency
from pathloom.routing.concurrent.problem import Floats, Ints, Problem

_BATCH = 1_000_000  # targets times arcs
_MOST_STEPS = 100_000_000


@dataclass(frozen=True)
class _NextHops:
    """Forwarding toward some targets, as one acyclic graph with a node for each switch and target.

    Hops are sorted by `tails`, and take `parts` of the traffic there. `demands` enter at the nodes `entries`.
    """

    size: int
    tails: Ints
    heads: Ints
    arcs: Ints
    parts: Floats
    demands: Ints
    entries: Ints
    costs: Floats

    def carry(self, rates: Floats) -> Floats:
        """The load on each hop."""
        onward = sparse.csc_array((self.parts, self.heads, self.first_hop()), (self.size,) * 2)
        total = moving = np.bincount(self.entries, rates[self.demands], self.size)
        while (moving := onward @ moving).any():
            total = total + moving
        return total[self.tails] * self.parts

    def worst(self, usage: Floats) -> Floats:
        """The greatest `usage` of any arc that each demand crosses."""
        worst = np.zeros(self.size)
        np.maximum.at(worst, self.tails, usage[self.arcs])
        while len(rising := np.flatnonzero(worst[self.heads] > worst[self.tails])):
            np.maximum.at(worst, self.tails[rising], worst[self.heads[rising]])
        return worst[self.entries]

    def first_hop(self) -> Ints:
        return offsets(np.bincount(self.tails, minlength=self.size))

    def paths(self, problem: Problem, most_steps: int) -> Flow:
        """Follow all next hops from all entries at once, and then trace the finished walks back."""
        first, flow = self.first_hop(), Flow.of(problem)
        here, owners, rates = self.entries, self.demands, problem.demands[self.demands]
        trail: list[tuple[Ints, Ints]] = []
        while len(here):
            choices = first[here + 1] - first[here]
            if len(flow.steps) + choices.sum() * (len(trail) + 1) > most_steps:
                raise InfeasibleError("the plan has too many paths to list; its loads and shares can still be read")
            before = np.repeat(np.arange(len(here)), choices)
            hops = first[here[before]] + np.arange(len(before)) - offsets(choices)[before]
            here, owners, rates = self.heads[hops], owners[before], rates[before] * self.parts[hops]
            trail.append((before, self.arcs[hops]))
            walks = arrived = np.flatnonzero(first[here + 1] == first[here])
            steps = np.empty((len(arrived), len(trail)), np.uint32)
            for step, (before, arcs) in reversed(list(enumerate(trail))):
                steps[:, step], walks = arcs[walks], before[walks]
            flow += Flow(
                problem, owners[arrived], np.arange(len(arrived) + 1) * len(trail), steps.ravel(), rates[arrived]
            )
        return flow


@dataclass(frozen=True, eq=False)
class Forwarding:
    """Stands in for a `Flow`: each demand sends its `rates` along the next hops."""

    problem: Problem
    next_hops: list[_NextHops]
    rates: Floats
    equal_split: bool = True

    def loads(self) -> Floats:
        loads = np.zeros(len(self.problem.capacities))
        for hops in self.next_hops:
            loads += np.bincount(hops.arcs, hops.carry(self.rates), len(loads))
        return loads

    def served(self) -> Floats:
        return self.rates

    def clipped(self) -> "Forwarding":
        """Each demand slows down, on all of its paths, as much as its most overloaded arc is overloaded."""
        usage, rates = self.loads() / self.problem.capacities, self.rates.copy()
        for hops in self.next_hops if usage.max() > 1 + 1e-12 else []:
            rates[hops.demands] /= np.maximum(hops.worst(usage), 1)
        return replace(self, rates=rates)

    def used(self) -> Flow:
        flow = Flow.of(self.problem)
        for hops in self.next_hops:
            flow += hops.paths(self.problem, _MOST_STEPS - len(flow.steps))
        return flow.serving(self.rates)


def forward(problem: Problem, costs: Floats, *, equal_split: bool) -> tuple[Flow | Forwarding, Bound]:
    """All demands in full, and a bound on the inverse of the utilisation. Paths that find a table full are left out.

    The fastest paths get the table entries.
    """
    costs = positive(costs)
    routing = Forwarding(problem, list(next_hops(problem, costs, equal_split)), problem.demands, equal_split)
    paid = sum(hops.costs @ problem.demands[hops.demands] for hops in routing.next_hops)
    bound = Bound(float(costs @ problem.capacities / paid), np.zeros(len(costs)))
    if not problem.has_tables:
        return routing, bound
    return routing.used().admitted().serving(problem.demands), bound


def positive(costs: Floats) -> Floats:
    """A free link costs a little, or it could carry traffic in circles."""
    return np.maximum(costs, 1e-6 * costs[costs > 0].min(initial=np.inf)) if costs.any() else np.ones(len(costs))


def next_hops(problem: Problem, costs: Floats, equal_split: bool) -> Iterator[_NextHops]:
    """Every switch's next hops toward the demands' targets, for some targets at a time."""
    size, backward = problem.switch_count, adjacency(problem, costs).T.tocsr()
    by_target = np.argsort(problem.targets.astype(np.min_scalar_type(size)), kind="stable")
    counts = np.bincount(problem.targets, minlength=size)
    targets, first, batch = np.flatnonzero(counts), offsets(counts), max(1, _BATCH // len(costs))
    for start in range(0, len(targets), batch):
        some = targets[start : start + batch]
        left, after = dijkstra(backward, indices=some, return_predecessors=True)
        here, there = left[:, problem.tails], left[:, problem.heads]
        # Equal costs may differ by rounding. The tree's own hop stands in where a cost is lost in a far greater one.
        closer = (there < here) | (after[:, problem.tails] == problem.heads)
        rows, arcs = np.nonzero(closer & (there + costs <= here * (1 + 1e-13)) & np.isfinite(here))
        tails = rows * size + problem.tails[arcs]
        if not equal_split:
            only = np.diff(tails, prepend=-1) != 0
            rows, arcs, tails = rows[only], arcs[only], tails[only]
        demands = by_target[first[some[0]] : first[some[-1] + 1]]
        entries = np.repeat(np.arange(len(some)), counts[some]) * size + problem.sources[demands]
        heads, parts = rows * size + problem.heads[arcs], 1 / np.bincount(tails)[tails]
        yield _NextHops(left.size, tails, heads, arcs, parts, demands, entries, left.ravel()[entries])
