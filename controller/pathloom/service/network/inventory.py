"""The known state of the network: what discovery and the hosts have shown, with the config laid over it."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any

import networkx as nx

from pathloom.model.events import EdgePorts, Event, HostLeft, HostSeen, LinkDown, LinkUp, SwitchDown, SwitchUp
from pathloom.model.intent import Intent
from pathloom.model.topology import Hop, Link, Switch, Topology, format_dpid
from pathloom.openflow.cable import Cable, End
from pathloom.openflow.discovery import Discovery
from pathloom.openflow.hosts.table import HostTable
from pathloom.openflow.messages import PacketIn, Send, Snapshot
from pathloom.openflow.symptoms import Symptoms
from pathloom.service.config import Settings
from pathloom.service.network import network_records
from pathloom.service.network.diagnoses import Diagnoses
from pathloom.service.network.link_figures import LinkFigures
from pathloom.service.network.presence import Presence
from pathloom.service.network.table_limits import TableLimits

# New links are planned for together, once no port is being probed or measured, or after this long.
_GATHER_SECONDS, _FIRST_GATHER_SECONDS, _PATIENT_SECONDS = 1.5, 5.0, 1.5


class Inventory:
    """`topology` is replaced and never changed, so a plan can keep the one that it was made for.

    `losses` counts the times that a link or switch has gone.
    """

    def __init__(self, send: Send, settings: Settings, stored: Mapping[str, Any]) -> None:
        self.symptoms = Symptoms()
        self.hosts = HostTable(settings.max_hosts, self.symptoms)
        self.discovery = Discovery(send, self.hosts, self.symptoms)
        self.limits = TableLimits()
        self.figures = LinkFigures(self.discovery, self.name)
        self._edge_ports = network_records.restore(stored, self.discovery, self.hosts, self.limits)
        self._patch_ports = network_records.patch_ports(stored)
        self._presence = Presence(self.discovery)
        self.topology = Topology()
        self.losses = 0
        self._names: dict[int, str] = {}
        self._hops_from: dict[int, set[Hop]] = defaultdict(set)
        self._gathering: set[Cable] = set()
        self._gathering_since = self._gather_until = 0.0
        self._components: dict[int, Collection[int]] | None = None
        # What is still there gets its record back at the first refresh.
        self._unsaved = dict.fromkeys(name for name in stored if name.startswith(network_records.PREFIXES))
        self.settings = settings
        self.configure(settings)
        self.discovery.touched.update(self.present)

    @property
    def present(self) -> Collection[int]:
        """The switches that are planned for."""
        return self._presence.present

    @property
    def settled(self) -> bool:
        return not (self._gathering or self.is_probing)

    @property
    def is_probing(self) -> bool:
        """Whether some port may yet turn out to have a link."""
        return any(state.settling for state in self.discovery.switches.values() if state.probing)

    def configure(self, settings: Settings) -> None:
        """Where only the settings of links change, only their switches are looked at again."""
        before, self.settings, self.hosts.most = self.settings, settings, settings.max_hosts
        names, touched = self.figures.configure(settings), self.present
        if all(getattr(before, key) == getattr(settings, key) for key in Settings.model_fields.keys() - {"links"}):
            touched = [switch for switch in touched if self.name(switch) in names]
        self.discovery.touched.update(touched)

    def name(self, switch: int) -> str:
        return self._names.get(switch) or self.discovery.switches[switch].name

    def component(self, switch: int) -> Collection[int]:
        if self._components is None:
            graph: nx.Graph = nx.Graph((hop.switch, hop.peer) for hop in self.topology.links)
            self._components = {switch: part for part in nx.connected_components(graph) for switch in part}
        return self._components.get(switch, (switch,))

    def lose(self, switch: int, now: float) -> None:
        if switch in self.discovery.switches:
            self.discovery.disconnect(switch)
            self._presence.lose(switch, now)

    def take_snapshot(self, snapshot: Snapshot, now: float) -> None:
        self._presence.read(snapshot.switch, bool(snapshot.entries), now)
        if self.limits.take(snapshot):
            self.discovery.touched.add(snapshot.switch)

    def note_probe(self, probe: PacketIn) -> None:
        """Its arrival shows whether the port is a patch port."""
        end = probe.switch, probe.port
        if probe.patch != (end in self._patch_ports):
            self._patch_ports ^= {end}
            self.discovery.touched.add(probe.switch)

    def measure_delays(self, load: Callable[[int, int], float], now: float) -> None:
        """Go on measuring the links in use whose delay is not configured. `load` gives what a port sends."""
        discovery, figures = self.discovery, self.figures

        def wanted() -> list[Cable]:
            cables = (cable for cable in discovery.each_cable() if cable.up and figures.needs_delay(cable))
            return [cable for cable in cables if all(discovery.switches[switch].probing for switch, _ in cable.ends)]

        for cable in discovery.delays.tick(wanted, lambda cable: figures.is_idle(cable, load), now):
            discovery.touched.add(cable.ends[0][0])

    def found_full(self, switch: int, table: int, rules: int) -> None:
        self.limits.found_full(switch, table, rules)
        self.discovery.touched.add(switch)

    def refresh(self, now: float, patient: Callable[[], bool] = lambda: False) -> list[Event]:
        """Bring `topology` up to date where discovery has touched it. Returns what has changed.

        The network's first links are held back a little longer while the caller is `patient`.
        """
        discovery = self.discovery
        joined, left, forgotten = self._presence.tick(now)
        for switch in left:
            discovery.give_up(switch, now)
        self._gather(now, patient)
        touched, discovery.touched = discovery.touched.union(joined, left), set()
        macs, self.hosts.changed = self.hosts.changed, set()
        if joined or left:
            macs.update(host.mac for host in self.hosts if host.switch in touched)
        events = list(self._switch_events(touched)) if touched else []
        events += self._link_events(touched) if touched else ()
        events += self._host_events(macs) if macs else ()
        self.losses += any(isinstance(event, LinkDown | SwitchDown) for event in events)
        for switch in forgotten:
            discovery.forget(switch, now)
            self.limits.forget(switch)
        return events

    def link(self, cable: Cable, end: End) -> Link:
        capacity, delay, cost = self.figures.of(cable)
        patch = self._patch_ports.issuperset(cable.ends)
        return Link(cable.other(end)[1], capacity.value, delay.value, cost, cable.largest_frame, patch)

    def warnings(self, intents: Mapping[str, Intent]) -> list[str]:
        topology = self.topology
        found = Diagnoses(self.discovery, self.hosts, self.symptoms, self.name).warnings(intents)
        if flapping := self._presence.flapping:
            found.append(
                f"the control connection of {', '.join(map(self.name, flapping))} keeps dropping, so it is routed "
                "round until it has been steady for a few seconds. Check the control network and the switch's load"
            )
        if topology.switches and self.settled:
            names = {switch.name for switch in topology.switches.values()}
            given = {*self.settings.switches, *(name for link in self.settings.links for name in link.between)}
            if unknown := sorted(given - names):
                found.append(f"the config names switches that are not connected: {', '.join(unknown)}")
        return found

    def take_records(self) -> dict[str, Any]:
        """What to store, so that a restart can go on from here before it has learned anything."""
        records, self._unsaved = self._unsaved, {}
        return records

    def _gather(self, now: float, patient: Callable[[], bool]) -> None:
        discovery = self.discovery
        if discovery.found:
            self._gathering_since = self._gathering_since if self._gathering else now
            # A large network takes longer to show, and planning half of it first would only delay the whole.
            longest = _GATHER_SECONDS if self.topology.links else _FIRST_GATHER_SECONDS
            self._gather_until = min(now + _GATHER_SECONDS, self._gathering_since + longest)
            self._gathering.update(discovery.found)
            discovery.found = []
        if self._gathering:
            probing = any(state.settling for state in discovery.switches.values())
            due = now >= self._gather_until or not (probing or any(not cable.measured for cable in self._gathering))
            if due and (self.topology.links or now >= self._gather_until + _PATIENT_SECONDS or not patient()):
                discovery.touched.update(end[0] for cable in self._gathering for end in cable.ends)
                self._gathering = set()

    def _switch_events(self, touched: set[int]) -> Iterator[Event]:
        """It adds the renamed ones to `touched`. Bridges on different machines often have the same name, and then go
        by their datapath ids."""
        states, switches = self.discovery.switches, dict(self.topology.switches)
        uses = Counter(states[dpid].name for dpid in self.present)
        names = {
            dpid: states[dpid].name if uses[states[dpid].name] == 1 else format_dpid(dpid) for dpid in self.present
        }
        touched.update(dpid for dpid, name in names.items() if name != self._names.get(dpid))
        self._names, edge_ports = names, dict(self.topology.edge_ports)
        for dpid in sorted(touched):
            if dpid in names:
                switch, ports = self._describe(dpid), self._find_edge_ports(dpid)
                if switch != switches.get(dpid):
                    yield SwitchUp(dpid, switch)
                if ports != edge_ports.get(dpid):
                    yield EdgePorts(dpid, ports)
                switches[dpid], edge_ports[dpid] = switch, ports
                self._unsaved |= network_records.of_switch(dpid, states[dpid], self.limits.features(dpid), ports)
            elif switches.pop(dpid, None):
                del edge_ports[dpid], self._edge_ports[dpid]
                self._unsaved |= network_records.without_switch(dpid)
                yield SwitchDown(dpid)
        self.topology = replace(self.topology, switches=dict(sorted(switches.items())), edge_ports=edge_ports)

    def _describe(self, dpid: int) -> Switch:
        own = self.settings.switches.get(self._names[dpid])
        size, by_table = self.limits.left_for_us(dpid, (own and own.table_size) or self.settings.table_size)
        return Switch(self._names[dpid], size, by_table, self.discovery.switches[dpid].meters)

    def _find_edge_ports(self, dpid: int) -> tuple[int, ...]:
        """A port stays one while it is probed again, as all are after a new connection."""
        discovery, before = self.discovery, set(self._edge_ports.get(dpid, ()))
        ports = self._edge_ports[dpid] = tuple(
            port
            for port in sorted(discovery.switches[dpid].ports)
            if discovery.is_host_port((dpid, port)) or (port in before and discovery.is_settling((dpid, port)))
        )
        return ports

    def _link_events(self, touched: set[int]) -> Iterator[Event]:
        cables, present = self.discovery.cables, self.present
        ends = ((dpid, port) for dpid in touched & set(present) for port in self.discovery.switches[dpid].ports)
        usable: dict[Hop, Link] = {}
        for cable in {cables[end] for end in ends if end in cables} - self._gathering:
            (here, port), (there, _) = cable.ends
            if cable.up and here != there and here in present and there in present:
                usable[Hop(here, port, there)] = self.link(cable, (here, port))
        old, links = self.topology, dict(self.topology.links)
        known = {min(hop, old.reverse(hop)) for dpid in touched for hop in self._hops_from[dpid]}
        for hop in sorted(known):
            if hop not in usable or usable[hop].peer_port != links[hop].peer_port:
                for one in (hop, old.reverse(hop)):
                    del links[one]
                    self._hops_from[one.switch].remove(one)
                self._unsaved |= network_records.without_link(hop)
                self._components = None
                yield LinkDown(hop)
        for hop, link in sorted(usable.items()):
            self._unsaved |= network_records.of_link(hop, link, self.figures.of(cables[hop[:2]]))
            if link != links.get(hop):
                for one, port in ((hop, link.peer_port), (Hop(hop.peer, link.peer_port, hop.switch), hop.port)):
                    links[one] = link._replace(peer_port=port)
                    self._hops_from[one.switch].add(one)
                self._components = None
                yield LinkUp(hop, link)
        self.topology = replace(old, links=links)

    def _host_events(self, macs: set[int]) -> Iterator[Event]:
        hosts = dict(self.topology.hosts)
        for mac in sorted(macs):
            host = self.hosts.known.get(mac)
            if host and host.switch in self.present:
                if host != hosts.get(mac):
                    hosts[mac] = host
                    self._unsaved |= network_records.of_host(host)
                    yield HostSeen(host)
            elif hosts.pop(mac, None):
                self._unsaved |= network_records.without_host(mac)
                yield HostLeft(mac)
        self.topology = replace(self.topology, hosts=hosts)
