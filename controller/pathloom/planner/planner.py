"""The stages in their order. Each keeps its state between requests, and redoes only what the events touch.

    events -> fabric -> trees -> hosts -> intents -> routes -> bypasses -> balancing -> strays -> rule changes

That is also the order of their right to table space, but among the first four nothing displaces what is installed.
"""

import time
from collections.abc import Callable, Mapping, Sequence

from pathloom.dataplane.apps import APPS
from pathloom.dataplane.apps.base import SourceRouted
from pathloom.dataplane.layout import Rank
from pathloom.dataplane.ledger import DrainingError, Ledger
from pathloom.dataplane.numbers import Numbers
from pathloom.model.events import Event, HostSeen, LinkUp, Measured, SwitchUp
from pathloom.model.intent import Intent
from pathloom.model.records import Records
from pathloom.model.topology import Hop, Hops
from pathloom.planner.balance_rules import BalanceRules
from pathloom.planner.balancer import Balancer
from pathloom.planner.bypasses import Bypasses
from pathloom.planner.destination_intents import DestinationIntents
from pathloom.planner.effort import Effort
from pathloom.planner.exchange import Plan, Request, Summary
from pathloom.planner.fabric import Fabric, FabricChange
from pathloom.planner.forecast import expected_paths
from pathloom.planner.graph import Graph
from pathloom.planner.hosts import Hosts
from pathloom.planner.intents import Intents, News
from pathloom.planner.leg_rules import LegRules
from pathloom.planner.path_intents import PathIntents
from pathloom.planner.routes import Routes
from pathloom.planner.strays import Strays
from pathloom.planner.trees import Trees
from pathloom.planner.verify import Verifier
from pathloom.planner.warnings import warnings

# After a loss a quick answer matters most, and a later plan may improve on it.
_REPAIR_SECONDS = 0.25
_BYPASSES_PER_PLAN, _BYPASSES_WITH_NEWS = 500, 100
_REFUSED_HOSTS, _REFUSED_LINKS = "refused-hosts", "refused-links"


class Planner:
    """Made from a request with `restart`, which it must then be given like any other."""

    def __init__(self, request: Request, alive: Callable[[], None] = lambda: None) -> None:
        self._options, self._alive = request.options, alive
        records = self._records = Records(request.restart or {})
        self._rejected = dict(request.rejected)
        ledger = self._ledger = Ledger(Numbers(records, request.generation), self._rejected)
        options = request.options
        app = APPS[options.app](ledger, records, options.bypasses, options.algorithms)
        fabric = self._fabric = Fabric(app, ledger, records)
        graph = fabric.graph
        verifier = self._verifier = Verifier(app, ledger, graph)
        trees = self._trees = Trees(app, ledger, fabric, verifier)
        hosts = self._hosts = Hosts(app, ledger, fabric)
        self._strays = Strays(ledger)
        self._intents: Intents
        self._balancer: Balancer | None = None
        if isinstance(app, SourceRouted):
            rules = LegRules(app, ledger, graph, trees, self._strays, verifier)
            self._intents = PathIntents(options, app, ledger, records, graph, hosts, rules)
            if options.balance:
                self._balancer = Balancer(app, ledger, graph, hosts, BalanceRules(app, ledger, verifier))
        else:
            self._intents = DestinationIntents(options, ledger, records, graph, hosts, verifier)
        self._routes = Routes(app, ledger, fabric, hosts, trees, verifier)
        self._bypasses = Bypasses(app, ledger, graph, verifier)
        self._room: Mapping[tuple[int, int | None], int] = {}
        self._waiting_since: int | None = None
        self._repaired = False
        self._postponed: News | None = None

    def update(self, request: Request) -> Plan:
        started, ledger, whole = time.perf_counter(), self._ledger, request.restart is not None
        ledger.numbers.generation = request.generation
        self._verifier.start_plan()
        ledger.sweep(request.cleaned, request.now)
        drained = self._waiting_since is not None and request.cleaned >= self._waiting_since
        if request.retry:
            self._rejected.clear()
        if self._has_shrunk(request.events):
            return Plan(request.generation, overfull=True)

        late = self._once_refused(request.events) if whole else []
        events = [event for event in request.events if event not in late] if late else request.events
        news = News(room=request.retry, drained=drained, improve=self._repaired and drained)
        repairs = self._postponed is not None
        change = self._run(events, request.intents, news)
        repairs |= bool(change.lost)
        if self._balancer:
            self._balancer.make_way(self._crowded(), ledger.lacking)
        # What was refused tries again only if the plan has made room, so that trying again never leads to more of it.
        gained = not self._postponed and self._has_gained_room()
        if late or gained:
            again = self._run(late, {}, News(room=gained))
            change = change._replace(new_links=change.new_links or again.new_links)
        self._repaired = (repairs or (self._repaired and not drained)) and self._intents.could_improve
        # A restart needs them all, or it would take away those that are installed. A repair waits for none.
        news_waits = bool(request.events or request.intents)
        most = None if whole else 0 if repairs else _BYPASSES_WITH_NEWS if news_waits else _BYPASSES_PER_PLAN
        self._bypasses.update(change, request.retry or gained, most)
        self._note_room(request.events)
        self._strays.update()

        changes = ledger.take_changes()
        ledger.numbers.save()
        self._records.put(_REFUSED_HOSTS, sorted(self._hosts.refusals) or None)
        links = sorted(list(hop) for hop in self._fabric.refusals if isinstance(hop, Hop))
        self._records.put(_REFUSED_LINKS, links or None)
        outcomes, records, summary = self._intents.take_outcomes(), self._records.take_changes(), self._summarise()
        if drained or self._waiting_since is None or not summary.waits:
            self._waiting_since = request.generation if summary.waits else None
        plan = Plan(request.generation, whole, changes, outcomes, records, summary, time.perf_counter() - started)
        plan.causes, plan.moves = self._intents.take_causes(), self._balancer.take_moves() if self._balancer else []
        return plan

    def _run(self, events: Sequence[Event], intents: Mapping[str, Intent | None], news: News) -> FabricChange:
        retry = news.room or news.drained
        change = self._fabric.update(events, retry, lambda graph: self._expected_paths(graph, events, intents))
        self._alive()
        segments = self._trees.repair(change, retry)
        hosts = self._hosts.update(events, change.switches, retry)
        if self._balancer:
            self._balancer.repair(change.lost, hosts.macs)
        joined = self._routes.hold_segments()
        self._alive()
        news = news._replace(fabric=change, segments=segments, hosts=hosts.macs, addresses=hosts.addresses)
        self._update_intents(intents, news)
        self._trees.prune()
        self._routes.update(hosts.macs, [*segments, *joined], events)
        self._alive()
        return change

    def _update_intents(self, intents: Mapping[str, Intent | None], news: News) -> None:
        """After a loss they wait for the next plan, so that the trees are being installed while they are routed."""
        earlier, self._postponed = self._postponed, None
        if news.fabric.lost and not (earlier or intents) and self._intents.can_wait:
            self._postponed = news
            return
        news = earlier.followed_by(news) if earlier else news
        seconds = min(self._options.time_limit, _REPAIR_SECONDS) if news.fabric.lost else self._options.time_limit
        self._intents.update(intents, news, Effort(seconds, self._alive))

    def _note_room(self, events: Sequence[Event]) -> None:
        """Room that no intent has been offered yet, such as balancing gives back, counts as a gain in the next plan."""
        offered = self._room if self._postponed else self._ledger.firm_room()
        self._balance(events)
        self._room = {limit: min(room, offered.get(limit, room)) for limit, room in self._ledger.firm_room().items()}

    def _expected_paths(
        self, graph: Graph, events: Sequence[Event], changes: Mapping[str, Intent | None]
    ) -> list[Hops]:
        hosts = *self._hosts.known.values(), *(event.host for event in events if isinstance(event, HostSeen))
        intents = filter(None, {**self._intents.wanted, **changes}.values())
        return expected_paths(graph, intents, hosts, self._options.gateways)

    def _balance(self, events: Sequence[Event]) -> None:
        intents = self._intents
        for event in events:
            if isinstance(event, Measured) and self._balancer and isinstance(intents, PathIntents):
                loads = intents.unmetered_loads(event.rates)
                self._balancer.balance(event.rates, loads, intents.reservations, self._crowded())

    def _crowded(self) -> set[int]:
        """The switches that have no room for all of their routes and bypasses."""
        return {switch for switch, missing in self._routes.missing.items() if missing} | self._bypasses.crowded

    def _once_refused(self, events: Sequence[Event]) -> list[Event]:
        """After a restart these come last again, or they would now take the room of what is installed."""
        macs = set(self._records.get(_REFUSED_HOSTS) or ())
        hops = {Hop(*hop) for hop in self._records.get(_REFUSED_LINKS) or ()}
        return [
            event
            for event in events
            if (isinstance(event, HostSeen) and event.host.mac in macs)
            or (isinstance(event, LinkUp) and event.hop in hops)
        ]

    def _has_shrunk(self, events: Sequence[Event]) -> bool:
        """Whether new limits leave a table with more firm rules than it takes."""
        limited = [event for event in events if isinstance(event, SwitchUp) and event.switch.limits]
        for dpid, switch in limited:
            self._ledger.limit(dpid, switch.limits)
        return bool(limited) and any(self._ledger.overfull(Rank.FIRM))

    def _has_gained_room(self) -> bool:
        room = self._ledger.firm_room()
        return self._ledger.take_relieved() or any(
            room.get(limit, float("inf")) > before for limit, before in self._room.items()
        )

    def _summarise(self) -> Summary:
        obstacles = *self._fabric.refusals.values(), *self._hosts.refusals.values(), *self._trees.obstacles.values()
        waiting = self._intents.waits or any(isinstance(obstacle, DrainingError) for obstacle in obstacles)
        crowded_out = self._ledger.is_draining and bool(self._routes.missing or self._bypasses.reasons)
        return Summary(
            warnings(self._fabric, self._hosts, self._trees, self._routes, self._bypasses),
            self._bypasses.protected,
            self._intents.gap,
            waits=waiting or crowded_out or self._repaired or self._ledger.awaits_numbers,
            unfinished=self._bypasses.unfinished or self._postponed is not None,
        )
