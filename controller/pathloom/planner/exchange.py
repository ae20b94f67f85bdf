"""What the controller and its planner say to each other."""

import gc
import pickle
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

from pathloom.dataplane.describe import describe_mark
from pathloom.dataplane.ledger import Changes, Place, Rejected
from pathloom.dataplane.walker import Mark
from pathloom.model.algorithms import Algorithms
from pathloom.model.drain import Drain, Remaining
from pathloom.model.events import Event
from pathloom.model.functions import Code
from pathloom.model.gateways import Gateways
from pathloom.model.intent import Intent
from pathloom.model.topology import Hop, Hops

State = Literal["pending", "installed", "degraded", "failed"]
_LARGE_PLAN_BYTES = 100_000


class Options(NamedTuple):
    """The settings that the planner goes by. A change to them restarts it. `code` is a user's `plan` function."""

    app: str
    bypasses: bool = True
    time_limit: float = 5.0
    gateways: Gateways = Gateways()
    algorithms: Algorithms = Algorithms()
    balance: bool = False
    max_paths: int | None = None
    ecmp: bool = True
    objective: str = "concurrent"
    code: Code | None = None


@dataclass
class Request:
    """What has changed since the last request. With `restart`, the planner starts afresh from those stored records.

    `cleaned` is the last generation whose leftovers have left the switches. The planner does without all the
    entries that switches have `rejected`, and tries them again once a request no longer lists them.
    """

    generation: int
    options: Options
    cleaned: int = 0
    restart: Mapping[str, Any] | None = None
    events: Sequence[Event] = ()
    intents: Mapping[str, Intent | None] = field(default_factory=dict)
    rejected: Rejected = field(default_factory=dict)
    now: float = 0.0


class PlannedPath(NamedTuple):
    """One path of an intent, as users see it. `marks` has what a packet carries on each link. A path of an intent with
    middleboxes leads from or to one of those, or from one to the next."""

    nodes: tuple[str, ...]
    hops: Hops
    rate: float | None
    share: float
    backup: bool
    marks: tuple[Mark, ...]
    from_middlebox: str | None = None
    to_middlebox: str | None = None

    @property
    def headers(self) -> tuple[str, ...]:
        """The marks as text, which is built only for whoever reads it."""
        return tuple(map(describe_mark, self.marks))


class Gauge(NamedTuple):
    """Rules whose counters add up to some of an intent's traffic, before a meter holds that to `limit`."""

    rules: tuple[Place, ...]
    limit: float = float("inf")


class Booked(NamedTuple):
    """A rate that is booked along a path, or along a bypass for the time that the link `failed` is down."""

    hops: Hops
    rate: float
    failed: Hop | None = None


class Outcome(NamedTuple):
    """What has become of an intent. `demands` has the ingress, the egress and the rate that each leg asks for.
    `booked` has the capacity that it holds, also for paths that are not steered.

    One with middleboxes has `sections`, which are measured by themselves. Each but the last ends at the `middlebox`
    with this MAC address. With `both_ways`, `replies` has the paths, gauges and sections of the way back, and all else
    is about the way there, but for the state and the reason.
    """

    state: State
    reason: str = ""
    granted: float | None = None
    paths: tuple[PlannedPath, ...] = ()
    gauges: tuple[Gauge, ...] = ()
    sections: tuple["Outcome", ...] = ()
    middlebox: int | None = None
    demands: tuple[tuple[int, int, float], ...] = ()
    booked: tuple[Booked, ...] = ()
    replies: "Outcome | None" = None

    @property
    def directions(self) -> tuple["Outcome", ...]:
        return (self, self.replies) if self.replies else (self,)


class Move(NamedTuple):
    """Balancing has put `rate` of the traffic for the host `mac` on the switches `nodes`. With only its ingress
    there, the traffic is back on its default route."""

    mac: int
    rate: float
    nodes: tuple[str, ...]
    cause: str


class DrainReport(NamedTuple):
    """With the plan of this `generation`, all that can has left the drains of the event with this `serial`."""

    generation: int
    serial: int
    remaining: Mapping[Drain, Remaining]


class Summary(NamedTuple):
    """What a plan says of the whole network.

    `protected` has the (switch, port) pairs with all their bypasses. `gap` is how far the last engine's answer may be
    from the optimum, as a share of its bound.

    The planner wants another request at once if it is `unfinished`, once this generation has been cleaned up if it
    `waits`, and at the time `wake_at`. While it is `repairing`, changes to intents should wait. It reports on
    `drains` only when it has no work left.
    """

    warnings: tuple[str, ...] = ()
    protected: frozenset[tuple[int, int]] = frozenset()
    gap: float = 0.0
    waits: bool = False
    unfinished: bool = False
    repairing: bool = False
    wake_at: float = float("inf")
    drains: DrainReport | None = None


@dataclass
class Plan:
    """The answer to a request, as changes to the plan before; from nothing where `whole` is set.

    `records` are to be stored before the rules are sent, with None for one to delete. A plan that is `overfull` is
    void: a table has shrunk below what it holds, or has no room for a fence, and a restart must decide afresh what
    stays. `causes` says why some outcomes have changed, and `moves` what balancing has done.
    """

    generation: int
    whole: bool = False
    changes: Changes = field(default_factory=dict)
    outcomes: dict[str, Outcome] = field(default_factory=dict)
    records: dict[str, Any] = field(default_factory=dict)
    summary: Summary = field(default_factory=Summary)
    seconds: float = 0.0
    overfull: bool = False
    causes: dict[str, str] = field(default_factory=dict)
    moves: list[Move] = field(default_factory=list)

    def packed(self) -> "PackedPlan":
        body = pickle.dumps(replace(self, summary=Summary()), pickle.HIGHEST_PROTOCOL)
        return PackedPlan(self.generation, self.summary, self.overfull, body)


class PackedPlan(NamedTuple):
    """A plan on its way between the processes. What decides the next request can be read before the `body` is."""

    generation: int
    summary: Summary
    overfull: bool
    body: bytes

    def unpacked(self) -> Plan:
        with _uncollected() if len(self.body) > _LARGE_PLAN_BYTES else nullcontext():
            plan: Plan = pickle.loads(self.body)
        plan.summary = self.summary
        return plan


@contextmanager
def _uncollected() -> Iterator[None]:
    """What is made meanwhile goes straight to the garbage collector's oldest generation. Rules form no cycles, and
    looking for some would take longer than unpickling them."""
    if not gc.isenabled():
        yield
        return
    # Cycles die young. Going over the middle generation too would hold a repair up, and find none.
    gc.collect(0)
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.unfreeze()
        gc.enable()
