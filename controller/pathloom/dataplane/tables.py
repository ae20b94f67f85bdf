"""One switch's entries, with the lookup that the switch itself would do."""

from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any

from pathloom.dataplane.rules import Entry, Key, Rule

# A priority, and then each field with its mask.
_Shape = tuple[Any, ...]


class Tables:
    """Rules with the same priority, fields and masks share a hash table, so a lookup tries only a few."""

    def __init__(self, entries: Iterable[Entry] = ()) -> None:
        self.entries: dict[Key, Entry] = {}
        # By table, shape and the fields' values, with the highest priority first.
        self._rules: dict[int, dict[_Shape, dict[Any, Rule]]] = {}
        for entry in entries:
            self.put(entry)

    def put(self, entry: Entry, key: Key = ()) -> Entry | None:
        """Returns the entry that it replaces. A caller that has the entry's `key` can pass it, to share the tuple."""
        key = key or entry.key
        old, self.entries[key] = self.entries.get(key), entry
        if isinstance(entry, Rule):
            shapes, (shape, values) = self._rules.get(entry.table, {}), _split(entry)
            if rules := shapes.get(shape):
                rules[values] = entry
            else:
                self._rules[entry.table] = dict(
                    sorted({**shapes, _shared(shape): {values: entry}}.items(), reverse=True)
                )
        return old

    def remove(self, key: Key) -> None:
        entry = self.entries.pop(key)
        if isinstance(entry, Rule):
            shapes, (shape, values) = self._rules[entry.table], _split(entry)
            del shapes[shape][values]
            if not shapes[shape]:
                del shapes[shape]

    def lookup(self, table: int, fields: Mapping[str, int]) -> Rule | None:
        for shape, rules in self._rules[table].items() if table in self._rules else ():
            if len(shape) == 2:
                name, mask = shape[1]
                rule = rules.get(fields.get(name, 0) & mask)
            else:
                rule = rules.get(tuple([fields.get(name, 0) & mask for name, mask in shape[1:]]))
            if rule:
                return rule
        return None


@cache
def _shared(shape: _Shape) -> _Shape:
    """With one copy for all switches, a lookup finds it in the processor's cache."""
    return shape


def _split(rule: Rule) -> tuple[_Shape, Any]:
    """Most rules match one field, whose value then stands alone."""
    priority, terms = rule[1:3]
    if len(terms) == 1:
        ((name, value, mask),) = terms
        return (priority, (name, mask)), value
    return (priority, *[term[::2] for term in terms]), tuple([term[1] for term in terms])
