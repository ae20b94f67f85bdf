"""The record of each leg, and the indexes that find the legs which a change touches."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from enum import Enum, IntEnum, auto
from typing import NamedTuple

from pathloom.dataplane.admission import Resource, RetiringError
from pathloom.dataplane.ledger import Draft
from pathloom.dataplane.steering import Selector
from pathloom.dataplane.walker import Mark
from pathloom.model.errors import InfeasibleError, PathloomError
from pathloom.model.intent import Intent
from pathloom.model.topology import Hop, Hops
from pathloom.planner.exchange import Booked, Gauge
from pathloom.planner.intents.computation.paths import Bypasses, LegDemand, LegId, PathSet
from pathloom.planner.intents.computation.reservations import Reservations
from pathloom.planner.intents.computation.round_trips import mirrored
from pathloom.planner.network.change import Segment
from pathloom.planner.network.graph import Graph
from pathloom.planner.network.hosts import Attachment


class LegState(Enum):
    """How far a leg has come."""

    UNROUTED = auto()
    # There will be room for it once old rules have gone.
    WAITING = auto()
    REFUSED = auto()
    # Its new version is refused, and the old one still steers.
    OUTDATED = auto()
    INSTALLED = auto()


class Guarantee(IntEnum):
    """What a leg's rules see to: nothing beyond its path, its rate, or its rate with any one link down."""

    NONE = 0
    RATE = 1
    SURVIVAL = 2

    @staticmethod
    def of(intent: Intent) -> "Guarantee":
        return Guarantee.SURVIVAL if intent.survive else Guarantee(intent.guaranteed)


class WeakenedError(InfeasibleError):
    """A leg is steered, but the switches cannot hold the rules for all that it asks. Of its guarantee it has `left`."""

    def __init__(self, left: Guarantee, cause: PathloomError) -> None:
        self.left = left
        super().__init__(f"{self._lack()}: {cause}")

    def _lack(self) -> str:
        return "its rate would not survive a failure" if self.left else "its rate is not guaranteed"


class NoBackupError(WeakenedError):
    """There is a backup path, but the switches cannot hold its rules."""

    def _lack(self) -> str:
        return "it has no backup"


class Target(NamedTuple):
    """What a leg's rules match, and the hosts at its end, each of which gets a rule. `routers` has the ports of those
    that send the packets back in, which the intent's fence must then let pass."""

    selector: Selector
    hosts: tuple[Attachment, ...]
    routers: tuple[int, ...] = ()

    @property
    def middlebox(self) -> int | None:
        """The MAC address of the one that it leads to."""
        entrance = self.selector.entrance
        return self.hosts[0].host.mac if entrance and entrance.diverted else None


class Version(NamedTuple):
    """What a leg's rules are built from: either `segments` of trees, or fixed paths.

    `shunned` has the hops on which it may not take the usual bypass, which passes one of the `avoided` switches.
    """

    target: Target
    segments: tuple[Segment, ...] = ()
    path_set: PathSet | None = None
    shunned: Hops = ()
    avoided: frozenset[int] = frozenset()
    guarantee: Guarantee = Guarantee.NONE

    @property
    def own_bypasses(self) -> tuple[Bypasses, ...]:
        """By path, for the rules of a surviving leg."""
        return self.path_set.bypasses if self.path_set and self.guarantee is Guarantee.SURVIVAL else ()

    @property
    def guaranteed(self) -> PathSet:
        """The paths and bypasses that its rules take past the policers."""
        assert self.path_set
        return self.path_set._replace(bypasses=self.own_bypasses)


class Rules(NamedTuple):
    """A version in the ledger. `marks` are by path: one for each link, or for each segment."""

    version: Version
    draft: Draft
    marks: tuple[tuple[Mark, ...], ...]
    gauges: tuple[Gauge, ...]


@dataclass(eq=False, slots=True)
class Leg:
    """An intent's traffic between one ingress and one egress switch. It is routed and installed by itself.

    `path_set` is what it has booked, `rules` what steers it, and `obstacle` why that is not what it asks for.
    `arrival` is its intent's place in the queue, and `gave_way_to` the leg that has last taken its room in a table.
    With `both_ways`, it has also booked the `mirror` of its paths, which the leg of its `reply` then takes.
    """

    demand: LegDemand
    target: Target
    arrival: int
    path_set: PathSet | None = None
    rules: Rules | None = None
    obstacle: PathloomError | None = None
    gave_way_to: "Leg | None" = None
    mirror: PathSet | None = None
    reply: "Leg | None" = None

    @property
    def id(self) -> LegId:
        return self.demand.leg

    @property
    def priority(self) -> int:
        return self.demand.intent.priority

    @property
    def precedence(self) -> int:
        return self.demand.intent.precedence

    def booked(self) -> Iterator[Booked]:
        """For its paths and bypasses, and for those of its replies."""
        for path_set in filter(None, (self.path_set, self.mirror)):
            yield from (Booked(path.hops, path.rate) for path in path_set.paths if path.rate)
            yield from (Booked(way, rate, failed) for failed, way, rate in path_set.detours())

    @property
    def state(self) -> LegState:
        if self.obstacle is None:
            return LegState.INSTALLED if self.rules else LegState.UNROUTED
        if isinstance(self.obstacle, RetiringError):
            return LegState.WAITING
        return LegState.OUTDATED if self.rules else LegState.REFUSED


def in_order(legs: Iterable[Leg]) -> list[Leg]:
    """By right to capacity and room: the highest precedence first, and then the oldest."""
    return sorted(legs, key=lambda leg: (-leg.precedence, leg.arrival, leg.demand.leg))


class Legs:
    """Every change to a leg's paths, rules or obstacle goes through here, so that the indexes stay true.

    `booked` has the legs with a path set, `short` those of them with less than they ask, and `shared` by precedence
    those that are planned together. `releases` counts how often capacity has been given back. `awaiting` has the legs
    that wait for paths from a user's function.
    """

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self.reservations = Reservations(graph)
        self.steered: set[Leg] = set()
        self.booked: set[Leg] = set()
        self.short: set[Leg] = set()
        self.shared: dict[int, set[Leg]] = defaultdict(set)
        self.awaiting: set[Leg] = set()
        self.releases = 0
        self._crossing: dict[Hop, set[Leg]] = defaultdict(set)
        # By target and source of a segment.
        self._following: dict[int, dict[int, set[Leg]]] = defaultdict(dict)
        # By priority above 0: how many legs wait for a grace period, and the room that they will take.
        self._waiting: Counter[int] = Counter()
        self._awaited: dict[int, Counter[Resource]] = defaultdict(Counter)

    def crossing(self, hops: Iterable[Hop]) -> set[Leg]:
        return {leg for hop in hops for leg in self._crossing.get(hop, ())}

    def following(self, sources: Mapping[int, Iterable[int]]) -> set[Leg]:
        """Those that follow the tree of a target from one of its `sources`."""
        trees = ((self._following[target], some) for target, some in sources.items() if target in self._following)
        return {leg for tree, some in trees for source in tree.keys() & some for leg in tree[source]}

    def is_outranked(self, leg: Leg) -> bool:
        """Whether one of a higher priority waits for a grace period."""
        return any(count and priority > leg.priority for priority, count in self._waiting.items())

    def awaited(self, resource: Resource, priority: int) -> int:
        """The room that the waiting legs of this priority or a higher one will take."""
        return sum(room[resource] for other, room in self._awaited.items() if other >= priority)

    def book(self, leg: Leg, path_set: PathSet | None) -> None:
        old, leg.path_set = leg.path_set, path_set
        if leg.id.is_reply:
            return
        old_mirror = leg.mirror
        leg.mirror = mirrored(self._graph, path_set) if path_set and leg.demand.intent.both_ways else None
        for paths, sign in ((old, -1), (old_mirror, -1), (path_set, 1), (leg.mirror, 1)):
            if paths:
                self.reservations.book(leg.demand, paths, sign)
                change = set.add if sign > 0 else set.discard
                change(self.booked, leg)
                if paths.is_short or paths.is_exposed:
                    change(self.short, leg)
                if leg.demand.is_shared:
                    change(self.shared[leg.precedence], leg)
                for path in paths.paths:
                    for hop in path.hops:
                        change(self._crossing[hop], leg)
                for hop in paths.booked_hops() if paths.bypasses else ():
                    change(self._crossing[hop], leg)

    def annotate(self, leg: Leg, path_set: PathSet) -> None:
        """Like `book`, for the same hops and rates."""
        leg.path_set = path_set

    def release(self, leg: Leg) -> None:
        """Give up its paths, and let the short legs know."""
        self.awaiting.discard(leg)
        if leg.path_set:
            self.releases += leg.path_set.granted > 0 and not leg.id.is_reply
            self.book(leg, None)

    def set_rules(self, leg: Leg, rules: Rules | None) -> None:
        if leg.rules:
            self.steered.remove(leg)
            for source, target in set(leg.rules.version.segments):
                self._following[target][source].remove(leg)
                if not self._following[target][source]:
                    del self._following[target][source]
        if rules:
            self.steered.add(leg)
            for source, target in rules.version.segments:
                self._following[target].setdefault(source, set()).add(leg)
        leg.rules = rules

    def obstruct(self, leg: Leg, obstacle: PathloomError | None) -> None:
        old, leg.obstacle = leg.obstacle, obstacle
        for error, sign in ((old, -1), (obstacle, 1)):
            if isinstance(error, RetiringError) and leg.priority:
                self._waiting[leg.priority] += sign
                for shortage in error.shortages:
                    self._awaited[leg.priority][shortage.resource] += sign * shortage.growth
