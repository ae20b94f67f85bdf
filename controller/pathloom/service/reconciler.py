"""The controller's one loop. Events only update the known state; `step` plans and installs the difference.

It does no I/O but through what it is given, and takes the time as an argument, so tests can drive it without a network.
"""

import logging
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from pathloom.dataplane import layout
from pathloom.dataplane.apps import APPS
from pathloom.dataplane.fences import Fences
from pathloom.model.drain import Drain
from pathloom.model.intent import Intent
from pathloom.model.topology import Host
from pathloom.openflow import messages
from pathloom.openflow.hosts.edge import Edge
from pathloom.openflow.hosts.relay import Relay
from pathloom.openflow.installer import Installer
from pathloom.openflow.probes import is_probe
from pathloom.planner.exchange import Options, Outcome, PackedPlan, Plan, Request, Summary
from pathloom.service.catalog import Catalog
from pathloom.service.config import Config
from pathloom.service.drains import Drains, DrainStatus, drain_events
from pathloom.service.measuring.delivery import Delivery
from pathloom.service.measuring.history import History
from pathloom.service.measuring.journal import Journal
from pathloom.service.measuring.monitor import Monitor
from pathloom.service.network.absences import absence
from pathloom.service.network.assumptions import assumption_warnings
from pathloom.service.network.inventory import Inventory
from pathloom.service.network.search import all_found, seek_hosts
from pathloom.service.network.undeclared_gateways import UndeclaredGateways
from pathloom.service.planning.backlog import Backlog
from pathloom.service.planning.bookings import Bookings
from pathloom.service.planning.dry_run import Present
from pathloom.service.planning.memory import Memory
from pathloom.service.planning.rejections import Rejections
from pathloom.service.planning.rollout import Basis, Rollout
from pathloom.service.store import Store

log = logging.getLogger("pathloom")

_TICK_SECONDS = 0.05
_SAVE_SECONDS = 10.0
_SEEK_SECONDS = 1.0
_SOLVER_REST_SECONDS = 5.0


@dataclass
class Statistics:
    """`convergence_seconds` is from the last change to its confirmation by the switches."""

    plans: int = 0
    solve_seconds: float = 0.0
    convergence_seconds: float = 0.0
    solver_restarts: int = 0
    repairs: int = 0
    rejections: int = 0


class Reconciler:
    """`solve` starts a request; its answer comes back through `take_plan` or `lose_solver`."""

    def __init__(
        self, app: str, config: Config, store: Store, send: messages.Send, solve: Callable[[Request], None]
    ) -> None:
        self.app, self.config, self._solve = app, config, solve
        stored = store.load()
        self.catalog = Catalog(store, stored, config)
        self.drains = Drains(store, stored, config)
        self._drains_told = self.drains.event()
        self.inventory = known = Inventory(send, config.settings, stored)
        self.installer = Installer(send)
        self.monitor = Monitor(send, self.installer, known)
        self.statistics = Statistics()
        self.fences = Fences()
        self.fences.update(self.catalog.intents)
        relay = Relay(
            send, known.discovery, known.hosts, known.symptoms, known.component, self._is_delivered_to, self.fences
        )
        self._edge = Edge(known.discovery, known.hosts, known.symptoms, relay)
        self._memory = Memory(store, stored)
        self._backlog = Backlog()
        self.journal = Journal(known)
        self.history = History(self.monitor, lambda name: self.monitor.measured(self.outcome(name).gauges))
        self.undeclared = UndeclaredGateways(known.hosts)
        self._rollout = Rollout(self.installer, self.catalog.intents, self.journal)
        self.delivery = Delivery(self.monitor, self.installer, known, self.journal, self._rollout.outcome)
        self._rejections = Rejections(self.installer, known, self._backlog)
        # The network as the planner knows it, and its records, which are stored with the plan for it.
        self._network_records: dict[str, Any] = {}
        self._basis = Basis(self.inventory.topology, self.inventory.losses)
        self._solving: Basis | None = None
        self._asked: Request | None = None
        # Whether the request being solved holds no more than a measurement.
        self._is_routine = False
        self._solver_trouble = ""
        self.now = 0.0
        self._seek_at = float("inf")
        self._next_tick = self._next_save = self._solver_rests_until = 0.0
        self._changed_at: float | None = None

    @property
    def options(self) -> Options:
        settings = self.config.settings
        return Options(
            self.app,
            settings.bypasses,
            settings.solver.time_limit,
            settings.gateways,
            settings.algorithms,
            settings.balance,
            settings.max_paths,
            settings.ecmp,
            settings.objective,
            self.config.code,
        )

    @property
    def summary(self) -> Summary:
        return self._rollout.summary

    @property
    def bookings(self) -> Bookings:
        return self._rollout.bookings(self.catalog.intents)

    @property
    def troubles(self) -> dict[str, str]:
        """What is wrong with the controller itself, by cause."""
        causes = {"solver": self._solver_trouble, "store": self._memory.trouble}
        return {cause: trouble for cause, trouble in causes.items() if trouble}

    @property
    def converged(self) -> bool:
        switches, held = self.inventory.discovery.switches, self.installer.held
        planned = self._backlog.is_empty and (self._is_routine or not self._solving) and self._rollout.is_idle
        unread = any(state.connected for dpid, state in switches.items() if dpid not in held)
        settled = self.inventory.settled and self.drains.are_settled
        return planned and not unread and self.installer.converged and settled

    def warnings(self) -> list[str]:
        """About the network, and about what the plan leaves out or assumes."""
        assumed = assumption_warnings(self.inventory, self.catalog.intents, self._rollout.outcome)
        drained = self.drains.warnings(self.inventory.topology) if self.inventory.settled else []
        return [*self.inventory.warnings(self.catalog.intents), *self.summary.warnings, *assumed, *drained]

    def outcome(self, name: str) -> Outcome:
        if outcome := self._rollout.outcome(name):
            if outcome.state == "pending":
                absent = absence(self.inventory, self.catalog.intents[name], self.config.settings.gateways)
                return outcome._replace(reason=absent or outcome.reason)
            missed = self.undeclared.reasons.get(name) if outcome.paths else None
            lost = self.delivery.reasons.get(name) if outcome.paths else None
            reason = "; ".join(filter(None, (missed, lost, outcome.reason)))
            return outcome._replace(state="degraded", reason=reason) if missed or lost else outcome
        away = [self.inventory.name(dpid) for dpid in sorted(self.installer.unread)]
        waiting = f"waiting for {', '.join(away[:3])}{' and others' * (len(away) > 3)} to reconnect" if away else ""
        return Outcome("pending", self._solver_trouble or waiting or "being planned and installed")

    def change_intents(self, changes: Mapping[str, Intent | None]) -> None:
        self._note(self.catalog.change(changes))

    def change_drain(self, drain: Drain, wanted: bool) -> None:
        """Whoever asks for a drain again is about to pull it, and must not be answered from before a change that is
        under way."""
        before = self.drains.statuses
        self.drains.change(drain, wanted)
        if wanted and not self.converged:
            self.drains.doubt(drain)
        self._note_drains(before)

    def configure(self, config: Config) -> None:
        before, self.config = self.options, config
        self._backlog.restart |= self.options != before
        self.inventory.configure(config.settings)
        self._note(self.catalog.configure(config))
        drains = self.drains.statuses
        self.drains.configure(config)
        self._note_drains(drains)
        if self.options.gateways != before.gateways:
            self.undeclared.forget(self.catalog.intents)

    def replay(self) -> Request:
        """A request that brings a new solver to the present."""
        replay = self._backlog.replay(self.options, self._memory.planner, self.inventory.topology, self.catalog.intents)
        replay.events = [*replay.events, self.drains.event()]
        return replay

    def present(self, with_replay: bool) -> Present:
        """For a dry run. It shares the backlog, so copy it before the loop goes on."""
        replay = self.replay() if with_replay or self._backlog.restart else None
        return Present(self._backlog, self.options, self._asked, self.installer.cleaned, self.now, replay)

    def check_solver(self, now: float) -> None:
        """Ask it for a plan, though there is nothing to tell."""
        self._backlog.nudge()
        self._plan(now)

    def assume(self, plan: Plan) -> None:
        """Take the answer to `replay` for what the switches hold. For a standby, which only shows it."""
        self._rollout.assume(plan, self.inventory.topology)

    def handle(self, event: messages.Event, now: float) -> None:
        discovery, switch = self.inventory.discovery, event.switch
        discovery.heard_from(switch, now)
        match event:
            case messages.PacketIn() if is_probe(event.frame):
                self.inventory.note_probe(event)
                discovery.receive(event, now)
            case messages.PacketIn(stray=True):
                if doubted := self.undeclared.note(event, self.catalog.intents, self.config.settings.gateways, now):
                    self._edge.search.verify(doubted, now)
            case messages.PacketIn():
                self.monitor.note_frame(event)
                self._edge.receive(event, now)
            case messages.Confirmed(_, ("probes", _)):
                discovery.round_confirmed(switch)
            case messages.Confirmed(_, ("delay", serial)):
                discovery.delays.hear_barrier(switch, serial, now)
            case messages.Confirmed(_, (_, token)):
                self.installer.confirm(switch, token)
                self._start_probing(switch, now)
            case messages.Snapshot():
                self._take_snapshot(event, now)
            case messages.PortCounters():
                self.monitor.note_ports(event, now)
                discovery.liveness.note_ports(event, now)
            case messages.PortChanged(_, number, port):
                discovery.change_port(switch, number, port, now)
            case messages.Connected():
                log.info("%s is connected", event.name)
                discovery.connect(event, now)
                self.inventory.limits.reconnect(switch)
                self.installer.read(switch, with_limits=True)
            case messages.Disconnected():
                self.installer.disconnect(switch)
                self.inventory.lose(switch, now)
                self.monitor.forget(switch)
                self._rejections.disconnect(switch)
            case messages.Rejected() if self._rejections.take(event, now):
                self.statistics.rejections += 1
                self._rollout.halt(self._backlog.generation + 1)

    def take_plan(self, answer: PackedPlan) -> None:
        """The next request goes first, so that the planner works while this plan is unpacked, stored and installed."""
        assert self._solving
        basis, self._solving, self._solver_trouble = self._solving, None, ""
        self._asked = None
        self._backlog.note_answer(answer)
        if answer.overfull:
            return
        self._memory.note(self._network_records)
        self._network_records = {}
        try:
            # A restart must wait for this plan's records.
            if not self._backlog.restart:
                self._plan(self.now)
        finally:
            # Every later plan builds on this one.
            self._adopt(answer.unpacked(), basis)

    def lose_solver(self, reason: str, now: float) -> None:
        """What is installed stays. A new solver starts from the stored paths and labels, and so changes nothing."""
        assert self._solving
        log.error("%s; starting another", reason)
        self._solver_rests_until = now + (_SOLVER_REST_SECONDS if self._solver_trouble else 0.0)
        self._solving, self._backlog.restart, self._solver_trouble = None, True, reason
        self._asked = None
        self.statistics.solver_restarts += 1

    def step(self, now: float) -> None:
        backlog, self.now = self._backlog, now
        if now >= self._next_tick:
            self._next_tick = now + _TICK_SECONDS
            self._tick(now)
        self._plan(now)
        if self._rollout.advance(self.inventory.losses, now):
            self._rejections.note_confirmed()
            if self._changed_at and self._rollout.is_idle and not (backlog.has_news or self._solving):
                self.statistics.convergence_seconds, self._changed_at = now - self._changed_at, None
        if self.drains.statuses:
            before = self.drains.statuses
            self.drains.follow(self.summary.drains, self.installer.cleaned)
            self._note_drains(before)

    def _plan(self, now: float) -> None:
        """Collect what has happened to the network, and ask the planner if it is free and has anything to do."""
        backlog = self._backlog
        if events := self.inventory.refresh(now, self._awaits_hosts):
            self.journal.note_network(events, now)
            backlog.tell(events)
            self._seek_at = min(self._seek_at, now + _SEEK_SECONDS)
        if backlog.has_news:
            self._changed_at = self._changed_at or now
        can_ask = not (self._solving or self._rejections.measuring) and now >= self._solver_rests_until
        if can_ask and backlog.is_due(self.installer.cleaned, now):
            self._request_plan(now)

    def _adopt(self, plan: Plan, basis: Basis) -> None:
        self.statistics.plans += 1
        self.statistics.solve_seconds = plan.seconds
        self._memory.note(plan.records)
        self._memory.save()
        self._rollout.add(plan, basis)

    def _note(self, changed: Mapping[str, Intent | None]) -> None:
        self.journal.note_edits(changed, self._rollout.knows, self.now)
        self._backlog.change(changed, is_new=lambda name: not self._rollout.knows(name))
        self._rollout.expect(changed)
        self.fences.update(changed)
        if None in changed.values():
            self._seek_at = min(self._seek_at, self._next_tick + _SEEK_SECONDS)
        self.undeclared.forget(changed)
        self._seek(changed.values())

    def _note_drains(self, before: Mapping[Drain, DrainStatus]) -> None:
        """`before` are the statuses from before a change, which replaces them."""
        after = self.drains.statuses
        if (event := self.drains.event()) != self._drains_told:
            self._backlog.tell([event])
            self._drains_told = event
        if after != before:
            self.journal.extend(drain_events(before, after, self.now))
            self.drains.save()

    def _seek(self, intents: Iterable[Intent | None], afresh: bool = False) -> None:
        seek_hosts(self._edge.search, self.inventory.hosts, intents, self.config.settings.gateways, afresh)

    def _awaits_hosts(self) -> bool:
        """Port codes are chosen once, with the first links, and should suit the intents' paths."""
        wanted = self.catalog.intents if APPS[self.app].routes_at_source else {}
        return not all_found(self.inventory.hosts, wanted, self.config.settings.gateways)

    def _tick(self, now: float) -> None:
        self.inventory.discovery.tick(now)
        self._edge.tick(now)
        is_working = self.installer.busy or bool(self._solving and not self._is_routine)
        # While the first links are being found there is nothing to measure, and reading would hold them up.
        if self.inventory.topology.links or self.inventory.settled:
            self.monitor.tick(is_working, now)
        if not is_working and self.inventory.settled:
            self.inventory.measure_delays(self.monitor.port_load, now)
        self.undeclared.tick(self.catalog.intents, now)
        self.delivery.tick(self.catalog.intents, now)
        self.history.tick(self.catalog.intents, now)
        if self.config.settings.balance and (measured := self.monitor.take_round()):
            self._backlog.tell([measured])
        if now >= self._next_save:
            self._next_save = now + _SAVE_SECONDS
            self.drains.save()
            if self._memory.trouble:
                self._memory.save()
        if now >= self._seek_at and not self.inventory.is_probing:
            self._seek_at = float("inf")
            self._seek(self.catalog.intents.values(), afresh=True)

    def _request_plan(self, now: float) -> None:
        backlog = self._backlog
        self._is_routine = backlog.is_empty
        request = self.replay() if backlog.restart else backlog.news(self.options, self.installer.cleaned, now)
        request.now = now
        backlog.note_sent(request)
        self._rollout.expect(request.intents, request.generation)
        if not backlog.is_behind:
            self._network_records |= self.inventory.take_records()
            self._basis = Basis(self.inventory.topology, self.inventory.losses)
        self._solving, self._asked = self._basis, request
        self._solve(request)

    def _take_snapshot(self, snapshot: messages.Snapshot, now: float) -> None:
        switch = snapshot.switch
        if damaged := self.installer.take_snapshot(switch, snapshot.entries):
            log.warning(
                "%d entries on %s were deleted or altered; repairing them", damaged, self.inventory.name(switch)
            )
            self.statistics.repairs += damaged
        self.inventory.take_snapshot(snapshot, now)
        self._backlog.tell(self.monitor.note_rules(snapshot, now))
        self.inventory.discovery.liveness.note_rules(switch, snapshot.matched_octets, now)
        self._start_probing(switch, now)
        self._rejections.take_snapshot(snapshot)

    def _start_probing(self, switch: int, now: float) -> None:
        discovery = self.inventory.discovery
        state = discovery.switches[switch]
        if not state.probing and layout.returns_probes(self.installer.held.get(switch, ()), state.ports):
            discovery.start_probing(switch, now)

    def _is_delivered_to(self, host: Host) -> bool:
        """Whether the host's switch has confirmed the rule that hands flooded frames to it."""
        return self.installer.has_confirmed(host.switch, layout.delivery(host))
