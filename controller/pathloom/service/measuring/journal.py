"""The last events, each with its cause: what has happened to the network, and what the controller has done about it."""

import heapq
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from operator import attrgetter
from typing import Literal, NamedTuple

from pathloom.model.events import Event, HostLeft, HostSeen, LinkDown, LinkUp, SwitchDown, SwitchUp
from pathloom.model.intent import Intent
from pathloom.model.topology import Hop, Host, format_mac, host_name
from pathloom.model.units import format_rate
from pathloom.openflow.hosts.table import Fate
from pathloom.planner.exchange import Move, Outcome, Plan
from pathloom.service.measuring.intent_changes import describe_change
from pathloom.service.network.inventory import Inventory
from pathloom.service.network.outages import Outages

Kind = Literal["link", "switch", "host", "intent", "balance", "drain"]

# Hosts are kept apart, since thousands of them may come and go.
_KEPT, _KEPT_OF_HOSTS = 400, 100
# Of one plan, so that its thousands of intents do not push out the failure that has moved them.
_MOST_AT_ONCE = 25
_FATES: dict[Fate, str] = {
    "port down": "its port went down",
    "port removed": "its port was removed",
    "port blocked": "its port was blocked to break a loop",
    "switch gone": "its switch left",
    "silent": "it has stopped answering",
}


class Entry(NamedTuple):
    """`cause` is empty where it is not known."""

    time: float
    kind: Kind
    subject: str
    what: str
    cause: str = ""


class Change(NamedTuple):
    """`asked` says that the intent itself is new, or has been edited."""

    name: str
    old: Outcome | None
    new: Outcome
    asked: bool


class Journal:
    """It also keeps the `outages`, which tell a return from a first appearance."""

    def __init__(self, inventory: Inventory) -> None:
        self._inventory = inventory
        # The network after the last events, and before them.
        self._topology = self._before = inventory.topology
        self._entries: deque[Entry] = deque(maxlen=_KEPT)
        self._of_hosts: deque[Entry] = deque(maxlen=_KEPT_OF_HOSTS)
        self.outages = Outages()

    @property
    def entries(self) -> list[Entry]:
        """The oldest first."""
        return list(heapq.merge(self._entries, self._of_hosts, key=attrgetter("time")))

    def extend(self, entries: Iterable[Entry]) -> None:
        self._entries.extend(entries)

    def note_network(self, events: Iterable[Event], now: float) -> None:
        """A switch or link that is found for the first time is no event, and nor is a host that a restart recalls."""
        before = self._before = self._topology
        self._topology = self._inventory.topology
        for event in events:
            is_back = self.outages.note(event, before, now)
            match event:
                case LinkDown(hop):
                    self._entries.append(Entry(now, "link", self._link(hop), "fell", self._why_down(hop)))
                case LinkUp(hop) if is_back:
                    self._entries.append(Entry(now, "link", self._link(hop), "is back"))
                case SwitchDown(dpid):
                    self._entries.append(
                        Entry(now, "switch", self._name(dpid), "left", "its control connection is lost")
                    )
                case SwitchUp(_, switch) if is_back:
                    self._entries.append(Entry(now, "switch", switch.name, "is back"))
                case HostSeen(host) if before.switches:
                    self._note_host(before.hosts.get(host.mac), host, now)
                case HostLeft(mac) if name := _address(host := before.hosts[mac]):
                    what = f"left {self._port(host)}"
                    self._of_hosts.append(Entry(now, "host", name, what, self._why_left(host)))

    def note_edits(self, changed: Mapping[str, Intent | None], is_known: Callable[[str], bool], now: float) -> None:
        """What users have done to existing intents. A new one shows once it has an outcome."""
        for what, is_removal in (("was removed", True), ("was edited", False)):
            names = [name for name, intent in changed.items() if (intent is None) == is_removal and is_known(name)]
            self._entries.extend(Entry(now, "intent", name, what) for name in names[:_MOST_AT_ONCE])
            self._note_rest("intent", len(names), what.replace("was", "were"), now)

    def note_plan(self, plan: Plan, changes: Sequence[Change], now: float) -> None:
        """Once the switches have confirmed it."""
        described = ((change, describe_change(change.old, change.new)) for change in changes)
        told = [(change, what) for change, what in described if what]
        for (name, _, new, asked), what in told[:_MOST_AT_ONCE]:
            cause = plan.causes.get(name) or new.reason or ("as asked" if asked else "")
            self._entries.append(Entry(now, "intent", name, what, cause))
        self._note_rest("intent", len(told), "changed too", now)
        self._entries.extend(self._moved(move, now) for move in plan.moves[:_MOST_AT_ONCE])
        self._note_rest("balance", len(plan.moves), "changed too", now)

    def note_loss(self, name: str, reason: str, now: float) -> None:
        """An intent has begun to lose traffic, or with no `reason` has ceased to."""
        self._entries.append(Entry(now, "intent", name, "is degraded" if reason else "shows no more loss", reason))

    def _note_rest(self, kind: Kind, count: int, what: str, now: float) -> None:
        if count > _MOST_AT_ONCE:
            self._entries.append(Entry(now, kind, f"{count - _MOST_AT_ONCE} more", what))

    def _note_host(self, old: Host | None, host: Host, now: float) -> None:
        if not (name := _address(host)):
            return
        if not (old and _address(old)):
            self._of_hosts.append(Entry(now, "host", name, f"appeared on {self._port(host)}"))
        elif (old.switch, old.port) != (host.switch, host.port):
            what = f"moved from {self._port(old)} to {self._port(host)}"
            self._of_hosts.append(Entry(now, "host", name, what))

    def _moved(self, move: Move, now: float) -> Entry:
        host = self._inventory.hosts.known.get(move.mac)
        target = host_name(host) if host else format_mac(move.mac)
        what = f"{format_rate(move.rate)} moved to {' '.join(move.nodes)}" if move.rate else "is on its default route"
        return Entry(now, "balance", f"{move.nodes[0]} -> {target}", what, move.cause)

    def _name(self, switch: int) -> str:
        return (self._topology if switch in self._topology.switches else self._before).name(switch)

    def _link(self, hop: Hop) -> str:
        return f"{self._name(hop.switch)} - {self._name(hop.peer)}"

    def _port(self, host: Host) -> str:
        return f"{self._name(host.switch)}:{host.port}"

    def _why_down(self, hop: Hop) -> str:
        inventory = self._inventory
        for switch in (hop.switch, hop.peer):
            if switch not in inventory.present:
                return f"{self._name(switch)} left"
        ends = hop[:2], (hop.peer, self.outages.links[hop])
        ports = [inventory.discovery.switches[switch].ports.get(number) for switch, number in ends]
        for (switch, _), port in zip(ends, ports, strict=True):
            if port is None:
                return f"its port on {self._name(switch)} was removed"
        return "its probes are lost" if all(port and port.up for port in ports) else "it has no carrier"

    def _why_left(self, host: Host) -> str:
        if host.switch not in self._inventory.present:
            return f"{self._name(host.switch)} left"
        departures = filter(None, map(self._inventory.hosts.departed.get, host.all_addresses))
        return next((_FATES[departure.fate] for departure in departures), "")


def _address(host: Host) -> str:
    """Empty while it has none but link-local ones, from which a user could not tell which host is meant."""
    addresses = (*host.addresses, *(one.ip for one in host.tagged))
    return str(min((ip for ip in addresses if not ip.is_link_local), key=lambda ip: (ip.version, int(ip)), default=""))
