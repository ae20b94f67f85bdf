"""Searches for one path with room for a guarantee, and for a bypass with room round each of its links."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence, Set
from math import inf
from typing import NamedTuple

from pathloom.model.topology import Hop, Hops
from pathloom.planner.intents.computation.paths import (
    Bypasses,
    LegDemand,
    LegPath,
    PathSet,
    pinned_path,
    shortest_walk,
)
from pathloom.planner.intents.computation.reservations import Reservations
from pathloom.planner.intents.computation.round_trips import bypasses_back, room_for, round_trip
from pathloom.planner.network.graph import Graph

# Each further try does without the links that the last one could not protect.
_TRIES = 6
# In bit/s. Sums of rates leave crumbs.
_CRUMB = 1.0


class ProtectedPath(NamedTuple):
    """A path of a guaranteed leg. It has no `bypasses` unless the leg must survive a failure."""

    hops: Hops
    bypasses: Bypasses
    rate: float


def split_up(path_set: PathSet) -> list[ProtectedPath]:
    """The paths of a surviving leg."""
    pairs = zip(path_set.paths, path_set.bypasses, strict=True)
    return [ProtectedPath(path.hops, bypasses, path.rate) for path, bypasses in pairs]


def put_together(paths: Iterable[ProtectedPath], asked: float) -> PathSet:
    """The reverse of `split_up`. Paths with the same hops and bypasses become one."""
    rates: dict[tuple[Hops, Bypasses], float] = defaultdict(float)
    for hops, bypasses, rate in paths:
        rates[hops, bypasses] += rate
    return PathSet(
        tuple(LegPath(hops, rate) for (hops, _), rate in rates.items()),
        asked,
        bypasses=tuple(ways for _, ways in rates),
    )


class ProtectedPaths:
    """Finds paths on what the `reservations` leave. Bypasses of different links share their spare capacity."""

    def __init__(self, graph: Graph, reservations: Reservations) -> None:
        self._graph, self._reservations = graph, reservations

    def find(self, demand: LegDemand, rate: float, without: Set[Hop] = frozenset()) -> ProtectedPath | None:
        """A short path that carries all of `rate`, and does not use the links `without`."""
        barred = set(without)
        for _ in range(_TRIES):
            if (hops := self._walk(demand, rate, barred)) is None:
                return None
            own = Counter(round_trip(self._graph, demand, hops))
            bypasses = tuple(self.bypass(demand, hop, rate, own) for hop in hops) if demand.intent.survive else ()
            path = ProtectedPath(hops, bypasses, rate)
            if () not in bypasses:
                return path if self.room(demand, path) >= rate - _CRUMB else None
            barred.update(hop for hop, way in zip(hops, bypasses, strict=True) if way == ())
        return None

    def bypass(self, demand: LegDemand, failed: Hop, rate: float, unbooked: Counter[Hop]) -> Hops | None:
        """The shortest way round a link with room for `rate`: empty if none has room, and None if there is none at all.

        `unbooked` counts how often the path itself, if it is not booked yet, crosses each link.
        """

        room = room_for(self._graph, demand, lambda hop: self._reservations.room(hop, failed))

        def fits(hop: Hop) -> bool:
            return room(hop) >= rate * (1 + unbooked[hop]) - _CRUMB

        def weight(hop: Hop) -> float | None:
            return 1.0 if hop != failed and demand.is_open(hop) and fits(hop) else None

        shortest = self._graph.bypass(failed, failed.peer, demand.closed)
        if all(map(fits, shortest)):
            return shortest or None
        return self._graph.shortest(failed.switch, failed.peer, weight) or ()

    def room(self, demand: LegDemand, path: ProtectedPath) -> float:
        """How much more the path could carry, whichever link fails."""
        return max(0.0, min(self._limits(demand, path).values(), default=inf))

    def bottlenecks(self, demand: LegDemand, paths: Sequence[ProtectedPath]) -> list[Hop]:
        """Of each path and its bypasses, the link with the least room."""
        each = (self._limits(demand, path) for path in paths)
        return [min(limits, key=limits.__getitem__) for limits in each if limits]

    def _limits(self, demand: LegDemand, path: ProtectedPath) -> dict[Hop, float]:
        if demand.intent.both_ways:
            bypasses = path.bypasses + bypasses_back(self._graph, path.bypasses)
            path = ProtectedPath(round_trip(self._graph, demand, path.hops), bypasses, path.rate)
        room, own = self._reservations.room, Counter(path.hops)
        limits = {hop: room(hop) / crossings for hop, crossings in own.items()}
        by_link: dict[Hop, Counter[Hop]] = defaultdict(Counter)
        for hop, way in zip(path.hops, path.bypasses, strict=False):
            by_link[min(hop, self._graph.reverse(hop))].update(way or ())
        for failed, crossed in by_link.items():
            for hop, crossings in crossed.items():
                limits[hop] = min(limits.get(hop, inf), room(hop, failed) / (crossings + own[hop]))
        return limits

    def _walk(self, demand: LegDemand, rate: float, barred: Set[Hop]) -> Hops | None:
        graph, room = self._graph, room_for(self._graph, demand, self._reservations.room)

        def fits(hop: Hop) -> bool:
            return hop not in barred and room(hop) >= rate - _CRUMB

        usual = pinned_path(graph, demand.intent, room) if demand.intent.path else shortest_walk(graph, demand)
        if usual is not None and all(map(fits, usual)):
            return usual
        return None if demand.intent.path else shortest_walk(graph, demand, lambda hop: 1.0 if fits(hop) else None)
