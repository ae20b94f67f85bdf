"""Books a path set for every leg that needs fixed paths. What still holds is kept, so a change disturbs little.

Legs are served by their intents' precedence, from the highest down. Each precedence first tries the capacity that is
free, and then that of ever more of the lower ones, whose legs are routed anew where they no longer fit.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Set
from contextlib import contextmanager, suppress
from itertools import pairwise
from math import inf

from pathloom.model.algorithms import BASELINES
from pathloom.model.errors import InfeasibleError, PathloomError
from pathloom.model.records import Records
from pathloom.model.topology import Hop
from pathloom.planner.exchange import Options
from pathloom.planner.guarantees.survival import Survival
from pathloom.planner.intents.computation import protection
from pathloom.planner.intents.computation.bandwidth import Bandwidth
from pathloom.planner.intents.computation.bookings import Bookings
from pathloom.planner.intents.computation.draining import kept_off_drains
from pathloom.planner.intents.computation.function import FunctionReview
from pathloom.planner.intents.computation.limits import Limits
from pathloom.planner.intents.computation.paths import (
    LegDemand,
    LegId,
    LegPath,
    PathSet,
    is_allowed,
    require_walk,
    unmetered_path,
)
from pathloom.planner.intents.computation.review import BaselineReview, Review
from pathloom.planner.intents.computation.round_trips import round_trip, round_trips
from pathloom.planner.intents.computation.sharing import Sharing
from pathloom.planner.intents.computation.shortening import shortened
from pathloom.planner.intents.computation.split import follows_split, on_split
from pathloom.planner.intents.computation.steadiness import Shares
from pathloom.planner.intents.computation.utilisation import UtilisationReview
from pathloom.planner.intents.effort import Effort, explained
from pathloom.planner.intents.legs import Leg, Legs, in_order
from pathloom.planner.network.graph import Graph

_BETTER = 1.001


class PathComputation:
    """Decides which leg gets which capacity. `label_room` gives the rules that paths may take on each small switch."""

    def __init__(
        self, graph: Graph, legs: Legs, label_room: Callable[[], Mapping[int, int]], options: Options, records: Records
    ) -> None:
        self._graph, self._legs = graph, legs
        self._limits = limits = Limits(graph, legs, label_room, options.max_paths)
        self._reservations = legs.reservations
        self.bandwidth = Bandwidth(graph, options.algorithms)
        self._sharing = Sharing(graph, self.bandwidth, options.algorithms.plan)
        self._survival = Survival(graph, legs, self.bandwidth, records)
        self._releases_seen = 0
        self._function: FunctionReview | None = None
        self._review: Review | None = None
        if options.code:
            self._review = self._function = FunctionReview(legs, limits, graph, self.bandwidth, options.code, options)
        elif options.algorithms.plan in BASELINES:
            self._review = BaselineReview(legs, limits, self._sharing)
        elif (options.algorithms.plan, options.objective) == ("best", "utilisation"):
            self._review = UtilisationReview(legs, limits, graph, self.bandwidth, self._sharing)

    @property
    def is_reviewing(self) -> bool:
        return bool(self._review and self._review.unfinished)

    def note_links(self) -> None:
        """Links have returned, or have new figures."""
        if self._review:
            self._review.note_links()

    def note_refusal(self, leg: Leg) -> None:
        """The leg cannot keep its paths: the tables have no room for them, or they leave no way for its backup."""
        if self._review:
            self._review.note_refusal(leg)

    def function_of(self, leg: Leg) -> str:
        """The name of the user's function that routes the leg, if one does."""
        return self._function.name if self._function and self._function.covers(leg) else ""

    def may_reroute(self, leg: Leg) -> bool:
        """Paths that a user has chosen, by hand or by a function, are never swapped for others. Nor are a reply's."""
        return not (leg.demand.intent.is_pinned or leg.id.is_reply or self.function_of(leg))

    @property
    def can_grow(self) -> bool:
        """Capacity has come free since the legs that are short were last routed."""
        return bool(self._legs.short) and self._legs.releases != self._releases_seen

    def ignore_releases(self) -> None:
        """What was given up has been taken back. If the short legs asked for it, they would in every plan."""
        self._releases_seen = self._legs.releases

    def follow_drains(self) -> set[Leg]:
        """After a change of the drains, or of the links beside some. Returns the legs that are on a drained link."""
        self._mind_drains(self._legs.booked | self._legs.awaiting)
        self.note_links()
        return self._legs.crossing(self._graph.tolls) | self._legs.awaiting

    def route(self, legs: Sequence[Leg], effort: Effort, regrow: bool = False, review: bool = False) -> Bookings:
        """With `regrow`, the legs that are short ask again. With `review`, a `Review` may move others too."""
        self._mind_drains(legs)
        bookings = Bookings()
        bookings.include(legs)
        bookings.old = self._survival.follow_links(legs) | bookings.old
        for leg in reversed(in_order(legs)):
            if leg.path_set and not self._holds(leg.demand, leg.path_set):
                self._legs.book(leg, None)
        if regrow or not self._legs.short:
            self._releases_seen = self._legs.releases
            bookings.include(in_order(self._legs.short))
        if self._review:
            self._review.note_releases()
        precedence = self._next_precedence(inf, bookings)
        while precedence >= 0:
            self._route_precedence(precedence, bookings, effort, regrow)
            if review and self._review:
                self._apply_review(self._review, precedence, bookings, effort)
            precedence = self._next_precedence(precedence, bookings)
        for leg, old in bookings.old.items():
            if leg.path_set:
                with self._failing_alone(leg, bookings):
                    self._finish(leg, leg.demand, old, effort.seconds)
        return bookings

    def reroute(self, leg: Leg, demand: LegDemand, one_path: bool, cause: str, seconds: float) -> PathSet:
        """Find other paths for a leg whose rules did not fit, for this `cause`. It takes no more than it had."""
        old = leg.path_set
        assert old
        self._legs.book(leg, None)
        if demand.intent.survive:
            self._survival.grow(leg, demand, old.granted)
            assert leg.path_set
            if leg.path_set.granted < old.granted - 1 or (leg.path_set.unprotected and not old.unprotected):
                raise InfeasibleError(cause)
            self._legs.annotate(leg, leg.path_set._replace(limit=old.limit))
        elif demand.rate:
            lesser, remaining = demand._replace(rate=old.granted), self._remaining(demand)
            if one_path:
                found = self.bandwidth.on_one_path(lesser, remaining)
            else:
                found = self.bandwidth.admit(lesser, remaining, seconds)
            self._legs.book(leg, found._replace(asked=demand.rate, limit=cause if found.is_short else old.limit))
        else:
            self._route_alone(leg, demand, seconds)
        return self._finish(leg, demand, old, seconds)

    def may_shorten(self, leg: Leg) -> bool:
        """Whether some path of it has more hops than the fewest that its waypoints allow."""
        assert leg.path_set
        stops = leg.id.ingress, *self._graph.locate(leg.demand.intent.via, "via"), leg.id.egress
        fewest = sum([self._graph.distance(*pair) for pair in pairwise(stops)])
        return any(len(path.hops) > fewest for path in leg.path_set.paths)

    def bring_home(self, returned: Set[Hop], unsteady: Set[Hop], effort: Effort) -> list[Leg]:
        """Returns the legs whose rates it has moved to shorter paths, with room, over links that have `returned`."""
        rated = in_order(leg for leg in self._legs.booked if leg.demand.rate and not leg.demand.intent.is_pinned)
        if self._review:
            self._review.note_links()
            rated = [leg for leg in rated if not self._review.covers(leg)]
        detoured = [leg for leg in rated if leg.demand.intent.routing == "cheapest" or self.may_shorten(leg)]
        away = set(detoured)
        # Those that have moved may have left the room that an earlier one lacked.
        while moved := [leg for leg in detoured if leg in away and self._move(leg, returned, unsteady, effort)]:
            away.difference_update(moved)
        return [leg for leg in detoured if leg not in away]

    def _mind_drains(self, legs: Iterable[Leg]) -> None:
        for leg in legs:
            if self._graph.tolls or leg.demand.barred:
                leg.demand = kept_off_drains(self._graph, leg.demand)

    def _move(self, leg: Leg, returned: Set[Hop], unsteady: Set[Hop], effort: Effort) -> bool:
        effort.alive()
        old = leg.path_set
        assert old
        if leg.demand.intent.survive:
            longest = max(len(path.hops) for path in old.paths) - 1
            if not self._survival.move(leg, unsteady, longest):
                return False
        else:
            full = {switch for switch, room in self._limits([leg], [leg]).cautious.items() if room < len(old.paths)}
            paths = shortened(
                self._graph, self._reservations, leg, returned, lambda hop: hop not in unsteady and hop.peer not in full
            )
            if paths == old.primaries:
                return False
            self._legs.book(leg, old._replace(paths=tuple(paths)))
        self._legs.releases += 1
        self._finish(leg, leg.demand, old, effort.seconds)
        return True

    def _next_precedence(self, above: float, bookings: Bookings) -> int:
        """The highest one below `above` that has work, or -1."""
        due = {leg.precedence for leg in bookings.old}.union(self._review.unfinished if self._review else ())
        return max((precedence for precedence in due if precedence < above), default=-1)

    def _apply_review(self, review: Review, precedence: int, bookings: Bookings, effort: Effort) -> None:
        if path_sets := review.run(precedence, bookings, effort):
            self._adopt(path_sets, {leg.id: path_set for leg, path_set in path_sets.items()})
            self._displace(precedence, bookings)
            # They may have left room for the legs that are short.
            self._legs.releases += 1
            review.note_releases(by=precedence)
        if self._function:
            self._function.tide_over(precedence, bookings, effort.seconds)

    def _route_precedence(self, precedence: int, bookings: Bookings, effort: Effort, regrow: bool) -> None:
        if not (legs := [leg for leg in bookings.old if leg.precedence == precedence]):
            return
        lower = self._reservations.precedences_below(precedence)
        survives = legs[0].demand.intent.survive
        if survives and self._survival.has_lost_links and all(leg.path_set for leg in legs):
            # They have kept their rates through the failure, and so shall the others.
            lower = []
        route = self._route_survivors if survives else self._route_equals
        for count in range(len(lower) + 1):
            with self._reservations.ignoring(lower[:count]):
                route(legs, bookings, effort, regrow, reshare=count == len(lower))
            legs = [
                leg for leg in legs if leg not in bookings.failures and (leg in self._legs.short or not leg.path_set)
            ]
            if not legs:
                break
            regrow = True
        if count:
            self._displace(precedence, bookings)

    def _route_equals(
        self, legs: Sequence[Leg], bookings: Bookings, effort: Effort, regrow: bool, reshare: bool
    ) -> None:
        """Shared newcomers that fit leave the others alone. Otherwise all are planned afresh, with `reshare`."""
        new, short = [], self._legs.short
        for leg in legs:
            effort.alive()
            demand = leg.demand
            if self._function and demand.is_shared:
                with self._failing_alone(leg, bookings):
                    needs_paths = not leg.path_set or (regrow and leg in short)
                    if not self._function.takes(leg, needs_paths, bookings) and needs_paths:
                        self._route_alone(leg, demand, effort.seconds)
                continue
            if leg.path_set and demand.rate and (demand.is_shared or not (regrow and leg in short)):
                continue
            with self._failing_alone(leg, bookings):
                if demand.is_shared:
                    require_walk(self._graph, demand)
                    if not (demand.intent.guaranteed and self._book_one_path(leg, demand.rate)):
                        new.append(leg)
                else:
                    self._route_alone(leg, demand, effort.seconds)
        if self._function:
            return
        kept = self._legs.shared[legs[0].precedence]
        all_served = short.isdisjoint(kept)
        try:
            with explained():
                if new and (kept or not reshare) and all_served:
                    path_sets = self._share(new, [], effort.seconds)
                    if not any(path_set.is_short for path_set in path_sets.values()):
                        self._adopt(new, path_sets)
                        return
                if reshare and (new or (regrow and not all_served)):
                    bookings.include(old := in_order(kept))
                    self._adopt([*old, *new], self._share(new, old, effort.seconds))
                    self._join_paths([*old, *new])
                elif reshare and not (all_served or self._sharing.has_start(legs[0].precedence)):
                    old = in_order(kept)
                    self._sharing.start_from([leg.demand for leg in old], *self._held_by(old, old[0].demand))
        except PathloomError:
            # One demand may have broken the engine. The others keep what they had, and each newcomer takes one path.
            for leg in new:
                self._legs.book(leg, self.bandwidth.on_one_path(leg.demand, self._remaining(leg.demand)))

    def _route_survivors(
        self, legs: Sequence[Leg], bookings: Bookings, effort: Effort, regrow: bool, reshare: bool
    ) -> None:
        """A repair does not wait for the engine, and hands out what is spare instead."""
        for leg in in_order(legs):
            effort.alive()
            with self._failing_alone(leg, bookings):
                self._survival.fit(leg)
        new = [leg for leg in legs if not (leg.path_set or leg in bookings.failures)]
        if not (reshare and (new or (regrow and not self._legs.short.isdisjoint(legs)))):
            return
        if not effort.hurried:
            bookings.include(old := in_order(one for one in self._legs.booked if one.precedence == legs[0].precedence))
            with suppress(PathloomError), explained():
                self._survival.share([*old, *new], effort.seconds)
        self._survival.fill(leg for leg in legs if leg in self._legs.short or (leg in new and not leg.path_set))

    def _book_one_path(self, leg: Leg, rate: float) -> bool:
        """A guarantee that is split is of use only to many flows, so it takes one path wherever one has room."""
        if path := self._survival.paths.find(leg.demand, rate):
            self._legs.book(leg, PathSet((LegPath(path.hops, rate),), leg.demand.rate))
        return path is not None

    def _join_paths(self, legs: Iterable[Leg]) -> None:
        for leg in legs:
            if leg.demand.intent.guaranteed and (split := leg.path_set) and len(split.primaries) > 1:
                self._legs.book(leg, None)
                if self._book_one_path(leg, split.granted) and leg.path_set:
                    self._legs.annotate(leg, leg.path_set._replace(limit=split.limit))
                else:
                    self._legs.book(leg, split)

    def _remaining(self, demand: LegDemand, besides: Iterable[LegPath] = ()) -> dict[Hop, float]:
        return self._reservations.remaining(besides, demand.intent.is_guaranteed)

    @contextmanager
    def _failing_alone(self, leg: Leg, bookings: Bookings) -> Iterator[None]:
        try:
            with explained():
                yield
        except PathloomError as error:
            self._legs.release(leg)
            bookings.failures[leg] = error

    def _share(self, new: Sequence[Leg], old: Sequence[Leg], seconds: float) -> dict[LegId, PathSet]:
        legs = [*old, *new]
        kept, remaining = self._held_by(old, legs[0].demand)
        return self._sharing.share([leg.demand for leg in legs], kept, remaining, self._limits(legs, old), seconds)

    def _held_by(self, legs: Iterable[Leg], demand: LegDemand) -> tuple[Shares, dict[Hop, float]]:
        """Their paths, and what would remain for the demand without them."""
        kept = {leg.id: round_trips(self._graph, leg.demand, leg.path_set.primaries) for leg in legs if leg.path_set}
        return kept, self._remaining(demand, (path for paths in kept.values() for path in paths))

    def _adopt(self, legs: Iterable[Leg], path_sets: Mapping[LegId, PathSet]) -> None:
        for leg in legs:
            if leg.path_set and leg.path_set.paths == path_sets[leg.id].paths:
                self._legs.annotate(leg, path_sets[leg.id])
            else:
                self._legs.book(leg, path_sets[leg.id])

    def _displace(self, precedence: int, bookings: Bookings) -> None:
        """Take the paths from lower precedences, the lowest and then the latest first, until no link is overbooked."""
        overbooked = {hop for hop in self._graph.links if self._reservations.spare(hop) < 0}
        for leg in reversed(in_order(leg for leg in self._legs.crossing(overbooked) if leg.precedence < precedence)):
            assert leg.path_set
            hops = overbooked.intersection(round_trip(self._graph, leg.demand, leg.path_set.booked_hops()))
            if winners := self._reservations.outranking(
                leg.demand, [hop for hop in hops if self._reservations.spare(hop) < 0]
            ):
                bookings.include([leg])
                bookings.displaced[leg] = winners
                self._legs.release(leg)

    def _holds(self, demand: LegDemand, path_set: PathSet) -> bool:
        intent = demand.intent
        usable = all(is_allowed(self._graph, demand, path.hops) for path in path_set.primaries)
        if intent.split:
            usable = usable and follows_split(self._graph, demand, path_set)
        if usable and (named := {*intent.via, *intent.path}):
            switches = {demand.leg.ingress, *[hop.peer for path in path_set.primaries for hop in path.hops]}
            usable = len(stops := self._graph.present(named)) == len(named) and stops <= switches
        # A pinned path comes back from its backup, which `_route_alone` decides.
        on_backup = intent.path and intent.protect and path_set.limit
        if not usable or on_backup or path_set.asked != demand.rate:
            return False
        return not (demand.rate and self._reservations.overbooks(demand, path_set))

    def _route_alone(self, leg: Leg, demand: LegDemand, seconds: float) -> None:
        old = leg.path_set
        self._legs.book(leg, None)
        remaining = self._remaining(demand) if demand.rate else {}
        try:
            if demand.intent.split:
                new = on_split(self._graph, self.bandwidth, demand, remaining)
            elif demand.rate:
                new = self.bandwidth.admit(demand, remaining, seconds)
            else:
                new = unmetered_path(self._graph, demand, old)
        except InfeasibleError as error:
            if not (demand.intent.path and demand.intent.protect):
                raise
            hops = protection.instead_of_pinned(self._graph, demand)
            new = self.bandwidth.on_path(demand, hops, remaining) if demand.rate else PathSet((LegPath(hops),))
            new = new._replace(limit=f"on its backup ({error})")
        no_better = old and old.granted and new.granted < old.granted * _BETTER
        self._legs.book(leg, old if no_better else new)

    def _finish(self, leg: Leg, demand: LegDemand, old: PathSet | None, seconds: float) -> PathSet:
        """Add the backup, keep the labels of paths that stay, and say who has the capacity that it lacks."""
        path_set = leg.path_set
        assert path_set
        if demand.intent.protect:
            self._legs.book(leg, None)
            planned = path_set.primaries
            path_set = protection.with_backup(
                self._graph, self.bandwidth, self._reservations, demand, path_set, old, seconds, self.may_reroute(leg)
            )
            self._legs.book(leg, path_set)
            if path_set.primaries != planned:
                self.note_refusal(leg)
        if old and old.paths != path_set.paths:
            cuts = {path.hops: path.cuts for path in old.paths}
            path_set = path_set._replace(
                paths=tuple(path._replace(cuts=cuts.get(path.hops)) for path in path_set.paths)
            )
        winners: tuple[str, ...] = ()
        if path_set.is_short:
            bottlenecks = self._survival.bottlenecks(leg) if demand.intent.survive else ()
            winners = tuple(self._reservations.in_the_way(demand, path_set, bottlenecks))
        if winners != path_set.outranked_by:
            path_set = path_set._replace(outranked_by=winners)
        self._legs.annotate(leg, path_set)
        return path_set
