"""What the carriers share. A path is encoded from its end backwards, so paths with a common tail share its rules."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from pathloom.dataplane import layout
from pathloom.dataplane.ledger import Draft, Ledger, Part
from pathloom.dataplane.rules import Actions, Bucket, Entry, Group, Output, Rule, ToGroup, match
from pathloom.model.topology import Hop, Hops, Host

_GROUP_BLOCK = 1 << 26


class Tail(NamedTuple):
    """The rest of a path: `value` is what the packet carries for it, and `part` the first rule that it needs."""

    value: int
    part: Part | None = None


class Step(NamedTuple):
    """A hop, and the action that takes it: plain output, or a group that holds a bypass."""

    hop: Hop
    action: Output | ToGroup
    part: Part | None = None

    @property
    def meaning(self) -> str:
        return f"{self.action.op[0]}{self.action[0]:x}>{self.hop.peer:x}"


class Steering(NamedTuple):
    """Actions for an ingress rule, and the parts that they rely on."""

    actions: Actions
    parts: tuple[Part | None, ...] = ()
    meter: int = 0


def failover_group(ledger: Ledger, switch: int, buckets: Sequence[Bucket], *needs: Part | None) -> tuple[ToGroup, Part]:
    """A group that never changes, shared by all who want the same buckets."""
    first = layout.GROUPS[0] + 2 * _GROUP_BLOCK
    meaning = repr([(bucket.watch, *map(tuple, bucket.actions)) for bucket in buckets])
    part = ledger.part((switch, "group"), meaning, lambda number: [Group(first + number, tuple(buckets))], *needs)
    return ToGroup(first + part.number), part


class Carrier(ABC):
    """`oversize` makes it the second carrier of a network, for the frames that have no room for labels."""

    name: str
    core_table = layout.TRANSIT
    steering_table = layout.INGRESS
    end = Tail(0)

    def __init__(self, ledger: Ledger, bypasses: bool, oversize: bool = False) -> None:
        self.ledger, self.bypasses, self.oversize = ledger, bypasses, oversize
        self.marks = {layout.OVERSIZE: 1} if oversize else {}

    @abstractmethod
    def switch_rules(self, metered: bool) -> list[Rule]:
        """The rules that every switch has."""

    def port_rules(self, hop: Hop) -> list[Rule]:
        """The rules that every link has, whatever paths use it."""
        return []

    def delivery(self, host: Host) -> Draft:
        """What the host's own switch needs to hand packets to it."""
        return Draft()

    @abstractmethod
    def extend(self, step: Step, tail: Tail) -> Tail:
        """The path that takes `step` and then follows `tail`."""

    @abstractmethod
    def default_route(self, tail: Tail, host: Host) -> Actions:
        """Actions that send a packet of any kind along `tail` to the host."""

    def steering_rule(self, priority: int, fields: dict[str, int | tuple[int, int]], actions: Actions) -> Rule:
        return Rule(self.steering_table, priority + self.oversize, match(**fields, **self.marks), actions)

    def step(self, hop: Hop) -> Step:
        """The usual way over a link: through its guard group."""
        return Step(hop, ToGroup(self._guard_id(hop)) if self.bypasses else Output(hop.port))

    def _guard_id(self, hop: Hop) -> int:
        return layout.GROUPS[0] + self.oversize * _GROUP_BLOCK + hop.port


class SourceRouted(Carrier):
    """A carrier that can send a packet along any path, and so round a dead link."""

    @abstractmethod
    def address(self, host: Host) -> Steering:
        """Actions that name the host, ahead of those for the path."""

    @abstractmethod
    def route(self, steps: Sequence[Step], cuts: Sequence[int], eth_type: int, owner: str) -> Steering:
        """Actions that send a packet along `steps`. `owner` tells this path from equal ones of other intents."""

    @abstractmethod
    def _detour(self, hops: Hops) -> Steering:
        """Actions that put a packet on `hops` and leave its own path as it is. A detour has no bypasses itself, so
        a second failure drops the packet and can never make it loop."""

    def cuts(self, steps: Sequence[Step]) -> tuple[int, ...]:
        """Where to start new pathlets, for carriers that have them."""
        return ()

    def guard(self, hop: Hop, bypass: Hops) -> Draft:
        """The link's group, whose bypass can change without a change to the rules that use it."""
        buckets, parts = self._buckets(hop, bypass)
        draft = Draft()
        group: Entry = Group(self._guard_id(hop), buckets)
        draft.add(hop.switch, group)
        draft.hold(*parts)
        return draft

    def step_with(self, hop: Hop, bypass: Hops) -> Step:
        """The way over a link for traffic that must not take the usual bypass."""
        if not bypass:
            return Step(hop, Output(hop.port))
        buckets, parts = self._buckets(hop, bypass)
        return Step(hop, *failover_group(self.ledger, hop.switch, buckets, *parts))

    def _buckets(self, hop: Hop, bypass: Hops) -> tuple[tuple[Bucket, ...], tuple[Part | None, ...]]:
        direct = Bucket(hop.port, (Output(hop.port),))
        if not bypass:
            return (direct,), ()
        detour = self._detour(bypass[1:]) if bypass[1:] else Steering(())
        return (direct, Bucket(bypass[0].port, (*detour.actions, Output(bypass[0].port)))), detour.parts
