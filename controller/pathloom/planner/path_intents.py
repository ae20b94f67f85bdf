"""Intents with a `from` and a `to`, which the source-routed apps steer at the ingress.

An intent has a *leg* for each pair of switches with hosts at its two ends. Each leg is routed and installed by itself.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from pathloom.dataplane import layout, steering
from pathloom.dataplane.apps.base import SourceRouted
from pathloom.dataplane.ledger import DrainingError, Ledger, NoRoomError
from pathloom.model.errors import InfeasibleError, PathloomError
from pathloom.model.intent import Intent, require_kind
from pathloom.model.records import Records
from pathloom.model.topology import Hop
from pathloom.model.units import format_rate
from pathloom.planner.claims import Claim, Claims
from pathloom.planner.effort import Effort, explained
from pathloom.planner.exchange import Outcome, PlannedPath, State
from pathloom.planner.graph import Graph
from pathloom.planner.hosts import Attachment, Hosts
from pathloom.planner.intents import Intents, News
from pathloom.planner.leg_rules import LegRules, Target
from pathloom.planner.paths import Demand, Leg, LegPath, PathSet
from pathloom.planner.router import Router

_NETWORK = "planned-for"
_DETOURS = 4


class PathIntents(Intents):
    def __init__(
        self,
        app_name: str,
        app: SourceRouted,
        ledger: Ledger,
        records: Records,
        graph: Graph,
        hosts: Hosts,
        rules: LegRules,
    ) -> None:
        super().__init__(app_name, records, graph, hosts)
        self._app, self._ledger, self._rules = app, ledger, rules
        self._router = Router(graph, self._label_room)
        self._claims = Claims()
        self._targets: dict[str, dict[Leg, Target]] = {}
        # By intent, the legs that may have rules, which outlive its targets until the new ones are known.
        self._legs: dict[str, set[Leg]] = {}
        self._obstacles: dict[Leg, PathloomError] = {}
        self._avoiding: set[str] = set()

    @property
    def gap(self) -> float:
        return self._router.reservations.gap

    @property
    def could_improve(self) -> bool:
        return self._router.is_short

    def _plan(self, names: set[str], news: News, effort: Effort) -> None:
        fabric, regrow = news.fabric, news.improve or news.room
        moved = self._router.crossing(fabric.lost) | self._rules.riding(news.segments)
        if fabric.lost:
            # Which bypasses they may use depends on the whole network.
            names |= self._avoiding
        if fabric.lost or fabric.new_links or fabric.new_facts:
            # Stored, so that a restart on the same network does not share capacity out anew.
            network = self._graph.fingerprint()
            regrow |= network != self._records.get(_NETWORK) and not fabric.lost
            self._records.put(_NETWORK, network)
        self._pass(names | self._claims.take_unblocked(), moved, effort, regrow)
        # What the first pass gave up may be what others were missing.
        unblocked = self._claims.take_unblocked()
        if unblocked or self._router.can_grow:
            self._pass(unblocked, set(), effort, regrow=False)

    def _pass(self, names: set[str], moved: set[Leg], effort: Effort, regrow: bool) -> None:
        """The intents in `names` may have other legs by now. Of the rest, only the `moved` legs are looked at."""
        demands: list[Demand] = []
        for name in self._in_order((names & self.wanted.keys()).union(leg.intent for leg in moved)):
            try:
                if name in names:
                    with explained():
                        self._match(name)
                demands += [self._demand(leg) for leg in self._targets[name] if name in names or leg in moved]
            except PathloomError as error:
                self._stop(name, error)
        fixed = [demand for demand in demands if not self._rides(demand.intent)]
        routed, failures = self._router.route(fixed, effort, regrow)
        self._cut_together(routed - failures.keys(), effort)
        due = {leg: self._demand(leg) for leg in routed} | {demand.leg: demand for demand in demands}
        for name in self._in_order({leg.intent for leg in due}):
            effort.alive()
            for leg in self._targets[name]:
                if leg in due:
                    self._steer(due[leg], failures.get(leg), effort)
            self._conclude(name)

    def _match(self, name: str) -> None:
        """Find the intent's legs, and give up those that it no longer has."""
        intent = self.wanted[name]
        require_kind(intent, by_destination=False)
        selector, ends = steering.selector(intent), self._ends(name)
        targets = {leg: Target(selector, hosts) for leg, hosts in ends.items()}
        if targets == self._targets.get(name):
            return
        claims = (Claim(leg.ingress, h.mac, selector.priority, intent.match) for leg in ends for h, _ in ends[leg])
        self._claims.stake(name, intent, claims)
        for leg in self._legs.get(name, set()) - targets.keys():
            self._drop(leg)
        for record in (self._stored(name) or ()) if name not in self._targets else ():
            if (leg := Leg(name, *record["ends"])) in targets:
                self._router.assign(leg, _path_set(record))
        self._targets[name], self._legs[name] = targets, set(targets)
        if intent.avoid:
            self._avoiding.add(name)

    def _ends(self, name: str) -> dict[Leg, tuple[Attachment, ...]]:
        intent, graph = self.wanted[name], self._graph
        assert intent.source
        sources, targets = self._hosts_in(intent.source, "from"), self._hosts_in(intent.to, "to")
        if intent.path:
            for field, hosts, end in (("from", sources, intent.path[0]), ("to", targets, intent.path[-1])):
                elsewhere = graph.name(hosts[0].host.switch)
                hosts[:] = [one for one in hosts if graph.name(one.host.switch) == end]
                if not hosts:
                    raise InfeasibleError(f"path: {field} is on {elsewhere}, not on {end}")
        senders = defaultdict(set)
        for host, _ in sources:
            senders[host.switch].add(host)
        ends: dict[Leg, tuple[Attachment, ...]] = defaultdict(tuple)
        for ingress in sorted(senders):
            for target in targets:
                if senders[ingress] != {target.host}:
                    ends[Leg(name, ingress, target.host.switch)] += (target,)
        if not ends:
            raise InfeasibleError("from and to are the same host")
        return ends

    def _demand(self, leg: Leg) -> Demand:
        intent = self.wanted[leg.intent]
        rate = (intent.rate or 0.0) / len(self._targets[leg.intent])
        return Demand(leg, intent, self._graph.present(intent.avoid), rate)

    def _rides(self, intent: Intent) -> bool:
        """Whatever must stay where it is needs fixed paths."""
        stays = intent.rate or intent.path or intent.avoid or intent.protect
        return self._app.rides_nodes and not stays and intent.objective in (None, "hops")

    def _steer(self, demand: Demand, failure: PathloomError | None, effort: Effort) -> None:
        leg = demand.leg
        self._obstacles.pop(leg, None)
        path_set = self._router.path_sets.get(leg)
        if path_set and path_set.asked and not path_set.granted:
            # It stays with the router, to ask again when capacity comes free.
            failure = InfeasibleError(f"none of {format_rate(path_set.asked)} fits: {path_set.limit}")
        if failure:
            self._rules.remove(leg)
            self._obstacles[leg] = failure
            return
        try:
            with explained():
                (self._ride if self._rides(demand.intent) else self._pin)(demand, effort)
        except PathloomError as error:
            self._obstacles[leg] = error
            if not isinstance(error, DrainingError | NoRoomError):
                self._rules.remove(leg)
            if leg not in self._rules.installed and not isinstance(error, DrainingError):
                self._router.release(leg)

    def _ride(self, demand: Demand, effort: Effort) -> None:
        """Where a tree does not fit, a fixed path may get round the full switch."""
        leg = demand.leg
        try:
            self._rules.ride(demand, self._targets[leg.intent][leg])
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
                self._cut(leg, {})
                self._rules.pin(demand, self._targets[leg.intent][leg], router.path_sets[leg])
                return
            except NoRoomError as full:
                refusals.append(full)
            switch = refusals[-1].switch
            at_end, splits = switch in (leg.ingress, leg.egress), len(router.path_sets[leg].primaries) > 1
            if leg in self._rules.installed or demand.intent.path or switch in demand.closed or (at_end and not splits):
                break
            demand = demand._replace(closed=demand.closed if at_end else demand.closed | {switch})
            try:
                router.reroute(demand, one_path=at_end, seconds=effort.seconds)
            except InfeasibleError:
                break
            if demand.rate and not router.path_sets[leg].granted:
                break
        raise refusals[0]

    def _cut_together(self, legs: set[Leg], effort: Effort) -> None:
        """Choose the pathlets of a batch of new paths at once."""
        path_sets = self._router.path_sets
        free = [leg for leg in legs if leg in path_sets and not self.wanted[leg.intent].avoid]
        new = {path.hops for leg in free for path in path_sets[leg].paths if path.cuts is None and path.hops}
        # Should it fail, each path is cut by itself.
        with suppress(PathloomError), explained():
            chosen = self._app.cut_together(new, lambda hops: self._rules.steps(hops, frozenset()), effort.seconds)
            for leg in free if chosen else ():
                self._cut(leg, chosen)

    def _cut(self, leg: Leg, chosen: Mapping[tuple[Hop, ...], tuple[int, ...]]) -> None:
        paths = self._router.path_sets[leg].paths
        if all(path.cuts is not None for path in paths):
            return
        avoided = self._graph.present(self.wanted[leg.intent].avoid)

        def cuts(path: LegPath) -> tuple[int, ...]:
            known = chosen.get(path.hops) if path.cuts is None else path.cuts
            return self._app.cuts(self._rules.steps(path.hops, avoided)) if known is None else known

        self._router.set_cuts(leg, [cuts(path) for path in paths])

    def _conclude(self, name: str) -> None:
        """Report on the intent as a whole, and store its paths."""
        intent, legs = self.wanted[name], self._targets[name]
        obstacles = [self._obstacles[leg] for leg in legs if leg in self._obstacles]
        installed = {leg: self._rules.installed[leg] for leg in legs if leg in self._rules.installed}
        if waiting := [obstacle for obstacle in obstacles if isinstance(obstacle, DrainingError)]:
            self._report(name, Outcome("pending", str(waiting[0])), obstacles)
            return
        path_sets = {leg: one.way.path_set for leg, one in installed.items() if one.way.path_set}
        self._store(name, [_record(leg, path_set) for leg, path_set in path_sets.items()] if installed else None)
        if not installed:
            self._report(name, Outcome("failed", str(obstacles[0])), obstacles)
            return
        paths = []
        for leg in installed:
            for path, headers in self._rules.paths(leg):
                share = path.rate / path_sets[leg].granted if intent.rate else float(not path.backup)
                rate = path.rate if intent.rate else None
                paths.append(
                    PlannedPath(self._nodes(leg.ingress, path.hops), path.hops, rate, share, path.backup, headers)
                )
        granted = sum(path_set.granted for path_set in path_sets.values()) if intent.rate else None
        reasons = _shortfalls(intent, list(path_sets.values()))
        if obstacles:
            reasons.insert(
                0, f"{len(obstacles)} of its {len(legs)} pairs of switches are not fully steered: {obstacles[0]}"
            )
        gauges = tuple([gauge for one in installed.values() for gauge in one.gauges])
        state: State = "degraded" if reasons else "installed"
        self._report(name, Outcome(state, "; ".join(reasons), granted, tuple(paths), gauges), obstacles)

    def _forget(self, name: str) -> None:
        self._claims.lift(name)
        self._avoiding.discard(name)
        for leg in self._targets.pop(name, ()):
            self._router.release(leg)

    def _uninstall(self, name: str) -> None:
        for leg in self._legs.pop(name, ()):
            self._drop(leg)

    def _drop(self, leg: Leg) -> None:
        self._router.release(leg)
        self._rules.remove(leg)
        self._obstacles.pop(leg, None)

    def _label_room(self) -> dict[int, int]:
        limited = self._ledger.usage.keys() & self._graph.names.keys() if self._app.has_transit_rules else ()
        spare = {switch: self._ledger.spare(switch, layout.TRANSIT) for switch in limited}
        return {switch: int(rules) for switch, rules in spare.items() if rules != float("inf")}


def _record(leg: Leg, path_set: PathSet) -> dict[str, Any]:
    paths = [
        {"hops": list(map(list, hops)), "rate": rate, "backup": backup, "cuts": list(cuts or ())}
        for hops, rate, backup, cuts in path_set.paths
    ]
    return {"ends": [leg.ingress, leg.egress], "asked": path_set.asked, "limit": path_set.limit, "routes": paths}


def _path_set(record: Mapping[str, Any]) -> PathSet:
    paths = tuple(
        LegPath(tuple(Hop(*hop) for hop in path["hops"]), path["rate"], path["backup"], tuple(path["cuts"]))
        for path in record["routes"]
    )
    return PathSet(paths, record["asked"], record["limit"])


def _shortfalls(intent: Intent, path_sets: Sequence[PathSet]) -> list[str]:
    reasons = [path_set.limit for path_set in path_sets if path_set.limit][:1]
    if any(path_set.is_short for path_set in path_sets):
        granted = format_rate(sum(path_set.granted for path_set in path_sets))
        reasons = [": ".join([f"gets {granted} of {format_rate(intent.rate or 0)}", *reasons])]
    if intent.protect and any(one.paths[0].hops and not one.paths[-1].backup for one in path_sets):
        reasons.append("the network has no disjoint backup path")
    return reasons
