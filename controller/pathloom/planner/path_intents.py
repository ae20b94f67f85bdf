"""Intents with a `from` and a `to`, which the source-routed apps steer at the ingress.

An intent has a *leg* for each pair of switches with hosts at its two ends. Each leg is routed and installed by itself.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from pathloom.dataplane import steering
from pathloom.dataplane.apps.base import SourceRouted
from pathloom.dataplane.ledger import DrainingError, Ledger
from pathloom.dataplane.rules import Key
from pathloom.model.errors import PathloomError
from pathloom.model.intent import Intent, require_kind
from pathloom.model.records import Records
from pathloom.model.topology import Hop
from pathloom.model.units import format_rate
from pathloom.planner.claims import Claim, Claims
from pathloom.planner.effort import Effort, explained
from pathloom.planner.exchange import Options, Outcome, PlannedPath, State
from pathloom.planner.graph import Graph
from pathloom.planner.hosts import Hosts
from pathloom.planner.intents import Intents, News
from pathloom.planner.leg_rules import LegRules, Target
from pathloom.planner.paths import Demand, Leg, LegPath, PathSet, gave_way
from pathloom.planner.placement import Placement
from pathloom.planner.reservations import Reservations
from pathloom.planner.router import Router

_NETWORK = "planned-for"


class PathIntents(Intents):
    def __init__(
        self,
        options: Options,
        app: SourceRouted,
        ledger: Ledger,
        records: Records,
        graph: Graph,
        hosts: Hosts,
        rules: LegRules,
    ) -> None:
        super().__init__(options, records, graph, hosts)
        self._rules = rules
        self._router = Router(graph, app.label_room, options)
        self._placement = Placement(app, ledger, graph, self._router, rules)
        self._claims = Claims()
        self._targets: dict[str, dict[Leg, Target]] = {}
        self._alternatives: dict[str, float] = {}
        # By intent, the legs that may have rules, which outlive its targets until the new ones are known.
        self._legs: dict[str, set[Leg]] = {}
        self._avoiding: set[str] = set()

    @property
    def gap(self) -> float:
        return self._router.bandwidth.gap

    @property
    def reservations(self) -> Reservations:
        return self._router.reservations

    @property
    def could_improve(self) -> bool:
        return self._router.is_short

    @property
    def can_wait(self) -> bool:
        return bool(self.wanted)

    def unmetered_loads(self, counters: Mapping[int, Mapping[Key, float]]) -> dict[Hop, float]:
        """What the intents with no rate put on each link, from the rates of their rules."""
        loads: dict[Hop, float] = defaultdict(float)
        for leg, installed in self._rules.installed.items():
            rates = counters.get(leg.ingress, {})
            rate = sum(rates.get(place.key, 0.0) for place in installed.gauges[0].rules)
            if rate and not self.wanted[leg.intent].rate:
                for hop in next(self._rules.paths(leg))[0].hops:
                    loads[hop] += rate
        return loads

    def _plan(self, names: set[str], news: News, effort: Effort) -> None:
        fabric, regrow = news.fabric, news.improve or news.room
        moved = self._router.crossing(fabric.lost) | self._rules.riding(news.segments)
        if fabric.lost:
            for name in {leg.intent for leg in moved}:
                self._blame(name, fabric.lost)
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
        plain = (demand for demand in demands if not (demand.closed or demand.intent.objective))
        self._graph.prepare_trees(self._graph.present(name for demand in plain for name in demand.intent.via))
        fixed = [demand for demand in demands if not self._placement.rides(demand.intent)]
        routing = self._router.route(fixed, effort, regrow or self._router.can_grow)
        self._causes.update((leg.intent, gave_way(winners)) for leg, winners in routing.displaced.items())
        self._placement.cut_together(routing.demands.values(), effort)
        due = routing.demands | {demand.leg: demand for demand in demands}
        for name in sorted(self._in_order({leg.intent for leg in due}), key=lambda name: -self.wanted[name].priority):
            effort.alive()
            evicted: list[Leg] = []
            for leg, target in self._targets[name].items():
                if leg in due:
                    evicted += self._placement.steer(due[leg], target, routing.failures.get(leg), effort)
            self._conclude(name)
            for other in {leg.intent for leg in evicted} & self._targets.keys():
                self._causes[other] = gave_way([name])
                self._conclude(other)

    def _match(self, name: str) -> None:
        """Find the intent's legs, and give up those that it no longer has."""
        intent = self.wanted[name]
        require_kind(intent, by_destination=False)
        selector, ends = steering.selector(intent), self._ends.legs(name, intent)
        targets = {leg: Target(selector, hosts) for leg, hosts in ends.items()}
        if targets == self._targets.get(name):
            return
        claims = (Claim(leg.ingress, h.mac, selector.priority, intent.match) for leg in ends for h, _ in ends[leg])
        self._claims.stake(name, intent, claims)
        for leg in self._legs.get(name, set()) - targets.keys():
            self._placement.drop(leg)
        stored = self._stored(name) if name not in self._targets else None
        self._targets[name], self._legs[name] = targets, set(targets)
        self._alternatives[name] = self._ends.alternatives(intent, targets)
        for record in stored or ():
            if (leg := Leg(name, *record["ends"])) in targets:
                self._router.restore(self._demand(leg), _path_set(record))
        if intent.avoid:
            self._avoiding.add(name)

    def _demand(self, leg: Leg) -> Demand:
        intent = self.wanted[leg.intent]
        rate = (intent.rate or 0.0) * self._alternatives[leg.intent] / len(self._targets[leg.intent])
        return Demand(leg, intent, self._graph.present(intent.avoid), rate)

    def _conclude(self, name: str) -> None:
        """Report on the intent as a whole, and store its paths."""
        intent, legs = self.wanted[name], self._targets[name]
        obstacles = [self._placement.obstacles[leg] for leg in legs if leg in self._placement.obstacles]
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
        granted = sum(one.granted for one in path_sets.values()) / self._alternatives[name] if intent.rate else None
        reasons = _shortfalls(intent, list(path_sets.values()), granted or 0.0)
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
        self._alternatives.pop(name, None)
        for leg in self._targets.pop(name, ()):
            self._router.release(leg)

    def _uninstall(self, name: str) -> None:
        for leg in self._legs.pop(name, ()):
            self._placement.drop(leg)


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


def _shortfalls(intent: Intent, path_sets: Sequence[PathSet], granted: float) -> list[str]:
    reasons = [path_set.explanation for path_set in path_sets if path_set.limit][:1]
    if any(path_set.is_short for path_set in path_sets):
        reasons = [": ".join([f"gets {format_rate(granted)} of {format_rate(intent.rate or 0)}", *reasons])]
    if intent.protect and any(one.paths[0].hops and not one.paths[-1].backup for one in path_sets):
        within = "" if intent.max_delay is None else " within max_delay"
        reasons.append(f"the network has no disjoint backup path{within}")
    return reasons
