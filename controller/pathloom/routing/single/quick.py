"""What finishes a routing when time is short: Dinic's maximum flow.

The published procedures search the whole network once per path, which takes seconds on a large one.
"""

import math
from collections.abc import Sequence

from pathloom.model.search import Deadline
from pathloom.routing.decomposition.digraph import Digraph, PathRule, breadth_first
from pathloom.routing.decomposition.quick import exhaust

# Arcs that may be searched in some 10 ms, so that small cases get their whole answer under any time limit.
_ALWAYS_SEARCHED = 50_000


class Searches:
    """Rations path searches by a deadline. `refused` says whether any was denied."""

    def __init__(self, deadline: Deadline) -> None:
        self.deadline, self.refused, self._searched = deadline, False, 0

    def allow(self, graph: Digraph) -> bool:
        self._searched += len(graph.tails)
        self.refused |= self._searched > _ALWAYS_SEARCHED and self.deadline.passed
        return not self.refused

    def of(self, rule: PathRule) -> PathRule:
        """The rule, except that it finds nothing once time is up."""
        return lambda graph, widths, floor: rule(graph, widths, floor) if self.allow(graph) else ()


def dinic(
    graph: Digraph, capacities: Sequence[float], floor: float, limit: float = math.inf, start: Sequence[float] = ()
) -> tuple[list[float], float]:
    """Add to the flow `start` until `limit` is added or nothing more fits. Gives the flow and the rate added."""
    count, residual = len(capacities), graph.residual
    flow = start or [0.0] * count
    room = [*(capacity - used for capacity, used in zip(capacities, flow, strict=True)), *flow]
    added = 0.0
    while limit - added > floor and graph.target in (tree := breadth_first(residual, room, floor)):
        depth: dict[int, int] = {}
        for node, arc in tree.items():
            depth[node] = depth[residual.tails[arc]] + 1 if depth else 0
        onward = {
            node: [arc for arc, head in residual.leaving[node] if depth.get(head) == depth[node] + 1] for node in depth
        }
        for path, rate in exhaust(residual, onward, room, floor, limit - added):
            added += rate
            for arc in path:
                room[arc - count] += rate
    return room[count:], added
