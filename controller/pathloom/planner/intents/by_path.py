"""Intents with a `from` and a `to`, which the source-routed apps steer at the ingress.

An intent has a *leg* for each pair of switches with hosts at its two ends. With middleboxes, each of its sections
has such legs. Each leg is routed and installed by itself.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, field

from pathloom.dataplane.admission import RetiringError
from pathloom.dataplane.apps.base import SourceRouted
from pathloom.dataplane.ledger import Ledger
from pathloom.dataplane.rules import Key
from pathloom.model.errors import PathloomError
from pathloom.model.intent import Intent, require_kind
from pathloom.model.records import Records
from pathloom.model.topology import Hop, Hops
from pathloom.model.units import format_rate
from pathloom.planner.exchange import Options, Outcome, PlannedPath
from pathloom.planner.guarantees.survival import why_exposed
from pathloom.planner.intents import leg_records, sections
from pathloom.planner.intents.base import Intents, Report
from pathloom.planner.intents.chains import Chains
from pathloom.planner.intents.claims import Claims
from pathloom.planner.intents.computation.path_computation import PathComputation
from pathloom.planner.intents.computation.paths import LegDemand, LegId, PathSet, gave_way
from pathloom.planner.intents.computation.protection import why_no_backup
from pathloom.planner.intents.effort import Effort, explained
from pathloom.planner.intents.ends import LeftOut
from pathloom.planner.intents.fenced import Fenced
from pathloom.planner.intents.leg_rules import LegRules
from pathloom.planner.intents.legs import Leg, LegState, NoBackupError, WeakenedError, in_order
from pathloom.planner.intents.placement import Placement
from pathloom.planner.intents.replies import Replies
from pathloom.planner.intents.sections import Section
from pathloom.planner.network.change import NetworkChange, Retry
from pathloom.planner.network.graph import Graph
from pathloom.planner.network.hosts import Hosts

_NETWORK = "planned-for"
# So many unrated legs get new paths in one plan, which is then installed while the next is being made.
_LEGS_PER_PLAN = 500


@dataclass(slots=True)
class _Match:
    """An intent's legs, and the sections that they belong to."""

    legs: dict[LegId, Leg] = field(default_factory=dict)
    left_out: list[LeftOut] = field(default_factory=list)
    sections: Sequence[Section] = ()


class PathIntents(Intents):
    """Matches intents to hosts, has their legs routed and placed, and reports on each intent as a whole."""

    def __init__(
        self,
        options: Options,
        app: SourceRouted,
        ledger: Ledger,
        records: Records,
        graph: Graph,
        hosts: Hosts,
        rules: LegRules,
        chains: Chains,
    ) -> None:
        super().__init__(options, records, graph, hosts)
        self._ledger, self._rules, self.legs = ledger, rules, rules.legs
        self._computation = PathComputation(graph, self.legs, app.label_room, options, records)
        self._placement = Placement(app, ledger, self._computation, rules)
        self._claims, self._fenced = Claims(), Fenced()
        self._replies = Replies(
            graph, self._ends, self._claims, self._fenced, self._computation, self._placement, rules
        )
        self._matches: dict[str, _Match] = {}
        self._chains = chains
        self._capacities: dict[Hop, tuple[float, int]] = {}
        # The legs that have yet to follow a change of the links.
        self.behind: set[Leg] = set()

    @property
    def gap(self) -> float:
        return self._computation.bandwidth.gap

    @property
    def is_reviewing(self) -> bool:
        """Whether a later plan has shared legs to plan anew, or an answer of a user's function to fetch."""
        return self._computation.is_reviewing

    def unmetered_loads(self, counters: Mapping[int, Mapping[Key, float]]) -> dict[Hop, float]:
        """What the intents with no rate put on each link, from the rates of their rules."""
        loads: dict[Hop, float] = defaultdict(float)
        for leg in self.legs.steered:
            assert leg.rules
            rates = counters.get(leg.id.ingress, {})
            if not leg.demand.rate and (rate := sum(rates.get(rule.key, 0.0) for rule in leg.rules.draft.entries)):
                for hop in next(self._rules.paths(leg.rules))[0].hops:
                    loads[hop] += rate
        return loads

    def unlisted_hops(self) -> Iterator[tuple[str, Hops, bool]]:
        """The booked bypasses of the surviving legs that touch a drain."""
        for leg in self.legs.crossing(self._graph.tolls):
            for _, way, _ in leg.path_set.detours() if leg.path_set else ():
                yield leg.id.intent, way, True

    def withdraw_rejected(self) -> None:
        for leg in list(self.legs.steered):
            if leg.rules and (refusal := self._ledger.rejection(leg.rules.draft)):
                self._rules.remove(leg)
                self.obstacles[leg.id.intent] = [refusal]

    def improve(self, effort: Effort) -> dict[str, Report]:
        """The legs that are short ask again."""
        return self._steer(set(), set(), effort, regrow=True)

    def bring_home(self, returned: Set[Hop], unsteady: Set[Hop], effort: Effort) -> dict[str, Report]:
        """Rated legs leave their detours for the links that have `returned`, but not for `unsteady` ones."""
        return self._steer(set(), set(self._computation.bring_home(returned, unsteady, effort)), effort)

    def report(self, moved: Mapping[int, Iterable[int]], effort: Effort) -> dict[str, Report]:
        """On the intents that follow trees, whose paths have changed from these sources to each target."""
        legs = self.legs.following(moved)
        if self._graph.patches:
            # A longer path may have too many of them.
            return self._steer(set(), legs, effort)
        return self._conclude_all({leg.id.intent for leg in legs}, {})

    def _change(self, name: str, intent: Intent | None) -> set[str]:
        unblocked = super()._change(name, intent)
        self._fenced.note(name, self.wanted.get(name))
        return unblocked

    def _plan(self, names: set[str], change: NetworkChange, retry: Retry, effort: Effort) -> dict[str, Report]:
        displaced = self._fenced.affected(self.wanted)
        self._chains.retire_outdated(self.wanted, displaced)
        names = names | displaced
        regrow, segments = retry is Retry.REFUSED, defaultdict(set)
        for source, target in change.segments:
            segments[target].add(source)
        legs = self.legs.crossing(change.lost | change.altered) | self.legs.following(segments) | self.behind
        if change.retolled or (change.has_links and self._graph.tolls):
            legs |= self._computation.follow_drains()
        if change.altered:
            self._computation.note_links()
        if change.has_links:
            others = (leg for leg in self.legs.booked - legs if leg.id.intent not in names)
            legs.update(leg for leg in others if self._is_affected(leg, change))
            regrow |= self._note_links() and not change.lost
        unrated = in_order(leg for leg in legs if leg.path_set and not leg.demand.rate and leg.id.intent not in names)
        now = {leg.id.intent for leg in unrated[:_LEGS_PER_PLAN]}
        self.behind = {leg for leg in unrated if leg.id.intent not in now}
        return self._steer(names, legs - self.behind, effort, regrow)

    def _note_links(self) -> bool:
        """Says whether they have changed in a way that may give the legs that are short more."""
        before, tolls = self._capacities, self._graph.tolls
        self._capacities = {hop: (link.capacity, tolls.get(hop, 0)) for hop, link in self._graph.links.items()}
        # Stored, so that a restart on the same network does not share capacity out anew.
        stored, network = self._records.get(_NETWORK), self._graph.fingerprint()
        self._records.put(_NETWORK, network)
        is_bounded = any(leg.demand.intent.max_delay is not None for leg in self.legs.short)
        return network != stored and (is_bounded or before != self._capacities)

    def _is_affected(self, leg: Leg, change: NetworkChange) -> bool:
        """Whether links that it does not cross may give it another path, backup or bypass. A rate stays where it is."""
        intent = leg.demand.intent
        if intent.survive and leg.path_set and leg.path_set.unprotected:
            return True
        if intent.split:
            return bool(change.altered or (leg.path_set and leg.path_set.limit))
        if intent.avoid or not (change.gained or change.altered):
            return bool(intent.avoid)
        if (
            intent.protect
            or intent.objective in ("latency", "cost")
            or (intent.max_delay is not None and not intent.rate)
        ):
            return True
        if intent.rate or intent.path or not change.gained:
            return False
        return self._placement.follows_trees(intent) or self._computation.may_shorten(leg)

    def _steer(self, names: set[str], legs: set[Leg], effort: Effort, regrow: bool = False) -> dict[str, Report]:
        """The intents in `names` may have other legs by now. Of the rest, only the given `legs` are looked at."""
        reports, unblocked = self._pass(names, legs, effort, regrow)
        # What the first pass gave up may be what others were missing.
        if unblocked or self._computation.can_grow:
            reports |= self._pass(unblocked & self.wanted.keys(), set(), effort, regrow=False)[0]
        return reports

    def _pass(
        self, names: set[str], legs: set[Leg], effort: Effort, regrow: bool
    ) -> tuple[dict[str, Report], set[str]]:
        """Also returns the intents whose rivals for the same packets have gone."""
        reports: dict[str, Report] = {}
        unblocked, due, unanswered = set(), [], []
        for name in self._in_order(names.union(leg.id.intent for leg in legs)):
            try:
                if name in names:
                    with explained():
                        unblocked |= self._match(name)
                if len(self._matches[name].sections) > 1:
                    sections.require_walks(self._graph, self._matches[name].sections)
                if name in names and self._has_had_replies(name):
                    unblocked |= self._match_replies(name)
                elif name in names and self.wanted[name].intent.both_ways:
                    unanswered.append(name)
                due += [leg for leg in self._matches[name].legs.values() if name in names or leg in legs]
            except PathloomError as error:
                unblocked |= self._forget(name)
                reports |= self._stop(name, error)
        # Replies that are not steered yet come last, so that they take no packets from an intent that is.
        unblocked = unblocked.union(*map(self._match_replies, unanswered))
        fixed = [leg for leg in due if not self._placement.follows_trees(leg.demand.intent)]
        regrow = regrow or self._computation.can_grow
        bookings = self._computation.route(fixed, effort, regrow, review=True)
        causes = {leg.id.intent: gave_way(winners) for leg, winners in bookings.displaced.items()}
        due = list(dict.fromkeys([*due, *bookings.changed]))
        self._placement.cut_together([*due, *self._replies.prepare(due)], effort)
        turns = {name: turn for turn, name in enumerate(self._in_order({leg.id.intent for leg in due}))}
        has_released = False
        for leg in sorted(due, key=lambda leg: (-leg.priority, turns[leg.id.intent], leg.id)):
            effort.alive()
            for victim in self._replies.steer(leg, bookings.failures.get(leg), effort):
                causes[victim.id.intent] = gave_way([leg.id.intent])
                has_released |= bool(victim.demand.rate and not victim.path_set)
        if regrow and bookings.is_undone and not has_released:
            self._computation.ignore_releases()
        return reports | self._conclude_all(turns.keys() | causes.keys(), causes), unblocked

    def _match(self, name: str) -> set[str]:
        """Find the intent's legs, and give up those that it no longer has. Returns the intents that it had blocked."""
        wanted, left_out = self.wanted[name], list[LeftOut]()
        intent, match = wanted.intent, self._matches.setdefault(name, _Match())
        require_kind(intent, by_destination=False)
        self._fenced.require_free(name, intent)
        parts, unblocked = sections.cut(name, intent, self._ends, self._graph, left_out), set[str]()
        if not self._chains.adopt(name, intent, [part.middlebox for part in parts if part.middlebox]):
            raise RetiringError(next(iter(parts[0].targets)).ingress)
        targets = {one: target for section in parts for one, target in section.targets.items()}
        if not self._claims.has(name) or targets != {one: leg.target for one, leg in match.legs.items()}:
            unblocked = self._claims.lift(name)
            self._claims.stake(name, intent, sections.claims_of(parts))
        stored = {} if match.legs else {LegId(name, *record["ends"]): record for record in self._stored(name) or ()}
        for one in match.legs.keys() - targets.keys():
            self._drop(match.legs.pop(one))
        match.left_out, match.sections, closed = left_out, parts, self._graph.present(intent.avoid)
        for one, target in targets.items():
            demand = LegDemand(one, parts[one.section].intent, closed, parts[one.section].rate)
            leg = match.legs.get(one) or match.legs.setdefault(one, Leg(demand, target, wanted.arrival))
            leg.demand, leg.target = demand, target
            if one in stored:
                self.legs.book(leg, leg_records.path_set_in(stored[one]))
        return unblocked

    def _has_had_replies(self, name: str) -> bool:
        """Until now, or until a restart."""
        if any(leg.reply for leg in self._matches[name].legs.values()):
            return True
        return self.wanted[name].intent.both_ways and any("reply" in one for one in self._stored(name) or ())

    def _match_replies(self, name: str) -> set[str]:
        records = (record for record in self._stored(name) or () if "reply" in record)
        stored = {LegId(name, *one["ends"]): leg_records.path_set_in(one["reply"]) for one in records}
        return self._replies.match(name, self.wanted[name].intent, self._matches[name].legs, stored)

    def _conclude_all(self, names: Iterable[str], causes: Mapping[str, str]) -> dict[str, Report]:
        reports: dict[str, Report] = {}
        for name in sorted(names, key=lambda name: self.wanted[name].arrival):
            outcome, obstacles = self._conclude(name)
            if self.wanted[name].intent.rate:
                legs = self._matches[name].legs.values()
                outcome = outcome._replace(
                    demands=tuple([(one.id.ingress, one.id.egress, one.demand.rate) for one in legs]),
                    booked=tuple([booked for one in legs for booked in one.booked()]),
                )
            reports |= self._report(name, outcome, obstacles, causes.get(name, ""))
        return reports

    def _conclude(self, name: str) -> tuple[Outcome, list[PathloomError]]:
        """The outcome of the intent as a whole, and its obstacles. It also stores its paths."""
        intent, match = self.wanted[name].intent, self._matches[name]
        legs = [match.legs[one] for section in match.sections for one in sorted(section.targets)]
        replies = [leg.reply for leg in legs if leg.reply]
        own = [leg.obstacle for leg in legs if leg.obstacle]
        obstacles = own + self._replies.obstacles(name, legs) if intent.both_ways else own
        for leg in (*legs, *replies):
            if leg in self.legs.awaiting:
                meanwhile = "; meanwhile it takes a stopgap path" if leg.rules else ""
                return Outcome("pending", f"waiting for {self._computation.function_of(leg)}{meanwhile}"), obstacles
            if leg.state is LegState.WAITING:
                return Outcome("pending", str(leg.obstacle)), obstacles
        steered = [(leg, leg.rules) for leg in legs if leg.rules]
        fixed = [(leg, rules.version.path_set) for leg, rules in steered if rules.version.path_set]
        self._store(name, [leg_records.of_leg(leg, path_set) for leg, path_set in fixed] if steered else None)
        if not (steered and steered[0][0].id.section == 0):
            return Outcome("failed", str(obstacles[0])), obstacles
        granted = sections.least_granted(match.sections, fixed) if intent.rate else None
        reasons = [*map(str, match.left_out), *self._shortfalls(fixed, granted or 0.0)]
        reasons += [str(one) for one in own if isinstance(one, WeakenedError)][:1]
        if blocking := [one for one in own if not isinstance(one, WeakenedError)]:
            reasons.insert(
                0, f"{len(blocking)} of its {len(legs)} pairs of switches are not fully steered: {blocking[0]}"
            )
        if intent.both_ways:
            reasons = self._replies.reasons(name, legs) + reasons
        verdict = Outcome("degraded" if reasons else "installed", "; ".join(reasons), granted)
        outcome = self._with_paths(verdict, match.sections, legs)
        if intent.both_ways:
            replies.sort(key=lambda leg: (leg.id.section, leg.id))
            outcome = outcome._replace(replies=self._with_paths(verdict, self._replies.sections(name), replies))
        return outcome, obstacles

    def _with_paths(self, outcome: Outcome, parts: Sequence[Section], legs: Sequence[Leg]) -> Outcome:
        """Adds the paths and gauges of the legs of one direction."""
        steered = [(leg, leg.rules) for leg in legs if leg.rules]
        paths = []
        for leg, rules in steered:
            total = rules.version.path_set.granted if rules.version.path_set else 0.0
            shares = rules.version.path_set.shares if rules.version.path_set else [1.0]
            for ((hops, rate, backup, _), marks), share in zip(self._rules.paths(rules), shares, strict=True):
                nodes, section = self._nodes(leg.id.ingress, hops), parts[leg.id.section]
                paths.append(
                    PlannedPath(nodes, hops, rate if total else None, share, backup, marks, section.start, section.end)
                )
        gauges = tuple([gauge for _, rules in steered for gauge in rules.gauges])
        outcome = Outcome(outcome.state, outcome.reason, outcome.granted, tuple(paths), gauges)
        return sections.by_section(outcome, parts, legs) if len(parts) > 1 else outcome

    def _shortfalls(self, fixed: list[tuple[Leg, PathSet]], granted: float) -> list[str]:
        reasons = [path_set.explanation for _, path_set in fixed if path_set.limit][:1]
        for leg, path_set in fixed:
            if path_set.is_short:
                asked = format_rate(leg.demand.intent.rate or 0)
                reasons = [": ".join([f"gets {format_rate(granted)} of {asked}", *reasons])]
                break
        for leg, path_set in fixed:
            lacks_backup = leg.demand.intent.protect and path_set.paths[0].hops and not path_set.has_backup
            if lacks_backup and not isinstance(leg.obstacle, NoBackupError):
                return [*reasons, why_no_backup(self._graph, leg.demand)]
            if path_set.bypasses and (exposed := why_exposed(self._graph, leg.demand, path_set)):
                return [*reasons, *exposed]
        return reasons

    def _forget(self, name: str) -> set[str]:
        legs = self._matches.get(name, _Match()).legs.values()
        for leg in legs:
            self.legs.release(leg)
            self.legs.obstruct(leg, None)
        return self._claims.lift(name) | self._replies.forget(name, legs)

    def _uninstall(self, name: str) -> None:
        for leg in self._matches.pop(name, _Match()).legs.values():
            self._drop(leg)

    def _drop(self, leg: Leg) -> None:
        self.legs.release(leg)
        self._rules.remove(leg)
        self.legs.obstruct(leg, None)
        self._replies.drop(leg)
        self.behind.discard(leg)
