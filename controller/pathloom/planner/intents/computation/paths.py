"""One path for one pair of edge switches: pinned, over waypoints or shortest, and a backup beside it."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise
from math import inf
from typing import NamedTuple, TypeAlias

from pathloom.model.errors import InfeasibleError
from pathloom.model.intent import Intent
from pathloom.model.topology import Hop, Hops
from pathloom.planner.network.graph import Graph, Weight, follow

# A backup shares a switch with the path that it protects only where it must.
_SHARED_SWITCH = 1e9
_SERVED = 0.999
_NAMED = 3

# For each hop of a path, its way round: empty where none has room, and None where there is none at all.
Bypasses: TypeAlias = tuple[Hops | None, ...]


class LegId(NamedTuple):
    """Names a leg: an intent's traffic between one ingress and one egress switch, after `section` middleboxes.

    One that `is_reply` carries the replies of an intent with `both_ways`.
    """

    intent: str
    ingress: int
    egress: int
    section: int = 0
    is_reply: bool = False

    @property
    def ends(self) -> tuple[int, int]:
        return self.ingress, self.egress


class LegPath(NamedTuple):
    """One path of a leg. `cuts` are the positions where a new pathlet starts, once they are chosen."""

    hops: Hops
    rate: float = 0.0
    backup: bool = False
    cuts: tuple[int, ...] | None = None


class PathSet(NamedTuple):
    """A leg's paths, the backup last. `asked` is its part of the intent's rate. If it got less, `limit` says why, and
    `outranked_by` names the intents of a higher priority that have the capacity. A leg with `survive` has `bypasses`
    for each path. Paths without a rate share the flows by their `weights`, if there are several."""

    paths: tuple[LegPath, ...]
    asked: float = 0.0
    limit: str = ""
    outranked_by: tuple[str, ...] = ()
    bypasses: tuple[Bypasses, ...] = ()
    weights: tuple[float, ...] = ()

    def detours(self) -> Iterator[tuple[Hop, Hops, float]]:
        """Each bypass, with the hop that it goes round and the rate that it must be ready for."""
        for path, ways in zip(self.paths, self.bypasses, strict=False):
            yield from ((hop, way, path.rate) for hop, way in zip(path.hops, ways, strict=True) if way)

    def booked_hops(self) -> list[Hop]:
        """Those on which it takes capacity, as often as it does."""
        hops = [hop for path in self.paths if path.rate for hop in path.hops]
        return hops + [hop for _, way, _ in self.detours() for hop in way] if self.bypasses else hops

    @property
    def unprotected(self) -> list[Hop]:
        """The hops of a surviving leg that have no bypass."""
        pairs = (zip(path.hops, ways, strict=True) for path, ways in zip(self.paths, self.bypasses, strict=False))
        return list(dict.fromkeys(hop for some in pairs for hop, way in some if not way))

    @property
    def is_exposed(self) -> bool:
        """Whether it lacks a bypass that more capacity would give it."""
        return any(() in ways for ways in self.bypasses)

    @property
    def explanation(self) -> str:
        return "; ".join(filter(None, (self.limit, gave_way(self.outranked_by))))

    @property
    def primaries(self) -> list[LegPath]:
        return [path for path in self.paths if not path.backup]

    @property
    def has_backup(self) -> bool:
        return bool(self.paths) and self.paths[-1].backup

    @property
    def shares(self) -> list[float]:
        """For each of its paths, the part of the flows that takes it."""
        parts = self.weights or [path.rate for path in self.paths]
        total = sum(parts)
        return [part / total for part in parts] if total else [float(not path.backup) for path in self.paths]

    @property
    def granted(self) -> float:
        return sum([path.rate for path in self.paths])

    @property
    def is_short(self) -> bool:
        return self.granted < _SERVED * self.asked


class LegDemand(NamedTuple):
    """What a leg asks for. `closed` holds the switches to stay out of, and `rate` its part of the intent's rate.

    `barred` has the drained hops that it can do without.
    """

    leg: LegId
    intent: Intent
    closed: frozenset[int]
    rate: float
    barred: frozenset[Hop] = frozenset()

    @property
    def is_shared(self) -> bool:
        """Whether it is planned together with others. A pinned path leaves nothing to plan."""
        free = not self.intent.is_pinned and self.leg.ingress != self.leg.egress
        return bool(self.rate) and self.intent.routing in (None, "shared") and free

    @property
    def is_constrained(self) -> bool:
        intent = self.intent
        return bool(intent.via or intent.both_ways or self.closed or self.barred) or intent.max_delay is not None

    def is_open(self, hop: Hop) -> bool:
        return hop.switch not in self.closed and hop.peer not in self.closed and hop not in self.barred


def loads(paths: Iterable[LegPath]) -> dict[Hop, float]:
    """What the paths put on each link."""
    total: dict[Hop, float] = defaultdict(float)
    for path in paths:
        for hop in path.hops:
            total[hop] += path.rate
    return total


def book_alike(one: PathSet | None, other: PathSet | None) -> bool:
    """Whether they take the same capacity."""
    if one is None or other is None:
        return one is other
    return loads(one.primaries) == loads(other.primaries) and one.bypasses == other.bypasses


def gave_way(winners: Sequence[str]) -> str:
    more = f" and {len(winners) - _NAMED} more" if len(winners) > _NAMED else ""
    return f"it gave way to {', '.join(map(repr, winners[:_NAMED]))}{more}" if winners else ""


def is_allowed(graph: Graph, demand: LegDemand, hops: Hops) -> bool:
    """Whether it is up, keeps off the closed switches and barred hops, and is quick enough."""
    if demand.barred and not demand.barred.isdisjoint(hops):
        return False
    if not graph.carries(hops) or (demand.closed and any(hop.peer in demand.closed for hop in hops)):
        return False
    return demand.intent.max_delay is None or graph.delay(hops) <= _most_delay(demand.intent)


def shortest_walk(graph: Graph, demand: LegDemand, weight: Weight | None = None) -> Hops | None:
    """Through the waypoints in order, and within the delay. With no `weight` it prefers the default routes."""
    intent, closed = demand.intent, demand.closed
    stops = demand.leg.ingress, *graph.locate(intent.via, "via"), demand.leg.egress
    length = weight or graph.weight(intent.objective)

    def allowed(hop: Hop) -> float | None:
        return length(hop) if demand.is_open(hop) else None

    hops: list[Hop] = []
    for here, there in pairwise(stops):
        if weight or closed:
            stretch = graph.shortest(here, there, allowed)
        else:
            stretch = follow(graph.tree(there, intent.objective), here, there)
        if stretch is None:
            return None
        hops += stretch
    if intent.max_delay is not None and graph.delay(hops) > _most_delay(intent):
        return graph.shortest_within(stops, allowed, _most_delay(intent))
    return tuple(hops)


def require_walk(graph: Graph, demand: LegDemand) -> Hops:
    ends = demand.leg.ingress, demand.leg.egress
    for switch in demand.closed.intersection(ends):
        raise InfeasibleError(f"avoid: {graph.name(switch)} is where one of the hosts is attached")
    hops = shortest_walk(graph, demand)
    if hops is not None:
        return hops
    between = f"from {graph.name(ends[0])} to {graph.name(ends[1])}"
    if follow(graph.tree(ends[1]), *ends) is None:
        raise InfeasibleError(f"the network is partitioned: no path leads {between}")
    via = f" via {', '.join(demand.intent.via)}" if demand.intent.via else ""
    avoiding = f" that avoids {', '.join(map(graph.name, sorted(demand.closed)))}" if demand.closed else ""
    unbounded = demand._replace(intent=demand.intent.model_copy(update={"max_delay": None, "objective": "latency"}))
    if demand.intent.max_delay is not None and (quickest := shortest_walk(graph, unbounded)):
        raise too_slow(f"the quickest path {between}{via}{avoiding}", graph.delay(quickest), demand.intent)
    raise InfeasibleError(f"there is no path {between}{via}{avoiding}")


def unmetered_path(graph: Graph, demand: LegDemand, old: PathSet | None) -> PathSet:
    """The `old` one while that is as short as any. A protected one leaves room for its backup, if it can."""
    intent = demand.intent
    hops = pinned_path(graph, intent, lambda hop: -hop.port) if intent.path else require_walk(graph, demand)

    def length(path_set: PathSet) -> float:
        return sum(graph.length(hop, intent.objective) for hop in path_set.paths[0].hops)

    def has_backup(path_set: PathSet) -> bool:
        return backup_path(graph, demand, path_set.primaries) is not None

    path_set = PathSet((LegPath(hops),))
    if old and length(old) <= length(path_set) + 1e-9:
        path_set = old
    if not (intent.protect and hops) or intent.path or intent.via or has_backup(path_set):
        return path_set
    pair = disjoint_pair(graph, demand)
    return PathSet((LegPath(pair[0]),)) if pair else path_set


def disjoint_pair(graph: Graph, demand: LegDemand, usable: Callable[[Hop], bool] = lambda _: True) -> list[Hops]:
    """Two paths that the leg may take and that share no link, or none."""
    ingress, egress = demand.leg.ends
    by_delay = demand.intent.max_delay is not None
    pair = graph.disjoint_pair(ingress, egress, lambda hop: demand.is_open(hop) and usable(hop), by_delay)
    return pair if all(is_allowed(graph, demand, hops) for hops in pair) else []


def pinned_path(graph: Graph, intent: Intent, preference: Callable[[Hop], float]) -> Hops:
    """Of parallel links it takes the one with the highest `preference`, or if that is too slow, the quickest."""
    steps = []
    for here, there in pairwise(graph.locate(intent.path, "path")):
        if not graph.between(here, there):
            raise InfeasibleError(f"path: no link from {graph.name(here)} to {graph.name(there)} is up")
        steps.append(graph.between(here, there))
    for key in (preference, lambda hop: -graph.links[hop].delay):
        hops = tuple(max(twins, key=key) for twins in steps)
        if graph.delay(hops) <= _most_delay(intent):
            return hops
    raise too_slow("the pinned path", graph.delay(hops), intent)


def backup_path(graph: Graph, demand: LegDemand, primaries: Iterable[LegPath]) -> Hops | None:
    """A path with no link of the primaries, and with none of their switches if it can be."""
    used = {hop for path in primaries for hop in path.hops}
    used |= {graph.reverse(hop) for hop in used}
    inner = {hop.peer for hop in used} - {demand.leg.ingress, demand.leg.egress}
    length = graph.weight(demand.intent.objective, demand.closed)

    def weight(hop: Hop) -> float | None:
        plain = None if hop in used else length(hop)
        return plain and plain + _SHARED_SWITCH * (hop.peer in inner)

    return shortest_walk(graph, demand, weight)


def _most_delay(intent: Intent) -> float:
    """With a margin, since delays add up differently in another order."""
    return inf if intent.max_delay is None else intent.max_delay * (1 + 1e-9)


def too_slow(path: str, delay: float, intent: Intent) -> InfeasibleError:
    return InfeasibleError(f"max_delay: {path} takes {delay:.10g} ms, which is more than {intent.max_delay:.10g} ms")
