"""Finds out why a switch has rejected an entry: it was changed behind our back, it is full, or it will not have it."""

from collections import defaultdict

from pathloom.dataplane.ledger import Place
from pathloom.dataplane.ordering import Put
from pathloom.openflow.installer import Installer
from pathloom.openflow.messages import Rejected, Snapshot
from pathloom.service.network.inventory import Inventory
from pathloom.service.planning.backlog import Backlog


class Rejections:
    """Takes each rejection to the installer, the inventory or the backlog."""

    def __init__(self, installer: Installer, inventory: Inventory, backlog: Backlog) -> None:
        self._installer, self._inventory, self._backlog = installer, inventory, backlog
        self._out_of_step: set[Place] = set()
        self._full_tables: dict[int, set[int]] = defaultdict(set)

    @property
    def measuring(self) -> bool:
        """A full switch is being read, and the next plan needs its limits."""
        return bool(self._full_tables)

    def take(self, event: Rejected, now: float) -> bool:
        """Says whether the plan is at fault."""
        place = Place(event.switch, event.change.entry.key)
        if not isinstance(event.change, Put):
            return False
        self._installer.reject(event)
        if event.out_of_step and place not in self._out_of_step:
            self._out_of_step.add(place)
            self._installer.distrust(event.switch)
            return False
        if event.table_full:
            self._full_tables[event.switch].add(place.key[0])
            self._installer.read(event.switch, with_limits=True)
            self._backlog.nudge()
        else:
            # An update may write a step on the way to an entry, of which the planner knows nothing.
            entry = self._installer.wanted[event.switch].get(place.key, event.change.entry)
            self._backlog.reject(event.switch, entry, event.reason, now)
        return True

    def take_snapshot(self, snapshot: Snapshot) -> None:
        switch = snapshot.switch
        if switch not in self._full_tables:
            return
        if snapshot.limits is None:
            self._installer.read(switch, with_limits=True)
            return
        for table in self._full_tables.pop(switch):
            rules = sum(key[0] == table for key in snapshot.entries)
            foreign = sum(rule.table == table for rule in snapshot.foreign)
            if rules + foreign < snapshot.limits.get(table, float("inf")):
                self._inventory.found_full(switch, table, rules)

    def note_confirmed(self) -> None:
        self._out_of_step = set()

    def disconnect(self, switch: int) -> None:
        self._full_tables.pop(switch, None)
