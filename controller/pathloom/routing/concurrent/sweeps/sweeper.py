"""Runs the compiled sweep and the compiled bound over all demands, in slices short enough to heed a deadline."""

from concurrent.futures import ThreadPoolExecutor
from functools import cached_property

import numpy as np

from pathloom.model.search import Deadline
from pathloom.routing.concurrent.flow import Flow
from pathloom.routing.concurrent.loops import least_cost
from pathloom.routing.concurrent.pricing import runs
from pathloom.routing.concurrent.problem import Floats, Ints
from pathloom.routing.concurrent.sweeps.pool import Pool, new_pool
from pathloom.routing.concurrent.sweeps.shift import Market
from pathloom.routing.concurrent.sweeps.sweep import sweep

_ARCS_PER_SLICE = 50_000  # summed over its trees; some milliseconds
_CLASS_RATIO = 3.0
_MOST_CLASSES = 12


class Sweeper:
    """Holds the paths and sweeps over them. A group is a stretch of an order of the demands, and shares one tree."""

    def __init__(self, start: Flow, anchors: Floats, rng: np.random.Generator, deadline: Deadline) -> None:
        self.problem, self._rng, self._deadline = start.problem, rng, deadline
        self._start, self._anchors = start, anchors
        self._pool: Pool | None = None

    @property
    def flow(self) -> Flow:
        """Its rates change with the next sweep."""
        return self._start if self._pool is None else self._pool.flow(self.problem)

    @property
    def anchors(self) -> Floats:
        return self._anchors if self._pool is None else self._pool.anchors[: self._pool.size[0]]

    def _slices(self, has_fees: bool) -> tuple[Ints, list[Ints]]:
        """The groups in a new order each time, since neighbouring sources would push the same prices."""
        order, groups = self._by_size if has_fees else self._by_source
        groups = groups[self._rng.permutation(len(groups))]
        work = len(self.problem.capacities) * (8 if len(self.problem.max_delays) else 1)
        size = max(1, _ARCS_PER_SLICE // work)
        return order, [groups[start : start + size] for start in range(0, len(groups), size)]

    def sweep(self, market: Market) -> None:
        problem = self.problem
        order, slices = self._slices(bool(np.any(market.fees > 0)))
        demands = problem.sources, problem.targets, problem.demands, problem.max_delays
        for groups in slices:
            while len(groups) and not self._deadline.passed:
                self._pool = self._pool or new_pool(self._start, self._anchors)
                groups = groups[sweep(problem.graph, *demands, order, groups, market, self._pool) :]
                if len(groups):
                    self._start, self._anchors, self._pool = self.flow, self._pool.anchors, None

    def least_cost(self, prices: Floats, fees: Floats, worth: float) -> float | None:
        """What all demands pay at least, less what the tables and being served are worth, or None if time runs out."""
        problem = self.problem
        order, slices = self._slices(bool(fees.any()))
        demands = problem.sources, problem.targets, problem.demands, problem.max_delays

        def cost(groups: Ints) -> float:
            if self._deadline.passed:
                return np.nan
            return float(least_cost(problem.graph, prices, fees, *demands, order, groups, worth))

        if len(slices) <= 2:
            paid = sum(map(cost, slices))
        else:
            with ThreadPoolExecutor(2) as cores:
                paid = sum(cores.map(cost, slices))
        return None if np.isnan(paid) else float(paid - fees[fees > 0] @ problem.limits[fees > 0])

    @cached_property
    def _by_source(self) -> tuple[Ints, Ints]:
        return np.arange(len(self.problem.demands)), _stretches(self.problem.sources)

    @cached_property
    def _by_size(self) -> tuple[Ints, Ints]:
        """A fee weighs more on a small demand, so only demands of like size can share a tree."""
        demands = self.problem.demands
        classes = np.minimum(np.log(demands.max() / demands) / np.log(_CLASS_RATIO), _MOST_CLASSES - 1)
        keys = self.problem.sources * _MOST_CLASSES + classes.astype(np.int64)
        order = np.argsort(keys, kind="stable")
        return order, _stretches(keys[order])


def _stretches(keys: Ints) -> Ints:
    bounds = runs(keys)
    return np.column_stack((bounds[:-1], bounds[1:]))
