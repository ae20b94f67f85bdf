"""Compiled searches for the cheapest paths from one source, with or without a limit on their delay."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pathloom.model.jit import compiled
from pathloom.routing.concurrent.problem import DEAD_END, JUNCTION, Floats, Graph, Ints, Steps


class Tree(NamedTuple):
    """Paths from one source. That to a switch costs `distance`, and ends in the switch's `label`.

    A label stands for a path: the label `before` it and the arc `via`. The empty path has none before it, which is -1.
    """

    distance: Floats
    label: Ints
    before: Ints
    via: Ints


@compiled
def search(graph: Graph, weights: Floats, source: int, demands: Ints, targets: Ints, max_delays: Floats) -> Tree:
    """The cheapest allowed paths for `demands`, which all leave `source`. An infinite weight closes an arc."""
    if not len(max_delays):
        return shortest_tree(graph, weights, source)
    allowed = np.full(len(graph.first_arc) - 1, -1.0)
    for demand in demands:
        allowed[targets[demand]] = max_delays[demand]
    return _tree_within(graph, weights, source, allowed)


@compiled
def shortest_tree(graph: Graph, weights: Floats, source: int) -> Tree:
    """Dijkstra's algorithm. It runs along chains and into leaves at once, so that only junctions enter the heap."""
    first_arc, tails, heads, onward, _ = graph
    count = len(first_arc) - 1
    distance, label, before, via = np.full(count, np.inf), np.arange(count), np.full(count, -1), np.full(count, -1)
    keys, nodes = np.empty(len(heads) + 2), np.empty(len(heads) + 2, np.int64)
    distance[source], keys[0], nodes[0], size = 0.0, 0.0, source, 1
    while size:
        reached, node = keys[0], nodes[0]
        size -= 1
        _sink(keys, nodes, size)
        if reached > distance[node]:
            continue
        for first in range(first_arc[node], first_arc[node + 1]):
            arc, length = first, reached
            while arc != DEAD_END:
                head, length = heads[arc], length + weights[arc]
                if not length < distance[head]:
                    break
                distance[head], before[head], via[head] = length, tails[arc], arc
                arc = onward[arc]
                if arc == JUNCTION:
                    _push(keys, nodes, size, length, np.int64(head))
                    size += 1
                    break
    return Tree(distance, label, before, via)


@compiled
def _tree_within(graph: Graph, weights: Floats, source: int, allowed: Floats) -> Tree:
    """Exact label setting: paths come cheapest first, and one goes on only if it is the quickest yet to its end."""
    first_arc, _, heads, _, delays = graph
    count, most, waiting = len(allowed), 0.0, 0
    for delay in allowed:
        most, waiting = max(most, delay), waiting + (delay >= 0)
    distance, label, quickest = np.full(count, np.inf), np.full(count, -1), np.full(count, np.inf)
    room = 2 * len(heads) + 2
    keys, taken = np.empty(room), np.empty(room)
    heap, before, via = np.empty(room, np.int64), np.empty(room, np.int64), np.empty(room, np.int64)
    keys[0], taken[0], heap[0], before[0], size, labels = 0.0, 0.0, 0, -1, 1, 1
    while True:
        while size and waiting and labels + len(heads) < room:
            cost, last = keys[0], heap[0]
            size -= 1
            _sink(keys, heap, size)
            node = np.int64(heads[via[last]]) if last else source
            if taken[last] >= quickest[node]:
                continue
            quickest[node] = taken[last]
            if label[node] < 0 and taken[last] <= allowed[node]:
                distance[node], label[node], waiting = cost, last, waiting - 1
            for arc in range(first_arc[node], first_arc[node + 1]):
                delay = taken[last] + delays[arc]
                if delay < quickest[heads[arc]] and delay <= most and weights[arc] < np.inf:
                    taken[labels], before[labels], via[labels] = delay, last, arc
                    _push(keys, heap, size, cost + weights[arc], labels)
                    size, labels = size + 1, labels + 1
        if not (size and waiting):
            return Tree(distance, label, before, via)
        room *= 2
        keys, taken = _grown(keys, room), _grown(taken, room)
        heap, before, via = _grown(heap, room), _grown(before, room), _grown(via, room)


@compiled
def tree_path(before: Ints, via: Ints, label: int, steps: Steps, start: int) -> int:
    """Write the arcs of a label's path into `steps` at `start`, and return where they end."""
    end = start
    while before[label] >= 0:
        steps[end], label, end = via[label], before[label], end + 1
    for step in range((end - start) // 2):
        steps[start + step], steps[end - 1 - step] = steps[end - 1 - step], steps[start + step]
    return end


@compiled
def _grown(array: NDArray[Any], size: int) -> NDArray[Any]:
    longer = np.empty(size, array.dtype)
    for position in range(len(array)):
        longer[position] = array[position]
    return longer


# A binary heap in two arrays; heapq on tuples is slower, both to compile and to run.
@compiled
def _push(keys: Floats, items: Ints, slot: int, key: float, item: int) -> None:
    while slot and keys[(slot - 1) >> 1] > key:
        keys[slot], items[slot] = keys[(slot - 1) >> 1], items[(slot - 1) >> 1]
        slot = (slot - 1) >> 1
    keys[slot], items[slot] = key, item


@compiled
def _sink(keys: Floats, items: Ints, size: int) -> None:
    """Put the entry at `size` in the place of the first."""
    slot, child, key = 0, 1, keys[size]
    while child < size:
        child += keys[child + 1] < keys[child]
        if keys[child] >= key:
            break
        keys[slot], items[slot] = keys[child], items[child]
        slot, child = child, 2 * child + 1
    keys[slot], items[slot] = key, items[size]
