"""The default planner: linear programs where they are quick or tables are small, and compiled sweeps otherwise."""

from dataclasses import replace

import numpy as np

from pathloom.model.search import Deadline, clock
from pathloom.routing.concurrent.answer import Solution
from pathloom.routing.concurrent.flow import Flow
from pathloom.routing.concurrent.previous import Earlier
from pathloom.routing.concurrent.pricing import Bound, cheapest_paths
from pathloom.routing.concurrent.problem import Problem
from pathloom.routing.concurrent.programs import small
from pathloom.routing.concurrent.seating import seat_most

_FEW_DEMANDS = 50
_SMALL = 160_000  # demands times arcs


def best(
    problem: Problem,
    rng: np.random.Generator,
    deadline: Deadline,
    objective: str = "concurrent",
    earlier: Earlier | None = None,
) -> Solution:
    start = _completed(earlier.flow if earlier else Flow.of(problem))
    solution = _solve(start, rng, deadline, objective, earlier)
    if not solution.lacking:
        return solution
    # Plan for the demands that get a seat, as if the others had not been asked for.
    flow = solution.flow
    if len(flow) > len(problem.demands):
        flow = flow.by_demand()
        flow = flow[np.diff(flow.owners, prepend=-1) > 0]
    seated = seat_most(flow, deadline)
    some = np.bincount(seated.owners, minlength=len(problem.demands)) > 0
    if not some.any():
        return replace(solution, flow=seated, bound=_without_seats(solution))
    fewer = problem.only(some)
    start = replace(seated, problem=fewer, owners=(np.cumsum(some) - 1)[seated.owners], rates=np.ones(len(seated)))
    rest = _solve(start.serving(fewer.demands), rng, deadline, objective, None)
    flow = replace(rest.flow, problem=problem, owners=np.flatnonzero(some)[rest.flow.owners])
    if some.all():
        return replace(rest, bound=min(rest.bound, solution.bound))
    bound = rest.bound if objective == "utilisation" else _without_seats(solution)
    return replace(solution, flow=flow, bound=bound)


def _solve(
    start: Flow, rng: np.random.Generator, deadline: Deadline, objective: str, earlier: Earlier | None
) -> Solution:
    """`start` serves all demands in full. If it fits the tables, so does the answer."""
    problem = start.problem
    if objective != "utilisation" and start.congestion() <= 1 and start.fits():
        return Solution(start, Bound(1.0, np.zeros(len(problem.capacities))))
    is_small = len(problem.demands) * len(problem.capacities) <= _SMALL
    by_programs = is_small and not earlier and (len(problem.demands) <= _FEW_DEMANDS or problem.has_tables)
    if by_programs and objective != "throughput":
        return small.OBJECTIVES[objective](start, rng, deadline)
    from pathloom.routing.concurrent.sweeps import large  # only now is numba worth its time to load

    # What follows the search cannot be cut short, and takes as long as so many passes over the paths.
    began = clock.now()
    start.serving(problem.demands).loads()
    one_pass = clock.now() - began
    found = large.OBJECTIVES[objective](start, rng, large.Deadlines.before(deadline, one_pass), earlier)
    if not is_small or deadline.passed:
        return found
    # Sweeps can stall on a few demands, or on tables of a few entries, where programs do not.
    score = _score(found, objective)
    if objective == "throughput":
        gap = 0.01 if not by_programs else 0.005 if problem.has_tables else 1e-9
        return found if score >= found.bound.fraction * (1 - gap) else small.most_throughput(found, gap, deadline)
    if score >= 0.99 * found.bound.fraction:
        return found
    exact = small.OBJECTIVES[objective](start, rng, deadline)
    better = exact if _score(exact, objective) > 1.009 * score or found.lacking else found
    return replace(better, bound=min(found.bound, exact.bound))


def _score(solution: Solution, objective: str) -> float:
    """On the scale of a bound's fraction."""
    flow = solution.flow
    if objective == "throughput":
        return float(flow.rates.sum() / flow.problem.demands.sum())
    return 0.0 if solution.lacking else flow.fraction() if objective == "concurrent" else 1 / flow.congestion()


def _completed(known: Flow) -> Flow:
    """All demands in full: split as `known` has it, or else on a shortest path."""
    problem = known.problem
    missing = np.flatnonzero(known.served() == 0)
    if len(missing):
        # Among equally short paths, wide ones.
        paths = cheapest_paths(
            problem, problem.lengths + 1e-7 * problem.capacities.min() / problem.capacities, missing
        )[0]
        paths = paths.at(problem.demands[missing])
        if not len(known):
            return paths
        known += paths
    return known.serving(problem.demands)


def _without_seats(solution: Solution) -> Bound:
    """If the tables are proved too small, no plan serves every demand."""
    return replace(solution.bound, fraction=0.0) if solution.lacking and solution.lacking[0] else solution.bound
