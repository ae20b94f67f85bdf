"""Finds the rules of other apps that take packets from ours. They are only reported, and never deleted."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from pathloom.dataplane import layout
from pathloom.dataplane.describe import describe_rule
from pathloom.dataplane.rules import EXACT, Entry, Key, Match, Rule, is_rule
from pathloom.dataplane.tables import Tables
from pathloom.openflow.messages import ForeignRule

# The bridge's own interface, whose traffic we never serve.
_FROM_LOCAL_PORT = "in_port", 0xFFFFFFFE, EXACT
# What a packet has in these fields unless a rule has set them.
_CLEAR = dict.fromkeys((*layout.REGISTERS, "vlan_vid", "metadata"), 0)


def rivals(foreign: Iterable[ForeignRule], ours: Iterable[Key]) -> list[ForeignRule]:
    """Those that can win a packet which one of our rules matches. A switch may settle a tie either way."""
    candidates = [rule for rule in foreign if _may_compete(rule)]
    if not candidates:
        return []
    by_table: dict[int, list[tuple[int, Match]]] = defaultdict(list)
    tables = {rule.table for rule in candidates}
    for table, priority, match in sorted(key for key in ours if is_rule(key) and key[0] in tables):
        by_table[table].append((priority, match))
    covers = {table: _Cover(by_table[table]) for table in tables}
    return [
        rule
        for rule in candidates
        if not covers[rule.table].hides(rule)
        and any(priority <= rule.priority and _overlap(match, rule.match) for priority, match in by_table[rule.table])
    ]


def rivalry_warning(switch: str, rules: Sequence[ForeignRule]) -> str:
    first = describe(max(rules, key=lambda rule: rule.priority))
    count = f"a rule of another app that takes traffic from Pathloom's: {first}"
    if len(rules) > 1:
        count = f"{len(rules)} rules of other apps that take traffic from Pathloom's, such as {first}"
    return f"{switch} has {count}. Pathloom never deletes such a rule; if it is left over, use ovs-ofctl del-flows"


def describe(rule: ForeignRule) -> str:
    match = describe_rule(Rule(rule.table, rule.priority, rule.match, ()))["match"]
    return f"table {rule.table}, priority {rule.priority}, cookie {rule.cookie:#x}, matching {match}"


class WatchedTables(Tables):
    """Our tables, for a trace. `met` collects each foreign rule that would win a lookup, and whether that is certain.

    It is not certain if the rule looks at a field that the traced packet leaves open.
    """

    def __init__(self, entries: Iterable[Entry], foreign: Iterable[ForeignRule]) -> None:
        super().__init__(entries)
        self._foreign = sorted(foreign, key=lambda rule: -rule.priority)
        self.met: dict[ForeignRule, bool] = {}

    def lookup(self, table: int, fields: Mapping[str, int]) -> Rule | None:
        ours, known = super().lookup(table, fields), {**_CLEAR, **fields}
        for rule in self._foreign:
            if ours and rule.priority < ours.priority:
                break
            if rule.table == table and all(known.get(name, value) & mask == value for name, value, mask in rule.match):
                is_tie = ours is not None and rule.priority == ours.priority
                self.met[rule] = not is_tie and all(name in known for name, _, _ in rule.match)
        return ours


class _Cover:
    """Our rules of one table, by the fields and masks that they match, so that few need to be tried."""

    def __init__(self, ascending: Iterable[tuple[int, Match]]) -> None:
        self._priorities: dict[tuple[tuple[str, int], ...], dict[tuple[int, ...], int]] = defaultdict(dict)
        for priority, match in ascending:
            shape = tuple((name, mask) for name, _, mask in match)
            self._priorities[shape][tuple(value for _, value, _ in match)] = priority

    def hides(self, rule: ForeignRule) -> bool:
        """Whether one rule of a higher priority matches every packet that `rule` does."""
        values = {name: value for name, value, _ in rule.match}
        masks = {name: mask for name, _, mask in rule.match}
        return any(
            priorities.get(tuple(values[name] & mask for name, mask in shape), 0) > rule.priority
            for shape, priorities in self._priorities.items()
            if all(masks.get(name, 0) & mask == mask for name, mask in shape)
        )


def _may_compete(rule: ForeignRule) -> bool:
    lowest = layout.UNKNOWN_SENDER if rule.table == layout.PORTS else layout.MISS
    return rule.table in layout.TABLES and rule.priority >= lowest and _FROM_LOCAL_PORT not in rule.match


def _overlap(one: Match, other: Match) -> bool:
    return not any(
        (value ^ other_value) & mask & other_mask
        for name, value, mask in one
        for other_name, other_value, other_mask in other
        if name == other_name
    )
