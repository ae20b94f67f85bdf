"""Rules, groups and meters as plain data.

They are named tuples because a large network has a million of them to hash, compare and pickle. Each action ends in
an `op` field, so that two actions with the same number never compare equal.
"""

from enum import IntEnum
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

IN_PORT, CONTROLLER = 0xFFFFFFF8, 0xFFFFFFFD
EXACT = -1
# A length that truncates no frame.
WHOLE_FRAME = 1 << 30
IPV4, IPV6, ARP, MPLS, LLDP = 0x0800, 0x86DD, 0x0806, 0x8847, 0x88CC
ICMPV6, SOLICITATION, ADVERTISEMENT = 58, 135, 136
NEIGHBOUR_DISCOVERY = [
    {"eth_type": IPV6, "ip_proto": ICMPV6, "icmpv6_type": kind} for kind in (SOLICITATION, ADVERTISEMENT)
]
# In a VLAN id, OpenFlow's bit for a frame that has a tag.
TAGGED = 0x1000

# Bits in each field that we use, prerequisites first, as a switch wants them.
FIELDS = {
    "in_port": 32, "eth_dst": 48, "eth_src": 48, "eth_type": 16, "vlan_vid": 13, "ip_dscp": 6, "ip_proto": 8,
    "ip_frag": 2, "ipv4_src": 32, "ipv4_dst": 32, "ipv6_src": 128, "ipv6_dst": 128,
    "tcp_src": 16, "tcp_dst": 16, "udp_src": 16, "udp_dst": 16, "sctp_src": 16, "sctp_dst": 16,
    "arp_op": 16, "arp_tpa": 32, "icmpv6_type": 8, "ipv6_nd_target": 128,
    "mpls_label": 20, "mpls_tc": 3, "mpls_bos": 1,
    "reg0": 32, "reg1": 32, "reg2": 32, "reg3": 32, "reg4": 32, "reg5": 32, "reg6": 32, "reg7": 32,
    "reg8": 32, "reg9": 32,
}  # fmt: skip
_RANK = {name: rank for rank, name in enumerate(FIELDS)}

# (field, value, mask) for each field that is looked at.
Match: TypeAlias = tuple[tuple[str, int, int], ...]


def match(**fields: int | tuple[int, int]) -> Match:
    """A match in its one canonical form. A field is a value, or a value and a mask."""
    terms = [_term(name, fields[name]) for name in sorted(fields, key=_RANK.__getitem__)]
    return tuple(filter(None, terms))


@lru_cache(1 << 12)
def _term(name: str, given: int | tuple[int, int]) -> tuple[str, int, int] | None:
    """Cached, so that rules share their terms in memory and in a pickle."""
    value, mask = given if isinstance(given, tuple) else (given, EXACT)
    return (name, value & mask, EXACT if mask == (1 << FIELDS[name]) - 1 else mask) if mask else None


class Output(NamedTuple):
    port: int
    op: str = "output"


class MeteredOutput(NamedTuple):
    """Output, unless the packet's rule in `table` has a meter that drops it. Other copies go on either way."""

    port: int
    table: int
    op: str = "metered"


class ToGroup(NamedTuple):
    group: int
    op: str = "group"


class Goto(NamedTuple):
    """Continue in a later table. Always a rule's last action."""

    table: int
    op: str = "goto"


class Resubmit(NamedTuple):
    """Look the packet up in any table. The actions that follow see what that lookup did to it."""

    table: int
    op: str = "resubmit"


class PushLabel(NamedTuple):
    op: str = "push"


class PopLabel(NamedTuple):
    """`eth_type` names what lies under the label."""

    eth_type: int
    op: str = "pop"


class SetField(NamedTuple):
    field: str
    value: int
    op: str = "set"


class SetBits(NamedTuple):
    field: str
    offset: int
    width: int
    value: int
    op: str = "load"


class MoveBits(NamedTuple):
    source: str
    source_offset: int
    target: str
    target_offset: int
    width: int
    op: str = "move"


class HashFlow(NamedTuple):
    """Hash addresses, protocol and TCP or UDP ports into the low `width` bits of a register."""

    field: str
    width: int
    op: str = "hash"


class MarkLarger(NamedTuple):
    """Set the lowest bit of a register if the frame is longer than `length` bytes."""

    field: str
    length: int
    op: str = "larger"


class Sample(NamedTuple):
    """A copy for the controller, unless `meter` drops it. The packet itself goes on."""

    meter: int
    op: str = "sample"


class Foreign(NamedTuple):
    """Something that we never write, found in one of our rules."""

    raw: bytes
    op: str = "foreign"


Action: TypeAlias = (
    Output | ToGroup | Goto | Resubmit | PushLabel | PopLabel | SetField | SetBits | MoveBits | HashFlow | MarkLarger
    | Sample | MeteredOutput | Foreign
)  # fmt: skip
Actions: TypeAlias = tuple[Action, ...]

# What makes an entry unique on its switch. It starts with a table number, or with "group" or "meter".
Key: TypeAlias = tuple[Any, ...]


class Role(IntEnum):
    """What an entry is for. A rule's cookie stores the number, so a number never changes its meaning."""

    # The fixed rules that take a packet from table to table, and hand it to a host.
    PIPELINE = 1
    # They let in the packets of a link, and those of a known host.
    LINK = 2
    HOST = 3
    FLOOD = 4
    # Copies for the controller: of ARP and ND, of other flooded frames, and of packets that have missed their intent.
    COPY = 5
    SAMPLE = 6
    STRAY = 7
    # The route to a host, and a switch's next hop towards a node.
    ROUTE = 8
    NODE = 9
    # A step of a fixed path. That of an LSP belongs to one leg of an intent, and may be led another way in place.
    PATH = 10
    LSP = 11
    BYPASS = 12
    INTENT = 13
    BALANCE = 14
    SPLIT = 15
    GROUP = 16
    METER = 17
    POLICER = 18
    # It takes a share of a default route's flows off the tree, or stamps their labels.
    FORK = 19
    # It counts an intent's packets where they leave the network.
    COUNT = 20
    # A next hop, and a step of a path, that only the flows of forks use.
    SIDE_NODE = 21
    SIDE_PATH = 22
    # It drops the packets that an intent names and does not steer.
    FENCE = 23
    # It takes an intent's packets on from a middlebox.
    ONWARD = 24


class Rule(NamedTuple):
    """An entry of a flow table."""

    table: int
    priority: int
    match: Match
    actions: Actions
    meter: int = 0
    role: Role = Role.PIPELINE

    @property
    def key(self) -> Key:
        return self[:3]

    def matched(self, field: str) -> int:
        """The value that it wants in one of its fields."""
        return next(value for name, value, _ in self.match if name == field)


class Bucket(NamedTuple):
    watch: int
    actions: Actions


class Group(NamedTuple):
    """A fast-failover group: the first bucket whose watched port is up takes the packet."""

    id: int
    buckets: tuple[Bucket, ...]

    @property
    def key(self) -> Key:
        return "group", self.id

    @property
    def role(self) -> Role:
        return Role.GROUP


class Meter(NamedTuple):
    """Drops what exceeds `rate`, in kbit/s or in packets per second."""

    id: int
    rate: int
    burst: int
    counts_packets: bool = False

    @property
    def key(self) -> Key:
        return "meter", self.id

    @property
    def role(self) -> Role:
        return Role.METER


Entry: TypeAlias = Rule | Group | Meter


def is_rule(key: Key) -> bool:
    return isinstance(key[0], int)
