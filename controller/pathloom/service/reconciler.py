"""The controller's one loop. Events only update the known state; `step` plans and installs the difference.

It does no I/O but through what it is given, and takes the time as an argument, so tests can drive it without a network.
"""

import logging
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from pathloom.dataplane import layout
from pathloom.dataplane.ordering import Put
from pathloom.dataplane.rules import Key
from pathloom.model.intent import Intent, Prefix, prefix
from pathloom.model.topology import Topology
from pathloom.openflow import messages
from pathloom.openflow.edge import Edge
from pathloom.openflow.frames import is_probe
from pathloom.openflow.installer import Installer
from pathloom.service import catalog, inventory
from pathloom.service.config import Config
from pathloom.service.monitor import Monitor
from pathloom.service.planning.exchange import Options, Outcome, Plan, Rejection, Request, Summary
from pathloom.service.store import Store, StoreError

log = logging.getLogger("pathloom")

_TICK_SECONDS = 0.05
_RETRY_SECONDS = 10.0
_SEEK_SECONDS = 1.0
# A plan for a network that has since lost a link waits for the next one, but flapping must not stop all updates.
_MOST_HELD_PLANS = 3
_PORTS_MISS = layout.punt(layout.PORTS, metered=False).key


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
        self.app, self.config, self._store, self._solve = app, config, store, solve
        stored = store.load()
        self.catalog = catalog.Catalog(store, stored, config)
        self.inventory = known = inventory.Inventory(send, config.settings, stored, lambda: self.catalog.intents)
        self.installer = Installer(send)
        self.monitor = Monitor(send, self.installer, self.inventory)
        self._edge = Edge(send, known.discovery, known.hosts, known.symptoms, known.component)
        others = (catalog.PREFIX, *inventory.PREFIXES)
        self._memory = {name: record for name, record in stored.items() if not name.startswith(others)}
        self._unsaved: dict[str, Any] = {}
        self.summary, self.statistics = Summary(), Statistics()
        # What is wrong with the controller itself, by cause.
        self.troubles: dict[str, str] = {}

        self._generation = 0
        self._fresh_solver = self._topology_changed = True
        self._changed: dict[str, Intent | None] = {}
        self._rejections: list[Rejection] = []
        self._remeasuring: set[int] = set()
        self._out_of_step: set[tuple[int, Key]] = set()
        self._solving: tuple[Request, Topology, int] | None = None
        self._plans: deque[tuple[Plan, Topology, int]] = deque()
        self._installing: list[Plan] = []
        self._outcomes: dict[str, Outcome] = {}
        self._awaiting = dict.fromkeys(self.catalog.intents, 1)
        self._waits_for: int | None = None
        self._retry_at = self._seek_at = float("inf")
        self._next_tick = self._next_save = self._solver_rests_until = 0.0
        self._changed_at: float | None = None

    @property
    def options(self) -> Options:
        settings = self.config.settings
        return Options(self.app, settings.bypasses, settings.solver.time_limit)

    @property
    def converged(self) -> bool:
        planning = self._has_news() or self._solving or self._plans or self._waits_for
        unread = any(state.connected for dpid, state in self._switches.items() if dpid not in self.installer.held)
        return not (planning or unread) and self.installer.converged and self.inventory.settled

    def outcome(self, name: str) -> Outcome:
        if name not in self._awaiting:
            return self._outcomes[name]
        away = [self._switches[dpid].name for dpid in sorted(self.inventory.present) if dpid not in self.installer.held]
        waiting = f"waiting for {', '.join(away[:3])}{' and others' * (len(away) > 3)} to reconnect" if away else ""
        return Outcome("pending", self.troubles.get("solver") or waiting or "being planned and installed")

    def change_intents(self, changes: Mapping[str, Intent | None]) -> None:
        self._note(self.catalog.change(changes))

    def configure(self, config: Config) -> None:
        before, self.config = self.options, config
        self._fresh_solver |= self.options != before
        self.inventory.configure(config.settings)
        self._note(self.catalog.configure(config))

    def replay(self) -> Request:
        """A request that brings a new solver to the present."""
        intents, topology = dict(self.catalog.intents), self.inventory.topology
        return Request(self._generation + 1, self.options, 0, dict(self._memory), topology, intents)

    def assume(self, plan: Plan) -> None:
        """Take the answer to `replay` for what the switches hold. For a standby, which only shows it."""
        self.installer.want(plan.generation, plan.changes, self.inventory.topology, whole=True)
        self._outcomes, self._awaiting, self.summary = plan.outcomes, {}, plan.summary

    def handle(self, event: messages.Event, now: float) -> None:
        discovery, switch = self.inventory.discovery, event.switch
        discovery.heard_from(switch, now)
        match event:
            case messages.PacketIn():
                (discovery if is_probe(event.frame) else self._edge).receive(event, now)
            case messages.Confirmed(_, ("probes", _)):
                discovery.round_confirmed(switch)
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
                self.installer.read(switch, with_limits=True)
            case messages.Disconnected():
                self.installer.disconnect(switch)
                self.inventory.lose(switch, now)
                self.monitor.forget(switch)
                self._remeasuring.discard(switch)
            case messages.Rejected():
                self._take_rejection(event)

    def take_plan(self, plan: Plan) -> None:
        assert self._solving
        (_, topology, losses), self._solving = self._solving, None
        self.troubles.pop("solver", None)
        self.statistics.plans += 1
        self.statistics.solve_seconds = plan.seconds
        for name, record in plan.memory.items():
            if record is None:
                self._memory.pop(name, None)
            else:
                self._memory[name] = record
        self._unsaved |= plan.memory
        self._save()
        self._waits_for = plan.generation if plan.summary.waits else None
        self._plans.append((plan, topology, losses))

    def lose_solver(self, reason: str, now: float) -> None:
        """What is installed stays. A new solver starts from the stored paths and labels, and so changes nothing."""
        assert self._solving
        log.error("%s; starting another", reason)
        self._rejections += self._solving[0].rejections
        self._solving, self._fresh_solver = None, True
        self._solver_rests_until = now + (5.0 if "solver" in self.troubles else 0.0)
        self.troubles["solver"] = reason
        self.statistics.solver_restarts += 1

    def step(self, now: float) -> None:
        if now >= self._next_tick:
            self._next_tick = now + _TICK_SECONDS
            self._tick(now)
        if self.inventory.refresh(now):
            self._topology_changed = True
            self._seek_at = min(self._seek_at, now + _SEEK_SECONDS)
        if self._has_news():
            self._changed_at = self._changed_at or now
        self._install(now)
        due = now >= self._retry_at or (self._waits_for and self.installer.cleaned >= self._waits_for)
        if (due or self._has_news()) and not (self._solving or self._remeasuring) and now >= self._solver_rests_until:
            self._request_plan(now)

    @property
    def _switches(self) -> Mapping[int, Any]:
        return self.inventory.discovery.switches

    def _has_news(self) -> bool:
        return bool(self._fresh_solver or self._topology_changed or self._changed or self._rejections)

    def _note(self, changed: Mapping[str, Intent | None]) -> None:
        self._changed |= changed
        for name, intent in changed.items():
            if intent is None:
                self._awaiting.pop(name, None)
                self._outcomes.pop(name, None)
                self._seek_at = min(self._seek_at, self._next_tick + _SEEK_SECONDS)
            else:
                self._awaiting[name] = self._generation + 1
        self._edge.seek(_prefixes(changed))

    def _tick(self, now: float) -> None:
        self.inventory.discovery.tick(now)
        self._edge.tick(now)
        self.monitor.tick(now)
        if "store" in self.troubles and now >= self._next_save:
            self._next_save = now + _RETRY_SECONDS
            self._save()
        if now >= self._seek_at and self.inventory.settled:
            self._seek_at = float("inf")
            self._edge.seek(_prefixes(self.catalog.intents), afresh=True)

    def _request_plan(self, now: float) -> None:
        topology = self.inventory.topology
        if self._fresh_solver:
            request = self.replay()
        else:
            news = topology if self._topology_changed else None
            request = Request(self._generation + 1, self.options, self.installer.cleaned, None, news, self._changed)
        request.rejections, request.retry = self._rejections, now >= self._retry_at
        if request.rejections or request.retry:
            self._retry_at = now + _RETRY_SECONDS if request.rejections else float("inf")
        if request.topology:
            self._unsaved |= self.inventory.changed_records()
        self._generation += 1
        self._changed, self._rejections, self._waits_for = {}, [], None
        self._fresh_solver = self._topology_changed = False
        self._solving = request, topology, self.inventory.losses
        self._solve(request)

    def _save(self) -> None:
        """Forwarding goes on with a full disk. Only a restart would then have to plan afresh."""
        try:
            if self._unsaved:
                self._store.write(self._unsaved)
            self._unsaved = {}
            self.troubles.pop("store", None)
        except StoreError as error:
            if "store" not in self.troubles:
                log.error("%s", error)
            self.troubles["store"] = str(error)

    def _install(self, now: float) -> None:
        installer = self.installer
        installer.advance(now)
        self._publish(now)
        installer.start_removal(now)
        # After a rejection the switches are left alone until a plan has taken it into account.
        if installer.busy or self._rejections or (self._solving and self._solving[0].rejections):
            return
        if self._plans and self._plans[-1][2] != self.inventory.losses and len(self._plans) < _MOST_HELD_PLANS:
            return
        while self._plans:
            plan, topology, _ = self._plans.popleft()
            installer.want(plan.generation, plan.changes, topology, plan.whole)
            self._installing.append(plan)
        installer.start_update(now)
        self._publish(now)

    def _publish(self, now: float) -> None:
        """An intent shows its new state only once the switches have confirmed it."""
        if not self._installing or self.installer.installed < self._installing[-1].generation:
            return
        for plan in self._installing:
            for warning in set(plan.summary.warnings) - set(self.summary.warnings):
                log.warning("%s", warning)
            self.summary = plan.summary
            for name, outcome in plan.outcomes.items():
                if name in self.catalog.intents and self._awaiting.get(name, 0) <= plan.generation:
                    self._awaiting.pop(name, None)
                    self._outcomes[name] = outcome
        self._installing, self._out_of_step = [], set()
        if self._changed_at and not (self._has_news() or self._solving or self._plans):
            self.statistics.convergence_seconds, self._changed_at = now - self._changed_at, None

    def _take_snapshot(self, snapshot: messages.Snapshot, now: float) -> None:
        switch = snapshot.switch
        if damaged := self.installer.take_snapshot(switch, snapshot.entries):
            log.warning(
                "%d entries on %s were deleted or altered; repairing them", damaged, self._switches[switch].name
            )
            self.statistics.repairs += damaged
        self.inventory.take_snapshot(snapshot)
        self.monitor.note_rules(switch, snapshot.octets, now)
        self.inventory.discovery.liveness.note_rules(switch, snapshot.matched_octets, now)
        self._start_probing(switch, now)
        if switch not in self._remeasuring:
            return
        if snapshot.limits is None:
            self.installer.read(switch, with_limits=True)
            return
        self._remeasuring.remove(switch)
        for table in {
            rejection.key[0] for rejection in self._rejections if rejection.table_full and rejection.switch == switch
        }:
            rules = sum(key[0] == table for key in snapshot.entries)
            if rules + snapshot.foreign.get(table, 0) < snapshot.limits.get(table, float("inf")):
                self.inventory.found_full(switch, table, rules)

    def _take_rejection(self, event: messages.Rejected) -> None:
        switch, key = event.switch, event.change.entry.key
        if not isinstance(event.change, Put):
            return
        self.installer.reject(event)
        if event.out_of_step and (switch, key) not in self._out_of_step:
            # Someone has changed the switch. Read it again before blaming the plan.
            self._out_of_step.add((switch, key))
            self.installer.distrust(switch)
            return
        self.statistics.rejections += 1
        self._rejections.append(Rejection(switch, key, event.reason, event.table_full))
        if event.table_full:
            self._remeasuring.add(switch)
            self.installer.read(switch, with_limits=True)

    def _start_probing(self, switch: int, now: float) -> None:
        if not self._switches[switch].probing and _PORTS_MISS in self.installer.held.get(switch, ()):
            self.inventory.discovery.start_probing(switch, now)


def _prefixes(intents: Mapping[str, Intent | None]) -> set[Prefix]:
    texts = {text for intent in intents.values() if intent for text in (intent.source, intent.to) if text}
    return set(map(prefix, texts))
