"""Fees on table entries, which steer the sweeps as prices do on arcs."""

import math
from dataclasses import replace

import numpy as np

from pathloom.model.search import Deadline, progress
from pathloom.routing.concurrent.flow import Flow
from pathloom.routing.concurrent.problem import Floats
from pathloom.routing.concurrent.sweeps.goals import level
from pathloom.routing.concurrent.sweeps.shift import NO_TABLES, Market
from pathloom.routing.concurrent.sweeps.sweeper import Sweeper

_PATIENCE = 25  # rounds without progress


class Fees:
    """The price of an entry in each switch's table.

    Each table has a band, which narrows with the weight of the second cost. Its fee about doubles across the band.

    The fees aim a little below the limits. A sweep may overdraw a table by its band: only that shows how much too low
    a fee is, and lets a large demand in before small ones have left.
    """

    def __init__(self, start: Flow) -> None:
        self._limited = np.isfinite(start.problem.limits)
        self._limits = np.where(self._limited, start.problem.limits, 0)
        self._room, self._steps = start.room(), max(1, len(start.steps))
        self._overdraft, self._most = np.zeros(len(self._limits)), np.inf
        self.multipliers = np.zeros(len(self._limits))

    @property
    def fit(self) -> bool:
        return bool(self._room.min() >= 0)

    def offer(self, weight: float, scale: float) -> tuple[Floats, Floats, Floats]:
        """The fees, their slopes and the room for a sweep. `scale` is the size of the objective."""
        if not self._limited.any():
            return NO_TABLES
        fees, band = self.multipliers, np.maximum(4, self._limits * max(weight / 4, 0.005))
        typical = weight * scale / self._steps + (0.7 * fees @ fees / fees.sum() if fees.any() else 0)
        slopes = self._limited * 0.7 * (fees + typical) / band
        self._overdraft = np.floor(band) * (weight > 0.005 or not self.fit) * (self._limits > 0)
        self._most = scale
        return (
            fees + slopes * (0.25 * band - 0.7 - np.where(self._limited, self._room, 0)),
            slopes,
            self._room + self._overdraft,
        )

    def settle(self, market: Market) -> None:
        if len(market.fees):
            self.multipliers, self._room = np.clip(market.fees, 0, self._most), market.room - self._overdraft

    def unused(self) -> float:
        """What the free entries are worth."""
        return float(self.multipliers[self._limited] @ self._room[self._limited])


def reseat(start: Flow, rng: np.random.Generator, deadline: Deadline) -> tuple[Flow, int]:
    """What `seating.seat` does, by sweeps and from any start: the least overflow found, and a lower bound on any.

    Capacities play no part, so every demand counts as 1.
    """
    problem = start.problem
    counted = replace(problem, demands=np.ones(len(problem.demands)))
    best = replace(start.serving(counted.demands), problem=counted).used()
    sweeper = Sweeper(best, np.zeros(len(best)), rng, deadline)
    limited, free = np.isfinite(problem.limits), np.zeros(len(problem.capacities))
    limits, excess = problem.limits[limited], -best.room()[limited]
    fees, slopes, endless = np.zeros(len(limited)), np.zeros(len(limited)), np.full(len(limited), np.inf)
    lacking, least, stalled, weight = excess.max(), 0, 0, 0.1
    while lacking > least and stalled < _PATIENCE and not deadline.passed:
        known, size = fees[limited], max((limits + excess)[np.argmax(excess)], 10)
        typical = known @ known / known.sum() ** 2 if known.any() else 1 / np.sum(excess >= min(1, excess.max()))
        slopes[limited] = 4 * (known + typical) / size
        fees[limited] = _raised(known, slopes[limited], excess, limits)
        toll = float(weight * size / len(start.steps))
        sweeper.sweep(Market(free + toll, free - 1, free + 1e-300, fees, slopes, endless, tolerance=toll / 2))
        flow = sweeper.flow.used()
        excess = -flow.room()[limited]
        fees[limited] = np.maximum(_raised(known, slopes[limited], excess, limits), 0)
        stalled, weight = stalled + 1, max(0.6 * weight, 1e-7)
        if excess.max() < lacking:
            best, lacking, stalled = flow.at(flow.rates.copy()), excess.max(), 0
        if lacking > 0 and fees.any() and (paid := sweeper.least_cost(free, fees, 0.0)) is not None:
            least = max(least, math.ceil(paid / fees.sum() - 1e-6))
        progress.info("fitting the tables: the fullest lacks %d entries", max(lacking, 0))
    return replace(best, problem=problem).serving(problem.demands), least


def _raised(fees: Floats, slopes: Floats, excess: Floats, limits: Floats) -> Floats:
    """Fees that add up to 1 over the fullest tables, or to less once these have a little room."""
    fees = fees + slopes * excess
    return fees - slopes * max(level(fees, slopes, np.ones(len(fees))), -0.02 * limits.min())
