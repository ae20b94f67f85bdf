"""Keeps two intents from matching the same packets at the same priority, where a switch could pick either."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from pathloom.model.errors import InfeasibleError
from pathloom.model.intent import Intent, Match, prefix


class Claim(NamedTuple):
    ingress: int
    mac: int
    priority: int
    match: Match


class Claims:
    def __init__(self) -> None:
        self._owners: dict[Claim, dict[str, Intent]] = defaultdict(dict)
        self._claims: dict[str, list[Claim]] = {}
        # By intent, those that it has turned away; and those whose rival has gone since.
        self._refused: dict[str, set[str]] = defaultdict(set)
        self._unblocked: set[str] = set()

    def stake(self, name: str, intent: Intent, claims: Iterable[Claim]) -> None:
        self.lift(name)
        claims = list(claims)
        rivals = {rival: other for claim in claims for rival, other in self._owners.get(claim, {}).items()}
        for rival, other in sorted(rivals.items(), key=lambda item: item[0]):
            if all(prefix(a).overlaps(prefix(b)) for a, b in ((intent.source, other.source), (intent.to, other.to))):
                self._refused[rival].add(name)
                raise InfeasibleError(f"it matches the same packets as the intent {rival!r}, and is no more specific")
        self._claims[name] = claims
        for claim in claims:
            self._owners[claim][name] = intent

    def lift(self, name: str) -> None:
        self._unblocked |= self._refused.pop(name, set())
        for claim in self._claims.pop(name, ()):
            del self._owners[claim][name]
            if not self._owners[claim]:
                del self._owners[claim]

    def take_unblocked(self) -> set[str]:
        unblocked, self._unblocked = self._unblocked, set()
        return unblocked
