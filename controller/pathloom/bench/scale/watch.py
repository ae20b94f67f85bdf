"""Waits for a controller, and reads what it did from the switches' journal.

Every time comes from the journal. The controller's own word only tells when a step is over.
"""

import re
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

from pathloom.bench.scale.processes import Manager
from pathloom.bench.scale.replay import Replay
from pathloom.bench.scale.scenario import Flow, Scenario
from pathloom.bench.scale.tables import removes
from pathloom.bench.scale.testbeds import Testbed
from pathloom.bench.scale.wire import Batch
from pathloom.model.errors import RunError
from pathloom.service.client import Client

_PATIENCE_SECONDS = 600.0
# Longer than the controller waits for a switch that has hung up, or for old rules to go.
_QUIET_SECONDS = 1.5


class Effect(NamedTuple):
    """The writes that followed an event at `start`, and the seconds until they served the sampled flows."""

    start: float
    batches: list[Batch]
    served: float

    @property
    def writes(self) -> int:
        return sum(len(batch.writes) for batch in self.batches)

    @property
    def written(self) -> float:
        """Seconds to the last barrier, without the removals that wait for a grace period. 0 if nothing was written."""
        adding = (batch.confirmed for batch in reversed(self.batches) if not all(map(removes, batch.writes)))
        return next(adding, self.start) - self.start

    @property
    def cleaned(self) -> float:
        """Seconds to the very last barrier."""
        return self.batches[-1].confirmed - self.start if self.batches else 0.0


class Watch:
    """Waits for each step of a trial to end, and tells what it did to the switches."""

    def __init__(self, scenario: Scenario, bed: Testbed, controller: Manager, api: Client) -> None:
        self.scenario, self.bed, self.controller, self.api = scenario, bed, controller, api
        self.replay = Replay(scenario)

    def await_start(self) -> None:
        def answers() -> bool:
            with suppress(RunError):
                return bool(self.api.get("/healthz"))
            return False

        self._await(answers, "start", pause=0.05)

    def await_reload(self) -> None:
        self._await(lambda: "reloaded" in self.controller.log(), "read its config again", pause=0.005)

    def converge(self, what: str, also: Callable[[], object] = lambda: True) -> None:
        self._await(lambda: also() and self._converged(), what, pause=0.05)

    def settle(self, what: str, also: Callable[[], object] = lambda: True) -> None:
        """Until the switches have heard nothing for a while, too. Only then is the controller asked."""
        since = time.monotonic()

        def quiet() -> bool:
            return time.monotonic() - max(since, self.bed.last_barrier()) >= _QUIET_SECONDS

        self._await(lambda: quiet() and self._converged() and also(), what, pause=0.25)

    def effect(self, flows: Sequence[Flow], start: float, when: str) -> Effect:
        batches = self.bed.report().batches
        seconds = self.replay.play(batches, flows, start)
        if seconds is None:
            lost = self.replay.unserved(flows)
            raise RunError(f"{len(lost)} of {len(flows)} sampled flows are not served {when}, such as {lost[:1]}")
        return Effect(start, [batch for batch in batches if batch.arrived >= start], seconds)

    def catch_up(self) -> None:
        """Play back writes that belong to no figure."""
        self.replay.play(self.bed.report().batches, flows=(), since=0)

    def is_whole(self) -> bool:
        """Whether the controller has every link and host."""
        seen = self.api.get("/v1/topology")
        found = len(seen["links"]), sum(bool(host["addresses"]) for host in seen["hosts"])
        return bool(seen["converged"]) and found == (len(self.scenario.links), len(self.scenario.hosts))

    def link_downs(self) -> int:
        """A cut is awaited by this count too, so it cannot be zero just because the wording has changed."""
        return len(re.findall(r"the link .* is down", self.controller.log()))

    def _converged(self) -> bool:
        return bool(self.api.get("/healthz")["converged"])

    def _await(self, condition: Callable[[], object], what: str, pause: float) -> None:
        """It pauses first, since each question takes the controller's time."""
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while time.monotonic() < deadline:
            time.sleep(pause)
            self.controller.require_running()
            if condition():
                return
        raise RunError(f"the controller did not {what} in {_PATIENCE_SECONDS:.0f} s")
