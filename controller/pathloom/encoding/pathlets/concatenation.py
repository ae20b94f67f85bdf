"""Optimal concatenation and nesting.

Section V of "Scalable Fine-grained Path Control in Software Defined Networks" by Luo, Yu and Luo.
"""

from typing import TypeAlias

import numpy as np

from pathloom.encoding.pathlets.subpaths import Flags, Floats, Ints, Subpaths, cheapest_cut, fill_numbers
from pathloom.model.jit import compiled

# A pathlet's subpath number, or a representative: the pathlets that it stands for.
Entry: TypeAlias = int | tuple[int, ...]


def cheapest_concatenations(subpaths: Subpaths, paths: Ints, prices: Floats, most: int) -> tuple[Floats, Ints]:
    """For each path, the least price of at most `most` pathlets that spell it, and those pathlets, padded with zeros.

    An infinite price marks a subpath that is no pathlet, and a path that cannot be concatenated.
    """
    most = max(1, min(most, int(subpaths.length[-1])))
    return _concatenate(paths, subpaths.length, subpaths.rest, subpaths.front, prices, most)


def construct_paths(subpaths: Subpaths, selected: Flags) -> list[tuple[int, ...]]:
    """Algorithm 3, up to nesting: each path as the fewest selected pathlets.

    The paper tries all combinations of m pathlets for a growing m. A recurrence along the path finds the same optimum.
    """
    _, pieces = cheapest_concatenations(subpaths, subpaths.whole, np.where(selected, 1.0, np.inf), len(subpaths))
    return [tuple(filter(None, row)) for row in pieces.tolist()]


def nest(pathlets: tuple[int, ...], max_labels: int) -> tuple[Entry, ...]:
    """Section V-D. The representative goes at the bottom, where it unfolds with the whole stack to itself."""
    if len(pathlets) <= max_labels:
        return pathlets
    return (*pathlets[: max_labels - 1], pathlets[max_labels - 1 :])


@compiled
def _concatenate(paths: Ints, length: Ints, rest: Ints, front: Ints, prices: Floats, most: int) -> tuple[Floats, Ints]:
    size = length[-1] + 1
    cost, number = np.empty((size, size)), np.empty((size, size), np.int64)
    least, bounds = np.empty((most, size)), np.empty(most + 1, np.int64)
    totals, pieces = np.zeros(len(paths)), np.zeros((len(paths), most), np.int64)
    for row in range(len(paths)):
        hops = length[paths[row]]
        if not hops:
            continue
        fill_numbers(paths[row], hops, rest, front, number)
        for end in range(1, hops + 1):
            for start in range(end):
                cost[end, start] = prices[number[end, start]]
        totals[row], count = cheapest_cut(cost, hops, most, least, bounds)
        if totals[row] < np.inf:
            for piece in range(count):
                pieces[row, piece] = number[bounds[piece + 1], bounds[piece]]
    return totals, pieces
