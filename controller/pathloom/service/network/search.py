"""Has the edge look for the hosts that intents and routes name, which may never have spoken."""

from collections.abc import Iterable, Mapping
from ipaddress import ip_network

from pathloom.model.gateways import Gateways, gateways_of
from pathloom.model.intent import Intent, Prefix, prefix
from pathloom.openflow.hosts.named import NamedAddresses
from pathloom.openflow.hosts.search import Search
from pathloom.openflow.hosts.table import HostTable


def seek_hosts(
    search: Search, hosts: HostTable, intents: Iterable[Intent | None], gateways: Gateways, afresh: bool = False
) -> None:
    """What lies behind a gateway is not asked for. Under a default route it may be here after all, and is, briefly.

    With `afresh`, these are all the intents, and the searches for any others end.
    """
    local, doubtful, named = set(map(ip_network, gateways_of(gateways.routes))), set(), _prefixes(intents)
    for wanted in named:
        routes = gateways.longest(wanted)
        if not routes:
            local.add(wanted)
        elif any(one.surrounds_network and (wanted.num_addresses == 1 or one.gateway in wanted) for one in routes):
            doubtful.add(wanted)
    if afresh:
        hosts.named = NamedAddresses()
        search.keep_only(local | doubtful)
    hosts.named.add(named | local)
    search.seek(doubtful - local, briefly=True)
    search.seek(local)


def all_found(hosts: HostTable, intents: Mapping[str, Intent], gateways: Gateways) -> bool:
    """Whether every single address that the intents name has a known host, or a known gateway."""
    single = (named for named in _prefixes(intents.values()) if named.num_addresses == 1)
    return all(any(map(hosts.owner, (named.network_address, *gateways.serving(named)))) for named in single)


def _prefixes(intents: Iterable[Intent | None]) -> set[Prefix]:
    return set(map(prefix, {text for intent in intents if intent for text in (intent.source, intent.to) if text}))
