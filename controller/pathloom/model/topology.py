"""The live network as the planner sees it. Switches go by datapath id and hosts by MAC address, both as integers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from ipaddress import IPv4Address, IPv6Address
from typing import NamedTuple, TypeAlias

Address: TypeAlias = IPv4Address | IPv6Address

DEFAULT_DELAY = 1.0
ETHERNET_HEADER = 14
FULL_FRAME = 1500 + ETHERNET_HEADER


class Hop(NamedTuple):
    """One direction of a link: out of `port` on `switch`, to the switch `peer`."""

    switch: int
    port: int
    peer: int


Hops: TypeAlias = tuple[Hop, ...]


class Link(NamedTuple):
    """`largest_frame` is in bytes with the Ethernet header, and the smaller of the two directions'.

    `patch` says that both ends are patch ports, across which Open vSwitch goes on with the same translation.
    """

    peer_port: int
    capacity: float
    delay: float = DEFAULT_DELAY
    cost: float = 1.0
    largest_frame: int = 1600 + ETHERNET_HEADER
    patch: bool = False


class VlanAddress(NamedTuple):
    """Each VLAN has its own addresses, so this is another one than the same `ip` without a tag."""

    ip: Address
    vlan: int

    def __str__(self) -> str:
        return f"{self.ip} in VLAN {self.vlan}"


HostAddress: TypeAlias = Address | VlanAddress


def in_vlan(ip: Address, vlan: int | None) -> HostAddress:
    """Here and elsewhere, a `vlan` of None stands for untagged frames."""
    return ip if vlan is None else VlanAddress(ip, vlan)


def ip_and_vlan(address: HostAddress) -> tuple[Address, int | None]:
    return address if isinstance(address, VlanAddress) else (address, None)


class Host(NamedTuple):
    """It uses its `addresses` in untagged frames, and the `tagged` ones in VLANs."""

    mac: int
    switch: int
    port: int
    addresses: tuple[Address, ...] = ()
    tagged: tuple[VlanAddress, ...] = ()

    @property
    def all_addresses(self) -> tuple[HostAddress, ...]:
        return *self.addresses, *self.tagged

    def addresses_in(self, vlan: int | None) -> tuple[Address, ...]:
        return self.addresses if vlan is None else tuple([one.ip for one in self.tagged if one.vlan == vlan])

    def with_addresses(self, addresses: Sequence[HostAddress]) -> "Host":
        untagged = tuple([one for one in addresses if not isinstance(one, VlanAddress)])
        return Host(*self[:3], untagged, tuple([one for one in addresses if isinstance(one, VlanAddress)]))


@dataclass(frozen=True)
class Switch:
    """`table_size` limits our rules in all tables together, and `table_limits` those in single tables."""

    name: str
    table_size: int | None = None
    table_limits: Mapping[int, int] = field(default_factory=dict)
    meters: bool = True

    @property
    def limits(self) -> dict[int | None, int]:
        """Each limit by its table, with None for all tables together."""
        limits: dict[int | None, int] = {} if self.table_size is None else {None: self.table_size}
        limits.update(self.table_limits.items())
        return limits


@dataclass(frozen=True)
class Topology:
    switches: Mapping[int, Switch] = field(default_factory=dict)
    links: Mapping[Hop, Link] = field(default_factory=dict)
    hosts: Mapping[int, Host] = field(default_factory=dict)
    edge_ports: Mapping[int, tuple[int, ...]] = field(default_factory=dict)

    def name(self, switch: int) -> str:
        return self.switches[switch].name if switch in self.switches else format_dpid(switch)

    def reverse(self, hop: Hop) -> Hop:
        return Hop(hop.peer, self.links[hop].peer_port, hop.switch)

    def far_ends(self) -> dict[tuple[int, int], tuple[int, int]]:
        """For each (switch, port) with a link, the (switch, port) at its other end."""
        return {(hop.switch, hop.port): (hop.peer, link.peer_port) for hop, link in self.links.items()}


def host_name(host: Host, like: Address | None = None, vlan: int | None = None) -> str:
    """Its most telling address: of the version of `like`, or else IPv4, and not link-local. Failing all, its MAC."""
    version, own = like.version if like else 4, host.addresses_in(vlan)
    best = min(own, key=lambda ip: (ip.version != version, ip.is_link_local, int(ip)), default=None)
    return format_mac(host.mac) if best is None else str(best)


def format_mac(mac: int) -> str:
    return mac.to_bytes(6, "big").hex(":")


def format_dpid(dpid: int) -> str:
    return f"{dpid:016x}"
