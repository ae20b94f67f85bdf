"""PACO's pathlet candidates: k simple paths between every two switches."""

from heapq import heappop, heappush

import numpy as np

from pathloom.encoding.pathlets.subpaths import Flags, Floats, Ints, Subpaths
from pathloom.model.budget import require_time
from pathloom.model.jit import compiled
from pathloom.model.network import Network
from pathloom.model.search import Deadline


def simple_paths_among(
    network: Network, subpaths: Subpaths, wanted: Flags, weights: Floats, count: int, deadline: Deadline
) -> Ints:
    """The `wanted` subpaths that are among `count` short simple paths between their ends.

    The paths come from Dijkstra's algorithm with `count` labels at each switch, which skips those that close a loop.
    """
    by_tail = np.argsort(network.tails, kind="stable")
    starts = np.searchsorted(network.tails[by_tail], np.arange(len(network.switches) + 1))
    # Subpaths are numbered in the order of their front and then their last arc, so these keys are sorted.
    keys = subpaths.front * len(by_tail) + subpaths.last_arc
    keys[0] = -1
    found = np.zeros(len(subpaths), np.bool_)
    for source in np.unique(subpaths.switch[wanted]).tolist():
        require_time(deadline)
        _mark(source, starts, by_tail, network.heads, weights, count, keys, found)
    return np.flatnonzero(found & wanted)


@compiled
def _mark(
    source: int, starts: Ints, by_tail: Ints, heads: Ints, weights: Floats, count: int, keys: Ints, found: Flags
) -> None:
    """A label is a path: its last `switch`, the label `before`, and its subpath `number`, or -1 if it is none."""
    size = len(starts) - 1
    switch, before, number = np.empty((3, size * count), np.int64)
    settled, passed_by = np.zeros(size, np.int64), np.full(size, -1)
    heap = [(0.0, -1, -1)]
    label = -1
    while heap:
        weight, previous, arc = heappop(heap)
        here = source if previous < 0 else heads[arc]
        if settled[here] == count:
            continue
        settled[here] += 1
        label += 1
        switch[label], before[label], number[label] = here, previous, 0 if previous < 0 else -1
        if previous >= 0 and number[previous] >= 0:
            key = number[previous] * len(heads) + arc
            position = np.searchsorted(keys, key)
            if position < len(keys) and keys[position] == key:
                number[label], found[position] = position, True
        step = label
        while step >= 0:
            passed_by[switch[step]], step = label, before[step]
        for onward in by_tail[starts[here] : starts[here + 1]]:
            if passed_by[heads[onward]] != label and settled[heads[onward]] < count:
                heappush(heap, (weight + weights[onward], label, onward))
