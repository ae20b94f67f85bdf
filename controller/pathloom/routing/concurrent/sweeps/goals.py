"""The two objectives of `balance`, each as the prices that an augmented Lagrangian puts on the arcs.

An arc's price is its multiplier plus a slope times its load above a level, and never negative. So an arc with room to
spare is free, and leaves its traffic on the shortest paths. After a sweep, the prices become the multipliers.
"""

from abc import ABC, abstractmethod

import numpy as np

from pathloom.routing.concurrent.flow import Flow
from pathloom.routing.concurrent.pricing import Bound, bound_at_ends
from pathloom.routing.concurrent.problem import Floats, Problem


class Goal(ABC):
    """An objective of the sweeps, which prices the arcs and scores a flow.

    A score is a fraction. None scores above `ceiling`, and one that scores `enough` needs no improving.

    A unit of rate gains `worth` by being served, or must be served if that is 0. `scale` is the size of the objective
    in the unit of the prices, `carried` the traffic and `peak` the utilisation, as the scores so far suggest them.
    """

    gap: float
    worth: float
    ceiling: float
    enough: float

    def __init__(self, problem: Problem) -> None:
        self.capacities, self.traffic = problem.capacities, float(problem.demands.sum())
        self.multipliers = np.zeros(len(self.capacities))
        self.scale, self.carried, self.peak = np.inf, self.traffic, 1.0

    def first_bound(self, problem: Problem) -> Bound:
        """One that takes no search."""
        return Bound(self.ceiling, np.zeros(len(self.capacities)))

    @abstractmethod
    def score(self, flow: Flow, loads: Floats) -> float: ...

    @abstractmethod
    def prices(self, loads: Floats, stiffness: float, aim: float) -> tuple[Floats, Floats]:
        """Prices before the negative ones are cut off, and their slopes. A score above `aim` is not sought."""

    @abstractmethod
    def bound(self, paid: float) -> float:
        """Weak duality: on their cheapest paths, the demands have `paid` so much more than the tables are worth."""

    def paid(self, flow: Flow, loads: Floats) -> float:
        """What the demands pay on the paths that they have, less the worth of what is served."""
        return float(self.multipliers @ loads - (self.worth and self.worth * flow.rates[flow.hops > 0].sum()))

    def settle(self, loads: Floats, stiffness: float, aim: float) -> float:
        """Make the prices the multipliers, and return the share of their value that this shifts."""
        old, self.multipliers = self.multipliers, np.maximum(self.prices(loads, stiffness, aim)[0], 0)
        value = np.maximum(old, self.multipliers) @ self.capacities
        return float(np.abs(self.multipliers - old) @ self.capacities / value) if value else 0.0


class LeastUtilisation(Goal):
    """The least load on the busiest arc, with every demand routed in full.

    The score is the inverse of the utilisation, and all capacity is worth 1.
    """

    gap, worth, ceiling = 0.005, 0.0, np.inf

    def __init__(self, problem: Problem, enough: float) -> None:
        super().__init__(problem)
        self.enough, self._typical = enough, 0.0

    def first_bound(self, problem: Problem) -> Bound:
        return bound_at_ends(problem)

    def score(self, flow: Flow, loads: Floats) -> float:
        peak = float(np.max(loads / self.capacities))
        self.scale = self.peak = min(self.scale, peak)
        return 1 / peak

    def prices(self, loads: Floats, stiffness: float, aim: float) -> tuple[Floats, Floats]:
        capacities, usage = self.capacities, loads / self.capacities
        if self.multipliers.any() or not self._typical:
            self._typical = _typical_price(self.multipliers if self.multipliers.any() else usage, capacities)
        # Slopes go with the prices, so that kbit/s and Tbit/s can stand side by side.
        growth = stiffness * (self.multipliers + self._typical) / usage.max()
        prices = self.multipliers + growth * usage
        return prices - growth * max(level(prices, growth, capacities), 1 / aim), growth / capacities

    def bound(self, paid: float) -> float:
        return float(self.multipliers @ self.capacities / paid) if paid > 0 else np.inf


class MostThroughput(Goal):
    """The greatest total rate.

    The score is the share of all traffic that is left once each path is cut down to its most overloaded arc.
    """

    gap, worth, ceiling, enough = 0.003, 1.0, 1.0, 1 - 1e-9

    def score(self, flow: Flow, loads: Floats) -> float:
        kept = flow.rates / np.maximum(flow.greatest(loads / self.capacities), 1)
        carried = float(kept[flow.hops > 0].sum())
        self.scale = self.carried = carried or self.carried
        return carried / self.traffic

    def prices(self, loads: Floats, stiffness: float, aim: float) -> tuple[Floats, Floats]:
        growth = stiffness / 4
        return self.multipliers + growth * (loads / self.capacities - 1), growth / self.capacities

    def bound(self, paid: float) -> float:
        return float((self.multipliers @ self.capacities - paid) / self.traffic)


def level(prices: Floats, slopes: Floats, weights: Floats) -> float:
    """The level at which `prices - slopes * level`, where positive, have a weighted sum of 1."""
    order = np.argsort(-prices / slopes)
    return float(np.max((np.cumsum((prices * weights)[order]) - 1) / np.cumsum((slopes * weights)[order])))


def _typical_price(prices: Floats, capacities: Floats) -> float:
    """The geometric mean by value, of the prices scaled to make all capacity worth 1."""
    priced = prices > 0
    prices = prices[priced] / (prices @ capacities)
    return float(np.exp((prices * capacities[priced]) @ np.log(prices)))
