"""Says what has become of an intent's host. The planner knows only that there is none."""

from collections.abc import Iterable, Iterator
from ipaddress import ip_network

from pathloom.model.gateways import Gateways
from pathloom.model.intent import Intent, Prefix, prefix
from pathloom.model.topology import Address, format_dpid, in_vlan, ip_and_vlan
from pathloom.openflow.cable import End
from pathloom.openflow.hosts.table import Fate
from pathloom.service.network.inventory import Inventory

_FATES: dict[Fate, str] = {
    "port down": "was on {}, and has not been heard since that port went down",
    "port removed": "was on {}, and has not been heard since that port was removed",
    "port blocked": "was on {}, and has not been heard since that port was blocked to break a loop",
    "switch gone": "was on {}, and has not been heard since that switch lost its control connection",
    "silent": "was on {}, and has stopped answering",
}


def absence(inventory: Inventory, intent: Intent, gateways: Gateways) -> str:
    """A reason for an intent that waits for a host which has been there. Empty if it waits for no such host."""
    for field, text in (("from", intent.source), ("to", intent.to)):
        if text and (fate := host_fate(inventory, prefix(text), gateways, intent.match.vlan)):
            return f"{field}: {fate}"
    for text in intent.middleboxes:
        if fate := host_fate(inventory, prefix(text), Gateways(), intent.match.vlan):
            return f"via: {fate}"
    return ""


def host_fate(inventory: Inventory, wanted: Prefix, gateways: Gateways, vlan: int | None) -> str:
    """What has become of the host or gateway for `wanted`. Empty if it is there, or has never been."""
    hosts, serving = inventory.hosts, sorted(gateways.serving(wanted), key=int)
    prefixes = [wanted, *map(ip_network, serving)]

    def name(address: Address) -> str:
        return f"{'the gateway ' if address in serving else ''}{in_vlan(address, vlan)}"

    everyone = (address for host in hosts for address in host.addresses_in(vlan))
    known = [
        (address, host) for address in _within(prefixes, everyone) for host in hosts.owners(in_vlan(address, vlan))
    ]
    if any(host.switch in inventory.present for _, host in known):
        return ""
    if known:
        address, host = known[0]
        return f"{name(address)} is on {inventory.name(host.switch)}, which has lost its control connection"
    # The last to go.
    departed = (ip for ip, its_vlan in map(ip_and_vlan, reversed(hosts.departed)) if its_vlan == vlan)
    for address in _within(prefixes, departed):
        if departure := hosts.departed.get(in_vlan(address, vlan)):
            return f"{name(address)} {_FATES[departure.fate].format(_port(inventory, departure.end))}"
    return ""


def _within(prefixes: list[Prefix], addresses: Iterable[Address]) -> Iterator[Address]:
    """Those of `addresses` that may be meant. Single addresses are given without a search, so they may be others."""
    if all(one.num_addresses == 1 for one in prefixes):
        return (one.network_address for one in prefixes)
    return (address for address in addresses if any(address in one for one in prefixes))


def _port(inventory: Inventory, end: End) -> str:
    switch, port = end
    return f"{inventory.name(switch) if switch in inventory.discovery.switches else format_dpid(switch)}:{port}"
