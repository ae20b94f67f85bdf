"""A stack of labels, in two forms: as MPLS, and in the Ethernet address for frames that MPLS cannot carry.

Those are the frames with no room for labels; tagged ones, on which the kernel's datapath pushes no label; and all but
IPv4 and IPv6, since the last pop must name the payload. The bottom label's traffic class tells those two apart.

The top label is copied to a register, and a few shared rules swap, push and pop either form. So a label, a route or an
intent takes one rule whatever the frame's size and kind.

A node label that may take any path with the fewest hops is *stamped*. As MPLS, which hides the IP header, its upper
bits then hold the flow's hash and a flag. The address has only the flag, since each switch can hash such a frame.
"""

from dataclasses import dataclass
from functools import lru_cache

from pathloom.dataplane import layout
from pathloom.dataplane.addresses import NUMBER_BITS, WAY_BITS, encoded
from pathloom.dataplane.layout import ENCODED, HOST_NUMBER, LABEL, NEXT_LABEL, ROUTE_HASH
from pathloom.dataplane.multipath import HASH_BITS, HASH_FLOW
from pathloom.dataplane.rules import (
    IPV4,
    IPV6,
    MPLS,
    Actions,
    Goto,
    MarkLarger,
    Match,
    MoveBits,
    PopLabel,
    PushLabel,
    Resubmit,
    Role,
    Rule,
    SetBits,
    SetField,
    match,
)

# Labels below 16 are reserved by the standard. The last hop of a tail swaps its label for END.
END = 16
# The same on every switch. The labels above them are each switch's own.
NODE_LABELS = range(END + 1, END + 1 + 1024)
POP: Actions = (Resubmit(layout.POP),)
# Pops and looks nothing up, so the rule's next action sends the packet on. It needs `LabelStack.early_pop_rules`.
EARLY_POP: Actions = SetField(LABEL, 0), *POP
_PAYLOADS = {IPV4: 0, IPV6: 1}
_WIDEST = 16
_UNTAGGED = 0
_LOOK_UP = Resubmit(layout.TRANSIT)
_ARRIVE = Resubmit(layout.ARRIVAL)
_TO_MPLS = MoveBits(LABEL, 0, "mpls_label", 0, 20)
_TAKE_NEXT = MoveBits(NEXT_LABEL, 0, LABEL, 0, 20)

# Where a stamp starts in a label, and its bits. The flag comes after the hash, there and in ROUTE_HASH.
_STAMP_AT, _STAMP_BITS = NODE_LABELS.stop.bit_length(), HASH_BITS + 1
STAMPED = 1 << HASH_BITS
_LABEL_FLAG = STAMPED << _STAMP_AT
_ADDRESS_FLAG_AT = WAY_BITS - 1
_FLAG_TO_ADDRESS = MoveBits(ROUTE_HASH, HASH_BITS, "eth_dst", _ADDRESS_FLAG_AT, 1)
# In ROUTE_HASH, from a route to the rule that stamps its label.
_UNSTAMPED = 1 << _STAMP_BITS
_READ_STAMP = Resubmit(layout.STAMP)
ASK_FOR_STAMP: Actions = SetBits(ROUTE_HASH, _STAMP_BITS, 1, 1), Resubmit(layout.STAMP)
# At a node label's own switch. The pop takes the flag out of the address.
LAST_POP: Actions = SetField(ROUTE_HASH, 0), *POP
STAMP_RULE = Rule(
    layout.STAMP,
    layout.NODE,
    match(**{ROUTE_HASH: (_UNSTAMPED, _UNSTAMPED)}),
    (SetBits(ROUTE_HASH, HASH_BITS, 2, 1), MoveBits(ROUTE_HASH, 0, LABEL, _STAMP_AT, _STAMP_BITS)),
    role=Role.FORK,
)
_READ_STAMP_RULE = Rule(
    layout.STAMP,
    layout.LINK,
    match(**{LABEL: (_LABEL_FLAG, _LABEL_FLAG)}),
    (MoveBits(LABEL, _STAMP_AT, ROUTE_HASH, 0, _STAMP_BITS), SetBits(LABEL, _STAMP_AT, _STAMP_BITS, 0)),
)


def unstamped(label: int) -> int:
    """A label as the rules know it, from a label on the wire."""
    return label & (1 << _STAMP_AT) - 1 if label & _LABEL_FLAG else label


def label_rule(label: int, actions: Actions, role: Role = Role.PATH) -> Rule:
    """A new object each time, by which the verifier tells a label from an earlier one with the same rule."""
    return Rule(layout.TRANSIT, layout.TRANSIT_PRIORITIES[role], _label_match(label), actions, 0, role)


@lru_cache(1 << 16)
def node_rule(label: int, actions: Actions, role: Role = Role.NODE) -> Rule:
    """Cached, since many switches have the same one."""
    return label_rule(label, actions, role)


@lru_cache(1 << 12)
def _label_match(label: int) -> Match:
    return match(**{LABEL: label})


@lru_cache(1 << 12)
def swap(label: int) -> Actions:
    return SetField(LABEL, label), Resubmit(layout.SWAP)


def push(label: int) -> Actions:
    """The new top label is then looked up."""
    return SetField(NEXT_LABEL, label), Resubmit(layout.PUSH)


def unfold(top: int, *under: int) -> Actions:
    """Replaces the top label with a stack, whose top is then looked up. More than two labels need the MPLS form."""
    if not under:
        return *swap(top), _LOOK_UP
    *middle, bottom = under
    # `push` would look a middle label up too soon.
    buried = [action for label in reversed(middle) for action in (PushLabel(), *swap(label))]
    return *swap(bottom), *buried, *push(top)


@lru_cache(1 << 12)
def insert(*stack: int, table: int = layout.SIZE) -> Actions:
    """For an ingress: one label or two, the top one first. From `table` WRAP on, a frame's size is not checked."""
    *upper, bottom = stack
    return SetField(LABEL, bottom), *(SetField(NEXT_LABEL, label) for label in upper), Goto(table)


@lru_cache(1 << 10)
def address(number: int) -> Actions:
    """Names the host, in case the frame goes by address."""
    return (SetField(HOST_NUMBER, encoded(number) >> WAY_BITS),)


def mpls_core_rules() -> list[Rule]:
    """All that a switch needs to swap, push and pop in the MPLS form."""

    def rule(table: int, actions: Actions, **more: int) -> Rule:
        return Rule(table, layout.CORE - 1, match(eth_type=MPLS, **more), actions)

    # Open vSwitch caches a swap as a write of the whole label word. Unless the rule reads the traffic class and
    # the bottom-of-stack bit, the cached flow would stamp the first packet's on all later ones.
    reads = MoveBits("mpls_tc", 0, layout.FLOW_HASH, 0, 3), MoveBits("mpls_bos", 0, layout.FLOW_HASH, 3, 1)
    return [
        rule(layout.ARRIVAL, (MoveBits("mpls_label", 0, LABEL, 0, 20), _READ_STAMP, _LOOK_UP)),
        rule(layout.SWAP, (*reads, _TO_MPLS)),
        rule(layout.PUSH, (_TAKE_NEXT, PushLabel(), _TO_MPLS, _LOOK_UP)),
        rule(layout.POP, (PopLabel(MPLS), _ARRIVE), mpls_bos=0),
        *(
            rule(layout.POP, (PopLabel(eth_type), Resubmit(layout.DELIVER)), mpls_tc=code, mpls_bos=1)
            for eth_type, code in _PAYLOADS.items()
        ),
        label_rule(END, POP),
    ]


def mpls_early_pop_rules() -> list[Rule]:
    """What `EARLY_POP` needs in the MPLS form."""

    def pop(eth_type: int, **fields: int) -> Rule:
        return Rule(layout.POP, layout.LINK - 1, match(eth_type=MPLS, **fields, **{LABEL: 0}), (PopLabel(eth_type),))

    return [pop(MPLS, mpls_bos=0), *(pop(eth_type, mpls_tc=code, mpls_bos=1) for eth_type, code in _PAYLOADS.items())]


def mpls_edge_rules(**only: int) -> list[Rule]:
    """What `insert` needs besides, in the MPLS form, for the frames that match `only`."""
    rules = [Rule(layout.PUSH, layout.LINK, match(**{NEXT_LABEL: 0}), (_LOOK_UP,))]
    for eth_type, code in _PAYLOADS.items():
        fits = match(eth_type=eth_type, **only)
        actions = PushLabel(), SetField("mpls_tc", code), _TO_MPLS, _READ_STAMP, Goto(layout.PUSH)
        rules.append(Rule(layout.WRAP, layout.CORE, fits, actions))
    return rules


@dataclass(frozen=True)
class LabelStack:
    """`depth` counts a bypass's label too. The address has room for that many labels of `width` bits."""

    depth: int

    @property
    def width(self) -> int:
        return min(_WIDEST, WAY_BITS // self.depth)

    def pack(self, *stack: int) -> int:
        """The stack in address form, from the top label."""
        return sum(label << self.width * place for place, label in enumerate(stack))

    def core_rules(self, ecmp: bool = False) -> list[Rule]:
        width, below = self.width, self.width * (self.depth - 1)
        to_address = MoveBits(LABEL, 0, "eth_dst", 0, width)
        bury = MoveBits("eth_dst", 0, "eth_dst", width, below)
        take_flag = MoveBits("eth_dst", _ADDRESS_FLAG_AT, ROUTE_HASH, HASH_BITS, 1)
        find_stamp = (HASH_FLOW, take_flag) if ecmp else (take_flag,)
        as_address: dict[int, Actions] = {
            layout.ARRIVAL: (MoveBits("eth_dst", 0, LABEL, 0, width), *find_stamp, _LOOK_UP),
            layout.SWAP: (to_address,),
            layout.PUSH: (_TAKE_NEXT, bury, to_address, _LOOK_UP),
            layout.POP: (*self._shift_out, _FLAG_TO_ADDRESS, _ARRIVE),
        }
        return [
            *mpls_core_rules(),
            *([_READ_STAMP_RULE] if ecmp else ()),
            *(Rule(table, layout.CORE, match(eth_dst=ENCODED), actions) for table, actions in as_address.items()),
        ]

    def early_pop_rules(self) -> list[Rule]:
        """For `EARLY_POP`. After the bottom label a frame is plain again, so a bypass must be able to label that."""
        from_address = Rule(layout.POP, layout.LINK, match(eth_dst=ENCODED, **{LABEL: 0}), self._shift_out)
        rules = [from_address, *mpls_early_pop_rules()]
        for eth_type, code in _PAYLOADS.items():
            relabel = _TAKE_NEXT, PushLabel(), SetField("mpls_tc", code), _TO_MPLS, _LOOK_UP
            rules.append(Rule(layout.PUSH, layout.CORE - 1, match(eth_type=eth_type), relabel))
        return rules

    @property
    def _shift_out(self) -> Actions:
        """Takes the top label out of the address."""
        below = self.width * (self.depth - 1)
        return MoveBits("eth_dst", self.width, "eth_dst", 0, below), SetBits("eth_dst", below, self.width, 0)

    def edge_rules(self, largest_frame: int) -> list[Rule]:
        """The size is checked after intents and routes, since a switch counts a frame in both outcomes of a check."""
        measure = MarkLarger(layout.OVERSIZE, largest_frame - layout.LABEL_ROOM), Resubmit(layout.WRAP)
        as_address = (
            _READ_STAMP,
            MoveBits(HOST_NUMBER, 0, "eth_dst", WAY_BITS, NUMBER_BITS),
            SetBits("eth_dst", self.width, WAY_BITS - self.width, 0),
            MoveBits(LABEL, 0, "eth_dst", 0, self.width),
            _FLAG_TO_ADDRESS,
        )
        return [
            Rule(layout.SIZE, layout.MISS, (), measure),
            Rule(layout.WRAP, layout.MISS, (), (*as_address, Goto(layout.PUSH))),
            *mpls_edge_rules(vlan_vid=_UNTAGGED, **{layout.OVERSIZE: 0}),
        ]
