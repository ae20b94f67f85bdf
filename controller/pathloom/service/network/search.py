"""Has the edge look for the hosts that intents and routes name, which may never have spoken."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from ipaddress import ip_network

from pathloom.model.gateways import Gateways, gateways_of
from pathloom.model.intent import Intent, Prefix, prefix
from pathloom.model.topology import in_vlan
from pathloom.openflow.hosts.named import NamedAddresses
from pathloom.openflow.hosts.search import Search
from pathloom.openflow.hosts.table import HostTable


def seek_hosts(
    search: Search, hosts: HostTable, intents: Iterable[Intent | None], gateways: Gateways, afresh: bool = False
) -> None:
    """What lies behind a gateway is not asked for. Under a default route it may be here after all, and is, briefly.

    With `afresh`, these are all the intents, and the searches for any others end.
    """
    if afresh:
        hosts.named = NamedAddresses()
    sought, wanted_intents = {}, list(filter(None, intents))
    middleboxes = {(prefix(text), one.match.vlan) for one in wanted_intents if one.via for text in one.middleboxes}
    for vlan, named in _prefixes(wanted_intents).items():
        local, doubtful = set(map(ip_network, gateways_of(gateways.routes))), set()
        for wanted in named:
            routes = gateways.longest(wanted)
            if not routes or (wanted, vlan) in middleboxes:
                local.add(wanted)
            elif any(one.surrounds_network and (wanted.num_addresses == 1 or one.gateway in wanted) for one in routes):
                doubtful.add(wanted)
        if vlan is not None:
            # Most gateways are in no VLAN, or in another.
            local &= named.union(ip_network(gateway) for wanted in named for gateway in gateways.serving(wanted))
        hosts.named.add(named | local, vlan)
        search.seek(doubtful - local, vlan, briefly=True)
        search.seek(local, vlan)
        sought[vlan] = local | doubtful
    if afresh:
        search.keep_only(sought)


def all_found(hosts: HostTable, intents: Mapping[str, Intent], gateways: Gateways) -> bool:
    """Whether every single address that the intents name has a known host, or a known gateway."""
    return all(
        any(hosts.owner(in_vlan(ip, vlan)) for ip in (one.network_address, *gateways.serving(one)))
        for vlan, named in _prefixes(intents.values()).items()
        for one in named
        if one.num_addresses == 1
    )


def _prefixes(intents: Iterable[Intent | None]) -> dict[int | None, set[Prefix]]:
    """By VLAN. The untagged ones are there even if they are none."""
    texts: dict[int | None, set[str | None]] = defaultdict(set, {None: set()})
    for intent in filter(None, intents):
        texts[intent.match.vlan].update((intent.source, intent.to, *intent.middleboxes))
    return {vlan: set(map(prefix, filter(None, some))) for vlan, some in texts.items()}
