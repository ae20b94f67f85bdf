"""The result of a path computation."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from pathloom.model.errors import PathloomError
from pathloom.planner.intents.computation.paths import PathSet, book_alike
from pathloom.planner.intents.legs import Leg


@dataclass
class Bookings:
    """What a computation has done. `old` has the legs that were looked at, with the paths that they had.

    `failures` says why some have none now, and `displaced` to which intents some have lost their capacity. The
    `answered` legs have waited for a user's function until now.
    """

    old: dict[Leg, PathSet | None] = field(default_factory=dict)
    failures: dict[Leg, PathloomError] = field(default_factory=dict)
    displaced: dict[Leg, list[str]] = field(default_factory=dict)
    answered: set[Leg] = field(default_factory=set)

    @property
    def changed(self) -> list[Leg]:
        return [leg for leg, old in self.old.items() if leg.path_set != old or leg in self.answered]

    @property
    def is_undone(self) -> bool:
        """Whether every leg has the paths and rates that it began with, as when the tables refuse its gain."""
        return all(book_alike(leg.path_set, old) for leg, old in self.old.items())

    def include(self, legs: Iterable[Leg]) -> None:
        for leg in legs:
            self.old.setdefault(leg, leg.path_set)
