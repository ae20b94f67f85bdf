"""Keeps a path set for every leg that needs fixed paths. What still holds is kept, so a change disturbs little."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from pathloom.model.errors import InfeasibleError, PathloomError
from pathloom.model.topology import Hop
from pathloom.planner.bandwidth import NO_ROOM_FOR_PATHS, Reservations, is_shared
from pathloom.planner.effort import Effort, explained
from pathloom.planner.graph import Graph
from pathloom.planner.paths import Demand, Leg, LegPath, PathSet, backup_path, keep_cuts, pinned_path, require_walk

_BETTER = 1.001


class Routing(NamedTuple):
    """The legs that were looked at, which may be more than were asked for, and why some have no path."""

    legs: set[Leg]
    failures: dict[Leg, PathloomError]


class Router:
    """`label_room` gives the rules that paths may still take on each switch with a small table."""

    def __init__(self, graph: Graph, label_room: Callable[[], Mapping[int, int]]) -> None:
        self._graph, self._label_room = graph, label_room
        self.reservations = Reservations(graph)
        self.path_sets: dict[Leg, PathSet] = {}
        self._demands: dict[Leg, Demand] = {}
        self._shared: dict[Leg, Demand] = {}
        self._short: set[Leg] = set()
        self._crossing: dict[Hop, set[Leg]] = defaultdict(set)
        self._freed = False

    @property
    def is_short(self) -> bool:
        return bool(self._short)

    @property
    def can_grow(self) -> bool:
        """Capacity has come free since the legs that are short were last routed."""
        return self._freed and self.is_short

    def crossing(self, hops: Iterable[Hop]) -> set[Leg]:
        return {leg for hop in hops for leg in self._crossing.get(hop, ())}

    def assign(self, leg: Leg, path_set: PathSet | None) -> None:
        if old := self.path_sets.pop(leg, None):
            self.reservations.book(old, -1)
            self._short.discard(leg)
            for path in old.paths:
                for hop in path.hops:
                    self._crossing[hop].discard(leg)
        if path_set:
            self.path_sets[leg] = path_set
            self.reservations.book(path_set)
            if path_set.is_short:
                self._short.add(leg)
            for path in path_set.paths:
                for hop in path.hops:
                    self._crossing[hop].add(leg)

    def release(self, leg: Leg) -> None:
        self._freed |= leg in self.path_sets and self.path_sets[leg].granted > 0
        self._demands.pop(leg, None)
        self._shared.pop(leg, None)
        self.assign(leg, None)

    def set_cuts(self, leg: Leg, cuts: Sequence[tuple[int, ...] | None]) -> None:
        path_set = self.path_sets[leg]
        paths = tuple(path._replace(cuts=one) for path, one in zip(path_set.paths, cuts, strict=True))
        self.path_sets[leg] = path_set._replace(paths=paths)

    def route(self, demands: Sequence[Demand], effort: Effort, regrow: bool) -> Routing:
        """With `regrow`, or where capacity has come free, the legs that are short ask again."""
        regrow, self._freed = regrow or self._freed, False
        asked = {demand.leg: demand for demand in demands}
        for leg in sorted(self._short & self._demands.keys()) if regrow else ():
            asked.setdefault(leg, self._demands[leg])
        self._demands.update(asked)
        old = {leg: self.path_sets.get(leg) for leg in asked}
        for leg, demand in reversed(asked.items()):
            if leg in self.path_sets and not self._holds(demand, self.path_sets[leg]):
                self.assign(leg, None)
        failures: dict[Leg, PathloomError] = {}
        for leg, demand in asked.items():
            effort.alive()
            self._shared.pop(leg, None)
            try:
                with explained():
                    if is_shared(demand):
                        require_walk(self._graph, demand)
                        self._shared[leg] = demand
                    elif not demand.rate or leg not in self.path_sets or (regrow and leg in self._short):
                        self._route_alone(demand, effort.seconds)
            except PathloomError as error:
                self.release(leg)
                failures[leg] = error
        new = [demand for leg, demand in asked.items() if leg in self._shared and leg not in self.path_sets]
        if new or (regrow and not self._short.isdisjoint(self._shared)):
            old = {leg: self.path_sets.get(leg) for leg in self._shared} | old
            asked |= {demand.leg: demand for demand in self._share(new, effort.seconds)}
        for leg, demand in asked.items():
            if leg in self.path_sets:
                self._finish(demand, old[leg])
        return Routing(set(asked), failures)

    def reroute(self, demand: Demand, one_path: bool, seconds: float) -> None:
        """Find other paths for a leg whose rules did not fit. It takes no more than the plan gave it."""
        old = self.path_sets[demand.leg]
        self.assign(demand.leg, None)
        if demand.rate:
            lesser = demand._replace(rate=old.granted)
            path_set = self.reservations.on_one_path(lesser) if one_path else self.reservations.admit(lesser, seconds)
            limit = NO_ROOM_FOR_PATHS if path_set.is_short else old.limit
            self.assign(demand.leg, path_set._replace(asked=demand.rate, limit=limit))
        else:
            self._route_alone(demand, seconds)
        self._finish(demand, old)

    def _holds(self, demand: Demand, path_set: PathSet) -> bool:
        intent, graph = demand.intent, self._graph
        hops = [hop for path in path_set.primaries for hop in path.hops]
        usable = graph.carries(hops) and not any(hop.peer in demand.closed for hop in hops)
        if named := {*intent.via, *intent.path}:
            usable &= named <= set(map(graph.name, (demand.leg.ingress, *(hop.peer for hop in hops))))
        # A pinned path comes back from its backup, which `_route_alone` decides.
        on_backup = intent.path and intent.protect and path_set.limit
        if not usable or on_backup or path_set.asked != demand.rate:
            return False
        return not (demand.rate and self.reservations.overbooks(path_set))

    def _route_alone(self, demand: Demand, seconds: float) -> None:
        old = self.path_sets.get(demand.leg)
        self.assign(demand.leg, None)
        try:
            new = self.reservations.admit(demand, seconds) if demand.rate else self._unmetered(demand, old)
        except InfeasibleError as error:
            if not (demand.intent.path and demand.intent.protect):
                raise
            new = self._instead_of_pinned(demand, str(error))
        no_better = old and old.granted and new.granted < old.granted * _BETTER
        self.assign(demand.leg, old if no_better else new)

    def _unmetered(self, demand: Demand, old: PathSet | None) -> PathSet:
        graph, intent = self._graph, demand.intent
        hops = pinned_path(graph, intent, lambda hop: -hop.port) if intent.path else require_walk(graph, demand)

        def length(path_set: PathSet) -> float:
            return sum(graph.length(hop, intent.objective) for hop in path_set.paths[0].hops)

        path_set = PathSet((LegPath(hops),))
        if old and length(old) <= length(path_set) + 1e-9:
            path_set = old
        free = hops and not (intent.path or intent.via)
        if intent.protect and free and backup_path(graph, demand, path_set.primaries) is None:
            pair = graph.disjoint_pair(demand.leg.ingress, demand.leg.egress, demand.closed)
            return PathSet((LegPath(pair[0]),)) if len(pair) > 1 else path_set
        return path_set

    def _instead_of_pinned(self, demand: Demand, reason: str) -> PathSet:
        """The backup of a pinned path that is broken: away from what is left of it, where that can be."""
        graph = self._graph
        switches = graph.present(demand.intent.path)
        remains = LegPath(tuple(hop for hop in graph.links if hop.switch in switches and hop.peer in switches))
        hops = backup_path(graph, demand, [remains]) or require_walk(graph, demand)
        path_set = self.reservations.on_path(demand, hops) if demand.rate else PathSet((LegPath(hops),))
        return path_set._replace(limit=f"on its backup ({reason})")

    def _share(self, new: Sequence[Demand], seconds: float) -> Collection[Demand]:
        """Newcomers that fit beside the others leave them alone. Otherwise all are planned afresh."""
        kept = {leg: self.path_sets[leg] for leg in self._shared if leg in self.path_sets}
        everyone = list(self._shared.values())
        try:
            with explained():
                if new and kept and self._short.isdisjoint(kept):
                    path_sets = self.reservations.share(new, self._most_paths(new, ()), seconds)
                    if not any(path_set.is_short for path_set in path_sets.values()):
                        self._adopt(path_sets)
                        return new
                for leg in kept:
                    self.assign(leg, None)
                path_sets = self.reservations.share(everyone, self._most_paths(everyone, kept.values()), seconds)
        except PathloomError:
            # One demand may have broken the engine. The others keep what they had, and each newcomer takes one path.
            self._adopt(kept)
            for demand in new:
                self.assign(demand.leg, self.reservations.on_one_path(demand))
            return new
        self._adopt(path_sets if new or _improves(path_sets, kept) else kept)
        return everyone

    def _most_paths(self, demands: Sequence[Demand], replaced: Iterable[PathSet]) -> Mapping[int, int]:
        """How many paths may touch each switch with a small table, at one label each."""
        room = self._label_room()
        if not room:
            return room
        freed = Counter(hop.switch for path_set in replaced for path in path_set.paths for hop in path.hops)
        freed.update(demand.leg.egress for demand in demands)
        freed.subtract(demand.leg.ingress for demand in demands)
        return {switch: max(0, rules + freed[switch]) for switch, rules in room.items()}

    def _adopt(self, path_sets: Mapping[Leg, PathSet]) -> None:
        for leg, path_set in path_sets.items():
            self.assign(leg, path_set)
        for leg, path_set in path_sets.items():
            self.path_sets[leg] = self.reservations.explain(self._shared[leg], path_set)

    def _finish(self, demand: Demand, old: PathSet | None) -> None:
        """Add the backup, and keep the labels of paths that stay."""
        graph, path_set = self._graph, self.path_sets[demand.leg]
        paths = path_set.primaries
        if demand.intent.protect and paths and paths[0].hops:
            same = old and [path.hops for path in old.primaries] == [path.hops for path in paths]
            kept = [path.hops for path in old.paths if path.backup] if old and same else []
            usable = kept and graph.carries(kept[0]) and not any(hop.peer in demand.closed for hop in kept[0])
            if hops := kept[0] if usable else backup_path(graph, demand, paths):
                paths.append(LegPath(hops, backup=True))
        finished = path_set._replace(paths=keep_cuts(paths, old.paths if old else ()))
        if finished != path_set:
            self.assign(demand.leg, finished)


def _improves(new: Mapping[Leg, PathSet], old: Mapping[Leg, PathSet]) -> bool:
    def score(path_sets: Mapping[Leg, PathSet]) -> tuple[float, float]:
        shares = [path_set.granted / path_set.asked for path_set in path_sets.values()]
        return min(shares), sum(shares)

    (least, total), (least_before, total_before) = score(new), score(old)
    return least > least_before * _BETTER or (least * _BETTER >= least_before and total > total_before + _BETTER - 1)
