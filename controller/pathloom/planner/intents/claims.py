"""Keeps two intents from matching the same packets at the same priority, where a switch could pick either."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from pathloom.model.errors import InfeasibleError
from pathloom.model.intent import Intent, Match, prefix


class Claim(NamedTuple):
    """The packets that one ingress rule takes, apart from their addresses."""

    ingress: int
    mac: int
    priority: int
    match: Match


class Claims:
    """Knows who has each claim. `lift` returns the intents that the lifted one had turned away."""

    def __init__(self) -> None:
        self._owners: dict[Claim, dict[str, Intent]] = defaultdict(dict)
        self._claims: dict[str, list[Claim]] = {}
        self._refused: dict[str, set[str]] = defaultdict(set)

    def __contains__(self, name: str) -> bool:
        return name in self._claims

    def stake(self, name: str, intent: Intent, claims: Iterable[Claim]) -> None:
        # Ranges that differ may still overlap.
        claims = [one._replace(match=_without_ports(one.match)) if one.match.has_range else one for one in claims]
        rivals = {rival: other for claim in claims for rival, other in self._owners.get(claim, {}).items()}
        for rival, other in sorted(rivals.items(), key=lambda item: item[0]):
            ends = (intent.source, other.source), (intent.to, other.to)
            if all(prefix(a).overlaps(prefix(b)) for a, b in ends) and intent.match.overlaps(other.match):
                self._refused[rival].add(name)
                raise InfeasibleError(_conflict(intent.match, rival, other.match))
        self._claims[name] = claims
        for claim in claims:
            self._owners[claim][name] = intent

    def lift(self, name: str) -> set[str]:
        for claim in self._claims.pop(name, ()):
            del self._owners[claim][name]
            if not self._owners[claim]:
                del self._owners[claim]
        return self._refused.pop(name, set())


def _without_ports(match: Match) -> Match:
    return match.model_copy(update={"src_port": None, "dst_port": None})


def _conflict(match: Match, rival: str, theirs: Match) -> str:
    if match == theirs:
        return f"it matches the same packets as the intent {rival!r}, and is no more specific"
    named = theirs.model_dump(include={"src_port", "dst_port"}, exclude_none=True)
    ports = " and ".join(f"{key} {value}" for key, value in named.items())
    return f"its ports overlap those of the intent {rival!r} ({ports}), and no range is more specific than another"
