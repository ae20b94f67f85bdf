"""Finds paths and rates for the legs that ask for a rate, on the capacity that is not reserved."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from math import isfinite
from typing import Any, NamedTuple

from pathloom.model.algorithms import Algorithms
from pathloom.model.path import Path
from pathloom.model.topology import Hop, Hops
from pathloom.model.units import format_rate
from pathloom.planner.graph import Graph
from pathloom.planner.paths import Demand, Leg, LegPath, PathSet, is_allowed, pinned_path, require_walk, shortest_walk
from pathloom.planner.reservations import LEAST_SHARE, Reservations

# The engines are imported where they are first used: that takes a second, and many networks never need them.

NO_ROOM_FOR_PATHS = "the tables have no room for more paths"
_LINKS_NAMED = 3
# Demands times links. Beyond this a linear program over all of them would not finish in a solver's time.
_LARGEST_PROGRAM = 200_000


class PathLimits(NamedTuple):
    """By switch, the most paths that may touch it. The `cautious` ones suppose that no two paths share a rule."""

    cautious: Mapping[int, int]
    firm: Mapping[int, int]


def is_shared(demand: Demand) -> bool:
    """A pinned path leaves nothing to plan."""
    intent = demand.intent
    free = not intent.path and demand.leg.ingress != demand.leg.egress
    return bool(demand.rate) and intent.routing in (None, "shared") and free


class Bandwidth:
    """`gap` is how far the last engine's answer may be from its bound."""

    def __init__(self, graph: Graph, reservations: Reservations, algorithms: Algorithms) -> None:
        self._graph, self._reservations, self._algorithms = graph, reservations, algorithms
        self._spare = reservations.spare
        self.gap = 0.0

    def on_path(self, demand: Demand, hops: Hops) -> PathSet:
        """As much of the rate as fits on one path, which may cross a link more than once."""
        room = {hop: max(0.0, self._spare(hop)) / crossings for hop, crossings in Counter(hops).items()}
        rate = min([demand.rate, *room.values()])
        full = (hop for hop in room if room[hop] <= rate) if rate < demand.rate else ()
        return PathSet((LegPath(hops, rate),), demand.rate, self._full(full))

    def on_one_path(self, demand: Demand) -> PathSet:
        """The pinned path; or the shortest walk with room for the whole rate, or else for as much of it as can be."""
        if demand.intent.path:
            return self.on_path(demand, pinned_path(self._graph, demand.intent, self._spare))
        shortest = self.on_path(demand, require_walk(self._graph, demand))
        widest = self._widest_walk(demand) if shortest.is_short else None
        return self.on_path(demand, widest) if widest else shortest

    def admit(self, demand: Demand, seconds: float) -> PathSet:
        """One leg on the capacity that the others have left."""
        intent = demand.intent
        if intent.path or intent.via or not require_walk(self._graph, demand):
            return self.on_one_path(demand)
        path_set = self._route(demand, seconds)
        if all(is_allowed(self._graph, demand, path.hops) for path in path_set.paths):
            return path_set
        # Those engines know no bound on delay.
        if intent.routing != "cheapest" and not (path_set := self.on_one_path(demand)).is_short:
            return path_set
        objective = "cost" if intent.routing == "cheapest" else "hops"
        (path_set,) = self._share_walks([demand], self._remaining(), seconds, objective).values()
        return self.explain(demand, path_set, booked=False)

    def share(self, demands: Sequence[Demand], limits: PathLimits, seconds: float) -> dict[Leg, PathSet]:
        """Plan legs together on the remaining capacity."""
        is_ours, remaining = self._algorithms.plan == "best", self._remaining()
        if is_ours and (shortest := self._on_shortest_paths(demands, limits.cautious, remaining)):
            return shortest
        bound = [demand for demand in demands if demand.is_constrained]
        if not bound:
            return self._plan(demands, remaining, limits, seconds)
        is_small = len(demands) * len(remaining) <= _LARGEST_PROGRAM
        if len(bound) == len(demands) or (is_ours and is_small and not limits.firm):
            return self._share_walks(demands, remaining, seconds)
        # They get the shares that they would if any path would do, and go first, since the others can go anywhere.
        fair = self._plan(demands, remaining, limits, seconds / 3)
        capped = [demand._replace(rate=rate) for demand in bound if (rate := fair[demand.leg].granted)]
        found = self._share_walks(capped, remaining, seconds / 3)
        for path in (path for path_set in found.values() for path in path_set.paths):
            for hop in path.hops:
                remaining[hop] -= path.rate
        free = [demand for demand in demands if not demand.is_constrained]
        path_sets = {one.leg: PathSet(found[one.leg].paths if one.leg in found else (), one.rate) for one in bound}
        return path_sets | self._plan(free, remaining, limits, seconds / 3)

    def explain(self, demand: Demand, path_set: PathSet, booked: bool = True) -> PathSet:
        """Say what holds a leg back, once all others are booked."""
        if not path_set.is_short:
            return path_set
        own: dict[Hop, float] = defaultdict(float)
        for path in path_set.paths or [LegPath(require_walk(self._graph, demand))]:
            for hop in path.hops:
                own[hop] += 0.0 if booked else path.rate
        full = (hop for hop in own if self._reservations.is_full(hop, own[hop]))
        return path_set._replace(limit=self._full(full) or NO_ROOM_FOR_PATHS)

    def _route(self, demand: Demand, seconds: float) -> PathSet:
        from pathloom.routing.single import RateTooHighError, cheapest, route

        routing, algorithms, ends = demand.intent.routing, self._algorithms, (demand.leg.ingress, demand.leg.egress)
        network, hops = self._graph.network(self._remaining(demand.closed))

        def solve(rate: float) -> Sequence[Path]:
            if routing == "cheapest":
                answer = cheapest(network, *ends, rate, algorithm=algorithms.decompose, time_limit=seconds)
            else:
                minimize = "nodes" if routing == "fewest-nodes" else "paths"
                answer = route(network, *ends, rate, minimize=minimize, algorithm=algorithms.route, time_limit=seconds)
            self.gap = answer.load / answer.bound - 1
            return answer.paths

        try:
            path_set = PathSet(_leg_paths(solve(demand.rate), hops), demand.rate)
            return path_set._replace(limit=f"{algorithms.route} rounds it down") if path_set.is_short else path_set
        except RateTooHighError as error:
            paths = solve(error.fits) if error.fits else ()
            return PathSet(_leg_paths(paths, hops), demand.rate, self._full(hops[arc] for arc in error.cut))

    def _plan(
        self, demands: Sequence[Demand], remaining: Mapping[Hop, float], limits: PathLimits, seconds: float
    ) -> dict[Leg, PathSet]:
        from pathloom.routing.concurrent import plan

        network, hops = self._graph.network(self._usable(remaining))
        rates: dict[tuple[int, int], float] = defaultdict(float)
        for demand in demands:
            rates[demand.leg.ingress, demand.leg.egress] += demand.rate
        algorithm = self._algorithms.plan
        answer = plan(network, rates, max_paths=limits.cautious or None, algorithm=algorithm, time_limit=seconds)
        if limits.cautious != limits.firm and not answer.fraction and algorithm == "best":
            # Let the tables themselves decide.
            if shortest := self._on_shortest_paths(demands, limits.firm, remaining):
                return shortest
            answer = plan(network, rates, max_paths=limits.firm or None, time_limit=seconds)
        self.gap = 1 - answer.fraction / answer.bound if answer.bound else 0.0
        by_pair = defaultdict(list)
        for path in answer.paths:
            by_pair[path.nodes[0], path.nodes[-1]].append(path)
        path_sets = {}
        for demand in demands:
            pair = demand.leg.ingress, demand.leg.egress
            path_sets[demand.leg] = PathSet(_leg_paths(by_pair[pair], hops, demand.rate / rates[pair]), demand.rate)
        return path_sets

    def _share_walks(
        self, demands: Sequence[Demand], remaining: Mapping[Hop, float], seconds: float, objective: str = "latency"
    ) -> dict[Leg, PathSet]:
        from pathloom.routing.concurrent.walks import Wish, share_walks

        graph = self._graph
        network, hops = graph.network(self._usable(remaining))
        arcs = {hop: arc for arc, hop in enumerate(hops)}

        def wish(demand: Demand) -> Wish:
            def search(weights: Any) -> list[int] | None:
                priced = {hop: weight for hop, weight in zip(hops, weights.tolist(), strict=True) if isfinite(weight)}
                walk = shortest_walk(graph, demand, priced.get)
                return None if walk is None else [arcs[hop] for hop in walk]

            return Wish(demand.leg.ingress, demand.leg.egress, demand.rate, search if demand.is_constrained else None)

        lengths = [graph.length(hop, objective) for hop in hops]
        walks, self.gap = share_walks(network, list(map(wish, demands)), lengths, seconds)
        return {one.leg: PathSet(_leg_paths(paths, hops), one.rate) for one, paths in zip(demands, walks, strict=True)}

    def _on_shortest_paths(
        self, demands: Sequence[Demand], most_paths: Mapping[int, int], remaining: Mapping[Hop, float]
    ) -> dict[Leg, PathSet]:
        """If all of them fit there, no engine can do better."""
        path_sets = {}
        load: dict[Hop, float] = defaultdict(float)
        touching: Counter[int] = Counter()
        for demand in demands:
            hops = require_walk(self._graph, demand)
            path_sets[demand.leg] = PathSet((LegPath(hops, demand.rate),), demand.rate)
            for hop in hops:
                load[hop] += demand.rate
            if most_paths:
                touching.update([demand.leg.ingress, *(hop.peer for hop in hops)])
        overfills = any(count > most_paths.get(switch, count) for switch, count in touching.items())
        if overfills or any(rate > remaining[hop] for hop, rate in load.items()):
            return {}
        self.gap = 0.0
        return path_sets

    def _remaining(self, closed: Collection[int] = ()) -> dict[Hop, float]:
        links = self._graph.links
        return {hop: max(0.0, self._spare(hop)) for hop in links if hop.switch not in closed and hop.peer not in closed}

    def _usable(self, remaining: Mapping[Hop, float]) -> dict[Hop, float]:
        """Less than a meter's unit, 1 kbit/s, is what a solver's tolerance has left."""
        return {hop: spare for hop, spare in remaining.items() if spare >= min(1e3, self._graph.links[hop].capacity)}

    def _widest_walk(self, demand: Demand) -> Hops | None:
        spare = self._remaining(demand.closed)

        def walk(least: float) -> Hops | None:
            return shortest_walk(self._graph, demand, lambda hop: 1.0 if spare.get(hop, 0.0) >= least else None)

        levels = sorted({min(room, demand.rate) for room in spare.values() if room})
        best, low, high = None, 0, len(levels)
        while low < high:
            middle = (low + high) // 2
            if found := walk(levels[middle]):
                best, low = found, middle + 1
            else:
                high = middle
        return best

    def _full(self, hops: Iterable[Hop]) -> str:
        graph = self._graph
        names = [f"{graph.link_name(hop)} ({format_rate(graph.links[hop].capacity)})" for hop in dict.fromkeys(hops)]
        more = f" and {len(names) - _LINKS_NAMED} more" if len(names) > _LINKS_NAMED else ""
        return f"no capacity is left on {', '.join(names[:_LINKS_NAMED])}{more}" if names else ""


def _leg_paths(paths: Sequence[Path], hops: Sequence[Hop], share: float = 1.0) -> tuple[LegPath, ...]:
    total = sum(path.rate for path in paths)
    kept = [path for path in sorted(paths, key=lambda path: -path.rate) if path.rate >= LEAST_SHARE * total]
    rates = [path.rate for path in kept]
    if kept:
        rates[0] += total - sum(rates)
    return tuple(
        LegPath(tuple(hops[arc] for arc in path.arcs), rate * share) for path, rate in zip(kept, rates, strict=True)
    )
