"""The pipeline from network and intents to rules. It keeps its state between requests, and redoes only what changed."""

import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from pathloom.dataplane.carriers.address import AddressPaths
from pathloom.dataplane.carriers.base import Carrier
from pathloom.dataplane.carriers.labels import LabelSwitchedPaths, Pathlets
from pathloom.dataplane.carriers.next_hops import NextHops
from pathloom.dataplane.layout import LABELLED_FRAME, ROOMY_FRAMES
from pathloom.dataplane.ledger import Ledger, Unit
from pathloom.model.topology import FULL_FRAME, Topology
from pathloom.service.planning.codes import PortCodes
from pathloom.service.planning.defaults import Defaults
from pathloom.service.planning.destination_intents import DestinationIntents
from pathloom.service.planning.exchange import Plan, Rejection, Request, Summary
from pathloom.service.planning.fabric import Fabric
from pathloom.service.planning.intents import Intents
from pathloom.service.planning.path_intents import PathIntents
from pathloom.service.planning.room import INTENT, Room
from pathloom.service.planning.scene import HostIndex, Scene
from pathloom.service.planning.verify import PathChecker


class Planner:
    """Made from a request with `restart`, which it must then be given like any other."""

    def __init__(self, request: Request, alive: Callable[[], None] = lambda: None) -> None:
        memory: Mapping[str, Any] = request.restart or {}
        options, ledger = request.options, Ledger(memory, request.generation)
        self._scene = Scene(options, ledger, Room(ledger, self._evict), Fabric(Topology()), HostIndex({}), alive)
        self._codes = PortCodes(memory)
        self._defaults = Defaults(self._scene)
        self._intents: Intents = (DestinationIntents if options.app == "hane" else PathIntents)(self._scene, memory)
        self._summary = Summary()
        by_address = options.app == "path-switching"
        self._addresses = AddressPaths(ledger, options.bypasses, not by_address, self._codes.codes)
        self._carrier: Carrier = {
            "paco": Pathlets(ledger, options.bypasses),
            "mpls": LabelSwitchedPaths(ledger, options.bypasses),
            "path-switching": self._addresses,
            "hane": NextHops(ledger, bypasses=False),
        }[options.app]

    def update(self, request: Request) -> Plan:
        started = time.perf_counter()
        scene, defaults, intents = self._scene, self._defaults, self._intents
        scene.ledger.generation = request.generation
        again = scene.room.sweep(request.cleaned)
        if scene.hurried:
            intents.reconsider()
        lost = request.topology and not scene.ledger.topology.links.keys() <= request.topology.links.keys()
        scene.hurried = bool(lost)
        if request.retry:
            again |= scene.refused.keys()
            scene.refused.clear()
        intents.change(request.intents)
        if request.restart is not None:
            intents.drop_orphans()
        limits_changed = request.topology is not None and self._see(request.topology)
        again |= self._withdraw(request.rejections)
        if limits_changed:
            again |= scene.room.unplaced
            scene.room.shed_excess()
        for unit in again:
            defaults.invalidate(unit)

        # In the order of their right to table space.
        defaults_changed = bool(request.topology or request.rejections or any(unit[0] != INTENT for unit in again))
        if defaults_changed:
            self._use(defaults.update_fabric())
            defaults.update_reach()
            if request.restart is not None:
                # A bypass that came later has yielded to them, and must do so again.
                intents.update(intents.restored())
            defaults.update_bypasses()
        names = intents.wanted.keys() if defaults_changed else {*request.intents, *_intent_names(again)}
        intents.update([name for name in names if name in intents.wanted])
        if defaults_changed:
            defaults.update_resolvers()
        defaults.remove_obsolete()
        scene.ledger.discard_drafts()
        scene.checker = PathChecker()

        memory, scene.memory = scene.memory | scene.ledger.numbers.changed_pages(), {}
        return Plan(
            request.generation,
            request.restart is not None,
            scene.ledger.take_changes(),
            intents.take_outcomes(),
            memory,
            self._summarise(defaults_changed or scene.ledger.is_limited),
            time.perf_counter() - started,
        )

    def _see(self, topology: Topology) -> bool:
        """Take the new topology in. Says whether more than its hosts has changed."""
        scene = self._scene
        before = scene.ledger.topology
        scene.hosts = HostIndex(topology.hosts)
        if scene.carriers and (topology.switches, topology.links) == (before.switches, before.links):
            return False
        scene.ledger.set_topology(topology)
        tightest = min((link.largest_frame for link in topology.links.values()), default=None)
        tight = self._carrier.name == "labels" and tightest is not None and tightest not in ROOMY_FRAMES
        scene.largest_frame = tightest if tight else None
        scene.carriers = (self._carrier, self._addresses) if tight else (self._carrier,)
        if self._addresses in scene.carriers:
            scene.memory |= self._codes.update(Fabric(topology))
        return True

    def _use(self, usable: Topology) -> None:
        before = self._scene.fabric.topology
        if usable != before:
            self._scene.fabric = Fabric(usable)
            if any(before.switches.get(dpid, switch).name != switch.name for dpid, switch in usable.switches.items()):
                self._intents.report_again()

    def _withdraw(self, rejections: Sequence[Rejection]) -> set[Unit]:
        """Take out whatever needs an entry that a switch has rejected. Returns the units to report on now.

        After a full table the unit is planned again, within the limit that is now known.
        """
        scene = self._scene
        rejected = {(rejection.switch, rejection.key): rejection for rejection in rejections}
        refused = set()
        for unit, draft in list(scene.ledger.units.items()) if rejected else ():
            rejection = next((rejected[place] for place in draft.places() if place in rejected), None)
            if rejection and rejection.table_full:
                scene.room.displace([unit])
            elif rejection:
                self._evict(unit)
                scene.ledger.drop(unit)
                scene.refused[unit] = f"{scene.fabric.name(rejection.switch)} rejected {rejection.reason}"
                refused.add(unit)
        return refused

    def _evict(self, unit: Unit) -> None:
        if unit[0] == INTENT:
            self._intents.evict(unit[1])
        else:
            self._defaults.evict(unit)

    def _summarise(self, defaults_changed: bool) -> Summary:
        scene, defaults = self._scene, self._defaults
        summary = self._summary
        if defaults_changed:
            warnings = {*defaults.warnings.values()}
            warnings |= {reason for unit, reason in scene.refused.items() if unit[0] != INTENT}
            excess = (
                full for full in scene.ledger.overfull() if full.short > scene.ledger.retiring(full.switch, full.table)
            )
            warnings |= {f"{full.summary}, which is less than its ports and hosts alone need" for full in excess}
            if scene.largest_frame in range(FULL_FRAME, LABELLED_FRAME):
                warnings.add(
                    "some links have no room for labels on a full-size packet, so such packets carry their path in "
                    "the Ethernet address instead; to save the extra rules, raise the links' MTU to 1512 and take "
                    "each down and up"
                )
            protected = frozenset(unit[1:3] for unit in defaults.protected if not unit[3])
            summary = self._summary = Summary(tuple(sorted(warnings)), protected)
        return summary._replace(gap=scene.gap, waits=scene.room.expects_room or scene.hurried)


def _intent_names(units: set[Unit]) -> list[str]:
    return [unit[1] for unit in units if unit[0] == INTENT]
