"""path_switching_app: the path rides in the Ethernet destination address, so packets do not grow.

    bits 0-21   the path: one prefix-free port code per hop, next hop lowest; each switch shifts its own out
    bits 22-33  a bypass, in the same form; it is served first

A field of zeros has run out. Where a path does not fit, the field ends in the code for "this switch" and a number,
and one rule there loads the next stretch.

A guaranteed packet has a mark in place of a bypass, and a second rule for each port sends it through that port's
reserved group.

With equal-cost multipath, default routes end in such a rule too. What is left of a default route then differs on every
switch from what is left of any intent's path, so a fork can match the one and leave the other alone.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import cache
from typing import NamedTuple

from pathloom.dataplane import addresses, layout
from pathloom.dataplane.apps.base import Branch, SourceRouted, Steering, Step, Tail, held
from pathloom.dataplane.ledger import Binding, Draft, Ledger, Supply
from pathloom.dataplane.multipath import Hashes
from pathloom.dataplane.rules import (
    IPV4,
    Action,
    Actions,
    Goto,
    MoveBits,
    Output,
    Resubmit,
    Role,
    Rule,
    SetBits,
    SetField,
    match,
)
from pathloom.dataplane.walker import Packet
from pathloom.encoding.port_codes import LOCAL, PathSample, PortCodes
from pathloom.model.algorithms import Algorithms
from pathloom.model.records import Records
from pathloom.model.topology import Hop, Hops, Link


class AddressField(NamedTuple):
    """A stretch of the address that holds port codes. It is read once the bits in `after` have run out."""

    name: str
    offset: int
    width: int
    after: int = 0

    def load(self, value: int) -> SetBits:
        return SetBits("eth_dst", self.offset, self.width, value)

    def rule(self, value: int, width: int, actions: Actions, role: Role = Role.PATH) -> Rule:
        mask = self.after | ((1 << width) - 1) << self.offset
        fields = match(eth_dst=(value << self.offset, mask))
        return Rule(layout.TRANSIT, layout.TRANSIT_PRIORITIES[role], fields, actions, 0, role)

    def port_rule(self, code: str, *leave: Action) -> Rule:
        """Shifts a port's code out of the field, before the actions that `leave` by it."""
        width, kept = len(code), self.width - len(code)
        shift = (
            MoveBits("eth_dst", self.offset + width, "eth_dst", self.offset, kept),
            SetBits("eth_dst", self.offset + kept, width, 0),
        )
        return self.rule(code_value(code), width, (*shift, *leave))


_DETOUR = AddressField("detour", 22, 12)
_PATH = AddressField("path", 0, 22, after=0xFFF << 22)
_END = Tail(0)
# The highest number of the bypass field, which no stretch gets.
_MARK = 0xFF8


@cache
def code_value(code: str) -> int:
    """A code's first bit is the field's lowest."""
    return int(code[::-1], 2)


class PathSwitching(SourceRouted):
    """A packet carries one port code for each hop."""

    has_transit_rules = False
    routes_at_source = True

    def __init__(self, ledger: Ledger, records: Records, bypasses: bool, algorithms: Algorithms) -> None:
        super().__init__(ledger, records, bypasses, algorithms)
        self._codes = PortCodes(records, algorithms.labels, _PATH.width)

    def add_links(self, new: Collection[Hop], links: Mapping[Hop, Link], sample: Callable[[], PathSample]) -> None:
        self._codes.add(new, links, sample)

    def switch_rules(self, metered: bool, flood: Actions) -> list[Rule]:
        actions = *self.hashing, Resubmit(layout.TRANSIT)
        encoded = Rule(layout.ARRIVAL, layout.CORE, match(eth_dst=layout.ENCODED), actions)
        return [*super().switch_rules(metered, flood), encoded]

    def link_rules(self, hop: Hop) -> list[Rule]:
        code = self._codes[hop]
        exits = [(_PATH, self.step(hop).action)]
        if self.bypasses:
            exits.append((_DETOUR, Output(hop.port)))
        return [field.port_rule(code, action) for field, action in exits if len(code) < field.width]

    def address(self, number: int) -> Actions:
        return (SetField("eth_dst", addresses.encoded(number)),)

    def route(self, mac: int, number: int, node: int) -> Rule:
        """The path is in a rule of its own, so that a failure changes one rule for all hosts of a switch."""
        actions = *self.address(number), SetField(layout.LABEL, node), Goto(layout.WRAP)
        return Rule(layout.INGRESS, layout.ROUTE, match(eth_dst=mac), actions, role=Role.ROUTE)

    def root(self, switch: int, node: Binding) -> Branch:
        tail = _END
        if self.ecmp:
            tail = self._reload(_PATH, switch, "routes end", (_PATH.load(0), Resubmit(layout.ARRIVAL)), (), Role.PATH)
        return Branch(Draft(switch, (), held(node, tail.binding)), tail)

    def branch(self, node: int, hop: Hop, onward: Tail, beyond: int | None, has_routes: bool) -> Branch:
        tail = self._extend(_PATH, self.step(hop), onward, has_rule=True)
        actions = _PATH.load(tail.value), Goto(layout.TRANSIT)
        rules = (
            (Rule(layout.WRAP, layout.NODE, ((layout.LABEL, node, -1),), actions, 0, Role.NODE),) if has_routes else ()
        )
        return Branch(Draft(hop.switch, rules, held(tail.binding)), tail)

    def side_branch(self, node: int, hop: Hop, onward: Tail, beyond: int | None) -> Branch:
        tail = self._extend(_PATH, self.step(hop), onward, has_rule=True, role=Role.SIDE_PATH)
        return Branch(Draft(hop.switch, (), held(tail.binding)), tail)

    def fork(self, node: int, hop: Hop, tail: Tail, onward: Tail, beyond: int | None, share: Iterable[Hashes]) -> Draft:
        """It loads a path one hop shorter than the one that it matches, so no mix of old and new forks loops."""
        _, action, _, group = self.step(hop)
        address, actions = (tail.value, _PATH.after | (1 << _PATH.width) - 1), (_PATH.load(onward.value), action)
        matches = (match(eth_dst=address, **{layout.ROUTE_HASH: hashes}) for hashes in share)
        rules = tuple(Rule(layout.TRANSIT, layout.FORK, fields, actions, role=Role.FORK) for fields in matches)
        return Draft(hop.switch, rules, held(group, tail.binding, onward.binding))

    def test_packet(self, node: int, tail: Tail, has_routes: bool) -> tuple[int, Packet]:
        fields = {"eth_dst": addresses.encoded(addresses.NOBODY) | tail.value, "eth_type": IPV4, layout.LABEL: node}
        return layout.WRAP if has_routes else layout.TRANSIT, Packet(fields)

    def along(self, steps: Sequence[Step], cuts: Sequence[int], owner: str) -> Steering:
        tail, value = _END, 0
        for step in reversed(steps):
            # Most hops only add their code, and a call for each would take most of the time.
            code = self._codes[step.hop]
            longer = value << len(code) | code_value(code)
            if step is not self._steps.get(step.hop) or longer >> _PATH.width or len(code) >= _PATH.width:
                tail = self._extend(_PATH, step, Tail(value, tail.binding), step == self.step(step.hop))
                longer = tail.value
            value = longer
        return Steering((_PATH.load(value), Goto(layout.TRANSIT)), held(tail.binding))

    def along_reserved(self, steps: Sequence[Step], cuts: Sequence[int], owner: str) -> Steering:
        """A path with bypasses of its own needs a rule for each hop, and no mark."""
        is_marked = all(step == self.reserved_step(step.hop) for step in steps)
        mark = (_DETOUR.load(_MARK),) if is_marked else ()
        tail, shared = _END, list[Binding]()
        for step in reversed(steps):
            tail = self._extend(_PATH, step, tail, is_marked, mark=mark)
            shared += self._marked_rules(step) if is_marked else ()
        return Steering((*mark, _PATH.load(tail.value), Goto(layout.TRANSIT)), held(tail.binding, *shared))

    def reserved_detour(self, steps: Sequence[Step]) -> Steering:
        tail = _END
        for step in reversed(steps):
            tail = self._extend(_DETOUR, step, tail, has_rule=False)
        return Steering((_DETOUR.load(tail.value), Resubmit(layout.TRANSIT)), held(tail.binding))

    def detour(self, hops: Hops) -> Steering:
        tail = _END
        for hop in reversed(hops[1:]):
            tail = self._extend(_DETOUR, Step.plain(hop), tail, has_rule=True, role=Role.BYPASS)
        return Steering((_DETOUR.load(tail.value), Output(hops[0].port)), held(tail.binding))

    def tunnel(self, hops: Hops, end: int, last: Steering) -> Tail:
        """It takes the path field, so its links have their bypasses. Those have none, and it still cannot loop."""
        tail = self._reload(_PATH, end, last.meaning, last.actions, last.bindings, Role.BYPASS)
        for hop in reversed(hops):
            tail = self._extend(_PATH, self.step(hop), tail, has_rule=True, role=Role.BYPASS)
        return tail

    def idle_packet(self) -> Packet:
        return Packet({"eth_dst": addresses.encoded(addresses.NOBODY), "eth_type": IPV4})

    def _marked_rules(self, step: Step) -> list[Binding]:
        """The port's rule for marked packets, and at both ends the rule that unmarks one whose codes have run out."""
        hop, code, bind = step.hop, self._codes[step.hop], self.ledger.bind
        unmark = _DETOUR.rule(_MARK, _DETOUR.width, (_DETOUR.load(0), Resubmit(layout.ARRIVAL)))
        rules = [unmark._replace(priority=layout.CORE - 1)]
        bindings = [bind((switch, "marked"), "end", lambda _: rules) for switch in (hop.switch, hop.peer)]
        if len(code) < _PATH.width:
            port = _PATH.port_rule(code, step.action)
            value, mask = code_value(code) | _MARK << _DETOUR.offset, _PATH.after | (1 << len(code)) - 1
            marked = [port._replace(match=match(eth_dst=(value, mask)))]
            bindings.append(bind((hop.switch, "marked"), f"{step.meaning} {code}", lambda _: marked, (step.binding,)))
        return bindings

    def _extend(
        self, field: AddressField, step: Step, tail: Tail, has_rule: bool, role: Role = Role.PATH, mark: Actions = ()
    ) -> Tail:
        """`has_rule` says that the port's own rule takes this step. A rule that loads a stretch starts with `mark`."""
        code = self._codes[step.hop]
        value = tail.value << len(code) | code_value(code)
        if has_rule and len(code) < field.width and not value >> field.width:
            return Tail(value, tail.binding)
        # The same value can lead to different bindings, once a link further on has been plugged in elsewhere.
        onward = f"@{tail.binding.space[0]:x}" if tail.binding else ""
        meaning, actions = (
            f"{step.meaning}:{tail.value:x}{onward}{' marked' if mark else ''}",
            (*mark, field.load(tail.value), step.action),
        )
        return self._reload(field, step.hop.switch, meaning, actions, (tail.binding, step.binding), role)

    def _reload(
        self,
        field: AddressField,
        switch: int,
        meaning: str,
        actions: Actions,
        needs: Sequence[Binding | None],
        role: Role,
    ) -> Tail:
        def value(number: int) -> int:
            return (number + 1) << len(LOCAL)

        def build(number: int) -> list[Rule]:
            return [field.rule(value(number), field.width, actions, role)]

        supply = Supply((1 << field.width - len(LOCAL)) - 2, f"{field.name} number")
        meaning = f"{meaning} {layout.TRANSIT_PRIORITIES[role]}"
        binding = self.ledger.bind((switch, f"{field.name} reload"), meaning, build, needs, supply)
        return Tail(value(binding.number), binding)
