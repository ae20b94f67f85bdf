"""Keeps packets from skipping middleboxes while one *chain* of them takes the place of another.

The switches change their rules one by one, so a packet may meet the old rules before a middlebox that both chains
have, and the new rules after it.
"""

from collections.abc import Container, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import permutations, product
from typing import Any, NamedTuple

from pathloom.model.intent import Intent
from pathloom.model.records import Records
from pathloom.model.schema import validate
from pathloom.planner.intents.base import Wanted

_PREFIX, _RETIRING = "chains/", "retiring-chains"


class _Chain(NamedTuple):
    """An intent, and the MAC addresses of its middleboxes in order."""

    intent: Intent
    macs: tuple[int, ...]

    def directions(self) -> Iterator[tuple[Intent, tuple[int, ...]]]:
        return zip(self.intent.directions, (self.macs, self.macs[::-1]), strict=False)

    def record(self) -> dict[str, Any]:
        return {"intent": self.intent.document(), "macs": list(self.macs)}


class Chains:
    """Knows the chains whose rules may be on the switches. They are stored, since a restart may bring an edit."""

    def __init__(self, records: Records, generation: int) -> None:
        self._records, self._generation = records, generation
        self._current = {name: _chain_in(record) for name, record in records.under(_PREFIX).items()}
        # Each with the generation that has given it up.
        self._retiring = [(_chain_in(record), generation) for record in records.get(_RETIRING) or ()]

    def begin_plan(self, generation: int, cleaned: int) -> None:
        self._generation = generation
        self._retiring = [(chain, retired) for chain, retired in self._retiring if retired > cleaned]

    def retire_outdated(self, wanted: Mapping[str, Wanted], displaced: Container[str]) -> None:
        """Before any is adopted, since an intent may take the packets of one whose turn comes later."""
        for name, (old, _) in list(self._current.items()):
            new = wanted[name].intent if name in wanted and name not in displaced else None
            if new is not old and new != old:
                self._retire(name)

    def adopt(self, name: str, intent: Intent, macs: Sequence[int]) -> bool:
        """False if the intent must first do without rules, until the old ones and their packets have gone."""
        if self._current.get(name) == (chain := _Chain(intent, tuple(macs))):
            # The same object is quicker to compare than its stored copy.
            self._current[name] = chain
            return True
        self._retire(name)
        if not macs:
            return True
        if intent.on_failure == "drop" and not all(_may_follow(old, chain) for old, _ in self._retiring):
            return False
        self._current[name] = chain
        self._records.put(_PREFIX + name, chain.record())
        return True

    def _retire(self, name: str) -> None:
        if chain := self._current.pop(name, None):
            self._retiring.append((chain, self._generation))
            self._records.put(_PREFIX + name, None)

    def end_plan(self) -> None:
        self._records.put(_RETIRING, [chain.record() for chain, _ in self._retiring] or None)


def _chain_in(record: Mapping[str, Any]) -> _Chain:
    return _Chain(validate(Intent, record["intent"]), tuple(record["macs"]))


def _may_follow(old: _Chain, new: _Chain) -> bool:
    # An edit of many intents asks this for every pair, and comparing their packets is the slow part.
    if _may_mix(old.macs, new.macs) and _may_mix(old.macs[::-1], new.macs):
        return True
    pairs = product(old.directions(), new.directions())
    return all(_may_mix(before, after) for (one, before), (other, after) in pairs if one.overlaps(other))


@lru_cache(1 << 12)
def _may_mix(old: tuple[int, ...], new: tuple[int, ...]) -> bool:
    """Whether every mix of the two passes all of the old middleboxes, or all of the new ones."""
    common = [mac for mac in old if mac in new]
    if common != [mac for mac in new if mac in old]:
        return False
    # A packet could take the new way through a gap that loses one, and the old way through another that gains one.
    gaps = zip(_filled_gaps(old, common), _filled_gaps(new, common), strict=True)
    return not any(loses and gains for (loses, _), (_, gains) in permutations(gaps, 2))


def _filled_gaps(chain: Sequence[int], common: Container[int]) -> list[bool]:
    """Whether the chain has other middleboxes before the `common` ones, between each two of them, and after them."""
    gaps = [False]
    for mac in chain:
        if mac in common:
            gaps.append(False)
        else:
            gaps[-1] = True
    return gaps
