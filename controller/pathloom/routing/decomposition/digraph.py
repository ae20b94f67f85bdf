"""A graph with a source and a target, and the path searches that the greedy algorithms repeat.

Every search takes a width per arc and uses only the arcs that are wider than `floor`.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from heapq import heappop, heappush
from typing import TypeAlias

from pathloom.model.budget import require_time
from pathloom.model.search import Deadline

Arcs: TypeAlias = tuple[int, ...]
# A rate for each path.
Split: TypeAlias = dict[Arcs, float]

OBJECTIVES = ("paths", "nodes")
# Rates that differ by less than this share of the total are equal: one bit/s in a Tbit/s.
ROUNDING = 1e-12


def control_load(paths: Iterable[Arcs], minimize: str) -> int:
    """The number of paths, or of nodes summed over the paths."""
    return sum(1 if minimize == "paths" else len(path) + 1 for path in paths)


@dataclass(frozen=True)
class Digraph:
    size: int
    tails: Sequence[int]
    heads: Sequence[int]
    source: int
    target: int

    @cached_property
    def leaving(self) -> list[list[tuple[int, int]]]:
        """For each node, (arc, head) of the arcs out of it."""
        leaving: list[list[tuple[int, int]]] = [[] for _ in range(self.size)]
        for arc, (tail, head) in enumerate(zip(self.tails, self.heads, strict=True)):
            leaving[tail].append((arc, head))
        return leaving

    @cached_property
    def last_arcs(self) -> list[int]:
        return [arc for arc, head in enumerate(self.heads) if head == self.target]

    @cached_property
    def reverse(self) -> "Digraph":
        return Digraph(self.size, self.heads, self.tails, self.target, self.source)

    @cached_property
    def residual(self) -> "Digraph":
        """The arcs, followed by their opposites in the same order."""
        return Digraph(self.size, [*self.tails, *self.heads], [*self.heads, *self.tails], self.source, self.target)

    def trace(self, arrived_by: dict[int, int]) -> Arcs:
        """The path to the target in a search tree. Empty if the search did not get there."""
        if self.target not in arrived_by:
            return ()
        path, node = [], self.target
        while node != self.source:
            path.append(arrived_by[node])
            node = self.tails[path[-1]]
        return tuple(reversed(path))


PathRule: TypeAlias = Callable[[Digraph, Sequence[float], float], Arcs]


def breadth_first(graph: Digraph, widths: Sequence[float], floor: float, until: int | None = None) -> dict[int, int]:
    """The nodes that the source reaches, nearest first, each with the arc that led there. Stops at the node `until`."""
    arrived_by, queue = {graph.source: -1}, [graph.source]
    for node in queue:
        if until in arrived_by:
            break
        for arc, head in graph.leaving[node]:
            if head not in arrived_by and widths[arc] > floor:
                arrived_by[head] = arc
                queue.append(head)
    return arrived_by


def shortest(graph: Digraph, widths: Sequence[float], floor: float) -> Arcs:
    return graph.trace(breadth_first(graph, widths, floor, graph.target))


def widest(graph: Digraph, widths: Sequence[float], floor: float) -> Arcs:
    """Dijkstra's algorithm with the narrowest arc in place of the sum. Length plays no part."""
    best = [floor] * graph.size
    best[graph.source] = math.inf
    arrived_by: dict[int, int] = {}
    heap = [(-math.inf, graph.source)]
    while heap:
        key, node = heappop(heap)
        if node == graph.target:
            break
        width = best[node]
        if -key < width:
            continue
        for arc, head in graph.leaving[node]:
            if widths[arc] > best[head] < width:
                best[head], arrived_by[head] = min(width, widths[arc]), arc
                heappush(heap, (-best[head], head))
    return graph.trace(arrived_by)


def ever_wider(
    graph: Digraph, widths: Sequence[float], floor: float, deadline: Deadline | None = None
) -> Iterator[tuple[float, Arcs]]:
    """(width, path) for every length at which the target is reached more widely than at any shorter one."""
    best = [floor] * graph.size
    best[graph.source] = math.inf
    # No path is wider than its last arc, so the search ends once one is that wide.
    ceiling = max((widths[arc] for arc in graph.last_arcs), default=floor)
    frontier: dict[int, tuple[float, Arcs]] = {graph.source: (math.inf, ())}
    while frontier and best[graph.target] < ceiling:
        if deadline:
            require_time(deadline)
        reached = {}
        for node, (width, path) in frontier.items():
            if width > (known := best[graph.target]):
                for arc, head in graph.leaving[node]:
                    if known < widths[arc] > best[head] < width:
                        best[head] = onward = width if width < widths[arc] else widths[arc]
                        reached[head] = onward, (*path, arc)
        if graph.target in reached:
            yield reached[graph.target]
        frontier = reached


def widest_shortest(graph: Digraph, widths: Sequence[float], floor: float) -> Arcs:
    return next(ever_wider(graph, widths, floor), (0.0, ()))[1]


def shortest_widest(graph: Digraph, widths: Sequence[float], floor: float) -> Arcs:
    return max(ever_wider(graph, widths, floor), default=(0.0, ()))[1]


def widest_per_link(graph: Digraph, widths: Sequence[float], floor: float) -> Arcs:
    return max(ever_wider(graph, widths, floor), key=lambda found: found[0] / len(found[1]), default=(0.0, ()))[1]


def widest_per_node(graph: Digraph, widths: Sequence[float], floor: float, deadline: Deadline | None = None) -> Arcs:
    options = ever_wider(graph, widths, floor, deadline)
    return max(options, key=lambda found: found[0] / (len(found[1]) + 1), default=(0.0, ()))[1]
