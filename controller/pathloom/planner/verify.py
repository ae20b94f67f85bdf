"""Walks model packets through the wanted tables, before any of them is installed."""

from collections.abc import Sequence
from typing import NamedTuple

from pathloom.dataplane import layout
from pathloom.dataplane.apps.base import App, Failover, SourceRouted, Tail
from pathloom.dataplane.describe import describe_header
from pathloom.dataplane.label_stack import NODE_LABELS
from pathloom.dataplane.ledger import Ledger, Part
from pathloom.dataplane.rules import ARP, IPV4, MPLS, Actions, Role, Rule, ToGroup
from pathloom.dataplane.walker import Crossing, End, Header, Packet, Walker
from pathloom.model.errors import PathloomError
from pathloom.model.topology import Hop, Hops, Host
from pathloom.planner.graph import Graph

_BROADCAST = (1 << 48) - 1
_UNSEEN = None, 0
_MOST_REMEMBERED = 1 << 17


class VerificationError(PathloomError):
    """The rules do not do what the plan says, which is a bug in Pathloom."""


class Stretch(NamedTuple):
    """A part of a path. One with a `node` follows that tree, which was walked when it was placed."""

    hops: Hops
    node: Part | None = None


class Verifier:
    def __init__(self, app: App, ledger: Ledger, graph: Graph) -> None:
        self._app, self._ledger, self._graph = app, ledger, graph
        self._walker = self._without(())
        # Most of a walk repeats an earlier one. These are the steps that have been walked and found right: a tree's
        # hop by its actions; a label's rule that only swaps it, with the new label; and a header's last switch.
        self._branches: set[tuple[Hop, Actions]] = set()
        self._swaps: dict[tuple[Hop, int], tuple[Rule, int]] = {}
        self._deliveries: set[tuple[Header, int, Host]] = set()
        self._rides: dict[tuple[object, ...], list[str]] = {}

    def start_plan(self) -> None:
        self._deliveries.clear()
        self._rides.clear()
        for walked in (self._branches, self._swaps):
            if len(walked) > _MOST_REMEMBERED:
                walked.clear()

    def branch(self, node: int, hop: Hop, tail: Tail, onward: Tail, has_routes: bool) -> None:
        """One hop of a tree: the packet must leave as the next switch, which has been checked, expects it."""
        table, packet = self._app.test_packet(node, tail, has_routes)
        rule = self._ledger.tables[hop.switch].lookup(table, packet.fields)
        unchanged = onward is tail
        if unchanged and rule and (hop, rule.actions) in self._branches:
            return
        expected = packet.fields.copy() if unchanged else self._app.test_packet(node, onward, False)[1].fields
        if self._leave(self._walker, hop.switch, hop.port, packet, table).fields != expected:
            raise VerificationError(f"a test packet left {self._ledger.name(hop.switch)} with the wrong header")
        if unchanged and rule:
            self._branches.add((hop, rule.actions))

    def route(self, rule: Rule, hops: Hops, host: Host) -> None:
        """With a packet for each form of header. Where any switch may steer IP packets, only ARP keeps to the route."""
        for eth_type in (ARP,) if self._app.by_destination else (ARP, IPV4):
            packet = Packet({"eth_dst": host.mac, "eth_type": eth_type})
            self._follow(self._walker, hops[0].switch, rule, packet, [Stretch(hops)], host)

    def path(
        self, switch: int, rule: Rule, host: Host, way: Sequence[Stretch], flow_hash: int = 0, down: Sequence[End] = ()
    ) -> list[str]:
        """What `rule` matches must go this way to `host`. Returns the header on each link, or on each tree stretch."""
        fields = {"eth_dst": host.mac, "eth_type": IPV4} | {name: value for name, value, _ in rule.match}
        ride = rule.actions, fields["eth_type"], host, *[stretch.node for stretch in way]
        if ride in self._rides:
            return self._rides[ride]
        walker = self._without(down) if down else self._walker
        headers = self._follow(walker, switch, rule, Packet(fields, flow_hash=flow_hash), way, host)
        # Like a route, a rule that only rides on trees does the same on every switch.
        if way and way[0].node:
            self._rides[ride] = headers
        return headers

    def bypass(self, group: Part, way: Hops) -> None:
        """With the group's port down, a packet must take `way` and be, at its end, as it was."""
        assert isinstance(self._app, SourceRouted)
        hop, walker = group.purpose.hop, self._without([group.purpose.hop[:2]])
        first: Rule | int = Rule(0, 0, (), (ToGroup(group.entries[0].key[1]),))
        if group.purpose.spokes:
            arrived = self._passes_tunnel(walker, group.purpose, way, first)
        else:
            packet = self._app.idle_packet()
            sent = packet.header
            for one in way:
                packet, first = self._cross_link(walker, one, packet, first), layout.PORTS
            arrived = not walker.cross(way[-1].peer, packet).copies and packet.header == sent
        if not arrived:
            raise VerificationError(f"a test packet was lost on the bypass of {self._graph.link_name(hop)}")

    def _passes_tunnel(self, walker: Walker, failover: Failover, way: Hops, first: Rule | int) -> bool:
        """Whether a broadcast takes each hop once, and is flooded as it was at the tunnel's ends and nowhere else."""
        origin, _, peer = failover.hop
        ends = {peer, *(spoke.peer for spoke in failover.spokes)} - {origin}
        arriving = {origin: Packet({"eth_dst": _BROADCAST, "eth_type": ARP})}
        sent, taken = arriving[origin].header, []
        for switch in (origin, *(hop.peer for hop in way)):
            if switch not in arriving:
                return False
            crossing = walker.cross(switch, arriving[switch], first if switch == origin else layout.PORTS)
            floods = any(rule.role is Role.FLOOD for rule in crossing.rules)
            if floods != (switch in ends) or (floods and arriving[switch].header != sent):
                return False
            for port, copy in crossing.copies:
                if copy.header != sent and (switch, port) in self._graph.far_ends:
                    far, far_port = self._graph.far_ends[switch, port]
                    copy.arrive(far_port)
                    arriving[far] = copy
                    taken.append(Hop(switch, port, far))
        return sorted(taken) == sorted(way)

    def _follow(
        self, walker: Walker, switch: int, rule: Rule, packet: Packet, way: Sequence[Stretch], host: Host
    ) -> list[str]:
        sent, headers = (host.mac, packet.fields["eth_type"], ()), []
        first: Rule | int = rule
        for hops, node in way:
            for hop in hops[:1] if node else hops:
                packet, first = self._cross_link(walker, hop, packet, first), layout.PORTS
                header = packet.header
                if len(header.labels) >= layout.MOST_LABELS:
                    raise VerificationError("a test packet had no room left for a bypass label")
                headers.append(describe_header(header, host.mac))
            if node:
                if header.labels[:1] != (NODE_LABELS[node.number],):
                    raise VerificationError(
                        f"a test packet left {self._ledger.name(hops[0].switch)} for the wrong node"
                    )
                packet.arrive(self._graph.links[hops[-1]].peer_port)
            switch = hops[-1].peer if hops else switch
        # Only a label says all about a packet's way.
        delivery = packet.header, sent[1], host
        if switch == host.switch and delivery in self._deliveries:
            return headers
        if switch != host.switch or self._leave(walker, switch, host.port, packet, first).header != sent:
            raise VerificationError(f"a test packet was misdelivered at {self._ledger.name(switch)}")
        if delivery[0].labels:
            self._deliveries.add(delivery)
        return headers

    def _cross_link(self, walker: Walker, hop: Hop, packet: Packet, first: Rule | int) -> Packet:
        """Paths share most of their labels, and a label that has been walked is not walked again."""
        fields = packet.fields
        if hop not in self._graph.links:
            raise VerificationError(f"a test packet was sent over {self._graph.link_name(hop)}, which is down")
        in_transit = first == layout.PORTS and fields["eth_type"] == MPLS and hop[:2] not in walker.down
        label, under = fields.get("mpls_label", 0), packet.buried
        rule, swapped = self._swaps.get((hop, label), _UNSEEN) if in_transit else _UNSEEN
        if rule and self._ledger.tables[hop.switch].entries.get(rule[:3]) is rule:
            fields["mpls_label"], fields["in_port"] = swapped, self._graph.links[hop].peer_port
            return packet
        crossing = self._cross(walker, hop.switch, hop.port, packet, first)
        ((_, packet),) = crossing.copies
        looked_up = [rule for rule in crossing.rules if rule.table == layout.TRANSIT] if in_transit else []
        if len(looked_up) == 1 and packet.buried == under:
            self._swaps[hop, label] = looked_up[0], packet.fields["mpls_label"]
        packet.arrive(self._graph.links[hop].peer_port)
        return packet

    def _leave(self, walker: Walker, switch: int, port: int, packet: Packet, first: Rule | int) -> Packet:
        return self._cross(walker, switch, port, packet, first).copies[0][1]

    def _cross(self, walker: Walker, switch: int, port: int, packet: Packet, first: Rule | int) -> Crossing:
        crossing = walker.cross(switch, packet, first)
        if len(crossing.copies) != 1 or crossing.copies[0][0] != port:
            raise VerificationError(f"a test packet left the planned path at {self._ledger.name(switch)}")
        return crossing

    def _without(self, down: Sequence[End]) -> Walker:
        return Walker(self._ledger.tables.__getitem__, self._graph.far_ends, down)
