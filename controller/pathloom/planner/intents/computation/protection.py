"""The backup path of a leg with `protect`."""

from pathloom.model.topology import Hops
from pathloom.planner.intents.computation.bandwidth import Bandwidth
from pathloom.planner.intents.computation.paths import (
    LegDemand,
    LegPath,
    PathSet,
    backup_path,
    disjoint_pair,
    is_allowed,
    require_walk,
)
from pathloom.planner.intents.computation.reservations import Reservations
from pathloom.planner.network.graph import Graph


def with_backup(
    graph: Graph,
    bandwidth: Bandwidth,
    reservations: Reservations,
    demand: LegDemand,
    path_set: PathSet,
    old: PathSet | None,
    seconds: float,
    may_move: bool,
) -> PathSet:
    """The path set, which is not booked, with the `old` backup or a new one.

    Where a rate's paths leave no way for a backup, and it `may_move`, it looks for other paths that carry as much and
    do leave one.
    A backup crosses a drain only if there is no other.
    """
    paths = path_set.primaries
    if not (paths and paths[0].hops):
        return path_set
    same = old is not None and [path.hops for path in old.primaries] == [path.hops for path in paths]
    kept = [path.hops for path in old.paths if path.backup] if old and same else []
    hops = kept[0] if kept and is_allowed(graph, demand, kept[0]) else backup_path(graph, demand, paths)
    if hops is None and demand.rate and may_move and not demand.intent.via:
        remaining, lesser = (
            reservations.remaining(guaranteed=demand.intent.is_guaranteed),
            demand._replace(rate=path_set.granted),
        )
        roomy = disjoint_pair(graph, demand, lambda hop: remaining[hop] >= lesser.rate)
        for backup in dict.fromkeys(reversed([*disjoint_pair(graph, demand), *roomy])):
            beside = remaining | dict.fromkeys((*backup, *map(graph.reverse, backup)), 0.0)
            found = bandwidth.on_one_path(lesser, beside)
            found = bandwidth.admit(lesser, beside, seconds) if found.is_short else found
            if not found.is_short and found.granted:
                paths, hops = found.primaries, backup
                break
    if hops is None and demand.barred:
        hops = backup_path(graph, demand._replace(barred=frozenset()), paths)
    return path_set._replace(paths=(*paths, LegPath(hops, backup=True)) if hops else tuple(paths))


def why_no_backup(graph: Graph, demand: LegDemand) -> str:
    intent = demand.intent
    if intent.max_delay is not None:
        return "there is no disjoint backup path within max_delay beside the paths that it takes"
    if intent.path or intent.via or disjoint_pair(graph, demand):
        return "there is no disjoint backup path beside the paths that it takes"
    return "the network has no disjoint backup path"


def instead_of_pinned(graph: Graph, demand: LegDemand) -> Hops:
    """The backup of a pinned path that is broken: away from what is left of it, where that can be."""
    switches = graph.present(demand.intent.path)
    remains = LegPath(tuple(hop for hop in graph.links if hop.switch in switches and hop.peer in switches))
    return backup_path(graph, demand, [remains]) or require_walk(graph, demand)
