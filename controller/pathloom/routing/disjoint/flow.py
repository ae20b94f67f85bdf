"""Disjoint paths of one ingress, as a unit flow in the graph with split switches."""

import math
from collections.abc import Container, Iterable, Iterator, Sequence, Set
from heapq import heappop, heappush

from pathloom.model.budget import require_time
from pathloom.model.search import Deadline
from pathloom.routing.disjoint.instance import Instance

_NO_ARC = -1


class Flow:
    """Switch s is split into the vertices 2s, where arcs enter, and 2s + 1, where they leave.

    A path stops at the first of the `ends` that it meets. Ingresses that are no end can be crossed if `crossing` is
    set. Reaching any end stands for reaching the paper's super destination.
    """

    def __init__(
        self, instance: Instance, ingress: int, ends: Set[int], arcs: Iterable[int] = (), *, crossing: bool = False
    ) -> None:
        self._instance, self._ingress, self._crossing = instance, ingress, crossing
        self.ends = ends
        self.arcs: set[int] = set()
        self._entering: dict[int, list[int]] = {}
        # Lower bounds on the price from a vertex to an end: they steer the search, and offset negative prices.
        self._estimate: dict[int, float] = {}
        self._reached: Container[int] = ()
        for arc in sorted(arcs):
            self._toggle(arc)

    @property
    def count(self) -> int:
        return self._instance.count(self._ingress, self.arcs)

    def augment(self, prices: Sequence[float], undo: Sequence[float]) -> bool:
        """Add a path by the cheapest way through the residual graph, if there is any.

        `prices` are 1 or more, and infinite for a barred arc. `undo` is what it costs to give up an arc.
        """
        start = 2 * self._ingress + 1
        estimate, hops = self._estimate, self._instance.hops_to_border
        spent: dict[int, float] = {start: 0}
        came: dict[int, tuple[int, int]] = {}
        settled: dict[int, float] = {}
        queue: list[tuple[float, float, int]] = [(0, 0, start)]
        while queue:
            total, _, vertex = heappop(queue)
            if vertex in settled:
                continue
            here = settled[vertex] = spent[vertex]
            if vertex & 1 and vertex >> 1 in self.ends and vertex != start:
                break
            for target, arc, price in self._residual(vertex, prices, undo):
                if (there := here + price) < spent.get(target, math.inf) and target not in settled:
                    spent[target], came[target] = there, (vertex, arc)
                    heappush(queue, (there + estimate.get(target, hops[target >> 1]), -there, target))
        else:
            self._reached = settled
            return False
        estimate.update((passed, total - price) for passed, price in settled.items())
        while vertex != start:
            vertex, arc = came[vertex]
            if arc != _NO_ARC:
                self._toggle(arc)
        return True

    def fill(self, count: int, prices: Sequence[float], deadline: Deadline | None = None) -> "Flow":
        """Grow an empty flow to the cheapest one with `count` paths, or with as many as there are."""
        refunds = [-price for price in prices]
        for _ in range(count):
            if deadline:
                require_time(deadline)
            if not self.augment(prices, refunds):
                break
        return self

    def paths(self) -> list[list[int]]:
        """The arcs of each path. Cycles in the flow are dropped."""
        heads, paths = self._instance.heads, []
        onward: dict[int, list[int]] = {}
        for arc in sorted(self.arcs, reverse=True):
            onward.setdefault(self._instance.tails[arc], []).append(arc)
        for _ in range(self.count):
            switch, arrived_by = self._ingress, {self._ingress: _NO_ARC}
            while switch not in self.ends:
                arc = onward[switch].pop()
                switch = heads[arc]
                arrived_by.setdefault(switch, arc)
                while next(reversed(arrived_by)) != switch:
                    arrived_by.popitem()
            paths.append(list(arrived_by.values())[1:])
        return paths

    def cut(self) -> tuple[list[int], list[int]]:
        """The switches and the arcs that stopped the last search: one for each path."""
        tails, heads, reached = self._instance.tails, self._instance.heads, self._reached
        switches = [s for s, arcs in self._entering.items() if arcs and 2 * s in reached and 2 * s + 1 not in reached]
        arcs = [arc for arc in self.arcs if 2 * tails[arc] + 1 in reached and 2 * heads[arc] not in reached]
        return sorted(switches), sorted(arcs)

    def _residual(
        self, vertex: int, prices: Sequence[float], undo: Sequence[float]
    ) -> Iterator[tuple[int, int, float]]:
        instance, switch = self._instance, vertex >> 1
        entering = self._entering.get(switch, ())
        if vertex & 1:
            if entering:
                yield vertex - 1, _NO_ARC, 0
            for arc in instance.leaving[switch]:
                if arc not in self.arcs:
                    yield 2 * instance.heads[arc], arc, prices[arc]
        else:
            is_open = self._crossing or switch in instance.inner or switch in self.ends
            if is_open and len(entering) < instance.room[switch]:
                yield vertex + 1, _NO_ARC, 0
            for arc in entering:
                yield 2 * instance.tails[arc] + 1, arc, undo[arc]

    def _toggle(self, arc: int) -> None:
        entering = self._entering.setdefault(self._instance.heads[arc], [])
        if arc in self.arcs:
            self.arcs.remove(arc)
            entering.remove(arc)
        else:
            self.arcs.add(arc)
            entering.append(arc)


def paths_of(instance: Instance, ingress: int, arcs: Iterable[int]) -> list[list[int]]:
    return Flow(instance, ingress, instance.egresses, arcs).paths()


def most_paths(
    instance: Instance,
    ingress: int,
    prices: Sequence[float],
    count: int | None = None,
    deadline: Deadline | None = None,
) -> Flow:
    """The cheapest flow to the egresses with `count` paths, or with as many as there are."""
    flow = Flow(instance, ingress, instance.egresses, crossing=True)
    return flow.fill(len(instance.leaving[ingress]) + 1 if count is None else count, prices, deadline)
