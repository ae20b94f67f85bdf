"""The rates that are booked on each link, by priority."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager

from pathloom.model.topology import Hop
from pathloom.planner.graph import Graph
from pathloom.planner.paths import Demand, PathSet

# A path that would get less than one of the ingress's hash values is folded into the widest.
LEAST_SHARE = 1 / 256
_NEGLIGIBLE = 1e-6
_FULL = 0.01


class Reservations:
    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._loads: dict[int, dict[Hop, float]] = {}
        self._paths: Counter[int] = Counter()
        self._ignored: Collection[int] = ()
        # By link, the priority and name of each intent above priority 0 that has a rate there.
        self._holders: dict[Hop, Counter[tuple[int, str]]] = defaultdict(Counter)

    def book(self, demand: Demand, path_set: PathSet, sign: int = 1) -> None:
        priority = demand.intent.priority
        for path in path_set.paths:
            if path.rate:
                loads = self._loads.get(priority) or self._loads.setdefault(priority, defaultdict(float))
                for hop in path.hops:
                    loads[hop] += sign * path.rate
                for hop in path.hops if priority else ():
                    self._holders[hop][priority, demand.leg.intent] += sign
                    if not self._holders[hop][priority, demand.leg.intent]:
                        del self._holders[hop][priority, demand.leg.intent]
                self._paths[priority] += sign
                if not self._paths[priority]:
                    del self._loads[priority]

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
        for priority, loads in self._loads.items():
            if priority not in self._ignored:
                spare -= loads.get(hop, 0.0)
        return spare if abs(spare) > _NEGLIGIBLE * capacity else 0.0

    def is_full(self, hop: Hop, unbooked: float = 0.0) -> bool:
        return self.spare(hop) - unbooked <= _FULL * self._graph.links[hop].capacity

    def overbooks(self, path_set: PathSet) -> bool:
        links = self._graph.links
        hops = (hop for path in path_set.primaries for hop in path.hops)
        return any(self.spare(hop) < -2 * LEAST_SHARE * links[hop].capacity for hop in hops)

    def outranking(self, demand: Demand, hops: Iterable[Hop]) -> list[str]:
        """The intents of a higher priority that have a rate on these links."""
        holders = {holder for hop in hops for holder in self._holders.get(hop, ())}
        return [name for priority, name in sorted(holders, reverse=True) if priority > demand.intent.priority]

    def in_the_way(self, demand: Demand, path_set: PathSet) -> list[str]:
        """Those that outrank a leg on the full links of its paths, or of the cut that keeps it from more."""
        if max(self._loads, default=0) <= demand.intent.priority:
            return []
        egress = demand.leg.egress
        full = {hop for path in path_set.paths for hop in path.hops if self.is_full(hop)}
        if not demand.intent.path:
            side = {egress, *self._graph.tree_by(egress, lambda hop: None if self.is_full(hop) else 1.0)}
            full.update(hop for hop in self._holders if hop.peer in side and hop.switch not in side)
        return self.outranking(demand, full)
