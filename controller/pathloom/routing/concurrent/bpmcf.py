"""Algorithm 1 of "Maximum Concurrent Flow Problem in MPLS-based Software Defined Networks" by Chang, Tang, Chen,
Hsu and Tsai. Its f_p are the rates of Garg-Koenemann, r(p) the references, and b_v the limits."""

import heapq

import numpy as np

from pathloom.model.search import Deadline
from pathloom.routing.concurrent import relaxation
from pathloom.routing.concurrent.answer import Solution
from pathloom.routing.concurrent.flow import Flow
from pathloom.routing.concurrent.garg_koenemann import garg_koenemann
from pathloom.routing.concurrent.problem import Floats, Problem


def bpmcf(problem: Problem, rng: np.random.Generator, deadline: Deadline) -> Solution:
    flow, bound = garg_koenemann(problem, deadline.part(0.5))
    return Solution(thin_out(flow, rng, deadline), bound)


def thin_out(flow: Flow, rng: np.random.Generator, deadline: Deadline) -> Flow:
    """Algorithm 1 proper, which starts from the flow of Garg-Koenemann."""
    references = path_references(flow, deadline.part(0.5))
    return optimise_flow(select_paths(flow, references, rng), deadline)


def path_references(flow: Flow, deadline: Deadline) -> Floats:
    """Line 1, the program PRC: how much of each path to keep, if tables could hold parts of paths."""
    references = relaxation.maximise_least_share(flow, [relaxation.table_rows(flow)], deadline)
    return flow.rates / flow.served()[flow.owners] if references is None else references


def select_paths(flow: Flow, references: Floats, rng: np.random.Generator) -> Flow:
    """Lines 2 to 10: the worst served pair takes its best path that still fits, or is frozen."""
    demands, room = flow.problem.demands, flow.problem.limits.copy()
    candidates: list[list[int]] = [[] for _ in demands]
    for path in np.lexsort((flow.rates, references)).tolist():
        candidates[flow.owners[path]].append(path)
    # Line 5 as printed would pick a frozen pair for ever. Here it leaves the queue.
    queue = sorted((0.0, tie, pair) for pair, tie in enumerate(rng.permutation(len(demands)).tolist()))
    selected = np.zeros(len(flow), bool)
    while queue:
        share, tie, pair = heapq.heappop(queue)
        while candidates[pair]:
            path = candidates[pair].pop()
            switches = flow.switches(path)
            if room[switches].min() >= 1:
                room[switches] -= 1
                selected[path] = True
                heapq.heappush(queue, (share + references[path] * flow.rates[path] / demands[pair], tie, pair))
                break
    return flow[selected]


def optimise_flow(selected: Flow, deadline: Deadline) -> Flow:
    """Line 11, the program FO: the best rates on the selected paths. Out of time, they keep the rates they have."""
    paths = relaxation.at_path_capacity(selected)
    rows = [relaxation.capacity_rows(paths), relaxation.demand_rows(paths)]
    factors = relaxation.maximise_least_share(paths, rows, deadline)
    return (selected if factors is None else paths.at(paths.rates * factors)).clipped()
