"""Compiled shortest-path trees, for loops that change the arc weights between one search and the next."""

import numpy as np

from pathloom.model.jit import compiled
from pathloom.routing.concurrent.problem import Floats, Ints


@compiled
def shortest_tree(first_arc: Ints, heads: Ints, weights: Floats, source: int, distance: Floats, via: Ints) -> None:
    """Fill in the `distance` of each switch from `source`, and the arc `via` which it is reached."""
    # A binary heap in two arrays; heapq on tuples is slower, both to compile and to run.
    keys, nodes = np.empty(len(heads) + 1), np.empty(len(heads) + 1, np.int64)
    for node in range(len(distance)):
        distance[node] = np.inf
    distance[source], keys[0], nodes[0], size = 0.0, 0.0, source, 1
    while size:
        reached, node = keys[0], nodes[0]
        size -= 1
        slot, child = 0, 1
        while child < size:
            child += keys[child + 1] < keys[child]
            if keys[child] >= keys[size]:
                break
            keys[slot], nodes[slot] = keys[child], nodes[child]
            slot, child = child, 2 * child + 1
        keys[slot], nodes[slot] = keys[size], nodes[size]
        if reached > distance[node]:
            continue
        for arc in range(first_arc[node], first_arc[node + 1]):
            head, length = heads[arc], reached + weights[arc]
            if length < distance[head]:
                distance[head], via[head] = length, arc
                slot = size
                size += 1
                while slot and keys[(slot - 1) // 2] > length:
                    keys[slot], nodes[slot] = keys[(slot - 1) // 2], nodes[(slot - 1) // 2]
                    slot = (slot - 1) // 2
                keys[slot], nodes[slot] = length, head


@compiled
def tree_path(tails: Ints, via: Ints, source: int, target: int, steps: Ints, start: int) -> int:
    """Write the arcs from `source` to `target` into `steps` at `start`, and return where they end."""
    end, node = start, target
    while node != source:
        end, node = end + 1, tails[via[node]]
    node = target
    for position in range(end - 1, start - 1, -1):
        steps[position] = via[node]
        node = tails[via[node]]
    return end


@compiled
def routing_cost(first_arc: Ints, heads: Ints, weights: Floats, sources: Ints, targets: Ints, demands: Floats) -> float:
    """What all demands pay on their cheapest paths. The demands of a source share one search."""
    distance, via = np.empty(len(first_arc) - 1), np.empty(len(first_arc) - 1, np.int64)
    cost = 0.0
    for demand in range(len(demands)):
        if demand == 0 or sources[demand] != sources[demand - 1]:
            shortest_tree(first_arc, heads, weights, sources[demand], distance, via)
        cost += demands[demand] * distance[targets[demand]]
    return cost
