"""Asks hosts who has an address, in ways that take no address from anyone and put nothing false in a cache.

Most hosts answer the controller's own question. Linux with `rp_filter` and no default route, as Mininet's hosts are on
Ubuntu, ignores ARP from outside its subnets. Such a host still answers a probe in its own name, which needs its MAC
address and whose answer no bridge passes on, and a request in a neighbour's name.
"""

from heapq import nsmallest

from pathloom.model.topology import Address, Host, HostAddress, in_vlan, ip_and_vlan
from pathloom.openflow.allowance import Allowance
from pathloom.openflow.cable import End
from pathloom.openflow.frames import arp_request, own_probe, who_has, with_tag
from pathloom.openflow.hosts.recent import Recent
from pathloom.openflow.hosts.relay import Relay
from pathloom.openflow.hosts.table import HostTable

_PROBES_PER_SECOND, _MOST_PROBES = 1000, 10_000
# A neighbour's name is used only this soon after it has confirmed its address, so that the request says what is true.
_CONFIRMED_SECONDS = 1.0
# The nearest may be another interface of the same machine, which ignores requests from its own addresses.
_NEIGHBOURS = 2
# A host may be testing an address for this long after its last DHCP request or ARP probe.
_TESTING_SECONDS = 10.0
_ANSWER_SECONDS = 2.0


class Questions:
    """Chooses the forms of a question. The answers come back through `Edge`, like any frame.

    A question for an address in a VLAN has that VLAN's tag.
    """

    def __init__(self, hosts: HostTable, relay: Relay) -> None:
        self._hosts, self._relay = hosts, relay
        self._recent = Recent()
        # Apart, so that a scan, a sweep or an old search does not hold up an address that an intent has just named.
        self._urgent_probes = Allowance(_PROBES_PER_SECOND, _MOST_PROBES)
        self._other_probes = Allowance(_PROBES_PER_SECOND, _MOST_PROBES)
        self._testing_until: dict[End, float] = {}
        # By the neighbour and the address asked for in its name.
        self._answer_until: dict[tuple[int, HostAddress], float] = {}

    def note_newcomer(self, end: End, now: float) -> None:
        """A host on this port has sent from 0.0.0.0, so it is testing an address or is about to."""
        self._testing_until[end] = now + _TESTING_SECONDS

    def tick(self, now: float) -> None:
        self._testing_until = {end: until for end, until in self._testing_until.items() if now < until}
        self._answer_until = {asked: until for asked, until in self._answer_until.items() if now < until}

    def was_asked_as(self, mac: int, address: HostAddress) -> bool:
        """Whether we have just asked for the address in this host's name, so that a reply to it answers us."""
        return (mac, address) in self._answer_until

    def ask(self, host: Host, address: HostAddress) -> None:
        ip, vlan = ip_and_vlan(address)
        self._relay.send(host, with_tag(who_has(ip), vlan))
        if ip.version == 4:
            self._probe(host, ip, vlan)

    def ask_everyone(self, address: HostAddress, now: float) -> bool:
        """Says whether the controller could afford it."""
        ip, vlan = ip_and_vlan(address)
        return self._relay.flood(with_tag(who_has(ip), vlan), now)

    def probe_known_hosts(self, address: HostAddress, now: float, is_new: bool = True) -> None:
        """For when `ask_everyone` has had no answer. Unless an intent names this very address, it is worth a frame only
        to the hosts that have no IPv4 address yet. Most hosts have none in a given VLAN, so there it must be named."""
        (ip, vlan), named = ip_and_vlan(address), self._hosts.named
        if ip.version != 4 or (vlan is not None and address not in named):
            return
        is_named = named.has_exactly(address)
        allowance = self._urgent_probes if is_named and is_new else self._other_probes
        # Going through the hosts takes time too.
        if not allowance.spend(min(len(self._hosts.known), _MOST_PROBES), now):
            return
        for host in self._hosts:
            if is_named or all(own.version != 4 for own in host.addresses_in(vlan)):
                self._probe(host, ip, vlan)

    def ask_as_neighbours(self, address: HostAddress, now: float) -> None:
        """In the names of the hosts with the nearest addresses. One that has not just confirmed its own is asked to."""
        wanted, vlan = ip_and_vlan(address)
        if wanted.version != 4:
            return

        def distance(ip: Address) -> int:
            return int(ip) ^ int(wanted)

        own = ([ip for ip in host.addresses_in(vlan) if ip.version == 4] for host in self._hosts)
        for ip in nsmallest(_NEIGHBOURS, (min(ips, key=distance) for ips in own if ips), key=distance):
            neighbour, *others = self._hosts.owners(theirs := in_vlan(ip, vlan))
            if others:  # The request would decide which of them everyone uses.
                continue
            if now - self._hosts.claimed_at(neighbour.mac, theirs) < _CONFIRMED_SECONDS:
                request = with_tag(arp_request(wanted, neighbour.mac, ip), vlan)
                self._answer_until[neighbour.mac, address] = now + _ANSWER_SECONDS
                self._relay.flood(request, now, besides=(neighbour.switch, neighbour.port))
            elif self._recent.is_first(theirs, now):
                self.ask(neighbour, theirs)

    def _probe(self, host: Host, ip: Address, vlan: int | None) -> None:
        """A bridge floods the probe for a host that has left, and to the port's other hosts it is a rival's."""
        end = host.switch, host.port
        if not (end in self._testing_until and self._hosts.is_shared(end)):
            self._relay.send(host, with_tag(own_probe(ip, host.mac), vlan))
