"""Keeps an equally specific intent from taking packets past a fence.

An intent with `on_failure: drop` owns its packets whether or not it steers them. Of two such intents, the older does.
"""

from collections import defaultdict
from collections.abc import Mapping
from math import inf
from typing import TypeAlias

from pathloom.dataplane.steering import selector
from pathloom.model.errors import InfeasibleError
from pathloom.model.intent import Intent
from pathloom.planner.intents.base import Wanted
from pathloom.planner.intents.claims import Claimant, conflict

# What two intents have in common if they can be rivals: a priority, and their addresses if those are single ones.
_Kind: TypeAlias = tuple[int, tuple[str, ...]]


class Fenced:
    """Knows which packets the intents with fences own."""

    def __init__(self) -> None:
        self._intents: dict[str, Wanted] = {}
        self._owners: dict[_Kind, dict[Claimant, Intent]] = defaultdict(dict)
        self._refused: set[str] = set()
        self._has_changed = False

    def note(self, name: str, wanted: Wanted | None) -> None:
        """An intent is new, has been edited, or has gone."""
        if old := self._intents.pop(name, None):
            self._has_changed = True
            for claimant, intent in _claimants(name, old.intent).items():
                del self._owners[kind := _kind(intent)][claimant]
                if not self._owners[kind]:
                    del self._owners[kind]
        if wanted and wanted.intent.on_failure == "drop":
            self._intents[name], self._has_changed = wanted, True
            for claimant, intent in _claimants(name, wanted.intent).items():
                self._owners[_kind(intent)][claimant] = intent

    def affected(self, wanted: Mapping[str, Wanted]) -> set[str]:
        """The intents that may have lost packets to a fence since the last call, or may have got them back."""
        if not self._has_changed:
            return set()
        names, self._refused, self._has_changed = self._refused & wanted.keys(), set(), False
        return names.union(
            name for name, one in wanted.items() if any(self._owner(name, way) for way in one.intent.directions)
        )

    def require_free(self, name: str, intent: Intent, is_reply: bool = False) -> None:
        if found := self._owner(name, intent):
            self._refused.add(name)
            owner, theirs = found
            reason = conflict(intent.match, is_reply, owner, theirs.match)
            raise InfeasibleError(f"{reason}; {owner.name!r} has on_failure: drop, so it keeps them")

    def _owner(self, name: str, intent: Intent) -> tuple[Claimant, Intent] | None:
        if not self._owners:
            return None
        arrival = self._intents[name].arrival if name in self._intents else inf
        for owner, theirs in self._owners.get(_kind(intent), {}).items():
            if self._intents[owner.name].arrival < arrival and theirs.overlaps(intent):
                return owner, theirs
        return None


def _claimants(name: str, intent: Intent) -> dict[Claimant, Intent]:
    return {Claimant(name, bool(turn)): one for turn, one in enumerate(intent.directions)}


def _kind(intent: Intent) -> _Kind:
    ends = intent.source or "", intent.to
    return selector(intent).priority, () if any("/" in end for end in ends) else ends
