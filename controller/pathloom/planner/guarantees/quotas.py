"""The answer of `plan(survive=)`'s engine, cut into paths that have one bypass for each link.

The engine splits a link's load over several bypasses. A switch cannot split what it sees only as labels, so each path
names the bypass that it takes, and a path is cut in two where no single bypass has room for it.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from pathloom.model.topology import Hop, Hops
from pathloom.planner.guarantees.protected_paths import ProtectedPath
from pathloom.planner.intents.computation.bandwidth import walk_search
from pathloom.planner.intents.computation.paths import LegDemand
from pathloom.planner.intents.computation.round_trips import way_there
from pathloom.planner.network.graph import Graph

_NEGLIGIBLE = 1e-6


class Quotas:
    """The rates that the engine has left on each path and bypass, for the legs to take in turn.

    Legs with the same ends are one demand to the engine, unless they have wishes of their own. `gap` is how far the
    least share may be from the optimum.
    """

    def __init__(self, graph: Graph, demands: Sequence[LegDemand], usable: Mapping[Hop, float], seconds: float) -> None:
        from pathloom.routing.concurrent.walks import Wish
        from pathloom.routing.survival.walks import survive_walks

        groups = defaultdict(list)
        for demand in demands:
            groups[_group(demand)].append(demand)
        network, hops = graph.network(usable)
        wishes = [
            Wish(*some[0].leg.ends, sum(one.rate for one in some), walk_search(graph, some[0], hops))
            for some in groups.values()
        ]
        walks, bypasses, self.gap = survive_walks(network, wishes, seconds)
        self._paths: dict[object, dict[Hops, float]] = {}
        self._shares: dict[object, float] = {}
        for group, wish, paths in zip(groups, wishes, walks, strict=True):
            self._paths[group] = {tuple(hops[arc] for arc in path.arcs): path.rate for path in paths}
            self._shares[group] = sum(self._paths[group].values()) / wish.rate
        self._bypasses = {
            hops[failed]: {tuple(hops[arc] for arc in way.arcs): way.rate for way in ways}
            for failed, ways in bypasses.items()
        }

    def take(self, demand: LegDemand) -> Iterator[ProtectedPath]:
        """The leg's share, on the paths and bypasses that have the most left."""
        paths, lack = self._paths[_group(demand)], self._shares[_group(demand)] * demand.rate
        while lack > _NEGLIGIBLE * demand.rate and paths:
            hops = max(paths, key=paths.__getitem__)
            choices = [self._bypasses.get(hop, {}) for hop in hops]
            ways = tuple(max(some, key=some.__getitem__, default=None) for some in choices)
            taken = [(paths, hops), *((some, way) for some, way in zip(choices, ways, strict=True) if way)]
            rate = min(lack, *(some[chosen] for some, chosen in taken))
            if rate <= _NEGLIGIBLE * demand.rate:
                del paths[hops]
                continue
            for some, chosen in taken:
                some[chosen] -= rate
            lack -= rate
            there = way_there(demand, hops)
            yield ProtectedPath(there, ways[: len(there)], rate)


def _group(demand: LegDemand) -> object:
    return demand.leg if demand.is_constrained or demand.intent.path else demand.leg.ends
