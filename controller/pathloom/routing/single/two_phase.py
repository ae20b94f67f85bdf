"""Algorithms 4 and 7 of "On the Trade-Off between Control Plane Load and Data Plane Efficiency in Software Defined
Networks" by Nakibly, Cohen and Katzir, with the six procedures for their first step.
"""

import math
from collections.abc import Sequence

from pathloom.routing.decomposition import digraph
from pathloom.routing.decomposition.digraph import Digraph, Split
from pathloom.routing.decomposition.quick import any_split
from pathloom.routing.single.augment import augment, least_cost_rule
from pathloom.routing.single.problem import Problem
from pathloom.routing.single.quick import Searches, dinic

# Section V: each builds a maximum flow, and they differ in the path that they augment next.
_RULES = {
    "wide": digraph.widest,
    "short": digraph.shortest,
    "s-wide": digraph.shortest_widest,
    "w-short": digraph.widest_shortest,
    "wid-len": digraph.widest_per_link,
}
PROCEDURES = (*_RULES, "cost")


def initial_flow(problem: Problem, procedure: str, searches: Searches | None = None) -> list[float]:
    """Step 1. COST (Section VII-C) stops at the demand; the others go on to the maximum.

    If `searches` run out, any paths make up what the demand still lacks.
    """
    graph = problem.graph
    if procedure == "cost":
        rule, limit = least_cost_rule(graph, problem.costs), problem.rate
    else:
        rule, limit = _RULES[procedure], math.inf
    flow, sent = augment(graph, problem.capacities, searches.of(rule) if searches else rule, problem.floor, limit)
    if searches and searches.refused:
        return dinic(graph, problem.capacities, problem.floor, problem.rate - sent, flow)[0]
    return flow


def two_phase(problem: Problem, procedure: str, searches: Searches) -> Split:
    flow = initial_flow(problem, procedure, searches)
    return take_paths(problem.graph, flow, problem.rate, problem.minimize, problem.floor, searches)


def take_paths(
    graph: Digraph, flow: Sequence[float], rate: float, minimize: str, floor: float, searches: Searches
) -> Split:
    """Step 2 takes `rate` out of the flow: with Algorithm 1 for few paths, with Algorithm 5 for few nodes."""
    choose = searches.of(digraph.widest if minimize == "paths" else digraph.widest_per_node)
    left = list(flow)
    split: Split = {}
    while rate > floor and (path := choose(graph, left, floor)):
        split[path] = min(rate, *(left[arc] for arc in path))
        rate -= split[path]
        for arc in path:
            left[arc] -= split[path]
    return split | any_split(graph, left, rate, floor) if searches.refused else split
