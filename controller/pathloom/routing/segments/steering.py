"""Segment lists as the routing of a plan: their loads, their paths, and the form in which users read them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pathloom.model.errors import InfeasibleError
from pathloom.model.network import Node
from pathloom.routing.concurrent.baselines import Forwarding, forward
from pathloom.routing.concurrent.flow import Flow, offsets
from pathloom.routing.concurrent.problem import Floats, Ints, Problem
from pathloom.routing.segments.lists import Lists

_MOST_STEPS = 100_000_000


@dataclass(frozen=True, slots=True)
class SegmentList:
    """A part of a demand, sent by least cost from each of its `nodes` to the next: source, waypoints, target."""

    nodes: tuple[Node, ...]
    rate: float


@dataclass(frozen=True, eq=False)
class Steering:
    """Stands in for a `Flow`. `costs` are the arcs', and `switches` the names of the problem's switches."""

    problem: Problem
    costs: Floats
    switches: tuple[Node, ...]
    max_segments: int
    lists: Lists
    known_loads: Floats | None = None

    @cached_property
    def segments(self) -> Mapping[tuple[Node, Node], tuple[SegmentList, ...]]:
        found: dict[tuple[Node, Node], tuple[SegmentList, ...]] = {}
        for one in self.named(self.lists.by_demand()):
            pair = one.nodes[0], one.nodes[-1]
            found[pair] = (*found.get(pair, ()), one)
        return found

    def named(self, lists: Lists) -> list[SegmentList]:
        rows = zip(lists.nodes.tolist(), lists.waypoints.tolist(), lists.rates.tolist(), strict=True)
        name = self.switches.__getitem__
        return [SegmentList(tuple(map(name, nodes[: waypoints + 2])), rate) for nodes, waypoints, rate in rows]

    def loads(self) -> Floats:
        return self._forwarding.loads() if self.known_loads is None else self.known_loads

    def served(self) -> Floats:
        return np.bincount(self.lists.owners, self.lists.rates, len(self.problem.demands)).astype(float)

    def clipped(self) -> Steering:
        """Each list slows down as much as its most overloaded arc is overloaded."""
        kept = np.append(self._forwarding.clipped().rates / self._forwarding.rates, 1.0)
        return replace(self, lists=self.lists.at(self.lists.rates * kept[self._rows].min(axis=1)), known_loads=None)

    def used(self) -> Flow:
        """Every walk that carries traffic: each path of a list's first segment, joined to each of the next's."""
        if not len(self.lists):
            return Flow.of(self.problem)
        segments = self._forwarding.used()
        count = len(segments.problem.demands)
        # The rows' padding is one more segment, whose only path is empty.
        paths = segments.serving(np.ones(count)).by_demand() + Flow.of(segments.problem, [(count, ())]).at(np.ones(1))
        choices, hops = np.bincount(paths.owners)[self._rows], np.bincount(paths.owners, paths.hops)[self._rows]
        if choices.prod(axis=1, dtype=float) @ (hops / choices).sum(axis=1) > _MOST_STEPS:
            raise InfeasibleError("the plan has too many paths to list; its segments and loads can still be read")
        walks, first = choices.prod(axis=1), offsets(np.bincount(paths.owners))
        lists = np.repeat(np.arange(len(walks)), walks)
        # A walk's number among those of its list, read as digits, picks a path for each segment.
        number, picks = (
            np.arange(len(lists)) - offsets(walks)[lists],
            np.empty((len(lists), self.lists.width), np.int64),
        )
        for step in range(self.lists.width):
            number, digit = np.divmod(number, choices[lists, step])
            picks[:, step] = first[self._rows[lists, step]] + digit
        pieces, rates = paths[picks.ravel()], self.lists.rates[lists] * paths.rates[picks].prod(axis=1)
        starts = pieces.starts[:: self.lists.width].copy()
        return Flow(self.problem, self.lists.owners[lists], starts, pieces.steps, rates)

    @cached_property
    def _forwarding(self) -> Forwarding:
        """The routers' view, in which each segment in use is a demand."""
        traffic = self.lists.traffic(self.problem.switch_count).T
        np.fill_diagonal(traffic, 0)
        sources, targets = np.nonzero(traffic)
        segments = replace(self.problem, sources=sources, targets=targets, demands=traffic[sources, targets])
        routing = forward(segments, self.costs, equal_split=True)[0]
        assert isinstance(routing, Forwarding)
        return routing

    @cached_property
    def _rows(self) -> Ints:
        """Each list's segments, as demands of `_forwarding`. The number after the last stands for no segment."""
        segments, nodes = self._forwarding.problem, self.lists.nodes
        numbers = np.full((segments.switch_count,) * 2, len(segments.demands))
        numbers[segments.sources, segments.targets] = np.arange(len(segments.demands))
        return numbers[nodes[:, :-1], nodes[:, 1:]]
