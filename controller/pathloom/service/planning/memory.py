"""The network's and the planner's records, on their way to the store."""

import logging
from collections.abc import Mapping
from typing import Any

from pathloom.service import catalog, drains
from pathloom.service.network import network_records
from pathloom.service.store import Store, StoreError

log = logging.getLogger("pathloom")


class Memory:
    """Forwarding goes on with a full disk, and `trouble` then says so. Only a restart would have to plan afresh."""

    def __init__(self, store: Store, stored: Mapping[str, Any]) -> None:
        self._store = store
        self.planner: dict[str, Any] = {}
        self._network: dict[str, Any] = {}
        for name, record in stored.items():
            if not name.startswith(catalog.PREFIX) and name != drains.RECORD:
                self._holder(name)[name] = record
        self._unsaved: dict[str, Any] = {}
        self.trouble = ""

    def note(self, records: Mapping[str, Any]) -> None:
        """None deletes a record."""
        for name, record in records.items():
            holder = self._holder(name)
            if record != holder.get(name):
                self._unsaved[name] = holder[name] = record
                if record is None:
                    del holder[name]

    def save(self) -> None:
        try:
            if self._unsaved:
                self._store.write(self._unsaved)
            self._unsaved, self.trouble = {}, ""
        except StoreError as error:
            if not self.trouble:
                log.error("%s", error)
            self.trouble = str(error)

    def _holder(self, name: str) -> dict[str, Any]:
        return self._network if name.startswith(network_records.PREFIXES) else self.planner
