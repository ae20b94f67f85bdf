"""Algorithm 1 of "Maximum Concurrent Flow Problem in MPLS-based Software Defined Networks" by Chang, Tang, Chen,
Hsu and Tsai. Its f_p are the rates of Garg-Koenemann, r(p) the references, and b_v the limits."""

import heapq

import numpy as np

from pathloom.model.search import Deadline
from pathloom.routing.concurrent.answer import Solution
from pathloom.routing.concurrent.flow import Flow, admit
from pathloom.routing.concurrent.problem import Floats, Mask, Problem
from pathloom.routing.concurrent.programs import relaxation
from pathloom.routing.concurrent.published.garg_koenemann import garg_koenemann

_SECONDS_PER_PATH = 5e-6  # to queue it


def bpmcf(problem: Problem, rng: np.random.Generator, deadline: Deadline) -> Solution:
    first_half = deadline.part(0.5)
    flow, bound = garg_koenemann(problem, first_half)
    was_late = first_half.passed
    flow = thin_out(flow, rng, deadline)
    return Solution(flow, bound, timed_out=was_late or deadline.passed)


def thin_out(flow: Flow, rng: np.random.Generator, deadline: Deadline) -> Flow:
    """Algorithm 1 proper, which starts from the flow of Garg-Koenemann."""
    references = path_references(flow, deadline.part(0.5))
    return optimise_flow(select_paths(flow, references, rng, deadline), deadline)


def path_references(flow: Flow, deadline: Deadline) -> Floats:
    """Line 1, the program PRC: how much of each path to keep, if tables could hold parts of paths."""
    references = None
    if relaxation.has_time_for(flow, deadline):
        references = relaxation.maximise_least_share(flow, [relaxation.table_rows(flow)], deadline)
    return flow.rates / flow.served()[flow.owners] if references is None else references


def select_paths(flow: Flow, references: Floats, rng: np.random.Generator, deadline: Deadline) -> Flow:
    """Lines 2 to 10: the worst served pair takes its best path that still fits, or is frozen.

    Once time is up, the remaining paths are taken by their references alone.
    """
    selected, room = np.zeros(len(flow), bool), flow.problem.limits.copy()
    if len(flow) * _SECONDS_PER_PATH < deadline.left:
        _select_in_turn(flow, references, rng, deadline, selected, room)
    rest = np.flatnonzero(~selected)
    rest = rest[np.argsort(-references[rest], kind="stable")]
    selected[rest[admit(flow[rest], room)]] = True
    return flow[selected]


def _select_in_turn(
    flow: Flow, references: Floats, rng: np.random.Generator, deadline: Deadline, selected: Mask, room: Floats
) -> None:
    demands = flow.problem.demands
    candidates: list[list[int]] = [[] for _ in demands]
    for path in np.lexsort((flow.rates, references)).tolist():
        candidates[flow.owners[path]].append(path)
    # Line 5 as printed would pick a frozen pair for ever. Here it leaves the queue.
    queue = sorted((0.0, tie, pair) for pair, tie in enumerate(rng.permutation(len(demands)).tolist()))
    while queue and not deadline.passed:
        share, tie, pair = heapq.heappop(queue)
        while candidates[pair]:
            path = candidates[pair].pop()
            switches = flow.switches(path)
            if room[switches].min() >= 1:
                room[switches] -= 1
                selected[path] = True
                heapq.heappush(queue, (share + references[path] * flow.rates[path] / demands[pair], tie, pair))
                break


def optimise_flow(selected: Flow, deadline: Deadline) -> Flow:
    """Line 11, the program FO: the best rates on the selected paths. Out of time, they keep the rates they have."""
    if not relaxation.has_time_for(selected, deadline):
        return selected.clipped()
    paths = relaxation.at_path_capacity(selected)
    rows = [relaxation.capacity_rows(paths), relaxation.demand_rows(paths)]
    factors = relaxation.maximise_least_share(paths, rows, deadline)
    return (selected if factors is None else paths.at(paths.rates * factors)).clipped()
