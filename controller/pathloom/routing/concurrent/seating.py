"""One path for every demand within the tables, whatever the capacities; or the table size that this would take."""

import math

import numpy as np

from pathloom.model.search import Deadline, progress
from pathloom.routing.concurrent.flow import Flow, admit
from pathloom.routing.concurrent.pricing import cheapest_paths
from pathloom.routing.concurrent.problem import Floats, Ints, Problem

_PATIENCE = 60  # rounds without progress
_MOVES_PER_ROUND = 20_000
_JITTER = 1e-10  # per hop; it breaks ties toward short paths, at random


def overflow(flow: Flow) -> int:
    """How many entries the worst table lacks."""
    return int(max(0, -flow.room().min()))


def seat(problem: Problem, rng: np.random.Generator, deadline: Deadline) -> tuple[Flow, int]:
    """The paths with the least overflow found, and a proven lower bound on the overflow of any paths.

    Each switch charges a fee that grows exponentially with its entries, and from round to round while it is among
    the fullest. Demands move to cheaper paths one by one.
    """
    best = flow = cheapest_paths(problem, np.ones(len(problem.capacities)))[0]
    history, least, stalled = np.zeros(problem.switch_count), 0, 0
    while overflow(best) > least and stalled < _PATIENCE and not deadline.passed:
        excess = -flow.room()
        worst = np.argmax(excess)
        slope = min(0.5, (8 + stalled) / (problem.limits[worst] + excess[worst]))
        below = slope * (excess - excess[worst])
        history = np.maximum(history + 0.3 * below, -6)
        history -= history.max()
        fees = np.exp(history + below)
        offers, costs = cheapest_paths(problem, fees[problem.heads] + _JITTER * rng.uniform(0.5, 1, len(problem.heads)))
        least = max(least, _least_overflow(problem, fees * (fees > 1e-6)))
        gains = flow.total(fees[problem.heads]) - costs
        movers = np.argsort(-gains, kind="stable")[: min(_MOVES_PER_ROUND, np.count_nonzero(gains > 1e-6))]
        flow = _move(flow, offers, rng.permutation(movers), fees, slope)
        best, stalled = (flow, 0) if overflow(flow) < overflow(best) else (best, stalled + 1)
        progress.info("fitting the tables: the fullest lacks %d entries", overflow(best))
    return best.at(problem.demands).concurrent(), least


def seat_most(flow: Flow, deadline: Deadline, earlier: Flow | None = None) -> Flow:
    """Paths within the tables for many of the demands, from one each in `flow`. Each rate is a part of its demand.

    The paths of an `earlier` plan keep their seats. Of the others, those that cross the fewest overfull tables go
    first.
    """
    problem = flow.problem
    kept = Flow.of(problem)
    if earlier:
        # Where tables have shrunk, a demand's second path gives way to the first of another.
        earlier = earlier.by_demand()
        earlier = earlier[np.argsort(np.diff(earlier.owners, prepend=-1) == 0, kind="stable")]
        kept = earlier[admit(earlier, problem.limits.copy())]
    room, seated = kept.room(), Flow.of(problem)
    scarce = (flow.room() < 0).astype(float)
    flow = flow[kept.served()[flow.owners] == 0]
    while len(flow):
        flow = flow[np.lexsort((flow.hops, flow.switch_matrix().T @ scarce))]
        taken = admit(flow, room)
        seated += flow[taken]
        if deadline.passed:
            break
        flow = cheapest_paths(
            problem, np.where(problem.closed(room), np.inf, 1 + scarce[problem.heads]), flow.owners[~taken]
        )[0]
    return (kept + seated.at(np.ones(len(seated)))).by_demand()


def _least_overflow(problem: Problem, fees: Floats) -> int:
    """Even on their cheapest paths, the demands pay this much more per unit of fee than all tables are worth."""
    paid = np.sum(cheapest_paths(problem, fees[problem.heads])[1] + fees[problem.sources])
    return math.ceil((paid - fees[fees > 0] @ problem.limits[fees > 0]) / fees.sum() - 1e-6)


def _move(flow: Flow, offers: Flow, movers: Ints, fees: Floats, slope: float) -> Flow:
    """Give each mover its offered path if that still pays after the moves before it."""
    heads, growth, fee = flow.problem.heads, math.exp(slope), fees.tolist()
    choice = np.arange(len(flow))
    for demand in movers.tolist():
        old, new = set(heads[flow.arcs(demand)].tolist()), set(heads[offers.arcs(demand)].tolist())
        left, entered = old - new, new - old
        if growth * sum(fee[switch] for switch in entered) <= sum(fee[switch] for switch in left):
            choice[demand] += len(flow)
            for switch in left:
                fee[switch] /= growth
            for switch in entered:
                fee[switch] *= growth
    return (flow + offers)[choice]
