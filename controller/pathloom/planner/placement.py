"""Gets a routed leg into the tables: round a full switch if it may, and otherwise in the place of a lower priority."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple

from pathloom.dataplane import layout
from pathloom.dataplane.apps.base import SourceRouted
from pathloom.dataplane.ledger import DrainingError, Ledger, NoRoomError
from pathloom.model.errors import InfeasibleError, PathloomError
from pathloom.model.intent import Intent
from pathloom.model.topology import Hops
from pathloom.model.units import format_rate
from pathloom.planner.effort import Effort, explained
from pathloom.planner.graph import Graph
from pathloom.planner.leg_rules import LegRules, Target
from pathloom.planner.paths import Demand, Leg, LegPath, gave_way
from pathloom.planner.router import Router

_DETOURS = 4


class _Request(NamedTuple):
    demand: Demand
    target: Target


class Placement:
    """`obstacles` says why a leg is not installed as it should be."""

    def __init__(self, app: SourceRouted, ledger: Ledger, graph: Graph, router: Router, rules: LegRules) -> None:
        self._app, self._ledger, self._graph, self._router, self._rules = app, ledger, graph, router, rules
        self.obstacles: dict[Leg, PathloomError] = {}
        # In their order of arrival.
        self._requests: dict[Leg, _Request] = {}
        # The priorities of the legs that wait for a drain, and the leg to which each evicted one gave way.
        self._queued: dict[Leg, int] = {}
        self._evicted: dict[Leg, Leg] = {}

    def rides(self, intent: Intent) -> bool:
        """Whatever must stay where it is needs fixed paths."""
        stays = intent.rate or intent.path or intent.avoid or intent.protect or intent.max_delay is not None
        return self._app.rides_nodes and not stays and intent.objective in (None, "hops")

    def steer(self, demand: Demand, target: Target, failure: PathloomError | None, effort: Effort) -> list[Leg]:
        """`failure` is the router's. Returns the legs that have lost their rules to this one."""
        leg, priority = demand.leg, demand.intent.priority
        self._requests[leg] = _Request(demand, target)
        self.obstacles.pop(leg, None)
        self._queued.pop(leg, None)
        path_set = self._router.path_sets.get(leg)
        if path_set and path_set.asked and not path_set.granted:
            # It stays with the router, to ask again when capacity comes free.
            failure = InfeasibleError(f"none of {format_rate(path_set.asked)} fits: {path_set.explanation}")
        if failure:
            self._rules.remove(leg)
            self.obstacles[leg] = failure
            return []
        evicted: list[Leg] = []
        try:
            # Or it would take back the room that a higher priority is waiting for.
            if self._queued and leg not in self._rules.installed and priority < max(self._queued.values()):
                raise DrainingError(leg.ingress, DrainingError.REASON)
            with explained():
                self._install_evicting(demand, effort, evicted)
            self._evicted.pop(leg, None)
        except DrainingError as error:
            self.obstacles[leg] = error
            if priority:
                self._queued[leg] = priority
        except PathloomError as error:
            self._fail(leg, error)
            for victim in evicted:
                self.steer(*self._requests[victim], None, effort)
            return [victim for victim in evicted if victim not in self._rules.installed]
        for victim in evicted:
            self.obstacles[victim], self._evicted[victim] = DrainingError(leg.ingress, DrainingError.REASON), leg
        return evicted

    def drop(self, leg: Leg) -> None:
        self._router.release(leg)
        self._rules.remove(leg)
        for index in (self.obstacles, self._requests, self._queued, self._evicted):
            index.pop(leg, None)

    def cut_together(self, demands: Collection[Demand], effort: Effort) -> None:
        """Choose the pathlets of a batch of new paths at once."""
        path_sets = self._router.path_sets
        free = [demand for demand in demands if demand.leg in path_sets and not demand.intent.avoid]
        new = {path.hops for demand in free for path in path_sets[demand.leg].paths if path.cuts is None and path.hops}
        # Should it fail, each path is cut by itself.
        with suppress(PathloomError), explained():
            chosen = self._app.cut_together(new, lambda hops: self._rules.steps(hops, frozenset()), effort.seconds)
            for demand in free if chosen else ():
                self._cut(demand, chosen)

    def _fail(self, leg: Leg, error: PathloomError) -> None:
        is_full = isinstance(error, NoRoomError)
        if is_full and (winner := self._evicted.get(leg)) in self._rules.installed:
            error = InfeasibleError(f"{error}; {gave_way([winner.intent])}")
        self.obstacles[leg] = error
        if not is_full:
            self._rules.remove(leg)
        if leg not in self._rules.installed:
            self._router.release(leg)

    def _install_evicting(self, demand: Demand, effort: Effort, evicted: list[Leg]) -> None:
        """It adds the legs whose rules it removes to `evicted`."""
        planned = self._router.path_sets.get(demand.leg)
        while True:
            try:
                (self._ride if self.rides(demand.intent) else self._pin)(demand, effort)
                return
            except NoRoomError as full:
                if not (demand.intent.priority and full.switch in self._ledger.usage):
                    raise
                before = self._ledger.usage[full.switch].taken(None, layout.Rank.FIRM)
                for victim in self._lower_legs(full.switch, demand.intent.priority):
                    self._rules.evict(victim)
                    evicted.append(victim)
                    if self._ledger.usage[full.switch].taken(None, layout.Rank.FIRM) < before:
                        break
                else:
                    raise
            self._router.assign(demand.leg, planned)

    def _lower_legs(self, switch: int, priority: int) -> Iterator[Leg]:
        """Those with rules on the switch, the lowest priority and then the latest first."""
        latest_first = [demand for demand, _ in reversed(self._requests.values()) if demand.intent.priority < priority]
        for leg, *_ in sorted(latest_first, key=lambda demand: demand.intent.priority):
            if leg in self._rules.installed and self._rules.has_rules_on(leg, switch):
                yield leg

    def _ride(self, demand: Demand, effort: Effort) -> None:
        """Where a tree does not fit, a fixed path may get round the full switch."""
        leg = demand.leg
        try:
            self._rules.ride(demand, self._requests[leg].target)
        except NoRoomError:
            if leg in self._rules.installed and leg not in self._router.path_sets:
                raise
            for failure in self._router.route([demand], effort, regrow=False).failures.values():
                raise failure from None
            self._pin(demand, effort)
        else:
            self._router.release(leg)

    def _pin(self, demand: Demand, effort: Effort) -> None:
        """If a switch on the way is full, try round it; if the ingress is, try one path instead of several."""
        leg, router, refusals = demand.leg, self._router, []
        for _ in range(_DETOURS):
            try:
                self._cut_and_pin(demand)
                return
            except NoRoomError as full:
                refusals.append(full)
            switch = refusals[-1].switch
            at_end, splits = switch in (leg.ingress, leg.egress), len(router.path_sets[leg].primaries) > 1
            if leg in self._rules.installed or demand.intent.path or switch in demand.closed or (at_end and not splits):
                break
            demand = demand._replace(closed=demand.closed if at_end else demand.closed | {switch})
            granted = router.path_sets[leg].granted
            try:
                router.reroute(demand, one_path=at_end, seconds=effort.seconds)
            except InfeasibleError:
                break
            # Sooner than lose some of its rate, it takes a lower priority's room.
            lost = router.path_sets[leg].granted < granted
            if demand.rate and not router.path_sets[leg].granted:
                break
            if lost and next(self._lower_legs(switch, demand.intent.priority), None):
                break
        raise refusals[0]

    def _cut_and_pin(self, demand: Demand) -> None:
        """A batch cuts a path once at most. Cut by itself, and nested, it may get past a full switch."""
        leg, path_sets = demand.leg, self._router.path_sets
        self._cut(demand, {})
        try:
            self._rules.pin(demand, self._requests[leg].target, path_sets[leg])
        except NoRoomError:
            cuts = [self._own_cuts(demand, path) for path in path_sets[leg].paths]
            if leg in self._rules.installed or cuts == [path.cuts for path in path_sets[leg].paths]:
                raise
            self._router.set_cuts(leg, cuts)
            self._rules.pin(demand, self._requests[leg].target, path_sets[leg])

    def _own_cuts(self, demand: Demand, path: LegPath) -> tuple[int, ...]:
        return self._app.cuts(self._rules.steps(path.hops, self._graph.present(demand.intent.avoid)))

    def _cut(self, demand: Demand, chosen: Mapping[Hops, tuple[int, ...]]) -> None:
        paths = self._router.path_sets[demand.leg].paths
        if all(path.cuts is not None for path in paths):
            return

        def cuts(path: LegPath) -> tuple[int, ...]:
            known = chosen.get(path.hops) if path.cuts is None else path.cuts
            return self._own_cuts(demand, path) if known is None else known

        self._router.set_cuts(demand.leg, [cuts(path) for path in paths])
