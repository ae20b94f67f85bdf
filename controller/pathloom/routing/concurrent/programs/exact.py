"""Small problems, solved exactly by linear programs: the fraction, max-min fair shares, and the shortest paths."""

import numpy as np

from pathloom.model.search import Deadline, progress
from pathloom.routing.concurrent.flow import Flow
from pathloom.routing.concurrent.pricing import Bound
from pathloom.routing.concurrent.problem import Floats, Mask
from pathloom.routing.concurrent.programs.program import PathProgram

# One program raises a share by at most this factor, which keeps its coefficients within the solver's precision.
_LONGEST_STRIDE = 1000.0


def maximise_fraction(flow: Flow, bound: Bound, deadline: Deadline) -> tuple[Flow, Bound]:
    """The optimum with no limit on tables."""
    everyone = np.ones(len(flow.problem.demands), bool)
    while flow.fraction() < 1 - 1e-9:
        climb = _Climb(flow, everyone)
        if not climb.step(everyone, deadline):
            break
        flow, bound = climb.flow.concurrent(), min(bound, climb.program.bound())
        if not climb.is_spent:
            break
    return flow, bound


def share_fairly(flow: Flow, deadline: Deadline) -> Flow:
    """Max-min fairness: raise all shares together, fix those that can rise no further, and go on with the rest."""
    demands = flow.problem.demands
    rising = flow.served() < demands * (1 - 1e-9)
    while rising.any():
        climb, room, start = _Climb(flow, rising), flow.room(), flow
        while rising.any() and climb.step(rising, deadline, room):
            flow = climb.flow
            if not climb.is_spent:
                # A demand with a positive dual cannot gain unless another, no better off, loses.
                duals = np.maximum(climb.program.demand_duals, 0)
                rising &= duals < 1e-6 * duals[rising].max()
            rising &= flow.served() < demands * (1 - 1e-9)
            progress.info("sharing spare capacity: %d demands can still gain", rising.sum())
            # A new program gives back the table entries of the paths that this one no longer uses.
            if climb.is_spent or room.min() < 1:
                break
        if flow is start:
            break
    return flow


def shorten(flow: Flow, deadline: Deadline, room: Floats | None = None) -> Flow:
    """The same rates over the shortest paths. As a vertex, the answer splits no more demands than it fills arcs."""
    served = flow.served()
    program = PathProgram(flow, served, hop_cost=1.0, lengths=flow.problem.lengths)
    program.goal(0, high=0)
    return _unless_worse(program.flow().serving(served), flow) if program.solve(deadline, room) else flow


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


class _Climb:
    """One program that raises the common share of ever fewer demands, while the others keep their rates."""

    def __init__(self, flow: Flow, rising: Mask) -> None:
        demands, served = flow.problem.demands, flow.served()
        share = np.min(served[rising] / demands[rising])
        self.flow, self._unit = flow, np.where(rising, share * demands, served)
        self.program = PathProgram(flow, self._unit)
        self._factors, self._most = np.ones(len(demands)), min(1 / share, _LONGEST_STRIDE)

    @property
    def is_spent(self) -> bool:
        return bool(self._factors.max() > _LONGEST_STRIDE - 1)

    def step(self, rising: Mask, deadline: Deadline, room: Floats | None = None) -> bool:
        """Raise the `rising` demands as far as they go. Says whether `flow` now holds the result."""
        self.program.goal(-1, demands=rising.astype(float), high=max(0.0, self._most - self._factors.max()))
        if not self.program.solve(deadline, room):
            return False
        self._factors += self.program.value * rising
        before, self.flow = self.flow, _unless_worse(self.program.flow().serving(self._unit * self._factors), self.flow)
        return self.flow is not before


def _unless_worse(new: Flow, old: Flow) -> Flow:
    """Guards against a solver that lost its precision."""
    new = new.clipped()
    return new if np.all(new.served() >= old.served() * (1 - 1e-5)) else old
