"""Whether a change fits the tables. It is decided for all switches at once, before anything is changed."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from pathloom.dataplane.layout import Rank
from pathloom.model.errors import InfeasibleError

# What a switch can run out of: one table, all tables together (None), or a kind of number, such as its labels.
Resource: TypeAlias = tuple[int, int | str | None]
# Rules by switch and table.
Counts: TypeAlias = defaultdict[int, Counter[int | None]]


class Shortage(NamedTuple):
    """A limit that a change, which adds `growth`, would pass. `needed` leaves out what is on its way off the switch."""

    resource: Resource
    limit: int
    needed: int
    growth: int

    @property
    def lack(self) -> int:
        """How much is still missing after a grace period, if above zero."""
        return self.needed - self.limit


class RefusedError(InfeasibleError):
    """A switch cannot take a change. `summary` is the same for all that this cause stops.

    `shortages` has what the change lacked, the one in the message first.
    """

    def __init__(self, switch: int, summary: str, detail: str = "", shortages: tuple[Shortage, ...] = ()) -> None:
        super().__init__(summary + detail)
        self.switch, self.summary, self.shortages = switch, summary, shortages


class NoRoomError(RefusedError):
    """A table is full, or a kind of number is used up."""


class RetiringError(RefusedError):
    """There will be room once old rules have gone."""

    def __init__(self, switch: int, shortages: tuple[Shortage, ...] = ()) -> None:
        super().__init__(switch, "waiting for old rules to leave the switches", "", shortages)


@dataclass
class Usage:
    """The rules on a switch that has limits. Each mapping is by table, with None for all tables together.

    `retiring` counts firm rules that are no longer wanted, but stay until the packets that may need them have left.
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


def find_shortages(growth: Counts, revived: Counts, usage: Mapping[int, Usage], rank: Rank) -> list[Shortage]:
    """`growth` has the new rules, and `revived` the retiring ones that are wanted again. Those take no more room now,
    but a grace period will not free theirs. The shortages that outlast a grace period come first."""
    shortages = []
    for switch in sorted(growth):
        used = usage[switch]
        for table, limit in used.limits.items():
            taken, new = used.taken(table, rank), growth[switch][table]
            if new and taken + new + used.retiring[table] > limit:
                added = new + revived[switch][table]
                shortages.append(Shortage((switch, table), limit, taken + added, added))
    return sorted(shortages, key=lambda shortage: shortage.lack <= 0)
