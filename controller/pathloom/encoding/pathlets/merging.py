"""Our default: cut the paths so that their pathlets have few distinct tails.

A switch that swaps labels needs one rule per distinct tail that leaves it, however many pathlets end that way. Each
sweep takes out one path at a time and cuts it again as cheaply as it can. A tail is the cheaper the more pathlets use
it, so that rare tails are abandoned; noise that fades over the sweeps shakes the search out of poor choices.
"""

from collections.abc import Sequence

import numpy as np

from pathloom.encoding.pathlets.subpaths import Floats, Ints, Subpaths, cheapest_cut, fill_numbers, index_subpaths
from pathloom.model.jit import compiled
from pathloom.model.search import Deadline, progress

_SWEEPS = 32
# These run even with no time left: they cost no more than reading the paths did, and bring most of the gain.
_FEWEST_SWEEPS = 4
_SQUEEZES = 60
# A small instance is searched again from scratch while all its searches stay within this many arcs a sweep.
_RESTART_ARCS = 10_000
_MOST_STARTS = 8
# How much dearer a rule is on the fullest switch. It trades some 5% more rules in all for a third fewer there.
_SURCHARGE = 3.0
# A tail with n other users costs `softness / (n + softness)` of a rule. This softness gives plain descent.
_SHARP = 1e-4


def best_cuts(
    paths: Sequence[Sequence[int]], switch_of: Sequence[int], *, max_labels: int, time_limit: float, seed: int = 0
) -> list[tuple[int, ...]]:
    """For each path of arc numbers, the positions at which a new pathlet starts: at most `max_labels - 1` of them.

    `switch_of[arc]` is the index of the switch that the arc leaves.
    """
    deadline = Deadline(time_limit)
    subpaths = index_subpaths(paths, switch_of)
    pieces = merge(subpaths, max_labels, deadline, np.random.default_rng(seed))
    ends = np.cumsum(subpaths.length[pieces], axis=1).tolist()
    return [tuple(end for end in row if end < row[-1]) for row in ends]


def merge(
    subpaths: Subpaths, max_labels: int, deadline: Deadline, rng: np.random.Generator, room: Floats | None = None
) -> Ints:
    """One row per path: its pathlets as subpath numbers, padded with zeros.

    `room` is the table size of each switch. Where it cannot be met, the answer is the one that overflows least.
    """
    most = min(max_labels, int(subpaths.length[-1]))
    if most <= 1:
        return subpaths.whole.reshape(-1, 1)
    starts = min(_MOST_STARTS, max(1, _RESTART_ARCS // int(subpaths.length[subpaths.whole].sum())))
    surcharges = np.linspace(_SURCHARGE, 0, starts)
    searches = (_Search(subpaths, most, rng).anneal(surcharge, deadline) for surcharge in surcharges)
    search = min(searches, key=lambda search: (search.load.sum(), search.load.max()))
    return search.pieces if room is None else search.squeeze(room[: len(search.load)], deadline)


class _Search:
    """`users` counts the pathlets that end in each tail, and `load` the tails in use at each switch."""

    def __init__(self, subpaths: Subpaths, most: int, rng: np.random.Generator) -> None:
        self.subpaths, self.rng = subpaths, rng
        self.pieces = np.zeros((len(subpaths.whole), most), np.int64)
        self.users = np.zeros(len(subpaths), np.int64)
        self.load = np.zeros(subpaths.switch.max() + 1, np.int64)
        # Short paths first: they have the least choice, and the long ones can build on them.
        self._order = np.argsort(subpaths.whole)
        self._rarity = -0.5 * np.log(np.maximum(subpaths.occurrences, 1))

    def anneal(self, surcharge: float, deadline: Deadline) -> "_Search":
        """Lower the number of rules, with a surcharge on the fullest switches."""
        prices = np.ones(len(self.load))
        allowed = deadline.left
        for sweep in range(_SWEEPS):
            # A short time limit cools the search faster, so that it does not stop while still hot.
            time_share = 3 * deadline.left / allowed - 1 if allowed else 0
            heat = min(1 - sweep / _SWEEPS, max(1 - sweep / _FEWEST_SWEEPS, time_share))
            if heat <= 0:
                break
            self._sweep(prices, softness=0.5 * 4**heat, heat=heat)
            prices = 0.7 * prices + 0.3 * (1 + surcharge * (self.load / self.load.max()) ** 6)
            progress.info("pathlets: %d rules, at most %d on a switch", self.load.sum(), self.load.max())
        for softness in (0.3, _SHARP, _SHARP):
            self._sweep(prices, softness, heat=0)
        return self

    def squeeze(self, room: Floats, deadline: Deadline) -> Ints:
        """Raise the price of the switches that overflow most, until all fit.

        The steps do not change when every table grows alike, so the least overflow found is an increase that works.
        """
        best, least = self.pieces.copy(), (self.load - room).max()
        prices = np.ones(len(self.load))
        for step in range(_SQUEEZES):
            if least <= 0 or deadline.passed:
                break
            overflow = self.load - room
            closeness = np.exp((overflow - overflow.max()) / (0.1 * max(1, self.load[overflow.argmax()])))
            prices = prices**0.97 * np.exp(0.25 * closeness)
            self._sweep(prices, softness=0.5, heat=0.4 * (1 - step / _SQUEEZES))
            self._sweep(prices, _SHARP, heat=0)
            if (self.load - room).max() < least:
                best, least = self.pieces.copy(), (self.load - room).max()
            progress.info("pathlets: the fullest table is %d rules over", max(0, least))
        return best

    def _sweep(self, prices: Floats, softness: float, heat: float) -> None:
        index = self.subpaths
        weights = prices[index.switch]
        if heat:
            weights *= np.exp(heat * (self._rarity + self.rng.standard_normal(len(index))))
        _recut(
            self._order, index.whole, index.length, index.rest, index.front, weights, softness, self.pieces, self.users
        )
        self.load = np.bincount(index.switch[self.users > 0], minlength=len(self.load))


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
