"""The last events, each with its cause: what has happened to the network, and what the controller has done about it."""

from collections import deque
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

from pathloom.model.events import Event, LinkDown, LinkUp, SwitchDown, SwitchUp
from pathloom.model.topology import Hop, format_mac, host_name
from pathloom.model.units import format_rate
from pathloom.planner.exchange import Move, Outcome, Plan
from pathloom.service.network.inventory import Inventory

Kind = Literal["link", "switch", "intent", "balance"]

_KEPT = 500
# Of one plan, so that its thousands of intents do not push out the failure that has moved them.
_MOST_AT_ONCE = 25
_CHANGED_RATE = 0.005


class Entry(NamedTuple):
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
    def __init__(self, inventory: Inventory) -> None:
        self._inventory = inventory
        self.entries: deque[Entry] = deque(maxlen=_KEPT)
        self._gone: set[Hop | int] = set()

    def note_network(self, events: Iterable[Event], now: float) -> None:
        """What is found for the first time is no event."""
        name = self._inventory.name
        for event in events:
            match event:
                case LinkDown(hop):
                    self._gone.add(hop)
                    self.entries.append(Entry(now, "link", self._link(hop), "fell", self._why_down(hop)))
                case LinkUp(hop) if hop in self._gone:
                    self._gone.remove(hop)
                    self.entries.append(Entry(now, "link", self._link(hop), "is back"))
                case SwitchDown(dpid):
                    self._gone.add(dpid)
                    self.entries.append(Entry(now, "switch", name(dpid), "left", "its control connection is lost"))
                case SwitchUp(dpid) if dpid in self._gone:
                    self._gone.remove(dpid)
                    self.entries.append(Entry(now, "switch", name(dpid), "is back"))

    def note_plan(self, plan: Plan, changes: Sequence[Change], now: float) -> None:
        """Once the switches have confirmed it."""
        described = ((change, _describe(change)) for change in changes)
        told = [(change, what) for change, what in described if what]
        for (name, _, new, asked), what in told[:_MOST_AT_ONCE]:
            cause = plan.causes.get(name) or new.reason or ("as asked" if asked else "the network or its load changed")
            self.entries.append(Entry(now, "intent", name, what, cause))
        self.entries.extend(self._moved(move, now) for move in plan.moves[:_MOST_AT_ONCE])
        kinds: tuple[tuple[Kind, int], ...] = ("intent", len(told)), ("balance", len(plan.moves))
        for kind, count in kinds:
            if count > _MOST_AT_ONCE:
                self.entries.append(Entry(now, kind, f"{count - _MOST_AT_ONCE} more", "changed likewise"))

    def note_loss(self, name: str, reason: str, now: float) -> None:
        """An intent has begun to lose traffic, or with no `reason` has ceased to."""
        self.entries.append(Entry(now, "intent", name, "is degraded" if reason else "shows no more loss", reason))

    def _moved(self, move: Move, now: float) -> Entry:
        host = self._inventory.hosts.known.get(move.mac)
        target = host_name(host) if host else format_mac(move.mac)
        what = f"{format_rate(move.rate)} moved to {' '.join(move.nodes)}" if move.rate else "is on its default route"
        return Entry(now, "balance", f"{move.nodes[0]} -> {target}", what, move.cause)

    def _link(self, hop: Hop) -> str:
        return f"{self._inventory.name(hop.switch)} - {self._inventory.name(hop.peer)}"

    def _why_down(self, hop: Hop) -> str:
        inventory = self._inventory
        for switch in (hop.switch, hop.peer):
            if switch not in inventory.present:
                return f"{inventory.name(switch)} left"
        port = inventory.discovery.switches[hop.switch].ports.get(hop.port)
        cable = inventory.discovery.cables.get(hop[:2])
        return "its probes are lost" if port and port.up and cable and not cable.unplugged else "it has no carrier"


def _describe(change: Change) -> str:
    """Empty for what a user would not notice."""
    _, old, new, _ = change
    if not new.paths:
        was = old.state if old and not old.paths else "steered" if old else "pending"
        return "" if new.state == was else f"is {new.state}"
    if not (old and old.paths):
        return f"is {new.state}"
    parts = []
    if [path.hops for path in old.paths] != [path.hops for path in new.paths]:
        primaries = [" ".join(path.nodes) for path in new.paths if not path.backup]
        parts.append(f"moved to {primaries[0] if len(primaries) == 1 else f'{len(primaries)} paths'}")
    if old.granted and new.granted and abs(new.granted - old.granted) > _CHANGED_RATE * old.granted:
        parts.append(f"gets {format_rate(new.granted)}, after {format_rate(old.granted)}")
    return " and ".join(parts) or (f"is {new.state}" if new.state != old.state else "")
