"""Runs the reconciler in one thread of the runtime. Every other thread hands it calls through a queue."""

import gc
import logging
import pickle
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeVar

from pathloom.model.errors import InputError, RunError
from pathloom.openflow.messages import Connected, Event
from pathloom.openflow.runtime import load
from pathloom.openflow.switchboard import Switchboard
from pathloom.planner.exchange import PackedPlan, Plan, Request
from pathloom.service.config import Config, load_config
from pathloom.service.network.foreign_rules import rivalry_warning, rivals
from pathloom.service.network.link_figures import Shaping
from pathloom.service.planning.dry_run import Effect, NeedsReplayError, Proposal
from pathloom.service.planning.solver import Solver, SolverError
from pathloom.service.reconciler import Reconciler
from pathloom.service.shaping.watcher import ShapingWatcher
from pathloom.service.store import Store

log = logging.getLogger("pathloom")
hub: Any = load("lib.hub")
T = TypeVar("T")

_IDLE_SECONDS = 0.025
_CALLS_PER_TURN = 500
_REPLAYED_GRACE_PERIODS = 4


class Runner:
    """Set `reload_wanted`, from a signal handler for instance, to have the config file read again."""

    def __init__(self, app: str, config: Config) -> None:
        self.app, self.config = app, config
        self._calls = hub.Queue()
        self.post: Callable[[Callable[[], None]], None] = self._calls.put
        self.switchboard = Switchboard(self.post, self._deliver)
        self.reconciler: Reconciler | None = None
        self.troubles: dict[str, str] = {}
        self.reload_wanted = self._stopped = False
        self._solver, self._second_solver = Solver(), Solver()
        self._solving, self._solving_aside = hub.Semaphore(), hub.Semaphore()
        self._watcher: ShapingWatcher | None = None
        self._shaping: Shaping | None = None

    @property
    def role(self) -> str:
        return "leader"

    def lead(self, store: Store) -> None:
        def solve(request: Request) -> None:
            hub.spawn(self._solve, reconciler, request)
            # Or a green thread would send it only once the last plan has been ordered and encoded.
            hub.sleep(0)

        reconciler = self.reconciler = Reconciler(self.app, self.config, store, self.switchboard.send, solve)
        if self._shaping is not None:
            self._take_shaping(self._shaping)

    def run(self) -> None:
        # Rules form no cycles, yet by default the collector goes over a million of them again and again.
        gc.set_threshold(50_000, 20, 100)
        # Its imports take a second or two, which can pass while the switches connect.
        self._attempt(self._solver.start)
        while not self._stopped:
            try:
                self._attempt(self._calls.get(timeout=_IDLE_SECONDS))
                for _ in range(_CALLS_PER_TURN):
                    self._attempt(self._calls.get_nowait())
            except hub.QueueEmpty:
                pass
            self._attempt(self._step)
            hub.sleep(0)

    def call(self, function: Callable[[Reconciler], T]) -> T:
        """Run `function` in the loop, and return or raise what it does."""
        reply = hub.Queue()

        def run() -> None:
            try:
                if self.reconciler is None:
                    raise self._absent()
                reply.put((function(self.reconciler), None))
            except Exception as error:  # noqa: BLE001 - It is raised again in the caller's thread.
                reply.put((None, error))

        self.post(run)
        result, error = reply.get()
        if error:
            raise error
        return result

    def read(self, function: Callable[[Reconciler], T]) -> T:
        """Like `call`, for a function that changes nothing."""
        return self.call(function)

    def dry_run(self, propose: Callable[[Reconciler], Proposal]) -> Effect:
        """One at a time, since each takes a core and may take as much memory as the planner. `propose` runs in the loop
        once its turn has come, so it knows of all that has changed meanwhile."""
        with self._solving_aside:
            try:
                return self._ask_copy(propose, with_replay=False)
            except NeedsReplayError:
                return self._ask_copy(propose, with_replay=True)
            except SolverError:
                # A solver that has died while it was idle is replaced only once it is asked for a plan.
                self.call(lambda reconciler: reconciler.check_solver(time.monotonic()))
                return self._ask_copy(propose, with_replay=True)

    def solve_aside(self, replay: Request) -> Plan:
        """The plan for `replay`, from a second solver."""

        def solve(request: Request) -> Plan:
            return self._second_solver.solve(request, self.config.settings.solver.timeout).unpacked()

        with self._solving_aside:
            plan = latest = solve(replay)
            # Look past the grace periods that the plan would wait for.
            while (
                latest.summary.waits or latest.summary.unfinished
            ) and latest.generation < plan.generation + _REPLAYED_GRACE_PERIODS:
                latest = solve(Request(latest.generation + 1, replay.options, latest.generation))
                plan.outcomes |= latest.outcomes
                for switch, entries in latest.changes.items():
                    plan.changes.setdefault(switch, {}).update(entries)
        return plan

    def warnings(self, reconciler: Reconciler) -> list[str]:
        own = (self.troubles | reconciler.troubles).values()
        return [*own, *self.switchboard.warnings(), *reconciler.warnings(), *_foreign_rule_warnings(reconciler)]

    def stop(self) -> None:
        self._stopped = True
        self._solver.stop()
        self._second_solver.stop()
        if self._watcher:
            self._watcher.stop()

    def _ask_copy(self, propose: Callable[[Reconciler], Proposal], with_replay: bool) -> Effect:
        """The solver is held only while the copy is made, so that the copy and the loop's state belong together."""
        limits = self.config.settings.solver
        with self._solving:
            question = self.call(lambda loop: pickle.dumps((propose(loop), loop.present(with_replay))))
            copy = self._solver.fork(limits.timeout + limits.time_limit)
        return copy.effect(question)

    def _absent(self) -> RunError:
        return RunError("the controller is starting")

    def _deliver(self, event: Event) -> None:
        if self.reconciler:
            self.reconciler.handle(event, time.monotonic())
        if isinstance(event, Connected) and event.local and not self._watcher:
            self._watcher = ShapingWatcher(lambda shaping: self.post(partial(self._take_shaping, shaping)))
            hub.spawn(self._watcher.run)

    def _take_shaping(self, shaping: Shaping) -> None:
        self._shaping = shaping
        if self.reconciler:
            self.reconciler.inventory.figures.note_shaping(shaping)

    def _step(self) -> None:
        if self.reload_wanted:
            self.reload_wanted = False
            self._reload()
        if self.reconciler:
            self.reconciler.step(time.monotonic())
        self.switchboard.flush()

    def _attempt(self, call: Callable[[], None]) -> None:
        try:
            call()
        except MemoryError:
            # Any part of the known state may be half updated. A restart loses nothing.
            raise
        except Exception:
            # The switches keep what they hold, and the next turn may well succeed.
            log.exception("internal error")

    def _solve(self, reconciler: Reconciler, request: Request) -> None:
        try:
            with self._solving:
                answer: PackedPlan | str = self._solver.solve(request, self.config.settings.solver.timeout)
        except Exception as error:  # noqa: BLE001 - With no answer at all, the loop would wait for ever.
            answer = str(error)
        self.post(partial(self._take_answer, reconciler, answer))

    def _take_answer(self, reconciler: Reconciler, answer: PackedPlan | str) -> None:
        if self._stopped or reconciler is not self.reconciler:
            return
        if isinstance(answer, PackedPlan):
            reconciler.take_plan(answer)
        else:
            reconciler.lose_solver(answer, time.monotonic())

    def _reload(self) -> None:
        old = self.config
        if old.file is None:
            log.warning("there is no config file to reload; PATHLOOM_CONFIG names one")
            return
        try:
            new = load_config(old.file, self.app)
            for name, value in new.settings.fixed.items():
                if value != old.settings.fixed[name]:
                    raise InputError(f"{old.file}: {name} can only change with a restart")
        except InputError as error:
            self.troubles["config"] = f"the old config stays in force: {error}"
            log.error("%s", self.troubles["config"])
            return
        self.troubles.pop("config", None)
        self.config = new
        if self.reconciler:
            self.reconciler.configure(new)
        log.info("reloaded %s", old.file)


def _foreign_rule_warnings(reconciler: Reconciler) -> Iterator[str]:
    inventory = reconciler.inventory
    for switch, ours in sorted(reconciler.installer.held.items()):
        if rules := rivals(inventory.limits.foreign_rules(switch), ours):
            yield rivalry_warning(inventory.name(switch), rules)
