"""The rates that are booked on each link, by priority."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager

from pathloom.model.topology import Hop
from pathloom.planner.intents.computation.paths import LegDemand, LegPath, PathSet, loads
from pathloom.planner.network.graph import Graph

_NEGLIGIBLE = 1e-6
# A link with no more than this share spare counts as full.
FULL = 0.01


class Reservations:
    """Says how much capacity is spare, and who has the rest."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._loads: dict[int, dict[Hop, float]] = {}
        self._paths: Counter[int] = Counter()
        self._ignored: Collection[int] = ()
        # By link, the priority and name of each intent above priority 0 that has a rate there.
        self._holders: dict[Hop, Counter[tuple[int, str]]] = defaultdict(Counter)

    def book(self, demand: LegDemand, path_set: PathSet, sign: int = 1) -> None:
        holder = priority, _ = demand.intent.priority, demand.leg.intent
        for path in path_set.paths:
            if path.rate:
                booked = self._loads.get(priority) or self._loads.setdefault(priority, defaultdict(float))
                for hop in path.hops:
                    booked[hop] += sign * path.rate
                    if priority:
                        self._holders[hop][holder] += sign
                        if not self._holders[hop][holder]:
                            del self._holders[hop][holder]
                self._paths[priority] += sign
                if not self._paths[priority]:
                    del self._loads[priority]

    @property
    def has_any(self) -> bool:
        return bool(self._loads)

    def priorities_below(self, priority: int) -> list[int]:
        """Those that hold any capacity, the lowest first."""
        return sorted(other for other in self._loads if other < priority)

    @contextmanager
    def ignoring(self, priorities: Collection[int]) -> Iterator[None]:
        """Meanwhile their capacity counts as spare."""
        self._ignored = priorities
        try:
            yield
        finally:
            self._ignored = ()

    def spare(self, hop: Hop) -> float:
        capacity = spare = self._graph.links[hop].capacity
        for priority, booked in self._loads.items():
            if priority not in self._ignored:
                spare -= booked.get(hop, 0.0)
        return spare if abs(spare) > _NEGLIGIBLE * capacity else 0.0

    def remaining(self, besides: Iterable[LegPath] = ()) -> dict[Hop, float]:
        """The spare capacity of each link, if the booked paths `besides` were not."""
        spare = {hop: link.capacity for hop, link in self._graph.links.items()}
        booked = [(some, -1) for priority, some in self._loads.items() if priority not in self._ignored]
        for some, sign in (*booked, (loads(besides), 1)):
            for hop in some.keys() & spare.keys():
                spare[hop] += sign * some[hop]
        # Sums of rates leave crumbs, either way.
        return {hop: float(max(0, round(left))) for hop, left in spare.items()}

    def is_full(self, hop: Hop) -> bool:
        return self.spare(hop) <= FULL * self._graph.links[hop].capacity

    def overbooks(self, path_set: PathSet) -> bool:
        return any(self.spare(hop) < 0 for path in path_set.paths if path.rate for hop in path.hops)

    def outranking(self, demand: LegDemand, hops: Iterable[Hop]) -> list[str]:
        """The intents of a higher priority that have a rate on these links."""
        holders = {holder for hop in hops for holder in self._holders.get(hop, ())}
        return [name for priority, name in sorted(holders, reverse=True) if priority > demand.intent.priority]

    def in_the_way(self, demand: LegDemand, path_set: PathSet) -> list[str]:
        """Those that outrank a leg on the full links of its paths, or of the cut that keeps it from more."""
        if max(self._loads, default=0) <= demand.intent.priority:
            return []
        egress = demand.leg.egress
        full = {hop for path in path_set.paths for hop in path.hops if self.is_full(hop)}
        if not demand.intent.path:
            side = {egress, *self._graph.tree_by(egress, lambda hop: None if self.is_full(hop) else 1.0)}
            full.update(hop for hop in self._holders if hop.peer in side and hop.switch not in side)
        return self.outranking(demand, full)
