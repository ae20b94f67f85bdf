"""Hands plans to the installer, and shows what they say once the switches have confirmed them."""

import logging
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from pathloom.model.intent import Intent
from pathloom.model.topology import Topology
from pathloom.openflow.installer import Installer
from pathloom.planner.exchange import Outcome, Plan, Summary
from pathloom.service.measuring.journal import Change, Journal
from pathloom.service.planning.bookings import Bookings

log = logging.getLogger("pathloom")

# A plan for a network that has since lost a link waits for the next one, but flapping must not stop all updates.
_MOST_HELD_PLANS = 3


class Basis(NamedTuple):
    """The network that a plan is for, and how many losses there had been by then."""

    topology: Topology
    losses: int


class Rollout:
    """Holds each plan from its arrival until the switches have confirmed it."""

    def __init__(self, installer: Installer, intents: Iterable[str], journal: Journal) -> None:
        self._installer, self._journal = installer, journal
        self.summary = Summary()
        self._held: list[tuple[Plan, Basis]] = []
        self._installing: list[Plan] = []
        self._outcomes: dict[str, Outcome] = {}
        self._bookings: Bookings | None = None
        # The generation that will have each changed intent's outcome, and the one that lets updates go on.
        self._awaiting: dict[str, float] = dict.fromkeys(intents, 1)
        self._halted_until = self._latest = 0

    @property
    def is_idle(self) -> bool:
        return not (self._held or self._installing)

    def outcome(self, name: str) -> Outcome | None:
        """None until the switches have confirmed the intent's last change."""
        return None if name in self._awaiting else self._outcomes[name]

    def bookings(self, intents: Mapping[str, Intent]) -> Bookings:
        """They are added up only when someone asks, and then once for each change."""
        self._bookings = self._bookings or Bookings(self._outcomes, intents)
        return self._bookings

    def knows(self, name: str) -> bool:
        return name in self._awaiting or name in self._outcomes

    def expect(self, changed: Mapping[str, Intent | None], generation: float = float("inf")) -> None:
        """Their outcomes come with the plan of this `generation`, once it is known which plan that is."""
        for name, intent in changed.items():
            if intent is None:
                self._awaiting.pop(name, None)
                self._outcomes.pop(name, None)
                self._bookings = None
            else:
                self._awaiting[name] = generation

    def halt(self, generation: int) -> None:
        """After a rejection the switches are left alone until a plan has taken it into account."""
        self._halted_until = generation

    def add(self, plan: Plan, basis: Basis) -> None:
        self._held.append((plan, basis))
        self._latest = plan.generation

    def assume(self, plan: Plan, topology: Topology) -> None:
        self._installer.want(plan.generation, plan.changes, topology, whole=True)
        self._outcomes, self._awaiting, self.summary = plan.outcomes, {}, plan.summary

    def advance(self, losses: int, now: float) -> bool:
        """Says whether a plan has been confirmed."""
        installer = self._installer
        installer.advance(now)
        confirmed = self._publish(now)
        outdated = self._held and self._held[-1][1].losses != losses and len(self._held) < _MOST_HELD_PLANS
        installer.start_removal(now)
        if installer.busy or outdated or self._latest < self._halted_until:
            return confirmed
        for plan, basis in self._held:
            installer.want(plan.generation, plan.changes, basis.topology, plan.whole)
            self._installing.append(plan)
        self._held = []
        installer.start_update(now)
        return self._publish(now) or confirmed

    def _publish(self, now: float) -> bool:
        if not self._installing or self._installer.installed < self._installing[-1].generation:
            return False
        # What an earlier plan says, and a later one takes back, may never have been on the switches.
        last = {name: plan for plan in self._installing for name in plan.outcomes}
        before, self.summary = self.summary, self._installing[-1].summary
        for warning in set(self.summary.warnings) - set(before.warnings):
            log.warning("%s", warning)
        for plan in self._installing:
            changes = []
            for name, outcome in plan.outcomes.items():
                if last[name] is plan and self.knows(name) and self._awaiting.get(name, 0) <= plan.generation:
                    asked = self._awaiting.pop(name, None) is not None
                    changes.append(Change(name, self._outcomes.get(name), outcome, asked))
                    self._outcomes[name], self._bookings = outcome, None
            self._journal.note_plan(plan, changes, now)
        self._installing = []
        return True
