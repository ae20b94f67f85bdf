"""Which drained links are closed to an intent: all but those of the drains that it cannot do without."""

from collections.abc import Collection, Mapping
from contextlib import suppress

from pathloom.model.errors import InfeasibleError
from pathloom.model.topology import Hop, Hops
from pathloom.planner.intents.computation.paths import LegDemand, pinned_path, shortest_walk
from pathloom.planner.intents.computation.split import usable_hops
from pathloom.planner.network.graph import Graph


def kept_off_drains(graph: Graph, demand: LegDemand) -> LegDemand:
    """With `barred` brought up to date. A lack of capacity elsewhere is no reason to use a drain."""
    free = demand._replace(barred=frozenset())
    if not graph.tolls:
        return free
    return demand._replace(barred=graph.tolls.barred(graph.tolls.crossed(_cheapest_walk(graph, free))))


def barred_to_ingresses(
    graph: Graph, ingresses: Collection[int], onward: Mapping[int, Hops], closed: Collection[int], transit: bool
) -> frozenset[Hop]:
    """For one of hane_app's intents. `onward` has the hops from each egress to the hosts."""
    needed: list[Hop] = []
    for ingress in ingresses:
        weight = graph.weight(None, {*closed, *(() if transit else ingresses)} - {ingress})
        ways = [hops + rest for egress, rest in onward.items() if (hops := graph.shortest(ingress, egress, weight))]
        needed += min(ways, key=graph.tolls.along, default=())
    return graph.tolls.barred(graph.tolls.crossed(needed))


def _cheapest_walk(graph: Graph, demand: LegDemand) -> Hops:
    """In tolls. A pinned path that is broken may be replaced by any other."""
    if demand.intent.split:
        return min(usable_hops(graph, demand), key=graph.tolls.along, default=())
    if demand.intent.path:
        with suppress(InfeasibleError):
            return pinned_path(graph, demand.intent, lambda hop: 0.0)
    with suppress(InfeasibleError):
        return shortest_walk(graph, demand) or ()
    return ()
