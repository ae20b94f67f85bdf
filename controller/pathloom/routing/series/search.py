"""The method of multipliers for a series: first the least worst utilisation, and then the least mean below that.

It is the method of `concurrent.sweeps.balance`, with a price for each arc in each matrix. An arc's price is its
multiplier plus a slope times its utilisation above a level. For the worst utilisation all matrices share one level, and
for the mean each has its own. Paths also pay a toll for their length, whose weight fades from round to round.

A pair pays the prices of the matrices in which it sends, so pairs that peak at different times come to share links. A
search that runs out of time on the worst utilisation has done nothing for the mean.
"""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pathloom.model.search import Deadline, progress
from pathloom.routing.concurrent.flow import Flow
from pathloom.routing.concurrent.pricing import Bound, bound_at_ends, cheapest_paths, distances
from pathloom.routing.concurrent.problem import Floats, Ints, Problem
from pathloom.routing.series.splits import Splits, loads_of
from pathloom.routing.series.sweep import Tariff

_FIRST_WEIGHT = 0.4
_TOLERANCE = 0.06  # of the toll of a unit of rate
# After so many rounds without progress, a round has several sweeps, each of which looks less far ahead.
_STUCK, _FORESIGHT = 8, (0.3, 0.03, 0.003, 0.0)
_LARGE = 100_000_000  # demands times arcs; a search for each demand then takes seconds
_THIN = 1e-3  # the part of a bound that may go to pricing thin arcs
_PATIENCE = 100  # rounds without progress
_WORST_GAP = 0.003
_GAP = 0.005  # for the mean, and for the worst utilisation once the mean has been brought down


class Found(NamedTuple):
    """Each path's part of its demand, and a bound on the inverse of the worst utilisation."""

    parts: Flow
    bound: Bound
    timed_out: bool


def least_worst_then_mean(problem: Problem, volumes: Floats, rng: np.random.Generator, deadline: Deadline) -> Found:
    """Every demand and every matrix has some traffic."""
    splits = Splits(usual_paths(problem), volumes, rng)
    worst = _Worst(splits, deadline)
    timed_out, parts = not worst.run(), worst.best
    if volumes.shape[1] > 1 and not timed_out:
        mean = _Mean(Splits(parts, volumes, rng), deadline, max(worst.record * 1.001, worst.bound * (1 + _GAP)))
        timed_out = not mean.run()
        parts = mean.blended()
    return Found(parts.used(), Bound(1 / worst.bound, worst.proof), timed_out)


def usual_paths(problem: Problem, demands: Ints | None = None) -> Flow:
    """A whole path for each demand, for when its traffic gives no reason to take another."""
    paths = cheapest_paths(problem, _tolls(problem), demands)[0]
    return paths.at(np.ones(len(paths)))


def _tolls(problem: Problem) -> Floats:
    """Length, and as much again for thinness: traffic that the series did not show does least harm on wide links."""
    thinness = np.median(problem.capacities) / problem.capacities
    return problem.lengths + np.minimum(thinness, 100)


class _Search(ABC):
    """Rounds of sweeps that bring down the sum of some peaks. A peak is the highest utilisation in a row of cells."""

    name: str
    gap: float
    ceiling = np.inf  # no level is above it

    def __init__(self, splits: Splits, deadline: Deadline, rows: int) -> None:
        self.splits, self.deadline, self.rows = splits, deadline, rows
        self.capacities = splits.problem.capacities
        self.usage = self.first_usage = loads_of(splits.flow, splits.volumes) / self.capacities
        self.multipliers = np.zeros_like(self.usage)
        self.best, self.record, self.bound = splits.flow, np.inf, 0.0
        self.weight, self.stiffness, self.bound_lags = _FIRST_WEIGHT, 4.0, False
        self.rounds, self.stalled, self.closest = 0, 0, np.inf
        self.typical = self._typical_prices(self.usage / self.capacities)

    @abstractmethod
    def score(self) -> float:
        """What the splits of this round come to."""

    @abstractmethod
    def proved(self, prices: Floats, paid: float) -> float:
        """Weak duality: the bound, if at these `prices` the demands have `paid` so much on their cheapest paths."""

    def prove(self, prices: Floats) -> float:
        paid = self.splits.least_cost(prices, self.deadline)
        return 0.0 if paid is None else self.proved(prices, paid)

    def quick_bound(self) -> float:
        """One that takes no search for each demand."""
        return 0.0

    def searches_each(self, turn: int) -> bool:
        """Whether this round has the `turn` for a search per demand. On a large network that waits for a stall."""
        size = len(self.splits.volumes) * len(self.capacities)
        return self.rounds % 4 == turn and (size <= _LARGE or self.stalled >= 3)

    def run(self) -> bool:
        """Says whether the search came to its end in time."""
        self._offer()
        while self.record > self.bound * (1 + self.gap) and self.stalled < _PATIENCE:
            if self.deadline.passed:
                return False
            self._round()
        return True

    def _round(self) -> None:
        splits, self.rounds = self.splits, self.rounds + 1
        tariff = self._tariff()
        if self.stalled < _STUCK:
            splits.sweep(tariff, self.deadline, shares_trees=not self.searches_each(0) and self.stalled < 3)
        else:
            for foresight in _FORESIGHT:
                splits.sweep(tariff._replace(foresight=foresight), self.deadline, shares_trees=False)
        self.usage = loads_of(splits.flow, splits.volumes) / self.capacities
        score = self._offer()
        if self.deadline.passed:
            return
        old, self.multipliers = self.multipliers, np.maximum(self._prices()[0], 0)
        self.typical = self._typical_prices(self.multipliers)
        swing = np.sum(np.abs(self.multipliers - old) @ self.capacities)
        swing /= np.sum(np.maximum(self.multipliers, old) @ self.capacities)

        # The bound would be `hoped` if today's paths were the cheapest.
        hoped = self.proved(self.multipliers, float(np.sum((self.multipliers * self.usage) @ self.capacities)))
        self.bound = max(self.bound, self.quick_bound())
        if self.searches_each(1) and self.record > self.bound * (1 + self.gap):
            proved = self.prove(self._with_thin_arcs())
            self.bound, self.bound_lags = max(self.bound, proved), hoped - proved > score - hoped
        self._adapt(swing)

    def _with_thin_arcs(self) -> Floats:
        """An arc too thin to matter may have no multiplier, and would look like a free way round the priced ones."""
        highest, values = self.multipliers.max(axis=1, keepdims=True), self.multipliers @ self.capacities
        floors = np.minimum(np.outer(_THIN * values / len(self.capacities), 1 / self.capacities), highest)
        return np.maximum(self.multipliers, floors * (floors > 0.01 * highest))

    def _offer(self) -> float:
        score = self.score()
        if score < self.record:
            flow = self.splits.flow
            self.best, self.record = flow.at(flow.rates.copy()), score
        return score

    def _adapt(self, swing: float) -> None:
        """Stiffer prices bring the loads down sooner, but they swing more, which spoils the bound."""
        if self.rounds > 2 and (swing > 0.6 or self.bound_lags):
            # A large demand can swing between two paths for ever, unless the prices soften further.
            softest = 0.3 if self.stalled >= _STUCK and swing > 0.6 else min(self.stiffness, 3)
            self.stiffness = max(0.9 * self.stiffness, softest)
        elif self.rounds > 2 and swing < 0.35:
            self.stiffness = min(1.15 * self.stiffness, 50)
        self.weight = max(self.weight * (0.7 if self.weight > self.gap / 2 else 0.9), 1e-7)
        excess = max(0.0, 1 - self.bound / self.record)
        self.closest, self.stalled = (excess, 0) if excess < 0.97 * self.closest else (self.closest, self.stalled + 1)
        done = {"done": self.gap / max(excess, self.gap)}
        progress.info("planning for the %s: at most %.2f%% from the optimum", self.name, 100 * excess, extra=done)

    def _tariff(self) -> Tariff:
        """The tolls of all traffic come to `weight` times the objective."""
        tolls, budget = _tolls(self.splits.problem), self.weight * self.record
        tolls *= budget / ((self.usage.mean(axis=0) * self.capacities) @ tolls)
        return Tariff(tolls, *self._prices(), float(_TOLERANCE * budget / self.splits.problem.demands.sum()), 0.0)

    def _prices(self) -> tuple[Floats, Floats]:
        """Prices before the negative ones are cut off, and their slopes. Each row's capacity is worth 1."""
        usage, multipliers = self._by_row(self.usage), self._by_row(self.multipliers)
        # Slopes go with the prices, so that kbit/s and Tbit/s can stand side by side.
        growth = self.stiffness * (multipliers + self.typical) / usage.max(axis=1, keepdims=True)
        prices = multipliers + growth * usage
        order = np.argsort(-prices / growth, axis=1)
        value, rise = (
            np.cumsum(np.take_along_axis(each * self._by_row(self.capacities), order, axis=1), axis=1)
            for each in (prices, growth)
        )
        prices -= growth * np.minimum(np.max((value - 1) / rise, axis=1, keepdims=True), self.ceiling)
        return prices.reshape(self.usage.shape), growth.reshape(self.usage.shape) / self.capacities

    def _typical_prices(self, prices: Floats) -> Floats:
        """For each row, the geometric mean by value of its prices, scaled to make its capacity worth 1."""
        values, prices = self._by_row(prices * self.capacities), self._by_row(prices)
        total = values.sum(axis=1, keepdims=True)
        logs = np.log(prices / total, where=prices > 0, out=np.zeros_like(prices))
        return np.exp(np.sum(values / total * logs, axis=1, keepdims=True))

    def _by_row(self, cells: Floats) -> Floats:
        return np.broadcast_to(cells, self.usage.shape).reshape(self.rows, -1)


class _Worst(_Search):
    """The least utilisation of any arc in any matrix. `proof` has the prices of the bound, summed over the matrices."""

    name, gap = "worst matrix", _WORST_GAP

    def __init__(self, splits: Splits, deadline: Deadline) -> None:
        super().__init__(splits, deadline, rows=1)
        # Until there is a better bound: the traffic of the busiest matrix must fit the links of its switches.
        busiest = replace(splits.problem, demands=splits.volumes[:, self.usage.max(axis=1).argmax()])
        first = bound_at_ends(busiest)
        self.bound, self.proof = 1 / first.fraction, first.prices

    def score(self) -> float:
        return float(self.usage.max())

    def proved(self, prices: Floats, paid: float) -> float:
        return paid / float(np.sum(prices @ self.capacities))

    def prove(self, prices: Floats) -> float:
        return self._noted(super().prove(prices), prices)

    def quick_bound(self) -> float:
        """A blend of the matrices must fit too. Its bound takes one search per source, and is tight on a cut."""
        prices = self._with_thin_arcs()
        weights = prices @ self.capacities
        blend = self.splits.volumes @ (weights / weights.sum())
        paid = float(blend @ distances(self.splits.problem, prices.sum(axis=0)))
        return self._noted(self.proved(prices, paid), prices)

    def _noted(self, bound: float, prices: Floats) -> float:
        if bound > self.bound:
            self.proof = prices.sum(axis=0)
        return bound


class _Mean(_Search):
    """The least sum of the matrices' utilisations, with none above `most`, which the first splits stay below."""

    name, gap = "mean", _GAP

    def __init__(self, splits: Splits, deadline: Deadline, most: float) -> None:
        super().__init__(splits, deadline, rows=splits.volumes.shape[1])
        self.first, self.most = splits.flow.at(splits.flow.rates.copy()), most
        self.ceiling = (most + self.usage.max()) / 2

    def score(self) -> float:
        return float((self.first_usage + self._step(self.usage) * (self.usage - self.first_usage)).max(axis=1).sum())

    def proved(self, prices: Floats, paid: float) -> float:
        return paid - self.ceiling * (float(np.sum(prices @ self.capacities)) - self.rows)

    def blended(self) -> Flow:
        """The best splits, mixed with as much of the first ones as it takes to stay below `most`."""
        step = self._step(loads_of(self.best, self.splits.volumes) / self.capacities)
        if step == 1:
            return self.best
        return (self.best.at(step * self.best.rates) + self.first.at((1 - step) * self.first.rates)).merged()

    def _step(self, usage: Floats) -> float:
        """How far the splits can go from the first toward those with this `usage`."""
        over, first = usage > self.most, self.first_usage
        return float(np.min((self.most - first[over]) / (usage[over] - first[over]), initial=1.0))
