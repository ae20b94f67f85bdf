"""Holds the splits of all demands, and runs the compiled loops on them in slices short enough to heed a deadline."""

import numpy as np

from pathloom.model.search import Deadline
from pathloom.routing.concurrent import loops  # noqa: F401 - It keeps the time of compilations out of the deadlines.
from pathloom.routing.concurrent.flow import Flow
from pathloom.routing.concurrent.pricing import runs
from pathloom.routing.concurrent.problem import Floats
from pathloom.routing.concurrent.sweeps.pool import new_pool
from pathloom.routing.series.sweep import Tariff, least_cost, spread, sweep

_CELLS_PER_SLICE = 20_000_000  # arcs times matrices, summed over the searches; some hundredths of a second
_SEARCH_COST = 40  # a search takes as long as pricing all arcs for so many matrices


class Splits:
    """The paths of each demand, with its parts as their rates, and the `volumes` of the demands in each matrix."""

    def __init__(self, start: Flow, volumes: Floats, rng: np.random.Generator) -> None:
        self.problem, self.volumes, self._rng = start.problem, volumes, rng
        self._pool = new_pool(start, np.zeros(len(start)))
        self._demands = self.problem.sources, self.problem.targets, volumes, self.problem.max_delays
        cells = len(self.problem.capacities) * (volumes.shape[1] + _SEARCH_COST)
        self._slice = max(1, _CELLS_PER_SLICE // cells)

    @property
    def flow(self) -> Flow:
        """Its rates change with the next sweep."""
        return self._pool.flow(self.problem)

    def sweep(self, tariff: Tariff, deadline: Deadline, *, shares_trees: bool) -> None:
        """Each demand shifts toward its own cheapest path, or more quickly toward that of its source's mean demand."""
        bounds = runs(self.problem.sources) if shares_trees else np.arange(len(self.volumes) + 1)
        groups = self._rng.permutation(np.column_stack((bounds[:-1], bounds[1:])))
        size = max(1, self._slice * 4 // self.problem.switch_count) if shares_trees else self._slice
        while len(groups) and not deadline.passed:
            some = groups[:size]
            done = sweep(self.problem.graph, *self._demands, some, tariff, self._pool)
            if done < len(some):
                self._pool = new_pool(self.flow, self._pool.anchors)
            groups = groups[done:]

    def least_cost(self, prices: Floats, deadline: Deadline) -> float | None:
        """What all demands pay at least, or None if time runs out."""
        flow, paid = self.flow, 0.0
        is_free = np.zeros(len(self.volumes), bool)
        is_free[flow.owners[flow.total(prices.max(axis=0)) == 0]] = True
        paying = np.flatnonzero(~is_free)
        for start in range(0, len(paying), self._slice):
            if deadline.passed:
                return None
            paid += least_cost(self.problem.graph, *self._demands, paying[start : start + self._slice], prices)
        return paid


def loads_of(parts: Flow, volumes: Floats) -> Floats:
    """A row for each matrix, with the load of each arc."""
    loads = np.zeros((len(parts.problem.capacities), volumes.shape[1]))
    spread(parts.owners, parts.starts, parts.steps, parts.rates, volumes, loads)
    return np.ascontiguousarray(loads.T)
