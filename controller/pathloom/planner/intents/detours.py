"""What rated legs on detours are waiting for: a link that is down or drained, or room on one that has returned."""

from collections.abc import Iterable, Set
from typing import NamedTuple

from pathloom.model.topology import Hop, Hops
from pathloom.planner.intents.computation.paths import loads, shortest_walk
from pathloom.planner.intents.computation.round_trips import round_trip, round_trips
from pathloom.planner.intents.legs import Leg, Legs
from pathloom.planner.network.graph import Graph


class _Home(NamedTuple):
    """A leg's best walk, and those of its links that have returned."""

    walk: Hops
    returned: frozenset[Hop]


class Detours:
    """Says over which links it is worth trying to bring legs home. `stored` are the `links` from before a restart."""

    def __init__(self, graph: Graph, legs: Legs, stored: Iterable[Hop]) -> None:
        self._graph, self._legs = graph, legs
        self._down = set(stored)
        self._homes: dict[Leg, _Home] = {}
        self._releases_seen = legs.releases

    @property
    def links(self) -> set[Hop]:
        """All that are waited for."""
        return self._down.union(*(home.returned for home in self._homes.values()))

    def note_attempt(self, returned: Set[Hop]) -> None:
        """The legs that could have gone home over these links, and are still away, now wait for room."""
        graph, self._releases_seen = self._graph, self._legs.releases
        for leg in self._legs.booked:
            intent = leg.demand.intent
            if intent.rate and not intent.is_pinned and leg.path_set:
                objective = "cost" if intent.routing == "cheapest" else None
                walk = shortest_walk(graph, leg.demand, graph.weight(objective) if objective else None) or ()
                if links := frozenset(returned).intersection(walk):
                    ways = walk, *(path.hops for path in leg.path_set.primaries)
                    least, *lengths = (sum([graph.length(hop, objective) for hop in hops]) for hops in ways)
                    if max(lengths, default=0.0) > least + 1e-9:
                        self._homes[leg] = _Home(walk, links)

    def update(self, lost: Set[Hop]) -> frozenset[Hop]:
        """Returns the links that are up again, or now have the room."""
        if not self._legs.reservations.has_any:
            self._down, self._homes = set(), {}
            return frozenset()
        self._down.update(lost, self._graph.tolls)
        ready = (self._down & self._graph.links.keys()).difference(self._graph.tolls)
        self._down -= ready
        if self._releases_seen != self._legs.releases:
            self._releases_seen = self._legs.releases
            for leg, home in list(self._homes.items()):
                if not (leg.path_set and self._graph.carries(home.walk)):
                    del self._homes[leg]
                elif self._has_room(leg, home.walk):
                    ready |= self._homes.pop(leg).returned
        return frozenset(ready)

    def _has_room(self, leg: Leg, walk: Hops) -> bool:
        """For the thinnest of its other paths."""
        assert leg.path_set
        away = [path for path in leg.path_set.primaries if path.hops != walk]
        thinnest = min(away, key=lambda path: path.rate, default=None)
        if thinnest is None:
            return False
        reservations, own = self._legs.reservations, loads(round_trips(self._graph, leg.demand, [thinnest]))
        spare = reservations.room if leg.demand.intent.is_guaranteed else reservations.spare
        return all(spare(hop) + own[hop] >= thinnest.rate - 1 for hop in round_trip(self._graph, leg.demand, walk))
