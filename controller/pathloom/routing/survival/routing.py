"""Paths with their bypasses, and the load that they put on each arc in each state of the network.

State 0 is the intact network, and state `link + 1` has that link down. A row is one arc in one state, and its key is
the state times the number of arcs, plus the arc. An arc that no bypass of a link crosses has the same load without that
link as with it, and so needs no row of its own in that state.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pathloom.routing.concurrent.flow import Flow, offsets
from pathloom.routing.concurrent.pricing import cheapest_paths
from pathloom.routing.concurrent.problem import Floats, Ints, Mask, Problem
from pathloom.routing.survival import bypassing


@dataclass(frozen=True, eq=False)
class Prices:
    """What a unit of rate pays in the rows that have these `keys`, which are sorted."""

    keys: Ints
    values: Floats

    @classmethod
    def none(cls) -> Prices:
        return cls(np.zeros(0, np.int64), np.zeros(0))

    def by_arc(self, arc_count: int) -> Floats:
        """Summed over all states."""
        return np.bincount(self.keys % arc_count, self.values, arc_count).astype(np.float64)


@dataclass(frozen=True, eq=False)
class Protection:
    """A problem whose arcs fail with their `links`, numbered from 0. The `protected` arcs get bypasses."""

    problem: Problem
    links: Ints
    protected: Mask

    @classmethod
    def of(cls, problem: Problem, links: Ints, *, survive: bool = True) -> Protection:
        """With `survive`, every arc that has a way round is protected. Without it, none is."""
        count = len(links)
        protection = cls(problem, np.unique(links, return_inverse=True)[1], np.full(count, survive))
        return replace(protection, protected=protection.cheapest_bypasses(np.ones(count))[1] > 0)

    @cached_property
    def detours(self) -> Problem:
        """The problem whose paths are bypasses: each arc is a demand of 1 from its tail to its head."""
        problem = self.problem
        return replace(
            problem,
            sources=problem.tails,
            targets=problem.heads,
            demands=np.ones(len(self.links)),
            max_delays=np.zeros(0),
            searches={},
        )

    @cached_property
    def _arcs_by_link(self) -> tuple[Ints, Ints]:
        return offsets(np.bincount(self.links)), np.argsort(self.links, kind="stable")

    def states(self, prices: Prices) -> bypassing.States:
        count, links = len(self.links), np.arange(self.links.max(initial=-1) + 2)
        return bypassing.States(
            *self._arcs_by_link,
            first_row=np.searchsorted(prices.keys, (links + 1) * count),
            row_arcs=prices.keys % max(count, 1),
            row_prices=prices.values,
        )

    def cheapest_bypasses(
        self, tolls: Floats, prices: Prices | None = None, wanted: Mask | None = None
    ) -> tuple[Flow, Floats]:
        """A cheapest bypass for each `wanted` arc that has one, and its cost for each arc, which is 0 without one."""
        wanted = self.protected if wanted is None else wanted & self.protected
        costs = np.zeros(len(self.links))
        if not wanted.any():
            return Flow.of(self.detours), costs
        found = bypassing.cheapest(self.problem.graph, self.states(prices or Prices.none()), tolls, wanted, costs)
        return Flow(self.detours, *found), costs

    def priced_arcs(self, prices: Prices) -> Mask:
        """The arcs in whose link's state some row has a price."""
        return np.isin(self.links + 1, prices.keys[prices.values > 0] // len(self.links))

    def keys(self, bypasses: Flow) -> Ints:
        """The row of each step of each bypass."""
        states = np.repeat(self.links[bypasses.owners] + 1, bypasses.hops)
        return states * len(self.links) + bypasses.steps

    def shortest(self, weights: Floats, *, with_bypasses: bool = False) -> Routing:
        """Everything on its lightest path. `with_bypasses` adds the weight of an arc's bypass to its own."""
        bypasses, costs = self.cheapest_bypasses(weights)
        paths = cheapest_paths(self.problem, weights + costs * with_bypasses)[0]
        return Routing(self, paths.at(self.problem.demands[paths.owners]), bypasses)


@dataclass(frozen=True, eq=False)
class Routing:
    """The owner of a bypass is the arc that it goes round, and its rate is its share of that arc's load.

    `known_rows` spares the work of building the bypasses' rows again.
    """

    protection: Protection
    flow: Flow
    bypasses: Flow
    known_rows: Rows | None = None

    @cached_property
    def loads(self) -> Floats:
        return self.flow.loads()

    @cached_property
    def rows(self) -> Rows:
        return self.known_rows or Rows(self.protection, self.bypasses)

    @cached_property
    def worst_loads(self) -> Floats:
        """The greatest load of each arc in any state."""
        worst = self.loads.copy()
        np.maximum.at(worst, self.rows.arcs, self.rows.matrix @ self.loads)
        return worst

    def limiting(self, values: Floats) -> Floats:
        """From a value for each row, the greatest of the rows that each path adds load to."""
        columns = self.rows.by_arc
        return self.flow.greatest(np.maximum.reduceat(values[columns.indices], columns.indptr[:-1]))


class Rows:
    """The rows of the intact network, those that `bypasses` cross, and any with the keys in `also`.

    `matrix` turns the arcs' loads in the intact network into the loads of the rows.
    """

    def __init__(self, protection: Protection, bypasses: Flow, also: Ints | None = None) -> None:
        count, crossed = len(protection.links), protection.keys(bypasses)
        others = np.arange(count) if also is None else np.concatenate((np.arange(count), also))
        self.keys, rows = np.unique(np.concatenate((crossed, others)), return_inverse=True)
        self.arcs, size = self.keys % count, len(self.keys)
        shares = np.concatenate((np.repeat(bypasses.rates, bypasses.hops), np.ones(size)))
        rows = np.concatenate((rows[: len(crossed)], np.arange(size)))
        columns = np.concatenate((np.repeat(bypasses.owners, bypasses.hops), self.arcs))
        self.matrix = sparse.csr_array((shares, (rows, columns)), shape=(size, count))

    @cached_property
    def by_arc(self) -> sparse.csc_array:
        return self.matrix.tocsc()

    def spread(self, prices: Prices) -> Floats:
        """A value for each row, from `prices` whose keys are all among the rows."""
        values = np.zeros(len(self.keys))
        values[np.searchsorted(self.keys, prices.keys)] = prices.values
        return values
