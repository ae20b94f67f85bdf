"""Flows built from augmenting paths."""

import math
from collections.abc import Sequence
from heapq import heappop, heappush

from pathloom.routing.decomposition.digraph import Arcs, Digraph, PathRule, breadth_first
from pathloom.routing.single.quick import dinic


def augment(
    graph: Digraph,
    capacities: Sequence[float],
    choose: PathRule,
    floor: float,
    limit: float = math.inf,
    start: Sequence[float] | None = None,
) -> tuple[list[float], float]:
    """Add to the flow `start` along the residual paths that `choose` picks, until `limit` is added or none is left.

    Gives the flow on each arc and the rate added.
    """
    count = len(capacities)
    flow = start or [0.0] * count
    room = [*(capacity - used for capacity, used in zip(capacities, flow, strict=True)), *flow]
    added = 0.0
    while limit - added > floor and (path := choose(graph.residual, room, floor)):
        rate = min(limit - added, *(room[arc] for arc in path))
        added += rate
        for arc in path:
            room[arc] -= rate
            room[arc - count] += rate  # The opposite arc: a negative position wraps round to the second half.
    return room[count:], added


def least_cost_rule(graph: Digraph, costs: Sequence[float]) -> PathRule:
    """Edmonds and Karp's choice for a minimum-cost flow. The rule keeps node potentials, so it serves one flow."""
    signed = [*costs, *(-cost for cost in costs)]
    potentials = [0.0] * graph.size

    def choose(residual: Digraph, room: Sequence[float], floor: float) -> Arcs:
        distances = [math.inf] * graph.size
        distances[graph.source] = 0.0
        arrived_by: dict[int, int] = {}
        heap = [(0.0, 0, graph.source)]
        while heap:
            distance, hops, node = heappop(heap)
            if node == graph.target:
                for other, reach in enumerate(distances):
                    potentials[other] += min(reach, distance)
                break
            if distance > distances[node]:
                continue
            for arc, head in residual.leaving[node]:
                if room[arc] > floor:
                    onward = distance + max(0.0, signed[arc] + potentials[node] - potentials[head])
                    if onward < distances[head]:
                        distances[head], arrived_by[head] = onward, arc
                        heappush(heap, (onward, hops + 1, head))
        return residual.trace(arrived_by)

    return choose


def minimum_cut(graph: Digraph, capacities: Sequence[float]) -> list[int]:
    """The arcs of least total capacity that separate the target from the source, full ones included."""
    flow, value = dinic(graph, capacities, 0.0)
    room = [*(capacity - used for capacity, used in zip(capacities, flow, strict=True)), *flow]
    near = breadth_first(graph.residual, room, value * 1e-14)
    return [arc for arc, tail in enumerate(graph.tails) if tail in near and graph.heads[arc] not in near]
