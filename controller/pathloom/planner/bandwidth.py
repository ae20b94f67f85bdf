"""Reserves link capacity for the legs that ask for a rate."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence

from pathloom.model.path import Path
from pathloom.model.topology import Hop, Hops
from pathloom.model.units import format_rate
from pathloom.planner.graph import Graph
from pathloom.planner.paths import Demand, Leg, LegPath, PathSet, pinned_path, require_walk, shortest_walk

# The engines are imported where they are first used: that takes a second, and many networks never need them.

NO_ROOM_FOR_PATHS = "the tables have no room for more paths"
_NEGLIGIBLE = 1e-6
# A path that would get less than one of the ingress's hash values is folded into the widest.
_LEAST_SHARE = 1 / 256
_LINKS_NAMED = 3


def is_shared(demand: Demand) -> bool:
    """`plan` knows no waypoints or forbidden switches, so an intent with those is admitted alone."""
    intent = demand.intent
    free = not (intent.path or intent.via or demand.closed) and demand.leg.ingress != demand.leg.egress
    return bool(demand.rate) and intent.routing in (None, "shared") and free


class Reservations:
    """`gap` is how far the last engine's answer may be from its bound."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._load: dict[Hop, float] = defaultdict(float)
        self.gap = 0.0

    def book(self, path_set: PathSet, sign: int = 1) -> None:
        for path in path_set.paths:
            if path.rate:
                for hop in path.hops:
                    self._load[hop] += sign * path.rate

    def spare(self, hop: Hop) -> float:
        capacity = self._graph.links[hop].capacity
        spare = capacity - self._load.get(hop, 0.0)
        return spare if abs(spare) > _NEGLIGIBLE * capacity else 0.0

    def overbooks(self, path_set: PathSet) -> bool:
        links = self._graph.links
        hops = (hop for path in path_set.primaries for hop in path.hops)
        return any(self.spare(hop) < -2 * _LEAST_SHARE * links[hop].capacity for hop in hops)

    def on_path(self, demand: Demand, hops: Hops) -> PathSet:
        """As much of the rate as fits on one path, which may cross a link more than once."""
        room = {hop: max(0.0, self.spare(hop)) / crossings for hop, crossings in Counter(hops).items()}
        rate = min([demand.rate, *room.values()])
        full = (hop for hop in room if room[hop] <= rate) if rate < demand.rate else ()
        return PathSet((LegPath(hops, rate),), demand.rate, self._full(full))

    def on_one_path(self, demand: Demand) -> PathSet:
        """The pinned path; or the shortest walk with room for the whole rate, or else for as much of it as can be."""
        if demand.intent.path:
            return self.on_path(demand, pinned_path(self._graph, demand.intent, self.spare))
        shortest = self.on_path(demand, require_walk(self._graph, demand))
        widest = self._widest_walk(demand) if shortest.is_short else None
        return self.on_path(demand, widest) if widest else shortest

    def admit(self, demand: Demand, seconds: float) -> PathSet:
        """One leg on the capacity that the others have left."""
        intent, ends = demand.intent, (demand.leg.ingress, demand.leg.egress)
        if intent.path or intent.via or not require_walk(self._graph, demand):
            return self.on_one_path(demand)

        from pathloom.routing.single import RateTooHighError, cheapest, route

        network, hops = self._graph.network(self._remaining(demand.closed))

        def solve(rate: float) -> Sequence[Path]:
            if intent.routing == "cheapest":
                answer = cheapest(network, *ends, rate, time_limit=seconds)
            else:
                minimize = "nodes" if intent.routing == "fewest-nodes" else "paths"
                answer = route(network, *ends, rate, minimize=minimize, time_limit=seconds)
            self.gap = answer.load / answer.bound - 1
            return answer.paths

        try:
            return PathSet(_leg_paths(solve(demand.rate), hops), demand.rate)
        except RateTooHighError as error:
            paths = solve(error.fits) if error.fits else ()
            return PathSet(_leg_paths(paths, hops), demand.rate, self._full(hops[arc] for arc in error.cut))

    def share(self, demands: Sequence[Demand], most_paths: Mapping[int, int], seconds: float) -> dict[Leg, PathSet]:
        """Plan legs together on the remaining capacity, with at most so many paths through each switch."""
        if shortest := self._on_shortest_paths(demands, most_paths):
            self.gap = 0.0
            return shortest

        from pathloom.routing.concurrent import plan

        network, hops = self._graph.network({hop: spare for hop, spare in self._remaining().items() if spare})
        rates: dict[tuple[int, int], float] = defaultdict(float)
        for demand in demands:
            rates[demand.leg.ingress, demand.leg.egress] += demand.rate
        answer = plan(network, rates, max_paths=most_paths or None, time_limit=seconds)
        if most_paths and not answer.fraction:
            # The limits are cautious, since paths share rules. Let the tables themselves decide.
            answer = plan(network, rates, time_limit=seconds)
        self.gap = 1 - answer.fraction / answer.bound if answer.bound else 0.0
        by_pair = defaultdict(list)
        for path in answer.paths:
            by_pair[path.nodes[0], path.nodes[-1]].append(path)
        path_sets = {}
        for demand in demands:
            pair = demand.leg.ingress, demand.leg.egress
            path_sets[demand.leg] = PathSet(_leg_paths(by_pair[pair], hops, demand.rate / rates[pair]), demand.rate)
        return path_sets

    def explain(self, demand: Demand, path_set: PathSet) -> PathSet:
        """Say what holds a shared leg back, once all of them are booked."""
        if not path_set.is_short:
            return path_set
        hops = [hop for path in path_set.paths for hop in path.hops] or require_walk(self._graph, demand)
        full = self._full(hop for hop in hops if self.spare(hop) <= 0.01 * self._graph.links[hop].capacity)
        return path_set._replace(limit=full or NO_ROOM_FOR_PATHS)

    def _on_shortest_paths(self, demands: Sequence[Demand], most_paths: Mapping[int, int]) -> dict[Leg, PathSet]:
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
        fits = all(rate <= self.spare(hop) for hop, rate in load.items())
        return path_sets if fits and all(count <= most_paths.get(at, count) for at, count in touching.items()) else {}

    def _remaining(self, closed: Collection[int] = ()) -> dict[Hop, float]:
        links = self._graph.links
        return {hop: max(0.0, self.spare(hop)) for hop in links if hop.switch not in closed and hop.peer not in closed}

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
    kept = [path for path in sorted(paths, key=lambda path: -path.rate) if path.rate >= _LEAST_SHARE * total]
    rates = [path.rate for path in kept]
    if kept:
        rates[0] += total - sum(rates)
    return tuple(
        LegPath(tuple(hops[arc] for arc in path.arcs), rate * share) for path, rate in zip(kept, rates, strict=True)
    )
