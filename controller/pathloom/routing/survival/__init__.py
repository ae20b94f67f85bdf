"""Plans that need no replanning: while any one link is down, its traffic takes bypasses to the link's far end.

One link fails at a time, so an arc needs room for its own load plus the most that any one failure sends over it. This
is span restoration with shared spare capacity, with the paths and the bypasses chosen together.
"""

from dataclasses import dataclass, replace

import numpy as np

from pathloom.model.search import Deadline
from pathloom.routing.concurrent.flow import Flow
from pathloom.routing.concurrent.pricing import Bound
from pathloom.routing.concurrent.problem import Floats, Ints, Mask, Problem
from pathloom.routing.concurrent.sweeps.goals import LeastUtilisation
from pathloom.routing.survival.best import first_record, improve
from pathloom.routing.survival.filling import fill
from pathloom.routing.survival.goals import Goal
from pathloom.routing.survival.routing import Protection

__all__ = ["Survival", "survive"]


@dataclass(frozen=True, eq=False)
class Survival:
    """Paths and their bypasses, with arcs numbered as in the problem.

    The owner of a bypass is the arc that it goes round, and the rates of an arc's bypasses add up to its load. Arcs
    that are not `protected` have no way round. `worst_loads` is the most that each arc carries, intact or with any one
    link down, and so the capacity to reserve on it.
    """

    flow: Flow
    bypasses: Flow
    protected: Mask
    worst_loads: Floats
    bound: Bound
    timed_out: bool


def survive(problem: Problem, links: Ints, objective: str, rng: np.random.Generator, deadline: Deadline) -> Survival:
    """Plan for one of `plan`'s objectives, so that it holds intact and with any one link down.

    `links` has a number for each of the problem's arcs, and arcs with the same number fail together. Every demand must
    have a path. Its `max_delays` and `searches` bind its paths but not the bypasses. Table limits play no part.
    """
    protection = Protection.of(problem, links)
    if not len(problem.demands):
        nothing, idle = Flow.of(problem), np.zeros(len(links))
        return Survival(nothing, Flow.of(protection.detours), protection.protected, idle, Bound(1.0, idle), False)
    record = first_record(protection, Goal.for_objective(objective, problem.capacities), "planning for failures")
    search = deadline.part(0.9)
    improve(record, rng, search, tidy=True)
    routing, timed_out = record.routing, search.passed and not record.is_done
    if objective == "concurrent" and record.cost > 1:
        routing = fill(replace(routing, flow=routing.flow.at(routing.flow.rates / record.cost)), deadline)
    if objective == "throughput":
        fraction = -record.bound / problem.demands.sum()
    else:
        # Should time have run out early, the links of the busiest switch prove more than the prices.
        fraction = LeastUtilisation(problem, np.inf).first_bound(problem).fraction
        fraction = min(fraction, 1 / record.bound) if record.bound else fraction
    bypasses = routing.bypasses.at(routing.bypasses.rates * routing.loads[routing.bypasses.owners]).used()
    bound = Bound(float(fraction), record.proof.arc_prices)
    return Survival(routing.flow.used(), bypasses, protection.protected, routing.worst_loads, bound, timed_out)
