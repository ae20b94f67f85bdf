"""Walks model packets through the wanted tables, before any of them is installed."""

from collections.abc import Iterable, Sequence
from itertools import takewhile
from operator import eq
from typing import NamedTuple

from pathloom.dataplane import layout
from pathloom.dataplane.apps.base import App, Branch, SourceRouted, Tail, group_id
from pathloom.dataplane.apps.labels import Labelled
from pathloom.dataplane.label_stack import NODE_LABELS
from pathloom.dataplane.ledger import Binding, Failover, Ledger
from pathloom.dataplane.rules import ARP, IPV4, MPLS, Actions, Goto, Role, Rule, ToGroup
from pathloom.dataplane.walker import Crossing, End, Header, Mark, Packet, Walker
from pathloom.model.errors import InfeasibleError, PathloomError
from pathloom.model.topology import Hop, Hops, Host
from pathloom.planner.network.graph import Graph
from pathloom.planner.walked_labels import WalkedLabels

_BROADCAST = (1 << 48) - 1
# Fewer patch ports than this are never too many for one path.
FEW_PATCHES = 16
_WRITES = "set", "move", "load"
_TO_TRANSIT = (Goto(layout.TRANSIT),)
_MOST_REMEMBERED = 1 << 17
_TOO_DEEP = "a test packet had no room left for a bypass label"


class VerificationError(PathloomError):
    """The rules do not do what the plan says, which is a bug in Pathloom."""


class Stretch(NamedTuple):
    """A part of a path. One with a `node` goes on from its hops to the `end` of that tree, which has been walked."""

    hops: Hops
    node: Binding | None = None
    end: int = 0


class Trail(NamedTuple):
    """A path that has been walked, with the packet's mark on each of its links."""

    hops: Hops = ()
    marks: tuple[Mark, ...] = ()


class Verifier:
    """Checks what the other stages have put into the ledger.

    Most of a walk repeats an earlier one. So it remembers the steps that it has walked and found right, by the actions
    that took them, and does not walk those again.
    """

    def __init__(self, app: App, ledger: Ledger, graph: Graph) -> None:
        self._app, self._ledger, self._graph = app, ledger, graph
        self._walker = self._without(())
        self._labels = WalkedLabels(ledger) if isinstance(app, SourceRouted) and app.has_pathlets else None
        # A tree's hop by its rule's actions, a node by its rule's key, and a booked bypass by its group.
        self._branches: set[tuple[object, object]] = set()
        # The actions that take a hop once a rule has written its fields, with whether the packet had labels.
        self._exits: set[tuple[Hop, bool, Actions]] = set()
        # The headers that have reached a host, and the marks of the rules that only follow trees.
        self._deliveries: set[tuple[Header, int, Host]] = set()
        self._along_trees: dict[tuple[object, ...], tuple[Mark, ...]] = {}

    def start_plan(self) -> None:
        for walked in (self._branches, self._exits, self._deliveries, self._along_trees):
            if len(walked) > _MOST_REMEMBERED:
                walked.clear()

    def branch(self, node: int, hop: Hop, branch: Branch, onward: Tail, has_routes: bool) -> None:
        """One hop of a tree: the packet must leave as the next switch, which has been checked, expects it."""
        rule = branch.draft.entries[0] if branch.tail is onward else None
        known = [(hop, rule.actions), (node, rule.key)] if isinstance(rule, Rule) else []
        if known and self._branches.issuperset(known):
            return
        table, packet = self._app.test_packet(node, branch.tail, has_routes)
        expected = self._app.test_packet(node, onward, False)[1].fields
        if self._step(self._walker, hop, packet, table).fields != expected:
            raise VerificationError(f"a test packet left {self._ledger.name(hop.switch)} with the wrong header")
        self._branches.update(known)

    def fork(self, node: int, hop: Hop, tail: Tail, onward: Tail, flow_hash: int) -> None:
        """One hop off a tree, like `branch`, for a flow with this hash."""
        (table, packet), (_, expected) = (self._app.test_packet(node, one, False) for one in (tail, onward))
        packet.fields[layout.ROUTE_HASH] = expected.fields[layout.ROUTE_HASH] = flow_hash
        if self._step(self._walker, hop, packet, table).fields != expected.fields:
            raise VerificationError(f"a test packet left {self._ledger.name(hop.switch)} with the wrong header")

    def route(self, rule: Rule, hops: Hops, host: Host) -> None:
        """With a packet for each form of header. Where any switch may steer IP packets, only ARP keeps to the route."""
        for eth_type in (ARP,) if self._app.by_destination else (ARP, IPV4):
            packet = Packet({"eth_dst": host.mac, "eth_type": eth_type})
            self._follow(self._walker, hops[0].switch, rule, packet, [Stretch(hops)], host, Trail())

    def path(
        self,
        switch: int,
        rule: Rule,
        host: Host,
        way: Sequence[Stretch],
        flow_hash: int = 0,
        down: Sequence[End] = (),
        known: Trail = Trail(),  # noqa: B008 - It is immutable.
    ) -> tuple[Mark, ...]:
        """What `rule` matches must go this way to `host`. Returns its mark on each link, or on each tree stretch.

        The walk ends early where the packet has joined the `known` way to that host for good.
        """
        # Like a route, a rule that only follows trees does the same on every switch.
        journey = None
        if way and way[0].node:
            is_tagged = any(name == "vlan_vid" for name, _, _ in rule.match)
            journey = rule.actions, rule.matched("eth_type"), is_tagged, host, *[stretch.node for stretch in way]
            if journey in self._along_trees:
                return self._along_trees[journey]
        elif self._labels and not down and way and way[0].hops and self._graph.carries(way[0].hops):
            return self._follow_pathlets(self._labels, rule, _packet(rule, host, flow_hash), way[0].hops, host)
        walker = self._without(down) if down else self._walker
        marks = self._follow(walker, switch, rule, _packet(rule, host, flow_hash), way, host, known)
        if journey:
            self._along_trees[journey] = marks
        return marks

    def splice(self, hops: Hops, entering: Mark, leaving: Mark) -> tuple[Mark, ...]:
        """A new stretch of an LSP must lead from the old label before it to the old label on its last link. Returns
        the mark on each of its links."""
        assert isinstance(self._app, SourceRouted) and isinstance(entering, tuple)
        packet, marks = self._app.idle_packet(), []
        packet.fields.update(in_port=self._graph.port_of(hops[0].switch), mpls_label=entering[0])
        for hop in hops:
            packet = self._cross_link(self._walker, hop, packet, layout.PORTS)
            marks.append(packet.mark(0))
        if marks[-1] != leaving:
            raise VerificationError(f"a test packet came to {self._ledger.name(hops[-1].peer)} with the wrong label")
        return tuple(marks)

    @property
    def has_patch_limit(self) -> bool:
        return len(self._graph.patches) >= FEW_PATCHES

    def require_reach(self, switch: int, rule: Rule, host: Host, hashes: Iterable[int] = (0,)) -> None:
        """Open vSwitch takes a packet across patch ports in one go, and gives up after some twenty."""
        if not self.has_patch_limit:
            return
        walker = Walker(self._ledger.tables.__getitem__, self._graph.far_ends, patches=self._graph.patches)
        for flow_hash in hashes:
            visits, fate = walker.walk(switch, _packet(rule, host, flow_hash), rule)
            if fate == "too-far":
                source, target, last = map(self._ledger.name, (switch, host.switch, visits[-1].switch))
                raise InfeasibleError(
                    f"the path from {source} to {target} has more patch ports in a row than Open vSwitch can follow: "
                    f"it gives up at {last}. Make a link before that switch a veth pair"
                )

    def bypass(self, group: Binding, failover: Failover, way: Hops) -> None:
        """With the group's port down, a packet must take `way` and be, at its end, as it was."""
        assert isinstance(self._app, SourceRouted)
        hop, walker = failover.hop, self._without([failover.hop[:2]])
        first: Rule | int = Rule(0, 0, (), (ToGroup(group_id(group)),))
        if failover.spokes:
            arrived = self._passes_tunnel(walker, failover, way, first)
        else:
            packet = self._app.idle_packet()
            sent = packet.header
            for one in way:
                packet, first = self._cross_link(walker, one, packet, first), layout.PORTS
            packet.arrive(packet.fields["in_port"])
            arrived = not walker.cross(way[-1].peer, packet).copies and packet.header == sent
        if not arrived:
            raise VerificationError(f"a test packet was lost on the bypass of {self._graph.link_name(hop)}")

    def booked_bypass(self, group: Binding, hop: Hop, way: Hops) -> None:
        """That of a reserved group, which many surviving paths may share."""
        if (known := (group.entries, way)) not in self._branches:
            self.bypass(group, Failover(hop, hop.peer), way)
            self._branches.add(known)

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
        self, walker: Walker, switch: int, rule: Rule, packet: Packet, way: Sequence[Stretch], host: Host, known: Trail
    ) -> tuple[Mark, ...]:
        eth_type, marks = packet.fields["eth_type"], []
        first: Rule | int = rule
        for hops, node, end in way:
            # Places count back from the end, where the two paths agree.
            joins = -common_start(hops[::-1], known.hops[::-1]) if known.hops else 0
            for place, hop in enumerate(hops, -len(hops)):
                packet, first = self._cross_link(walker, hop, packet, first), layout.PORTS
                if len(packet.buried) + 1 >= layout.MOST_LABELS:
                    raise VerificationError(_TOO_DEEP)
                marks.append(packet.mark(host.mac))
                if place >= joins and marks[-1] == known.marks[place] and self._graph.carries(hops):
                    return *marks[:-1], *known.marks[place:]
                switch = hop.peer
            if node:
                if self._top_label(packet) != NODE_LABELS[node.number]:
                    raise VerificationError(f"a test packet came to {self._ledger.name(switch)} for the wrong node")
                packet.arrive(self._graph.port_of(end))
                switch = end
        self._deliver(walker, switch, packet, first, eth_type, host)
        return tuple(marks)

    def _top_label(self, packet: Packet) -> int:
        """A tagged frame has its labels in its address."""
        assert isinstance(self._app, Labelled)
        address, _, labels = packet.header
        return labels[0] if labels else address % (1 << self._app.stack.width)

    def _follow_pathlets(
        self, labels: WalkedLabels, rule: Rule, packet: Packet, hops: Hops, host: Host
    ) -> tuple[Mark, ...]:
        """Like `_follow`, but it skips the hops of the labels that other packets have had."""
        eth_type, walked = packet.fields["eth_type"], []
        packet = self._cross_link(self._walker, hops[0], packet, rule)
        marks = [packet.mark(host.mac)]
        while (place := len(marks)) < len(hops):
            if skipped := labels.skip(packet, marks[-1], hops[place:]):
                marks += skipped
                packet.arrive(self._graph.links[hops[len(marks) - 1]].peer_port)
            else:
                packet = self._cross_link(self._walker, hops[place], packet, layout.PORTS)
                marks.append(packet.mark(host.mac))
                walked.append(place)
        if any(isinstance(mark, tuple) and len(mark) >= layout.MOST_LABELS for mark in marks):
            raise VerificationError(_TOO_DEEP)
        self._deliver(self._walker, hops[-1].peer, packet, layout.PORTS, eth_type, host)
        labels.note(hops, marks, walked)
        return tuple(marks)

    def _deliver(
        self, walker: Walker, switch: int, packet: Packet, first: Rule | int, eth_type: int, host: Host
    ) -> None:
        """The host must get the frame as it was sent. Only a label says all about that, and so is remembered."""
        delivery = packet.header, eth_type, host
        if switch == host.switch and delivery in self._deliveries:
            return
        sent = Header(host.mac, eth_type, ())
        if switch != host.switch or self._cross(walker, switch, host.port, packet, first).copies[0][1].header != sent:
            raise VerificationError(f"a test packet was misdelivered at {self._ledger.name(switch)}")
        if delivery[0].labels:
            self._deliveries.add(delivery)

    def _cross_link(self, walker: Walker, hop: Hop, packet: Packet, first: Rule | int) -> Packet:
        link = self._graph.links.get(hop)
        if link is None:
            raise VerificationError(f"a test packet was sent over {self._graph.link_name(hop)}, which is down")
        in_transit = first == layout.PORTS and not self._app.by_destination and hop[:2] not in walker.down
        if in_transit and self._repeat(hop, packet, layout.TRANSIT):
            packet.fields["in_port"] = link.peer_port
            return packet
        packet = self._walk(walker, hop, packet, first, layout.TRANSIT if in_transit else None)
        packet.arrive(link.peer_port)
        return packet

    def _step(self, walker: Walker, hop: Hop, packet: Packet, table: int) -> Packet:
        """The packet as it leaves by `hop`, from a lookup in `table`."""
        guess = packet.copy()
        return guess if self._repeat(hop, guess, table) else self._walk(walker, hop, packet, table, table)

    def _repeat(self, hop: Hop, packet: Packet, table: int, any_exit: bool = False) -> Actions:
        """Take the packet over the hop without a walk, if its rule writes fields and then takes a known exit.

        Returns the actions of that exit, or else none.
        """
        fields = packet.fields
        labelled = fields["eth_type"] == MPLS
        if labelled:
            fields[layout.LABEL] = fields["mpls_label"]
        rule = self._ledger.tables[hop[0]].lookup(table, fields)
        actions, writes = rule.actions if rule else (), 0
        while writes < len(actions) and actions[writes][-1] in _WRITES:
            writes += 1
        rest = actions[writes:]
        if table != layout.TRANSIT and rest == _TO_TRANSIT:
            packet.rewrite(actions[:writes])
            return self._repeat(hop, packet, layout.TRANSIT, any_exit)
        if not any_exit and (hop, labelled, rest) not in self._exits:
            return ()
        packet.rewrite(actions[:writes])
        if labelled:
            fields["mpls_label"] = fields[layout.LABEL]
        return rest

    def _walk(self, walker: Walker, hop: Hop, packet: Packet, first: Rule | int, table: int | None) -> Packet:
        """Walk the packet through the hop's switch, and note the exit if `_repeat` would have come to the same."""
        guess, labelled = packet.copy(), packet.fields["eth_type"] == MPLS
        rest = self._repeat(hop, guess, table, any_exit=True) if table else ()
        crossing = self._cross(walker, hop.switch, hop.port, packet, first)
        ((_, packet),) = crossing.copies
        if rest and packet.header == guess.header and sum(rule.table == layout.TRANSIT for rule in crossing.rules) == 1:
            self._exits.add((hop, labelled, rest))
        return packet

    def _cross(self, walker: Walker, switch: int, port: int, packet: Packet, first: Rule | int) -> Crossing:
        if first == layout.PORTS:
            packet.arrive(packet.fields["in_port"])
        crossing = walker.cross(switch, packet, first)
        if len(crossing.copies) != 1 or crossing.copies[0][0] != port:
            raise VerificationError(f"a test packet left the planned path at {self._ledger.name(switch)}")
        return crossing

    def _without(self, down: Sequence[End]) -> Walker:
        return Walker(self._ledger.tables.__getitem__, self._graph.far_ends, down)


def common_start(one: Hops, other: Hops) -> int:
    """How many hops two paths share before they part."""
    return sum(takewhile(bool, map(eq, one, other)))


def _packet(rule: Rule, host: Host, flow_hash: int) -> Packet:
    """One for the host that the rule matches."""
    fields = {"eth_dst": host.mac, "eth_type": IPV4} | {name: value for name, value, _ in rule.match}
    return Packet(fields, flow_hash=flow_hash)
