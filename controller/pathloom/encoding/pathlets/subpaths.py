"""Every distinct subpath of a set of paths, numbered once, and the cheapest way to cut a path into subpaths."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, pairwise
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from pathloom.model.budget import Budget, require_time
from pathloom.model.jit import compiled
from pathloom.model.search import Deadline

Ints: TypeAlias = NDArray[np.int64]
Floats: TypeAlias = NDArray[np.float64]
Flags: TypeAlias = NDArray[np.bool_]

# The longest pass over the index that cannot stop for the clock, over the time to build the index.
_PASS_PER_INDEXING = 0.5


@dataclass(frozen=True, eq=False)
class Subpaths:
    """Subpath 0 is empty, and shorter subpaths have lower numbers.

    Per subpath: its `first_arc`, the `switch` that it leaves, its `length`, the number of its `occurrences`, and what
    remains without its first arc (`rest`) or without its last (`front`). Per path: the number of the `whole` path.
    Those two links reach every subpath of a path, so memory grows with distinct subpaths only.
    """

    first_arc: Ints
    switch: Ints
    length: Ints
    occurrences: Ints
    rest: Ints
    front: Ints
    whole: Ints

    def __len__(self) -> int:
        return len(self.length)

    @cached_property
    def paths(self) -> Ints:
        """The distinct paths of one hop or more."""
        return np.unique(self.whole[self.whole > 0])

    @cached_property
    def arcs(self) -> Ints:
        """The arcs that some path takes."""
        return np.unique(self.first_arc[1:])

    @cached_property
    def levels(self) -> list[slice]:
        """The subpaths of two arcs, those of three, and so on."""
        starts = np.searchsorted(self.length, np.arange(2, self.length[-1] + 2)).tolist()
        return [slice(start, end) for start, end in pairwise(starts)]

    @cached_property
    def last_arc(self) -> Ints:
        last = self.first_arc.copy()
        for level in self.levels:
            last[level] = last[self.rest[level]]
        return last

    def tails_of(self, pieces: Ints) -> Ints:
        """The distinct tails of these subpaths, shortest first."""
        found = np.zeros(len(self), np.bool_)
        found[pieces] = True
        for level in reversed(self.levels):
            found[self.rest[level][found[level]]] = True
        return np.flatnonzero(found[1:]) + 1

    def within(self, paths: Ints) -> Flags:
        """Which subpaths lie on these paths."""
        found = np.zeros(len(self), np.bool_)
        found[paths] = True
        for level in reversed(self.levels):
            found[self.rest[level][found[level]]] = found[self.front[level][found[level]]] = True
        return found

    def tails(self, subpath: int) -> list[int]:
        """The subpath itself, then what remains of it at each later switch."""
        tails = []
        while subpath:
            tails.append(subpath)
            subpath = int(self.rest[subpath])
        return tails


def index_in_time(paths: Sequence[Sequence[int]], switch_of: Sequence[int] | Ints, deadline: Budget) -> Subpaths | None:
    """The index, unless time runs out: it grows with the square of a path's hops."""
    deadline.reserve(0)  # so that the next reserve counts the indexing alone
    try:
        subpaths = index_subpaths(paths, switch_of, deadline)
    except TimeoutError:
        return None
    deadline.reserve(_PASS_PER_INDEXING)
    return subpaths


def index_tails(paths: Sequence[Sequence[int]], switch_of: Sequence[int] | Ints) -> Subpaths:
    """Only the tails of the paths, which take time in proportion to the hops. `front` is left at 0."""
    hops, arcs, ends = _flattened(paths)
    switches, whole = np.asarray(switch_of, np.int64), np.zeros(len(paths), np.int64)
    columns, count, longer = [np.zeros((6, 1), np.int64)], 1, np.arange(len(paths))
    for length in range(1, int(hops.max(initial=0)) + 1):
        longer = longer[hops[longer] >= length]
        keys = whole[longer] * len(switches) + arcs[ends[longer] - length]
        keys, rank, occurrences = np.unique(keys, return_inverse=True, return_counts=True)
        rest, first = np.divmod(keys, len(switches))
        columns.append(np.array([first, switches[first], np.full(len(keys), length), occurrences, rest, 0 * rest]))
        whole[longer] = count + rank
        count += len(keys)
    first_arc, switch, lengths, occurrences, rest, front = np.hstack(columns)
    return Subpaths(first_arc, switch, lengths, occurrences, rest, front, whole)


def _flattened(paths: Sequence[Sequence[int]]) -> tuple[Ints, Ints, Ints]:
    """The hops of each path, all arcs in a row, and where each path ends in that row."""
    hops = np.fromiter(map(len, paths), np.int64, len(paths))
    return hops, np.fromiter(chain.from_iterable(paths), np.int64), np.cumsum(hops)


def index_subpaths(
    paths: Sequence[Sequence[int]], switch_of: Sequence[int] | Ints, deadline: Deadline | None = None
) -> Subpaths:
    """`paths` hold arc numbers, and `switch_of[arc]` is the switch that an arc leaves."""
    hops, arcs, ends = _flattened(paths)
    starts = np.arange(len(arcs))
    room = np.repeat(ends, hops) - starts
    # Entering a round, `number[i]` is the subpath that starts at arcs[i] and is one arc shorter than `length`.
    number = np.zeros(len(arcs) + 1, np.int64)
    columns, count = [np.zeros((6, 1), np.int64)], 1
    switches = np.asarray(switch_of, np.int64)
    for length in range(1, int(hops.max(initial=0)) + 1):
        if deadline:
            require_time(deadline)
        starts = starts[room[starts] >= length]
        keys = number[starts] * len(switches) + arcs[starts + length - 1]
        _, rank, occurrences = np.unique(keys, return_inverse=True, return_counts=True)
        at = np.empty(len(occurrences), np.int64)
        at[rank] = starts
        lengths = np.full(len(at), length)
        columns.append(np.array([arcs[at], switches[arcs[at]], lengths, occurrences, number[at + 1], number[at]]))
        number[starts] = count + rank
        count += len(at)
    first_arc, switch, lengths, occurrences, rest, front = np.hstack(columns)
    return Subpaths(first_arc, switch, lengths, occurrences, rest, front, np.where(hops, number[ends - hops], 0))


@compiled
def cheapest_cut(cost: Floats, hops: int, most: int, least: Floats, bounds: Ints) -> tuple[float, int]:
    """Cut a path into at most `most` pieces, where `cost[j, i]` is that of the piece from position i to position j.

    Returns the least total and the fewest pieces that reach it, and leaves their boundaries, 0 and `hops` among them,
    in `bounds`. `least[k, j]` is scratch space for the cost of reaching position j in at most k + 1 pieces.
    """
    for end in range(1, hops + 1):
        least[0, end] = cost[end, 0]
    level, improved = 0, True
    while improved and level + 1 < most:
        level, improved = level + 1, False
        for end in range(hops if level + 1 == most else 1, hops + 1):
            total = least[level - 1, end]
            for start in range(1, end):
                total = min(total, least[level - 1, start] + cost[end, start])
            least[level, end] = total
            improved |= total < least[level - 1, end]
    total = least[level, hops]
    while level and least[level - 1, hops] == total:
        level -= 1
    pieces = level + 1
    bounds[0], bounds[pieces] = 0, hops
    for piece in range(level, 0, -1):
        end = bounds[piece + 1]
        start = end - 1
        while start > 1 and least[piece - 1, start] + cost[end, start] > least[piece, end]:
            start -= 1
        bounds[piece] = start
    return total, pieces


@compiled
def fill_numbers(path: int, hops: int, rest: Ints, front: Ints, number: Ints) -> None:
    """Set `number[j, i]` to the subpath of `path` from position i to position j."""
    for end in range(hops, 0, -1):
        tail = path
        for start in range(end):
            number[end, start] = tail
            tail = rest[tail]
        path = front[path]
