"""The wanted entries of all switches: what is shared, what each table holds, and what has changed.

Each stage of the planner keeps its own *drafts*, and has the ledger put one in the place of another. A draft has
entries of its own, and holds *bindings*. A binding gives a number, such as a label, to a meaning, and has the entries
for it. Drafts share bindings. A changed path gets new ones, so an update can add them, switch the ingress over, and
only then remove the old ones.

    with ledger.transaction():
        label = ledger.bind(...)
        ledger.commit([old], [Draft(switch, rules, (label,))])
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from pathloom.dataplane import layout
from pathloom.dataplane.admission import (
    Counts,
    NoRoomError,
    RefusedError,
    Resource,
    RetiringError,
    Shortage,
    Usage,
    find_shortages,
)
from pathloom.dataplane.layout import RANKS, Rank
from pathloom.dataplane.numbers import EVERYWHERE, Numbers, Space
from pathloom.dataplane.rules import Entry, Key, is_rule
from pathloom.dataplane.tables import Tables
from pathloom.model.topology import Hop, Hops, Switch, format_dpid

Changes: TypeAlias = dict[int, dict[Key, Entry | None]]
# By switch and entry, why the switch has said no to it.
Rejected: TypeAlias = Mapping[tuple[int, Entry], str]


class Place(NamedTuple):
    """Where an entry is."""

    switch: int
    key: Key


class Supply(NamedTuple):
    """How many numbers of a kind there are, and what one is called."""

    size: int
    noun: str


class Failover(NamedTuple):
    """What a failover group is for: should `hop` die, to get packets to `merge`, past none of the `avoided` switches.

    `merge` is the hop's peer, or the switch after that, which covers the peer's death too. A group for flooding has
    the peer's `spokes`, its links on the flood tree, and gets a frame to the far end of each.
    """

    hop: Hop
    merge: int
    avoided: frozenset[int] = frozenset()
    spokes: Hops = ()


@dataclass(eq=False, slots=True)
class Binding:
    """A number with its meaning, its entries, and the bindings that those lead to. It goes with its last holder."""

    space: Space
    meaning: str
    number: int
    entries: tuple[Entry, ...]
    needs: tuple["Binding", ...]
    holders: int = 0


class Draft(NamedTuple):
    """Entries of one switch that belong together, and the bindings that they use."""

    switch: int
    entries: tuple[Entry, ...] = ()
    bindings: tuple[Binding, ...] = ()


class Ledger:
    """Holds the wanted `tables`, and admits changes to them.

    `groups` has the failover groups that are in use, and `group_changes` counts those that have come and gone.
    """

    def __init__(self, numbers: Numbers) -> None:
        self.numbers = numbers
        self.tables: dict[int, Tables] = defaultdict(Tables)
        self.switches: dict[int, Switch] = {}
        self.usage: dict[int, Usage] = {}
        self.groups: dict[Binding, Failover] = {}
        self.group_changes = 0
        self._rejected: Rejected = {}
        self._bindings: dict[Space, dict[str, Binding]] = defaultdict(dict)
        # The bindings that the open transaction has made, or None outside one.
        self._fresh: list[Binding] | None = None
        # The size of each space that has ever run out of numbers.
        self._scarce: dict[Space, int] = {}
        self._changes: Changes = defaultdict(dict)
        self._lingering: list[Binding] = []
        # On switches with limits: the generation in which a rule retired, and the rules that this plan has added.
        self._retiring: dict[tuple[int, Key], int] = {}
        self._unpublished: set[tuple[int, Key]] = set()

    def begin_plan(self, generation: int, cleaned: int, now: float, rejected: Rejected) -> None:
        """What was given up by the generation `cleaned` has left the switches."""
        self.numbers.generation, self._rejected = generation, rejected
        self.numbers.sweep(cleaned, now)
        if rejected:
            self.drop_lingering()
        for switch, key in [place for place, retired in self._retiring.items() if retired <= cleaned]:
            del self._retiring[switch, key]
            _count(self.usage[switch].retiring, key, -1)

    def end_plan(self) -> Changes:
        self.numbers.save()
        changes, self._changes, self._unpublished = dict(self._changes), defaultdict(dict), set()
        return changes

    def name(self, switch: int) -> str:
        if switch in self.switches:
            return self.switches[switch].name
        return "the network" if switch == EVERYWHERE else format_dpid(switch)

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
                    _count(self.usage[dpid].wanted[RANKS[entry.role]], key, 1)

    def transaction(self) -> "Ledger":
        """For a `with` block, in which bindings are made and committed. Those that nothing holds at its end go.

        Transactions do not nest, so no other change can free a number between `bind` and `commit`.
        """
        assert self._fresh is None, "a transaction is open"
        self._fresh = []
        return self

    def __enter__(self) -> None:
        pass

    def __exit__(self, *_: object) -> None:
        fresh, self._fresh = self._fresh or (), None
        for binding in fresh:
            if not binding.holders and self.find(binding.space, binding.meaning) is binding:
                self._forget(binding)

    def find(self, space: Space, meaning: str) -> Binding | None:
        return self._bindings[space].get(meaning)

    def bindings(self, space: Space) -> Mapping[str, Binding]:
        """By meaning, for whoever looks for many."""
        return self._bindings[space]

    def bind(
        self,
        space: Space,
        meaning: str,
        build: Callable[[int], Iterable[Entry]] = lambda _: (),
        needs: Iterable[Binding | None] = (),
        supply: Supply = Supply(1 << 27, "number"),  # noqa: B008 - It is immutable.
        failover: Failover | None = None,
    ) -> Binding:
        """The binding with this meaning. If there is none, its entries are built for a new number."""
        assert self._fresh is not None, "no transaction is open"
        bindings = self._bindings[space]
        binding = bindings.get(meaning)
        if binding is None:
            number = self.numbers.take(space, meaning, supply.size)
            if number is None:
                self._scarce[space] = supply.size
                shortage = Shortage(space, supply.size, self.numbers.in_use(space) + 1, 1)
                raise _refusal([shortage], f"{self.name(space[0])} has no {supply.noun} left")
            binding = bindings[meaning] = Binding(space, meaning, number, (), tuple(filter(None, needs)))
            self._fresh.append(binding)
            binding.entries = tuple(build(number))
            if failover:
                self.groups[binding] = failover
                self.group_changes += 1
        return binding

    def align(self, spaces: Sequence[Space], meaning: str, supply: Supply) -> None:
        """Have `bind` give the meaning one number in all these spaces. The caller then binds it in each."""
        numbers, size = self.numbers, supply.size
        if numbers.take_common(spaces, meaning, size) is None:
            self._scarce |= dict.fromkeys(spaces, size)
            fullest = max(spaces, key=numbers.in_use)
            lack = numbers.common(spaces, size, after_grace=True) is None
            summary = f"{self.name(fullest[0])} has no {supply.noun} left"
            summary += " that is free along the whole pathlet" if numbers.in_use(fullest) < size else ""
            raise _refusal([Shortage(fullest, size, size + lack, 1)], summary)

    def commit(self, old: Sequence[Draft], new: Sequence[Draft], rank: Rank = Rank.FIRM) -> None:
        """All or nothing: unless both versions fit at once, this raises RefusedError and `old` stays."""
        assert self._fresh is not None, "no transaction is open"
        if self.usage or self._rejected:
            self._admit(new, rank)
        for switch, entries, bindings in new:
            for binding in bindings:
                if binding.holders:
                    binding.holders += 1
                else:
                    self._hold(binding)
            for entry in entries:
                self._put(switch, entry)
        if old:
            self._release(old, {(draft.switch, entry.key) for draft in new for entry in draft.entries})

    def amend(self, binding: Binding, entry: Entry, needs: tuple[Binding, ...], rank: Rank, meaning: str = "") -> None:
        """Commit a change to a binding's entry. It keeps its number, so the rules that use it stay as they are."""
        space = binding.space
        self.commit([Draft(space[0], binding.entries, binding.needs)], [Draft(space[0], (entry,), needs)], rank)
        binding.entries, binding.needs = (entry,), needs
        if meaning:
            self.numbers.rename(space, binding.meaning, meaning)
            self._bindings[space][meaning] = self._bindings[space].pop(binding.meaning)
            binding.meaning = meaning

    def revert(self, binding: Binding, entry: Entry) -> None:
        """Give a binding back an entry that needs no other binding. Like `drop`, this is never refused."""
        self._put(binding.space[0], entry)
        self.drop(Draft(binding.space[0], (), binding.needs))
        binding.entries, binding.needs = (entry,), ()

    def drop(self, *drafts: Draft) -> None:
        """A transaction that only removes, and so is never refused."""
        assert self._fresh is None, "a transaction is open"
        self._release(drafts, set())

    def linger(self, bindings: Iterable[Binding]) -> None:
        """Keep bindings that are in use until `drop_lingering`, but not where they could be in another rule's way."""
        if not (self.usage or self._rejected):
            for binding in bindings:
                binding.holders += 1
                self._lingering.append(binding)

    def drop_lingering(self) -> None:
        lingering, self._lingering = self._lingering, []
        self.drop(Draft(EVERYWHERE, (), tuple(lingering)))

    def rejection(self, *drafts: Draft) -> RefusedError | None:
        """If a switch has said no to an entry that the drafts rely on. They do not rely on a group's bypass."""
        if not self._rejected:
            return None
        for switch, entry in _entries(drafts, lambda binding: True, lambda binding: binding not in self.groups):
            if (switch, entry) in self._rejected:
                return RefusedError(switch, f"{self.name(switch)} rejected {self._rejected[switch, entry]}")
        return None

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

    def room(self, resource: Resource) -> int:
        """What is left of a limit for firm rules, once all that has been given up has gone."""
        switch, what = resource
        if isinstance(what, str):
            return self._scarce[switch, what] - self.numbers.in_use((switch, what))
        return self.usage[switch].limits[what] - self.usage[switch].taken(what, Rank.FIRM)

    def all_room(self) -> dict[Resource, int]:
        tables = ((switch, table) for switch, usage in self.usage.items() for table in usage.limits)
        return {resource: self.room(resource) for resource in (*tables, *self._scarce)}

    @property
    def has_changes(self) -> bool:
        return bool(self._changes)

    @property
    def has_lingering(self) -> bool:
        return bool(self._lingering)

    @property
    def is_retiring(self) -> bool:
        return bool(self._retiring)

    def _admit(self, drafts: Sequence[Draft], rank: Rank) -> None:
        if rejection := self.rejection(*drafts):
            raise rejection
        growth, revived = Counts(Counter), Counts(Counter)
        new = _entries(drafts, lambda binding: not binding.holders, lambda binding: True)
        for switch, key in {(switch, entry.key) for switch, entry in new if switch in self.usage}:
            old = self.tables[switch].entries.get(key)
            if is_rule(key) and not (old and RANKS[old.role] <= rank):
                _count((revived if (switch, key) in self._retiring else growth)[switch], key, 1)
        if shortages := find_shortages(growth, revived, self.usage, rank):
            (switch, table), _, needed, _ = shortages[0]
            assert not isinstance(table, str)
            raise _refusal(shortages, self.fullness(switch, table), f", and {needed} are needed")

    def _hold(self, first: Binding) -> None:
        stack = [first]
        while stack:
            binding = stack.pop()
            binding.holders += 1
            if binding.holders == 1:
                stack += binding.needs
                for entry in binding.entries:
                    self._put(binding.space[0], entry)

    def _release(self, old: Sequence[Draft], kept: set[tuple[int, Key]]) -> None:
        stack: list[Binding] = []
        for switch, entries, bindings in old:
            stack += bindings
            for entry in entries:
                key = entry.key
                # Another draft may have taken the key over, as when two intents swap their traffic.
                if (switch, key) not in kept and self.tables[switch].entries.get(key) is entry:
                    self._remove(switch, entry)
        while stack:
            binding = stack.pop()
            binding.holders -= 1
            if not binding.holders:
                stack += binding.needs
                self._forget(binding)
                switch = binding.space[0]
                for entry in binding.entries:
                    # Another binding may have taken the key over, as when a new link gets a dead one's port code.
                    if self.tables[switch].entries.get(entry.key) == entry:
                        self._remove(switch, entry)

    def _put(self, switch: int, entry: Entry) -> None:
        key = entry.key
        old = self.tables[switch].put(entry, key)
        if old != entry:
            self._changes[switch][key] = entry
        if old is None and switch in self.usage and is_rule(key):
            usage = self.usage[switch]
            _count(usage.wanted[RANKS[entry.role]], key, 1)
            if self._retiring.pop((switch, key), None) is None:
                self._unpublished.add((switch, key))
            else:
                _count(usage.retiring, key, -1)
        elif old and switch in self.usage and RANKS[old.role] is not RANKS[entry.role]:
            _count(self.usage[switch].wanted[RANKS[old.role]], key, -1)
            _count(self.usage[switch].wanted[RANKS[entry.role]], key, 1)

    def _remove(self, switch: int, entry: Entry) -> None:
        key = entry.key
        self.tables[switch].remove(key)
        self._changes[switch][key] = None
        if switch in self.usage and is_rule(key):
            usage, rank = self.usage[switch], RANKS[entry.role]
            _count(usage.wanted[rank], key, -1)
            if rank is Rank.FIRM and (switch, key) not in self._unpublished:
                self._retiring[switch, key] = self.numbers.generation
                _count(usage.retiring, key, 1)

    def _forget(self, binding: Binding) -> None:
        del self._bindings[binding.space][binding.meaning]
        if self.groups.pop(binding, None):
            self.group_changes += 1
        self.numbers.release(binding.space, binding.meaning)


def _refusal(shortages: Sequence[Shortage], summary: str, detail: str = "") -> RefusedError:
    switch, _ = shortages[0].resource
    if shortages[0].lack > 0:
        return NoRoomError(switch, summary, detail, tuple(shortages))
    return RetiringError(switch, tuple(shortages))


def _entries(
    drafts: Sequence[Draft], counts: Callable[[Binding], bool], leads_on: Callable[[Binding], bool]
) -> Iterator[tuple[int, Entry]]:
    """The drafts' own, and those of each binding that `counts`, as far as the bindings before it lead on."""
    yield from ((draft.switch, entry) for draft in drafts for entry in draft.entries)
    seen, stack = set(), [binding for draft in drafts for binding in draft.bindings]
    while stack:
        binding = stack.pop()
        if counts(binding) and binding not in seen:
            seen.add(binding)
            stack += binding.needs if leads_on(binding) else ()
            yield from ((binding.space[0], entry) for entry in binding.entries)


def _count(counts: Counter[int | None], key: Key, change: int) -> None:
    counts[None] += change
    counts[key[0]] += change
