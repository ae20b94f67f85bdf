"""Shorter paths for a rate that is on a detour."""

from collections import Counter, defaultdict
from collections.abc import Callable, Set

from pathloom.model.topology import Hop, Hops
from pathloom.planner.intents.computation.paths import (
    LegPath,
    loads,
    shortest_walk,
)
from pathloom.planner.intents.computation.reservations import Reservations
from pathloom.planner.intents.computation.round_trips import round_trip, round_trips
from pathloom.planner.intents.legs import Leg
from pathloom.planner.network.graph import Graph


def shortened(
    graph: Graph, reservations: Reservations, leg: Leg, returned: Set[Hop], usable: Callable[[Hop], bool]
) -> list[LegPath]:
    """The leg's paths, each replaced by a shorter one that crosses a link which has `returned`, if one has room."""
    path_set, objective = leg.path_set, "cost" if leg.demand.intent.routing == "cheapest" else None
    assert path_set
    paths, booked = path_set.primaries, loads(round_trips(graph, leg.demand, path_set.paths))
    spare = reservations.room if leg.demand.intent.guaranteed else reservations.spare
    for turn, (hops, rate, _, _) in enumerate(paths):
        others = loads(round_trips(graph, leg.demand, paths[:turn] + paths[turn + 1 :]))

        def fits(hop: Hop, crossings: int = 1) -> bool:
            ways = round_trip(graph, leg.demand, [hop])
            room = min(spare(way) + booked[way] - others[way] for way in ways)  # noqa: B023 - It is called at once.
            return room >= crossings * rate - 1 and usable(hop)  # noqa: B023

        walk = None if objective else shortest_walk(graph, leg.demand)
        if not (walk and all(map(fits, walk))):
            walk = shortest_walk(graph, leg.demand, lambda hop: graph.length(hop, objective) if fits(hop) else None)
        crossings = Counter(round_trip(graph, leg.demand, walk or ()))
        if walk and not returned.isdisjoint(walk) and all(fits(*item) for item in crossings.items()):
            old, new = (sum(graph.length(hop, objective) for hop in some) for some in (hops, walk))
            paths[turn] = LegPath(walk, rate) if new < old - 1e-9 else paths[turn]
    rates: dict[Hops, float] = defaultdict(float)
    for path in paths:
        rates[path.hops] += path.rate
    cuts = {path.hops: path.cuts for path in path_set.paths}
    return [LegPath(hops, rate, cuts=cuts.get(hops)) for hops, rate in rates.items()]
