"""For few paths, an integer program finds the pathlets that need the least table space, or proves a size too small."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from pathloom.encoding.pathlets.concatenation import cheapest_concatenations
from pathloom.encoding.pathlets.subpaths import Flags, Floats, Ints, Subpaths, fill_numbers
from pathloom.model.budget import require_time
from pathloom.model.search import Deadline
from pathloom.routing.decomposition.program import Program

# Sizes at which HiGHS answers within seconds.
_MOST_PIECES = 6_000
_MOST_NODES = 300


class Fit(NamedTuple):
    """The `pieces` of each path, if any were found, and the overflow that every choice has at least."""

    pieces: Ints | None
    least_overflow: float


def fit_merged(
    subpaths: Subpaths, installed: Flags, max_labels: int, room: Floats, overflow: float, deadline: Deadline
) -> Fit:
    """Cuts whose distinct tails, apart from the `installed` ones, overflow `room` by less than `overflow`."""
    if not _is_small(subpaths, max_labels):
        return Fit(None, -np.inf)
    program = _Tables(room, overflow)
    tails = range(1, len(subpaths))
    columns = {tail: program.choice([] if installed[tail] else [int(subpaths.switch[tail])]) for tail in tails}
    for tail in tails:
        if rest := int(subpaths.rest[tail]):
            program.row(("goes on", tail), upper=0, entries={columns[tail]: 1, columns[rest]: -1})
    return program.fit(subpaths, columns, max_labels, deadline)


def fit_published(
    subpaths: Subpaths, simple: Flags, max_labels: int, room: Floats, overflow: float, deadline: Deadline
) -> Fit:
    """The same for `simple` pathlets that have rules of their own, without nesting."""
    if not _is_small(subpaths, max_labels):
        return Fit(None, -np.inf)
    program = _Tables(room, overflow)
    pathlets = np.flatnonzero(simple).tolist()
    columns = {pathlet: program.choice(subpaths.switch[subpaths.tails(pathlet)].tolist()) for pathlet in pathlets}
    return program.fit(subpaths, columns, max_labels, deadline)


def _is_small(subpaths: Subpaths, max_labels: int) -> bool:
    hops = subpaths.length[subpaths.paths]
    return int((np.minimum(hops, max_labels) * hops * (hops + 1) // 2).sum()) <= _MOST_PIECES


class _Tables(Program):
    """Minimises the size of the smallest table, with the others larger by as much as they are in `room`.

    So the search is the same when all tables grow alike, and a size that it names is sure to work.
    """

    def __init__(self, room: Floats, overflow: float) -> None:
        self._smallest = float(room.min())
        self._most = int(self._smallest + overflow) - 1
        super().__init__(mip_max_nodes=_MOST_NODES, objective_target=self._smallest + 0.5)
        for switch in np.flatnonzero(np.isfinite(room)).tolist():
            self.row(switch, upper=room[switch] - self._smallest)
        self.integer(1, dict.fromkeys(self.rows, -1), upper=self._most)

    def choice(self, switches: list[int]) -> int:
        """A column that costs one rule on each of these switches."""
        return self.binary(0, {switch: 1 for switch in switches if switch in self.rows})

    def fit(self, subpaths: Subpaths, columns: dict[int, int], max_labels: int, deadline: Deadline) -> Fit:
        for path in subpaths.paths.tolist():
            require_time(deadline)
            self._add_path(subpaths, path, columns, max_labels)
        values, pieces = self.search(self._most, deadline), None
        if values is not None:
            prices = np.full(len(subpaths), np.inf)
            chosen = [number for number, column in columns.items() if values[column] > 0.5]
            prices[chosen] = 1 / subpaths.occurrences[chosen]
            pieces = cheapest_concatenations(subpaths, subpaths.whole, prices, max_labels)[1]
        return Fit(pieces, self.bound - self._smallest if self.bound else -np.inf)

    def _add_path(self, subpaths: Subpaths, path: int, columns: dict[int, int], max_labels: int) -> None:
        """A unit flow from the path's start to its end, over chosen pieces, with a level for each label used."""
        hops = int(subpaths.length[path])
        most, number = min(hops, max_labels), np.zeros((hops + 1, hops + 1), np.int64)
        fill_numbers(path, hops, subpaths.rest, subpaths.front, number)
        for start in range(hops):
            for level in range(most):
                sent = level == start == 0
                self.row((path, level, start), sent, sent)
        for end in range(1, hops + 1):
            for start in range(end):
                if (piece := int(number[end, start])) in columns:
                    self.row(("if", path, start, end), upper=0, entries={columns[piece]: -1})
                    for level in range(min(start, 1), min(start + 1, most - (end < hops))):
                        entries: dict[Hashable, float] = {("if", path, start, end): 1, (path, level, start): 1}
                        self.column(0, entries | ({(path, level + 1, end): -1} if end < hops else {}))
