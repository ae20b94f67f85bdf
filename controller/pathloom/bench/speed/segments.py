"""The race of `plan(max_segments=2)` against the linear program over every waypoint, in HiGHS."""

from typing import Any

import numpy as np
from scipy import sparse

import pathloom
from pathloom.bench.speed.instances import backbone
from pathloom.bench.speed.linear_program import interior_point
from pathloom.bench.speed.race import Race
from pathloom.model.network import as_network
from pathloom.routing.concurrent.problem import build_problem
from pathloom.routing.segments.routers import Routers
from pathloom.routing.segments.search import GAP


def with_pathloom(instance: Any, time_limit: float) -> float | None:
    answer = pathloom.plan(*instance, objective="utilisation", max_segments=2, time_limit=time_limit)
    return None if answer.timed_out else answer.utilisation


def with_highs(instance: Any, time_limit: float) -> float | None:
    """The variables are each demand's share by each waypoint, the rate on each segment, and the utilisation.

    Summing by segment first halves HiGHS's time. A target stands for no waypoint. Nothing asks to steer few demands.
    """
    graph, demands = instance
    problem = build_problem(as_network(graph), demands, None)
    size, count, arcs = problem.switch_count, len(problem.demands), len(problem.capacities)
    owners, waypoints = np.nonzero(np.arange(size) != problem.sources[:, None])
    lists, pairs = np.arange(len(owners)), np.c_[np.divmod(np.arange(size * size), size)]
    shares = Routers(problem, np.ones(arcs)).differences(np.zeros_like(pairs), pairs)
    usage = sparse.diags_array(1 / problem.capacities) @ shares
    segments = np.append(problem.sources[owners] * size + waypoints, waypoints * size + problem.targets[owners])
    rates = sparse.csc_array(
        (np.tile(problem.demands[owners], 2), (segments, np.tile(lists, 2))), (size**2, len(lists))
    )
    whole = sparse.csc_array((np.ones(len(lists)), (owners, lists)))
    blocks = [[None, usage, -np.ones((arcs, 1))], [rates, -sparse.identity(size**2), None], [whole, None, None]]
    matrix = sparse.csc_array(sparse.bmat(blocks))
    lower, upper = (np.r_[np.full(arcs, side), np.zeros(size**2), np.ones(count)] for side in (-np.inf, 0.0))
    solution = interior_point(np.append(np.zeros(matrix.shape[1] - 1), 1), matrix, lower, upper, GAP, time_limit)
    if solution is None:
        return None
    split = solution[: len(lists)]
    return float((usage @ (rates @ (split / (whole @ split)[owners]))).max())


RACE = Race(
    make=backbone,
    ours=with_pathloom,
    theirs=with_highs,
    quality="utilisation",
    sizes=(10, 20, 40, 60, 80),
    larger_sizes=(120, 160),
    warm_up_size=20,
)
