"""The table layout, and the rules that every app shares.

PORTS     by arrival port: a link leads on to the core tables, a known host to INGRESS, the rest to the controller
INGRESS   at the edge only: intents, then the default route to each host
SPLIT     the paths of an intent that has several
WRAP      puts a default route's label on the packet
TRANSIT   labels and path codes
NEXT_HOP  hane_app's destinations
DELIVER   at the edge only: out to the host
"""

from pathloom.dataplane.rules import (
    ARP,
    CONTROLLER,
    IPV6,
    LLDP,
    MPLS,
    Action,
    Entry,
    Goto,
    MarkLarger,
    Meter,
    Output,
    Resubmit,
    Rule,
    SetBits,
    SetField,
    match,
)
from pathloom.model.topology import FULL_FRAME, Address, Host

PORTS, INGRESS, SPLIT, WRAP, TRANSIT, NEXT_HOP, DELIVER = TABLES = range(7)
TABLE_NAMES = ("ports", "ingress", "split", "wrap", "transit", "next-hop", "deliver")

# Priority 0 is left to other apps' table-miss rules. Steering priorities are even: one more is the oversize variant.
MISS, HOST, RESOLVER, LINK, PROBE, INTENT, BARRED = 1, 100, 200, 300, 400, 1000, 60000

# Other apps keep the group and meter ids below ours.
GROUPS = range(0x5000_0000, 0x6000_0000)
METERS = range(10_000, 100_000)
PUNT_METER, RESOLVER_METER, FIRST_RATE_METER = METERS[:3]
_PUNTS_PER_SECOND = 1000

CHOICE, FLOW_HASH, OVERSIZE = "reg0", "reg1", "reg2"
MOST_LABELS = 3
LABEL_ROOM = 4 * MOST_LABELS
LABELLED_FRAME = FULL_FRAME + LABEL_ROOM
# Links with an MTU of 1,512 to 1,600 are taken to have been raised for labels, above hosts of 1,500.
ROOMY_FRAMES = range(LABELLED_FRAME, FULL_FRAME + 101)
MULTICAST = 1 << 40
_ARP_REQUEST, _ICMPV6, _NEIGHBOUR_SOLICITATION = 1, 58, 135


def punt(table: int, metered: bool) -> Rule:
    return Rule(table, MISS, (), (Output(CONTROLLER),), PUNT_METER if metered else 0)


def switch_entries(metered: bool) -> list[Entry]:
    """A host's own labels are dropped, or it could steer itself."""
    entries: list[Entry] = [punt(PORTS, metered), Rule(INGRESS, BARRED, match(eth_type=MPLS), ())]
    if metered:
        for meter in (PUNT_METER, RESOLVER_METER):
            entries.append(Meter(meter, _PUNTS_PER_SECOND, 2 * _PUNTS_PER_SECOND, counts_packets=True))
    return entries


def link_rules(port: int, table: int) -> list[Rule]:
    """Probes on a link pass no meter, so that no host can crowd them out.

    OpenFlow drops output to the arrival port. Waypoints and bypasses turn back like that, so the port is forgotten.
    """
    return [
        Rule(PORTS, PROBE, match(in_port=port, eth_type=LLDP), (Output(CONTROLLER),)),
        Rule(PORTS, LINK, match(in_port=port), (SetBits("in_port", 0, 16, 0), Goto(table))),
    ]


def admission(host: Host, largest_frame: int | None = None) -> Rule:
    """Given the `largest_frame` that every link carries, it marks the frames that labels could make too large."""
    mark: tuple[Action, ...] = (MarkLarger(OVERSIZE, largest_frame - LABEL_ROOM),) if largest_frame else ()
    return Rule(PORTS, HOST, match(in_port=host.port, eth_src=host.mac), (*mark, Goto(INGRESS)))


def resolver(address: Address, mac: int, metered: bool) -> Rule:
    """Sends a broadcast ARP or ND request on to the address's owner, so that it needs no controller.

    The controller gets a copy, to notice when the address has gone to another host.
    """
    broadcast = (MULTICAST, MULTICAST)
    if address.version == 4:
        asks = match(eth_dst=broadcast, eth_type=ARP, arp_op=_ARP_REQUEST, arp_tpa=int(address))
    else:
        asks = match(
            eth_dst=broadcast,
            eth_type=IPV6,
            ip_proto=_ICMPV6,
            icmpv6_type=_NEIGHBOUR_SOLICITATION,
            ipv6_nd_target=int(address),
        )
    actions = Output(CONTROLLER), SetField("eth_dst", mac), Resubmit(INGRESS)
    return Rule(INGRESS, RESOLVER, asks, actions, RESOLVER_METER if metered else 0)
