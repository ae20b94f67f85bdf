"""`best` by compiled sweeps: for each objective a start that fits the tables, the search, and what follows it."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pathloom.model.search import Deadline
from pathloom.routing.concurrent.answer import Solution
from pathloom.routing.concurrent.flow import Flow
from pathloom.routing.concurrent.previous import Earlier
from pathloom.routing.concurrent.pricing import Bound
from pathloom.routing.concurrent.problem import Floats
from pathloom.routing.concurrent.programs.exact import merge
from pathloom.routing.concurrent.programs.fairness import share_fairly
from pathloom.routing.concurrent.seating import overflow
from pathloom.routing.concurrent.sweeps.balance import balance, shorten
from pathloom.routing.concurrent.sweeps.fees import reseat
from pathloom.routing.concurrent.sweeps.filling import fill, restore, top_up
from pathloom.routing.concurrent.sweeps.goals import Goal, LeastUtilisation, MostThroughput


class Deadlines(NamedTuple):
    """When the search must end, and when the optional steps after it. Both leave time for what cannot be cut short."""

    search: Deadline
    finish: Deadline

    @classmethod
    def before(cls, deadline: Deadline, one_pass: float) -> "Deadlines":
        return cls(deadline.less(min(25 * one_pass, deadline.left / 2 + 10 * one_pass)), deadline.less(12 * one_pass))


def most_concurrent(start: Flow, rng: np.random.Generator, deadlines: Deadlines, earlier: Earlier | None) -> Solution:
    solution = _least_peak(start, rng, deadlines.search, earlier, enough=1.0)
    solution = replace(solution, bound=replace(solution.bound, fraction=min(1.0, solution.bound.fraction)))
    if solution.lacking:
        return solution
    base, capacities = solution.flow.concurrent(), start.problem.capacities
    fits = base.fraction() >= 1
    if not earlier:
        # Short paths must not crowd the arcs on which other demands are about to grow.
        ceilings = capacities if fits else np.maximum(base.loads(), 0.6 * capacities)
        base = shorten(base, ceilings, rng, deadlines.finish).used()
    if fits:
        return replace(solution, flow=base)
    flow = restore(base, earlier.served) if earlier and earlier.served else base
    return replace(solution, flow=fill(flow, deadlines.finish))


def made_fair(solution: Solution, rng: np.random.Generator, deadline: Deadline, earlier: Earlier | None) -> Solution:
    """Exact max-min fair shares in place of those that filling gave, for as many levels as there is time.

    They are found without regard to the tables, and are given up if their paths then do not fit.
    """
    filled, problem = solution.flow.used(), solution.flow.problem
    if solution.bound.fees is not None and solution.bound.fees.any():
        return solution
    start = replace(filled, problem=replace(problem, limits=np.full(problem.switch_count, np.inf)))
    flow, fair_shares = share_fairly(start.serving(filled.fraction() * problem.demands), deadline.part(0.8))
    flow = replace(merge(flow), problem=problem)
    if not flow.fits() or fair_shares.min() == 1 > flow.fraction():
        return solution
    if not earlier:
        flow = shorten(flow, problem.capacities, rng, deadline).used()
    bound = replace(solution.bound, fraction=min(solution.bound.fraction, float(fair_shares.min())))
    return replace(solution, flow=fill(flow, deadline), bound=bound, fair_shares=fair_shares)


def least_utilisation(start: Flow, rng: np.random.Generator, deadlines: Deadlines, earlier: Earlier | None) -> Solution:
    solution = _least_peak(start, rng, deadlines.search, earlier, enough=np.inf)
    if solution.lacking or earlier:
        return solution
    ceilings = solution.flow.congestion() * start.problem.capacities
    return replace(solution, flow=shorten(solution.flow, ceilings, rng, deadlines.finish))


def most_throughput(start: Flow, rng: np.random.Generator, deadlines: Deadlines, earlier: Earlier | None) -> Solution:
    asked, flow = start.problem, start
    if earlier:
        flow = earlier.flow.at(earlier.flow.rates * asked.demands[earlier.flow.owners])
    # The part of a demand that the links at its ends can never carry would only magnify any error in the bound.
    sent, received = (np.bincount(ends, asked.capacities, asked.switch_count) for ends in (asked.tails, asked.heads))
    problem = replace(
        asked, demands=np.minimum(asked.demands, np.minimum(sent[asked.sources], received[asked.targets]))
    )
    flow = replace(flow, problem=problem).serving(np.minimum(flow.served(), problem.demands))
    if not flow.fits():
        flow = flow.admitted()
    anchors = np.append(flow.rates, np.zeros(len(problem.demands))) if earlier else None
    flow = flow.clipped()
    flow = flow.with_unserved(np.maximum(problem.demands - flow.served(), 0))
    proof = earlier.proof if earlier else None
    flow, bound = balance(flow, _with_gap(MostThroughput(problem), earlier), rng, deadlines.search, anchors, proof)
    timed_out, flow = deadlines.search.passed, flow.clipped()
    if not earlier:
        flow = shorten(flow, problem.capacities, rng, deadlines.finish).used()
    bound = replace(bound, fraction=float(bound.fraction * problem.demands.sum() / asked.demands.sum()))
    flow = top_up(replace(flow, problem=asked))
    return Solution(flow if earlier else fill(flow, deadlines.finish, stages=0), bound, timed_out=timed_out)


OBJECTIVES: dict[str, Callable[[Flow, np.random.Generator, Deadlines, Earlier | None], Solution]] = {
    "concurrent": most_concurrent,
    "utilisation": least_utilisation,
    "throughput": most_throughput,
}


def _least_peak(
    start: Flow, rng: np.random.Generator, deadline: Deadline, earlier: Earlier | None, enough: float
) -> Solution:
    """All demands in full. If the tables are too small, the flow overfills them."""
    problem = start.problem
    if not start.fits():
        start, least = reseat(start, rng, deadline)
        if lacking := overflow(start):
            bound = Bound(np.inf, np.zeros(len(problem.capacities)))
            return Solution(start, bound, lacking=(least, lacking), timed_out=deadline.passed)
    anchors, proof = (_anchors(start, earlier.flow), earlier.proof) if earlier else (None, None)
    if proof and (worth := proof.prices @ problem.capacities):
        proof = Bound(np.inf, proof.prices / worth, proof.fees)
    flow, bound = balance(start, _with_gap(LeastUtilisation(problem, enough), earlier), rng, deadline, anchors, proof)
    return Solution(flow, bound, timed_out=deadline.passed)


def _with_gap(goal: Goal, earlier: Earlier | None) -> Goal:
    if earlier:
        goal.gap = earlier.gap
    return goal


def _anchors(start: Flow, earlier: Flow) -> Floats:
    """What each path would carry if its demand were split as before."""
    anchors = earlier.rates * start.problem.demands[earlier.owners]
    if len(start) >= len(earlier) and np.array_equal(start.steps[: len(earlier.steps)], earlier.steps):
        return np.append(anchors, np.zeros(len(start) - len(earlier)))
    return start.rates * np.isin(start.fingerprints(), earlier.fingerprints())
