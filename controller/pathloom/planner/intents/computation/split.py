"""The paths of a leg with `split`. Those that can be used share all of its traffic, by their weights."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import pairwise
from math import inf

from pathloom.model.errors import InfeasibleError
from pathloom.model.split import WeightedPath
from pathloom.model.topology import Hop, Hops
from pathloom.planner.intents.computation.bandwidth import Bandwidth
from pathloom.planner.intents.computation.paths import LegDemand, LegPath, PathSet, is_allowed, loads, too_slow
from pathloom.planner.intents.computation.round_trips import remaining_for, room_for, round_trip
from pathloom.planner.network.graph import Graph


def on_split(graph: Graph, bandwidth: Bandwidth, demand: LegDemand, remaining: Mapping[Hop, float]) -> PathSet:
    """The weights hold also where a rate does not fit: the fullest link then sets the rate of all paths."""
    usable, faults = _usable(graph, demand, remaining_for(graph, demand, remaining))
    if not usable:
        raise InfeasibleError(faults[0] if len(faults) == 1 else f"none of its paths can be used: {faults[0]}")
    weights: dict[Hops, float] = defaultdict(float)
    for path, hops in usable:
        weights[hops] += path.weight
    total, left_out = sum(weights.values()), _left_out(demand, faults)
    if not demand.rate:
        return PathSet(tuple(map(LegPath, weights)), limit=left_out, weights=tuple(weights.values()))
    parts = loads(LegPath(round_trip(graph, demand, hops), weight / total) for hops, weight in weights.items())
    room = {hop: remaining[hop] / part for hop, part in parts.items()}
    rate = min([demand.rate, *room.values()])
    paths = tuple(LegPath(hops, rate * weight / total) for hops, weight in weights.items())
    full = [hop for hop in room if room[hop] <= rate * (1 + 1e-9)] if PathSet(paths, demand.rate).is_short else []
    return PathSet(paths, demand.rate, "; ".join(filter(None, (left_out, bandwidth.no_capacity(full)))))


def follows_split(graph: Graph, demand: LegDemand, path_set: PathSet) -> bool:
    """Whether it has just the paths that can be used now, and says rightly why it lacks the others."""
    usable, faults = _usable(graph, demand, {})
    held = {(graph.name(demand.leg.ingress), *(graph.name(hop.peer) for hop in path.hops)) for path in path_set.paths}
    said = path_set.limit.partition("; no capacity")[0] if path_set.limit.startswith("it uses") else ""
    return held == {path.nodes for path, _ in usable} and said == _left_out(demand, faults)


def usable_hops(graph: Graph, demand: LegDemand) -> list[Hops]:
    return [hops for _, hops in _usable(graph, demand, {})[0]]


def _usable(
    graph: Graph, demand: LegDemand, remaining: Mapping[Hop, float]
) -> tuple[list[tuple[WeightedPath, Hops]], list[str]]:
    """Also returns why each of the others cannot be used."""
    usable, faults = [], []
    for path in demand.intent.split:
        try:
            usable.append((path, _hops(graph, demand, path, remaining)))
        except InfeasibleError as error:
            faults.append(str(error))
    return usable, faults


def _hops(graph: Graph, demand: LegDemand, path: WeightedPath, remaining: Mapping[Hop, float]) -> Hops:
    """Of parallel links it takes the one with the most room, or if that is too slow, the quickest."""
    steps = []
    for step, (here, there) in enumerate(pairwise(graph.locate(path.nodes, "split"))):
        twins = [hop for hop in graph.between(here, there) if not path.ports or hop.port == path.ports[step]]
        if not twins:
            port = f" on port {path.ports[step]}" if path.ports else ""
            raise InfeasibleError(f"split: no link from {graph.name(here)}{port} to {graph.name(there)} is up")
        steps.append(twins)
    if not all(steps := [[hop for hop in twins if hop not in demand.barred] for twins in steps]):
        raise InfeasibleError(f"split: the path {' '.join(path.nodes)} crosses a drain")
    room = room_for(graph, demand, lambda hop: remaining.get(hop, inf))
    for key in (lambda hop: -room(hop), lambda hop: graph.links[hop].delay):
        hops = tuple(min(twins, key=key) for twins in steps)
        if is_allowed(graph, demand, hops):
            return hops
    raise too_slow(f"the path {' '.join(path.nodes)}", graph.delay(hops), demand.intent)


def _left_out(demand: LegDemand, faults: list[str]) -> str:
    count = len(demand.intent.split)
    return f"it uses {count - len(faults)} of its {count} paths ({faults[0]})" if faults else ""
