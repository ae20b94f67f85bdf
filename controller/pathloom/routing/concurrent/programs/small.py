"""`best` by linear and integer programs: the greatest common fraction, then the tables, then fair shares."""

from dataclasses import replace

import numpy as np

from pathloom.model.search import Deadline
from pathloom.routing.concurrent.answer import Solution
from pathloom.routing.concurrent.flow import Flow
from pathloom.routing.concurrent.pricing import Bound, cheapest_paths, price_bound
from pathloom.routing.concurrent.programs import exact, tight
from pathloom.routing.concurrent.programs.fairness import share_fairly
from pathloom.routing.concurrent.seating import overflow, seat

_GAP = 0.005


def most_concurrent(start: Flow, rng: np.random.Generator, deadline: Deadline) -> Solution:
    solution = _greatest_fraction(start, rng, deadline, shares_grow=True)
    flow = solution.flow
    if solution.lacking or flow.fraction() >= 1:
        return solution
    fair, fair_shares = share_fairly(flow, deadline.part(0.7))
    return replace(solution, flow=exact.merge(exact.shorten(fair, deadline, fair.room())), fair_shares=fair_shares)


def least_utilisation(start: Flow, rng: np.random.Generator, deadline: Deadline) -> Solution:
    """The greatest fraction of demands so large that at most half of them fits."""
    problem = start.problem
    factor = 2 * len(problem.capacities) / float(cheapest_paths(problem, 1 / problem.capacities)[1] @ problem.demands)
    enlarged = replace(start, problem=replace(problem, demands=problem.demands * factor))
    solution = _greatest_fraction(enlarged, rng, deadline, shares_grow=False)
    flow, bound = replace(solution.flow, problem=problem), solution.bound
    bound = Bound(min(bound.fraction, 0.5) * factor, bound.prices)
    return replace(solution, flow=flow.serving(problem.demands), bound=bound)


def _greatest_fraction(start: Flow, rng: np.random.Generator, deadline: Deadline, *, shares_grow: bool) -> Solution:
    """If the tables are too small, the flow has one path per demand and overfills them."""
    problem = start.problem
    prices = 1 / problem.capacities
    wide = cheapest_paths(problem, prices)[0].at(problem.demands)
    flow = max(start.concurrent(), wide.concurrent(), key=Flow.fraction)
    unlimited = deadline.part(0.5 if problem.has_tables else 0.8)
    flow, bound = exact.maximise_fraction(flow, price_bound(problem, prices), unlimited)
    if flow.fraction() >= 1 or not shares_grow or not flow.fits():  # otherwise once the shares are known
        flow = exact.shorten(flow, unlimited)
    flow = exact.merge(flow)
    if flow.fits():
        return Solution(flow, bound, timed_out=unlimited.passed)
    seating = deadline.part(0.4)
    seated, least = seat(problem, rng, seating)
    # On a tiny network, an integer program settles what the fees left open.
    if overflow(seated) and not least and (everything := tight.all_paths(problem)):
        chosen, ceiling = tight.choose(everything, bound.fraction, _GAP, deadline.part(0.5))
        seated, least = chosen or seated, int(ceiling == 0)
    if overflow(seated):
        return Solution(seated, bound, lacking=(least, overflow(seated)), timed_out=seating.passed)
    fitting = deadline.part(0.8)
    return Solution(*tight.fit_tables(seated, flow, bound, _GAP, fitting), timed_out=fitting.passed)


def most_throughput(found: Solution, gap: float, deadline: Deadline) -> Solution:
    return Solution(*tight.most_throughput(found.flow.used(), found.bound, gap, deadline), timed_out=deadline.passed)


OBJECTIVES = {"concurrent": most_concurrent, "utilisation": least_utilisation}
