"""Small problems, solved exactly by linear programs: the greatest fraction, and the shortest paths."""

import numpy as np

from pathloom.model.search import Deadline
from pathloom.routing.concurrent.flow import Flow
from pathloom.routing.concurrent.pricing import Bound
from pathloom.routing.concurrent.problem import Floats
from pathloom.routing.concurrent.programs.program import PathProgram

# One program raises a share by at most this factor, which keeps its coefficients within the solver's precision.
LONGEST_STRIDE = 1000.0


def maximise_fraction(flow: Flow, bound: Bound, deadline: Deadline) -> tuple[Flow, Bound]:
    """The optimum with no limit on tables."""
    while flow.fraction() < 1 - 1e-9:
        served, most = flow.fraction() * flow.problem.demands, min(1 / flow.fraction(), LONGEST_STRIDE)
        program = PathProgram(flow, served)
        program.goal(-1, demands=1, high=most - 1)
        if not program.solve(deadline):
            break
        raised = unless_worse(program.flow().serving(served * (1 + program.value)), flow)
        if raised is flow:
            break
        flow, bound = raised.concurrent(), min(bound, program.bound())
        if program.value < LONGEST_STRIDE - 2:
            break
    return flow, bound


def shorten(flow: Flow, deadline: Deadline, room: Floats | None = None) -> Flow:
    """The same rates over the shortest paths. As a vertex, the answer splits no more demands than it fills arcs."""
    served = flow.served()
    program = PathProgram(flow, served, hop_cost=1.0, lengths=flow.problem.lengths)
    program.goal(0, high=0)
    return unless_worse(program.flow().serving(served), flow) if program.solve(deadline, room) else flow


def merge(flow: Flow) -> Flow:
    """Move the whole rate of a path to another path of its demand, wherever that has the capacity."""
    flow = flow.by_demand()
    rates, spare = flow.rates.copy(), flow.problem.capacities * (1 + 1e-13) - flow.loads()
    first = np.searchsorted(flow.owners, np.arange(len(flow.problem.demands) + 1))
    for demand in np.flatnonzero(np.diff(first) > 1):
        paths = range(first[demand], first[demand + 1])
        for path in reversed(paths):
            spare[flow.arcs(path)] += rates[path]
            wide = (p for p in paths if p != path and rates[p] and spare[flow.arcs(p)].min() >= rates[path])
            host = next(wide, path)
            spare[flow.arcs(host)] -= rates[path]
            if host != path:
                rates[host] += rates[path]
                rates[path] = 0
    return flow.at(rates).used()


def unless_worse(new: Flow, old: Flow) -> Flow:
    """Guards against a solver that lost its precision."""
    new = new.clipped()
    return new if np.all(new.served() >= old.served() * (1 - 1e-5)) else old
