"""The cheapest segment lists under prices on the arcs."""

import numpy as np

from pathloom.model.search import Deadline
from pathloom.routing.concurrent.problem import Floats, Ints
from pathloom.routing.segments import loops
from pathloom.routing.segments.lists import Lists

_ROWS = 16  # targets at a time, whose costs then stay in the processor's cache


class OutOfTime(Exception):
    """Ends a search at its deadline, wherever it is. The best answer so far stands."""


class Cheapest:
    """The cheapest lists from every switch to some targets, for each number of segments up to a limit.

    This is Bellman and Ford's method, on the complete graph whose arcs are the segments with their `costs`.
    """

    def __init__(self, costs: Floats, targets: Ints, segments: int, deadline: Deadline) -> None:
        self.costs = costs
        self._rows = np.zeros(len(costs), np.int64)
        self._rows[targets] = np.arange(len(targets))
        # By segments, target and source: the least cost, and the first switch to make for.
        self._least = [costs[targets]]
        self._via = [np.repeat(targets[:, None], len(costs), axis=1)]
        while len(self._least) < segments:
            onward = self._least[-1]
            # A waypoint must save more than a rounding error.
            least, via = onward * (1 - 1e-12), self._via[-1].copy()
            for start in range(0, len(targets), _ROWS):
                if deadline.passed:
                    raise OutOfTime
                rows = slice(start, start + _ROWS)
                loops.prepend(costs, onward[rows], least[rows], via[rows])
            if not (least < onward * (1 - 1e-11)).any():
                break
            self._least.append(least)
            self._via.append(via)

    def least(self, sources: Ints, targets: Ints) -> Floats:
        return self._least[-1][self._rows[targets], sources]

    def savings(self, lists: Lists, tolls: Floats) -> tuple[Floats, Ints]:
        """What a unit on each list would save on its demand's cheapest list, and that list's nodes.

        A unit also pays its list's toll at each waypoint.
        """
        sources, rows = lists.nodes[:, 0], self._rows[lists.nodes[:, -1]]
        offers = np.array([least[rows, sources] + extra * tolls for extra, least in enumerate(self._least)])
        waypoints, nodes = offers.argmin(axis=0), lists.nodes.copy()
        nodes[:, 1:] = nodes[:, -1:]
        for step in range(len(self._via) - 1):
            for left in range(1, len(self._via) - step):
                some = np.flatnonzero(waypoints == step + left)
                nodes[some, step + 1] = self._via[left][rows[some], nodes[some, step]]
        return lists.total(self.costs) + tolls * lists.waypoints - offers.min(axis=0), nodes
