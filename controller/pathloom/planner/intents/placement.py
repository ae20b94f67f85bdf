"""Gets a routed leg into the tables: round a full switch if it may, and otherwise in the place of a lower priority."""

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from functools import partial

from pathloom.dataplane.admission import NoRoomError, RefusedError, RetiringError
from pathloom.dataplane.apps.base import SourceRouted
from pathloom.dataplane.ledger import Ledger
from pathloom.model.errors import InfeasibleError, PathloomError
from pathloom.model.intent import Intent
from pathloom.model.topology import Hops
from pathloom.model.units import format_rate
from pathloom.planner.intents.computation.path_computation import PathComputation
from pathloom.planner.intents.computation.paths import LegPath, PathSet, book_alike, gave_way
from pathloom.planner.intents.effort import Effort, explained
from pathloom.planner.intents.leg_rules import LegRules
from pathloom.planner.intents.legs import Guarantee, Leg, LegState, NoBackupError, WeakenedError, in_order

_DETOURS = 4


class _CrowdedOutError(InfeasibleError):
    """A lack of room, which a higher priority has taken."""


class Placement:
    """Takes a leg to one of the states installed, waiting, outdated or refused."""

    def __init__(self, app: SourceRouted, ledger: Ledger, computation: PathComputation, rules: LegRules) -> None:
        self._app, self._ledger, self._computation, self._rules = app, ledger, computation, rules
        self._legs = rules.legs

    def follows_trees(self, intent: Intent) -> bool:
        """Whatever must stay where it is needs fixed paths. So do replies, since two trees need not share links."""
        stays = intent.rate or intent.is_pinned or intent.avoid or intent.protect or intent.max_delay is not None
        return self._app.follows_trees and not (stays or intent.both_ways) and intent.objective in (None, "hops")

    def steer(self, leg: Leg, failure: PathloomError | None, effort: Effort) -> list[Leg]:
        """`failure` is that of the path computation. Returns the legs that have lost their rules to this one."""
        legs, path_set = self._legs, leg.path_set
        if path_set and path_set.asked and not path_set.granted:
            # It stays booked, to ask again when capacity comes free.
            failure = InfeasibleError(f"none of {format_rate(path_set.asked)} fits: {path_set.explanation}")
        if not failure and leg.obstacle and self._lacks_paths(leg):
            # Since it was routed, it has been evicted and could not be restored.
            return []
        legs.obstruct(leg, failure)
        if failure:
            self._rules.remove(leg)
            return []
        releases = legs.releases
        evicted = self._place(leg, partial(self._install, leg, effort), effort)
        if path_set and path_set.has_backup and not leg.id.is_reply:
            evicted += self._drop_backup(leg, path_set, effort)
        if leg.demand.intent.is_guaranteed and not isinstance(leg.obstacle, NoBackupError):
            evicted += self._weaken(leg, path_set, effort)
        if legs.releases != releases and not evicted and book_alike(leg.path_set, path_set):
            # A weaker version has booked again what a refused one gave up, so the short legs have nothing to ask for.
            legs.releases = releases
        return evicted

    def cut_together(self, legs: Collection[Leg], effort: Effort) -> None:
        """Choose the pathlets of a batch of new paths at once."""
        usual = (leg for leg in legs if not (leg.demand.intent.avoid or leg.demand.intent.is_guaranteed))
        free = [(leg, leg.path_set) for leg in usual if leg.path_set]
        new = {path.hops for _, path_set in free for path in path_set.paths if path.cuts is None and path.hops}
        # Should it fail, each path is cut by itself.
        with suppress(PathloomError), explained():
            with self._ledger.transaction():
                chosen = self._app.cut_together(new, self._rules.encoder.steps, effort.seconds, effort.hurried)
            if chosen:
                for leg, _ in free:
                    self._cut(leg, chosen)

    def _place(self, leg: Leg, install: Callable[[], None], effort: Effort) -> list[Leg]:
        """Note the leg's obstacle if `install` fails. Returns the legs that have lost their rules to it."""
        legs, evicted, planned = self._legs, list[Leg](), _ways(leg)
        try:
            # Or it would take back the room that a higher priority is waiting for.
            if not leg.rules and legs.is_outranked(leg):
                raise RetiringError(leg.id.ingress)
            with explained():
                self._install_evicting(leg, install, evicted)
                self._rules.walks.require_reach(leg)
            leg.gave_way_to = None
        except RetiringError as error:
            legs.obstruct(leg, error)
        except PathloomError as error:
            self._fail(leg, error)
            for victim in evicted:
                self._restore(victim, effort)
            return [victim for victim in evicted if not victim.rules]
        if leg.obstacle is None and _ways(leg) != planned:
            # It has made do with other paths, for which not all of them may have had to go.
            for victim in reversed(evicted):
                self._restore(victim, effort)
            evicted = [victim for victim in evicted if not victim.rules]
        for victim in evicted:
            legs.obstruct(victim, RetiringError(leg.id.ingress))
            victim.gave_way_to = leg
        return evicted

    def _drop_backup(self, leg: Leg, path_set: PathSet, effort: Effort) -> list[Leg]:
        """If the leg has been refused, place it without its backup. Its obstacle then has it tried again."""
        cause, old = leg.obstacle, leg.rules and leg.rules.version
        if not isinstance(cause, NoRoomError | _CrowdedOutError):
            return []
        if old and old.path_set and old.path_set.has_backup and old.target != leg.target:
            # A further host is no reason to give up what the others have.
            return []
        self._legs.book(leg, path_set._replace(paths=tuple(path_set.primaries)))
        self._legs.obstruct(leg, None)
        evicted = self._place(leg, partial(self._pin, leg, effort), effort)
        if leg.obstacle is None and leg.path_set and not leg.path_set.has_backup:
            self._legs.obstruct(leg, NoBackupError(Guarantee.of(leg.demand.intent), cause))
        return evicted

    def _weaken(self, leg: Leg, path_set: PathSet | None, effort: Effort) -> list[Leg]:
        """If the leg has been refused, place it with as much of its guarantee as the switches have room for."""
        least, evicted = Guarantee.NONE, []
        if leg.rules and leg.rules.version.target != leg.target:
            # A further host is no reason to give up what the others have.
            least = leg.rules.version.guarantee
        for guarantee in map(Guarantee, reversed(range(least, Guarantee.of(leg.demand.intent)))):
            if (cause := leg.obstacle) is None or leg.state is LegState.WAITING:
                break
            self._legs.book(leg, path_set)
            self._legs.obstruct(leg, None)
            evicted += self._place(leg, partial(self._rules.pin, leg, guarantee), effort)
            if leg.obstacle is None:
                self._legs.obstruct(leg, WeakenedError(guarantee, cause))
                break
        return evicted

    def _lacks_paths(self, leg: Leg) -> bool:
        return not ((leg.path_set and leg.path_set.paths) or self.follows_trees(leg.demand.intent))

    def _restore(self, victim: Leg, effort: Effort) -> None:
        """Its rules have not left the switches yet, so they still have their room."""
        if self._lacks_paths(victim):
            return
        try:
            with explained():
                if isinstance(victim.obstacle, WeakenedError):
                    self._rules.pin(victim, victim.obstacle.left)
                else:
                    self._install(victim, effort)
        except PathloomError as error:
            self._fail(victim, error)

    def _fail(self, leg: Leg, error: PathloomError) -> None:
        keeps_rules = isinstance(error, NoRoomError | RetiringError)
        if isinstance(error, NoRoomError) and leg.gave_way_to and leg.gave_way_to.rules:
            error = _CrowdedOutError(f"{error}; {gave_way([leg.gave_way_to.id.intent])}")
        # A backup is not the function's, whose paths may fit without it.
        has_backup = leg.path_set and leg.path_set.has_backup
        if isinstance(error, NoRoomError) and not has_backup and (function := self._computation.function_of(leg)):
            error = InfeasibleError(f"the paths from {function} do not fit: {error}")
        self._legs.obstruct(leg, error)
        if not keeps_rules:
            self._rules.remove(leg)
        if not leg.rules:
            self._legs.release(leg)

    def _install_evicting(self, leg: Leg, install: Callable[[], None], evicted: list[Leg]) -> None:
        """It adds the legs whose rules it removes to `evicted`."""
        planned = leg.path_set
        while True:
            try:
                install()
                return
            except RefusedError as refusal:
                if not (leg.priority and self._make_room(leg.priority, refusal, evicted)):
                    raise
            self._legs.book(leg, planned)

    def _make_room(self, priority: int, refusal: RefusedError, evicted: list[Leg]) -> bool:
        """Evict until something that the change lacked has been gained. The room that a grace period will bring does
        not count where other legs wait for it, so that all of a batch make their room at once."""
        for shortage in refusal.shortages:
            resource = switch, _ = shortage.resource
            if shortage.lack + self._legs.awaited(resource, priority) > 0:
                before = self._ledger.room(resource)
                for victim in self._lower_legs(switch, priority):
                    self._rules.evict(victim)
                    evicted.append(victim)
                    if self._ledger.room(resource) > before:
                        return True
                return False
        return False

    def _lower_legs(self, switch: int, priority: int) -> Iterator[Leg]:
        """Those with rules on the switch, the lowest priority and then the latest first."""
        lower = in_order(leg for leg in self._legs.steered if leg.priority < priority)
        return (leg for leg in reversed(lower) if self._rules.has_rules_on(leg, switch))

    def _install(self, leg: Leg, effort: Effort) -> None:
        """Where a tree does not fit, a fixed path may get round the full switch."""
        if not self.follows_trees(leg.demand.intent):
            self._pin(leg, effort)
            return
        try:
            self._rules.follow_trees(leg)
        except NoRoomError:
            if leg.rules and not leg.path_set:
                raise
            for failure in self._computation.route([leg], effort).failures.values():
                raise failure from None
            self._pin(leg, effort)
        else:
            self._legs.release(leg)

    def _pin(self, leg: Leg, effort: Effort) -> None:
        """If a switch on the way is full, try round it; if the ingress is, try one path instead of several."""
        demand, refusals = leg.demand, []
        had_backup = leg.path_set is not None and leg.path_set.has_backup
        for _ in range(_DETOURS):
            try:
                self._cut_and_pin(leg)
                return
            except NoRoomError as full:
                refusals.append(full)
            self._computation.note_refusal(leg)
            assert leg.path_set
            switch, granted = refusals[-1].switch, leg.path_set.granted
            at_end, splits = switch in (leg.id.ingress, leg.id.egress), len(leg.path_set.primaries) > 1
            if (
                leg.rules
                or not self._computation.may_reroute(leg)
                or switch in demand.closed
                or (at_end and not splits)
            ):
                break
            demand = demand._replace(closed=demand.closed if at_end else demand.closed | {switch})
            try:
                detour = self._computation.reroute(leg, demand, at_end, refusals[-1].summary, effort.seconds)
            except InfeasibleError:
                break
            if had_backup and not detour.has_backup:
                break
            left = detour.granted
            # Sooner than lose some of its rate, it takes a lower priority's room.
            if (demand.rate and not left) or (left < granted and next(self._lower_legs(switch, leg.priority), None)):
                break
        raise refusals[0]

    def _cut_and_pin(self, leg: Leg) -> None:
        """A batch cuts a path once at most. Cut by itself, and nested, it may get past a full switch."""
        self._cut(leg, {})
        try:
            self._rules.pin(leg)
        except NoRoomError:
            before = leg.path_set
            if leg.rules:
                raise
            self._cut(leg, {}, afresh=True)
            if leg.path_set == before:
                raise
            self._rules.pin(leg)

    def _cut(self, leg: Leg, chosen: Mapping[Hops, tuple[int, ...]], afresh: bool = False) -> None:
        """Give its paths their cuts: those that they have, the `chosen` ones, or else their own."""
        assert leg.path_set
        paths = list(leg.path_set.paths)
        for turn, (hops, rate, backup, cuts) in enumerate(paths):
            if cuts is None or afresh:
                paths[turn] = LegPath(
                    hops, rate, backup, chosen[hops] if hops in chosen else self._rules.encoder.cuts(leg, hops)
                )
        self._legs.annotate(leg, leg.path_set._replace(paths=tuple(paths)))


def _ways(leg: Leg) -> list[Hops]:
    return [path.hops for path in leg.path_set.paths] if leg.path_set else []
