"""The bookkeeping that both kinds of intent share."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from pathloom.dataplane import layout
from pathloom.model.errors import InfeasibleError, PathloomError
from pathloom.model.intent import Intent, prefix, require_kind
from pathloom.model.topology import Hops, Host
from pathloom.service.planning.exchange import Outcome, PlannedPath
from pathloom.service.planning.fabric import fingerprint
from pathloom.service.planning.room import INTENT, WaitingError
from pathloom.service.planning.scene import Scene

_PREFIX = "routes/"
WAITING = Outcome("pending", "waiting for old rules to leave the switches")


class UnknownHostError(InfeasibleError):
    """The intent is pending, not failed: the host may simply not have spoken yet."""


class Intents(ABC):
    """Each intent's paths are stored, with a fingerprint of the intent, so that a restart keeps them."""

    def __init__(self, scene: Scene, memory: Mapping[str, Any]) -> None:
        self._scene = scene
        self.wanted: dict[str, Intent] = {}
        self._records = {name.removeprefix(_PREFIX): memory[name] for name in memory if name.startswith(_PREFIX)}
        self._fingerprints: dict[str, str] = {}
        self._outcomes: dict[str, Outcome] = {}
        self._reported: dict[str, Outcome] = {}
        self._arrivals: dict[str, int] = {}
        self._count = max((record["arrival"] for record in self._records.values()), default=0)

    def change(self, changes: Mapping[str, Intent | None]) -> None:
        for name, intent in changes.items():
            self._scene.refused.pop((INTENT, name), None)
            self._outcomes.pop(name, None)
            if name in self.wanted and intent != self.wanted[name]:
                self._forget(name)
            if intent is None:
                self._scene.room.remove((INTENT, name))
                self._store(name, None)
                for index in (self.wanted, self._fingerprints, self._arrivals):
                    index.pop(name, None)
                continue
            self.wanted[name] = intent
            self._fingerprints[name] = fingerprint((self._scene.options.app, intent.document()))
            if name not in self._arrivals:
                self._count += 1
                self._arrivals[name] = self._records.get(name, {}).get("arrival", self._count)

    def drop_orphans(self) -> None:
        """Forget stored paths whose intent went while the planner was away."""
        for name in self._records.keys() - self.wanted.keys():
            self._store(name, None)

    @abstractmethod
    def update(self, names: Collection[str]) -> None:
        """Bring these intents up to date, and any others that this affects."""

    @abstractmethod
    def _forget(self, name: str) -> None:
        """Give up the intent's paths, but not yet its rules."""

    def evict(self, name: str) -> None:
        self._scene.ledger.drop((INTENT, name))
        self._report(name, WAITING)

    def restored(self) -> list[str]:
        return [name for name in self.wanted if self._stored(name)]

    @abstractmethod
    def reconsider(self) -> None:
        """Have the next update look again at what a hurried one has left short."""

    def report_again(self) -> None:
        self._outcomes = {}

    def take_outcomes(self) -> dict[str, Outcome]:
        outcomes, self._reported = self._reported, {}
        return {name: outcome for name, outcome in outcomes.items() if name in self.wanted}

    def _in_order(self, names: Iterable[str]) -> list[str]:
        """Those that were installed go first and then the oldest, so that a newcomer never takes their place."""
        return sorted(names, key=lambda name: (name not in self._records, self._arrivals[name]))

    def _check(self, name: str) -> None:
        require_kind(self.wanted[name], self._scene.options.app)
        if (INTENT, name) in self._scene.refused:
            raise InfeasibleError(self._scene.refused[INTENT, name])

    def _hosts_in(self, text: str, field: str) -> tuple[Host, ...]:
        hosts = self._scene.hosts.within(prefix(text))
        if not hosts:
            raise UnknownHostError(f"{field}: no host in {text} has been seen on a connected switch")
        # An intent relies on the rules that admit its hosts and deliver to them.
        tables, switch = self._scene.ledger.tables, hosts[0].switch
        served = tuple(host for host in hosts if layout.admission(host).key in tables[host.switch].entries)
        if not served:
            raise InfeasibleError(
                f"{field}: {self._scene.fabric.name(switch)} has no rules for the host; see the warnings"
            )
        return served

    def _stop(self, name: str, cause: PathloomError | WaitingError | str) -> None:
        """Nothing of a failed intent stays installed, and its traffic takes the default route."""
        self._scene.ledger.discard_drafts()
        if isinstance(cause, WaitingError):
            self._report(name, WAITING)
            return
        self._forget(name)
        self._scene.ledger.drop((INTENT, name))
        self._scene.room.waiting.pop((INTENT, name), None)
        self._store(name, None)
        self._report(name, Outcome("pending" if isinstance(cause, UnknownHostError) else "failed", str(cause)))

    def _report(self, name: str, outcome: Outcome) -> None:
        if self._outcomes.get(name) != outcome:
            self._outcomes[name] = self._reported[name] = outcome

    def _planned(
        self, ingress: int, hops: Hops, headers: tuple[str, ...], share: float, rate: float | None, backup: bool
    ) -> PlannedPath:
        nodes = tuple(map(self._scene.fabric.name, (ingress, *(hop.peer for hop in hops))))
        return PlannedPath(nodes, hops, rate, share, backup, headers)

    def _stored(self, name: str) -> Any:
        record = self._records.get(name)
        return record["paths"] if record and record["intent"] == self._fingerprints[name] else None

    def _store(self, name: str, paths: Any) -> None:
        record = paths and {"intent": self._fingerprints[name], "arrival": self._arrivals[name], "paths": paths}
        if record != self._records.get(name):
            self._scene.memory[_PREFIX + name] = record
        if record:
            self._records[name] = record
        else:
            self._records.pop(name, None)
