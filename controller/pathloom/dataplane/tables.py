"""One switch's entries, with the lookup that the switch itself would do."""

from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any

from pathloom.dataplane.rules import Entry, Key, Rule

# A priority, and then each field with its mask.
_Shape = tuple[Any, ...]


class Tables:
    """Rules with the same priority, fields and masks share a hash table, so a lookup tries only a few.

    A flow table gets these only with its first lookup, since the large ingress tables seldom have any.
    """

    def __init__(self, entries: Iterable[Entry] = ()) -> None:
        self.entries: dict[Key, Entry] = {entry.key: entry for entry in entries}
        # By table, shape and the fields' values, with the highest priority first.
        self._rules: dict[int, dict[_Shape, dict[Any, Rule]]] = {}

    def put(self, entry: Entry, key: Key = ()) -> Entry | None:
        """Returns the entry that it replaces. A caller that has the entry's `key` can pass it, to share the tuple."""
        key = key or entry.key
        old, self.entries[key] = self.entries.get(key), entry
        if key[0] in self._rules and isinstance(entry, Rule):
            self._index(entry)
        return old

    def remove(self, key: Key) -> None:
        entry = self.entries.pop(key)
        if key[0] in self._rules and isinstance(entry, Rule):
            shapes, (shape, values) = self._rules[entry.table], _split(entry)
            del shapes[shape][values]
            if not shapes[shape]:
                del shapes[shape]

    def lookup(self, table: int, fields: Mapping[str, int]) -> Rule | None:
        if table not in self._rules:
            self._rules[table] = {}
            for entry in [entry for key, entry in self.entries.items() if key[0] == table]:
                assert isinstance(entry, Rule)
                self._index(entry)
        values: Any
        for shape, rules in self._rules[table].items():
            if len(shape) == 2:
                name, mask = shape[1]
                values = fields.get(name, 0) & mask
            else:
                values = ()
                for name, mask in shape[1:]:
                    values += (fields.get(name, 0) & mask,)
            if values in rules:
                return rules[values]
        return None

    def _index(self, rule: Rule) -> None:
        shapes, (shape, values) = self._rules[rule.table], _split(rule)
        if rules := shapes.get(shape):
            rules[values] = rule
        else:
            self._rules[rule.table] = dict(sorted({**shapes, _shared(shape): {values: rule}}.items(), reverse=True))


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
