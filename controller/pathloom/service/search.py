"""Has the edge look for the hosts that intents and routes name, which may never have spoken."""

from collections.abc import Iterable, Mapping
from ipaddress import ip_network

from pathloom.model.gateways import Gateways, gateways_of
from pathloom.model.intent import Intent, Prefix, prefix
from pathloom.openflow.edge import Edge
from pathloom.openflow.hosts import Hosts


def seek_hosts(edge: Edge, intents: Iterable[Intent | None], gateways: Gateways, afresh: bool = False) -> None:
    """What lies behind a gateway is not asked for. Under a default route it may be here after all, and is, briefly."""
    local, doubtful = set(map(ip_network, gateways_of(gateways.routes))), set()
    for named in _prefixes(intents):
        routes = gateways.longest(named)
        if not routes:
            local.add(named)
        elif any(one.surrounds_network and (named.num_addresses == 1 or one.gateway in named) for one in routes):
            doubtful.add(named)
    edge.seek(local, afresh)
    edge.seek(doubtful, briefly=True)


def all_found(hosts: Hosts, intents: Mapping[str, Intent], gateways: Gateways) -> bool:
    """Whether every single address that the intents name has a known host, or a known gateway."""
    single = (named for named in _prefixes(intents.values()) if named.num_addresses == 1)
    return all(any(map(hosts.owner, (named.network_address, *gateways.serving(named)))) for named in single)


def _prefixes(intents: Iterable[Intent | None]) -> set[Prefix]:
    return set(map(prefix, {text for intent in intents if intent for text in (intent.source, intent.to) if text}))
