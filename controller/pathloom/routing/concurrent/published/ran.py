"""The baseline RAN: the randomised rounding of "Enabling Service Function Chaining through Routing Optimization in
Software Defined Networks" by Gushchin, Walid and Tang, as Chang et al. describe it in their evaluation."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import yen

from pathloom.model.search import Deadline, progress
from pathloom.routing.concurrent.answer import Solution
from pathloom.routing.concurrent.flow import Flow, admit
from pathloom.routing.concurrent.pricing import price_bound
from pathloom.routing.concurrent.problem import Problem
from pathloom.routing.concurrent.programs import relaxation

_TRIALS = 100


def ran(problem: Problem, rng: np.random.Generator, deadline: Deadline, paths_per_pair: int = 5) -> Solution:
    """Draw each path with the probability that the linear relaxation gives it, optimise the flow, keep the best."""
    best, bound = Flow.of(problem), price_bound(problem, 1 / problem.capacities)
    paths = relaxation.at_path_capacity(shortest_paths(problem, paths_per_pair, deadline))
    if deadline.passed or not relaxation.has_time_for(paths, deadline):
        return Solution(best, bound, timed_out=True)
    rows = [relaxation.capacity_rows(paths), relaxation.table_rows(paths)]
    odds = relaxation.maximise_least_share(paths, rows, deadline)
    for trial in range(_TRIALS):
        if odds is None or deadline.passed or best.fraction() >= 1 - 1e-9:
            break
        progress.info("RAN: trial %d of %d, fraction %.4g", trial + 1, _TRIALS, best.fraction())
        lucky = np.flatnonzero(rng.random(len(paths)) < odds)
        # A draw meets the limits only on average, so its least likely paths give way.
        drawn = paths[lucky[np.argsort(-odds[lucky], kind="stable")]]
        drawn = drawn[admit(drawn, problem.limits.copy())]
        # With a pair left out the optimum is 0, which the paper's solver reaches by sending nothing.
        if drawn.fraction() > best.fraction():
            factors = relaxation.maximise_least_share(drawn, [relaxation.capacity_rows(drawn)], deadline)
            if factors is not None:
                best = max(best, drawn.at(drawn.rates * factors).clipped(), key=Flow.fraction)
    return Solution(best, bound, timed_out=deadline.passed)


def shortest_paths(problem: Problem, count: int, deadline: Deadline) -> Flow:
    """Yen's `count` paths of fewest hops per demand. Each arc becomes a node, which tells parallel arcs apart."""
    size = problem.switch_count
    middles = size + np.arange(len(problem.capacities))
    ends = np.array([[*problem.tails, *middles], [*middles, *problem.heads]], np.int32)
    graph = sparse.csr_array((np.ones(ends.shape[1]), tuple(ends)), shape=(size + len(middles),) * 2)
    paths = []
    for demand, (source, target) in enumerate(zip(problem.sources.tolist(), problem.targets.tolist(), strict=True)):
        if deadline.passed:
            break
        for before in yen(graph, source, target, count, return_predecessors=True)[1]:
            arcs, node = [], target
            while node != source:
                arcs.append(before[node] - size)
                node = before[before[node]]
            paths.append((demand, arcs[::-1]))
    return Flow.of(problem, paths)
