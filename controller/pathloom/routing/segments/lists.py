"""Many segment lists with their rates, in flat arrays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pathloom.routing.concurrent.problem import Floats, Ints, Mask, Problem


@dataclass(frozen=True, eq=False)
class Lists:
    """List `i` carries `rates[i]` of demand `owners[i]` from switch to switch of `nodes[i]`.

    All rows are equally long: a list with fewer segments repeats its target.
    """

    owners: Ints
    nodes: Ints
    rates: Floats

    @classmethod
    def direct(cls, problem: Problem) -> Lists:
        """Every demand in full, with no waypoint."""
        return cls(np.arange(len(problem.demands)), np.c_[problem.sources, problem.targets], problem.demands)

    @classmethod
    def joined(cls, parts: Sequence[Lists]) -> Lists:
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in ("owners", "nodes", "rates")))

    def __len__(self) -> int:
        return len(self.owners)

    def __getitem__(self, chosen: Ints | Mask | slice) -> Lists:
        return Lists(self.owners[chosen], self.nodes[chosen], self.rates[chosen])

    def at(self, rates: Floats) -> Lists:
        return replace(self, rates=rates)

    def used(self) -> Lists:
        return self[self.rates > 0]

    def by_demand(self) -> Lists:
        """The lists of each demand together, fastest first."""
        return self[np.lexsort((-self.rates, self.owners))]

    def merged(self) -> Lists:
        """The same traffic, with each list of a demand only once."""
        ordered = self[np.lexsort((*self.nodes[:, 1:-1].T, self.owners))]
        is_new = np.diff(ordered.owners, prepend=-1) != 0
        is_new[1:] |= (ordered.nodes[1:] != ordered.nodes[:-1]).any(axis=1)
        return ordered[is_new].at(np.bincount(np.cumsum(is_new) - 1, ordered.rates).astype(float))

    def widened(self, segments: int) -> Lists:
        """The same lists, with room for so many segments."""
        return replace(self, nodes=np.pad(self.nodes, ((0, 0), (0, segments - self.width)), "edge"))

    @property
    def width(self) -> int:
        """The segments that a row has room for."""
        return self.nodes.shape[1] - 1

    @property
    def waypoints(self) -> Ints:
        """How many each list has."""
        return (self.nodes[:, 1:-1] != self.nodes[:, -1:]).sum(axis=1)

    def steered(self) -> int:
        """How many demands send traffic through a waypoint."""
        return len(np.unique(self.owners[(self.waypoints > 0) & (self.rates > 0)]))

    def total(self, values: Floats) -> Floats:
        """One value per segment, by target and source, summed along each list."""
        return values[self.nodes[:, 1:], self.nodes[:, :-1]].sum(axis=1)

    def traffic(self, switch_count: int) -> Floats:
        """The rate on each segment, by target and source."""
        segments = self.nodes[:, 1:] * switch_count + self.nodes[:, :-1]
        rates = np.bincount(segments.ravel(), np.repeat(self.rates, self.width), switch_count**2)
        return rates.reshape(switch_count, switch_count).astype(float, copy=False)


@dataclass(frozen=True, eq=False)
class Found:
    """Lists that carry all demands in full, and each arc's load over its capacity.

    No lists have less utilisation than `bound`, as the arcs' `weights` prove.
    """

    lists: Lists
    usage: Floats
    bound: float
    weights: Floats
    timed_out: bool = False

    @property
    def utilisation(self) -> float:
        return float(self.usage.max(initial=0))
