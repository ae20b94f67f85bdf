"""Warnings about a network that cannot work as it is. Each names the place and the remedy."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping

import networkx as nx

from pathloom.model.intent import Intent, prefix
from pathloom.model.topology import HostAddress, VlanAddress, format_mac
from pathloom.openflow.cable import End
from pathloom.openflow.discovery import Discovery
from pathloom.openflow.hosts.relay import FRAMES_PER_SECOND
from pathloom.openflow.hosts.table import MOST_ON_A_PORT, MOST_ON_A_SWITCH, MOVE_SECONDS, HostTable
from pathloom.openflow.symptoms import DropCause, Symptoms

_MOST_LISTED = 5
_ONE_ADDRESS_EACH = "Give each host its own address, or set arp_ignore=1 and arp_announce=2 on one with two ports"
_UNTAG = "Move the address to an untagged interface"
_DROPS: dict[DropCause, str] = {
    "port_rate": f"it relays {FRAMES_PER_SECOND} frames a second from each port, of and for hosts with no rules. "
    "Look there for a loop, a scan, or a stream to an absent host",
    "flood_rate": "hosts send more to unknown ones than it can copy. Quieten the busiest, or split the network",
    "port_settling": "they came before it knew whether the port leads to a host. Wait a second after a port comes up",
    "repeated": "the same frame comes again and again, as in a loop. Look there for one, or for a stream to an "
    "absent host",
}


class Diagnoses:
    """Puts the symptoms into words. `name` gives a switch's name."""

    def __init__(self, discovery: Discovery, hosts: HostTable, symptoms: Symptoms, name: Callable[[int], str]) -> None:
        self._discovery, self._hosts, self._symptoms, self._name = discovery, hosts, symptoms, name

    def warnings(self, intents: Mapping[str, Intent]) -> list[str]:
        kinds = (
            self._no_switch(),
            self._ordinary_switches(),
            self._unlinked_switches(),
            self._hairpins(),
            self._roaming_addresses(),
            self._shared_addresses(),
            self._tagged_hosts(intents),
            self._refused_hosts(),
            self._dropped_frames(),
        )
        return [warning for kind in kinds for warning in _first_few(list(kind))]

    def _no_switch(self) -> Iterator[str]:
        if self._symptoms.watching and not any(state.connected for state in self._discovery.switches.values()):
            yield (
                "no switch is connected. Run `pathloom attach BRIDGE` on the switch's machine, or give Mininet "
                "`--controller remote`, and `--switch ovs,datapath=user` if the kernel has no Open vSwitch module. "
                "For switches on other machines, set openflow.listen: the default is loopback"
            )

    def _ordinary_switches(self) -> Iterator[str]:
        leaks, unlinked = self._symptoms.leaks, self._symptoms.unlinked
        joined: nx.Graph = nx.Graph()
        for here, there in leaks:
            is_explained = all(end in unlinked or self._discovery.has_link(end) for end in (here, there))
            if (there, here) in leaks and not is_explained:
                joined.add_edge(here, there)
        for ends in sorted(map(sorted, nx.connected_components(joined))):
            yield (
                f"an ordinary switch joins {self._ports(ends)}, so it is no link, and only one of these ports is used "
                "for hosts. Cable our switches to each other directly and leave it on one port, or attach it too. "
                "A switch that has the rules of an earlier Pathloom, and has not connected yet, looks the same"
            )

    def _unlinked_switches(self) -> Iterator[str]:
        discovery = self._discovery
        if ends := [end for end in self._symptoms.unlinked if not discovery.has_link(end)]:
            last = {discovery.cables[end].other(end)[0] for end in ends if end in discovery.cables}
            was = f", where {' and '.join(sorted(map(self._name, last)))} was last" if last else ""
            yield (
                f"a switch that has Pathloom's rules, and does not answer to this controller, is on {self._ports(ends)}"
                f"{was}. No traffic is sent there until it does. Check its control connection"
            )

    def _hairpins(self) -> Iterator[str]:
        if self._symptoms.hairpins:
            yield (
                f"broadcasts come back on {self._ports(self._symptoms.hairpins)}, where they were sent. The copies are "
                "dropped, and hosts there are served. Turn hairpin mode off on the bridge there, or look for a loop"
            )

    def _roaming_addresses(self) -> Iterator[str]:
        places: dict[int | HostAddress, list[End]] = defaultdict(list)
        for subject, end in self._symptoms.roaming:
            places[subject].append(end)
        for subject, ends in places.items():
            if isinstance(subject, int):
                what = f"the MAC address {format_mac(subject)} keeps moving between {self._ports(ends)}"
                remedy = "Put a bond in active-backup mode, remove a loop, or give each host its own address"
            else:
                what = f"the IP address {subject} keeps moving between hosts on {self._ports(ends)}"
                remedy = _ONE_ADDRESS_EACH
            yield f"{what}, and is followed only every {MOVE_SECONDS:.0f} s. {remedy}"

    def _shared_addresses(self) -> Iterator[str]:
        for address in self._hosts.shared_addresses():
            ends = {(host.switch, host.port) for host in self._hosts.owners(address)}
            yield (
                f"several interfaces on {self._ports(ends)} answer for the IP address {address}, so intents apply to "
                f"all of them. {_ONE_ADDRESS_EACH}"
            )

    def _tagged_hosts(self, intents: Mapping[str, Intent]) -> Iterator[str]:
        tagged = [
            (address, vlan, self._hosts.known[mac])
            for mac, vlans in self._hosts.only_tagged.items()
            for address, vlan in vlans.items()
            if not (self._hosts.owner(address) or VlanAddress(address, vlan) in self._hosts.named)
        ]
        for name, intent in sorted(intents.items()) if tagged else ():
            prefixes = [prefix(text) for text in (intent.source, intent.to) if text]
            for address, vlan, host in tagged:
                if intent.match.vlan is None and any(address in named for named in prefixes):
                    is_learned = VlanAddress(address, vlan) in host.tagged and not intent.by_destination
                    remedy = f"Give an intent `match: {{vlan: {vlan}}}`" if is_learned else _UNTAG
                    yield (
                        f"the intent {name!r} does not apply to {address} on {self._ports([(host.switch, host.port)])}"
                        f", whose frames are tagged for VLAN {vlan}. {remedy}"
                    )

    def _refused_hosts(self) -> Iterator[str]:
        if self._hosts.refused:
            yield (
                f"new hosts on {self._ports(self._hosts.refused)} are ignored: the limits are {MOST_ON_A_PORT} on a "
                f"port, {MOST_ON_A_SWITCH} on a switch and max_hosts in all. Spread the hosts, or raise max_hosts"
            )

    def _dropped_frames(self) -> Iterator[str]:
        for cause, advice in _DROPS.items():
            if ends := [end for found, end in self._symptoms.drops if found == cause]:
                yield f"the controller drops frames from {self._ports(ends)}: {advice}"

    def _ports(self, ends: Iterable[End]) -> str:
        *others, last = _first_few([f"{self._name(switch)}:{port}" for switch, port in sorted(ends)], "{} more")
        return f"{', '.join(others)} and {last}" if others else last


def _first_few(items: list[str], rest: str = "there are {} more like the last") -> list[str]:
    return items if len(items) <= _MOST_LISTED + 1 else [*items[:_MOST_LISTED], rest.format(len(items) - _MOST_LISTED)]
