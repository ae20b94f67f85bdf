"""What a switch has handed to each of its ports, from the counters of its rules, groups and meters.

A port's own counter leaves out what its queue drops, so it cannot show that a link is too slow. The counters of the
entries that output to the port include that. But for packets from its own hosts, Open vSwitch credits those entries
too much: before any meter, and once for each outcome of a size check. This takes that excess off again. Where it is
not known which port the excess belongs to, it comes off every port that could have it, so no figure is too high.
What goes through a policer is counted by its meters, which are exact.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from pathloom.dataplane import layout
from pathloom.dataplane.multipath import HASH_BITS
from pathloom.dataplane.policing import policed_port
from pathloom.dataplane.rules import IPV4, Actions, Entry, Group, Key, Output, Role, Rule
from pathloom.dataplane.tables import Tables
from pathloom.dataplane.walker import Crossing, Packet
from pathloom.openflow.messages import BUCKET, DROPPED, PASSED, Count
from pathloom.service.measuring.readings import NOTHING

_STEERING = layout.INGRESS, layout.SPLIT
_SIZE_CHECK = layout.SIZE, layout.MISS, ()
# Enough of a flow hash's values to meet every port that it chooses among.
_HASHES = [turn * 0x9E3779B1 >> 8 & 0xFFFF for turn in range(64)]
# For each reading. The busiest rules go first, and the others have their turn at later readings.
_MOST_WALKS = 256


class _Way(NamedTuple):
    """The ports whose entries count a rule's packets. With `doubled` they do so twice, and no later rule says more.

    If it `forks`, the flow hash picks the port, which may also be a policed one that is not among these.
    """

    ports: frozenset[int] = frozenset()
    doubled: bool = False
    forks: bool = False


class Outlets:
    """For one switch, while it has these `entries`."""

    def __init__(self, entries: Mapping[Key, Entry]) -> None:
        self.entries = entries
        self._tables: Tables | None = None
        self._ways: dict[Key, _Way] = {}
        policers = (rule for key, rule in entries.items() if key[0] == layout.POLICE and isinstance(rule, Rule))
        self._policers = {rule.meter: policed_port(rule) for rule in policers if rule.meter}
        rules = (rule for key, rule in entries.items() if key[0] == layout.TRANSIT and isinstance(rule, Rule))
        forked = {rule.matched(layout.ROUTE_HASH) % (1 << HASH_BITS) for rule in rules if rule.role is Role.FORK}
        # A flow's hash for the tree, and one for each fork.
        self._route_hashes = [0, *sorted(forked)]

    def policed(self, grown: Mapping[Key, Count]) -> dict[int, Count]:
        """By port, what its policer has dropped."""
        dropped: dict[int, Count] = {}
        for meter, port in self._policers.items():
            if (DROPPED, meter) in grown:
                dropped[port] = dropped.get(port, NOTHING).plus(grown[DROPPED, meter])
        return dropped

    def sent(self, grown: Mapping[Key, Count]) -> dict[int, Count]:
        """By port, the least that it was given to send while the counters have `grown`."""
        sent: dict[int, Count] = defaultdict(lambda: NOTHING)
        steered = []
        for key, count in grown.items():
            for action in self._actions(key):
                if isinstance(action, Output):
                    sent[action.port] = sent[action.port].plus(count)
            if key[0] in _STEERING and isinstance(rule := self.entries.get(key), Rule):
                steered.append(rule)
        checked = grown.get(_SIZE_CHECK, NOTHING)
        self._walk([rule for rule in steered if checked.octets or rule.meter], grown)
        self._take_excess_off(sent, steered, checked, grown)
        sent = {port: count for port, count in sent.items() if count.octets > 0}
        for meter, port in self._policers.items():
            if (PASSED, meter) in grown:
                sent[port] = sent.get(port, NOTHING).plus(grown[PASSED, meter])
        return sent

    def _take_excess_off(
        self, sent: dict[int, Count], steered: list[Rule], checked: Count, grown: Mapping[Key, Count]
    ) -> None:
        """`checked` is all that has passed the size check."""
        doubtful: dict[int, Count] = defaultdict(lambda: NOTHING)
        certain: dict[int, Count] = defaultdict(lambda: NOTHING)
        meters = {}
        for rule in steered:
            (ports, doubled, forks), count = self._ways.get(rule.key, _Way()), grown[rule.key]
            checked = checked.plus(count, -doubled)
            for port in ports:
                if forks:
                    doubtful[port] = doubtful[port].plus(count, doubled)
                else:
                    sent[port] = sent[port].plus(count, -doubled - bool(rule.meter))
                    if rule.meter:
                        meters[rule.meter] = port
                    elif rule.table == layout.INGRESS:
                        certain[port] = certain[port].plus(count, doubled)
        for meter, port in meters.items():
            passed = grown.get((PASSED, meter), NOTHING)
            sent[port], certain[port] = sent[port].plus(passed), certain[port].plus(passed)
        for port, count in sent.items():
            # What is left of `checked` belongs to rules that have gone.
            excess = doubtful[port].plus(checked, checked.octets > 0)
            # Of two counts, at least one is true.
            half = NOTHING.plus(count.plus(certain[port], -1), 0.5)
            sent[port] = count.plus(min(excess, max(half, NOTHING, key=_octets), key=_octets), -1)

    def _actions(self, key: Key) -> Actions:
        entry = self.entries.get(("group", key[1]) if key[0] == BUCKET else key)
        if isinstance(entry, Group):
            return entry.buckets[key[2]].actions if key[2] < len(entry.buckets) else ()
        return entry.actions if isinstance(entry, Rule) else ()

    def _walk(self, rules: list[Rule], grown: Mapping[Key, Count]) -> None:
        """One with a meter is never put off, since it may be counted many times too high."""
        walks = 0
        new = (rule for rule in rules if rule.key not in self._ways)
        for rule in sorted(new, key=lambda rule: -grown[rule.key].octets):
            if rule.meter or walks < _MOST_WALKS:
                crossings = self._crossings(rule)
                walks += len(crossings)
                later = crossings[0].rules[1:]
                is_last = not any(one.table in _STEERING for one in later)
                direct = (one for one in crossings if all(met.table != layout.POLICE for met in one.rules))
                ports = frozenset(port for crossing in direct for port, _ in crossing.copies)
                forks = len({port for crossing in crossings for port, _ in crossing.copies}) > 1
                self._ways[rule.key] = _Way(ports, is_last and any(one.key == _SIZE_CHECK for one in later), forks)

    def _crossings(self, rule: Rule) -> list[Crossing]:
        """One for each flow hash, if that has a say."""
        self._tables = self._tables or Tables(self.entries.values())
        fields = {"eth_dst": 0, "eth_type": IPV4} | {name: value for name, value, _ in rule.match}
        crossings = []
        if rule.role is Role.ROUTE:
            for route_hash in self._route_hashes:
                crossings.append(crossing := Crossing(0, self._tables, ()))
                crossing.follow(rule, Packet(fields | {layout.ROUTE_HASH: route_hash}))
            return crossings
        for flow_hash in _HASHES:
            crossings.append(crossing := Crossing(0, self._tables, ()))
            crossing.follow(rule, Packet(fields.copy(), flow_hash=flow_hash))
            hashes = any(action.op == "hash" for one in crossing.rules for action in one.actions)
            if not hashes or any(one.table in _STEERING for one in crossing.rules[1:]):
                break
        return crossings


def _octets(count: Count) -> float:
    return count.octets
