"""Sends a model packet through the tables. It checks plans before they are installed, and serves `trace`."""

from collections.abc import Callable, Container, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from pathloom.dataplane import layout
from pathloom.dataplane.rules import CONTROLLER, MPLS, Group, Output, Rule
from pathloom.dataplane.tables import Tables

End = tuple[int, int]
Fate = Literal["loop", "too-deep", "too-far", "delivered", "controller", "dropped"]

# Open vSwitch drops a packet that needs more lookups than this, or more of them one inside another. Across a
# patch port it goes on counting.
_MOST_LOOKUPS, _DEEPEST = 4096, 64
_TELLING_FIRST: tuple[Fate, ...] = "loop", "too-deep", "too-far", "delivered", "controller", "dropped"
_CLEAR = dict.fromkeys(layout.REGISTERS, 0)


class Header(NamedTuple):
    """What the encodings may change on the wire. `labels` has the top one first."""

    eth_dst: int
    eth_type: int
    labels: tuple[int, ...]


# What stands for a path on the wire: its labels, or else the Ethernet destination, or None for a plain frame.
Mark = tuple[int, ...] | int | None


class Visit(NamedTuple):
    """A switch on the way, the rules that the packet met there, and how it left."""

    switch: int
    rules: tuple[Rule, ...]
    port: int | None
    header: Header


class Walk(NamedTuple):
    visits: list[Visit]
    fate: Fate


@dataclass(slots=True)
class Packet:
    """A model packet. `flow_hash` stands for whatever the switch's hash of this flow comes to."""

    fields: dict[str, int]
    length: int = 100
    flow_hash: int = 0
    # (label, traffic class) under the top label, which is in `fields`.
    buried: tuple[tuple[int, int], ...] = ()
    # How deep in its lookups the last switch was when it sent the packet.
    depth: int = 0

    @property
    def header(self) -> Header:
        fields = self.fields
        if fields["eth_type"] != MPLS:
            return Header(fields["eth_dst"], fields["eth_type"], ())
        return Header(fields["eth_dst"], MPLS, (fields["mpls_label"], *[label for label, _ in self.buried]))

    def mark(self, mac: int) -> Mark:
        """`mac` is the destination host's real address."""
        fields = self.fields
        if fields["eth_type"] == MPLS:
            return fields["mpls_label"], *[label for label, _ in self.buried]
        return None if fields["eth_dst"] == mac else fields["eth_dst"]

    def copy(self, depth: int = 0) -> "Packet":
        return Packet(self.fields.copy(), self.length, self.flow_hash, self.buried, depth)

    def arrive(self, port: int) -> None:
        self.fields.update(_CLEAR, in_port=port)

    def push(self) -> None:
        fields = self.fields
        if fields["eth_type"] == MPLS:
            self.buried = (fields["mpls_label"], fields["mpls_tc"]), *self.buried
        else:
            fields.update(eth_type=MPLS, mpls_label=0, mpls_tc=0)
        fields["mpls_bos"] = int(not self.buried)

    def pop(self, eth_type: int) -> None:
        self.fields["eth_type"] = eth_type
        if self.buried:
            (self.fields["mpls_label"], self.fields["mpls_tc"]), self.buried = self.buried[0], self.buried[1:]
            self.fields["mpls_bos"] = int(not self.buried)

    def rewrite(self, actions: tuple[Any, ...]) -> None:
        """Apply actions that only write fields."""
        fields = self.fields
        for action in actions:
            if action[-1] == "set":
                fields[action[0]] = action[1]
            elif action[-1] == "move":
                self.write(action[2], action[3], action[4], fields.get(action[0], 0) >> action[1])
            else:
                self.write(action[0], action[1], action[2], action[3])

    def write(self, name: str, offset: int, width: int, value: int) -> None:
        mask = (1 << width) - 1
        self.fields[name] = self.fields.get(name, 0) & ~(mask << offset) | (value & mask) << offset


class Crossing:
    """One packet's way through one switch: the `rules` that it met, and each port with the copy that left by it."""

    __slots__ = "_down", "_switch", "_tables", "copies", "gave_up", "rules"

    def __init__(self, switch: int, tables: Tables, down: Container[End]) -> None:
        self._switch, self._tables, self._down = switch, tables, down
        self.gave_up = False
        self.rules: list[Rule] = []
        self.copies: list[tuple[int, Packet]] = []

    def follow(self, rule: Rule | None, packet: Packet, depth: int = 0) -> None:
        """`depth` counts the groups, and the lookups in the same or an earlier table, that have led here."""
        if rule and len(self.rules) < _MOST_LOOKUPS:
            self.rules.append(rule)
            if not rule.meter or ("meter", rule.meter) in self._tables.entries:
                self._apply(rule.actions, packet, rule.table, depth)

    def _apply(self, actions: tuple[Any, ...], packet: Packet, table: int, depth: int) -> None:
        """By each action's `op`, which is several times as fast as matching on its class."""
        fields = packet.fields
        for action in actions:
            op = action[-1]
            if op == "resubmit" or op == "goto":
                self.gave_up |= depth >= _DEEPEST
                if not self.gave_up:
                    self.follow(self._tables.lookup(action[0], fields), packet, depth + (action[0] <= table))
            elif op == "set":
                fields[action[0]] = action[1]
            elif op == "move":
                source, source_offset, target, target_offset, width, _ = action
                packet.write(target, target_offset, width, fields.get(source, 0) >> source_offset)
            elif op == "output":
                if action.port != fields.get("in_port") and (self._switch, action.port) not in self._down:
                    self.copies.append((action.port, packet.copy(depth)))
            elif op == "group":
                self.gave_up |= depth >= _DEEPEST
                if not self.gave_up:
                    self._fail_over(action.group, packet, table, depth + 1)
            elif op == "metered":
                self.follow(self._tables.lookup(action.table, fields), packet, depth + 1)
                self._apply((Output(action.port),), packet, table, depth)
            elif op == "load":
                packet.write(*action[:-1])
            elif op == "push":
                packet.push()
            elif op == "pop":
                packet.pop(action.eth_type)
            elif op == "hash":
                packet.write(action.field, 0, action.width, packet.flow_hash)
            elif op == "larger":
                packet.write(action.field, 0, 1, packet.length > action.length)

    def _fail_over(self, number: int, packet: Packet, table: int, depth: int) -> None:
        group = self._tables.entries.get(("group", number))
        for bucket in group.buckets if isinstance(group, Group) else ():
            if (self._switch, bucket.watch) not in self._down:
                self._apply(bucket.actions, packet.copy(), table, depth)
                return


@dataclass(frozen=True)
class Walker:
    """Takes packets through a network's tables.

    `far_ends` maps a (switch, port) to the other end of its link. `down` holds the ports with no carrier, and
    `patches` the patch ports.
    """

    tables: Callable[[int], Tables]
    far_ends: Mapping[End, End]
    down: Container[End] = ()
    patches: Container[End] = ()

    def cross(self, switch: int, packet: Packet, first: Rule | int = layout.PORTS) -> Crossing:
        """Take `packet` through one switch, changing it, from the table or the rule `first`."""
        tables = self.tables(switch)
        crossing = Crossing(switch, tables, self.down)
        depth = packet.depth + 1 if (switch, packet.fields.get("in_port")) in self.patches else 0
        crossing.follow(tables.lookup(first, packet.fields) if isinstance(first, int) else first, packet, depth)
        return crossing

    def walk(self, switch: int, packet: Packet, first: Rule | int = layout.PORTS) -> Walk:
        """Of a flooded packet's copies, the one that says most: one that goes wrong, or else one that arrives."""
        return min(self.spread(switch, packet, first), key=lambda walk: _TELLING_FIRST.index(walk.fate))

    def spread(self, switch: int, packet: Packet, first: Rule | int = layout.PORTS) -> Iterator[Walk]:
        """The walk of each copy. It ends with the first loop, since a flood would multiply in one."""
        stack: list[tuple[int, Packet, list[Visit]]] = [(switch, packet, [])]
        while stack:
            switch, packet, before = stack.pop()
            crossing = self.cross(switch, packet, layout.PORTS if before else first)
            rules = tuple(crossing.rules)
            if not crossing.copies:
                yield Walk(
                    [*before, Visit(switch, rules, None, packet.header)], "too-far" if crossing.gave_up else "dropped"
                )
            for port, copy in crossing.copies:
                visit = Visit(switch, rules, port, copy.header)
                visits = [*before, visit]
                if len(visit.header.labels) > layout.MOST_LABELS:
                    yield Walk(visits, "too-deep")
                elif (switch, port) not in self.far_ends:
                    yield Walk(visits, "controller" if port == CONTROLLER else "delivered")
                elif any((other.switch, other.port, other.header) == (switch, port, visit.header) for other in before):
                    yield Walk(visits, "loop")
                    return
                else:
                    peer, arrival = self.far_ends[switch, port]
                    copy.arrive(arrival)
                    stack.append((peer, copy, visits))
