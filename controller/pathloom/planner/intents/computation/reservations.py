"""The rates that are booked on each link, by precedence."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager

from pathloom.dataplane.policing import HEADROOM
from pathloom.model.topology import Hop
from pathloom.planner.guarantees.loads import GuaranteedLoads, detoured
from pathloom.planner.intents.computation.paths import LegDemand, LegPath, PathSet, loads
from pathloom.planner.intents.computation.round_trips import round_trip
from pathloom.planner.network.graph import Graph

_NEGLIGIBLE = 1e-6
# A link with no more than this share spare counts as full.
FULL = 0.01


class Reservations:
    """Says how much capacity is spare, and who has the rest.

    Beside the rates of its paths, a link with a guarantee keeps its headroom and the most that a failure sends over it.
    """

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._loads: dict[int, dict[Hop, float]] = {}
        self._guaranteed: dict[int, GuaranteedLoads] = defaultdict(GuaranteedLoads)
        self._paths: Counter[int] = Counter()
        self._ignored: Collection[int] = ()
        # By link, the precedence and name of each intent above precedence 0 that has a rate there.
        self._holders: dict[Hop, Counter[tuple[int, str]]] = defaultdict(Counter)

    def book(self, demand: LegDemand, path_set: PathSet, sign: int = 1) -> None:
        holder = precedence, _ = demand.intent.precedence, demand.leg.intent
        for path in path_set.paths:
            if path.rate:
                booked = self._loads.get(precedence) or self._loads.setdefault(precedence, defaultdict(float))
                for hop in path.hops:
                    booked[hop] += sign * path.rate
                self._paths[precedence] += sign
                if not self._paths[precedence]:
                    del self._loads[precedence]
        for hop in path_set.booked_hops() if precedence else ():
            self._holders[hop][holder] += sign
            if not self._holders[hop][holder]:
                del self._holders[hop][holder]
        if demand.intent.is_guaranteed:
            self._guaranteed[precedence].add(path_set, sign)

    @property
    def has_any(self) -> bool:
        return bool(self._loads)

    def precedences_below(self, precedence: int) -> list[int]:
        """Those that hold any capacity, the lowest first."""
        return sorted(other for other in self._loads if other < precedence)

    @contextmanager
    def ignoring(self, precedences: Collection[int]) -> Iterator[None]:
        """Meanwhile their capacity counts as spare."""
        self._ignored = precedences
        try:
            yield
        finally:
            self._ignored = ()

    def spare(self, hop: Hop) -> float:
        """For a rate with no guarantee."""
        return self._less_loads(hop, self._kept_free(hop) if self._guaranteed else 0.0)

    def room(self, hop: Hop, failed: Hop | None = None) -> float:
        """For a guaranteed rate: whichever link fails, or while the link `failed` is down."""
        headroom = HEADROOM * self._graph.links[hop].capacity
        return self._less_loads(hop, headroom + detoured(self._graph, self._guarantees(), hop, failed))

    def remaining(self, besides: Iterable[LegPath] = (), guaranteed: bool = False) -> dict[Hop, float]:
        """What each link has for a rate that is `guaranteed` or not, if the booked paths `besides` were not."""
        links = self._graph.links
        spare = {hop: link.capacity for hop, link in links.items()}
        booked = [(some, -1) for precedence, some in self._loads.items() if precedence not in self._ignored]
        for some, sign in (*booked, (loads(besides), 1)):
            for hop in some.keys() & spare.keys():
                spare[hop] += sign * some[hop]
        used = {hop for some in self._guarantees() for hop in some.uses}
        for hop in links.keys() if guaranteed else used & links.keys():
            spare[hop] -= self._kept_free(hop) if hop in used else HEADROOM * links[hop].capacity
        # Sums of rates leave crumbs, either way.
        return {hop: float(max(0, round(left))) for hop, left in spare.items()}

    def is_full(self, hop: Hop) -> bool:
        return self.spare(hop) <= FULL * self._graph.links[hop].capacity

    def overbooks(self, demand: LegDemand, path_set: PathSet) -> bool:
        return any(self.spare(hop) < 0 for hop in round_trip(self._graph, demand, path_set.booked_hops()))

    def outranking(self, demand: LegDemand, hops: Iterable[Hop]) -> list[str]:
        """The intents of a higher precedence that have a rate on these links."""
        holders = {holder for hop in hops for holder in self._holders.get(hop, ())}
        return [name for precedence, name in sorted(holders, reverse=True) if precedence > demand.intent.precedence]

    def in_the_way(self, demand: LegDemand, path_set: PathSet, bottlenecks: Iterable[Hop] = ()) -> list[str]:
        """Those that outrank a leg on the full links of its paths, of the cut that keeps it from more, or at other
        `bottlenecks`."""
        if max(self._loads, default=0) <= demand.intent.precedence:
            return []

        def is_shut(hop: Hop) -> bool:
            return hop in demand.barred or any(map(self.is_full, round_trip(graph, demand, [hop])))

        graph, egress = self._graph, demand.leg.egress
        full = {hop for path in path_set.paths for hop in round_trip(graph, demand, path.hops) if self.is_full(hop)}
        if not demand.intent.path:
            side = {egress, *self._graph.tree_by(egress, lambda hop: None if is_shut(hop) else 1.0)}
            full.update(hop for hop in self._holders if hop.peer in side and hop.switch not in side)
            if demand.intent.both_ways:
                cut = (hop for hop in graph.links if (hop.peer in side) != (hop.switch in side))
                full = {hop for hop in full.union(cut) if hop in graph.links and self.is_full(hop)}
        return self.outranking(demand, full.union(bottlenecks))

    def _guarantees(self) -> list[GuaranteedLoads]:
        return [some for precedence, some in self._guaranteed.items() if precedence not in self._ignored]

    def _kept_free(self, hop: Hop) -> float:
        guarantees = [some for some in self._guarantees() if hop in some.uses]
        if not guarantees:
            return 0.0
        return HEADROOM * self._graph.links[hop].capacity + detoured(self._graph, guarantees, hop)

    def _less_loads(self, hop: Hop, kept_free: float) -> float:
        capacity = self._graph.links[hop].capacity
        spare = capacity - kept_free
        for precedence, booked in self._loads.items():
            if precedence not in self._ignored:
                spare -= booked.get(hop, 0.0)
        return spare if abs(spare) > _NEGLIGIBLE * capacity else 0.0
