"""Paths and rates for one leg by itself, on the capacity that remains."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, MutableMapping, Sequence
from math import inf, isfinite
from typing import Any

from pathloom.model.algorithms import Algorithms
from pathloom.model.path import Path
from pathloom.model.topology import Hop, Hops
from pathloom.model.units import format_rate
from pathloom.planner.intents.computation.paths import (
    LegDemand,
    LegId,
    LegPath,
    PathSet,
    is_allowed,
    loads,
    pinned_path,
    require_walk,
    shortest_walk,
)
from pathloom.planner.intents.computation.reservations import FULL
from pathloom.planner.intents.computation.round_trips import (
    remaining_for,
    room_for,
    round_trip,
    round_trips,
    shortest_trip,
    ways_there,
)
from pathloom.planner.network.graph import Graph

# The engines are imported where they are first used: that takes a second, and many networks never need them.

# A path with less of a leg's rate than one of the ingress's hash values cannot be used.
_LEAST_SHARE = 1 / 256
_LINKS_NAMED = 3


class Bandwidth:
    """Calls the engines for one leg, and turns any engine's answer into paths that the switches can carry.

    `remaining` is always the capacity that a leg may take on each link. `gap` is how far the last engine's answer may
    be from its bound. `share_walks`, `fill` and `explain` deal in round trips: see `round_trips.py`.
    """

    def __init__(self, graph: Graph, algorithms: Algorithms) -> None:
        self._graph, self._algorithms = graph, algorithms
        self.gap = 0.0

    def on_path(self, demand: LegDemand, hops: Hops, remaining: Mapping[Hop, float]) -> PathSet:
        """As much of the rate as fits on one path, which may cross a link more than once."""
        trip = round_trip(self._graph, demand, hops)
        room = {hop: remaining[hop] / crossings for hop, crossings in Counter(trip).items()}
        rate = min([demand.rate, *room.values()])
        full = (hop for hop in room if room[hop] <= rate < demand.rate)
        return PathSet((LegPath(hops, rate),), demand.rate, self.no_capacity(full))

    def on_one_path(self, demand: LegDemand, remaining: Mapping[Hop, float]) -> PathSet:
        """The pinned path; or the shortest walk with room for the whole rate, or else for as much of it as can be."""
        if demand.intent.path:
            room = room_for(self._graph, demand, remaining.__getitem__)
            return self.on_path(demand, pinned_path(self._graph, demand.intent, room), remaining)
        shortest = self.on_path(demand, require_walk(self._graph, demand), remaining)
        widest = self._widest_walk(demand, remaining) if shortest.is_short else None
        return self.on_path(demand, widest, remaining) if widest else shortest

    def admit(self, demand: LegDemand, remaining: Mapping[Hop, float], seconds: float) -> PathSet:
        intent = demand.intent
        if intent.path or intent.via or not require_walk(self._graph, demand):
            return self.on_one_path(demand, remaining)
        path_set = ways_there(demand, self._route(demand, remaining, seconds))
        if all(is_allowed(self._graph, demand, path.hops) for path in path_set.paths):
            return path_set
        # Those engines know no bound on delay.
        if intent.routing != "cheapest" and not (path_set := self.on_one_path(demand, remaining)).is_short:
            return path_set
        objective = "cost" if intent.routing == "cheapest" else "hops"
        (paths,) = self.share_walks([demand], remaining, seconds, objective).values()
        spare = less(remaining, paths)
        path_set = PathSet(self.fill(paths, demand.rate, spare), demand.rate)
        explained = self.explain(demand, path_set, spare)
        return ways_there(demand, explained) if explained else self.on_one_path(demand, remaining)

    def share_walks(
        self, demands: Sequence[LegDemand], remaining: Mapping[Hop, float], seconds: float, objective: str = "latency"
    ) -> dict[LegId, tuple[LegPath, ...]]:
        """Fair shares, by a linear program over the walks that each leg allows."""
        from pathloom.routing.concurrent.walks import Wish, share_walks

        graph = self._graph
        network, hops = graph.network(self.usable(remaining))
        wishes = [Wish(*one.leg.ends, one.rate, walk_search(graph, one, hops)) for one in demands]
        lengths = [graph.length(hop, objective) for hop in hops]
        walks, self.gap = share_walks(network, wishes, lengths, seconds)
        return {demand.leg: leg_paths(paths, hops) for demand, paths in zip(demands, walks, strict=True)}

    def fill(self, paths: Sequence[LegPath], most: float, spare: MutableMapping[Hop, float]) -> tuple[LegPath, ...]:
        """Drop the paths that are too thin, and widen the others up to a total of `most`, out of what is `spare`.

        A path over a full link is widened only if that is enough, so that crumbs rewrite no meter.
        """
        total = sum([path.rate for path in paths])
        kept = [path for path in paths if path.rate >= _LEAST_SHARE * total]
        for hop, load in loads(path for path in paths if path.rate < _LEAST_SHARE * total).items():
            spare[hop] += load
        lack = most - sum([path.rate for path in kept])
        for turn, path in enumerate(kept):
            if lack > 1e-9 * most and (
                min(map(spare.__getitem__, path.hops)) >= lack or not self._full(path.hops, spare)
            ):
                more = min(lack, *(spare[hop] / count for hop, count in Counter(path.hops).items()))
                kept[turn], lack = path._replace(rate=path.rate + more), lack - more
                for hop in path.hops:
                    spare[hop] -= more
        return tuple(kept)

    def explain(self, demand: LegDemand, path_set: PathSet, spare: Mapping[Hop, float]) -> PathSet | None:
        """With the full links that hold it back, if it is short. None if it is short and no link is full."""
        if not path_set.is_short:
            return path_set
        hops = [hop for path in path_set.paths for hop in path.hops]
        hops = hops or list(round_trip(self._graph, demand, require_walk(self._graph, demand)))
        limit = self.no_capacity(self._full(hops, spare))
        return path_set._replace(limit=limit) if limit else None

    def no_capacity(self, hops: Iterable[Hop]) -> str:
        graph, full = self._graph, list(dict.fromkeys(hops))
        names = [f"{graph.link_name(hop)} ({format_rate(graph.links[hop].capacity)})" for hop in full[:_LINKS_NAMED]]
        more = f" and {len(full) - _LINKS_NAMED} more" if len(full) > _LINKS_NAMED else ""
        return f"no capacity is left on {', '.join(names)}{more}" if names else ""

    def usable(self, remaining: Mapping[Hop, float]) -> dict[Hop, float]:
        """Less than a meter's unit, 1 kbit/s, is what a solver's tolerance has left."""
        return {hop: spare for hop, spare in remaining.items() if spare >= min(1e3, self._graph.links[hop].capacity)}

    def _full(self, hops: Iterable[Hop], spare: Mapping[Hop, float]) -> list[Hop]:
        return [hop for hop in hops if spare[hop] <= FULL * self._graph.links[hop].capacity]

    def _route(self, demand: LegDemand, remaining: Mapping[Hop, float], seconds: float) -> PathSet:
        from pathloom.routing.single import RateTooHighError, cheapest, route

        routing, algorithms, ends = demand.intent.routing, self._algorithms, (demand.leg.ingress, demand.leg.egress)
        graph, room = self._graph, remaining_for(self._graph, demand, remaining)
        network, hops = graph.network({hop: spare for hop, spare in room.items() if demand.is_open(hop)})

        def solve(rate: float) -> tuple[LegPath, ...]:
            if routing == "cheapest":
                answer = cheapest(network, *ends, rate, algorithm=algorithms.decompose, time_limit=seconds)
            else:
                minimize = "nodes" if routing == "fewest-nodes" else "paths"
                answer = route(network, *ends, rate, minimize=minimize, algorithm=algorithms.route, time_limit=seconds)
            self.gap = answer.load / answer.bound - 1
            return round_trips(graph, demand, leg_paths(answer.paths, hops))

        try:
            paths, limit = solve(demand.rate), f"{algorithms.route} rounds it down"
        except RateTooHighError as error:
            cut = (min(round_trip(graph, demand, [hops[arc]]), key=remaining.__getitem__) for arc in error.cut)
            paths, limit = solve(error.fits) if error.fits else (), self.no_capacity(cut)
        # Where two paths cross a link in opposite directions, each meets the other's replies.
        fitting = {hop: remaining[hop] / load for hop, load in loads(paths).items() if load > remaining[hop] + 1}
        if fitting and demand.intent.both_ways:
            paths = tuple(path._replace(rate=path.rate * min(fitting.values())) for path in paths)
            limit = self.no_capacity(fitting)
        given, spare = PathSet(paths, demand.rate, limit), less(remaining, paths)
        path_set = PathSet(self.fill(paths, given.granted, spare), demand.rate)
        if given.is_short:
            return path_set._replace(limit=limit)
        return self.explain(demand, path_set, spare) or path_set

    def _widest_walk(self, demand: LegDemand, remaining: Mapping[Hop, float]) -> Hops | None:
        remaining = remaining_for(self._graph, demand, remaining)

        def walk(least: float) -> Hops | None:
            return shortest_walk(self._graph, demand, lambda hop: 1.0 if remaining[hop] >= least else None)

        levels = sorted({min(room, demand.rate) for room in remaining.values() if room})
        best, low, high = None, 0, len(levels)
        while low < high:
            middle = (low + high) // 2
            if found := walk(levels[middle]):
                best, low = found, middle + 1
            else:
                high = middle
        return best


def walk_search(graph: Graph, demand: LegDemand, hops: Sequence[Hop]) -> Callable[[Any], list[int] | None] | None:
    """For an engine whose arcs stand for `hops`, the search for the walks that a leg allows. None if it allows all."""
    if not (demand.is_constrained or demand.intent.path):
        return None
    arcs = {hop: arc for arc, hop in enumerate(hops)}

    def search(weights: Any) -> list[int] | None:
        priced = {hop: weight for hop, weight in zip(hops, weights.tolist(), strict=True) if isfinite(weight)}
        if demand.intent.path:
            cheapness = room_for(graph, demand, lambda hop: -priced.get(hop, inf))
            walk: Hops | None = round_trip(graph, demand, pinned_path(graph, demand.intent, cheapness))
        else:
            walk = shortest_trip(graph, demand, priced.get)
        return [arcs[hop] for hop in walk] if walk is not None and priced.keys() >= set(walk) else None

    return search


def less(remaining: Mapping[Hop, float], paths: Iterable[LegPath]) -> dict[Hop, float]:
    """What is spare once the paths have their rates."""
    return {**remaining, **{hop: remaining[hop] - load for hop, load in loads(paths).items()}}


def leg_paths(paths: Sequence[Path], hops: Sequence[Hop], share: float = 1.0) -> tuple[LegPath, ...]:
    """From an engine's paths, the widest first. `hops` has the hop of each arc."""
    widest_first = sorted(paths, key=lambda path: -path.rate)
    return tuple(LegPath(tuple([hops[arc] for arc in path.arcs]), path.rate * share) for path in widest_first)
