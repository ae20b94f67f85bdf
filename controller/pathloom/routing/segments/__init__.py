"""Plans for segment routing: a demand takes the paths of least cost, or is steered through a few waypoints.

The model is that of "Optimized Network Traffic Engineering using Segment Routing" by Bhatia, Hao, Kodialam and
Lakshman. `routers` knows where a segment goes, and `pricing` finds the cheapest `lists`. `best` runs a quick `descent`
and then column `generation` on a linear `program`. `steering` is the answer.
"""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral

import numpy as np

from pathloom.model.errors import InputError
from pathloom.model.network import Network
from pathloom.model.search import Deadline, clock
from pathloom.routing.concurrent.answer import Arrays, Plan, build_plan
from pathloom.routing.concurrent.baselines import forward
from pathloom.routing.concurrent.pricing import Bound
from pathloom.routing.concurrent.problem import Floats, Mask, Problem
from pathloom.routing.segments.lists import Found, Lists
from pathloom.routing.segments.steering import Steering


def check_options(
    max_segments: object, objective: str, algorithm: object, problem: Problem, others: Mapping[str, object]
) -> None:
    """`others` holds, by name, the options that must be None."""
    if isinstance(max_segments, bool) or not isinstance(max_segments, Integral) or int(max_segments) < 1:
        raise InputError(f"max_segments: expected a whole number, 1 or more, not {max_segments!r}")
    if algorithm != "best":
        raise InputError(f"max_segments: only the algorithm 'best' takes it, not {algorithm!r}")
    if objective == "throughput":
        raise InputError("max_segments: it takes the objective 'utilisation' or 'concurrent', not 'throughput'")
    given = [name for name, value in others.items() if value is not None] + ["max_paths"] * problem.has_tables
    if given:
        raise InputError(f"max_segments: it cannot be combined with {' or '.join(given)}")


def plan_segments(
    network: Network,
    asked: Problem,
    reachable: Mask,
    objective: str,
    max_segments: int,
    rng: np.random.Generator,
    deadline: Deadline,
) -> Plan:
    """The greatest common share of all demands is the inverse of their least utilisation, so one search serves both."""
    problem = asked.only(reachable)
    costs = np.array([arc.cost for arc in network.arcs], np.float64)[problem.arc_ids]
    found = Found(Lists.direct(problem), np.zeros(len(costs)), 1.0, np.zeros(len(costs)))
    if reachable.any():
        # A list that visits a switch twice does better without the loop.
        segments = min(int(max_segments), problem.switch_count - 1)
        found = _solve(problem, costs, segments, 1.0 if objective == "concurrent" else 0.0, rng, deadline)
    steering = Steering(
        problem, costs, network.switches, int(max_segments), found.lists, found.usage * problem.capacities
    )
    if objective == "concurrent" and found.utilisation > 1:
        steering = steering.clipped()
    bound = Bound(1 / found.bound, found.weights / problem.capacities)
    return build_plan(Arrays(network, asked, reachable, objective, steering, bound), timed_out=found.timed_out)


def _solve(
    problem: Problem, costs: Floats, segments: int, enough: float, rng: np.random.Generator, deadline: Deadline
) -> Found:
    began = clock.now()
    unsteered, bound = forward(problem, costs, equal_split=True)
    usage = unsteered.loads() / problem.capacities
    start = Found(Lists.direct(problem), usage, 1 / bound.fraction, 1.0 * (usage == usage.max()))
    if segments == 1:
        return replace(start, bound=start.utilisation)
    if start.utilisation <= enough:
        return start
    # Ending the search takes less time than those first loads did, but slowing down what does not fit takes more.
    deadline = deadline.less((3 if enough else 0.7) * (clock.now() - began))
    if deadline.passed:
        return replace(start, timed_out=True)
    from pathloom.routing.segments.best import best  # Only now is numba worth its time to load.

    return best(problem, costs, start, segments, enough, rng, deadline)
