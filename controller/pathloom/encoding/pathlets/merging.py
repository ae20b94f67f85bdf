"""Our default: cut the paths so that their pathlets have few distinct tails.

A switch that swaps labels needs one rule per distinct tail that leaves it, however many pathlets end that way. Each
sweep takes out one path at a time and cuts it again as cheaply as it can. A tail is the cheaper the more pathlets use
it, so that rare tails are abandoned; noise that fades over the sweeps shakes the search out of poor choices.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pathloom.encoding.pathlets.exact import fit_merged
from pathloom.encoding.pathlets.subpaths import Flags, Floats, Ints, Subpaths, cheapest_cut, fill_numbers
from pathloom.model.budget import require_time
from pathloom.model.jit import compiled
from pathloom.model.search import Deadline, progress

_SWEEPS = 32
# A short search comes first, for short time limits.
_FEW_SWEEPS = 4
_SQUEEZES = 60
# A small instance is searched again while all its searches stay within this many arcs a sweep.
_RESTART_ARCS = 10_000
_MOST_RESTARTS = 7
# How much dearer a rule is on the fullest switch, for each mean load that it holds beyond the usual.
_SURCHARGE = 3.0
_USUAL_PEAK = 1.7
_STEEPNESS = 8
# A tail with n other users costs `softness / (n + softness)` of a rule. This softness gives plain descent.
_SHARP = 1e-4
# Pieces to price between two looks at the clock: some 10 ms.
_PIECES_AT_ONCE = 1_000_000


class Installed(NamedTuple):
    """The subpaths that already have a rule as `tails`, and each switch's `load` of rules."""

    tails: Flags
    load: Ints

    @classmethod
    def nothing(cls, subpaths: Subpaths) -> "Installed":
        return cls(np.zeros(len(subpaths), np.bool_), np.zeros(subpaths.switch.max() + 1, np.int64))

    def load_with(self, subpaths: Subpaths, tails: Ints) -> Ints:
        return self.load + np.bincount(subpaths.switch[tails[~self.tails[tails]]], minlength=len(self.load))


class Cuts(NamedTuple):
    """One row of `pieces` per path: its pathlets as subpath numbers, padded with zeros. `load` is rules by switch."""

    pieces: Ints
    load: Ints

    def overflow(self, room: Floats) -> float:
        return float((self.load - room[: len(self.load)]).max(initial=0))

    def beats(self, other: "Cuts") -> bool:
        """One per cent of all rules weighs as much as eight per cent of those on the fullest switch."""
        return int(self.load.sum()) ** 8 * int(self.load.max()) < int(other.load.sum()) ** 8 * int(other.load.max())


def merge(
    subpaths: Subpaths,
    max_labels: int,
    deadline: Deadline,
    rng: np.random.Generator,
    room: Floats,
    installed: Installed | None = None,
) -> tuple[Ints, bool]:
    """The pieces of each path, and whether it is proved that none fit `room`, the table size of each switch.

    Where it is not met, the answer is the one that overflows least. The clock ends the search but never steers it.
    """
    most = min(max_labels, int(subpaths.length[-1]))
    before = installed or Installed.nothing(subpaths)

    def counted(pieces: Ints) -> Cuts:
        return Cuts(pieces, before.load_with(subpaths, subpaths.tails_of(pieces)))

    best = fewest = counted(subpaths.whole.reshape(-1, 1))
    if most <= 1:
        return best.pieces, True

    def better(cuts: Cuts) -> Cuts:
        change = cuts.overflow(room) - best.overflow(room)
        return cuts if change < 0 or (change == 0 and cuts.beats(best)) else best

    least_overflow = 0.0
    with suppress(TimeoutError):
        search = _Search(subpaths, before, most, rng, deadline)
        for cuts in search.anneal_often():
            best, fewest = better(cuts), cuts if cuts.beats(fewest) else fewest
        squeezed = search.squeeze(fewest, room)
        while best.overflow(room) and (tighter := next(squeezed, None)):
            best = better(tighter)
        size = len(before.load)
        if (
            best.overflow(room)
            and (before.load_with(subpaths, np.flatnonzero(subpaths.length == 1)) <= room[:size]).all()
        ):
            free = room - np.pad(before.load, (0, len(room) - size))
            pieces, least_overflow = fit_merged(subpaths, before.tails, most, free, best.overflow(room), deadline)
            best = best if pieces is None else better(counted(pieces))
    return best.pieces, least_overflow > 0


class _Search:
    """`users` counts the pathlets that end in each tail, and `load` the tails in use at each switch."""

    def __init__(
        self, subpaths: Subpaths, installed: Installed, most: int, rng: np.random.Generator, deadline: Deadline
    ) -> None:
        require_time(deadline)
        self.subpaths, self.installed, self.rng, self.deadline = subpaths, installed, rng, deadline
        self.pieces = np.zeros((len(subpaths.whole), most), np.int64)
        self.users = np.zeros(len(subpaths), np.int64)
        self.load = installed.load
        # Short paths first: they have the least choice, and the long ones can build on them.
        order = np.argsort(subpaths.whole)
        work = np.cumsum(subpaths.length[subpaths.whole[order]] ** 2) * most // _PIECES_AT_ONCE
        self._batches = np.split(order, np.flatnonzero(np.diff(work)) + 1)
        self._rarity = -0.5 * np.log(np.maximum(subpaths.occurrences, 1))

    def anneal_often(self) -> Iterator[Cuts]:
        """The outcome of one search after another. One sweep that follows the common tails brings most of the gain."""
        self._sweep(np.exp(self._rarity), softness=0.5)
        yield self._cuts()
        # Prices have little time to rise in the short search.
        yield self._anneal(_FEW_SWEEPS, 2 * _SURCHARGE)
        yield self._anneal(_SWEEPS, _SURCHARGE)
        restarts = min(_MOST_RESTARTS, _RESTART_ARCS // int(self.subpaths.length[self.subpaths.whole].sum()) - 1)
        for restart in reversed(range(restarts)):
            yield self._anneal(_SWEEPS, _SURCHARGE * restart / restarts)

    def _anneal(self, sweeps: int, surcharge: float) -> Cuts:
        """Lower the number of rules, with a surcharge on the fullest switches."""
        self.pieces[:], self.users[:] = 0, 0
        prices = np.ones(len(self.load))
        for sweep in range(sweeps):
            heat = 1 - sweep / sweeps
            self._sweep(self._weights(prices, heat), softness=0.5 * 4**heat)
            peak = self.load.max() / self.load[self.load > 0].mean()
            extra = surcharge * np.clip(peak - _USUAL_PEAK, 0.3, 3)
            prices = 0.7 * prices + 0.3 * (1 + extra * (self.load / self.load.max()) ** _STEEPNESS)
            progress.info("pathlets: %d rules, at most %d on a switch", self.load.sum(), self.load.max())
        for softness in (0.3, _SHARP, _SHARP):
            self._sweep(prices[self.subpaths.switch], softness)
        return self._cuts()

    def squeeze(self, start: Cuts, room: Floats) -> Iterator[Cuts]:
        """Raise the price of the switches that overflow most, again and again.

        The steps do not change when every table grows alike, so the least overflow found is an increase that works.
        """
        self.pieces[:], self.load = 0, start.load
        self.pieces[:, : start.pieces.shape[1]] = start.pieces
        self.users = np.bincount(self.pieces.ravel(), minlength=len(self.users))
        for level in reversed(self.subpaths.levels):
            np.add.at(self.users, self.subpaths.rest[level], self.users[level].copy())
        self.users[0] = 0
        prices = np.ones(len(self.load))
        for step in range(_SQUEEZES):
            overflow = self.load - room[: len(self.load)]
            progress.info("pathlets: the fullest table is %d rules over", overflow.max())
            closeness = np.exp((overflow - overflow.max()) / (0.1 * max(1, self.load[overflow.argmax()])))
            prices = prices**0.97 * np.exp(0.25 * closeness)
            self._sweep(self._weights(prices, heat=0.4 * (1 - step / _SQUEEZES)), softness=0.5)
            self._sweep(prices[self.subpaths.switch], _SHARP)
            yield self._cuts()

    def _cuts(self) -> Cuts:
        return Cuts(self.pieces.copy(), self.load)

    def _weights(self, prices: Floats, heat: float) -> Floats:
        require_time(self.deadline)
        noise = self.rng.standard_normal(len(self.users))
        return prices[self.subpaths.switch] * np.exp(heat * (self._rarity + noise))

    def _sweep(self, weights: Floats, softness: float) -> None:
        index, weights = self.subpaths, np.where(self.installed.tails, 0, weights)
        for paths in self._batches:
            require_time(self.deadline)
            _recut(
                paths, index.whole, index.length, index.rest, index.front, weights, softness, self.pieces, self.users
            )
        self.load = self.installed.load_with(index, np.flatnonzero(self.users))


@compiled
def _recut(
    order: Ints,
    whole: Ints,
    length: Ints,
    rest: Ints,
    front: Ints,
    weights: Floats,
    softness: float,
    pieces: Ints,
    users: Ints,
) -> None:
    size, most = length[-1] + 1, pieces.shape[1]
    cost, number = np.empty((size, size)), np.empty((size, size), np.int64)
    least, bounds = np.empty((most, size)), np.empty(most + 1, np.int64)
    for path in order:
        for piece in range(most):
            tail, pieces[path, piece] = pieces[path, piece], 0
            while tail:
                users[tail] -= 1
                tail = rest[tail]
        hops = length[whole[path]]
        if not hops:
            continue
        fill_numbers(whole[path], hops, rest, front, number)
        for end in range(1, hops + 1):
            total = 0.0
            for start in range(end - 1, -1, -1):
                tail = number[end, start]
                total += weights[tail] * softness / (users[tail] + softness)
                cost[end, start] = total
        for piece in range(cheapest_cut(cost, hops, most, least, bounds)[1]):
            tail = pieces[path, piece] = number[bounds[piece + 1], bounds[piece]]
            while tail:
                users[tail] += 1
                tail = rest[tail]
