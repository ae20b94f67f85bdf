"""Many paths with their rates, in flat arrays."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import chain, pairwise
from types import ModuleType

import numpy as np
from scipy import sparse

from pathloom.routing.concurrent.problem import Floats, Ints, Mask, Problem, Steps

# From so many steps on, compiled loops are worth the time that it takes to load them.
MANY_STEPS = 5000


@dataclass(frozen=True, eq=False)
class Flow:
    """Paths with their rates.

    Path `i` serves demand `owners[i]` at `rates[i]`, over the arcs `steps[starts[i]:starts[i + 1]]`.
    """

    problem: Problem
    owners: Ints
    starts: Ints
    steps: Steps
    rates: Floats

    @classmethod
    def of(cls, problem: Problem, paths: Sequence[tuple[int, Sequence[int]]] = ()) -> Flow:
        """Paths given as (demand, arcs), with no traffic yet."""
        owners = np.array([owner for owner, _ in paths], np.int64)
        steps = np.fromiter(chain.from_iterable(arcs for _, arcs in paths), np.uint32)
        return cls(problem, owners, offsets([len(arcs) for _, arcs in paths]), steps, np.zeros(len(paths)))

    def __len__(self) -> int:
        return len(self.owners)

    def __add__(self, other: Flow) -> Flow:
        return Flow(
            self.problem,
            np.concatenate((self.owners, other.owners)),
            np.concatenate((self.starts, other.starts[1:] + self.starts[-1])),
            np.concatenate((self.steps, other.steps)),
            np.concatenate((self.rates, other.rates)),
        )

    def __getitem__(self, chosen: Ints | Mask) -> Flow:
        hops, origins = self.hops[chosen], self.starts[:-1][chosen]
        starts = offsets(hops)
        if starts[-1] < MANY_STEPS:
            steps = self.steps[np.repeat(origins - starts[:-1], hops) + np.arange(starts[-1])]
        else:
            steps = np.empty(starts[-1], np.uint32)
            loops().gather(origins, self.steps, starts, steps)
        return Flow(self.problem, self.owners[chosen], starts, steps, self.rates[chosen])

    def with_unserved(self, rates: Floats) -> Flow:
        """With a further path for each demand that has no arcs, and stands for the `rates` that are not served."""
        count = len(self.problem.demands)
        return self + Flow(self.problem, np.arange(count), np.zeros(count + 1, np.int64), self.steps[:0], rates)

    def only(self, kept: Mask, fewer: Problem) -> Flow:
        """The paths of the `kept` demands, as a flow of the problem `fewer`, which has no others."""
        paths = self[kept[self.owners]]
        return replace(paths, problem=fewer, owners=(np.cumsum(kept) - 1)[paths.owners])

    def at(self, rates: Floats) -> Flow:
        return replace(self, rates=rates)

    def used(self) -> Flow:
        return self if self.rates.all() else self[self.rates > 0]

    def by_demand(self) -> Flow:
        """The paths of each demand together, fastest first."""
        return self[np.lexsort((-self.rates, self.owners))]

    def merged(self) -> Flow:
        """Each path once, with the rates of its copies added up."""
        _, first, same = np.unique(self.fingerprints(), return_index=True, return_inverse=True)
        return self[first].at(_totals(same, self.rates, len(first)))

    def fastest(self) -> Flow:
        """One path for each demand that has any, in the order of the demands."""
        order = np.lexsort((-self.rates, self.owners))
        return self[order[np.diff(self.owners[order], prepend=-1) > 0]]

    @property
    def hops(self) -> Ints:
        return np.diff(self.starts)

    def arcs(self, path: int) -> Steps:
        return self.steps[self.starts[path] : self.starts[path + 1]]

    def switches(self, path: int) -> Ints:
        return np.append(self.problem.sources[self.owners[path]], self.problem.heads[self.arcs(path)])

    def routes(self) -> list[tuple[int, ...]]:
        """The arcs of each path."""
        steps = self.steps.tolist()
        return [tuple(steps[start:end]) for start, end in pairwise(self.starts.tolist())]

    def fingerprints(self) -> Floats:
        """A number for each path, which in practice only the same path shares."""
        return self.total(np.random.default_rng(0).random(len(self.problem.capacities)))

    def total(self, values: Floats) -> Floats:
        """One value per arc, summed along each path."""
        return self._along(np.add, loops().total if len(self.steps) >= MANY_STEPS else None, values)

    def greatest(self, values: Floats) -> Floats:
        """The greatest value of any arc of each path."""
        return self._along(np.maximum, loops().greatest if len(self.steps) >= MANY_STEPS else None, values)

    def widths(self) -> Floats:
        """The least capacity along each path."""
        return -self.greatest(-self.problem.capacities)

    def _along(self, combine: np.ufunc, loop: Callable[..., None] | None, values: Floats) -> Floats:
        found, real = np.zeros(len(self)), self.hops > 0
        if loop:
            loop(self.starts, self.steps, values, found)
        else:
            found[real] = combine.reduceat(values[self.steps], self.starts[:-1][real])
        return found

    def loads(self) -> Floats:
        if len(self.steps) < MANY_STEPS:
            return _totals(self.steps, np.repeat(self.rates, self.hops), len(self.problem.capacities))
        loads = np.zeros(len(self.problem.capacities))
        loops().spread(self.starts, self.steps, self.rates, loads)
        return loads

    def served(self) -> Floats:
        return _totals(self.owners, self.rates, len(self.problem.demands))

    def fraction(self) -> float:
        return float(np.min(self.served() / self.problem.demands, initial=1.0))

    def congestion(self) -> float:
        return float(np.max(self.loads() / self.problem.capacities, initial=0.0))

    def entries(self) -> Floats:
        """The paths that touch each switch."""
        problem, size = self.problem, self.problem.switch_count
        entering = _totals(problem.heads, self.at(np.ones(len(self))).loads(), size)
        return entering + _totals(problem.sources[self.owners], self.hops > 0, size)

    def room(self) -> Floats:
        """Free table entries per switch; negative where a table overflows."""
        return self.problem.limits - self.entries() if self.problem.has_tables else self.problem.limits.copy()

    def admitted(self) -> Flow:
        """The paths that find room in the tables, if the fastest go first."""
        flow = self[np.argsort(-self.rates, kind="stable")]
        return flow[admit(flow, self.problem.limits.copy())]

    def fits(self) -> bool:
        return bool(np.all(self.room() >= 0))

    def serving(self, totals: Floats) -> Flow:
        """The same split of each demand, scaled to add up to `totals`."""
        served = self.served()[self.owners]
        return self.at(self.rates / np.where(served > 0, served, 1.0) * totals[self.owners])

    def concurrent(self) -> Flow:
        """The same split of each demand, at the greatest common share that the arcs can carry."""
        whole = self.serving(self.problem.demands)
        return whole.at(whole.rates / max(1.0, whole.congestion()))

    def clipped(self) -> Flow:
        """Take a solver's tolerance out: no arc above its capacity and no demand exceeded."""
        flow, served, demands = self, self.served(), self.problem.demands
        if (excessive := served > demands).any():
            flow = self.at(np.where(excessive[self.owners], self.serving(demands).rates, self.rates))
        usage = flow.loads() / self.problem.capacities
        if usage.max(initial=0) <= 1 + 1e-13:
            return flow
        return flow.at(flow.rates / np.maximum(flow.greatest(np.where(usage > 1 + 1e-13, usage, 1.0)), 1.0))

    def demand_matrix(self) -> sparse.csc_array:
        """Demands by paths, with a 1 where the path serves the demand."""
        return _incidence(self.owners, np.arange(len(self) + 1), len(self.problem.demands))

    def usage_matrix(self) -> sparse.csc_array:
        """Arcs by paths, with the share of the arc's capacity that the path takes."""
        matrix = _incidence(self.steps, self.starts, len(self.problem.capacities))
        matrix.data = np.repeat(self.rates, self.hops) / self.problem.capacities[self.steps]
        return matrix

    def switch_matrix(self) -> sparse.csc_array:
        """Switches by paths, with a 1 where the path takes a table entry."""
        touched = np.insert(self.problem.heads[self.steps], self.starts[:-1], self.problem.sources[self.owners])
        return _incidence(touched, self.starts + np.arange(len(self) + 1), self.problem.switch_count)


def loops() -> ModuleType:
    """Imported on first use, so that a small plan never waits for numba."""
    from pathloom.routing.concurrent import loops

    return loops


def offsets(lengths: Ints | Sequence[int]) -> Ints:
    return np.concatenate(([0], np.cumsum(lengths, dtype=np.int64)))


def admit(paths: Flow, room: Floats) -> Mask:
    """Take the paths in order while their switches have `room`, which this uses up."""
    if len(paths.steps) >= MANY_STEPS:
        problem, taken = paths.problem, np.empty(len(paths), bool)
        loops().admit(problem.sources[paths.owners], problem.heads, paths.starts, paths.steps, room, taken)
        return taken
    wanted = paths.switch_matrix()
    scarce = wanted.sum(axis=1) > room
    taken = wanted.T @ scarce == 0
    room -= wanted @ taken
    for path in np.flatnonzero(wanted.T @ (room < 1) + taken == 0):
        switches = wanted.indices[wanted.indptr[path] : wanted.indptr[path + 1]]
        if room[switches].min() >= 1:
            room[switches] -= 1
            taken[path] = True
    return taken


def _totals(indices: Ints | Steps, values: Floats | Mask, size: int) -> Floats:
    return np.bincount(indices, values, size).astype(np.float64, copy=False)


def _incidence(rows: Ints | Steps, starts: Ints, height: int) -> sparse.csc_array:
    # A copy, because scipy sorts the rows of a column in place.
    return sparse.csc_array((np.ones(len(rows)), rows, starts), shape=(height, len(starts) - 1), copy=True)
