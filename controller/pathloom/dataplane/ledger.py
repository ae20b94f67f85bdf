"""The wanted entries of all switches: what is shared, what each table holds, and what has changed.

Each stage of the planner keeps its own *drafts*, and has the ledger put one in the place of another. A draft has
entries of its own, and holds *parts*: numbered entries, such as a label's rule, that drafts share. A part's number
never changes its meaning. A changed path gets new parts, so an update can add them, switch the ingress over, and only
then remove the old ones.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from pathloom.dataplane import layout
from pathloom.dataplane.admission import Shortage, Usage, find_shortage
from pathloom.dataplane.layout import Rank
from pathloom.dataplane.numbers import Numbers, Space
from pathloom.dataplane.rules import Entry, Key, is_rule
from pathloom.dataplane.tables import Tables
from pathloom.model.errors import InfeasibleError
from pathloom.model.topology import Switch, format_dpid

Changes: TypeAlias = dict[int, dict[Key, Entry | None]]


class Place(NamedTuple):
    switch: int
    key: Key


@dataclass(eq=False, slots=True)
class Part:
    """A part with a `purpose` is listed by `take_turnover` when it comes into use and when it goes."""

    space: Space
    meaning: str
    number: int
    entries: tuple[Entry, ...]
    needs: tuple["Part", ...]
    purpose: Any = None
    holders: int = 0


class Draft(NamedTuple):
    switch: int
    entries: tuple[Entry, ...] = ()
    parts: tuple[Part, ...] = ()


class RefusedError(InfeasibleError):
    """A switch cannot take the change. `summary` is the same for all that this cause stops."""

    def __init__(self, switch: int, summary: str, detail: str = "") -> None:
        super().__init__(summary + detail)
        self.switch, self.summary = switch, summary


class NoRoomError(RefusedError):
    """Its table is full."""


class DrainingError(RefusedError):
    """There will be room once old rules have drained."""

    REASON = "waiting for old rules to leave the switches"


class Ledger:
    """`rejected` holds the entries that switches have said no to, with their reasons. `lacking` has, for each switch
    that has had no room for a firm change in this plan, the fewest further rules that would have let one in."""

    def __init__(self, numbers: Numbers, rejected: Mapping[Place, str]) -> None:
        self.numbers, self.rejected = numbers, rejected
        self.tables: dict[int, Tables] = defaultdict(Tables)
        self.switches: dict[int, Switch] = {}
        self.usage: dict[int, Usage] = {}
        self.lacking: dict[int, int] = {}
        self._parts: dict[tuple[Space, str], Part] = {}
        self._unheld: list[Part] = []
        self._turnover: list[Part] = []
        # The spaces that have run out of numbers, with how many were taken then.
        self._exhausted: dict[Space, int] = {}
        self._changes: Changes = defaultdict(dict)
        # On switches with limits: the generation in which a rule retired, and the rules that this plan has added.
        self._retiring: dict[tuple[int, Key], int] = {}
        self._unpublished: set[tuple[int, Key]] = set()

    def name(self, switch: int) -> str:
        return self.switches[switch].name if switch in self.switches else format_dpid(switch)

    def describe_switch(self, dpid: int, switch: Switch) -> None:
        self.switches[dpid] = switch
        self.limit(dpid, switch.limits)

    def limit(self, dpid: int, limits: Mapping[int | None, int]) -> None:
        if dpid in self.usage:
            self.usage[dpid].limits = limits
        elif limits:
            self.usage[dpid] = Usage(limits)
            for key, entry in self.tables[dpid].entries.items():
                if is_rule(key):
                    _count(self.usage[dpid].wanted[layout.RANKS[entry.role]], key, 1)

    def find(self, space: Space, meaning: str) -> Part | None:
        return self._parts.get((space, meaning))

    def part(
        self,
        space: Space,
        meaning: str,
        build: Callable[[int], Iterable[Entry]] = lambda _: (),
        needs: Iterable[Part | None] = (),
        purpose: Any = None,
    ) -> Part:
        """The part with this meaning, built for a new number if there is none. The next change must hold it.

        `build` raises NoRoomError for a number that is too high.
        """
        part = self._parts.get((space, meaning))
        if part is None:
            number = self.numbers.take(space, meaning)
            part = self._parts[space, meaning] = Part(space, meaning, number, (), tuple(filter(None, needs)), purpose)
            self._unheld.append(part)
            try:
                part.entries = tuple(build(number))
            except NoRoomError:
                self.discard_unheld()
                self._exhausted[space] = self.numbers.count(space)
                raise
        return part

    def replace(self, old: Sequence[Draft], new: Sequence[Draft], rank: Rank = Rank.FIRM) -> None:
        """All or nothing: unless both versions fit at once, this raises RefusedError and `old` stays."""
        if self.usage or self.rejected:
            try:
                self._admit(new, rank)
            except RefusedError:
                self.discard_unheld()
                raise
        for switch, entries, parts in new:
            for part in parts:
                if part.holders:
                    part.holders += 1
                else:
                    self._hold(part)
            for entry in entries:
                self._put(switch, entry)
        if self._unheld:
            self.discard_unheld()
        if old:
            self._release(old, new)

    def drop(self, *drafts: Draft) -> None:
        self.replace(drafts, ())

    def amend(self, part: Part, entry: Entry, needs: tuple[Part, ...], rank: Rank) -> None:
        """Change a group in place. The rules that use it stay as they are."""
        switch = part.space[0]
        self.replace([Draft(switch, part.entries, part.needs)], [Draft(switch, (entry,), needs)], rank)
        part.entries, part.needs = (entry,), needs

    def discard_unheld(self) -> None:
        for part in self._unheld:
            if not part.holders:
                self._forget(part)
        self._unheld = []

    def spare(self, switch: int, table: int, rank: Rank = Rank.FIRM) -> float:
        return self.usage[switch].spare(table, rank) if switch in self.usage else float("inf")

    def overfull(self, rank: Rank) -> Iterator[tuple[int, int | None]]:
        """The switches and tables on which rules of this rank must make way, or firm ones no longer fit."""
        for switch, usage in self.usage.items():
            for table, limit in usage.limits.items():
                retiring = usage.retiring[table] if rank else 0
                if usage.wanted[rank][table] and usage.taken(table, rank) + retiring > limit:
                    yield switch, table

    def fullness(self, switch: int, table: int | None) -> str:
        where = "" if table is None else f" in table {table} ({layout.TABLE_NAMES[table]})"
        return f"{self.name(switch)} is full: it has room for {self.usage[switch].limits[table]} rules{where}"

    def firm_room(self) -> dict[tuple[int, int | None], int]:
        """What is left of each limit once the retiring rules have gone."""
        return {
            (switch, table): limit - usage.taken(table, Rank.FIRM)
            for switch, usage in self.usage.items()
            for table, limit in usage.limits.items()
        }

    @property
    def is_draining(self) -> bool:
        return bool(self._retiring)

    @property
    def awaits_numbers(self) -> bool:
        return self.numbers.will_free(self._exhausted)

    def take_relieved(self) -> bool:
        """Whether numbers have come free in a space that had run out."""
        before = self._exhausted
        self._exhausted = {space: count for space, count in before.items() if self.numbers.count(space) >= count}
        return self._exhausted != before

    def sweep(self, cleaned: int, now: float) -> None:
        """Note that what was given up by generation `cleaned` has left the switches."""
        self.numbers.sweep(cleaned, now)
        gone = [place for place, generation in self._retiring.items() if generation <= cleaned]
        for switch, key in gone:
            del self._retiring[switch, key]
            _count(self.usage[switch].retiring, key, -1)

    def take_turnover(self) -> list[Part]:
        turnover, self._turnover = self._turnover, []
        return turnover

    def take_changes(self) -> Changes:
        """Ends a plan."""
        self.discard_unheld()
        changes, self._changes, self._unpublished = dict(self._changes), defaultdict(dict), set()
        self.lacking = {}
        return changes

    def _admit(self, drafts: Sequence[Draft], rank: Rank) -> None:
        growth: dict[int, Counter[int | None]] = defaultdict(Counter)
        for place in _new_places(drafts):
            switch, key = place
            if place in self.rejected:
                raise RefusedError(switch, f"{self.name(switch)} rejected {self.rejected[place]}")
            counted = key in self.tables[switch].entries or place in self._retiring
            if switch in self.usage and is_rule(key) and not counted:
                _count(growth[switch], key, 1)
        if shortage := find_shortage(growth, self.usage, rank):
            if rank is Rank.FIRM and not shortage.passes:
                lack = shortage.needed - shortage.limit
                self.lacking[shortage.switch] = min(lack, self.lacking.get(shortage.switch, lack))
            raise self._refusal(shortage)

    def _refusal(self, shortage: Shortage) -> RefusedError:
        switch, table, _, needed = shortage
        if shortage.passes:
            return DrainingError(switch, DrainingError.REASON)
        return NoRoomError(switch, self.fullness(switch, table), f", and {needed} are needed")

    def _hold(self, first: Part) -> None:
        stack = [first]
        while stack:
            part = stack.pop()
            part.holders += 1
            if part.holders == 1:
                stack.extend(part.needs)
                for entry in part.entries:
                    self._put(part.space[0], entry)
                if part.purpose:
                    self._turnover.append(part)

    def _release(self, old: Sequence[Draft], new: Sequence[Draft]) -> None:
        kept = {(draft.switch, entry.key) for draft in new for entry in draft.entries}
        stack: list[Part] = []
        for switch, entries, parts in old:
            stack += parts
            for entry in entries:
                key = entry.key
                # Another draft may have taken the key over, as when two intents swap their traffic.
                if (switch, key) not in kept and self.tables[switch].entries.get(key) is entry:
                    self._remove(switch, key)
        while stack:
            part = stack.pop()
            part.holders -= 1
            if not part.holders:
                stack.extend(part.needs)
                self._forget(part)
                for entry in part.entries:
                    self._remove(part.space[0], entry.key)
                if part.purpose:
                    self._turnover.append(part)

    def _put(self, switch: int, entry: Entry) -> None:
        key = entry.key
        old = self.tables[switch].put(entry, key)
        if old != entry:
            self._changes[switch][key] = entry
        if old is None and switch in self.usage and is_rule(key):
            usage = self.usage[switch]
            _count(usage.wanted[layout.RANKS[entry.role]], key, 1)
            if self._retiring.pop((switch, key), None) is None:
                self._unpublished.add((switch, key))
            else:
                _count(usage.retiring, key, -1)

    def _remove(self, switch: int, key: Key) -> None:
        entry = self.tables[switch].entries[key]
        self.tables[switch].remove(key)
        self._changes[switch][key] = None
        if switch in self.usage and is_rule(key):
            usage, rank = self.usage[switch], layout.RANKS[entry.role]
            _count(usage.wanted[rank], key, -1)
            if rank is Rank.FIRM and (switch, key) not in self._unpublished:
                self._retiring[switch, key] = self.numbers.generation
                _count(usage.retiring, key, 1)

    def _forget(self, part: Part) -> None:
        del self._parts[part.space, part.meaning]
        self.numbers.release(part.space, part.meaning)


def _new_places(drafts: Sequence[Draft]) -> set[Place]:
    """Of the drafts' own entries, and of the parts that are not in use yet."""
    places = {Place(draft.switch, entry.key) for draft in drafts for entry in draft.entries}
    seen, stack = set(), [part for draft in drafts for part in draft.parts]
    while stack:
        part = stack.pop()
        if not part.holders and part not in seen:
            seen.add(part)
            stack.extend(part.needs)
            places.update(Place(part.space[0], entry.key) for entry in part.entries)
    return places


def _count(counts: Counter[int | None], key: Key, change: int) -> None:
    counts[None] += change
    counts[key[0]] += change
