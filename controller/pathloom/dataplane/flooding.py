"""Broadcast, multicast and unicast with no route travel on one tree, as they are. It takes a rule per link.

A switch accepts flooded frames only from the tree's links. When such a link dies, its switch cannot know whether the
peer has died too. So it tunnels one copy of each group frame round the peer. The tunnel forks, and leads to each switch
that follows the peer on the tree, and to the peer for its own hosts. There the address is rebuilt from the IP header.
"""

from collections.abc import Iterable
from typing import NamedTuple

from pathloom.dataplane import addresses, layout
from pathloom.dataplane.layout import FROM_PORT, MULTICAST
from pathloom.dataplane.rules import (
    IPV4,
    IPV6,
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

_GROUP = MULTICAST, MULTICAST
_ALL = (1 << 48) - 1
_RESTORE = SetBits("eth_dst", 0, addresses.WAY_BITS, 0), Resubmit(layout.TUNNEL)


class _GroupKind(NamedTuple):
    """Group addresses that are `prefix` followed by the last `bits` of the field `source`."""

    number: int
    fields: dict[str, int]
    prefix: int
    source: str = ""
    bits: int = 0


_KINDS = (
    _GroupKind(addresses.BROADCAST, {}, _ALL),
    _GroupKind(addresses.IPV4_GROUP, {"eth_type": IPV4}, 0x01005E << 24, "ipv4_dst", 23),
    _GroupKind(addresses.IPV6_GROUP, {"eth_type": IPV6}, 0x3333 << 32, "ipv6_dst", 32),
)


def arrival(port: int, onward: Actions | None) -> Rule:
    """`onward` leads to the tree's other links. A link that is off the tree keeps a rule that drops, so that the tree
    can change in a full table."""
    actions = () if onward is None else (*onward, Resubmit(layout.DELIVER))
    return Rule(layout.ARRIVAL, layout.FLOOD, match(**{FROM_PORT: port}), actions, role=Role.FLOOD)


def group_rules(edge_ports: Iterable[int], onward: Actions) -> list[Rule]:
    """A host's own frame also enters the tree. OpenFlow sends no copy back to its port."""
    local = tuple(map(Output, edge_ports))
    from_host = match(eth_dst=_GROUP, **{FROM_PORT: 0})
    return [
        Rule(layout.DELIVER, layout.FLOOD + 1, match(eth_dst=_GROUP), local, role=Role.FLOOD),
        Rule(layout.DELIVER, layout.FLOOD + 2, from_host, (*local, *onward, Goto(layout.REPORT)), role=Role.FLOOD),
    ]


def unicast_rule(onward: Actions) -> Rule:
    """Only the owner's switch delivers such a frame."""
    return Rule(layout.DELIVER, layout.FLOOD, match(**{FROM_PORT: 0}), (*onward, Goto(layout.REPORT)), role=Role.FLOOD)


def enter_tunnel(way: int) -> Actions:
    """For a bucket. `way` is what the address is to carry."""
    return SetField(layout.NEXT_LABEL, way), Resubmit(layout.TUNNEL)


def fork(way: int) -> Actions:
    """A copy of a tunnelled frame goes on this way."""
    return SetBits("eth_dst", 0, addresses.WAY_BITS, way), Resubmit(layout.ARRIVAL)


def leave_tunnel(port: int) -> Actions:
    """The frame goes on as if it had come in on `port`."""
    return *_RESTORE, SetField(FROM_PORT, port), Resubmit(layout.ARRIVAL)


def end_tunnel(ports: Iterable[int]) -> Actions:
    """The frame goes to the switch's own hosts, and out of the `ports` to which the tunnel has found no way round."""
    return *_RESTORE, *map(Output, ports), Resubmit(layout.DELIVER)


def tunnel_entries() -> list[Rule]:
    onward = MoveBits(layout.NEXT_LABEL, 0, "eth_dst", 0, 32), layout.FORGET_PORT, Resubmit(layout.ARRIVAL)
    return [
        Rule(
            layout.TUNNEL,
            layout.BYPASS,
            match(eth_dst=(kind.prefix, _ALL >> kind.bits << kind.bits), **kind.fields),
            (SetField("eth_dst", addresses.encoded(kind.number)), *onward),
            role=Role.BYPASS,
        )
        for kind in _KINDS
    ]


def tunnel_exits() -> list[Rule]:
    rules = []
    for kind in _KINDS:
        rest = (MoveBits(kind.source, 0, "eth_dst", 0, kind.bits),) if kind.bits else ()
        arrived = match(eth_dst=addresses.encoded(kind.number), **kind.fields)
        actions = SetField("eth_dst", kind.prefix), *rest
        rules.append(Rule(layout.TUNNEL, layout.BYPASS, arrived, actions, role=Role.BYPASS))
    return rules
