"""Whether a change fits the tables. It is decided for all switches at once, before anything is changed."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from pathloom.dataplane.layout import Rank


@dataclass
class Usage:
    """The rules on a switch that has limits. Each mapping is by table, with None for all tables together.

    `retiring` counts firm rules that are no longer wanted, but stay until the packets that may need them have drained.
    """

    limits: Mapping[int | None, int]
    wanted: list[Counter[int | None]] = field(default_factory=lambda: [Counter() for _ in Rank])
    retiring: Counter[int | None] = field(default_factory=Counter)

    def taken(self, table: int | None, rank: Rank) -> int:
        """By the wanted rules that do not make way for one of this rank."""
        return sum(counts[table] for counts in self.wanted[: rank + 1])

    def spare(self, table: int, rank: Rank) -> float:
        """How many more rules of this rank the table takes now. Below zero, so many must go."""
        limits = ((key, self.limits[key]) for key in (None, table) if key in self.limits)
        return min((limit - self.taken(key, rank) - self.retiring[key] for key, limit in limits), default=float("inf"))


class Shortage(NamedTuple):
    """`needed` leaves the retiring rules out, so where it is within the limit, there will be room after a drain."""

    switch: int
    table: int | None
    limit: int
    needed: int

    @property
    def passes(self) -> bool:
        return self.needed <= self.limit


def find_shortage(growth: Mapping[int, Counter[int | None]], usage: Mapping[int, Usage], rank: Rank) -> Shortage | None:
    """`growth` has the new rules by switch and table. A lasting shortage is named before one that passes."""
    shortages = []
    for switch in sorted(growth):
        used = usage[switch]
        for table, limit in used.limits.items():
            needed = used.taken(table, rank) + growth[switch][table]
            if growth[switch][table] and needed + used.retiring[table] > limit:
                shortages.append(Shortage(switch, table, limit, needed))
    return min(shortages, key=lambda shortage: shortage.passes, default=None)
