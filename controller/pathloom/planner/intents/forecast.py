"""The paths that intents are likely to take, for an encoding that must be chosen before they are planned."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice, product

from pathloom.model.errors import InfeasibleError
from pathloom.model.gateways import Gateways
from pathloom.model.intent import Intent, prefix
from pathloom.model.topology import Hops, Host
from pathloom.planner.intents.computation.paths import LegDemand, LegId, LegPath, backup_path, pinned_path, require_walk
from pathloom.planner.network.graph import Graph

_MOST_PATHS = 2000


def expected_paths(graph: Graph, intents: Iterable[Intent], hosts: Iterable[Host], gateways: Gateways) -> list[Hops]:
    """The shortest walk of each, and its backup. Those whose hosts are not known yet count only if they are pinned."""
    places = {address: host.switch for host in hosts for address in host.addresses}

    def switches(text: str | None) -> set[int]:
        wanted = prefix(text) if text else None
        found = [address for address in places if address in wanted] if wanted else []
        return {places[address] for address in found or (gateways.serving(wanted) & places.keys() if wanted else ())}

    def paths() -> Iterator[Hops]:
        for intent in islice(intents, _MOST_PATHS):
            with suppress(InfeasibleError):
                if intent.path:
                    yield pinned_path(graph, intent, lambda hop: -hop.port)
                    continue
                for ends in product(sorted(switches(intent.source)), sorted(switches(intent.to))):
                    demand = LegDemand(LegId("", *ends), intent, graph.present(intent.avoid), 0.0)
                    yield (hops := require_walk(graph, demand))
                    if intent.protect:
                        yield backup_path(graph, demand, [LegPath(hops)]) or ()

    return [hops for hops in islice(paths(), _MOST_PATHS) if hops]
