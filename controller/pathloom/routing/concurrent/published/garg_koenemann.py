"""The maximum concurrent flow algorithm of "Faster and Simpler Algorithms for Multicommodity Flow and Other
Fractional Packing Problems" by Garg and Koenemann. It knows neither tables nor upper limits on a demand."""

import math
from collections import Counter

import numpy as np

from pathloom.model.search import Deadline, progress
from pathloom.routing.concurrent.dijkstra import shortest_tree, tree_path
from pathloom.routing.concurrent.flow import Flow
from pathloom.routing.concurrent.pricing import Bound, cheapest_paths, price_bound
from pathloom.routing.concurrent.problem import Floats, Problem

EPSILON = 0.5  # as in the evaluation by Chang et al.

Routed = Counter[tuple[int, tuple[int, ...]]]


def garg_koenemann(problem: Problem, deadline: Deadline, epsilon: float = EPSILON) -> tuple[Flow, Bound]:
    """Route all demands again and again over the shortest paths, whose arcs grow longer with use; then scale down.

    The flow fits the capacities, and its fraction is within `(1 - epsilon) ** 3` of the optimum.
    """
    capacities = problem.capacities
    delta = (len(capacities) / (1 - epsilon)) ** (-1 / epsilon)
    lengths = delta / capacities
    bound = price_bound(problem, lengths.copy())

    # The analysis needs an optimum of 1 or more, so scale the demands to what their shortest paths can carry.
    shortest = cheapest_paths(problem, lengths)[0].at(problem.demands)
    shortest = shortest.at(shortest.rates / shortest.congestion())
    demands = shortest.rates.copy()
    # If the run outlasts this many phases the optimum is above 2, and the demands can double.
    patience = 2 * math.ceil(math.log(len(capacities) / (1 - epsilon), 1 + epsilon) / epsilon)

    routed: Routed = Counter()
    phases = 0
    while phase := _phase(problem, demands, lengths, epsilon, deadline):
        routed.update(phase)
        phases += 1
        if phases % patience == 0:
            demands *= 2
        progress.info("Garg-Koenemann: phase %d, total length %.3g of 1", phases, lengths @ capacities)
    bound = min(bound, price_bound(problem, lengths))
    if not routed:
        return shortest, bound
    flow = Flow.of(problem, list(routed)).at(np.array(list(routed.values()), np.float64))
    scale = math.log(1 / delta, 1 + epsilon) if lengths @ capacities >= 1 else flow.congestion()
    return flow.at(flow.rates / scale), bound


def _phase(problem: Problem, demands: Floats, lengths: Floats, epsilon: float, deadline: Deadline) -> Routed | None:
    """Route every demand once and lengthen its arcs. A phase does not count if the total length reaches 1 in it."""
    steps = np.empty(problem.switch_count, np.uint32)
    routed: Routed = Counter()
    total = lengths @ problem.capacities
    for demand, left in enumerate(demands.tolist()):
        source, target = problem.sources[demand], problem.targets[demand]
        while left > 0:
            if total >= 1 or deadline.passed:
                return None
            distance, _, before, via = shortest_tree(problem.graph, lengths, source)
            arcs = steps[: tree_path(before, via, target, steps, 0)]
            capacities = problem.capacities[arcs]
            rate = min(left, capacities.min())
            lengths[arcs] *= 1 + epsilon * rate / capacities
            total += epsilon * rate * distance[target]
            routed[demand, tuple(arcs.tolist())] += rate
            left -= rate
    return routed
