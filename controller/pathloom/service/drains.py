"""The drains: those of the config file and those that came over the API, and how far each has come."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, Literal, NamedTuple

from pydantic import TypeAdapter, ValidationError

from pathloom.model.drain import Drain, Remaining, drain_of, drain_text
from pathloom.model.events import Drained
from pathloom.model.topology import Topology
from pathloom.planner.exchange import DrainReport
from pathloom.service.catalog import OwnedByConfigError
from pathloom.service.config import Config
from pathloom.service.measuring.journal import Entry
from pathloom.service.store import Store, StoreError

RECORD = "drains"
DrainState = Literal["draining", "drained"]
_NAMED = 5


class DrainStatus(NamedTuple):
    """`remaining` is None until the switches have confirmed that all else has moved."""

    origin: Literal["api", "config"] = "api"
    remaining: Remaining | None = None

    @property
    def state(self) -> DrainState:
        return "draining" if self.remaining is None else "drained"

    @property
    def reason(self) -> str:
        if self.remaining is None:
            return ""
        hosts, intents, cut_off, backups, bypasses = self.remaining
        users = [
            _listed("its host", "its hosts", hosts),
            _listed("the intent", "the intents", tuple(map(repr, intents))),
            _listed("the default routes of", "the default routes of", cut_off),
            _listed("the backup of", "the backups of", tuple(map(repr, backups))),
            {0: "", 1: "the bypass of 1 link"}.get(bypasses, f"the bypasses of {bypasses} links"),
        ]
        return f"there is no other way for {'; '.join(filter(None, users))}" if any(users) else ""


_STATUS = TypeAdapter(tuple[Drain, DrainStatus])


class Drains:
    """`statuses` has the oldest drain first. They are stored whole, so a restart or a standby reads the same."""

    def __init__(self, store: Store, stored: Mapping[str, Any], config: Config) -> None:
        self._store, self._serial = store, 0
        try:
            self.statuses = dict(map(_read, stored.get(RECORD) or ()))
        except (ValidationError, KeyError, TypeError):
            raise StoreError("the stored drains are damaged") from None
        self._saved = dict(self.statuses)
        # The report that waits for its plan's grace period to end.
        self._report: DrainReport | None = None
        self.configure(config)

    @property
    def are_settled(self) -> bool:
        return self._report is None and all(status.remaining is not None for status in self.statuses.values())

    def warnings(self, topology: Topology) -> list[str]:
        """A name in the file may be misspelt, and its drain then reads `drained` though it has moved nothing."""
        listed = self._config.settings.drained
        if not (listed and topology.switches):
            return []
        there: set[Drain] = {(switch.name,) for switch in topology.switches.values()}
        there.update(drain_of(topology.name(hop.switch), topology.name(hop.peer)) for hop in topology.links)
        absent = ", ".join(drain_text(drain) for drain in listed if drain not in there)
        return [f"the config drains what is not connected: {absent}"] if absent else []

    def event(self, statuses: Mapping[Drain, DrainStatus] | None = None) -> Drained:
        """For the planner: these drains, or else those that are in force."""
        return Drained(tuple(self.statuses if statuses is None else statuses), self._serial)

    def after(self, drain: Drain, wanted: bool) -> dict[Drain, DrainStatus]:
        """What `change` would leave."""
        if wanted:
            return self.statuses | {drain: self.statuses.get(drain, DrainStatus())}
        if drain in self._config.settings.drained:
            raise OwnedByConfigError(
                f"{drain_text(drain)} is drained in {self._config.file}; remove it there and send SIGHUP"
            )
        return {other: status for other, status in self.statuses.items() if other != drain}

    def change(self, drain: Drain, wanted: bool) -> None:
        """Stored before it counts, so whatever is acknowledged survives a crash."""
        statuses = self.after(drain, wanted)
        self._save(statuses)
        self._adopt(statuses)

    def doubt(self, drain: Drain) -> None:
        """It is `draining` again, until a plan that is yet to be asked for has been confirmed."""
        if (status := self.statuses[drain]).remaining is not None:
            self.statuses = self.statuses | {drain: status._replace(remaining=None)}
            self._renew()

    def configure(self, config: Config) -> None:
        """A drain that moves into the file belongs to it from then on, and ends when it leaves the file."""
        self._config, listed = config, config.settings.drained
        kept = {drain: status for drain, status in self.statuses.items() if status.origin == "api" or drain in listed}
        self._adopt(kept | {drain: kept.get(drain, DrainStatus())._replace(origin="config") for drain in listed})

    def follow(self, report: DrainReport | None, cleaned: int) -> None:
        """`report` is that of the last confirmed plan. It counts once the packets on the old paths have left."""
        if self._report is None and report and report.serial == self._serial:
            is_new = any(self.statuses[drain].remaining != left for drain, left in report.remaining.items())
            self._report = report if is_new else None
        if self._report and cleaned >= self._report.generation:
            remaining, self._report = self._report.remaining, None
            self.statuses = {drain: one._replace(remaining=remaining[drain]) for drain, one in self.statuses.items()}

    def save(self) -> None:
        """What the file and the switches have changed. The next start would find that out again, so it may fail."""
        with suppress(StoreError):
            self._save(self.statuses)

    def _adopt(self, statuses: dict[Drain, DrainStatus]) -> None:
        if list(statuses) != list(self.statuses):
            self._renew()
        self.statuses = statuses

    def _renew(self) -> None:
        """No report counts until the planner has heard the next `event`."""
        self._serial, self._report = self._serial + 1, None

    def _save(self, statuses: dict[Drain, DrainStatus]) -> None:
        if list(statuses.items()) != list(self._saved.items()):
            self._store.write({RECORD: [_record(*item) for item in statuses.items()] or None})
            self._saved = statuses


def drain_events(
    before: Mapping[Drain, DrainStatus], after: Mapping[Drain, DrainStatus], now: float
) -> Iterator[Entry]:
    for drain in {**before, **after}:
        old, new, subject = before.get(drain), after.get(drain), " - ".join(drain)
        cause = "the config has changed" if (new or before[drain]).origin == "config" else "as asked"
        if new is None:
            yield Entry(now, "drain", subject, "is back in service", cause)
        elif old is None:
            yield Entry(now, "drain", subject, "is draining", cause)
        elif new.remaining is None and old.remaining is not None:
            yield Entry(now, "drain", subject, "is draining", "as asked again")
        elif new.remaining != old.remaining:
            yield Entry(now, "drain", subject, "is drained", new.reason or "nothing uses it")


def _record(drain: Drain, status: DrainStatus) -> dict[str, Any]:
    return {"switches": drain, "origin": status.origin, "remaining": status.remaining and status.remaining._asdict()}


def _read(record: Mapping[str, Any]) -> tuple[Drain, DrainStatus]:
    return _STATUS.validate_python((record["switches"], (record["origin"], record["remaining"])))


def _listed(one: str, several: str, names: tuple[str, ...]) -> str:
    more = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
    return f"{several if names[1:] else one} {', '.join(names[:_NAMED])}{more}" if names else ""
