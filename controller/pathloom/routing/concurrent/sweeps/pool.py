"""The paths that sweeps work on: a `Flow` with room to grow, whose paths are also listed by demand."""

from typing import NamedTuple

import numpy as np

from pathloom.model.jit import compiled
from pathloom.routing.concurrent.flow import Flow
from pathloom.routing.concurrent.problem import Floats, Ints, Problem, Steps


class Pool(NamedTuple):
    """The paths of all demands, in arrays that compiled code can add to.

    The first `size[0]` paths are in use, and only their rates ever change, so a snapshot copies nothing else.

    The paths of a demand are its `first` one and each one's `following`, until -1. A path of no arcs carries what is
    not served. `anchors` hold the rates of an earlier plan, from which it costs something to take.
    """

    size: Ints
    owners: Ints
    starts: Ints
    steps: Steps
    rates: Floats
    anchors: Floats
    first: Ints
    following: Ints

    def flow(self, problem: Problem) -> Flow:
        """A view, which includes the paths that carry nothing."""
        count = self.size[0]
        starts = self.starts[: count + 1]
        return Flow(problem, self.owners[:count], starts, self.steps[: starts[-1]], self.rates[:count])


def new_pool(flow: Flow, anchors: Floats) -> Pool:
    """The paths of `flow` that matter. Room that is never written takes no memory."""
    problem = flow.problem
    paths, steps = 2 * len(flow) + 1000, 2 * len(flow.steps) + 1000 * problem.switch_count
    pool = Pool(
        size=np.zeros(1, np.int64),
        owners=np.empty(paths, np.int64),
        starts=np.zeros(paths + 1, np.int64),
        steps=np.empty(steps, np.uint32),
        rates=np.empty(paths),
        anchors=np.zeros(paths),
        first=np.full(len(problem.demands), -1),
        following=np.empty(paths, np.int64),
    )
    _copy(flow.owners, flow.starts, flow.steps, flow.rates, anchors, pool)
    return pool


@compiled
def _copy(owners: Ints, starts: Ints, steps: Steps, rates: Floats, anchors: Floats, pool: Pool) -> None:
    """In the order of the demands, in which sweeps read them."""
    first, following = pool.first, np.empty(len(owners), np.int64)
    for path in range(len(owners)):
        if rates[path] > 0 or anchors[path] > 0 or starts[path] == starts[path + 1]:
            following[path], first[owners[path]] = first[owners[path]], path
    count = 0
    for demand in range(len(first)):
        path, first[demand] = first[demand], -1
        while path >= 0:
            old, new = steps[starts[path] : starts[path + 1]], pool.steps[pool.starts[count] :]
            for step in range(len(old)):
                new[step] = old[step]
            pool.starts[count + 1] = pool.starts[count] + len(old)
            pool.owners[count], pool.rates[count] = demand, rates[path]
            if anchors[path]:
                pool.anchors[count] = anchors[path]
            pool.following[count], first[demand] = first[demand], count
            count, path = count + 1, following[path]
    pool.size[0] = count
