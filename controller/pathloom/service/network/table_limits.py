"""What each switch's tables hold, as its features say and as it has shown, and what other apps leave of that."""

from collections import Counter
from collections.abc import Mapping, Sequence

from pathloom.openflow.messages import ForeignRule, Snapshot


class TableLimits:
    """All is by switch and then by table."""

    def __init__(self) -> None:
        self._features: dict[int, Mapping[int, int]] = {}
        self._found_full: dict[int, dict[int, int]] = {}
        self._foreign: dict[int, Sequence[ForeignRule]] = {}

    def foreign_rules(self, switch: int) -> Sequence[ForeignRule]:
        return self._foreign.get(switch, ())

    def features(self, switch: int) -> Mapping[int, int]:
        return self._features.get(switch, {})

    def is_limited(self, switch: int) -> bool:
        return bool(self._features.get(switch) or self._found_full.get(switch))

    def restore(self, switch: int, features: Mapping[int, int]) -> None:
        self._features[switch] = features

    def take(self, snapshot: Snapshot) -> bool:
        """Says whether anything is new."""
        switch, before = snapshot.switch, self._foreign_counts(snapshot.switch)
        self._foreign[switch] = snapshot.foreign
        if snapshot.limits is None or snapshot.limits == self.features(switch):
            return self._foreign_counts(switch) != before
        self._features[switch] = snapshot.limits
        self._found_full.pop(switch, None)
        return True

    def found_full(self, switch: int, table: int, rules: int) -> None:
        """For a switch whose features promise more than it takes."""
        self._found_full.setdefault(switch, {})[table] = rules

    def reconnect(self, switch: int) -> None:
        """It may be another build by now, and take more."""
        self._found_full.pop(switch, None)

    def forget(self, switch: int) -> None:
        for index in (self._features, self._found_full, self._foreign):
            index.pop(switch, None)

    def left_for_us(self, switch: int, size: int | None) -> tuple[int | None, dict[int, int]]:
        """Of the configured `size` of all tables together, and of each table that has a limit."""
        foreign = self._foreign_counts(switch)
        limits = {table: max(0, limit - foreign.get(table, 0)) for table, limit in self.features(switch).items()}
        for table, rules in self._found_full.get(switch, {}).items():
            limits[table] = min(rules, limits.get(table, rules))
        return max(0, size - sum(foreign.values())) if size else None, limits

    def _foreign_counts(self, switch: int) -> Counter[int]:
        return Counter(rule.table for rule in self.foreign_rules(switch))
