"""A proven lower bound on the rules of merged pathlets.

Share the one rule of each tail among the places where the tail occurs, and let every path choose the cut whose shares
cost it least. Any real answer pays at least that sum, whatever the shares. Multiplicative weights then move the shares
toward the paths that rely on them, which approaches the dual of the linear relaxation.
"""

import math

import numpy as np

from pathloom.encoding.pathlets.subpaths import Floats, Ints, Subpaths, cheapest_cut, fill_numbers
from pathloom.model.jit import compiled
from pathloom.model.search import Deadline, progress

_GROWTH = np.geomspace(4, 0.15, 50)
# Keeps the shares within 80 MB. A bound for some of the paths holds for all of them.
_MOST_SHARES = 10_000_000


def fewest_rules(subpaths: Subpaths, max_labels: int, deadline: Deadline) -> int:
    """No way to cut each path into at most `max_labels` pathlets leaves fewer distinct tails than this."""
    bound = len(subpaths.arcs)  # some rule must send packets over each
    if deadline.passed:
        return bound
    paths = subpaths.paths
    shares_of = subpaths.length[paths] * (subpaths.length[paths] + 1) // 2
    kept = slice(None, None, 1 + shares_of.sum() // _MOST_SHARES)
    paths, shares = paths[kept].copy(), np.ones(shares_of[kept].sum())
    totals = subpaths.occurrences.astype(np.float64)
    most = min(max_labels, int(subpaths.length[-1]))
    for growth in _GROWTH:
        if deadline.passed:
            break
        paid = _pay(paths, subpaths.length, subpaths.rest, subpaths.front, most, growth, shares, totals)
        bound = max(bound, math.ceil(paid * (1 - 1e-9)))
        progress.info("pathlets: at least %d rules", bound)
    return bound


@compiled
def _pay(
    paths: Ints, length: Ints, rest: Ints, front: Ints, most: int, growth: float, shares: Floats, totals: Floats
) -> float:
    """What the paths pay at today's shares. Each share that was paid then grows, and so does its tail's total."""
    size = length[-1] + 1
    cost, number = np.empty((size, size)), np.empty((size, size), np.int64)
    least, bounds = np.empty((most, size)), np.empty(most + 1, np.int64)
    before = totals.copy()
    paid, offset = 0.0, 0
    for path in paths:
        hops = length[path]
        fill_numbers(path, hops, rest, front, number)
        for end in range(1, hops + 1):
            total, row = 0.0, offset + end * (end - 1) // 2
            for start in range(end - 1, -1, -1):
                total += shares[row + start] / before[number[end, start]]
                cost[end, start] = total
        total, pieces = cheapest_cut(cost, hops, most, least, bounds)
        paid += total
        for piece in range(pieces):
            end = bounds[piece + 1]
            row = offset + end * (end - 1) // 2
            for start in range(bounds[piece], end):
                totals[number[end, start]] += growth * shares[row + start]
                shares[row + start] *= 1 + growth
        offset += hops * (hops + 1) // 2
    return paid
