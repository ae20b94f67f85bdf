"""Decides by an integer program whether some of the ingresses can each have `count` legs."""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import permutations

import highspy

from pathloom.model.budget import require_time
from pathloom.model.search import Deadline
from pathloom.routing.disjoint.flow import Flow
from pathloom.routing.disjoint.instance import Instance, Routes
from pathloom.routing.disjoint.negotiate import sensible_arcs
from pathloom.routing.highs import branch_and_bound, new_model

# Beyond this many pairs of ingress and arc, HiGHS decides nothing and overruns its time limit.
MOST_FLOWS = 100_000


class Program:
    """A 0-1 choice of next hop per inner switch, and a flow over the chosen arcs for each ingress of the `core`.

    The other ingresses ask for nothing. So if this has no solution, the whole request has none. Even writing
    the program down can take seconds, so every step raises `TimeoutError` at the deadline.
    """

    def __init__(self, instance: Instance, core: Sequence[int], count: int, deadline: Deadline) -> None:
        self._instance, self._core, self._count, self._deadline = instance, core, count, deadline
        self._highs = highs = new_model()
        self._chosen: dict[int, highspy.highs_var] = {}
        for switch in sorted(instance.inner):
            require_time(deadline)
            arcs = sensible_arcs(instance, switch)
            self._chosen.update((arc, highs.addBinary()) for arc in arcs)
            highs.addConstr(highs.qsum(self._chosen[arc] for arc in arcs) <= 1)
        self._leans: dict[tuple[int, int], highspy.highs_var] = {}
        if instance.transit:
            self._add_order()
        for ingress in core:
            self._add_flow(ingress)

    def _add_order(self) -> None:
        """An ingress may end a leg at another only if that one has a lower rank."""
        highs, size = self._highs, len(self._core)
        ranks = {ingress: highs.addVariable(0, size - 1) for ingress in self._core}
        for pair in permutations(ranks, 2):
            require_time(self._deadline)
            self._leans[pair] = highs.addBinary()
        for (one, other), leans in self._leans.items():
            require_time(self._deadline)
            highs.addConstr(ranks[one] - ranks[other] - size * leans >= 1 - size)
            if one < other:
                highs.addConstr(leans + self._leans[other, one] == 1)

    def _add_flow(self, ingress: int) -> None:
        instance, highs = self._instance, self._highs
        entering, leaving = defaultdict(list), defaultdict(list)
        for arc in [*instance.leaving[ingress], *self._chosen]:
            require_time(self._deadline)
            if instance.heads[arc] != ingress:
                flow = highs.addVariable(0, 1)
                entering[instance.heads[arc]].append(flow)
                leaving[instance.tails[arc]].append(flow)
                if arc in self._chosen:
                    highs.addConstr(flow <= self._chosen[arc])
        highs.addConstr(highs.qsum(leaving[ingress]) == self._count)
        for switch in sorted(entering.keys() | leaving.keys() - {ingress}):
            require_time(self._deadline)
            arriving = highs.qsum(entering[switch])
            if switch in instance.inner:
                highs.addConstr(arriving == highs.qsum(leaving[switch]))
            elif switch not in instance.egresses:
                highs.addConstr(
                    arriving <= min(instance.room[switch], self._count) * self._leans.get((ingress, switch), 1)
                )

    def solve(self, nodes: int) -> bool | None:
        """Whether there is a solution; None if so many branch-and-bound nodes, or the time left, do not tell."""
        self._highs.setOptionValue("mip_max_nodes", nodes)
        branch_and_bound(self._highs, self._deadline)
        status = self._highs.getModelStatus()
        return {highspy.HighsModelStatus.kOptimal: True, highspy.HighsModelStatus.kInfeasible: False}.get(status)

    def legs(self) -> Routes:
        """The solution in whole legs. The core must hold every ingress."""
        instance, values = self._instance, self._highs.getSolution().col_value
        prices = [math.inf if tail in instance.inner else 1.0 for tail in instance.tails]
        for arc, chosen in self._chosen.items():
            if values[chosen.index] > 0.5:
                prices[arc] = 1.0
        ends = {ingress: set(instance.egresses) for ingress in self._core}
        for (one, other), leans in self._leans.items():
            if values[leans.index] > 0.5:
                ends[one].add(other)
        return {
            ingress: Flow(instance, ingress, ends[ingress]).fill(self._count, prices, self._deadline).arcs
            for ingress in ends
        }
