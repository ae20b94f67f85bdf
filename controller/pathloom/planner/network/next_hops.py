"""The fewest hops between all pairs of switches, and each switch's next hop towards each other one, in arrays.

While there are drains, the least toll comes before the fewest hops.
"""

from bisect import bisect_left
from collections.abc import Callable, Collection, Iterable, Mapping
from itertools import compress, groupby
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph, csr_array

from pathloom.model.topology import Hop, Hops

# The distance between switches that nothing joins. Twice as much still fits an int16.
FAR = 10_000
# With more links changed than this, searching from every switch is quicker than following each change.
_FEW = 8
# A distance is the toll times this, plus the hops. With tolls that takes an int64, in which FAR has a huge toll too.
_TOLL = 1 << 14
_FAR_WITH_TOLLS = FAR + (_TOLL << 32)

Distances = NDArray[np.signedinteger[Any]]


class _Arcs(NamedTuple):
    """The usable hops, by switch, peer and port. The arrays have each one's number, its ends' places and its length."""

    hops: list[Hop]
    numbers: NDArray[np.intp]
    tails: NDArray[np.intp]
    heads: NDArray[np.intp]
    lengths: Distances
    numbered: list[Hop]


class Downhill:
    """All hops that lead nearer to one target, as the links were when it was made."""

    def __init__(self, target: int, arcs: _Arcs, distances: Distances) -> None:
        self._target, self._arcs = target, arcs
        self._leads = distances[arcs.heads] + arcs.lengths == distances[arcs.tails]

    def choosers(self) -> list[int]:
        """The switches that have several, some of them more than once."""
        arcs = np.flatnonzero(self._leads)
        tails, hops = self._arcs.tails[arcs], self._arcs.hops
        return [hops[arc][0] for arc in arcs[1:][tails[1:] == tails[:-1]].tolist()]

    def hops(self, switch: int) -> Hops:
        """Those of one switch, from its next hop on the tree."""
        every = self._arcs.hops
        start, stop = (bisect_left(every, at, key=itemgetter(0)) for at in (switch, switch + 1))
        hops = list(compress(every[start:stop], self._leads[start:stop].tolist()))
        if hops:
            twins = sum(hop.peer == hops[0].peer for hop in hops)
            hops.insert(0, hops.pop(self._target % twins))
        return tuple(hops)

    def differences(self, before: "Downhill") -> set[int]:
        """The switches that had others `before`."""
        differs = np.zeros(len(self._arcs.numbered), bool)
        differs[before._arcs.numbers[before._leads]] = True
        differs[self._arcs.numbers[self._leads]] ^= True
        return {self._arcs.numbered[number][0] for number in np.flatnonzero(differs).tolist()}


class NextHops:
    """Of equally near peers the lowest wins, and parallel links take turns by target. So the loss of a link changes no
    path that does not cross it or a twin of it, and a restart changes none at all."""

    def __init__(self) -> None:
        # A switch keeps its place in the arrays, and a hop its number, also after it has gone.
        self._places: dict[int, int] = {}
        self._numbers: dict[Hop, int] = {}
        self._switches = np.zeros(0, np.uint64)
        self._hops: list[Hop] = []
        self._by_number = np.zeros(0, object)
        self._pairs: set[tuple[int, int]] = set()
        # By the places of its ends, the length of each link with a toll.
        self._lengths: dict[tuple[int, int], int] = {}
        self._distances: Distances = np.zeros((0, 0), np.int16)
        # By switch and target, the number of the next hop, or -1.
        self._next = np.zeros((0, 0), np.int32)
        self._arcs = self._arrange(())

    def distance(self, source: int, target: int) -> int:
        """The hops of the best path."""
        if source in self._places and target in self._places:
            return int(self._distances.item(self._places[source], self._places[target])) % _TOLL
        return FAR * (source != target)

    def tree(self, target: int) -> dict[int, Hop]:
        """Each switch with its next hop, the nearest first."""
        if target not in self._places:
            return {}
        place = self._places[target]
        numbers = self._next[np.argsort(self._distances[place], kind="stable"), place]
        hops = self._by_number[numbers[numbers >= 0]].tolist()
        return dict(zip(map(itemgetter(0), hops), hops, strict=True))

    def downhill(self, target: int) -> Downhill:
        if target not in self._places:
            return Downhill(target, self._arcs, np.zeros(len(self._places), np.int16))
        return Downhill(target, self._arcs, self._distances[self._places[target]])

    def update(self, links: Collection[Hop], tolls: Mapping[Hop, int]) -> Callable[[int], list[int]]:
        """`links` come in both directions. Returns, by target, the switches whose next hop has changed."""
        places, known = self._places, len(self._places)
        for hop in sorted(hop for hop in links if hop not in self._numbers):
            self._numbers[hop] = len(self._numbers)
            places.setdefault(hop.switch, len(places))
        self._hops, self._switches = list(self._numbers), np.array(list(places), np.uint64)
        self._by_number = np.fromiter(self._hops, object)
        has_tolls = bool(tolls or self._lengths)
        self._lengths = {(places[hop.switch], places[hop.peer]): 1 + _TOLL * toll for hop, toll in tolls.items()}
        self._measure({(places[hop.switch], places[hop.peer]) for hop in links if hop.switch < hop.peer}, has_tolls)
        self._arcs = self._arrange(links)
        before, self._next = np.pad(self._next, (0, len(places) - known), constant_values=-1), self._choose()
        changed = (before != self._next).T
        return lambda target: self._switches[changed[places[target]]].tolist() if target in places else []

    def _arrange(self, links: Iterable[Hop]) -> _Arcs:
        hops, places = sorted(links, key=itemgetter(0, 2, 1)), self._places
        columns = [(self._numbers[hop], places[hop[0]], places[hop[2]]) for hop in hops]
        numbers, tails, heads = np.array(columns, np.intp).reshape(-1, 3).T.copy()
        return _Arcs(hops, numbers, tails, heads, self._lengths_of([column[1:] for column in columns]), self._hops)

    def _lengths_of(self, pairs: Collection[tuple[int, int]]) -> Distances:
        if not self._lengths:
            return np.ones(len(pairs), np.int16)
        return np.array([self._lengths.get(ends, 1) for ends in pairs], np.int64)

    def _measure(self, pairs: set[tuple[int, int]], afresh: bool) -> None:
        if afresh or len(self._distances) < len(self._places) or len(pairs ^ self._pairs) > _FEW:
            self._pairs = pairs
            self._distances = self._search(range(len(self._places)))
        distances = self._distances
        for ends in sorted(self._pairs - pairs):
            self._pairs.remove(ends)
            # Two switches are farther apart only if each is now farther from one end of the link.
            farther = self._search(ends) != distances[list(ends)]
            side = min(map(np.flatnonzero, farther), key=len)
            if len(side):
                distances[side] = self._search(side)
                distances[:, side] = distances[side].T
        for one, other in pairs - self._pairs:
            through = distances[one][:, None] + 1 + distances[other]
            np.minimum(distances, np.minimum(through, through.T), out=distances)
        self._pairs = pairs

    def _search(self, sources: Iterable[int]) -> Distances:
        ends = np.array(list(self._pairs), np.int32).reshape(-1, 2).T
        lengths = self._lengths_of(self._pairs)
        graph = csr_array((lengths.astype(float), tuple(ends)), shape=(len(self._places),) * 2)
        found = csgraph.dijkstra(graph, directed=False, indices=list(sources))
        return np.minimum(found, _FAR_WITH_TOLLS if self._lengths else FAR).astype(lengths.dtype)

    def _choose(self) -> NDArray[np.int32]:
        """One neighbour of every switch at a time, from the highest, so that the lowest has the last word."""
        places, distances = self._places, self._distances
        rounds: dict[int, list[tuple[int, int, list[int]]]] = {}
        for switch, hops in groupby(self._arcs.hops, itemgetter(0)):
            for turn, (peer, twins) in enumerate(groupby(hops, lambda hop: hop.peer)):
                rounds.setdefault(turn, []).append(
                    (places[switch], places[peer], [self._numbers[one] for one in twins])
                )
        chosen = np.full(distances.shape, -1, np.int32)
        for _, neighbours in sorted(rounds.items(), reverse=True):
            switches, peers, numbers = map(list, zip(*neighbours, strict=True))
            offered = np.repeat(np.array([[first] for first, *_ in numbers], np.int32), len(places), axis=1)
            for row, parallel in enumerate(numbers):
                if len(parallel) > 1:
                    offered[row] = np.array(parallel)[self._switches % np.uint64(len(parallel))]
            through = distances[peers]
            through += self._lengths_of(list(zip(switches, peers, strict=True)))[:, None]
            chosen[switches] = np.where(through == distances[switches], offered, chosen[switches])
        return chosen
