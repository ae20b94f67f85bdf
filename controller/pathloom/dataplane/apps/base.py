"""What the planner asks of an app. An app turns paths into entries, and decides nothing about the paths themselves."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import ClassVar, NamedTuple

from pathloom.dataplane import addresses, flooding, layout
from pathloom.dataplane.ledger import Binding, Draft, Failover, Ledger, Supply
from pathloom.dataplane.multipath import HASH_FLOW, Hashes
from pathloom.dataplane.rules import Actions, Bucket, Goto, Group, Output, Rule, ToGroup, match
from pathloom.dataplane.walker import Mark, Packet
from pathloom.encoding.port_codes import PathSample
from pathloom.model.algorithms import Algorithms
from pathloom.model.records import Records, fingerprint
from pathloom.model.topology import Hop, Hops, Host, Link

# The steps of groups that have gone are swept out of the cache once there are this many.
_SPARE_STEPS = 10_000


class Tail(NamedTuple):
    """The rest of a path: `value` is what stands for it, and `binding` the first rule that it needs."""

    value: int
    binding: Binding | None = None


class Steering(NamedTuple):
    """Actions for a rule or a bucket, the bindings that they rely on, and the rule's meter."""

    actions: Actions
    bindings: tuple[Binding, ...] = ()
    meter: int = 0

    @property
    def meaning(self) -> str:
        return fingerprint(([*map(tuple, self.actions)], [binding.space for binding in self.bindings]))


class Step(NamedTuple):
    """A hop, and the action that takes it: plain output, or the failover group `binding`. `meaning` is for the
    meanings of the bindings that use it."""

    hop: Hop
    action: Output | ToGroup
    meaning: str
    binding: Binding | None = None

    @staticmethod
    @lru_cache(1 << 16)
    def plain(hop: Hop) -> "Step":
        return Step(hop, Output(hop.port), f"o{hop.port}>{hop.peer:x}")


class Branch(NamedTuple):
    """A switch's share in the default routes to one node. `tail` is all that the switches before it need to know."""

    draft: Draft
    tail: Tail


def held(*bindings: Binding | None) -> tuple[Binding, ...]:
    return tuple(filter(None, bindings))


class App(ABC):
    """Turns paths into entries, with the ledger's bindings.

    A *node* is the number of a switch that default routes lead to. `bypasses` says whether links get any.
    """

    # Intents name a destination with its ingresses and egresses, and every switch has every route.
    by_destination: ClassVar[bool] = False
    route_table: ClassVar[int] = layout.INGRESS
    # A default route's whole path is set where it starts, so a branch needs to know whether its switch `has_routes`.
    routes_at_source: ClassVar[bool] = False
    nodes: ClassVar[Supply] = Supply(1 << 20, "node number")
    # Default routes may take all paths with the fewest hops. The planner sets it before it asks for any rule.
    ecmp = False

    def __init__(self, ledger: Ledger, records: Records, bypasses: bool, algorithms: Algorithms) -> None:
        self.ledger, self.records, self.bypasses, self.algorithms = ledger, records, bypasses, algorithms
        self._steps: dict[tuple[object, ...], Step] = {}

    @abstractmethod
    def switch_rules(self, metered: bool, flood: Actions) -> list[Rule]:
        """For every switch. `flood` sends a frame to the tree's links."""

    @abstractmethod
    def edge_rules(self, largest_frame: int) -> list[Rule]:
        """For a switch with hosts. Every link carries frames of `largest_frame` bytes."""

    @abstractmethod
    def route(self, mac: int, number: int, node: int) -> Rule:
        """The same on every switch: it sends frames towards the host with this `number` at `node`."""

    @abstractmethod
    def root(self, switch: int, node: Binding) -> Branch:
        """The end of the default routes to `switch`."""

    @abstractmethod
    def branch(self, node: int, hop: Hop, onward: Tail, beyond: int | None, has_routes: bool) -> Branch:
        """Towards `node` over `hop`, and then `onward`, where the switch after the peer is `beyond`."""

    @abstractmethod
    def test_packet(self, node: int, tail: Tail, has_routes: bool) -> tuple[int, Packet]:
        """The table at which a branch takes over, and a packet as it is there."""

    def add_links(  # noqa: B027 - Most apps have nothing to prepare.
        self, new: Collection[Hop], links: Mapping[Hop, Link], sample: Callable[[], PathSample]
    ) -> None:
        """Called before `link_rules`, with all `links` and a way to sample the paths over them."""

    def link_rules(self, hop: Hop) -> list[Rule]:
        """For every link, whatever paths use it."""
        return []

    def host_rules(self, host: Host, number: int) -> list[Rule]:
        return [layout.admission(host), layout.delivery(host)]

    def step(
        self, hop: Hop, beyond: int | None = None, avoided: frozenset[int] = frozenset(), spokes: Hops = ()
    ) -> Step:
        """The way over a link, whose bypass leads round the link, or round its peer to the switch `beyond`. A new group
        has no bypass until the planner has found and walked one."""
        key = hop if beyond is None and not (avoided or spokes) else (hop, beyond, avoided, spokes)
        step = self._steps.get(key)
        if step is None or (step.binding and not step.binding.holders):
            if len(self._steps) > _SPARE_STEPS + 2 * len(self.ledger.groups):
                self._steps.clear()
            step = self._steps[key] = self._new_step(
                Failover(hop, hop.peer if beyond is None else beyond, avoided, spokes)
            )
        return step

    def steps(self, hops: Hops) -> list[Step]:
        """The usual step over each hop. Most time in planning a path would go into calls of `step`."""
        known = [self._steps.get(hop) for hop in hops]
        return [
            step if step and step.binding and step.binding.holders else self.step(hop)
            for hop, step in zip(hops, known, strict=True)
        ]

    def _new_step(self, failover: Failover) -> Step:
        hop, merge, avoided, spokes = failover
        if not self.bypasses:
            return Step.plain(hop)
        meaning = f"{hop.port}>{hop.peer:x}>{merge:x}"
        if avoided or spokes:
            meaning += f" not {sorted(avoided)}" if avoided else f" flood {fingerprint(spokes)}"
        binding = self.ledger.bind(
            (hop.switch, "failover"),
            meaning,
            lambda number: [failover_group(layout.GROUPS[number], hop)],
            failover=failover,
        )
        return Step(hop, ToGroup(layout.GROUPS[0] + binding.number), f"g{binding.number}>{hop.peer:x}", binding)


def failover_group(number: int, hop: Hop, *bypass: Bucket) -> Group:
    return Group(number, (Bucket(hop.port, (Output(hop.port),)), *bypass))


def group_id(binding: Binding) -> int:
    (group,) = binding.entries
    assert isinstance(group, Group)
    return group.id


class SourceRouted(App):
    """An app whose ingress can send a packet along any path, and so round a dead link."""

    # Intents that want only the shortest way, over waypoints or not, follow the default routes' node labels.
    follows_trees = False
    # A path needs a rule on each of its switches, at worst.
    has_transit_rules: ClassVar[bool] = True
    # Whether `cuts` and `splice` do anything.
    has_pathlets: ClassVar[bool] = False
    splices: ClassVar[bool] = False
    # It pushes MPLS labels, under which a switch cannot see what a packet is.
    hides_payload: ClassVar[bool] = False

    def switch_rules(self, metered: bool, flood: Actions) -> list[Rule]:
        return [flooding.unicast_rule(flood)]

    def edge_rules(self, largest_frame: int) -> list[Rule]:
        return [Rule(layout.INGRESS, layout.MISS, match(), (Goto(layout.DELIVER),))]

    def host_rules(self, host: Host, number: int) -> list[Rule]:
        admission = layout.admission(host)
        hashed = admission._replace(actions=self.hashing + admission.actions)
        return [hashed, layout.delivery(host), addresses.restoration(host, number)]

    @property
    def hashing(self) -> Actions:
        """For a rule that lets in frames whose IP header is in sight."""
        return (HASH_FLOW,) if self.ecmp else ()

    def label_room(self) -> dict[int, int]:
        """The rules that paths may still take on each switch with a small table."""
        limited = self.ledger.usage if self.has_transit_rules else ()
        spare = {switch: self.ledger.spare(switch, layout.TRANSIT) for switch in limited}
        return {switch: int(rules) for switch, rules in spare.items() if rules != float("inf")}

    @abstractmethod
    def side_branch(self, node: int, hop: Hop, onward: Tail, beyond: int | None) -> Branch:
        """Like `branch`, for a switch that only forks lead to."""

    @abstractmethod
    def fork(self, node: int, hop: Hop, tail: Tail, onward: Tail, beyond: int | None, share: Iterable[Hashes]) -> Draft:
        """Takes a `share` of the default routes' flows off the branch with this `tail`, and over `hop` instead."""

    def stamp_rules(self) -> tuple[Rule, ...]:
        """What an ingress needs, so that forks apply to its routes."""
        return ()

    @abstractmethod
    def address(self, number: int) -> Actions:
        """Actions that name the host, ahead of those for the path."""

    @abstractmethod
    def along(self, steps: Sequence[Step], cuts: Sequence[int], owner: str) -> Steering:
        """Sends a packet along `steps`. An app may give each `owner` labels of its own."""

    @abstractmethod
    def along_reserved(self, steps: Sequence[Step], cuts: Sequence[int], owner: str) -> Steering:
        """Like `along`, for reserved steps. The packet does not grow, so it takes only the rate that is booked."""

    @abstractmethod
    def reserved_detour(self, steps: Sequence[Step]) -> Steering:
        """Like `detour`, over reserved steps."""

    def reserved_step(self, hop: Hop, avoided: frozenset[int] = frozenset(), bypass: Hops = ()) -> Step:
        """The way over a link for guaranteed packets, past its policer. They take their own `bypass` past policers
        too. Without one the planner gives the group an ordinary bypass."""
        if bypass:
            detour = self.reserved_detour([self._reserved(one, " alone") for one in bypass])
            bucket = Bucket(bypass[0].port, detour.actions)
            return self._reserved(hop, f" or {bucket.watch} {detour.meaning}", (bucket,), detour.bindings)
        if not self.bypasses:
            return self._reserved(hop, " alone")
        return self._reserved(
            hop, f" not {sorted(avoided)}" if avoided else "", failover=Failover(hop, hop.peer, avoided)
        )

    def _reserved(
        self,
        hop: Hop,
        kind: str,
        bypass: Sequence[Bucket] = (),
        needs: Sequence[Binding] = (),
        failover: Failover | None = None,
    ) -> Step:
        def build(number: int) -> list[Group]:
            return [failover_group(layout.RESERVED_GROUPS[number], hop, *bypass)]

        meaning = f"{hop.port}>{hop.peer:x}{kind}"
        binding = self.ledger.bind((hop.switch, "reserved"), meaning, build, needs, failover=failover)
        return Step(hop, ToGroup(group_id(binding)), f"r{binding.number}>{hop.peer:x}", binding)

    def splice(self, old: Sequence[Step], marks: Sequence[Mark], new: Sequence[Step], owner: str) -> bool:
        """Commit `new` in the place of `old`, a stretch of the owner's one path that has these `marks`. Both lead from
        where the paths part to their first common hop, or to the egress. Says whether the app could."""
        return False

    def through(self, stops: Sequence[tuple[int, Binding]]) -> Steering:
        """Sends a packet by the default routes to each switch and its node in turn. For an app that `follows_trees`."""
        raise NotImplementedError

    def cuts(self, steps: Sequence[Step]) -> tuple[int, ...]:
        """Where to start new pathlets, for an app that has them."""
        return ()

    def cut_together(
        self, paths: Collection[Hops], steps: Callable[[Hops], Sequence[Step]], seconds: float, hurried: bool = False
    ) -> Mapping[Hops, tuple[int, ...]]:
        """Cuts for those new paths that are better cut together than one by one, or if `hurried`, that must be."""
        return {}

    @abstractmethod
    def detour(self, hops: Hops) -> Steering:
        """For a bucket: it takes a packet over `hops` and leaves its own path as it is. A detour has no bypasses
        itself, so a second failure on it drops the packet."""

    @abstractmethod
    def tunnel(self, hops: Hops, end: int, last: Steering) -> Tail:
        """The way, as an address carries it, over `hops`, which may be none, to a rule on `end` that does `last`."""

    @abstractmethod
    def idle_packet(self) -> Packet:
        """One with a header that no switch acts on."""
