"""The default planner: linear programs where they are quick or tables are small, and compiled sweeps otherwise.

Programs take a small problem that has table limits or few demands, and any small one that the sweeps leave over 1% from
its bound. For `throughput` they only ever follow the sweeps. Either search ends near its bound, when it makes no more
progress, or at the time limit.
"""

from dataclasses import replace

import numpy as np

from pathloom.model.search import Deadline, clock
from pathloom.routing.concurrent.answer import Solution
from pathloom.routing.concurrent.flow import Flow
from pathloom.routing.concurrent.holding import hold
from pathloom.routing.concurrent.previous import REPLANNING_GAP, Earlier
from pathloom.routing.concurrent.pricing import Bound, cheapest_paths
from pathloom.routing.concurrent.problem import Problem
from pathloom.routing.concurrent.programs import small
from pathloom.routing.concurrent.seating import seat_most

_FEW_DEMANDS = 50
_SMALL = 160_000  # demands times arcs
# Exact fair shares take some ten times as long as the sweeps, so a caller in a hurry does without them.
_SHORT_LIMIT = 5.0
_FAIR_SIZE_PER_SECOND, _MOST_FAIR_SIZE = 75_000, 50_000_000  # demands times arcs
_MOST_HELD = 50_000  # demands; on more, holding their rates would take longer than the replan


def best(
    problem: Problem,
    rng: np.random.Generator,
    deadline: Deadline,
    objective: str = "concurrent",
    earlier: Earlier | None = None,
    *,
    fair: bool = True,
) -> Solution:
    """Without `fair`, the shares above the least stay as the search left them."""
    start = _completed(earlier.flow if earlier else Flow.of(problem))
    solution = _solve(start, rng, deadline, objective, earlier, fair=fair)
    if not solution.lacking:
        return solution
    # Plan for the demands that get a seat, as if the others had not been asked for.
    seated = seat_most(solution.flow.fastest(), deadline, earlier.flow if earlier else None)
    some = np.bincount(seated.owners, minlength=len(problem.demands)) > 0
    if not some.any():
        return replace(solution, flow=seated, bound=_without_seats(solution))
    fewer = problem.only(some)
    start = seated.only(some, fewer).serving(fewer.demands)
    rest = _solve(start, rng, deadline, objective, earlier.only(some, fewer) if earlier else None, fair=fair)
    flow = replace(rest.flow, problem=problem, owners=np.flatnonzero(some)[rest.flow.owners])
    if some.all():
        return replace(rest, bound=min(rest.bound, solution.bound))
    bound = rest.bound if objective == "utilisation" else _without_seats(solution)
    return Solution(flow, bound, solution.lacking, None, solution.timed_out or rest.timed_out, rest.table_gap)


def _seconds_for_fair_shares(problem: Problem) -> float:
    """The time limit above which sweeps are followed by exact max-min fair shares.

    The default limit covers a full matrix on about 80 switches. Cogentco, with 197, needs 300 s, although it uses only
    a few of them. A problem that programs solve is shared exactly under any limit that leaves them the time.
    """
    size = len(problem.demands) * len(problem.capacities)
    return max(_SHORT_LIMIT, size / _FAIR_SIZE_PER_SECOND) if size <= _MOST_FAIR_SIZE else np.inf


def _solve(
    start: Flow, rng: np.random.Generator, deadline: Deadline, objective: str, earlier: Earlier | None, *, fair: bool
) -> Solution:
    """`start` serves all demands in full. If it fits the tables, so does the answer."""
    may_be_fair = deadline.left > _seconds_for_fair_shares(start.problem)
    solution = _search(start, rng, deadline, objective, earlier)
    if start.problem.has_tables and not solution.lacking:
        solution = replace(solution, table_gap=_table_gap(solution, objective, earlier))
    if not fair or objective != "concurrent" or solution.lacking or solution.flow.fraction() >= 1 - 1e-9:
        return solution
    filled = solution.flow
    if may_be_fair and solution.fair_shares is None and not deadline.passed:
        from pathloom.routing.concurrent.sweeps import large

        solution = large.made_fair(solution, rng, deadline, earlier)
    return _held(solution, filled, earlier) if earlier else solution


def _held(solution: Solution, filled: Flow, earlier: Earlier) -> Solution:
    """A demand that is unchanged would keep its earlier rates, and any other the splits that `filled` has."""
    served, unchanged = earlier.served, earlier.unchanged
    if served is None or unchanged is None or len(unchanged) > _MOST_HELD:
        return solution
    if solution.flow is filled and not unchanged.any():
        return solution
    old = served[unchanged[served.owners]] + filled[~unchanged[filled.owners] & (filled.rates > 0)]
    # Where tables keep every plan far from the bound, the new plan's own share is the measure.
    reached, near = solution.flow.fraction(), (1 - REPLANNING_GAP) * solution.bound.fraction
    least = near if reached >= near else (1 - REPLANNING_GAP) * reached
    return replace(solution, flow=hold(solution.flow.used(), old, least))


def _search(
    start: Flow, rng: np.random.Generator, deadline: Deadline, objective: str, earlier: Earlier | None
) -> Solution:
    """Choose the engine for the objective itself."""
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
    # Programs start afresh. Where tables are too small for some demands, they would give the seats to others.
    if earlier and (earlier.was_lacking or _gap(found, objective) <= earlier.gap):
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


def _table_gap(solution: Solution, objective: str, earlier: Earlier | None) -> float:
    """A replan that stayed within its gap hands on the earlier figure, so that it cannot creep up."""
    gap = _gap(solution, objective)
    if earlier and (gap <= earlier.gap or solution.timed_out):
        return min(gap, earlier.table_gap)
    return gap if gap > REPLANNING_GAP and not solution.timed_out else 0.0


def _gap(solution: Solution, objective: str) -> float:
    return max(0.0, 1 - _score(solution, objective) / solution.bound.fraction) if solution.bound.fraction else 0.0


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
