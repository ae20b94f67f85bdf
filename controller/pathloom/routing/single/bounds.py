"""Lower bounds on the control load that need no solver."""

import math
from bisect import bisect_left
from itertools import accumulate

from pathloom.model.search import Deadline
from pathloom.routing.decomposition.digraph import shortest, widest
from pathloom.routing.single.problem import Problem
from pathloom.routing.single.quick import Searches


def fewest_paths(problem: Problem, deadline: Deadline) -> int:
    """No routing has fewer paths."""
    needed = problem.rate - 10 * problem.floor
    fewest = _paths_by_width(problem, needed, deadline)
    # Each path uses one arc out of the source, and one into the target.
    for graph in (problem.graph, problem.graph.reverse):
        widths = sorted((problem.capacities[arc] for arc, _ in graph.leaving[graph.source]), reverse=True)
        fewest = max(fewest, min(len(widths), bisect_left(list(accumulate(widths)), needed) + 1))
    return fewest


def _paths_by_width(problem: Problem, needed: float, deadline: Deadline) -> int:
    """The n-th widest path of a routing is no wider than n paths of one rate can be.

    That rate follows from n augmentations, as in "The k-Splittable Flow Problem" by Baier, Köhler and Skutella.
    """
    arcs = len(problem.capacities)
    users = [0] * arcs
    room = [*problem.capacities, *[0.0] * arcs]
    count, width, choose = 0, math.inf, Searches(deadline).of(widest)
    while needed > 0 and (path := choose(problem.graph.residual, room, 0.0)):
        width = min(width, *(room[step] for step in path))
        count, needed = count + 1, needed - width
        for step in path:
            arc = step % arcs
            users[arc] += 1 if step < arcs else -1
            room[arc] = problem.capacities[arc] / (users[arc] + 1)
            room[arc + arcs] = math.inf if users[arc] else 0.0
    return count


def least_load(problem: Problem, paths: int) -> int:
    """No routing has less control load, given that it needs this many paths."""
    if problem.minimize == "paths":
        return paths
    several = max(paths, 2) * (len(shortest(problem.graph, problem.capacities, 0.0)) + 1)
    alone = shortest(problem.graph, problem.capacities, problem.rate - 10 * problem.floor)
    return min(several, len(alone) + 1) if alone else several
