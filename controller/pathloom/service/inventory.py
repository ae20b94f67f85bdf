"""The known state of the network: what discovery and the hosts have shown, with the config laid over it."""

import logging
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from ipaddress import ip_address
from typing import Any

import networkx as nx

from pathloom.dataplane.layout import LABELLED_FRAME
from pathloom.model.intent import Intent
from pathloom.model.topology import FULL_FRAME, Hop, Host, Link, Switch, Topology, format_dpid
from pathloom.openflow.cable import Cable, End
from pathloom.openflow.discovery import Discovery, SwitchState
from pathloom.openflow.hosts import Hosts
from pathloom.openflow.messages import Port, Send, Snapshot
from pathloom.openflow.symptoms import Symptoms
from pathloom.service.config import LinkSettings, Settings
from pathloom.service.diagnoses import Diagnoses

log = logging.getLogger("pathloom")

# A switch that has dropped its connection tries again after one second, and later at least every eight.
_BLIP_SECONDS, _RETURN_SECONDS = 1.2, 10.0
# New links are planned for together, once no port is being probed or measured, or after this long.
_GATHER_SECONDS = 1.5
_UNKNOWN_SPEED = 1e9
PREFIXES = "switch/", "cable/", "host/"


class Inventory:
    """`present` holds the switches that are planned for. `losses` counts the times that a link or switch has gone.

    `intents` gives the present intents, for the warnings about their hosts.
    """

    def __init__(
        self, send: Send, settings: Settings, stored: Mapping[str, Any], intents: Callable[[], Mapping[str, Intent]]
    ) -> None:
        self._intents = intents
        self.symptoms = Symptoms()
        self.hosts = Hosts(settings.max_hosts, self.symptoms)
        self.configure(settings)
        self._names: dict[int, str] = {}
        self.discovery = Discovery(send, self.hosts, self.symptoms)
        self.topology = Topology()
        self.present: set[int] = set()
        self.losses = 0
        self._features: dict[int, Mapping[int, int]] = {}
        self._found_full: dict[int, dict[int, int]] = {}
        self._foreign: dict[int, Mapping[int, int]] = {}
        self._lost_at: dict[int, float] = {}
        self._resumed_at: float | None = None
        self._adopted = False
        self._announced: set[Cable] = set()
        self._gather_until: float | None = None
        self._components: dict[int, Collection[int]] = {}
        self._records = {name: record for name, record in stored.items() if name.startswith(PREFIXES)}
        self._restore()

    @property
    def settled(self) -> bool:
        probing = any(state.settling for state in self.discovery.switches.values() if state.probing)
        return not (probing or self._gather_until)

    def configure(self, settings: Settings) -> None:
        self.settings, self.hosts.most, self._changed = settings, settings.max_hosts, True
        self._link_settings: dict[Any, LinkSettings] = {link.ends: link for link in settings.links}

    def name(self, switch: int) -> str:
        return self._names.get(switch) or self.discovery.switches[switch].name

    def component(self, switch: int) -> Collection[int]:
        return self._components.get(switch, (switch,))

    def is_limited(self, switch: int) -> bool:
        return bool(self._features.get(switch) or self._found_full.get(switch))

    def lose(self, switch: int, now: float) -> None:
        self.discovery.disconnect(switch)
        self._found_full.pop(switch, None)
        if switch in self.present:
            self._lost_at[switch] = now

    def take_snapshot(self, snapshot: Snapshot) -> None:
        switch = snapshot.switch
        self._adopted |= bool(snapshot.entries) and switch in self.present
        self._lost_at.pop(switch, None)
        if snapshot.limits is not None and snapshot.limits != self._features.get(switch):
            self._features[switch] = snapshot.limits
            self._found_full.pop(switch, None)
        self._foreign[switch] = snapshot.foreign
        self.present.add(switch)
        known = self.topology.switches.get(switch)
        self._changed |= known is None or known != self._describe(switch, known.name)

    def found_full(self, switch: int, table: int, rules: int) -> None:
        """For a switch whose features promise more than it takes."""
        self._found_full.setdefault(switch, {})[table] = rules
        self._changed = True

    def refresh(self, now: float) -> bool:
        """Bring `topology` up to date. Says whether it has changed."""
        self._expire(now)
        if self.discovery.changed or self._gather_until:
            self._gather(now)
        fabric_changed = self._changed or self.discovery.changed
        if not (fabric_changed or self.hosts.changed):
            return False
        self._changed = self.discovery.changed = False
        self.hosts.changed = set()
        before = self.topology
        switches, links = (self._switches(), self._links()) if fabric_changed else (before.switches, before.links)
        topology = Topology(switches, links, {host.mac: host for host in self.hosts if host.switch in self.present})
        if topology == before:
            return False
        self.topology = topology
        if fabric_changed:
            self.losses += not (before.links.keys() <= links.keys() and before.switches.keys() <= switches.keys())
            graph: nx.Graph = nx.Graph((hop.switch, hop.peer) for hop in links)
            self._components = {switch: part for part in nx.connected_components(graph) for switch in part}
        return True

    def link(self, cable: Cable, end: End) -> Link:
        far, switches = cable.other(end), self.discovery.switches
        names = [self.name(switch) for switch, _ in (end, far)]
        exact, any_ports = (
            frozenset(zip(names, (end[1], far[1]), strict=True)),
            frozenset((name, None) for name in names),
        )
        given = self._link_settings.get(exact) or self._link_settings.get(any_ports)
        speed = min(switches[switch].ports[port].speed or _UNKNOWN_SPEED for switch, port in cable.ends)
        values = given.model_dump(include={"capacity", "delay", "cost"}, exclude_none=True) if given else {}
        return Link(far[1], speed, largest_frame=cable.largest_frame)._replace(**values)

    def warnings(self) -> list[str]:
        topology = self.topology
        found = Diagnoses(self.discovery, self.hosts, self.symptoms, self.name).warnings(self._intents())
        if topology.switches and self.settled:
            names = {switch.name for switch in topology.switches.values()}
            given = {*self.settings.switches, *(name for link in self.settings.links for name in link.between)}
            if unknown := sorted(given - names):
                found.append(f"the config names switches that are not connected: {', '.join(unknown)}")
        return found

    def changed_records(self) -> dict[str, Any]:
        """What to store, so that a restart can go on from here before it has learned anything."""
        records: dict[str, Any] = {}
        for dpid, switch in self.topology.switches.items():
            state = self.discovery.switches[dpid]
            records[f"switch/{dpid:x}"] = {
                "name": state.name,
                "meters": switch.meters,
                "ports": [list(port) for port in state.ports.values()],
                "limits": [list(limit) for limit in self._features.get(dpid, {}).items()],
            }
        for hop, link in self.topology.links.items():
            if hop[:2] < (hop.peer, link.peer_port):
                records[f"cable/{hop.switch:x}/{hop.port}"] = {
                    "to": [hop.peer, link.peer_port],
                    "largest_frame": link.largest_frame,
                    # Version 1 of the state requires this key, and early records have no other.
                    "roomy": link.largest_frame >= LABELLED_FRAME,
                }
        for mac, host in self.topology.hosts.items():
            records[f"host/{mac:x}"] = {"at": [host.switch, host.port], "addresses": list(map(str, host.addresses))}
        before, self._records = self._records, records
        return {
            name: records.get(name) for name in before.keys() | records.keys() if before.get(name) != records.get(name)
        }

    def _restore(self) -> None:
        discovery = self.discovery
        for name, record in self._records.items():
            kind, identity, *port = name.split("/")
            key = int(identity, 16)
            if kind == "switch":
                ports = {values[0]: Port(*values) for values in record["ports"]}
                discovery.switches[key] = SwitchState(record["name"], ports, record["meters"])
                self._features[key] = dict(record["limits"])
                self.present.add(key)
                self._lost_at[key] = 0.0
            elif kind == "cable":
                cable = discovery.add(((key, int(port[0])), (record["to"][0], record["to"][1])))
                cable.largest_frame = record.get("largest_frame") or (LABELLED_FRAME if record["roomy"] else FULL_FRAME)
                self._announced.add(cable)
            else:
                switch, number = record["at"]
                self.hosts.add(Host(key, switch, number, tuple(map(ip_address, record["addresses"]))))

    def _expire(self, now: float) -> None:
        """Give up on switches that stay away. If all are away, the fault is ours or the control network's: the
        switches still forward, so nothing is given up until they have had time to return."""
        if not self._lost_at and self._resumed_at is not None:
            return
        if not any(state.connected for state in self.discovery.switches.values()):
            self._resumed_at, self._adopted = None, False
            return
        if self._resumed_at is None:
            self._resumed_at = now
        # Switches that hold none of our rules have nothing running that patience could keep alive.
        patience = self._resumed_at + (_RETURN_SECONDS if self._adopted else _BLIP_SECONDS)
        for switch, lost_at in list(self._lost_at.items()):
            state = self.discovery.switches[switch]
            deadline = patience if lost_at <= self._resumed_at else lost_at + (0 if state.given_up else _BLIP_SECONDS)
            if not state.connected and now >= deadline:
                log.warning("%s is gone", state.name)
                del self._lost_at[switch]
                self.present.remove(switch)
                for cable in self.discovery.each_cable():
                    if switch in (cable.ends[0][0], cable.ends[1][0]):
                        cable.fail(now)
                self._changed = True

    def _gather(self, now: float) -> None:
        cables = set(self.discovery.each_cable())
        self._announced &= cables
        if cables != self._announced:
            self._gather_until = self._gather_until or now + _GATHER_SECONDS
            probing = any(state.settling for state in self.discovery.switches.values())
            if now < self._gather_until and (probing or not all(cable.measured for cable in cables - self._announced)):
                return
            self._announced, self._changed = cables, True
        self._gather_until = None

    def _switches(self) -> dict[int, Switch]:
        """Bridges on different machines often have the same name, and then go by their datapath ids."""
        states = self.discovery.switches
        uses = Counter(states[dpid].name for dpid in self.present)
        self._names = {
            dpid: states[dpid].name if uses[states[dpid].name] == 1 else format_dpid(dpid) for dpid in self.present
        }
        return {dpid: self._describe(dpid, name) for dpid, name in sorted(self._names.items())}

    def _describe(self, dpid: int, name: str) -> Switch:
        """Other apps' rules take their share of each limit."""
        foreign, own = self._foreign.get(dpid, {}), self.settings.switches.get(name)
        size = (own and own.table_size) or self.settings.table_size
        limits = {table: max(0, limit - foreign.get(table, 0)) for table, limit in self._features.get(dpid, {}).items()}
        for table, rules in self._found_full.get(dpid, {}).items():
            limits[table] = min(rules, limits.get(table, rules))
        room = max(0, size - sum(foreign.values())) if size else None
        return Switch(name, room, limits, self.discovery.switches[dpid].meters)

    def _links(self) -> dict[Hop, Link]:
        links: dict[Hop, Link] = {}
        for cable in self._announced:
            (here, _), (there, _) = cable.ends
            if cable.up and here != there and here in self.present and there in self.present:
                links |= {Hop(*end, cable.other(end)[0]): self.link(cable, end) for end in cable.ends}
        return dict(sorted(links.items()))
