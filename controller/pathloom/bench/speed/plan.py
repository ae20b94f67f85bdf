"""The race of `plan` against the whole linear program in HiGHS."""

from typing import Any

import networkx as nx
import numpy as np

import pathloom
from pathloom.bench.speed.instances import backbone
from pathloom.bench.speed.linear_program import interior_point
from pathloom.bench.speed.race import Race

# `plan` stops this close to its bound, so HiGHS may too.
_GAP = 0.005


def plan_with_pathloom(instance: Any, time_limit: float) -> float | None:
    """The same problem as the linear program's. `concurrent` would go on to fair shares, which have their own race."""
    return min(1.0, 1 / pathloom.plan(*instance, objective="utilisation", time_limit=time_limit).utilisation)


def plan_with_highs(instance: Any, time_limit: float) -> float | None:
    """The whole LP, in its smallest usual form: one flow per source and arc. It gives no paths."""
    from scipy import sparse

    graph, demands = instance
    switches, arcs = len(graph), graph.number_of_edges()
    arriving = np.zeros((switches, switches))
    for (source, target), rate in demands.items():
        arriving[source, target] += rate
        arriving[source, source] -= rate
    capacities = np.array([[capacity] for _, _, capacity in graph.edges(data="capacity")])
    conservation = sparse.kron(sparse.identity(switches), nx.incidence_matrix(graph, oriented=True))
    loads = sparse.kron(np.ones((1, switches)), sparse.identity(arcs))
    # The last variable is the highest utilisation when all demand is sent. Its inverse is the fraction that fits.
    matrix = sparse.csc_array(sparse.bmat([[loads, -capacities], [conservation, None]]))
    lower, upper = (np.append(np.full(arcs, side), arriving) for side in (-np.inf, 0.0))
    solution = interior_point(np.append(np.zeros(switches * arcs), 1), matrix, lower, upper, _GAP, time_limit)
    return None if solution is None else min(1.0, 1 / float((loads @ solution[:-1] / capacities[:, 0]).max()))


RACE = Race(
    make=backbone,
    ours=plan_with_pathloom,
    theirs=plan_with_highs,
    quality="fraction served",
    more_is_better=True,
    sizes=(6, 10, 20, 40, 80, 160),
    larger_sizes=(240, 320),
    warm_up_size=80,
)
