"""The compiled loop of column generation: one shortest-path tree for each rate that a path might carry."""

import numpy as np
from numpy.typing import NDArray

from pathloom.model.jit import compiled

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]


@compiled
def cheapest_trees(
    tails: Integers,
    heads: Integers,
    capacities: Floats,
    order: Integers,
    target: int,
    levels: Floats,
    per_arc: float,
    per_rate: Floats,
    per_half: Floats,
    distances: Floats,
    onward: Integers,
) -> None:
    """Fill in each node's distance to the target, and its next arc, for each level of rate.

    An arc costs `per_arc`, plus `per_rate` times the rate, plus `per_half` if the rate is over half its capacity.
    Bellman-Ford needs only a few passes when `order` lists the arcs nearest to the target first.
    """
    for level in range(len(levels)):
        rate, distance = levels[level], distances[level]
        distance[target] = 0.0
        changed = True
        while changed:
            changed = False
            for arc in order:
                if capacities[arc] >= rate:
                    through = distance[heads[arc]] + per_arc + per_rate[arc] * rate
                    if 2 * rate > capacities[arc]:
                        through += per_half[arc]
                    if through < distance[tails[arc]]:
                        distance[tails[arc]] = through
                        onward[level, tails[arc]] = arc
                        changed = True
