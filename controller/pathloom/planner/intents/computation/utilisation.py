"""`objective: utilisation`: shared legs that all fit are spread, so that the busiest link they use is least full."""

from collections.abc import Iterable, Mapping, Sequence

from pathloom.dataplane.admission import RefusedError
from pathloom.model.topology import Hop
from pathloom.planner.intents.computation.bandwidth import Bandwidth, less
from pathloom.planner.intents.computation.limits import Limits
from pathloom.planner.intents.computation.paths import LegDemand, LegPath, PathSet, loads
from pathloom.planner.intents.computation.review import Review, Verdict, paths_of
from pathloom.planner.intents.computation.round_trips import ways_there
from pathloom.planner.intents.computation.sharing import PathLimits, Sharing
from pathloom.planner.intents.computation.steadiness import Shares, total_rate
from pathloom.planner.intents.effort import Effort
from pathloom.planner.intents.legs import Leg, Legs
from pathloom.planner.network.graph import Graph

# Traffic moves only to gain this much, in utilisation or else in the length of its paths.
_GAIN, _AS_GOOD = 0.99, 1.001
_HALVINGS = 8


class UtilisationReview(Review):
    def __init__(self, legs: Legs, limits: Limits, graph: Graph, bandwidth: Bandwidth, sharing: Sharing) -> None:
        super().__init__(legs, limits)
        self._graph, self._bandwidth, self._sharing = graph, bandwidth, sharing
        self._releases_seen = legs.releases
        # By precedence, the demands that were last spread. And those whose spreading had to be undone.
        self._proposed: dict[int, frozenset[LegDemand]] = {}
        self._refused: set[frozenset[LegDemand]] = set()

    def note_links(self) -> None:
        super().note_links()
        self._refused = set()

    def note_refusal(self, leg: Leg) -> None:
        """The leg falls back to fewer paths. If the same demands were spread again, planning would never end."""
        if leg.demand in self._proposed.get(leg.precedence, ()):
            self._refused.add(self._proposed.pop(leg.precedence))

    def note_rates(self, changed: Iterable[Leg]) -> None:
        if any(leg.demand.rate for leg in changed):
            super().note_links()

    def note_releases(self, by: int | None = None) -> None:
        if self._releases_seen != self._legs.releases:
            self._releases_seen = self._legs.releases
            super().note_links()
            self._due -= {by}

    def replan(self, precedence: int, effort: Effort) -> Verdict:
        legs = self._take(precedence)
        if not legs or not self._legs.short.isdisjoint(legs):
            return Verdict()
        demands, remaining, old = [leg.demand for leg in legs], self._remaining_without(legs), paths_of(legs)
        # A refused leg is booked only while it is retried. To make way for it would free rules, and cause a new retry.
        is_retrying = any(isinstance(leg.obstacle, RefusedError) for leg in self._legs.booked)
        if is_retrying or frozenset(demands) in self._refused:
            return Verdict()
        before = self._peak(old, remaining)
        if not (shares := self._spread(demands, remaining, self._limits(legs, legs), before, effort)):
            return Verdict()
        spare = less(remaining, (path for paths in shares.values() for path in paths))
        path_sets = {
            leg: PathSet(self._bandwidth.fill(shares[leg.id], leg.demand.rate, spare), leg.demand.rate) for leg in legs
        }
        new = [path for path_set in path_sets.values() for path in path_set.paths]
        after = self._peak(new, remaining)
        is_shorter = after <= min(1, before * _AS_GOOD) and _length(new) < _GAIN * _length(old)
        fits = not any(path_set.is_short for path_set in path_sets.values())
        if not (fits and (after < _GAIN * before or is_shorter)):
            return Verdict()
        self._proposed[precedence] = frozenset(demands)
        return Verdict({leg: ways_there(leg.demand, trips) for leg, trips in path_sets.items()})

    def _spread(
        self,
        demands: Sequence[LegDemand],
        remaining: Mapping[Hop, float],
        limits: PathLimits,
        peak: float,
        effort: Effort,
    ) -> Shares:
        """`plan` knows neither the loads of other intents nor a leg's constraints. With either, a search by halving
        finds the least utilisation up to which the links can be filled so that all legs still fit."""
        links, sharing = self._graph.links, self._sharing
        is_alone = all(remaining[hop] >= link.capacity - 1 for hop, link in links.items())
        if is_alone and not any(demand.is_constrained for demand in demands):
            return sharing.plan(demands, remaining, limits, effort.seconds, "utilisation")
        best: Shares = {}
        low, high = 0.0, peak
        for _ in range(_HALVINGS):
            effort.alive()
            level = (low + high) / 2
            room = {hop: max(0.0, left - (1 - level) * links[hop].capacity) for hop, left in remaining.items()}
            shares = sharing.fair(demands, room, limits, effort.seconds / _HALVINGS) if any(room.values()) else {}
            if all(total_rate(shares.get(one.leg, ())) * _AS_GOOD >= one.rate for one in demands):
                best, high = shares, level
            else:
                low = level
        return best

    def _peak(self, paths: Iterable[LegPath], remaining: Mapping[Hop, float]) -> float:
        """The utilisation of the fullest link that the paths use, with what others have booked on it."""
        links = self._graph.links
        return max((1 - (remaining[hop] - load) / links[hop].capacity for hop, load in loads(paths).items()), default=0)


def _length(paths: Iterable[LegPath]) -> float:
    return sum(path.rate * len(path.hops) for path in paths)
