"""A walked bypass for each failover group, in the room that routes leave.

A group changes in place, so the rules that use it never notice. A bypass is always the graph's shortest, so none needs
to be stored.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Set
from itertools import islice
from typing import NamedTuple

from pathloom.dataplane import layout
from pathloom.dataplane.admission import NoRoomError, RefusedError
from pathloom.dataplane.apps.base import App, SourceRouted, failover_group, group_id
from pathloom.dataplane.layout import Rank
from pathloom.dataplane.ledger import Binding, Draft, Failover, Ledger
from pathloom.dataplane.rules import Bucket
from pathloom.model.errors import PathloomError
from pathloom.model.topology import Hop, Hops
from pathloom.planner.network.change import NetworkChange
from pathloom.planner.network.graph import Graph, branches
from pathloom.planner.network.tunnels import tunnel_steering
from pathloom.planner.verify import VerificationError, Verifier

# With more new hops than this, every bypass is looked at.
_FEW = 32


class _LeftOut(NamedTuple):
    """Why a group has no bypass. It is tried again once `switch` has more than `spare` rules free."""

    cause: PathloomError
    switch: int
    spare: float


class Bypasses:
    """Gives each failover group its second bucket."""

    def __init__(self, app: App, ledger: Ledger, graph: Graph, verifier: Verifier) -> None:
        self._app, self._ledger, self._graph, self._verifier = app, ledger, graph, verifier
        self._groups: dict[Binding, Failover] = {}
        self._ways: dict[Binding, Hops] = {}
        self._due: dict[Binding, None] = {}
        self._left_out: dict[Binding, _LeftOut] = {}
        # By a pair of neighbours, the groups whose bypasses lead from the first to the second.
        self._crossing: dict[tuple[int, int], set[Binding]] = defaultdict(set)
        # By port: its groups, and those of them that have a bypass.
        self._counts: Counter[tuple[int, int]] = Counter()
        self._guarded: Counter[tuple[int, int]] = Counter()
        self._protected: frozenset[tuple[int, int]] | None = None
        self._changes_seen = 0

    @property
    def unfinished(self) -> bool:
        """Also where one bypass has made room for another that was looked at before it."""
        return bool(self._due or self._with_more_room())

    @property
    def obstacles(self) -> list[PathloomError]:
        """Why some are left out."""
        return [left.cause for left in self._left_out.values()]

    @property
    def crowded(self) -> set[int]:
        """The switches that lack the room for some."""
        return {left.switch for left in self._left_out.values() if isinstance(left.cause, NoRoomError)}

    @property
    def protected(self) -> frozenset[tuple[int, int]]:
        if self._protected is None:
            self._protected = frozenset(port for port, count in self._counts.items() & self._guarded.items() if count)
        return self._protected

    def over(self, hops: Iterable[Hop]) -> list[tuple[Hop, Hops]]:
        """The bypasses that pass between the ends of any of these hops, each after the hop that it protects."""
        groups = {group for hop in hops for group in self._crossing.get((hop.switch, hop.peer), ())}
        return [(self._groups[group].hop, self._ways[group]) for group in groups]

    def withdraw_rejected(self) -> None:
        """A group that was rejected before it had its bypass loses that too, so that its users see the rejection."""
        for group, way in self._ways.items():
            bare = failover_group(group_id(group), self._groups[group].hop)
            if way and self._ledger.rejection(Draft(group.space[0], (*group.entries, bare), group.needs)):
                self._strip(group)
                self._due[group] = None

    def update(self, change: NetworkChange, retry: bool, most: int | None) -> None:
        """It looks at `most` groups and leaves the rest to the next plan, so that it never holds up a repair."""
        due = self._follow_ledger()
        for hop in change.lost:
            due |= self._crossing.get((hop.switch, hop.peer), set())
        if change.gained:
            due.update(self._groups if change.retolled or self._graph.tolls else self._shortened_by(change.gained))
        elif change.retolled:
            due |= self._dearer_by(change.retolled)
        due.update(self._left_out if retry or change.lost or change.gained else self._with_more_room())
        self._due.update(dict.fromkeys(sorted(due, key=self._order)))
        for switch, table in list(self._ledger.overfull(Rank.BYPASS)):
            self._make_room(switch, table)
        for group in sorted(islice(self._due, most), key=self._order):
            del self._due[group]
            self._protect(group)

    def _follow_ledger(self) -> set[Binding]:
        """Forget the groups that have gone. Returns the new ones."""
        groups = self._ledger.groups
        if self._changes_seen == self._ledger.group_changes:
            return set()
        self._changes_seen, self._protected = self._ledger.group_changes, None
        for group in self._groups.keys() - groups.keys():
            self._record(group, ())
            failover = self._groups.pop(group)
            self._counts[failover.hop[:2]] -= not failover.avoided
            for index in (self._ways, self._due, self._left_out):
                index.pop(group, None)
        new = groups.keys() - self._groups.keys()
        for group in new:
            self._groups[group], self._ways[group] = groups[group], ()
            self._counts[groups[group].hop[:2]] += not groups[group].avoided
        return new

    def _shortened_by(self, gained: Set[Hop]) -> set[Binding]:
        """The groups whose bypass a new link may change: those near enough to it, and those whose peer may have been
        the only way between two ends of new links."""
        if len(gained) > _FEW:
            return set(self._groups)
        graph, ends = self._graph, {hop.switch for hop in gained}
        between = set(ends)
        while ends:
            tree = graph.tree_by(ends.pop(), lambda hop: None if hop in gained else 1.0)
            between.update(branches(tree, ends))
            ends -= tree.keys()
        links = [hop for hop in gained if hop.switch < hop.peer]
        peers = {failover.hop.peer for failover in self._groups.values()}
        far = {at: min(graph.distance(at, one) + graph.distance(at, other) for one, _, other in links) for at in peers}
        return {
            group
            for group, (hop, _, avoided, _) in self._groups.items()
            if avoided
            or far[hop.peer] <= len(self._ways[group]) + 1
            or (hop.peer in between and self._falls_short(group))
        }

    def _dearer_by(self, drained: Set[Hop]) -> set[Binding]:
        """The groups whose bypass higher tolls may change: those that pay one, that lead to one of these links as a
        spoke, or that have gone round the link alone."""
        paying = (group for hop in self._graph.tolls for group in self._crossing.get((hop.switch, hop.peer), ()))
        others = (
            group
            for group, one in self._groups.items()
            if not drained.isdisjoint(one.spokes) or self._falls_short(group)
        )
        return {*paying, *others}

    def _falls_short(self, group: Binding) -> bool:
        """Whether its bypass misses a switch that it should lead to."""
        hop, merge, _, spokes = self._groups[group]
        return not {hop.switch, *(one.peer for one in self._ways[group])} >= {merge, *(one.peer for one in spokes)}

    def _with_more_room(self) -> list[Binding]:
        return [group for group, left in self._left_out.items() if self._spare(left.switch) > left.spare]

    def _protect(self, group: Binding) -> None:
        failover = hop, merge, avoided, spokes = self._groups[group]
        app, graph, ledger = self._app, self._graph, self._ledger
        self._left_out.pop(group, None)
        # The group of a dead link keeps its bypass, for the packets that are still sent its way.
        if hop not in graph.links:
            return
        way = graph.tunnel(hop, spokes) if spokes else graph.bypass(hop, merge, avoided)
        if way == self._ways[group]:
            return
        self._strip(group)
        if not way:
            return
        assert isinstance(app, SourceRouted)
        try:
            with ledger.transaction():
                steering = tunnel_steering(app, graph, failover, way) if spokes else app.detour(way)
                entry = failover_group(group_id(group), hop, Bucket(way[0].port, steering.actions))
                ledger.amend(group, entry, steering.bindings, Rank.BYPASS)
            self._record(group, way)
            self._verifier.bypass(group, failover, way)
        except RefusedError as refusal:
            self._left_out[group] = _LeftOut(refusal, refusal.switch, self._spare(refusal.switch))
        except VerificationError as fault:
            self._strip(group)
            self._left_out[group] = _LeftOut(fault, hop.switch, float("inf"))

    def _make_room(self, switch: int, table: int | None) -> None:
        """The longest bypasses go first."""
        passing = {group for pair, groups in self._crossing.items() if switch in pair for group in groups}
        evicted = []
        for group in sorted(passing, key=lambda group: (len(self._ways[group]), self._order(group)), reverse=True):
            if (switch, table) not in self._ledger.overfull(Rank.BYPASS):
                break
            self._strip(group)
            evicted.append(group)
        left_out = _LeftOut(NoRoomError(switch, self._ledger.fullness(switch, table)), switch, self._spare(switch))
        self._left_out.update(dict.fromkeys(evicted, left_out))

    def _strip(self, group: Binding) -> None:
        if self._ways[group] and group.holders:
            self._ledger.revert(group, failover_group(group_id(group), self._groups[group].hop))
            self._record(group, ())

    def _record(self, group: Binding, way: Hops) -> None:
        old, self._ways[group], failover = self._ways[group], way, self._groups[group]
        for hop in old:
            self._crossing[hop.switch, hop.peer].discard(group)
        for hop in way:
            self._crossing[hop.switch, hop.peer].add(group)
        if not failover.avoided:
            self._guarded[failover.hop[:2]] += bool(way) - bool(old)
            self._protected = None

    def _spare(self, switch: int) -> float:
        return self._ledger.spare(switch, layout.TRANSIT, Rank.BYPASS)

    def _order(self, group: Binding) -> tuple[bool, Hop, str]:
        """Flooding is the last to get room."""
        return bool(self._groups[group].spokes), self._groups[group].hop, group.meaning
