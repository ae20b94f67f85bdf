"""The planner: a request in, a plan out. `Planner.update` lists the phases of a plan.

Each stage keeps its state between requests, and redoes only what the events touch.

    fabric > trees > hosts > intents > routes > bypasses > balancing > strays > counters > multipath > policers

That is also the order of their right to table space, but among the first four nothing displaces what is installed.
"""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from pathloom.dataplane.admission import RefusedError, RetiringError
from pathloom.dataplane.apps import APPS
from pathloom.dataplane.apps.base import SourceRouted
from pathloom.dataplane.layout import Rank
from pathloom.dataplane.ledger import Ledger, Rejected
from pathloom.dataplane.numbers import Numbers
from pathloom.dataplane.policing import unpoliced
from pathloom.model.errors import PathloomError
from pathloom.model.events import Event, HostSeen, LinkUp, Measured, SwitchUp, Traffic
from pathloom.model.intent import Intent
from pathloom.model.records import Records
from pathloom.model.topology import Hop, Hops
from pathloom.planner.agenda import Agenda, ImproveRates, RepairIntents, ReportPaths, RetryWaiting, ReturnHome
from pathloom.planner.balancing.balancer import Balancer
from pathloom.planner.balancing.rules import BalanceRules
from pathloom.planner.drains import remaining_use
from pathloom.planner.exchange import DrainReport, Move, Outcome, Plan, Request, Summary
from pathloom.planner.guarantees.policers import Policers
from pathloom.planner.intents.base import Intents, Report
from pathloom.planner.intents.by_destination import DestinationIntents
from pathloom.planner.intents.by_path import PathIntents
from pathloom.planner.intents.chains import Chains
from pathloom.planner.intents.counters import Counters
from pathloom.planner.intents.detours import Detours
from pathloom.planner.intents.effort import Effort
from pathloom.planner.intents.forecast import expected_paths
from pathloom.planner.intents.leg_rules import LegRules
from pathloom.planner.intents.legs import Leg
from pathloom.planner.intents.strays import Strays
from pathloom.planner.network.bypasses import Bypasses
from pathloom.planner.network.change import NetworkChange, Retry, Segment
from pathloom.planner.network.fabric import Fabric
from pathloom.planner.network.graph import Graph
from pathloom.planner.network.host_routes import HostRoutes
from pathloom.planner.network.hosts import Hosts
from pathloom.planner.network.multipath import Multipath
from pathloom.planner.network.trees import Trees
from pathloom.planner.offers import Offers
from pathloom.planner.verify import Verifier
from pathloom.planner.warnings import warnings

# After a loss a quick answer matters most, and a later plan may improve on it.
_REPAIR_SECONDS = 0.25
# How long a plan waits for a user's function. A restart waits longer, since it takes away the rules that it leaves out.
_PATIENCE_SECONDS, _PATIENCE_AT_RESTART = 0.05, 3.0
# How long a link must have been up before rated intents return to it.
_STEADY_SECONDS = 10.0
_BYPASSES_PER_PLAN, _BYPASSES_BESIDE_CHANGES = 500, 100
_SPREAD_PER_PLAN = 25
_REFUSED_HOSTS, _REFUSED_LINKS, _RETURNED_LINKS = "refused-hosts", "refused-links", "returned-links"


@dataclass
class _Progress:
    """What the phases of one plan have come to so far."""

    request: Request
    retry: Retry = Retry.NOTHING
    change: NetworkChange = field(default_factory=NetworkChange)
    is_repair: bool = False
    reports: dict[str, Report] = field(default_factory=dict)
    moves: list[Move] = field(default_factory=list)


class Planner:
    """Turns events and intents into rules. It is made from a request with `restart`, which it must then be given."""

    def __init__(self, request: Request, alive: Callable[[], None] = lambda: None) -> None:
        options, self._alive = request.options, alive
        records = self._records = Records(request.restart or {})
        ledger = self._ledger = Ledger(Numbers(records, request.generation))
        app = APPS[options.app](ledger, records, options.bypasses, options.algorithms)
        app.ecmp = options.ecmp
        fabric = self._fabric = Fabric(app, ledger, records)
        graph = fabric.graph
        verifier = self._verifier = Verifier(app, ledger, graph)
        trees = self._trees = Trees(app, ledger, fabric, verifier)
        hosts = self._hosts = Hosts(app, ledger, fabric)
        self._routes = HostRoutes(app, ledger, fabric, hosts, trees, verifier)
        self._bypasses = Bypasses(app, ledger, graph, verifier)
        self._strays, self._counters = Strays(ledger), Counters(ledger)
        self._policers = Policers(ledger, graph)
        self._chains = Chains(records, request.generation)
        self._intents: Intents
        # The same stage, in the apps whose intents have legs.
        self._legged: PathIntents | None = None
        self._balancer: Balancer | None = None
        self._multipath: Multipath | None = None
        if isinstance(app, SourceRouted):
            rules = LegRules(app, ledger, graph, trees, self._strays, self._counters, self._policers, verifier)
            self._intents = self._legged = PathIntents(options, app, ledger, records, graph, hosts, rules, self._chains)
            multipath = Multipath(app, ledger, graph, trees, verifier)
            self._multipath = multipath if options.ecmp else None
            if options.balance:
                steering = BalanceRules(app, ledger, verifier)
                self._balancer = Balancer(app, ledger, graph, hosts, self._routes, multipath, steering)
        else:
            self._intents = DestinationIntents(options, ledger, records, graph, hosts, verifier)
        self._agenda = Agenda()
        awaited = (Hop(*hop) for hop in records.get(_RETURNED_LINKS) or ())
        self._detours = Detours(graph, self._legged.legs, awaited) if self._legged else None
        self._rejected: Rejected = {}
        self._offers = Offers()
        # The legs whose paths since the latest news are yet to come from a user's function.
        self._unanswered: set[Leg] = set()

    def outcomes(self) -> dict[str, Outcome]:
        return {name: wanted.outcome for name, wanted in self._intents.wanted.items() if wanted.outcome}

    def update(self, request: Request) -> Plan:
        started, progress = time.perf_counter(), _Progress(request)
        rejected = {(switch, unpoliced(entry)): cause for (switch, entry), cause in request.rejected.items()}
        self._ledger.begin_plan(request.generation, request.cleaned, request.now, rejected)
        self._verifier.start_plan()
        self._chains.begin_plan(request.generation, request.cleaned)
        if self._has_shrunk(request.events):
            return Plan(request.generation, overfull=True)
        events, once_refused = self._in_turn(request)
        progress.retry = Retry.WAITING if self._agenda.take(RetryWaiting, request) else Retry.NOTHING
        standing = set(self._obstacles()) if self._balancer else set()

        detached = self._withdraw_rejected(progress)
        if not self._put_up_fences(progress):
            return Plan(request.generation, overfull=True)
        self._install_firm_rules(progress, events, request.intents, detached)
        self._revisit_rates(progress)
        self._tidy(progress)
        self._make_way(progress, standing)
        self._retry_refused(progress, once_refused)
        self._follow_trees(progress)
        self._install_bypasses(progress)
        self._balance(progress)
        self._strays.update()
        self._counters.update()
        self._spread(progress)
        self._policers.update(progress.change.altered, request.generation, request.cleaned)
        self._report_paths(progress)
        self._look_ahead(progress)
        self._chains.end_plan()

        changes = self._policers.redirect(self._ledger.end_plan())
        plan = Plan(request.generation, request.restart is not None, changes, moves=progress.moves)
        plan.outcomes = {name: report.outcome for name, report in progress.reports.items()}
        plan.causes = {name: report.cause for name, report in progress.reports.items() if report.cause}
        plan.records, plan.summary = self._records.take_changes(), self._summarise(request.generation)
        plan.seconds = time.perf_counter() - started
        return plan

    def _withdraw_rejected(self, progress: _Progress) -> NetworkChange:
        """Each stage gives up what relies on a newly rejected entry, and the retry finds out what it can do without."""
        before, self._rejected = self._rejected, progress.request.rejected
        if self._rejected.keys() != before.keys():
            progress.retry = Retry.REFUSED
        if self._rejected.keys() - before.keys():
            progress.moves += self._balancer.withdraw_rejected() if self._balancer else []
            self._policers.withdraw_rejected()
            if self._multipath:
                self._multipath.withdraw_rejected()
            for stage in (self._bypasses, self._strays, self._routes, self._intents, self._trees, self._fabric):
                stage.withdraw_rejected()
            self._counters.withdraw_rejected()
            return self._hosts.withdraw_rejected()
        return NetworkChange()

    def _put_up_fences(self, progress: _Progress) -> bool:
        """They come before hosts and intents. Where those have taken the room, only a restart can give it to them."""
        try:
            if self._hosts.fence(progress.request.intents) and self._hosts.refusals:
                progress.retry = Retry.REFUSED
        except RefusedError:
            return False
        return True

    def _install_firm_rules(
        self, progress: _Progress, events: Sequence[Event], intents: Mapping[str, Intent | None], change: NetworkChange
    ) -> None:
        """The stages from the fabric to the intents, and the routes to hosts in the room that those leave."""
        retry = progress.retry
        links, turned = self._fabric.update(events, retry, lambda graph: self._expected(graph, progress.request))
        self._alive()
        segments = frozenset[Segment]()
        if links.has_links or links.switches or retry:
            segments, moved = self._trees.repair(turned, links.switches, retry)
            if moved and self._legged and self._legged.wanted:
                self._agenda.add(ReportPaths(moved), after=progress.request.generation)
        change = change.merged(links._replace(segments=segments)).merged(
            self._hosts.update(events, links.switches, retry)
        )
        progress.change = progress.change.merged(change)
        if self._balancer:
            progress.moves += self._balancer.repair(change)
        self._routes.hold_segments()
        self._alive()
        self._steer_intents(progress, intents, change, retry)
        self._trees.prune()
        self._routes.update(change.hosts, segments | self._trees.newly_reached(), events, change.has_links)
        self._alive()

    def _steer_intents(
        self, progress: _Progress, intents: Mapping[str, Intent | None], change: NetworkChange, retry: Retry
    ) -> None:
        """After a loss they wait for the next plan, so that the trees are being installed while they are routed."""
        request, postponed = progress.request, self._agenda.take(RepairIntents, progress.request)
        for earlier in postponed:
            change, retry = earlier.change.merged(change), max(earlier.retry, retry)
        progress.is_repair |= bool(change.lost) or self._is_repairing()
        may_wait = self._legged and self._legged.wanted and not (postponed or intents or request.rejected)
        if change.lost and may_wait:
            self._agenda.add(RepairIntents(change, retry))
            return
        if change.gained and self._legged and self._legged.legs.reservations.has_any:
            self._agenda.add(ReturnHome(change.gained), at=request.now + _STEADY_SECONDS)
        seconds = min(request.options.time_limit, _REPAIR_SECONDS if progress.is_repair else float("inf"))
        patience = _PATIENCE_SECONDS if request.restart is None else _PATIENCE_AT_RESTART
        effort = Effort(seconds, self._alive, progress.is_repair, time.monotonic() + patience)
        progress.reports |= self._intents.update(intents, change, retry, effort)

    def _revisit_rates(self, progress: _Progress) -> None:
        """What a repair has left to do better. It never holds up the next repair."""
        if progress.is_repair or not (self._legged and self._detours):
            return
        request, effort = progress.request, Effort(progress.request.options.time_limit, self._alive)
        if due := self._agenda.take(ReturnHome, request):
            returned, unsteady = (_links(works) for works in (due, self._agenda.pending(ReturnHome)))
            progress.reports |= self._legged.bring_home(returned, unsteady, effort)
            self._detours.note_attempt(returned)
        if short := self._agenda.take(ImproveRates, request):
            progress.reports |= self._legged.improve(effort)
        if due or short:
            # The new paths may have taken the room of routes.
            self._trees.prune()
            self._routes.update((), self._trees.newly_reached(), (), links_changed=False)

    def _tidy(self, progress: _Progress) -> None:
        """What a repair has left unused goes after its bypasses and forks, or with the next change of intents."""
        spreading = self._multipath and self._multipath.unfinished
        is_idle = not (spreading or self._bypasses.unfinished or self._ledger.has_changes)
        if not progress.is_repair and (is_idle or progress.request.intents):
            self._ledger.drop_lingering()

    def _make_way(self, progress: _Progress, standing: set[PathloomError]) -> None:
        """Balancing gives its room to what this plan has refused, other than the `standing` obstacles."""
        if self._balancer:
            new = (one for one in self._obstacles() if isinstance(one, RefusedError) and one not in standing)
            progress.moves += self._balancer.make_way(self._crowded(), [lack for one in new for lack in one.shortages])

    def _retry_refused(self, progress: _Progress, once_refused: Sequence[Event]) -> None:
        """Only if the plan has made room."""
        request, awaiting = progress.request, self._legged.legs.awaiting if self._legged else set()
        has_news = request.intents or any(not isinstance(event, Measured) for event in request.events)
        # An answer frees the room of a stopgap. It counts only where news led to the question, since a retry may too.
        if has_news or progress.retry is Retry.REFUSED or self._unanswered - awaiting:
            self._offers.forget()
        self._unanswered = set(awaiting) if has_news or progress.is_repair else self._unanswered & awaiting
        if self._agenda.pending(RepairIntents):
            return
        gained = self._offers.take(self._ledger.all_room())
        if gained or once_refused:
            progress.retry = Retry.REFUSED if gained else progress.retry
            self._install_firm_rules(progress, once_refused, {}, NetworkChange())
        self._offers.note(self._ledger.all_room())

    def _follow_trees(self, progress: _Progress) -> None:
        if self._multipath:
            links_changed = bool(progress.change.lost or progress.change.gained or progress.change.retolled)
            self._multipath.follow(self._routes.targets, links_changed, progress.retry is Retry.REFUSED)

    def _install_bypasses(self, progress: _Progress) -> None:
        """A restart needs them all, or it would take away those that are installed. A repair waits for none."""
        request, most = progress.request, None
        if request.restart is None:
            share = _BYPASSES_BESIDE_CHANGES if request.events or request.intents else _BYPASSES_PER_PLAN
            most = 0 if progress.is_repair else share
        self._bypasses.update(progress.change, progress.retry is Retry.REFUSED, most)

    def _balance(self, progress: _Progress) -> None:
        """The room that it takes has not been offered, so giving that back counts as a gain in a later plan."""
        for event in progress.request.events:
            if isinstance(event, Measured) and self._balancer and self._legged:
                loads, reservations = self._legged.unmetered_loads(event.rates), self._legged.legs.reservations
                progress.moves += self._balancer.balance(event.rates, loads, reservations, self._crowded())
        self._offers.note_taken(self._ledger.all_room())

    def _spread(self, progress: _Progress) -> None:
        """Multipath grows in plans that have nothing else to do, and comes with all its bypasses. A restart needs all
        of it at once. It makes way in every plan."""
        multipath, request = self._multipath, progress.request
        if not multipath:
            return
        is_restart = request.restart is not None
        has_news = request.intents or not all(isinstance(event, Measured | Traffic) for event in request.events)
        is_idle = is_restart or not (has_news or progress.is_repair or self._bypasses.unfinished)
        if is_idle and multipath.grow(None if is_restart else _SPREAD_PER_PLAN):
            self._refill(None)
        while multipath.make_way(self._bypasses.crowded):
            self._refill(None if is_idle else 0)
        multipath.stamp()

    def _refill(self, most_bypasses: int | None) -> None:
        """Multipath has changed the groups, and so the room that their bypasses leave."""
        self._bypasses.update(NetworkChange(), False, most_bypasses)
        self._strays.update()
        self._counters.update()

    def _report_paths(self, progress: _Progress) -> None:
        """In a plan of its own, once the old trees have gone and no rule is left to install."""
        if self._legged and not (progress.is_repair or self._bypasses.unfinished or self._ledger.has_changes):
            for work in self._agenda.take(ReportPaths, progress.request):
                progress.reports |= self._legged.report(work.moved, Effort(_REPAIR_SECONDS, self._alive))

    def _look_ahead(self, progress: _Progress) -> None:
        """Note what later plans have to do, and what a restart would need to know."""
        agenda, generation = self._agenda, progress.request.generation
        unspread = self._multipath and self._multipath.lacks_room
        left_out = self._routes.missing or self._bypasses.obstacles or self._counters.crowded or unspread
        crowded_out = self._ledger.is_retiring and bool(left_out)
        if not (crowded_out or any(isinstance(obstacle, RetiringError) for obstacle in self._obstacles())):
            agenda.cancel(RetryWaiting)
        elif not agenda.pending(RetryWaiting):
            agenda.add(RetryWaiting(), after=generation)
        if progress.is_repair and self._legged and self._legged.legs.short:
            agenda.cancel(ImproveRates)
            agenda.add(ImproveRates(), after=generation)
        if self._detours and (ready := self._detours.update(progress.change.lost)):
            agenda.add(ReturnHome(ready), at=progress.request.now + _STEADY_SECONDS)
        awaited = _links(agenda.pending(ReturnHome)).union(self._detours.links if self._detours else ())
        refused = [hop for hop in self._fabric.refusals if isinstance(hop, Hop)]
        self._records.put(_REFUSED_HOSTS, sorted(self._hosts.refusals) or None)
        self._records.put(_REFUSED_LINKS, sorted(map(list, refused)) or None)
        self._records.put(_RETURNED_LINKS, sorted(map(list, awaited)) or None)

    def _summarise(self, generation: int) -> Summary:
        unfinished = self._agenda.is_due or self._bypasses.unfinished or self._ledger.has_lingering
        unfinished |= bool(self._legged and self._legged.is_reviewing)
        spreading = bool(self._multipath and self._multipath.unfinished)
        summary = Summary(
            warnings(self._fabric, self._hosts, self._trees, self._routes, self._bypasses),
            self._bypasses.protected,
            self._intents.gap,
            waits=self._agenda.awaits_grace or self._policers.is_retiring,
            unfinished=unfinished or self._is_repairing() or spreading,
            repairing=self._is_repairing(),
            wake_at=self._agenda.next_time,
        )
        drains, serial = self._fabric.drained
        if not drains or summary.waits or summary.unfinished:
            return summary
        remaining = remaining_use(self._fabric.graph, self._hosts, self._intents, self._bypasses)
        return summary._replace(drains=DrainReport(generation, serial, remaining))

    def _is_repairing(self) -> bool:
        return bool(self._agenda.pending(RepairIntents) or (self._legged and self._legged.behind))

    def _obstacles(self) -> Iterator[PathloomError]:
        """Why firm rules are missing."""
        for stage in (self._fabric.refusals, self._hosts.refusals, self._trees.obstacles):
            yield from stage.values()
        for obstacles in self._intents.obstacles.values():
            yield from obstacles

    def _crowded(self) -> set[int]:
        """The switches that have no room for all of their routes and bypasses."""
        return self._routes.crowded | self._bypasses.crowded

    def _expected(self, graph: Graph, request: Request) -> list[Hops]:
        hosts = *self._hosts.known.values(), *(event.host for event in request.events if isinstance(event, HostSeen))
        intents = {name: wanted.intent for name, wanted in self._intents.wanted.items()} | dict(request.intents)
        return expected_paths(graph, filter(None, intents.values()), hosts, request.options.gateways)

    def _in_turn(self, request: Request) -> tuple[Sequence[Event], list[Event]]:
        """After a restart the hosts and links that were refused come last again, or they would now take the room of
        what is installed."""
        if request.restart is None:
            return request.events, []
        macs = set(self._records.get(_REFUSED_HOSTS) or ())
        hops = {Hop(*hop) for hop in self._records.get(_REFUSED_LINKS) or ()}
        first, last = list[Event](), list[Event]()
        for event in request.events:
            was_refused = (
                event.host.mac in macs
                if isinstance(event, HostSeen)
                else isinstance(event, LinkUp) and event.hop in hops
            )
            (last if was_refused else first).append(event)
        return first, last

    def _has_shrunk(self, events: Sequence[Event]) -> bool:
        """Whether new limits leave a table with more firm rules than it takes."""
        limited = [event for event in events if isinstance(event, SwitchUp) and event.switch.limits]
        for dpid, switch in limited:
            self._ledger.limit(dpid, switch.limits)
        return bool(limited) and any(self._ledger.overfull(Rank.FIRM))


def _links(works: Sequence[ReturnHome]) -> frozenset[Hop]:
    return frozenset(hop for work in works for hop in work.links)
