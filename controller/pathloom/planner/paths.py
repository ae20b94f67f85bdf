"""One path for one pair of edge switches: pinned, over waypoints or shortest, and a backup beside it."""

from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

from pathloom.model.errors import InfeasibleError
from pathloom.model.intent import Intent
from pathloom.model.topology import Hop, Hops
from pathloom.planner.graph import Graph, Weight, follow

# A backup shares a switch with the path that it protects only where it must.
_SHARED_SWITCH = 1e9
_SERVED = 0.999


class Leg(NamedTuple):
    """An intent's traffic between one ingress and one egress switch."""

    intent: str
    ingress: int
    egress: int


class LegPath(NamedTuple):
    """`cuts` are the positions where a new pathlet starts, once they are chosen."""

    hops: Hops
    rate: float = 0.0
    backup: bool = False
    cuts: tuple[int, ...] | None = None


class PathSet(NamedTuple):
    """A leg's paths, the backup last. `asked` is its part of the intent's rate, and `limit` says why it got less."""

    paths: tuple[LegPath, ...]
    asked: float = 0.0
    limit: str = ""

    @property
    def primaries(self) -> list[LegPath]:
        return [path for path in self.paths if not path.backup]

    @property
    def granted(self) -> float:
        return sum(path.rate for path in self.paths)

    @property
    def is_short(self) -> bool:
        return self.granted < _SERVED * self.asked


class Demand(NamedTuple):
    """`closed` holds the switches to stay out of, and `rate` the leg's part of the intent's rate."""

    leg: Leg
    intent: Intent
    closed: frozenset[int]
    rate: float


def shortest_walk(graph: Graph, demand: Demand, weight: Weight | None = None) -> Hops | None:
    """Through the waypoints in order. With no `weight` it follows the default routes."""
    hops: list[Hop] = []
    for here, there in pairwise((demand.leg.ingress, *graph.locate(demand.intent.via, "via"), demand.leg.egress)):
        if weight or demand.closed:
            stretch = graph.shortest(here, there, weight or graph.weight(demand.intent.objective, demand.closed))
        else:
            stretch = follow(graph.tree(there, demand.intent.objective), here, there)
        if stretch is None:
            return None
        hops += stretch
    return tuple(hops)


def require_walk(graph: Graph, demand: Demand) -> Hops:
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
    raise InfeasibleError(f"there is no path {between}{via}{avoiding}")


def pinned_path(graph: Graph, intent: Intent, preference: Callable[[Hop], float]) -> Hops:
    """Of parallel links it takes the one with the highest `preference`."""
    hops = []
    for here, there in pairwise(graph.locate(intent.path, "path")):
        if not graph.between(here, there):
            raise InfeasibleError(f"path: no link from {graph.name(here)} to {graph.name(there)} is up")
        hops.append(max(graph.between(here, there), key=preference))
    return tuple(hops)


def backup_path(graph: Graph, demand: Demand, primaries: Iterable[LegPath]) -> Hops | None:
    """A path with no link of the primaries, and with none of their switches if it can be."""
    used = {hop for path in primaries for hop in path.hops}
    used |= {graph.reverse(hop) for hop in used}
    inner = {hop.peer for hop in used} - {demand.leg.ingress, demand.leg.egress}
    length = graph.weight(demand.intent.objective, demand.closed)

    def weight(hop: Hop) -> float | None:
        plain = None if hop in used else length(hop)
        return plain and plain + _SHARED_SWITCH * (hop.peer in inner)

    return shortest_walk(graph, demand, weight)


def keep_cuts(paths: Iterable[LegPath], old: Sequence[LegPath]) -> tuple[LegPath, ...]:
    """A path that stays keeps its labels."""
    cuts = {path.hops: path.cuts for path in old}
    return tuple(path._replace(cuts=cuts.get(path.hops)) for path in paths)
