"""Keeps two intents from matching the same packets at the same priority, where a switch could pick either."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from pathloom.model.errors import InfeasibleError
from pathloom.model.intent import Intent, Match


class Claim(NamedTuple):
    """The packets that one ingress rule takes, apart from their addresses."""

    ingress: int
    mac: int
    priority: int
    match: Match


class Claimant(NamedTuple):
    """An intent, or its replies."""

    name: str
    is_reply: bool

    def __str__(self) -> str:
        return f"{'the replies of ' * self.is_reply}the intent {self.name!r}"


class Claims:
    """Knows who has each claim. `lift` returns the intents that the lifted one had turned away."""

    def __init__(self) -> None:
        self._owners: dict[Claim, dict[Claimant, Intent]] = defaultdict(dict)
        self._claims: dict[Claimant, list[Claim]] = {}
        self._refused: dict[Claimant, set[str]] = defaultdict(set)

    def has(self, name: str, is_reply: bool = False) -> bool:
        return Claimant(name, is_reply) in self._claims

    def stake(self, name: str, intent: Intent, claims: Iterable[Claim], is_reply: bool = False) -> None:
        # Ranges that differ may still overlap.
        claims = [one._replace(match=_without_ports(one.match)) if one.match.has_range else one for one in claims]
        rivals = {rival: other for claim in claims for rival, other in self._owners.get(claim, {}).items()}
        for rival, other in sorted(rivals.items(), key=lambda item: item[0]):
            if intent.overlaps(other) and rival.name != name:
                self._refused[rival].add(name)
                raise InfeasibleError(conflict(intent.match, is_reply, rival, other.match))
        self._claims[claimant := Claimant(name, is_reply)] = claims
        for claim in claims:
            self._owners[claim][claimant] = intent

    def lift(self, name: str, is_reply: bool = False) -> set[str]:
        claimant = Claimant(name, is_reply)
        for claim in self._claims.pop(claimant, ()):
            del self._owners[claim][claimant]
            if not self._owners[claim]:
                del self._owners[claim]
        return self._refused.pop(claimant, set())


def _without_ports(match: Match) -> Match:
    return match.model_copy(update={"src_port": None, "dst_port": None})


def conflict(match: Match, is_reply: bool, rival: Claimant, theirs: Match) -> str:
    if match != theirs:
        named = theirs.model_dump(include={"src_port", "dst_port"}, exclude_none=True)
        ports, whose = " and ".join(f"{key} {value}" for key, value in named.items()), "their" if is_reply else "its"
        return f"{whose} ports overlap those of {rival} ({ports}), and no range is more specific than another"
    if is_reply:
        return f"they are also matched by {rival}, and no less specifically"
    return f"it matches the same packets as {rival}, and is no more specific"
