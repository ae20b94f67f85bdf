"""The table layout, and the rules that every app shares.

PORTS     by arrival port: a link leads to ARRIVAL, a known host to INGRESS, the rest to the controller
INGRESS   intents and their fences, balanced traffic, then a route to each remote host; what is left goes to DELIVER
SPLIT     the paths of an intent, or of balanced traffic, that has several
WRAP      puts the header on
TRANSIT   labels and path codes
NEXT_HOP  hane_app's intents and routes
DELIVER   out to a host of this switch, or else on to the flood tree
ARRIVAL   tells a frame with a header from a flooded one
REPORT    a metered copy of flooded frames, from which the controller learns
SIZE      finds the frames that have no room for labels
SWAP, PUSH, POP  the label operations, each for both forms of the stack
TUNNEL    takes flooded frames into and out of the tunnels round a dead link or switch
POLICE    holds other traffic on a link to what its guarantees leave
STAMP     writes a flow's hash into the label of a default route, and reads it
COUNT     counts each intent's packets as they go out to a host
"""

from collections.abc import Container, Iterable
from enum import IntEnum
from functools import cache, lru_cache

from pathloom.dataplane.rules import (
    ARP,
    CONTROLLER,
    EXACT,
    ICMPV6,
    IN_PORT,
    IPV6,
    MPLS,
    Actions,
    Entry,
    Goto,
    Key,
    Meter,
    MoveBits,
    Output,
    Resubmit,
    Role,
    Rule,
    Sample,
    SetBits,
    SetField,
    match,
)
from pathloom.model.topology import Host

TABLE_NAMES = (
    "ports", "ingress", "split", "wrap", "transit", "next-hop", "deliver",
    "arrival", "report", "size", "swap", "push", "pop", "tunnel", "police", "stamp", "count",
)  # fmt: skip
TABLES = range(len(TABLE_NAMES))
(
    PORTS, INGRESS, SPLIT, WRAP, TRANSIT, NEXT_HOP, DELIVER,
    ARRIVAL, REPORT, SIZE, SWAP, PUSH, POP, TUNNEL, POLICE, STAMP, COUNT,
) = TABLES  # fmt: skip

# The rules' priorities. Priority 0 is left to other apps' table-miss rules.
MISS = 1
FLOOD = 50
COPY, SAMPLE = 91, 90
# The table-miss rule of PORTS outranks the rules that a learning switch has left behind, which Ryu's gives priority 1.
UNKNOWN_SENDER = 99
HOST = 100
ROUTE = 110
CORE = 220
SIDE_PATH = 230
NODE = 240
BYPASS = 250
FORK = 260
LINK, PROBE = 300, 400
BALANCE = 500
STRAY = 900
INTENT = 1000
ND_PAST_MIDDLEBOXES, ND_PAST_FENCES = 59998, 59999
BARRED = 60000

# Registers: a split's choice and hash; the top label, the next one to push and the host's number; the arrival link;
# and whether the packet has had a lookup in INGRESS already: as a stray, as an ARP reply, or to be exempted.
REGISTERS = [f"reg{n}" for n in range(10)]
CHOICE, FLOW_HASH, OVERSIZE, LABEL, NEXT_LABEL, HOST_NUMBER, FROM_PORT, STRAYED = REGISTERS[:8]
# The hash that picks among the equal paths of a default route.
ROUTE_HASH = REGISTERS[9]
# The port of a policer. By then the split has been made.
OUT_PORT = CHOICE

# Other apps keep the group and meter ids below ours.
GROUPS = range(0x5000_0000, 0x6000_0000)
# The groups through which guaranteed packets leave, past their link's policer.
RESERVED_GROUPS = range(0x5400_0000, 0x5800_0000)
METERS = range(10_000, 100_000)
_PUNT_METER, _COPY_METER, _SAMPLE_METER, STRAY_METER, FIRST_RATE_METER = METERS[:5]
_FRAMES_PER_SECOND = {_PUNT_METER: 1000, _COPY_METER: 1000, _SAMPLE_METER: 200, STRAY_METER: 20}

MOST_LABELS = 3
LABEL_ROOM = 4 * MOST_LABELS
MULTICAST = 1 << 40
# An address that carries a header has 7 as its second hex digit: a group address of the range that IEEE 802c reserves.
# No station has one, so a switch can tell it from the real address of a flooded frame.
ENCODED = 0x7 << 40, 0xF << 40
# OpenFlow drops output to the arrival port. Waypoints and bypasses turn back like that, so the port is forgotten.
FORGET_PORT = SetBits("in_port", 0, 16, 0)
# The key of the rule that sees all flooded frames but ARP and ICMPv6.
SAMPLED = REPORT, SAMPLE, ()
_BRIDGE_GROUP = 0x0180C2000000, 0xFFFFFFFFFFF0
_ARP_REPLY = 2
# The second of IEEE's two ethertypes for local experiments. No rule keeps hosts from using it too.
PROBE_TYPE = 0x88B6
# The first is an encoded address that leads nowhere, so no host can send to it. The second is for the nearest bridge.
ECHO_REQUEST, ECHO_REPLY = 0xF7F000000000, 0x0180C200000B


class Rank(IntEnum):
    """Who gets table space first. Nothing is lost without the later ones, so they make way at once."""

    FIRM = 0
    ROUTE = 1
    BYPASS = 2
    STRAY = 3
    COUNT = 4
    MULTIPATH = 5


RANKS = dict.fromkeys(Role, Rank.FIRM) | {Role.ROUTE: Rank.ROUTE, Role.BYPASS: Rank.BYPASS, Role.STRAY: Rank.STRAY}
RANKS[Role.COUNT] = Rank.COUNT
RANKS |= dict.fromkeys((Role.FORK, Role.SIDE_NODE, Role.SIDE_PATH), Rank.MULTIPATH)
# The priorities of the rules in TRANSIT.
TRANSIT_PRIORITIES = {Role.PATH: CORE, Role.LSP: CORE, Role.NODE: NODE, Role.BYPASS: BYPASS}
TRANSIT_PRIORITIES |= {Role.SIDE_NODE: NODE, Role.SIDE_PATH: SIDE_PATH}


def punt(table: int, metered: bool) -> Rule:
    priority = UNKNOWN_SENDER if table == PORTS else MISS
    return Rule(table, priority, (), (Output(CONTROLLER),), _PUNT_METER if metered else 0)


@cache
def switch_entries(metered: bool) -> tuple[Entry, ...]:
    """A switch answers an echo request on a link by itself, so even with no controller it is not taken for a host."""
    meters = [Meter(meter, rate, 2 * rate, counts_packets=True) for meter, rate in _FRAMES_PER_SECOND.items()]
    reply = SetField("eth_dst", ECHO_REPLY), MoveBits(FROM_PORT, 0, "in_port", 0, 16), Output(IN_PORT)
    echo = Rule(ARRIVAL, PROBE, match(eth_dst=ECHO_REQUEST, eth_type=PROBE_TYPE), reply)
    return punt(PORTS, metered), echo, *(meters if metered else ())


@lru_cache(1 << 10)
def link_rules(port: int) -> tuple[Rule, ...]:
    """Probes are for the nearest bridge. On a link they pass no meter, so that no host can crowd them out."""
    return (
        Rule(PORTS, PROBE, match(in_port=port, eth_dst=_BRIDGE_GROUP), (Output(CONTROLLER),)),
        Rule(PORTS, LINK, match(in_port=port), (SetField(FROM_PORT, port), FORGET_PORT, Goto(ARRIVAL)), role=Role.LINK),
    )


def returns_probes(held: Container[Key], ports: Iterable[int]) -> bool:
    """Whether a switch with these rules hands us the probes from all `ports`. An earlier release's would flood them."""
    links = map(link_rules, ports)
    return punt(PORTS, False).key in held and all(probe.key in held for probe, link in links if link.key in held)


@cache
def edge_rules(metered: bool) -> tuple[Rule, ...]:
    """For a switch with hosts. Their own labels and encoded addresses are dropped, or they could steer themselves.
    So are their frames for the nearest bridge, which a link's rule would take for probes.

    ARP and ND have a meter of their own, so that a flooded stream does not keep the controller from learning. An ARP
    reply is reported even if it is not flooded, since some hosts answer only their neighbours, or themselves.
    """
    copy, sample = (_COPY_METER, _SAMPLE_METER) if metered else (0, 0)
    barred = match(eth_type=MPLS), match(eth_dst=ENCODED), match(eth_dst=_BRIDGE_GROUP)
    reply = match(eth_dst=(0, MULTICAST), eth_type=ARP, arp_op=_ARP_REPLY, **{STRAYED: 0})
    overhear = Sample(copy) if metered else Output(CONTROLLER), SetField(STRAYED, 1), Resubmit(INGRESS)
    return (
        *(Rule(INGRESS, BARRED, fields, ()) for fields in barred),
        Rule(INGRESS, STRAY, reply, overhear, role=Role.COPY),
        Rule(REPORT, COPY, match(eth_type=ARP), (Output(CONTROLLER),), copy, Role.COPY),
        Rule(REPORT, COPY, match(eth_type=IPV6, ip_proto=ICMPV6), (Output(CONTROLLER),), copy, Role.COPY),
        Rule(*SAMPLED, (Output(CONTROLLER),), sample, Role.SAMPLE),
    )


def admission(host: Host) -> Rule:
    return Rule(PORTS, HOST, match(in_port=host.port, eth_src=host.mac), (Goto(INGRESS),), role=Role.HOST)


def delivery(host: Host) -> Rule:
    return Rule(DELIVER, HOST, match(eth_dst=host.mac), hand_over(host))


def hand_over(host: Host) -> Actions:
    """For a frame that has its real address again. No rule in COUNT has an action, so none can stop it."""
    return Resubmit(COUNT), Output(host.port)


def counting_rule(ingress: Key, middlebox: int | None = None) -> Rule:
    """For the egress. It takes the same packets as the intent's rule with this key, which may lead to a `middlebox`."""
    _, priority, terms = ingress
    if terms[0][0] == "in_port":
        fields = {name: (value, mask) for name, value, mask in terms if name not in ("in_port", STRAYED)}
        terms = match(**fields | ({"eth_dst": (middlebox, EXACT)} if middlebox else {}))
    return Rule(COUNT, priority, terms, (), 0, Role.COUNT)
