"""Algorithms 1 and 5 of "On the Trade-Off between Control Plane Load and Data Plane Efficiency in Software Defined
Networks" by Nakibly, Cohen and Katzir.
"""

from collections.abc import Sequence

from pathloom.model.budget import require_time
from pathloom.model.search import Deadline
from pathloom.routing.decomposition.digraph import Digraph, Split, widest, widest_per_node


def greedy(
    graph: Digraph, flow: Sequence[float], rate: float, minimize: str, floor: float, deadline: Deadline
) -> Split:
    """Paths that carry `rate` (the paper's B) within `flow` (f). Flow of `floor` or less is rounding error."""
    left = list(flow)
    split: Split = {}
    while rate > floor:
        require_time(deadline)
        # Step 2a: the widest path in Algorithm 1, the most rate per node in Algorithm 5.
        path = widest(graph, left, floor) if minimize == "paths" else widest_per_node(graph, left, floor, deadline)
        if not path:
            break
        split[path] = carried = min(rate, *(left[arc] for arc in path))  # Step 2b; the last path may be cut down.
        rate -= carried
        for arc in path:
            left[arc] -= carried
    return split
