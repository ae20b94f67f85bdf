"""What the network needs with no intent at all: base rules, a route to every host, bypasses, ARP and ND shortcuts."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from pathloom.dataplane import layout
from pathloom.dataplane.carriers.base import SourceRouted
from pathloom.dataplane.ledger import Draft, NoRoomError, Unit
from pathloom.dataplane.rules import Output, Rule, match
from pathloom.model.errors import InfeasibleError
from pathloom.model.topology import Hop, Host, Topology
from pathloom.service.planning.fabric import branches
from pathloom.service.planning.room import GUARD, PORT, REACH, RESOLVER, SWITCH, WaitingError
from pathloom.service.planning.scene import Scene
from pathloom.service.planning.verify import VerificationError, verify_tree

# The shortcuts leave this share of a table free, so that a new intent seldom has to wait for them to go.
_INTENT_RESERVE = 0.25


class Defaults:
    """Each method brings one kind of unit up to date, and leaves those whose inputs are the same alone."""

    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        self._built_from: dict[Unit, Any] = {}
        self._guards: dict[Unit, tuple[SourceRouted, Hop]] = {}
        self._obsolete: set[Unit] = set()
        self.warnings: dict[Unit, str] = {}
        self.protected: set[Unit] = set()

    def update_fabric(self) -> Topology:
        """Returns the network without the links that lack their rules, which no path may use."""
        scene = self._scene
        topology = scene.ledger.topology
        switches, links = topology.switches, topology.links
        wanted: dict[Unit, Any] = {(SWITCH, dpid): (switch.meters, scene.carriers) for dpid, switch in switches.items()}
        wanted |= {(PORT, hop.switch, hop.port): (hop, scene.carriers) for hop in links}
        guards = {
            (GUARD, hop.switch, hop.port, carrier.oversize): (carrier, hop)
            for carrier in scene.carriers
            if isinstance(carrier, SourceRouted) and carrier.bypasses
            for hop in links
        }
        self._guards |= guards
        self._obsolete = {unit for unit in self._built_from if unit[0] in (SWITCH, PORT)} - wanted.keys()
        scene.room.pinned = self._guards.keys() - guards.keys()
        self._obsolete |= scene.room.pinned
        for unit, (carrier, hop) in guards.items():
            if unit in scene.refused:
                # Its port rules would name a group that is not there.
                self._remove([(PORT, *unit[1:3])])
                wanted.pop((PORT, *unit[1:3]), None)
            elif unit not in scene.ledger.units:
                scene.ledger.replace(unit, carrier.guard(hop, ()))
        for unit, inputs in wanted.items():
            self._refresh(unit, inputs, self._place_switch if unit[0] == SWITCH else self._place_port)
        ready = {unit for unit in wanted if unit in scene.ledger.units and unit not in scene.room.unplaced}
        ends = {hop for hop in links if (SWITCH, hop.switch) in ready and (PORT, hop.switch, hop.port) in ready}
        return Topology(switches, {hop: link for hop, link in links.items() if {hop, topology.reverse(hop)} <= ends})

    def update_reach(self) -> None:
        scene = self._scene
        for target, hosts in sorted(scene.hosts.at.items()):
            used = branches(scene.fabric.tree(target), self._sources())
            sources = used.keys() & self._sources()
            inputs = hosts, list(used.values()), sources, scene.carriers, scene.largest_frame
            self._refresh((REACH, target), inputs, self._place_reach)
        self._remove([unit for unit in self._built_from if unit[0] == REACH and unit[1] not in scene.hosts.at])

    def update_bypasses(self) -> None:
        for unit, (carrier, hop) in sorted(self._guards.items()):
            if unit not in self._obsolete:
                self._refresh(unit, (carrier, self._scene.fabric.bypass(hop)), self._place_bypass)

    def update_resolvers(self) -> None:
        hosts = self._scene.hosts
        edges = frozenset(hosts.at)
        for mac, host in sorted(hosts.by_mac.items()):
            # A shortcut is of use only where there is a route to the host.
            routes = self._scene.ledger.units.get((REACH, host.switch))
            self._refresh((RESOLVER, mac), (host, edges, routes), self._place_resolvers)
        self._remove([unit for unit in self._built_from if unit[0] == RESOLVER and unit[1] not in hosts.by_mac])

    def remove_obsolete(self) -> None:
        """A dead link's group stays while old paths still lead through it."""
        if self._obsolete and not self._scene.room.waiting:
            self._remove(list(self._obsolete))
            self._obsolete = set()
            self._scene.room.pinned = set()

    def invalidate(self, unit: Unit) -> None:
        """Have the next update build the unit again."""
        if unit in self._built_from:
            self._built_from[unit] = None

    def evict(self, unit: Unit) -> None:
        self.protected.discard(unit)
        if unit[0] == GUARD:
            carrier, hop = self._guards[unit]
            self._scene.ledger.replace(unit, carrier.guard(hop, ()))
        else:
            self._scene.ledger.drop(unit)

    def _sources(self) -> list[int]:
        """Next hops are needed everywhere: an intent can hand a packet back to them at any switch."""
        scene = self._scene
        return sorted(scene.hosts.at if isinstance(scene.carriers[0], SourceRouted) else scene.fabric.topology.switches)

    def _refresh(self, unit: Unit, inputs: Any, place: Callable[[Unit], None]) -> None:
        scene = self._scene
        if self._built_from.get(unit) == inputs:
            return
        scene.alive()
        self._built_from[unit] = inputs
        self.warnings.pop(unit, None)
        if unit in scene.refused:
            return
        try:
            place(unit)
        except WaitingError:
            scene.ledger.discard_drafts()
        except (InfeasibleError, VerificationError) as error:
            scene.ledger.discard_drafts()
            self.evict(unit)
            what = {GUARD: "some links have no bypass", REACH: "some hosts are unreachable"}.get(unit[0])
            self.warnings[unit] = f"{what or 'some links are not used'}: {_without_count(error)}"

    def _remove(self, units: Sequence[Unit]) -> None:
        for unit in units:
            self._scene.room.remove(unit)
            self.protected.discard(unit)
            for index in (self._built_from, self._guards, self.warnings, self._scene.refused):
                index.pop(unit, None)

    def _place_switch(self, unit: Unit) -> None:
        scene, (_, switch) = self._scene, unit
        metered = scene.ledger.topology.switches[switch].meters
        draft = Draft()
        draft.add(switch, *layout.switch_entries(metered))
        for carrier in scene.carriers:
            draft.add(switch, *carrier.switch_rules(metered))
        scene.room.place(unit, draft)

    def _place_port(self, unit: Unit) -> None:
        scene = self._scene
        hop, carriers = self._built_from[unit]
        draft = Draft()
        draft.add(hop.switch, *layout.link_rules(hop.port, carriers[0].core_table))
        for carrier in carriers:
            draft.add(hop.switch, *carrier.port_rules(hop))
        scene.room.place(unit, draft)

    def _place_bypass(self, unit: Unit) -> None:
        carrier, hop = self._guards[unit]
        bypass = self._scene.fabric.bypass(hop)
        self._scene.room.place(unit, carrier.guard(hop, bypass))
        (self.protected.add if bypass else self.protected.discard)(unit)

    def _place_reach(self, unit: Unit) -> None:
        """A full switch first gives up its own hosts' route to the target, and then others' way through it."""
        scene, (_, target) = self._scene, unit
        if (SWITCH, target) not in scene.ledger.units:
            scene.room.unplaced.add(unit)
            raise InfeasibleError(f"{scene.fabric.name(target)} lacks its base rules")
        closed: set[int] = set()
        sources = self._sources()
        hosts = scene.hosts.at[target]
        while True:
            tree = branches(scene.fabric.tree(target, closed=closed), sources)
            served = [source for source in sources if source in tree]
            try:
                scene.room.place(unit, self._reach(target, hosts, tree, served))
                break
            except NoRoomError as full:
                if full.switch == target:
                    raise
                self.warnings[unit] = f"some default routes are missing or longer: {_without_count(full)}"
                if full.switch in sources and isinstance(scene.carriers[0], SourceRouted):
                    sources.remove(full.switch)
                else:
                    closed.add(full.switch)
        if unit in self.warnings:
            scene.room.unplaced.add(unit)
        for carrier in scene.carriers:
            for host in hosts:
                verify_tree(scene.walker(), carrier, tree, served, host)

    def _reach(self, target: int, hosts: Sequence[Host], tree: Mapping[int, Hop], sources: Sequence[int]) -> Draft:
        carriers = self._scene.carriers
        draft = Draft()
        for host in hosts:
            local = Rule(carriers[0].steering_table, layout.HOST, match(eth_dst=host.mac), (Output(host.port),))
            draft.add(target, layout.admission(host, self._scene.largest_frame), local)
        for carrier in carriers:
            tails = {target: carrier.end}
            for switch, hop in tree.items():
                tails[switch] = carrier.extend(carrier.step(hop), tails[hop.peer])
            draft.hold(*(tails[source].part for source in sources))
            for host in hosts:
                delivery = carrier.delivery(host)
                draft.entries |= delivery.entries
                draft.hold(*delivery.parts)
                rule = carrier.steering_rule(layout.HOST, {"eth_dst": host.mac}, ())
                for source in sources:
                    draft.add(source, rule._replace(actions=carrier.default_route(tails[source], host)))
        return draft

    def _place_resolvers(self, unit: Unit) -> None:
        scene = self._scene
        host = scene.hosts.by_mac[unit[1]]
        switches, old = scene.fabric.topology.switches, scene.ledger.units.get(unit, Draft())
        route = scene.carriers[0].steering_table, layout.HOST, match(eth_dst=host.mac)
        rules = {flag: [layout.resolver(ip, host.mac, flag) for ip in host.addresses] for flag in (False, True)}
        draft, whole = Draft(), True
        for switch in scene.hosts.at:
            wanted = rules[switches[switch].meters]
            new = sum((switch, rule.key) not in old.entries for rule in wanted)
            if route not in scene.ledger.tables[switch].entries:
                whole &= (REACH, host.switch) not in scene.room.unplaced
            elif not new or scene.ledger.spare(switch, layout.INGRESS, _INTENT_RESERVE) >= new:
                draft.add(switch, *wanted)
            else:
                whole = False
        scene.room.place(unit, draft)
        if not whole:
            scene.room.unplaced.add(unit)


def _without_count(error: Exception) -> str:
    """The same for all units that a full switch stops, so that it makes one warning."""
    return error.summary if isinstance(error, NoRoomError) else str(error)
