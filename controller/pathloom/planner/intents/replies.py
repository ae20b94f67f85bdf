"""The replies of the intents with `both_ways`.

Each leg of such an intent has a *reply*: a leg from its egress back to its ingress. A reply is never routed, and books
nothing. It takes the mirror image of whatever paths its leg has installed, for which that leg has booked the room.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from pathloom.dataplane.admission import NoRoomError
from pathloom.model.errors import InfeasibleError, PathloomError
from pathloom.model.intent import Intent
from pathloom.planner.intents import sections
from pathloom.planner.intents.claims import Claims
from pathloom.planner.intents.computation.path_computation import PathComputation
from pathloom.planner.intents.computation.paths import LegDemand, LegId, PathSet
from pathloom.planner.intents.computation.round_trips import mirrored
from pathloom.planner.intents.effort import Effort, explained
from pathloom.planner.intents.ends import Ends
from pathloom.planner.intents.fenced import Fenced
from pathloom.planner.intents.leg_rules import LegRules
from pathloom.planner.intents.legs import Leg, LegState, WeakenedError
from pathloom.planner.intents.placement import Placement
from pathloom.planner.intents.sections import Section
from pathloom.planner.network.graph import Graph


class _Match(NamedTuple):
    """The sections of an intent's replies. `obstacle` says why some or all of its legs have no reply."""

    sections: Sequence[Section] = ()
    obstacle: PathloomError | None = None


class Replies:
    """Gives legs their replies, and keeps those on the same links."""

    def __init__(
        self,
        graph: Graph,
        ends: Ends,
        claims: Claims,
        fenced: Fenced,
        computation: PathComputation,
        placement: Placement,
        rules: LegRules,
    ) -> None:
        self._graph, self._ends, self._claims, self._fenced = graph, ends, claims, fenced
        self._computation, self._placement, self._rules, self._legs = computation, placement, rules, rules.legs
        self._matches: dict[str, _Match] = {}

    def sections(self, name: str) -> Sequence[Section]:
        return self._matches[name].sections

    def match(self, name: str, intent: Intent, legs: Mapping[LegId, Leg], stored: Mapping[LegId, PathSet]) -> set[str]:
        """`stored` has the paths that the legs' replies had before a restart. Returns the intents that the old replies
        had blocked, and the new ones may not."""
        if not intent.both_ways:
            for leg in legs.values():
                self.drop(leg)
            return set()
        last, unblocked = len(intent.middleboxes), set[str]()
        twins = {LegId(name, one.egress, one.ingress, last - one.section, True): leg for one, leg in legs.items()}
        try:
            self._fenced.require_free(name, intent.reply(), is_reply=True)
            with explained():
                parts, obstacle = self._cut(name, intent, twins)
            targets = {one: target for part in parts for one, target in part.targets.items()}
            before = {leg.reply.id: leg.reply.target for leg in legs.values() if leg.reply}
            if targets != before or not self._claims.has(name, is_reply=True):
                unblocked = self._claims.lift(name, is_reply=True)
                self._claims.stake(name, intent.reply(), sections.claims_of(parts), is_reply=True)
        except PathloomError as error:
            parts, obstacle, targets = [], error, {}
            unblocked |= self._claims.lift(name, is_reply=True)
        self._matches[name] = _Match(parts, obstacle)
        for one, leg in twins.items():
            if leg.reply and (one not in targets or leg.reply.id != one):
                self.drop(leg)
            if one in targets:
                demand = LegDemand(one, parts[one.section].intent, leg.demand.closed, leg.demand.rate)
                leg.reply = leg.reply or Leg(demand, targets[one], leg.arrival, stored.get(leg.id))
                leg.reply.demand, leg.reply.target = demand, targets[one]
        return unblocked

    def forget(self, name: str, legs: Iterable[Leg]) -> set[str]:
        """Their rules stay for now. Returns the intents that they had blocked."""
        for leg in legs:
            if leg.reply:
                self._legs.obstruct(leg.reply, None)
        return self._claims.lift(name, is_reply=True) if self._matches.pop(name, None) else set()

    def drop(self, leg: Leg) -> None:
        if leg.reply:
            self._withdraw(leg.reply)
            leg.reply = None

    def prepare(self, legs: Iterable[Leg]) -> list[Leg]:
        """Returns their replies, with the paths that they are likely to get, so that those can be cut together."""
        pairs = [(leg.reply, leg.mirror) for leg in legs if leg.reply and leg.mirror]
        for reply, path_set in pairs:
            self._give(reply, path_set)
        return [reply for reply, _ in pairs]

    def steer(self, leg: Leg, failure: PathloomError | None, effort: Effort) -> list[Leg]:
        """As `Placement.steer`, for a leg and then its reply, if it has one."""
        evicted = self._placement.steer(leg, failure, effort)
        if reply := leg.reply:
            is_untried = reply.obstacle is None
            evicted += self._mirror(leg, reply, effort)
            if is_untried and isinstance(reply.obstacle, NoRoomError) and leg.state is LegState.INSTALLED:
                evicted += self._go_round(leg, reply, reply.obstacle, effort)
        for victim in evicted:
            if victim.reply and victim.state is LegState.REFUSED:
                self._withdraw(victim.reply)
        return evicted

    def obstacles(self, name: str, legs: Iterable[Leg]) -> list[PathloomError]:
        found = (self._matches[name].obstacle, *(leg.reply.obstacle for leg in legs if leg.reply))
        return list(filter(None, found))

    def reasons(self, name: str, legs: Sequence[Leg]) -> list[str]:
        obstacles = self.obstacles(name, legs)
        reasons = [f"for its replies, {one}" for one in obstacles if isinstance(one, WeakenedError)][:1]
        if blocking := [one for one in obstacles if not isinstance(one, WeakenedError)]:
            has_some = any(leg.reply and leg.reply.rules for leg in legs)
            reasons.insert(0, f"its replies are not {'fully ' * has_some}steered: {blocking[0]}")
        return reasons

    def _cut(self, name: str, intent: Intent, twins: Mapping[LegId, Leg]) -> tuple[list[Section], PathloomError | None]:
        """The sections of the replies, with only the legs that mirror one of the intent's own."""
        parts, found = [], set[LegId]()
        for part in sections.cut(name, intent.reply(), self._ends, self._graph, []):
            targets = {one._replace(is_reply=True): target for one, target in part.targets.items()}
            parts.append(part._replace(targets={one: target for one, target in targets.items() if one in twins}))
            found.update(targets)
        if not (odd := found.symmetric_difference(twins)):
            return parts, None
        here, there = map(self._graph.name, min(odd & found or odd).ends)
        if odd & found:
            return parts, InfeasibleError(f"they go from {here} to {there}, and none of its traffic goes the other way")
        return parts, InfeasibleError(f"its traffic goes from {there} to {here}, and none of them goes the other way")

    def _mirror(self, leg: Leg, reply: Leg, effort: Effort) -> list[Leg]:
        if leg.state is LegState.WAITING:
            return []
        if not (leg.rules and (path_set := leg.rules.version.path_set)):
            self._withdraw(reply)
            return []
        if leg.mirror and not self._graph.carries(leg.mirror.booked_hops()):
            # A link has come back on another port of its far end.
            self._legs.book(leg, leg.path_set)
        if not all(self._graph.carries(path.hops) for path in path_set.paths):
            return []
        self._give(reply, mirrored(self._graph, path_set))
        return self._placement.steer(reply, None, effort)

    def _go_round(self, leg: Leg, reply: Leg, full: NoRoomError, effort: Effort) -> list[Leg]:
        """Try other paths for both, round a switch that has room only for the leg. It keeps its rate either way."""
        before, demand, evicted = leg.path_set, leg.demand._replace(closed=leg.demand.closed | {full.switch}), []
        if not before or full.switch in leg.id.ends or not self._computation.may_reroute(leg):
            return []
        try:
            with explained():
                is_as_good = (
                    self._computation.reroute(leg, demand, False, "", effort.seconds).granted > before.granted - 1
                )
        except PathloomError:
            is_as_good = False
        if is_as_good:
            evicted = self._placement.steer(leg, None, effort) + self._mirror(leg, reply, effort)
            if LegState.WAITING in (leg.state, reply.state) or leg.state is reply.state is LegState.INSTALLED:
                return evicted
        self._legs.book(leg, before)
        return evicted + self._placement.steer(leg, None, effort) + self._mirror(leg, reply, effort)

    def _give(self, reply: Leg, path_set: PathSet) -> None:
        """The paths that it has had keep their labels."""
        had = (reply.path_set, reply.rules and reply.rules.version.path_set)
        cuts = {path.hops: path.cuts for some in had if some for path in some.paths}
        paths = tuple([path._replace(cuts=cuts.get(path.hops)) for path in path_set.paths])
        self._legs.book(reply, path_set._replace(paths=paths))

    def _withdraw(self, reply: Leg) -> None:
        self._legs.book(reply, None)
        self._rules.remove(reply)
        self._legs.obstruct(reply, None)
