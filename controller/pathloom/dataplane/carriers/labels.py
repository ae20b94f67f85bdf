"""Paths as MPLS labels: one label-switched path each, or PACO's pathlets with merged labels.

A label is local to its switch and stands for a tail: the hops from there to the end of a pathlet. The last hop swaps
it for END, and the next switch pops that. The final pop must name the payload's ethertype, which the bottom label's
traffic class tells, so one rule per pathlet hop serves IPv4, IPv6 and ARP alike.

A packet has at most two labels of its own; Open vSwitch's third is the bypass's.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from pathloom.dataplane import layout
from pathloom.dataplane.carriers.base import SourceRouted, Steering, Step, Tail
from pathloom.dataplane.ledger import Draft, Part
from pathloom.dataplane.rules import (
    ARP,
    IPV4,
    IPV6,
    MPLS,
    Actions,
    Goto,
    MoveBits,
    Output,
    PopLabel,
    PushLabel,
    Resubmit,
    Rule,
    SetField,
    match,
)
from pathloom.model.topology import Hops, Host

# Labels below 16 are reserved by the standard.
END = 16
_FIRST = END + 1
_PAYLOADS = {IPV4: 0, IPV6: 1, ARP: 2}
# Above the path codes, which a labelled packet's real address might resemble.
_PRIORITY = 200


class _Cover(NamedTuple):
    """One label for the rest of a path: the new rules that it needs, and the label itself if it is installed."""

    rules: int
    pathlets: int
    stops: tuple[int, ...]
    label: Tail | None

    def behind(self, stop: int, rules: int, label: Tail | None) -> "_Cover":
        """With one more pathlet in front, which ends at `stop`."""
        return _Cover(rules, self.pathlets + 1, (stop, *self.stops), label)


def _label_rule(label: int, actions: Actions, **more: int) -> Rule:
    return Rule(layout.TRANSIT, _PRIORITY, match(eth_type=MPLS, mpls_label=label, **more), actions)


def _push(label: int) -> Actions:
    return PushLabel(), SetField("mpls_label", label)


def _swap(label: int) -> Actions:
    """Open vSwitch caches a swap as a write of the whole label word. Unless the rule reads the traffic class and
    the bottom-of-stack bit, the cached flow would stamp the first packet's on all later ones."""
    reads = MoveBits("mpls_tc", 0, layout.FLOW_HASH, 0, 3), MoveBits("mpls_bos", 0, layout.FLOW_HASH, 3, 1)
    return *reads, SetField("mpls_label", label)


def _tail(part: Part) -> Tail:
    return Tail(_FIRST + part.number, part)


class LabelSwitchedPaths(SourceRouted):
    """Every planned path has a label of its own on each switch. Default routes and bypasses share theirs."""

    name = "labels"
    end = Tail(END)

    def switch_rules(self, metered: bool) -> list[Rule]:
        # No pop could restore any other ethertype, so the controller relays such frames.
        rules = [layout.punt(layout.INGRESS, metered), layout.punt(layout.WRAP, metered)]
        rules.append(_label_rule(END, (PopLabel(MPLS), Resubmit(layout.TRANSIT)), mpls_bos=0))
        for eth_type, code in _PAYLOADS.items():
            label = MoveBits(layout.CHOICE, 0, "mpls_label", 0, 20)
            wrap = PushLabel(), SetField("mpls_tc", code), label, Goto(layout.TRANSIT)
            rules.append(Rule(layout.WRAP, layout.HOST, match(eth_type=eth_type), wrap))
            rules.append(_label_rule(END, (PopLabel(eth_type), Goto(layout.DELIVER)), mpls_tc=code, mpls_bos=1))
        return rules

    def delivery(self, host: Host) -> Draft:
        draft = Draft()
        draft.add(host.switch, Rule(layout.DELIVER, layout.HOST, match(eth_dst=host.mac), (Output(host.port),)))
        return draft

    def extend(self, step: Step, tail: Tail, owner: str = "") -> Tail:
        def build(number: int) -> list[Rule]:
            return [_label_rule(_FIRST + number, (*_swap(tail.value), step.action))]

        meaning = f"{step.meaning}:{tail.value}{owner}"
        return _tail(self.ledger.part((step.hop.switch, "label"), meaning, build, tail.part, step.part))

    def default_route(self, tail: Tail, host: Host) -> Actions:
        return SetField(layout.CHOICE, tail.value), Goto(layout.WRAP)

    def address(self, host: Host) -> Steering:
        return Steering(())

    def route(self, steps: Sequence[Step], cuts: Sequence[int], eth_type: int, owner: str) -> Steering:
        return self._insert([self._pathlet(steps, f" {owner}")], eth_type)

    def _detour(self, hops: Hops) -> Steering:
        tail = self._pathlet([Step(hop, Output(hop.port)) for hop in hops])
        return Steering(_push(tail.value), (tail.part,))

    def _pathlet(self, steps: Sequence[Step], owner: str = "") -> Tail:
        tail = self.end
        for step in reversed(steps):
            tail = self.extend(step, tail, owner)
        return tail

    def _insert(self, stack: Sequence[Tail], eth_type: int) -> Steering:
        *upper, bottom = stack
        actions = [*_push(bottom.value), SetField("mpls_tc", _PAYLOADS[eth_type])]
        for tail in reversed(upper):
            actions += _push(tail.value)
        return Steering((*actions, Goto(layout.TRANSIT)), tuple(tail.part for tail in stack))


class Pathlets(LabelSwitchedPaths):
    """A path is a concatenation of pathlets, after "Scalable Fine-grained Path Control in Software Defined Networks"
    by Luo, Yu and Luo. Past two pathlets it is nested: the bottom label unfolds into the next pathlet and the rest.
    """

    def route(self, steps: Sequence[Step], cuts: Sequence[int], eth_type: int, owner: str) -> Steering:
        first, *later = pairwise((0, *cuts, len(steps)))
        stack = [self._pathlet(steps[slice(*first)])]
        for start, stop in reversed(later):
            pathlet = self._pathlet(steps[start:stop])
            stack[1:] = [self._unfold(steps[start].hop.switch, pathlet, stack[1]) if stack[1:] else pathlet]
        return self._insert(stack, eth_type)

    def cuts(self, steps: Sequence[Step]) -> tuple[int, ...]:
        return self.concatenate(steps)[1]

    def concatenate(self, steps: Sequence[Step]) -> tuple[int, tuple[int, ...]]:
        """The fewest new rules that the path needs, and the cuts that do it with the fewest pathlets.

        It works back from the end. A pathlet from `start` is either installed, or new up to where an installed tail
        takes over; the best of the second kind is carried along, since each step back adds one rule to them all.
        """
        length = len(steps)
        hops = [(step.hop.switch, step.meaning) for step in steps]
        # By start: the installed pathlets that begin there, and the stops of those that go back no further.
        installed: list[list[tuple[int, Tail]]] = [[] for _ in range(length + 1)]
        ending: list[list[int]] = [[] for _ in range(length + 1)]
        for stop in range(length, 0, -1):
            start, tail = stop, self.end
            while start and (longer := self._find(hops[start - 1][0], f"{hops[start - 1][1]}:{tail.value}")):
                start, tail = start - 1, longer
                installed[start].append((stop, tail))
            if (start, stop) == (0, length):
                return 0, ()
            ending[start].append(stop)

        rest: dict[int, _Cover] = {length: _Cover(0, 0, (), None)}
        growing: dict[bool, tuple[int, int, int]] = {}
        for start in reversed(range(length)):
            for stop in ending[start + 1]:
                candidate = start + 1 + rest[stop].rules, rest[stop].pathlets, stop
                growing[stop == length] = min(growing.get(stop == length, candidate), candidate)
            # Every cut but the first needs an unfold rule: the ingress pushes two labels itself.
            options = [
                rest[stop].behind(stop, rules - start + (start > 0 and stop < length), None)
                for rules, _, stop in growing.values()
            ]
            for stop, pathlet in installed[start]:
                onward = rest[stop].label
                unfold = self._find(hops[start][0], _unfold_meaning(pathlet, onward)) if start and onward else None
                label = pathlet if stop == length else unfold
                options.append(rest[stop].behind(stop, rest[stop].rules + (start > 0 and label is None), label))
            rest[start] = min(options, key=lambda option: option[:2])
        return rest[0].rules, rest[0].stops[:-1]

    def _find(self, switch: int, meaning: str) -> Tail | None:
        part = self.ledger.find((switch, "label"), meaning)
        return _tail(part) if part else None

    def _unfold(self, switch: int, pathlet: Tail, rest: Tail) -> Tail:
        def build(number: int) -> list[Rule]:
            actions = *_swap(rest.value), *_push(pathlet.value), Resubmit(layout.TRANSIT)
            return [_label_rule(_FIRST + number, actions)]

        meaning = _unfold_meaning(pathlet, rest)
        return _tail(self.ledger.part((switch, "label"), meaning, build, pathlet.part, rest.part))


def _unfold_meaning(pathlet: Tail, rest: Tail) -> str:
    return f"{pathlet.value}+{rest.value}"
