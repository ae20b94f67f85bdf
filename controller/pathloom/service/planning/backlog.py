"""What the planner has yet to be told, and when it is next asked."""

from collections.abc import Callable, Iterable, Mapping
from itertools import islice
from typing import Any

from pathloom.dataplane.rules import Entry
from pathloom.model.events import Event, HostLeft, HostSeen, LinkDown, Measured, SwitchDown, events_of
from pathloom.model.intent import Intent
from pathloom.model.topology import Topology
from pathloom.planner.exchange import Options, PackedPlan, Plan, Request

# What a switch has rejected is tried again after the first, and after twice as long each time, up to the second.
_RETRY_SECONDS, _LONGEST_RETRY_SECONDS = 10.0, 160.0
# Intents wait for repairs. If links fail one after another for this long, the next failure waits for the intents.
_LONGEST_HOLD_SECONDS = 30.0
# A large load goes in parts, so that one is installed while the next is planned, and a repair can come between.
NEWCOMERS_PER_PLAN, _HOSTS_PER_PLAN = 1500, 40


class Backlog:
    """Collects events and intents into requests.

    `generation` is that of the last request. With `restart`, the next one starts the planner afresh.
    """

    def __init__(self) -> None:
        self.generation = 0
        self.restart = True
        self._events: list[Event] = []
        self._hosts: dict[int, HostSeen] = {}
        self._intents: dict[str, Intent | None] = {}
        self._newcomers: dict[str, Intent] = {}
        self._rejected: dict[tuple[int, Entry], str] = {}
        self._retry_at = self._wake_at = self._held_since = float("inf")
        self._retried_at, self._patience = float("-inf"), _RETRY_SECONDS
        self._repairing = False
        self._follow_up = False
        self._measured: Measured | None = None
        self._waits_for: int | None = None

    @property
    def has_news(self) -> bool:
        return bool(self.restart or self._events or self._hosts or self._intents or self._newcomers or self._follow_up)

    @property
    def is_behind(self) -> bool:
        """Whether the planner has yet to hear of some change of the switches or links."""
        return bool(self._events)

    @property
    def is_empty(self) -> bool:
        return not (self.has_news or self._waits_for)

    def is_due(self, cleaned: int, now: float) -> bool:
        grace_over = self._waits_for is not None and cleaned >= self._waits_for
        return self.has_news or grace_over or now >= min(self._retry_at, self._wake_at) or self._measured is not None

    def tell(self, events: Iterable[Event]) -> None:
        for event in events:
            if isinstance(event, HostSeen):
                self._hosts[event.host.mac] = event
            elif isinstance(event, Measured):
                self._measured = event
            else:
                if isinstance(event, HostLeft):
                    self._hosts.pop(event.mac, None)
                self._events.append(event)

    def change(self, intents: Mapping[str, Intent | None], is_new: Callable[[str], bool]) -> None:
        for name, intent in intents.items():
            waited = self._newcomers.pop(name, None)
            if intent and (waited or is_new(name)) and name not in self._intents:
                self._newcomers[name] = intent
            else:
                self._intents[name] = intent

    def nudge(self) -> None:
        """Ask even if there is nothing to tell."""
        self._follow_up = True

    def reject(self, switch: int, entry: Entry, reason: str, now: float) -> None:
        """The planner does without the entry for a while."""
        if not self._rejected:
            again = now - self._retried_at < self._patience
            self._patience = min(2 * self._patience, _LONGEST_RETRY_SECONDS) if again else _RETRY_SECONDS
            self._retry_at = now + self._patience
        self._rejected[switch, entry], self._follow_up = reason, True

    def replay(
        self, options: Options, records: Mapping[str, Any], topology: Topology, intents: Mapping[str, Intent]
    ) -> Request:
        """A request that brings a new planner to the present."""
        events = list(events_of(topology))
        return Request(self.generation + 1, options, 0, dict(records), events, dict(intents), dict(self._rejected))

    def news(self, options: Options, cleaned: int, now: float) -> Request:
        if now >= self._retry_at:
            self._rejected, self._retry_at, self._retried_at = {}, float("inf"), now
        intents = self._intents | dict(islice(self._newcomers.items(), NEWCOMERS_PER_PLAN))
        are_overdue = intents and now >= self._held_since + _LONGEST_HOLD_SECONDS
        events = [] if are_overdue else self._next_events()
        # A repair has its plans to itself, so that no load of intents holds it up.
        is_repair = self._repairing or any(isinstance(event, LinkDown | SwitchDown) for event in events)
        if intents and is_repair:
            intents, self._held_since = {}, min(self._held_since, now)
        else:
            self._held_since = float("inf")
        # A measurement is no news: it waits until there is none, so that it never holds up a repair.
        if self._measured and not self.has_news:
            events, self._measured = [self._measured], None
        return Request(self.generation + 1, options, cleaned, None, events, intents, dict(self._rejected))

    def note_sent(self, request: Request) -> None:
        self.generation += 1
        self._newcomers = {name: intent for name, intent in self._newcomers.items() if name not in request.intents}
        for event in request.events:
            if isinstance(event, HostSeen):
                self._hosts.pop(event.host.mac, None)
        if request.intents or request.restart is not None:
            self._intents, self._held_since = {}, float("inf")
        if request.events or request.restart is not None:
            self._events = []
        self._waits_for, self._wake_at = None, float("inf")
        self.restart = self._follow_up = False

    def note_answer(self, plan: PackedPlan | Plan) -> None:
        self.restart |= plan.overfull
        self._follow_up |= plan.summary.unfinished
        self._repairing, self._wake_at = plan.summary.repairing, plan.summary.wake_at
        self._waits_for = plan.generation if plan.summary.waits else None

    def _next_events(self) -> list[Event]:
        """A host that has moved off a switch must be told of with that switch's loss."""
        lost = any(isinstance(event, SwitchDown) for event in self._events)
        return [*self._events, *islice(self._hosts.values(), None if lost else _HOSTS_PER_PLAN)]
