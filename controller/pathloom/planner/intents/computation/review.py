"""Plans all `shared` legs of a precedence anew, for the methods whose answer depends on all of them.

Normally a leg keeps its paths for as long as they hold. A review never runs in a repair, but in the plan after it.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from pathloom.model.errors import PathloomError
from pathloom.model.topology import Hop
from pathloom.planner.intents.computation.bookings import Bookings
from pathloom.planner.intents.computation.limits import Limits
from pathloom.planner.intents.computation.paths import LegPath, PathSet
from pathloom.planner.intents.computation.sharing import Sharing
from pathloom.planner.intents.effort import Effort, explained
from pathloom.planner.intents.legs import Leg, Legs, in_order


class Verdict(NamedTuple):
    """New paths for some legs, and why some get none. All others keep theirs."""

    path_sets: Mapping[Leg, PathSet] = {}
    failures: Mapping[Leg, PathloomError] = {}


class Review(ABC):
    """Knows which precedences are due, and plans one of them at a time."""

    def __init__(self, legs: Legs, limits: Limits) -> None:
        self._legs, self._limits = legs, limits
        self._due: set[int] = set()

    @property
    def unfinished(self) -> Collection[int]:
        """The precedences for which `replan` has work."""
        return self._due

    def covers(self, leg: Leg) -> bool:
        """A guarantee keeps to one path where it can, since a split is of use only to many flows."""
        return leg.demand.is_shared and not leg.demand.intent.is_guaranteed

    def note_links(self) -> None:
        """Links have returned, or have new figures."""
        self._due.update(one for one, legs in self._legs.shared.items() if legs and self.covers(next(iter(legs))))

    def note_rates(self, changed: Iterable[Leg]) -> None:  # noqa: B027 - Most methods do not care.
        """These legs have other paths or rates."""

    def note_releases(self, by: int | None = None) -> None:  # noqa: B027
        """Capacity may have been given back, perhaps `by` the review of a precedence."""

    def note_refusal(self, leg: Leg) -> None:  # noqa: B027
        """The leg cannot keep its paths: the tables have no room for them, or they leave no way for its backup."""

    def run(self, precedence: int, bookings: Bookings, effort: Effort) -> Mapping[Leg, PathSet]:
        """Returns the paths to be booked, if the precedence is due. The legs that get none are noted as failures."""
        self.note_rates(leg for leg in bookings.changed if leg.precedence == precedence)
        verdict = Verdict()
        if precedence in self.unfinished and not effort.hurried:
            with suppress(PathloomError), explained():
                verdict = self.replan(precedence, effort)
        bookings.include(decided := [*verdict.path_sets, *verdict.failures])
        bookings.answered |= self._legs.awaiting.intersection(decided)
        self._legs.awaiting.difference_update(decided)
        for leg, error in verdict.failures.items():
            self._legs.release(leg)
            bookings.failures[leg] = error
        return verdict.path_sets

    @abstractmethod
    def replan(self, precedence: int, effort: Effort) -> Verdict:
        """It books nothing."""

    def _take(self, precedence: int) -> list[Leg]:
        self._due.discard(precedence)
        return in_order(self._legs.shared[precedence])

    def _remaining_without(self, legs: Sequence[Leg]) -> dict[Hop, float]:
        return self._legs.reservations.remaining(paths_of(legs), legs[0].demand.intent.is_guaranteed)


class BaselineReview(Review):
    """`shortest` and `ecmp` follow the links as routers do, also where the old paths still hold."""

    def __init__(self, legs: Legs, limits: Limits, sharing: Sharing) -> None:
        super().__init__(legs, limits)
        self._sharing = sharing

    def replan(self, precedence: int, effort: Effort) -> Verdict:
        if not (legs := self._take(precedence)):
            return Verdict()
        demands, remaining = [leg.demand for leg in legs], self._remaining_without(legs)
        path_sets = self._sharing.share(demands, {}, remaining, self._limits(legs, legs), effort.seconds)
        return Verdict({leg: path_sets[leg.id] for leg in legs})


def paths_of(legs: Sequence[Leg]) -> list[LegPath]:
    """Those of their replies too."""
    return [path for leg in legs for some in (leg.path_set, leg.mirror) if some for path in some.primaries]
