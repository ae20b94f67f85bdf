"""Remembers the switches and links that have been lost, which the topology no longer has."""

from typing import NamedTuple

from pathloom.model.events import Event, LinkDown, LinkUp, SwitchDown, SwitchUp
from pathloom.model.topology import Hop, Topology

_MOST_SWITCHES = 1000


class GoneSwitch(NamedTuple):
    """A switch under the name that it last had, and the time at which it left."""

    name: str
    since: float


class Outages:
    """A gone switch stays here until it returns, another takes its name, or the operator has it forgotten.

    `links` has each fallen link by its lower hop, with the port at that hop's far end.
    """

    def __init__(self) -> None:
        self.switches: dict[int, GoneSwitch] = {}
        self.links: dict[Hop, int] = {}

    def note(self, event: Event, before: Topology, now: float) -> bool:
        """Says whether the event ends an outage. `before` is the network as it was."""
        match event:
            case LinkDown(hop):
                self.links[hop] = before.links[hop].peer_port
            case LinkUp(hop):
                return self.links.pop(hop, None) is not None
            case SwitchDown(dpid):
                self.switches[dpid] = GoneSwitch(before.name(dpid), now)
                if len(self.switches) > _MOST_SWITCHES:
                    self.forget(next(iter(self.switches)))
            case SwitchUp(dpid, switch):
                is_back = self.switches.pop(dpid, None) is not None
                # A bridge that is made anew may have another datapath id.
                namesakes = [old for old, gone in self.switches.items() if gone.name == switch.name]
                for old in namesakes:
                    self.forget(old)
                return is_back or bool(namesakes)
        return False

    def forget(self, dpid: int) -> None:
        del self.switches[dpid]
        self.links = {hop: port for hop, port in self.links.items() if dpid not in (hop.switch, hop.peer)}
