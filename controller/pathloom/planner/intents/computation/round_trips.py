"""What a leg with `both_ways` takes of the links. Its replies go back over the same ones, with the same rate.

A path set holds only the way there. Where capacity is counted or shared out, a path stands for its *round trip*: its
hops, and then the same links backwards. For any other leg, these functions change nothing.
"""

from collections.abc import Callable, Iterable, Mapping

from pathloom.model.topology import Hop, Hops
from pathloom.planner.intents.computation.paths import Bypasses, LegDemand, LegPath, PathSet, shortest_walk
from pathloom.planner.network.graph import Graph, Weight


def way_back(graph: Graph, hops: Iterable[Hop]) -> Hops:
    """The far port of a dead link is not known. It gets the number 0, which no link has."""
    back = [graph.reverse(hop) if hop in graph.links else Hop(hop.peer, 0, hop.switch) for hop in hops]
    return tuple(reversed(back))


def bypasses_back(graph: Graph, bypasses: Bypasses) -> Bypasses:
    return tuple([way and way_back(graph, way) for way in reversed(bypasses)])


def mirrored(graph: Graph, path_set: PathSet) -> PathSet:
    """The path set of a leg's replies. The paths keep their order, so that a flow's hash picks the same one."""
    paths = tuple([LegPath(way_back(graph, path.hops), path.rate, path.backup) for path in path_set.paths])
    return path_set._replace(paths=paths, bypasses=tuple([bypasses_back(graph, ways) for ways in path_set.bypasses]))


def round_trip(graph: Graph, demand: LegDemand, hops: Iterable[Hop]) -> Hops:
    there = tuple(hops)
    return there + way_back(graph, there) if demand.intent.both_ways else there


def way_there(demand: LegDemand, trip: Hops) -> Hops:
    return trip[: len(trip) // 2] if demand.intent.both_ways else trip


def round_trips(graph: Graph, demand: LegDemand, paths: Iterable[LegPath]) -> tuple[LegPath, ...]:
    if not demand.intent.both_ways:
        return tuple(paths)
    return tuple([path._replace(hops=round_trip(graph, demand, path.hops)) for path in paths])


def ways_there(demand: LegDemand, trips: PathSet) -> PathSet:
    if not demand.intent.both_ways:
        return trips
    return trips._replace(paths=tuple([path._replace(hops=way_there(demand, path.hops)) for path in trips.paths]))


def shortest_trip(graph: Graph, demand: LegDemand, weight: Weight) -> Hops | None:
    """As `shortest_walk`, for the round trip."""
    if not demand.intent.both_ways:
        return shortest_walk(graph, demand, weight)

    def there_and_back(hop: Hop) -> float | None:
        there, back = weight(hop), weight(graph.reverse(hop))
        return None if there is None or back is None else there + back

    walk = shortest_walk(graph, demand, there_and_back)
    return walk and round_trip(graph, demand, walk)


def room_for(graph: Graph, demand: LegDemand, room: Callable[[Hop], float]) -> Callable[[Hop], float]:
    """From the room in each direction of a link, the room that it has for this leg."""
    return (lambda hop: min(room(hop), room(graph.reverse(hop)))) if demand.intent.both_ways else room


def remaining_for(graph: Graph, demand: LegDemand, remaining: Mapping[Hop, float]) -> Mapping[Hop, float]:
    if not demand.intent.both_ways:
        return remaining
    return {hop: min(spare, remaining[graph.reverse(hop)]) for hop, spare in remaining.items()}
