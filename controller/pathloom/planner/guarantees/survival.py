"""Paths, bypasses and rates for the legs with `survive`.

A newcomer takes one path if that has room, in every state, for its whole rate. Otherwise all legs of its precedence are
planned together, by the engine of `plan(survive=)`. After a failure each leg keeps its rate on the bypass that it had
booked, and is protected again where there is room.
"""

from collections import Counter
from collections.abc import Iterable, Sequence, Set

from pathloom.model.errors import InfeasibleError
from pathloom.model.records import Records
from pathloom.model.topology import Hop, Hops
from pathloom.planner.guarantees.protected_paths import ProtectedPath, ProtectedPaths, put_together, split_up
from pathloom.planner.guarantees.quotas import Quotas
from pathloom.planner.intents.computation.bandwidth import Bandwidth
from pathloom.planner.intents.computation.paths import LegDemand, PathSet, pinned_path, require_walk
from pathloom.planner.intents.computation.round_trips import round_trip
from pathloom.planner.intents.legs import Leg, Legs, in_order
from pathloom.planner.network.graph import Graph

# A path with less of its leg's rate would get too few of the ingress's hash values.
_LEAST_SHARE = 1 / 128
_LEAST_RATE = 1e3
_MOST_NEW_PATHS = 4
_SAME, _BETTER = 0.999, 1.01
_LINKS_NAMED = 3
_LOST_LINKS = "lost-links"


class Survival:
    """Books the surviving legs' path sets."""

    def __init__(self, graph: Graph, legs: Legs, bandwidth: Bandwidth, records: Records) -> None:
        self._graph, self._legs, self._bandwidth, self._records = graph, legs, bandwidth, records
        self._reservations = legs.reservations
        self.paths = ProtectedPaths(graph, legs.reservations)
        self._lost = {Hop(*hop) for hop in records.get(_LOST_LINKS) or ()}

    @property
    def has_lost_links(self) -> bool:
        """Whether a link that some leg has relied on is still dead. Meanwhile no rate is cut to regain protection."""
        return bool(self._lost)

    def follow_links(self, legs: Iterable[Leg]) -> dict[Leg, PathSet | None]:
        """Put these legs where their packets go now, and withdraw the bypasses that are dead, barred or overbooked.

        Returns the legs that had a bypass on an overbooked link, each with the path set that it had.
        """
        surviving = [leg for leg in legs if leg.path_set and leg.path_set.bypasses]
        for leg in surviving:
            self._take_bypasses(leg)
            self._withdraw_barred(leg)
        self._lost = {hop for hop in self._lost if hop not in self._graph.links}
        self._records.put(_LOST_LINKS, sorted(map(list, self._lost)) or None)
        booked = (path_set for leg in surviving for path_set in (leg.path_set, leg.mirror) if path_set)
        crossed = {hop for path_set in booked for hop in path_set.booked_hops()}
        overbooked = [hop for hop in crossed & self._graph.links.keys() if self._reservations.spare(hop) < 0]
        others = in_order(leg for leg in self._legs.crossing(overbooked) if leg.path_set and leg.path_set.bypasses)
        before = {leg: leg.path_set for leg in others}
        for leg in reversed(others):
            self._withdraw_overbooked(leg)
        return before

    def fit(self, leg: Leg) -> None:
        """Give a new leg one path for its whole rate, or an old one the bypasses that it lacks, if there is room."""
        if leg.path_set and leg.path_set.paths:
            self._protect(leg)
            return
        self._usual_walk(leg.demand)
        if path := self.paths.find(leg.demand, leg.demand.rate):
            self._book(leg, [path])

    def share(self, legs: Sequence[Leg], seconds: float) -> None:
        """Plan legs of one precedence together. Unless one of them is new, the answer must be an improvement."""
        legs = [leg for leg in legs if leg.id.ingress != leg.id.egress and not is_stranded(self._graph, leg)]
        old = {leg: leg.path_set for leg in legs}
        for leg in legs:
            self._legs.book(leg, None)
        adopted = False
        try:
            quotas = Quotas(self._graph, [leg.demand for leg in legs], self._usable(), seconds)
            for leg in sorted(legs, key=lambda leg: -leg.demand.rate):
                self._book(leg, [])
                for path in quotas.take(leg.demand):
                    self._add(leg, self._within_bounds(leg.demand, path))
            self._bandwidth.gap = quotas.gap
            self.fill(legs)
            adopted = self._is_better(old)
        finally:
            for leg in () if adopted else legs:
                self._legs.book(leg, old[leg])

    def fill(self, legs: Iterable[Leg]) -> None:
        """Give what is still spare to those that are short, the least served first, and say what stops the rest."""
        legs = sorted(legs, key=_share)
        for leg in legs:
            self.grow(leg, leg.demand, leg.demand.rate)
        for leg in legs:
            assert leg.path_set
            if len(leg.path_set.paths) > 1 and not is_stranded(self._graph, leg):
                self.move(leg)
        for leg in legs:
            self._explain(leg)

    def grow(self, leg: Leg, demand: LegDemand, most: float) -> None:
        """Up to `most`: on the paths that it has, and then on a few new ones."""
        if leg.path_set is None:
            self._book(leg, [])
        assert leg.path_set
        for path in split_up(leg.path_set):
            self._add(leg, path._replace(rate=most - leg.path_set.granted))
        wanted = most
        for _ in range(0 if is_stranded(self._graph, leg) else _MOST_NEW_PATHS):
            found, wanted = None, min(wanted, most - leg.path_set.granted)
            while wanted >= max(_LEAST_RATE, 8 * _LEAST_SHARE * leg.path_set.granted):
                if found := self.paths.find(demand, wanted):
                    break
                wanted /= 2
            if not found:
                break
            self._add(leg, found._replace(rate=most - leg.path_set.granted))

    def move(self, leg: Leg, without: Set[Hop] = frozenset(), longest: float = float("inf")) -> bool:
        """Put all of the leg's rate on one protected path of at most `longest` hops, if one has room."""
        old = leg.path_set
        assert old
        self._legs.book(leg, None)
        path = self.paths.find(leg.demand, old.granted, without)
        if path is None or len(path.hops) > longest:
            self._legs.book(leg, old)
            return False
        self._legs.book(leg, put_together([path], old.asked)._replace(limit=old.limit))
        return True

    def bottlenecks(self, leg: Leg) -> list[Hop]:
        """The links that keep it from more: on its paths and their bypasses, or else on those that it would take."""
        assert leg.path_set
        paths = split_up(leg.path_set)
        if not paths:
            hops, closed = self._usual_walk(leg.demand), leg.demand.closed
            paths = [ProtectedPath(hops, tuple(self._graph.bypass(hop, hop.peer, closed) for hop in hops), 0.0)]
        return self.paths.bottlenecks(leg.demand, paths)

    def _take_bypasses(self, leg: Leg) -> None:
        assert leg.path_set
        graph, intent = self._graph, leg.demand.intent
        if intent.path and is_off_its_path(graph, leg.demand, leg.path_set) and not is_stranded(graph, leg):
            self._legs.book(leg, None)
            return
        dead = {hop for hop in leg.path_set.booked_hops() if hop not in graph.links}
        if not dead:
            return
        self._lost |= dead
        paths = []
        for hops, bypasses, rate in split_up(leg.path_set):
            ways = {hop: way for hop, way in zip(hops, bypasses, strict=True) if way and graph.carries(way)}
            walk = tuple(one for hop in hops for one in (ways.get(hop, (hop,)) if hop in dead else (hop,)))
            walk = walk if intent.via or intent.path else _without_loops(walk)
            paths.append(ProtectedPath(walk, tuple(ways.get(hop, ()) for hop in walk), rate))
        self._rebook(leg, paths)

    def _withdraw_barred(self, leg: Leg) -> None:
        """One that has no other way comes back when the leg is protected again."""
        barred = leg.demand.barred
        if barred and leg.path_set and not barred.isdisjoint(leg.path_set.booked_hops()):
            paths = [
                path._replace(bypasses=tuple(way if barred.isdisjoint(way or ()) else () for way in path.bypasses))
                for path in split_up(leg.path_set)
            ]
            self._rebook(leg, paths)

    def _withdraw_overbooked(self, leg: Leg) -> None:
        def holds(failed: Hop, way: Hops | None) -> bool:
            trip = round_trip(self._graph, leg.demand, way or ())
            return all(self._reservations.room(hop, failed) >= 0 for hop in trip)

        assert leg.path_set
        paths = [
            path._replace(bypasses=tuple(way if holds(hop, way) else () for hop, way in zip(*path[:2], strict=True)))
            for path in split_up(leg.path_set)
        ]
        self._rebook(leg, paths)

    def _protect(self, leg: Leg) -> None:
        """One bypass at a time, since two of a walk's may need the same room."""
        assert leg.path_set
        paths = split_up(leg.path_set)
        for turn, (hops, bypasses, rate) in enumerate(paths):
            ways = list(bypasses)
            for place in [place for place, way in enumerate(bypasses) if not way]:
                ways[place] = self.paths.bypass(leg.demand, hops[place], rate, Counter())
                if ways[place] != bypasses[place]:
                    paths[turn] = ProtectedPath(hops, tuple(ways), rate)
                    self._rebook(leg, paths)

    def _within_bounds(self, demand: LegDemand, path: ProtectedPath) -> ProtectedPath:
        """The engine's bypasses know nothing of `avoid`."""
        own = Counter(round_trip(self._graph, demand, path.hops))
        ways = tuple(
            way if way and all(map(demand.is_open, way)) else self._widest_bypass(demand, hop, path.rate, own)
            for hop, way in zip(path.hops, path.bypasses, strict=True)
        )
        return path._replace(bypasses=ways)

    def _widest_bypass(self, demand: LegDemand, hop: Hop, rate: float, own: Counter[Hop]) -> Hops | None:
        while (way := self.paths.bypass(demand, hop, rate, own)) == () and rate > _LEAST_RATE:
            rate /= 2
        return way

    def _add(self, leg: Leg, path: ProtectedPath) -> None:
        """Book as much of the path's rate as fits and survives, unless that is a crumb."""
        assert leg.path_set
        paths, rate = split_up(leg.path_set), min(path.rate, self.paths.room(leg.demand, path))
        is_new = all(path[:2] != other[:2] for other in paths)
        least = max(_LEAST_RATE, _LEAST_SHARE * leg.path_set.granted) if is_new else 1.0
        if rate >= least and () not in path.bypasses:
            paths.append(path._replace(rate=rate))
            merged = split_up(put_together(paths, 0.0))
            self._book(leg, [one for one in merged if one.rate >= _LEAST_SHARE * (leg.path_set.granted + rate)])

    def _book(self, leg: Leg, paths: Iterable[ProtectedPath]) -> None:
        self._legs.book(leg, put_together(paths, leg.demand.rate))

    def _rebook(self, leg: Leg, paths: Iterable[ProtectedPath]) -> None:
        """With the rate that it has, and the reason for that."""
        assert leg.path_set
        self._legs.book(leg, put_together(paths, leg.path_set.asked)._replace(limit=leg.path_set.limit))

    def _explain(self, leg: Leg) -> None:
        assert leg.path_set
        limit = ""
        if leg.path_set.is_short:
            limit = f"{self._bandwidth.no_capacity(self.bottlenecks(leg))}, counting what bypasses need"
        self._legs.annotate(leg, leg.path_set._replace(limit=limit))

    def _usual_walk(self, demand: LegDemand) -> Hops:
        if demand.intent.path:
            return pinned_path(self._graph, demand.intent, self._reservations.room)
        return require_walk(self._graph, demand)

    def _usable(self) -> dict[Hop, float]:
        """The spare capacity of each link, but for the links whose ways round are all full."""
        graph, usable = self._graph, self._bandwidth.usable(self._reservations.remaining(guaranteed=True))

        def is_exposed(failed: Hop) -> bool:
            if all(hop in usable for hop in graph.bypass(failed, failed.peer)):
                return False
            return not graph.shortest(failed.switch, failed.peer, lambda hop: (hop != failed and hop in usable) or None)

        while len(usable) < len(graph.links) and (exposed := list(filter(is_exposed, usable))):
            for hop in exposed:
                del usable[hop]
        return usable

    def _is_better(self, old: dict[Leg, PathSet | None]) -> bool:
        before = [path_set for path_set in old.values() if path_set]
        if len(before) < len(old):
            return True
        was, now = [one.granted / one.asked for one in before], list(map(_share, old))
        if self._lost and any(new < _SAME * share for new, share in zip(now, was, strict=True)):
            return False
        gains = min(now) > _BETTER * min(was) or (min(now) >= _SAME * min(was) and sum(now) > _BETTER * sum(was))
        return gains or any(path_set.is_exposed for path_set in before)


def is_off_its_path(graph: Graph, demand: LegDemand, path_set: PathSet) -> bool:
    """Whether a pinned leg is on a bypass."""
    return any(tuple(graph.name(hop.peer) for hop in path.hops) != demand.intent.path[1:] for path in path_set.paths)


def is_stranded(graph: Graph, leg: Leg) -> bool:
    """Whether its pinned path is broken."""
    try:
        pinned_path(graph, leg.demand.intent, lambda hop: 0.0)
    except InfeasibleError:
        return True
    return False


def why_exposed(graph: Graph, demand: LegDemand, path_set: PathSet) -> list[str]:
    """The reasons for which a leg would not survive some failure, or has not stayed on its pinned path."""
    exposed = path_set.unprotected
    crowded = [hop for hop in exposed if graph.bypass(hop, hop.peer, demand.closed)]
    avoiding = " that avoids " + ", ".join(demand.intent.avoid) if demand.closed else ""
    reasons = []
    if demand.intent.path and is_off_its_path(graph, demand, path_set):
        reasons.append("it is on a bypass, since a link of its path is down")
    for hops, cause in (
        ([hop for hop in exposed if hop not in crowded], f"there is no way round{avoiding}"),
        (crowded, "no way round has room for it"),
    ):
        if hops:
            more = f" or {len(hops) - _LINKS_NAMED} more links" if len(hops) > _LINKS_NAMED else ""
            links = " or ".join(map(graph.link_name, hops[:_LINKS_NAMED]))
            reasons.append(f"it would not survive the loss of {links}{more}: {cause}")
    return reasons


def _share(leg: Leg) -> float:
    return leg.path_set.granted / leg.path_set.asked if leg.path_set else 0.0


def _without_loops(walk: Hops) -> Hops:
    path: list[Hop] = []
    for hop in walk:
        path.append(hop)
        del path[next((place for place, one in enumerate(path) if one.switch == hop.peer), len(path)) :]
    return tuple(path)
