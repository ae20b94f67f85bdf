"""Share capacity among all demands, with a limit on the paths that each switch holds.

A request becomes a `problem`, an algorithm finds a `flow`, `pricing` proves a bound, and `answer` makes the result.
The default algorithm, `best`, chooses between `programs` and `sweeps`. The papers' methods are in `published`.
"""

from dataclasses import replace
from importlib import import_module

import numpy as np

from pathloom.model.errors import InputError, require_choice, suggestion
from pathloom.model.functions import is_function_name
from pathloom.model.network import Network, NetworkLike
from pathloom.model.search import Deadline, checked_seed
from pathloom.routing.concurrent import best as default
from pathloom.routing.concurrent.answer import Arrays, Plan, Solution, arrays_of, build_plan
from pathloom.routing.concurrent.baselines import forward
from pathloom.routing.concurrent.custom import Algorithm, by_function
from pathloom.routing.concurrent.flow import Flow
from pathloom.routing.concurrent.frames import network_of
from pathloom.routing.concurrent.pricing import Bound, reachable_demands, within_stretch
from pathloom.routing.concurrent.problem import DemandsLike, Mask, MaxPaths, Problem, build_problem, is_number
from pathloom.routing.concurrent.traffic import SeriesLike, matrix_or_series
from pathloom.routing.custom.isolation import Isolated

__all__ = ["ALGORITHMS", "BASELINES", "OBJECTIVES", "Algorithm", "Plan", "objective_named", "plan"]

OBJECTIVES = ("concurrent", "utilisation", "throughput")
BASELINES = ("shortest", "ecmp")
# The module of each published method. They load on first use, so that a small plan never imports numba.
_PUBLISHED = {"bpmcf": "bpmcf", "greedy-1": "greedy", "greedy-2": "greedy", "greedy-3": "greedy", "ran": "ran"}
ALGORITHMS = ("best", *_PUBLISHED, *BASELINES)


def plan(
    network: NetworkLike,
    demands: DemandsLike | SeriesLike = None,
    *,
    objective: str = "concurrent",
    max_paths: MaxPaths = None,
    max_stretch: float | None = None,
    max_segments: int | None = None,
    previous: Plan | None = None,
    survive: str | None = None,
    algorithm: Algorithm = "best",
    time_limit: float | None = None,
    seed: int = 0,
) -> Plan:
    """Find paths and rates for all demands.

    The `objective` is the greatest share of every demand (`concurrent`), the least load over capacity with every
    demand routed in full (`utilisation`), or the greatest total (`throughput`). The first is the problem of "Maximum
    Concurrent Flow Problem in MPLS-based Software Defined Networks" by Chang, Tang, Chen, Hsu and Tsai.

    `demands` maps (source, target) to a rate, or is a square array in the order of the switches, and defaults to the
    network's own. `max_paths`, one number or one per switch, limits the paths that touch a switch, their ends included.
    `max_stretch` limits a path's delay to a factor of its demand's least. `previous` is a plan to stay close to. A
    demand that can get no path makes the fraction 0, and the others are planned without it. With `survive="link"`,
    the objective also holds while any one link is down and its traffic takes the plan's `bypasses`.

    With `max_segments`, the plan is for routers that split evenly over links of least `cost`. Its `segments` steer a
    few demands through waypoints.

    If `demands` is a series, as a list or a stack of matrices, every connected pair gets one set of splits for all of
    them. These have the least worst `utilisation` over the matrices, and then the least mean.

    `algorithm` may be your own `function(network, demands)`, or its name as "module:function". It returns paths, or
    pairs of nodes and rate, which are validated.

    >>> import networkx as nx
    >>> ring = nx.cycle_graph(4)
    >>> nx.set_edge_attributes(ring, 10, "capacity")
    >>> plan(ring, {(0, 2): 25})
    <Plan: 2 paths, fraction 0.8, bound 0.8>
    >>> plan(ring, {(0, 2): 7}, objective="utilisation")
    <Plan: 2 paths, utilisation 0.35, bound 0.35>
    """
    deadline, rng = Deadline(time_limit), np.random.default_rng(checked_seed(seed))
    objective = objective_named(objective)
    _check(algorithm, objective, max_stretch, previous)
    network = network_of(network)
    demands = matrix_or_series(demands, network)
    if isinstance(demands, list):
        from pathloom.routing.series import planning  # It builds on this package.

        planning.check_options(objective, algorithm, max_segments=max_segments, previous=previous, survive=survive)
        return planning.plan_for_series(network, demands, max_paths, max_stretch, str(algorithm), rng, deadline)
    asked = build_problem(network, demands, max_paths)
    reachable = reachable_demands(asked)
    if max_segments is not None:
        from pathloom.routing import segments  # It builds on this package.

        others = {"max_stretch": max_stretch, "previous": previous, "survive": survive}
        segments.check_options(max_segments, objective, algorithm, asked, others)
        return segments.plan_segments(network, asked, reachable, objective, max_segments, rng, deadline)
    if survive is not None:
        from pathloom.routing.survival.planning import check_options, plan_to_survive  # It builds on this package.

        check_options(survive, algorithm, asked, previous)
        return plan_to_survive(network, asked, reachable, objective, max_stretch, rng, deadline)
    if algorithm == "best" or not reachable.any():
        return _plan_best(network, asked, reachable, objective, max_stretch, previous, rng, deadline)
    problem = asked.only(reachable)
    if not (isinstance(algorithm, str) and algorithm in ALGORITHMS):
        flow, bound = by_function(algorithm, network, problem, objective, deadline.left, seed)
        return build_plan(Arrays(network, asked, reachable, objective, flow, bound))
    if algorithm in BASELINES:
        routing, bound = forward(problem, _costs(network, problem), equal_split=algorithm == "ecmp")
        if objective == "throughput":
            bound = Bound(1.0, bound.prices)
        routing = routing if objective == "utilisation" else routing.clipped()
        return build_plan(Arrays(network, asked, reachable, objective, routing, bound))
    solve = getattr(import_module(f"{__name__}.published.{_PUBLISHED[algorithm]}"), algorithm.replace("-", "_"))
    solution = solve(problem, rng, deadline)
    arrays = Arrays(network, asked, reachable, objective, solution.flow.clipped(), solution.bound)
    return build_plan(arrays, solution.lacking, solution.timed_out)


def replan_objective(
    previous: Plan, network: Network, max_paths: MaxPaths, max_stretch: float | None, seed: int, deadline: Deadline
) -> Plan:
    """`plan` for a caller that compares objectives. The shares above the least are neither made fair nor held."""
    asked, rng = build_problem(network, network.demands, max_paths), np.random.default_rng(seed)
    reachable = reachable_demands(asked)
    return _plan_best(network, asked, reachable, previous.objective, max_stretch, previous, rng, deadline, fair=False)


def _plan_best(
    network: Network,
    asked: Problem,
    reachable: Mask,
    objective: str,
    max_stretch: float | None,
    previous: Plan | None,
    rng: np.random.Generator,
    deadline: Deadline,
    *,
    fair: bool = True,
) -> Plan:
    problem = asked.only(reachable)
    if not reachable.any():
        bound = Bound(1.0, np.zeros(len(problem.capacities)))
        return build_plan(Arrays(network, asked, reachable, objective, Flow.of(problem), bound))
    if max_stretch is not None and max_stretch < 1e15:
        problem = within_stretch(problem, float(max_stretch))
    earlier = arrays_of(previous).carried_over(network, problem, objective) if previous else None
    if isinstance(earlier, Solution):  # Nothing has changed.
        solution = earlier
    else:
        solution = default.best(problem, rng, deadline, objective, earlier, fair=fair)
        if objective != "utilisation":
            solution = replace(solution, flow=solution.flow.clipped())
    arrays = Arrays(network, asked, reachable, objective, solution.flow, solution.bound, solution)
    return build_plan(arrays, solution.lacking, solution.timed_out)


def objective_named(name: str) -> str:
    name = "utilisation" if name == "utilization" else name
    require_choice("objective", name, OBJECTIVES)
    return name


def _check(algorithm: Algorithm, objective: str, max_stretch: float | None, previous: Plan | None) -> None:
    is_function = callable(algorithm) or isinstance(algorithm, Isolated) or is_function_name(algorithm)
    if not is_function and algorithm not in ALGORITHMS:
        choices = f"{', '.join(ALGORITHMS)}, or a function as module:function"
        raise InputError(f"algorithm: {algorithm!r} is not one of {choices}{suggestion(algorithm, ALGORITHMS)}")
    if max_stretch is not None and not (is_number(max_stretch) and max_stretch >= 1):
        raise InputError(f"max_stretch: expected a factor of 1 or more, not {max_stretch!r}")
    if previous is not None and not isinstance(previous, Plan):
        raise InputError(f"previous: expected the result of an earlier plan, not {type(previous).__name__}")
    for name, value in (("max_stretch", max_stretch), ("previous", previous)):
        if value is not None and algorithm != "best":
            raise InputError(f"{name}: only the algorithm 'best' takes it, not {algorithm!r}")
    if objective != "concurrent" and not is_function and algorithm in _PUBLISHED:
        raise InputError(f"objective: the algorithm {algorithm!r} knows only 'concurrent', not {objective!r}")


def _costs(network: Network, problem: Problem) -> np.ndarray:
    return np.array([arc.cost for arc in network.arcs], np.float64)[problem.arc_ids]
