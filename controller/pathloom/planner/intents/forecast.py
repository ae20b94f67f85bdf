"""The paths that intents are likely to take, for an encoding that must be chosen before they are planned."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice, pairwise, product

from pathloom.model.errors import InfeasibleError
from pathloom.model.gateways import Gateways
from pathloom.model.intent import Intent, prefix
from pathloom.model.topology import Address, Hops, Host, ip_and_vlan
from pathloom.planner.intents.computation.paths import LegDemand, LegId, LegPath, backup_path, pinned_path, require_walk
from pathloom.planner.intents.sections import between
from pathloom.planner.network.graph import Graph

_MOST_PATHS = 2000


def expected_paths(graph: Graph, intents: Iterable[Intent], hosts: Iterable[Host], gateways: Gateways) -> list[Hops]:
    """The shortest walk of each, and its backup. Those whose hosts are not known yet count only if they are pinned."""
    by_vlan: dict[int | None, dict[Address, int]] = defaultdict(dict)
    for host in hosts:
        for ip, vlan in map(ip_and_vlan, host.all_addresses):
            by_vlan[vlan][ip] = host.switch

    def switches(text: str | None, vlan: int | None) -> list[int]:
        wanted, places = prefix(text) if text else None, by_vlan[vlan]
        found = [address for address in places if address in wanted] if wanted else []
        return sorted({places[ip] for ip in found or (gateways.serving(wanted) & places.keys() if wanted else ())})

    def demands(intent: Intent) -> Iterator[LegDemand]:
        for start, end in pairwise([None, *intent.middleboxes, None]):
            section, texts = between(intent, start, end), (start or intent.source, end or intent.to)
            for ingress, egress in product(*(switches(text, intent.match.vlan) for text in texts)):
                yield LegDemand(LegId("", ingress, egress), section, graph.present(intent.avoid), 0.0)

    def paths() -> Iterator[Hops]:
        for intent in islice((one for whole in intents for one in whole.directions), _MOST_PATHS):
            with suppress(InfeasibleError):
                if intent.split:
                    for path in intent.split:
                        yield pinned_path(graph, intent.model_copy(update={"path": path.nodes}), lambda hop: -hop.port)
                    continue
                if intent.path:
                    yield pinned_path(graph, intent, lambda hop: -hop.port)
                    continue
                for demand in demands(intent):
                    yield (hops := require_walk(graph, demand))
                    if intent.protect:
                        yield backup_path(graph, demand, [LegPath(hops)]) or ()

    return [hops for hops in islice(paths(), _MOST_PATHS) if hops]
