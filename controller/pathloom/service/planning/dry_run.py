"""A dry run. A copy of the planner gets the requests that a change would lead to, and its plans are thrown away.

The copy has all of the planner's history and a copy of the backlog, so it decides as the planner would.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf, isclose
from typing import NamedTuple

from pathloom.dataplane.rules import Key
from pathloom.model.drain import Drain, Remaining
from pathloom.model.errors import RunError
from pathloom.model.events import Event
from pathloom.model.intent import Intent
from pathloom.planner.exchange import Options, Outcome, Plan, Request
from pathloom.service.planning.backlog import Backlog

# Sums of rates leave crumbs.
_SAME_RATE = 1e-4
_MOST_PLANS = 2000


class Proposal(NamedTuple):
    """The change that a dry run is about, and the intents whose outcomes are `shown` even if they stay the same."""

    intents: Mapping[str, Intent | None] = {}
    events: Sequence[Event] = ()
    shown: Sequence[str] = ()


@dataclass
class Present:
    """What the loop knows and the planner may not yet. `asked` is the request whose answer the loop is waiting for.

    `replay` would bring a new planner to the present. It is large, so it is left out until it is known to be needed.
    """

    backlog: Backlog
    options: Options
    asked: Request | None
    cleaned: int
    now: float
    replay: Request | None = None


class Effect(NamedTuple):
    """`outcomes` are those of the shown intents. `affected` has those that would change, though the proposal
    leaves their intents alone.

    `changes` counts by switch the entries that would be written or removed.
    """

    outcomes: dict[str, Outcome]
    affected: dict[str, Outcome]
    changes: dict[int, int]
    remaining: Mapping[Drain, Remaining]


class NeedsReplayError(Exception):
    """The planner would start afresh, and the dry run has no `replay` for that."""


class DryRun:
    """`solve` answers a request, and `outcomes` tells what the planner now says of each intent."""

    def __init__(
        self, present: Present, solve: Callable[[Request], Plan], outcomes: Callable[[], dict[str, Outcome]]
    ) -> None:
        self._present, self._solve, self._outcomes = present, solve, outcomes
        self._backlog, self._cleaned, self._now = present.backlog, present.cleaned, present.now
        self._last_generation = present.backlog.generation + _MOST_PLANS

    def effect(self, proposal: Proposal, last: Plan | None) -> Effect:
        """`last` is the planner's last plan, if it has made any. What is under way is finished first, so that it is not
        blamed on the proposal."""
        backlog, asked = self._backlog, self._present.asked
        if last is None:
            backlog.restart = True
        elif asked:
            last = last if last.generation == asked.generation else self._solve(asked)
            backlog.note_answer(last)
        for _ in self._plans(last, Proposal()):
            pass
        before = self._outcomes()
        backlog.change(proposal.intents, is_new=lambda name: name not in before)
        backlog.tell(proposal.events)
        backlog.nudge()
        keys: dict[int, set[Key]] = defaultdict(set)
        remaining: Mapping[Drain, Remaining] = {}
        for plan in self._plans(None, proposal):
            remaining = plan.summary.drains.remaining if plan.summary.drains else remaining
            for switch, entries in plan.changes.items():
                keys[switch].update(entries)
        after = self._outcomes()
        others = (name for name in after if name not in proposal.intents)
        return Effect(
            {name: _as_read(after[name]) for name in proposal.shown if name in after},
            {name: _as_read(after[name]) for name in sorted(others) if differs(before[name], after[name])},
            {switch: len(some) for switch, some in keys.items() if some},
            remaining,
        )

    def _plans(self, plan: Plan | None, proposal: Proposal) -> Iterator[Plan]:
        """Until nothing is left to do. Grace periods, and the wait before rates return, pass in no time."""
        backlog = self._backlog
        while backlog.has_news or (plan and (plan.summary.waits or plan.summary.wake_at < inf)):
            if backlog.generation > self._last_generation:
                raise RunError(f"the dry run has come to no end in {_MOST_PLANS} plans")
            if plan and not backlog.has_news:
                self._cleaned = backlog.generation
                self._now = self._now if plan.summary.waits else max(self._now, plan.summary.wake_at)
            request = self._next_request(proposal)
            request.now = self._now
            backlog.note_sent(request)
            backlog.note_answer(plan := self._solve(request))
            yield plan
        self._cleaned = backlog.generation

    def _next_request(self, proposal: Proposal) -> Request:
        present, backlog = self._present, self._backlog
        if not backlog.restart:
            # By the real time, so that what the switches have rejected stays so.
            return backlog.news(present.options, self._cleaned, present.now)
        if (replay := present.replay) is None:
            raise NeedsReplayError
        intents = {name: intent for name, intent in {**replay.intents, **proposal.intents}.items() if intent}
        events = [*replay.events, *proposal.events]
        return replace(replay, generation=backlog.generation + 1, events=events, intents=intents)


def differs(old: Outcome, new: Outcome) -> bool:
    """In its state, a path or a rate, also of its replies. Other labels for the same paths are no change to a user."""
    if old is new:
        return False
    if old.state != new.state:
        return True
    was, now = _rates_by_path(old), _rates_by_path(new)
    return was.keys() != now.keys() or not all(isclose(was[way], now[way], rel_tol=_SAME_RATE) for way in was)


def _rates_by_path(outcome: Outcome) -> dict[Hashable, float]:
    return {
        (is_reply, path.nodes, path.hops, path.backup, path.from_middlebox): path.rate or 0.0
        for is_reply, direction in enumerate(outcome.directions)
        for path in direction.paths
    }


def _as_read(outcome: Outcome) -> Outcome:
    """Without what only measuring and the bookings need, which would take most of the time to send."""
    replies = outcome.replies and _as_read(outcome.replies)
    return Outcome(outcome.state, outcome.reason, outcome.granted, outcome.paths, replies=replies)
