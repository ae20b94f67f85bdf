"""What the routers do with a segment: each splits it evenly over its next hops on paths of least cost."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pathloom.routing.concurrent.baselines import next_hops, positive
from pathloom.routing.concurrent.flow import offsets
from pathloom.routing.concurrent.problem import Floats, Ints, Problem
from pathloom.routing.segments import loops
from pathloom.routing.segments.lists import Lists


class Routers:
    """The next hops between all switches, which turn arcs' prices into segments' costs, and lists into loads.

    `lengths` are the costs by which the routers choose their next hops, as apart from any that prices give.
    """

    def __init__(self, problem: Problem, costs: Floats) -> None:
        self.problem, self.lengths = problem, positive(costs)
        self.hops = _all_hops(problem, self.lengths)
        self._free = np.where(self.hops.last < 0, np.inf, 0.0)
        np.fill_diagonal(self._free, 0)

    def costs(self, prices: Floats) -> Floats:
        """What a unit of traffic pays on each segment, by target and source. Infinite where there is no path."""
        costs = self._free.copy()
        loops.add_prices(self.hops, prices, costs)
        return costs

    def usage(self, lists: Lists) -> Floats:
        """Each arc's load over its capacity."""
        loads = np.zeros(len(self.problem.capacities))
        loops.add_loads(self.hops, lists.traffic(self.problem.switch_count), loads)
        return loads / self.problem.capacities

    def differences(self, old: Ints, new: Ints) -> sparse.csc_array:
        """Arcs by moves, with the load that an arc gains when a unit moves from the `old` list to the `new` one."""
        starts, room = np.zeros(len(old) + 1, np.int64), 64 * len(old)
        while True:
            arcs, rates = np.empty(room, np.int64), np.empty(room)
            if loops.differences(self.hops, self.tally(), old, new, starts, arcs, rates) == len(old):
                shape = len(self.problem.capacities), len(old)
                return sparse.csc_array((rates[: starts[-1]], arcs[: starts[-1]], starts), shape)
            room *= 4

    def tally(self) -> loops.Tally:
        arcs, switches = len(self.problem.capacities), self.problem.switch_count
        return loops.Tally(
            length=np.zeros(1, np.int64),
            arcs=np.zeros(arcs, np.int64),
            listed=np.zeros(arcs, np.int64),
            rates=np.zeros(arcs),
            frontier=np.zeros(arcs + 1, np.int64),
            waiting=np.zeros(switches),
        )


def _all_hops(problem: Problem, costs: Floats) -> loops.Hops:
    size, switches = problem.switch_count, np.arange(problem.switch_count)
    # A demand from each switch to itself makes each a target.
    batches = list(next_hops(replace(problem, sources=switches, targets=switches), costs, True))
    counts = np.concatenate([np.bincount(hops.tails // size, minlength=hops.size // size) for hops in batches])
    arcs, parts = np.concatenate([hops.arcs for hops in batches]), np.concatenate([hops.parts for hops in batches])
    first, targets = offsets(counts), np.repeat(switches, counts)
    order = np.argsort(targets * size + loops.depths(first, problem.tails[arcs], problem.heads[arcs]), kind="stable")
    arcs, last = arcs[order].astype(np.uint32), np.full(size * size, -1)
    tails, heads = problem.graph.tails[arcs], problem.graph.heads[arcs]
    np.maximum.at(last, targets * size + tails, np.arange(len(arcs)))
    return loops.Hops(first, last.reshape(size, size), tails, heads, arcs, parts[order])
