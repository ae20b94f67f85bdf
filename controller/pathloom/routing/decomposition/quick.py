"""A split that takes one pass over the arcs, for when time is too short to search the whole graph for each path."""

from collections.abc import Iterator, Sequence

from pathloom.routing.decomposition.digraph import Arcs, Digraph, Split
from pathloom.routing.decomposition.flow import Flow, cancel_cycles


def any_split(graph: Digraph, flow: Sequence[float], rate: float, floor: float) -> Split:
    """Paths that carry `rate` within `flow`, wide arcs first."""
    left = list(cancel_cycles(Flow(graph, flow, floor))[0].values)
    onward = {node: sorted((arc for arc, _ in arcs), key=left.__getitem__) for node, arcs in enumerate(graph.leaving)}
    return dict(exhaust(graph, onward, left, floor, rate))


def exhaust(
    graph: Digraph, onward: dict[int, list[int]], room: list[float], floor: float, limit: float
) -> Iterator[tuple[Arcs, float]]:
    """Paths over the acyclic arcs `onward`, the last of each list first. This uses up the lists and `room`."""
    path: list[int] = []
    while limit > floor:
        node = graph.heads[path[-1]] if path else graph.source
        if node == graph.target:
            rate = min(limit, *(room[arc] for arc in path))
            limit -= rate
            for arc in path:
                room[arc] -= rate
            yield tuple(path), rate
            path = []
        elif not onward[node]:
            if not path:
                return
            onward[graph.tails[path.pop()]].pop()
        elif room[onward[node][-1]] > floor:
            path.append(onward[node][-1])
        else:
            onward[node].pop()
