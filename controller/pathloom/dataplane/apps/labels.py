"""What the two label apps share.

A *node label* is the same on every switch, and means "to this switch, by the current shortest path". Its next hops
change in place. Any other label is local to its switch, and stands for a fixed tail: the hops from there to the end of
a path, pathlet or bypass. Paths are encoded from their ends backwards, so those with a common tail share its rules.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import ClassVar

from pathloom.dataplane import label_stack, layout
from pathloom.dataplane.apps.base import Branch, SourceRouted, Steering, Step, Tail, held
from pathloom.dataplane.label_stack import END, NODE_LABELS, LabelStack, label_rule, node_rule, push, swap
from pathloom.dataplane.ledger import Binding, Draft, Supply
from pathloom.dataplane.multipath import Hashes
from pathloom.dataplane.rules import EXACT, IPV4, MPLS, Actions, Goto, Output, Role, Rule, SetField, match
from pathloom.dataplane.walker import Packet
from pathloom.model.topology import Hop, Hops

_BYPASS = " bypass"


def tail_meaning(step: str, onward: int, owner: str = "") -> str:
    """A tail is its first step and the label that goes on from there. With an `owner`, it is shared with no other."""
    return f"{step}:{onward}{owner}"


class Labelled(SourceRouted):
    """An app whose packets carry MPLS labels."""

    stack: ClassVar[LabelStack]
    nodes = Supply(len(NODE_LABELS), "node label")
    hides_payload = True

    def switch_rules(self, metered: bool, flood: Actions) -> list[Rule]:
        return [*super().switch_rules(metered, flood), *self._core_rules]

    def edge_rules(self, largest_frame: int) -> list[Rule]:
        return [*super().edge_rules(largest_frame), *self.stack.edge_rules(largest_frame)]

    def address(self, number: int) -> Actions:
        return label_stack.address(number)

    def route(self, mac: int, number: int, node: int) -> Rule:
        label, wrap = label_stack.insert(NODE_LABELS[node])
        actions = *self.address(number), label, *(label_stack.ASK_FOR_STAMP if self.ecmp else ()), wrap
        return Rule(layout.INGRESS, layout.ROUTE, match(eth_dst=mac), actions, role=Role.ROUTE)

    def root(self, switch: int, node: Binding) -> Branch:
        rule = label_rule(NODE_LABELS[node.number], label_stack.LAST_POP, Role.NODE)
        return Branch(Draft(switch, (rule,), (node,)), Tail(0))

    def branch(self, node: int, hop: Hop, onward: Tail, beyond: int | None, has_routes: bool) -> Branch:
        _, action, _, group = self.step(hop, beyond)
        rule = node_rule(NODE_LABELS[node], (action,))
        return Branch(Draft(hop.switch, (rule,), (group,) if group else ()), onward)

    def side_branch(self, node: int, hop: Hop, onward: Tail, beyond: int | None) -> Branch:
        """Its rule has the key of the tree's, so either takes the other's place in one write."""
        _, action, _, group = self.step(hop, beyond)
        rule = label_rule(NODE_LABELS[node], (action,), Role.SIDE_NODE)
        return Branch(Draft(hop.switch, (rule,), held(group)), onward)

    def fork(self, node: int, hop: Hop, tail: Tail, onward: Tail, beyond: int | None, share: Iterable[Hashes]) -> Draft:
        _, action, _, group = self.step(hop, beyond)
        label, flag = (layout.LABEL, NODE_LABELS[node], EXACT), label_stack.STAMPED
        matches = ((label, (layout.ROUTE_HASH, value | flag, mask | flag)) for value, mask in share)
        rules = tuple(Rule(layout.TRANSIT, layout.FORK, fields, (action,), role=Role.FORK) for fields in matches)
        return Draft(hop.switch, rules, held(group))

    def stamp_rules(self) -> tuple[Rule, ...]:
        return (label_stack.STAMP_RULE,)

    def test_packet(self, node: int, tail: Tail, has_routes: bool) -> tuple[int, Packet]:
        return layout.TRANSIT, Packet({"eth_dst": 0, "eth_type": IPV4, layout.LABEL: NODE_LABELS[node]})

    def detour(self, hops: Hops) -> Steering:
        if len(hops) == 1:
            return Steering((Output(hops[0].port),))
        tail = self._bypass(hops)
        return Steering(push(tail.value), held(tail.binding))

    def along_reserved(self, steps: Sequence[Step], cuts: Sequence[int], owner: str) -> Steering:
        """The labels go in the address."""
        (*actions, _), bindings, _ = self.along(steps, cuts, owner)
        return Steering((*actions, SetField(layout.OVERSIZE, 1), Goto(layout.WRAP)), bindings)

    def reserved_detour(self, steps: Sequence[Step]) -> Steering:
        tail = self.pathlet(steps)
        return Steering(push(tail.value), held(tail.binding))

    def tunnel(self, hops: Hops, end: int, last: Steering) -> Tail:
        rest = self.label(end, last.meaning + _BYPASS, last.actions, last.bindings, Role.BYPASS)
        if not hops:
            return rest
        first = self._bypass(hops)
        meaning = f"{first.value}+{rest.value}"
        both = self.ledger.bind((hops[0].switch, "tunnel"), meaning, needs=(first.binding, rest.binding))
        return Tail(self.stack.pack(first.value, rest.value), both)

    def idle_packet(self) -> Packet:
        fields = {"eth_dst": 0, "eth_type": MPLS, "mpls_label": 0, "mpls_tc": 0, "mpls_bos": 1}
        return Packet(fields)

    def pathlet(
        self, steps: Sequence[Step], owner: str = "", role: Role = Role.PATH, mark: Actions = (), label: int = END
    ) -> Tail:
        """Each new rule starts with the actions `mark`. The last step leaves `label` on the packet."""
        binding, find = None, self.ledger.find
        for hop, action, taken, group in reversed(steps):
            meaning = tail_meaning(taken, label, owner)
            binding = find((hop.switch, "tail"), meaning) or (
                self.label(hop.switch, meaning, (*mark, *swap(label), action), (binding, group), role).binding
            )
            assert binding
            label = NODE_LABELS.stop + binding.number
        return Tail(label, binding)

    def label(
        self, switch: int, meaning: str, actions: Actions, needs: Iterable[Binding | None], role: Role = Role.PATH
    ) -> Tail:
        def build(number: int) -> list[Rule]:
            return [label_rule(NODE_LABELS.stop + number, actions, role)]

        binding = self.ledger.bind((switch, "tail"), meaning, build, needs, self.labels)
        return Tail(NODE_LABELS.stop + binding.number, binding)

    def _bypass(self, hops: Hops) -> Tail:
        return self.pathlet(list(map(Step.plain, hops)), _BYPASS, Role.BYPASS)

    @cached_property
    def labels(self) -> Supply:
        """Those that are each switch's own."""
        return Supply((1 << self.stack.width) - NODE_LABELS.stop, "label")

    @cached_property
    def _core_rules(self) -> list[Rule]:
        return self.stack.core_rules(self.ecmp)
