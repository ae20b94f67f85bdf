"""Keeps a path set for every leg that needs fixed paths. What still holds is kept, so a change disturbs little.

Priorities are served from the highest down. Each first tries the capacity that is free, and then that of ever more of
the lower ones, whose legs are routed anew where they no longer fit.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from pathloom.model.errors import InfeasibleError, PathloomError
from pathloom.model.topology import Hop
from pathloom.planner.bandwidth import NO_ROOM_FOR_PATHS, Bandwidth, PathLimits, is_shared
from pathloom.planner.effort import Effort, explained
from pathloom.planner.exchange import Options
from pathloom.planner.graph import Graph
from pathloom.planner.paths import (
    Demand,
    Leg,
    LegPath,
    PathSet,
    backup_path,
    is_allowed,
    keep_cuts,
    require_walk,
    unmetered_path,
)
from pathloom.planner.reservations import Reservations

_BETTER = 1.001


@dataclass
class Routing:
    """The legs that were looked at, which may be more than were asked for, and the paths that they had. `failures` says
    why some have none now, and `displaced` to which intents some have lost their capacity."""

    demands: dict[Leg, Demand] = field(default_factory=dict)
    old: dict[Leg, PathSet | None] = field(default_factory=dict)
    failures: dict[Leg, PathloomError] = field(default_factory=dict)
    displaced: dict[Leg, list[str]] = field(default_factory=dict)


class Router:
    """`label_room` gives the rules that paths may still take on each switch with a small table."""

    def __init__(self, graph: Graph, label_room: Callable[[], Mapping[int, int]], options: Options) -> None:
        self._graph, self._label_room, self._max_paths = graph, label_room, options.max_paths
        self.reservations = Reservations(graph)
        self.bandwidth = Bandwidth(graph, self.reservations, options.algorithms)
        self.path_sets: dict[Leg, PathSet] = {}
        # In their order of arrival.
        self._demands: dict[Leg, Demand] = {}
        self._shared: dict[int, dict[Leg, Demand]] = defaultdict(dict)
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

    def restore(self, demand: Demand, path_set: PathSet) -> None:
        """From a record. The leg must then be routed like any other."""
        self._demands[demand.leg] = demand
        self.assign(demand.leg, path_set)

    def assign(self, leg: Leg, path_set: PathSet | None) -> None:
        if old := self.path_sets.pop(leg, None):
            self.reservations.book(self._demands[leg], old, -1)
            self._short.discard(leg)
            for path in old.paths:
                for hop in path.hops:
                    self._crossing[hop].discard(leg)
        if path_set:
            self.path_sets[leg] = path_set
            self.reservations.book(self._demands[leg], path_set)
            if path_set.is_short:
                self._short.add(leg)
            for path in path_set.paths:
                for hop in path.hops:
                    self._crossing[hop].add(leg)

    def release(self, leg: Leg) -> None:
        self._freed |= leg in self.path_sets and self.path_sets[leg].granted > 0
        self.assign(leg, None)
        if demand := self._demands.pop(leg, None):
            self._shared[demand.intent.priority].pop(leg, None)

    def set_cuts(self, leg: Leg, cuts: Sequence[tuple[int, ...] | None]) -> None:
        path_set = self.path_sets[leg]
        paths = tuple(path._replace(cuts=one) for path, one in zip(path_set.paths, cuts, strict=True))
        self.path_sets[leg] = path_set._replace(paths=paths)

    def route(self, demands: Sequence[Demand], effort: Effort, regrow: bool) -> Routing:
        """With `regrow`, the legs that are short ask again."""
        routing = Routing()
        self._demands.update((demand.leg, demand) for demand in demands)
        self._include(routing, demands)
        if regrow:
            self._freed = False
            self._include(routing, [self._demands[leg] for leg in sorted(self._short)])
        latest_first = reversed(routing.demands.values())
        for demand in sorted(latest_first, key=_priority):
            if demand.leg in self.path_sets and not self._holds(demand, self.path_sets[demand.leg]):
                self.assign(demand.leg, None)
        priority = max(map(_priority, routing.demands.values()), default=-1)
        while priority >= 0:
            self._route_priority(priority, routing, effort, regrow)
            priority = max((one for one in map(_priority, routing.demands.values()) if one < priority), default=-1)
        for leg, demand in routing.demands.items():
            if leg in self.path_sets:
                self._finish(demand, routing.old[leg])
        return routing

    def reroute(self, demand: Demand, one_path: bool, seconds: float) -> None:
        """Find other paths for a leg whose rules did not fit. It takes no more than the plan gave it."""
        old = self.path_sets[demand.leg]
        self.assign(demand.leg, None)
        if demand.rate:
            lesser = demand._replace(rate=old.granted)
            path_set = self.bandwidth.on_one_path(lesser) if one_path else self.bandwidth.admit(lesser, seconds)
            limit = NO_ROOM_FOR_PATHS if path_set.is_short else old.limit
            self.assign(demand.leg, path_set._replace(asked=demand.rate, limit=limit))
        else:
            self._route_alone(demand, seconds)
        self._finish(demand, old)

    def _include(self, routing: Routing, demands: Iterable[Demand]) -> None:
        for demand in demands:
            routing.demands.setdefault(demand.leg, demand)
            routing.old.setdefault(demand.leg, self.path_sets.get(demand.leg))

    def _route_priority(self, priority: int, routing: Routing, effort: Effort, regrow: bool) -> None:
        demands = [demand for demand in routing.demands.values() if _priority(demand) == priority]
        lower = self.reservations.priorities_below(priority)
        for count in range(len(lower) + 1):
            with self.reservations.ignoring(lower[:count]):
                self._route_equals(demands, routing, effort, regrow, reshare=count == len(lower))
            known = (demand for demand in demands if demand.leg not in routing.failures)
            demands = [demand for demand in known if demand.leg in self._short or demand.leg not in self.path_sets]
            if not demands:
                break
            regrow = True
        if count:
            self._displace(priority, routing)

    def _route_equals(
        self, demands: Sequence[Demand], routing: Routing, effort: Effort, regrow: bool, reshare: bool
    ) -> None:
        """Shared newcomers that fit leave the others alone. Otherwise all are planned afresh, with `reshare`."""
        shared = self._shared[_priority(demands[0])]
        for demand in demands:
            effort.alive()
            leg = demand.leg
            shared.pop(leg, None)
            try:
                with explained():
                    if is_shared(demand):
                        require_walk(self._graph, demand)
                        shared[leg] = demand
                    elif not demand.rate or leg not in self.path_sets or (regrow and leg in self._short):
                        self._route_alone(demand, effort.seconds)
            except PathloomError as error:
                self.release(leg)
                routing.failures[leg] = error
        new = [demand for demand in demands if demand.leg in shared and demand.leg not in self.path_sets]
        if not (new or (regrow and not self._short.isdisjoint(shared))):
            return
        kept = {leg: self.path_sets[leg] for leg in shared if leg in self.path_sets}
        try:
            with explained():
                if new and (kept or not reshare) and self._short.isdisjoint(kept):
                    path_sets = self.bandwidth.share(new, self._limits(new, ()), effort.seconds)
                    if not any(path_set.is_short for path_set in path_sets.values()):
                        self._adopt(path_sets)
                        return
                if reshare:
                    self._include(routing, shared.values())
                    self._reshare(list(shared.values()), kept, effort.seconds)
        except PathloomError:
            # One demand may have broken the engine. The others keep what they had, and each newcomer takes one path.
            self._adopt(kept)
            for demand in new:
                self.assign(demand.leg, self.bandwidth.on_one_path(demand))

    def _reshare(self, demands: Sequence[Demand], kept: Mapping[Leg, PathSet], seconds: float) -> None:
        for leg in kept:
            self.assign(leg, None)
        path_sets = self.bandwidth.share(demands, self._limits(demands, kept.values()), seconds)
        self._adopt(path_sets if len(kept) < len(demands) or _improves(path_sets, kept) else kept)

    def _displace(self, priority: int, routing: Routing) -> None:
        """Take the paths from lower priorities, the lowest and then the latest first, until no link is overbooked."""
        overbooked = {hop for hop in self._graph.links if self.reservations.spare(hop) < 0}
        crossing = self.crossing(overbooked)
        lower = [one for one in reversed(self._demands.values()) if one.leg in crossing and _priority(one) < priority]
        for demand in sorted(lower, key=_priority):
            hops = {hop for path in self.path_sets[demand.leg].paths if path.rate for hop in path.hops} & overbooked
            full = [hop for hop in hops if self.reservations.spare(hop) < 0]
            if winners := self.reservations.outranking(demand, full):
                self._include(routing, [demand])
                routing.displaced[demand.leg] = winners
                self.assign(demand.leg, None)
                self._freed = True

    def _holds(self, demand: Demand, path_set: PathSet) -> bool:
        intent = demand.intent
        usable = all(is_allowed(self._graph, demand, path.hops) for path in path_set.primaries)
        if named := {*intent.via, *intent.path}:
            switches = demand.leg.ingress, *(hop.peer for path in path_set.primaries for hop in path.hops)
            usable &= named <= set(map(self._graph.name, switches))
        # A pinned path comes back from its backup, which `_route_alone` decides.
        on_backup = intent.path and intent.protect and path_set.limit
        if not usable or on_backup or path_set.asked != demand.rate:
            return False
        return not (demand.rate and self.reservations.overbooks(path_set))

    def _route_alone(self, demand: Demand, seconds: float) -> None:
        old = self.path_sets.get(demand.leg)
        self.assign(demand.leg, None)
        try:
            new = self.bandwidth.admit(demand, seconds) if demand.rate else unmetered_path(self._graph, demand, old)
        except InfeasibleError as error:
            if not (demand.intent.path and demand.intent.protect):
                raise
            new = self._instead_of_pinned(demand, str(error))
        no_better = old and old.granted and new.granted < old.granted * _BETTER
        self.assign(demand.leg, old if no_better else new)

    def _instead_of_pinned(self, demand: Demand, reason: str) -> PathSet:
        """The backup of a pinned path that is broken: away from what is left of it, where that can be."""
        graph = self._graph
        switches = graph.present(demand.intent.path)
        remains = LegPath(tuple(hop for hop in graph.links if hop.switch in switches and hop.peer in switches))
        hops = backup_path(graph, demand, [remains]) or require_walk(graph, demand)
        path_set = self.bandwidth.on_path(demand, hops) if demand.rate else PathSet((LegPath(hops),))
        return path_set._replace(limit=f"on its backup ({reason})")

    def _limits(self, demands: Sequence[Demand], replaced: Iterable[PathSet]) -> PathLimits:
        """For shared legs of one priority. A path takes a label on each switch, and lower priorities make room."""
        priority, names = _priority(demands[0]), self._graph.names
        room = {switch: rules for switch, rules in self._label_room().items() if switch in names}
        others = [(self._demands[leg], one) for leg, one in self.path_sets.items()] if room or self._max_paths else []
        lower = [path_set for demand, path_set in others if _priority(demand) < priority]
        going = (*replaced, *lower) if room else ()
        freed = Counter(hop.switch for path_set in going for path in path_set.paths for hop in path.hops)
        freed.update(demand.leg.egress for demand in demands)
        freed.subtract(demand.leg.ingress for demand in demands)
        by_tables = {switch: max(0, rules + freed[switch]) for switch, rules in room.items()}
        if not self._max_paths:
            return PathLimits(by_tables, {})
        staying = (path for demand, one in others if is_shared(demand) for path in one.primaries)
        touching = Counter(at for path in staying for at in (path.hops[0].switch, *(hop.peer for hop in path.hops)))
        firm = {switch: max(0, self._max_paths - touching[switch]) for switch in names}
        return PathLimits({switch: min(most, by_tables.get(switch, most)) for switch, most in firm.items()}, firm)

    def _adopt(self, path_sets: Mapping[Leg, PathSet]) -> None:
        for leg, path_set in path_sets.items():
            self.assign(leg, path_set)
        for leg, path_set in path_sets.items():
            self.path_sets[leg] = self.bandwidth.explain(self._demands[leg], path_set)

    def _finish(self, demand: Demand, old: PathSet | None) -> None:
        """Add the backup, keep the labels of paths that stay, and say who has the capacity that it lacks."""
        graph, path_set = self._graph, self.path_sets[demand.leg]
        paths = path_set.primaries
        if demand.intent.protect and paths and paths[0].hops:
            same = old and [path.hops for path in old.primaries] == [path.hops for path in paths]
            kept = [path.hops for path in old.paths if path.backup] if old and same else []
            if hops := kept[0] if kept and is_allowed(graph, demand, kept[0]) else backup_path(graph, demand, paths):
                paths.append(LegPath(hops, backup=True))
        winners = self.reservations.in_the_way(demand, path_set) if path_set.is_short else ()
        finished = path_set._replace(paths=keep_cuts(paths, old.paths if old else ()), outranked_by=tuple(winners))
        if finished != path_set:
            self.assign(demand.leg, finished)


def _priority(demand: Demand) -> int:
    return demand.intent.priority


def _improves(new: Mapping[Leg, PathSet], old: Mapping[Leg, PathSet]) -> bool:
    def score(path_sets: Mapping[Leg, PathSet]) -> tuple[float, float]:
        shares = [path_set.granted / path_set.asked for path_set in path_sets.values()]
        return min(shares), sum(shares)

    (least, total), (least_before, total_before) = score(new), score(old)
    return least > least_before * _BETTER or (least * _BETTER >= least_before and total > total_before + _BETTER - 1)
