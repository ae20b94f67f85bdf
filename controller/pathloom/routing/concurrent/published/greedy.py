"""The baselines GREEDY-1, 2 and 3 of "Maximum Concurrent Flow Problem in MPLS-based Software Defined Networks" by
Chang, Tang, Chen, Hsu and Tsai: remove paths from the flow of Garg-Koenemann until the tables fit."""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np

from pathloom.model.search import Deadline
from pathloom.routing.concurrent.answer import Solution
from pathloom.routing.concurrent.flow import Flow, admit
from pathloom.routing.concurrent.problem import Floats, Problem
from pathloom.routing.concurrent.published.garg_koenemann import garg_koenemann

Rule: TypeAlias = Callable[[Floats, Floats], Floats]

# The path with the least score goes. `loss` is what the fraction loses without it, and `overfull` counts its
# switches that hold too many paths.
RULES: dict[str, Rule] = {
    "greedy-1": lambda loss, overfull: loss / overfull,
    "greedy-2": lambda loss, overfull: loss,
    "greedy-3": lambda loss, overfull: -overfull,
}


def _greedy(rule: Rule, problem: Problem, rng: np.random.Generator, deadline: Deadline) -> Solution:
    first_half = deadline.part(0.5)
    flow, bound = garg_koenemann(problem, first_half)
    was_late = first_half.passed
    flow = remove_paths(flow, rule, rng, deadline)
    return Solution(flow, bound, timed_out=was_late or deadline.passed)


greedy_1, greedy_2, greedy_3 = (partial(_greedy, rule) for rule in RULES.values())


def remove_paths(flow: Flow, rule: Rule, rng: np.random.Generator, deadline: Deadline) -> Flow:
    """Only a path over an overfull switch can go. Ties break at random, and an exceeded demand is scaled down."""
    flow = flow[rng.permutation(len(flow))]
    if flow.fits() or deadline.passed:
        return flow[admit(flow, flow.problem.limits.copy())].clipped()
    touches = flow.switch_matrix().tocsr()
    room, kept = flow.room(), np.ones(len(flow), bool)
    shares, parts = flow.served() / flow.problem.demands, flow.rates / flow.problem.demands[flow.owners]
    overfull = touches.T @ (room < 0).astype(np.float64)
    while len(candidates := np.flatnonzero(kept & (overfull > 0))) and not deadline.passed:
        loss = np.maximum(0, shares.min() - shares[flow.owners[candidates]] + parts[candidates])
        path = candidates[np.argmin(rule(loss, overfull[candidates]))]
        kept[path] = False
        shares[flow.owners[path]] -= parts[path]
        switches = flow.switches(path)
        room[switches] += 1
        for switch in switches[room[switches] == 0]:
            overfull[touches.indices[touches.indptr[switch] : touches.indptr[switch + 1]]] -= 1
    flow = flow[kept]
    # This drops nothing unless time ran out.
    return flow[admit(flow, flow.problem.limits.copy())].clipped()
