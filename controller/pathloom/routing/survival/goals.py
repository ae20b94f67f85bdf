"""What a search minimises, and its record: the best routing so far and the best proof that none is much better."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from pathloom.model.search import progress
from pathloom.routing.concurrent.pricing import cheapest_paths, distances
from pathloom.routing.concurrent.problem import Floats, Ints
from pathloom.routing.survival.routing import Prices, Protection, Routing

_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Goal:
    """In every state, an arc may carry its `base` plus its `units` times what is bought for its group.

    The cost is `offset` plus all that is bought, and a search may stop within `gap` of the least. For the least
    utilisation, all arcs are in one group, with no base and their capacities as units. For an upgrade, each link is a
    group. If a unit of traffic has a `worth`, nothing can be bought, and the cost is minus the worth carried.
    """

    base: Floats
    units: Floats
    groups: Ints
    offset: float = 0.0
    worth: float = 0.0
    gap: float = 0.005

    @classmethod
    def for_objective(cls, objective: str, capacities: Floats) -> Goal:
        """For `concurrent`, the cost is the utilisation if all demands are served, but no less than 1."""
        together = np.zeros(len(capacities), np.int64)
        if objective == "utilisation":
            return cls(np.zeros(len(capacities)), capacities, together)
        if objective == "concurrent":
            return cls(capacities, capacities, together, offset=1.0)
        return cls(capacities, np.zeros(len(capacities)), together, worth=1.0)

    def bought(self, worst_loads: Floats) -> Floats:
        """What each group needs for these loads."""
        bought = np.zeros(self.groups.max() + 1)
        over = worst_loads > self.base * (1 + _ROUNDING)
        if not self.worth:
            np.maximum.at(bought, self.groups[over], (worst_loads - self.base)[over] / self.units[over])
        return bought

    def sizes(self, bought: Floats) -> Floats:
        """The scale of each arc's load. A thin arc can be widened, so it counts as a part of the greatest purchase."""
        return self.base + self.units * np.maximum(bought, 0.05 * bought.max())[self.groups]

    def judged(self, routing: Routing) -> tuple[Routing, float]:
        """The routing and its cost. Where nothing can be bought, each path is first cut down until it fits."""
        if not self.worth:
            return routing, self.offset + float(self.bought(routing.worst_loads).sum())
        rows, flow = routing.rows, routing.flow
        usage = routing.limiting(rows.matrix @ routing.loads / self.base[rows.arcs])
        flow = flow.at(flow.rates / np.maximum(usage, 1))[flow.hops > 0]
        return replace(routing, flow=flow), -self.worth * float(flow.rates.sum())


@dataclass(frozen=True, eq=False)
class Proof:
    """No routing costs less than `bound`. Under the prices that prove it, the traffic pays at least `paid`, and a unit
    of each arc's capacity is worth its entry in `arc_prices`."""

    bound: float
    arc_prices: Floats
    paid: float = 0.0


def prove(protection: Protection, goal: Goal, prices: Prices) -> Proof:
    """Weak duality. Traffic on an arc pays that arc's price in every state, and for a bypass in its link's state."""
    problem, count = protection.problem, len(protection.links)
    arc_prices = prices.by_arc(count)
    weights = arc_prices + protection.cheapest_bypasses(np.zeros(count), prices, protection.priced_arcs(prices))[1]
    is_restricted = len(problem.max_delays) or problem.searches
    costs = cheapest_paths(problem, weights)[1] if is_restricted else distances(problem, weights)
    if goal.worth:
        paid = float(np.minimum(costs - goal.worth, 0) @ problem.demands)
        return Proof(paid - float(arc_prices @ goal.base), arc_prices, paid)
    # The prices must not make any group worth more than it costs.
    scale = float(np.bincount(goal.groups, arc_prices * goal.units).max()) or 1.0
    paid = float(costs @ problem.demands) / scale
    return Proof(goal.offset + paid - float(arc_prices @ goal.base) / scale, arc_prices / scale, paid)


class Record:
    """The best `routing` with its `cost`, and the best `proof`. The methods of a search take turns to improve it."""

    def __init__(self, goal: Goal, start: Routing, task: str = "") -> None:
        """Progress is reported under the name of the `task`, if it has one."""
        self.goal, self.protection, self.task = goal, start.protection, task
        self.routing, self.cost = goal.judged(start)
        self.floor = goal.offset - goal.worth * float(start.flow.problem.demands.sum())
        self.proof = Proof(self.floor, np.zeros(len(goal.base)))

    @property
    def bought(self) -> Floats:
        return self.goal.bought(self.routing.worst_loads)

    @property
    def bound(self) -> float:
        return min(self.proof.bound, self.cost)

    @property
    def gap(self) -> float:
        """How far the cost may be from the least, as a share of the greater in size of itself and the bound."""
        size = max(abs(self.cost), abs(self.bound))
        return (self.cost - self.bound) / size if size else 0.0

    @property
    def is_done(self) -> bool:
        return self.gap <= self.goal.gap

    @property
    def is_undecided(self) -> bool:
        """Whether everything may yet turn out to fit, which is worth more than the gap suggests."""
        rounding = _ROUNDING * abs(self.floor)
        return self.proof.bound <= self.floor + rounding < self.cost

    @property
    def is_settled(self) -> bool:
        return self.is_done and not self.is_undecided

    def report(self) -> None:
        if self.task:
            done = math.log(min(1.0, max(self.gap, self.goal.gap))) / math.log(self.goal.gap)
            progress.info("%s: at most %.2f%% from the optimum", self.task, 100 * self.gap, extra={"done": done})

    def offer(self, routing: Routing, leeway: float = 0.0) -> float:
        """Keep the routing if it costs less, or at most a share of `leeway` more. Returns its cost."""
        routing, cost = self.goal.judged(routing)
        if cost < self.cost + leeway * min(abs(self.cost), self.cost - self.floor):
            self.routing, self.cost = routing, cost
        return cost

    def prove(self, prices: Prices) -> float:
        """Keep the bound that these prices prove if it is higher. Returns it."""
        proof = prove(self.protection, self.goal, prices)
        if proof.bound > self.proof.bound:
            self.proof = proof
        return proof.bound
