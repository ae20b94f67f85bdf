"""What the parts of the planner work on together."""

from collections import defaultdict
from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass, field
from typing import Any

from pathloom.dataplane.carriers.base import Carrier
from pathloom.dataplane.ledger import Ledger, Unit
from pathloom.dataplane.walker import Walker
from pathloom.model.intent import Prefix
from pathloom.model.topology import Address, Host
from pathloom.service.planning.exchange import Options
from pathloom.service.planning.fabric import Fabric
from pathloom.service.planning.room import Room
from pathloom.service.planning.verify import PathChecker

_HURRIED_SECONDS = 0.25


class HostIndex:
    def __init__(self, hosts: Mapping[int, Host]) -> None:
        self.by_mac = hosts
        self.at: dict[int, list[Host]] = defaultdict(list)
        self._owners: dict[Address, Host] = {}
        self._within: dict[Prefix, tuple[Host, ...]] = {}
        for host in sorted(hosts.values(), key=lambda host: host.mac):
            # Without its addresses, so that a new one does not look like a reason to rebuild the host's routes.
            place = host._replace(addresses=())
            self.at[host.switch].append(place)
            self._owners.update(dict.fromkeys(host.addresses, place))
        self.at = dict(self.at)

    def within(self, prefix: Prefix) -> tuple[Host, ...]:
        if prefix.num_addresses == 1:
            owner = self._owners.get(prefix.network_address)
            return (owner,) if owner else ()
        if prefix not in self._within:
            self._within[prefix] = tuple(dict.fromkeys(host for ip, host in self._owners.items() if ip in prefix))
        return self._within[prefix]


@dataclass
class Scene:
    """`refused` holds the units that a switch has rejected, with its reason. `memory` collects records to store.

    `largest_frame` is the tightest link's, where a second carrier takes the frames that have no room for labels.
    `alive` is called between steps, so that a long plan can be told from a hung one.
    """

    options: Options
    ledger: Ledger
    room: Room
    fabric: Fabric
    hosts: HostIndex
    alive: Callable[[], None]
    carriers: tuple[Carrier, ...] = ()
    largest_frame: int | None = None
    refused: dict[Unit, str] = field(default_factory=dict)
    memory: dict[str, Any] = field(default_factory=dict)
    gap: float = 0.0
    hurried: bool = False
    checker: PathChecker = field(default_factory=PathChecker)

    @property
    def time_limit(self) -> float:
        """For one call to an engine. After a loss a quick answer matters most, and the next plan may improve on it."""
        return min(self.options.time_limit, _HURRIED_SECONDS) if self.hurried else self.options.time_limit

    def walker(self, down: Container[tuple[int, int]] = ()) -> Walker:
        return Walker(self.ledger.tables.__getitem__, self.fabric.far_ends, down)
