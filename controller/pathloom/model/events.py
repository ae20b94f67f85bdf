"""What the planner is told about the network. An `Up` or `Seen` event also announces a change to something known."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, TypeAlias

from pathloom.model.drain import Drain
from pathloom.model.topology import Hop, Host, Link, Switch, Topology


class SwitchUp(NamedTuple):
    dpid: int
    switch: Switch


class SwitchDown(NamedTuple):
    """Its links and hosts go with events of their own."""

    dpid: int


class EdgePorts(NamedTuple):
    """The ports that may have hosts, and so get broadcasts."""

    dpid: int
    ports: tuple[int, ...]


class LinkUp(NamedTuple):
    """For both directions. `hop` is the lower of the two."""

    hop: Hop
    link: Link


class LinkDown(NamedTuple):
    hop: Hop


class Drained(NamedTuple):
    """All drains, the oldest first. The planner's reports on them repeat the `serial`."""

    drains: tuple[Drain, ...]
    serial: int


class HostSeen(NamedTuple):
    host: Host


class HostLeft(NamedTuple):
    mac: int


class Traffic(NamedTuple):
    """What a switch's hosts send to each remote host, in bit/s by MAC address."""

    dpid: int
    rates: Mapping[int, float]


class Measured(NamedTuple):
    """One reading of the whole network: by switch and the key of an ingress rule, the bit/s that it matches."""

    rates: Mapping[int, Mapping[tuple[Any, ...], float]]


Event: TypeAlias = (
    SwitchUp | SwitchDown | EdgePorts | LinkUp | LinkDown | Drained | HostSeen | HostLeft | Traffic | Measured
)


def events_of(topology: Topology) -> Iterator[Event]:
    """Those that lead from nothing to `topology`."""
    yield from (SwitchUp(*item) for item in topology.switches.items())
    yield from (EdgePorts(*item) for item in topology.edge_ports.items())
    yield from (LinkUp(hop, link) for hop, link in topology.links.items() if hop < topology.reverse(hop))
    yield from map(HostSeen, topology.hosts.values())
