"""Algorithms 2, 3 and 6 of "On the Trade-Off between Control Plane Load and Data Plane Efficiency in Software Defined
Networks" by Nakibly, Cohen and Katzir.

They route whole units of rate (the paper's alpha), which Algorithms 3 and 6 choose so as to deliver at least
1 - 1/beta of the demand.

Where the paper allows any decomposition, this takes the greedy one.
"""

import math

from pathloom.routing.decomposition.digraph import ROUNDING, PathRule, Split, shortest
from pathloom.routing.decomposition.quick import any_split
from pathloom.routing.single.augment import augment, least_cost_rule
from pathloom.routing.single.problem import Problem
from pathloom.routing.single.quick import Searches, dinic
from pathloom.routing.single.two_phase import take_paths, two_phase


def scaling(problem: Problem, beta: float, searches: Searches) -> Split:
    """If `searches` run out before a guess delivers enough, any paths carry the whole demand."""
    split = (_few_paths if problem.minimize == "paths" else _few_nodes)(problem, beta, searches)
    return two_phase(problem, "short", searches) if searches.refused and not _enough(problem, split, beta) else split


def with_unit(problem: Problem, unit: float, searches: Searches) -> Split:
    """Algorithm 2 alone. For few nodes its flow is one of minimum cost, as in Algorithm 6."""
    rule = shortest if problem.minimize == "paths" else least_cost_rule(problem.graph, [1.0] * len(problem.capacities))
    _, split = _in_units(problem, unit, rule, searches)
    if not searches.refused:
        return split
    flow, units = dinic(
        problem.graph, [_scale(each, unit) for each in problem.capacities], 0.0, _scale(problem.rate, unit)
    )
    return {path: count * unit for path, count in any_split(problem.graph, flow, units, 0.0).items()}


def _scale(rate: float, unit: float) -> float:
    return (rate / unit * (1 + ROUNDING)) // 1


def _in_units(
    problem: Problem, unit: float, choose: PathRule, searches: Searches, start: list[float] | None = None
) -> tuple[list[float], Split]:
    """Algorithm 2: the flow in units, and its paths at their true rates."""
    graph = problem.graph
    capacities = [_scale(capacity, unit) for capacity in problem.capacities]  # Step 1
    sent = sum(start[arc] for arc, _ in graph.leaving[graph.source]) if start else 0.0
    flow, added = augment(
        graph, capacities, searches.of(choose), 0.0, _scale(problem.rate, unit) - sent, start
    )  # Step 2
    paths = take_paths(graph, flow, sent + added, problem.minimize, 0.0, searches)  # Step 3 allows any decomposition.
    return flow, {path: units * unit for path, units in paths.items()}  # Step 4


def _enough(problem: Problem, split: Split, beta: float) -> bool:
    return bool(split) and sum(split.values()) >= problem.rate * (1 - 1 / beta) - problem.floor


def _few_paths(problem: Problem, beta: float, searches: Searches) -> Split:
    """Algorithm 3: guess ever more paths (k). Units shrink, so the last flow, counted in units, still fits."""
    flow = None
    for guess in range(1, len(problem.capacities) + 1):
        flow, split = _in_units(problem, problem.rate / (guess * beta), shortest, searches, flow)
        if searches.refused or _enough(problem, split, beta):
            break
    return split


def _few_nodes(problem: Problem, beta: float, searches: Searches) -> Split:
    """Algorithm 6: of the minimum-cost flows for all guesses, the cheapest that delivers enough.

    Steps 1 and 2 make a unit pay 1 at each node, which is 1 on each arc and 1 at the source. Step 3 holds the flow to
    the demand, as Algorithm 2 already does.
    """
    graph, arcs = problem.graph, len(problem.capacities)
    fewest_nodes = len(shortest(graph, problem.capacities, 0.0)) + 1
    best: Split = {}
    least = math.inf
    for guess in range(1, arcs + 1):  # Step 4
        if guess * (beta - 1) * fewest_nodes >= least:
            break  # Enough units cost more than the best, even on a shortest path, for this and every later guess.
        unit = problem.rate / (guess * beta)
        flow, split = _in_units(problem, unit, least_cost_rule(graph, [1.0] * arcs), searches)
        cost = sum(flow) + round(sum(split.values()) / unit)
        if _enough(problem, split, beta) and cost < least:  # Step 5
            best, least = split, cost
        if searches.refused:
            break
    return best
