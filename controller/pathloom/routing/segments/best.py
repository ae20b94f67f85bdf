"""The search for segment lists, which allows one more segment at a time."""

from dataclasses import replace

import numpy as np

from pathloom.model.search import Deadline
from pathloom.routing.concurrent.pricing import distances
from pathloom.routing.concurrent.problem import Floats, Problem
from pathloom.routing.segments.descent import descend
from pathloom.routing.segments.generation import generate
from pathloom.routing.segments.lists import Found
from pathloom.routing.segments.pricing import OutOfTime
from pathloom.routing.segments.routers import Routers
from pathloom.routing.segments.search import GAP, SLOW_GAP, Search


def best(
    problem: Problem,
    costs: Floats,
    start: Found,
    segments: int,
    enough: float,
    rng: np.random.Generator,
    deadline: Deadline,
) -> Found:
    """Lower the utilisation of `start`, though no further than to `enough`.

    Each stage starts from the answer of the one before, and does not depend on `segments`. So a greater limit repeats
    the search of a smaller one before it goes on, and cannot end with a worse plan.
    """
    routers = Routers(problem, costs)
    found, weights, timed_out = start, start.weights, False
    for width in range(2, segments + 1):
        search = Search(routers, found.lists.widened(width), start.bound, enough, deadline)
        try:
            search.price(weights)
            descend(search, rng)
            generate(search)
            bound = search.bound if width == segments else search.proof(search.weights, segments)[1]
        except OutOfTime:
            timed_out = True
            bound = search.bound if width == segments else _on_any_paths(problem, search.weights)
        weights, has_slowed = search.weights, search.utilisation * (1 + GAP) > found.utilisation
        if search.utilisation < found.utilisation:
            found = replace(found, lists=search.lists, usage=search.usage)
        if bound >= found.bound:
            found = replace(found, bound=bound, weights=weights)
        if timed_out or found.utilisation <= max(enough, found.bound * (1 + (SLOW_GAP if has_slowed else GAP))):
            break
    return replace(found, timed_out=timed_out)


def _on_any_paths(problem: Problem, weights: Floats) -> float:
    """The bound that `weights` prove for all routings, which is quicker to find than that for a number of segments."""
    if not weights.any():
        return 0.0
    return float(problem.demands @ distances(problem, weights / problem.capacities) / weights.sum())
