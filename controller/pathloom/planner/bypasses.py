"""The last stage: a walked bypass for each failover group, in the room that routes leave.

A group changes in place, so the rules that use it never notice. A bypass is always the graph's shortest, so none needs
to be stored.
"""

from collections import Counter, defaultdict
from itertools import islice
from typing import NamedTuple

from pathloom.dataplane import layout
from pathloom.dataplane.apps.base import App, Failover, SourceRouted, Steering, failover_group
from pathloom.dataplane.layout import Rank
from pathloom.dataplane.ledger import Ledger, NoRoomError, Part, RefusedError
from pathloom.dataplane.rules import Bucket
from pathloom.model.topology import Hop, Hops
from pathloom.planner.fabric import FabricChange
from pathloom.planner.graph import Graph
from pathloom.planner.tunnels import tunnel_steering
from pathloom.planner.verify import VerificationError, Verifier


class _LeftOut(NamedTuple):
    """It is tried again once `switch` has more than `spare` rules free."""

    reason: str
    switch: int
    spare: float
    is_full: bool = False


class Bypasses:
    def __init__(self, app: App, ledger: Ledger, graph: Graph, verifier: Verifier) -> None:
        self._app, self._ledger, self._graph, self._verifier = app, ledger, graph, verifier
        self._ways: dict[Part, Hops] = {}
        self._due: dict[Part, None] = {}
        self._left_out: dict[Part, _LeftOut] = {}
        # By a pair of neighbours, the groups whose bypasses lead from the first to the second.
        self._crossing: dict[tuple[int, int], set[Part]] = defaultdict(set)
        # By port: its groups, and those of them that have a bypass.
        self._groups: Counter[tuple[int, int]] = Counter()
        self._guarded: Counter[tuple[int, int]] = Counter()

    @property
    def unfinished(self) -> bool:
        """Also where one bypass has made room for another that was looked at before it."""
        return bool(self._due or self._with_more_room())

    @property
    def reasons(self) -> set[str]:
        """Why some are left out."""
        return {left.reason for left in self._left_out.values()}

    @property
    def crowded(self) -> set[int]:
        """The switches that lack the room for some."""
        return {left.switch for left in self._left_out.values() if left.is_full}

    @property
    def protected(self) -> frozenset[tuple[int, int]]:
        return frozenset(port for port, count in self._groups.items() if count and self._guarded[port] == count)

    def update(self, change: FabricChange, retry: bool, most: int | None) -> None:
        """It looks at `most` groups and leaves the rest to the next plan, so that it never holds up a repair."""
        for group in self._ledger.take_turnover():
            self._note(group)
        due = set(self._ways if change.new_links else ())
        for hop in change.lost:
            due |= self._crossing.get((hop.switch, hop.peer), set())
        due.update(self._left_out if retry or change.lost else self._with_more_room())
        self._due.update(dict.fromkeys(sorted(due, key=_order)))
        for switch, table in list(self._ledger.overfull(Rank.BYPASS)):
            self._make_room(switch, table)
        for group in sorted(islice(self._due, most), key=_order):
            del self._due[group]
            self._protect(group)

    def _with_more_room(self) -> list[Part]:
        return [group for group, left in self._left_out.items() if self._spare(left.switch) > left.spare]

    def _note(self, group: Part) -> None:
        """It has come into use, or gone."""
        known, port = group in self._ways, group.purpose.hop[:2]
        if group.holders and not known:
            self._ways[group], self._due[group] = (), None
            self._groups[port] += not group.purpose.avoided
        elif known and not group.holders:
            self._record(group, ())
            self._app.forget(group.purpose)
            self._groups[port] -= not group.purpose.avoided
            for index in (self._ways, self._due, self._left_out):
                index.pop(group, None)

    def _protect(self, group: Part) -> None:
        failover: Failover = group.purpose
        hop = failover.hop
        self._left_out.pop(group, None)
        # The group of a dead link keeps its bypass, for the packets that are still sent its way.
        way = self._way(failover) if hop in self._graph.links else self._ways[group]
        if way == self._ways[group]:
            return
        self._strip(group)
        if not way:
            return
        try:
            steering = self._steering(failover, way)
            bucket = Bucket(way[0].port, steering.actions)
            self._ledger.amend(group, failover_group(group.number, failover, bucket), steering.parts, Rank.BYPASS)
            self._record(group, way)
            self._verifier.bypass(group, way)
        except RefusedError as refusal:
            self._left_out[group] = _LeftOut(
                refusal.summary, refusal.switch, self._spare(refusal.switch), isinstance(refusal, NoRoomError)
            )
        except VerificationError as fault:
            self._strip(group)
            self._left_out[group] = _LeftOut(str(fault), hop.switch, float("inf"))

    def _way(self, failover: Failover) -> Hops:
        hop, merge, avoided, spokes = failover
        return self._graph.tunnel(hop, spokes) if spokes else self._graph.bypass(hop, merge, avoided)

    def _steering(self, failover: Failover, way: Hops) -> Steering:
        assert isinstance(self._app, SourceRouted)
        return tunnel_steering(self._app, self._graph, failover, way) if failover.spokes else self._app.detour(way)

    def _make_room(self, switch: int, table: int | None) -> None:
        """The longest bypasses go first."""
        passing = {group for pair, groups in self._crossing.items() if switch in pair for group in groups}
        evicted = []
        for group in sorted(passing, key=lambda group: (len(self._ways[group]), _order(group)), reverse=True):
            if (switch, table) not in self._ledger.overfull(Rank.BYPASS):
                break
            self._strip(group)
            evicted.append(group)
        left_out = _LeftOut(self._ledger.fullness(switch, table), switch, self._spare(switch), is_full=True)
        self._left_out.update(dict.fromkeys(evicted, left_out))

    def _strip(self, group: Part) -> None:
        if self._ways[group]:
            self._ledger.amend(group, failover_group(group.number, group.purpose), (), Rank.BYPASS)
            self._record(group, ())

    def _record(self, group: Part, way: Hops) -> None:
        old, self._ways[group] = self._ways[group], way
        for hop in old:
            self._crossing[hop.switch, hop.peer].discard(group)
        for hop in way:
            self._crossing[hop.switch, hop.peer].add(group)
        if not group.purpose.avoided:
            self._guarded[group.purpose.hop[:2]] += bool(way) - bool(old)

    def _spare(self, switch: int) -> float:
        return self._ledger.spare(switch, layout.TRANSIT, Rank.BYPASS)


def _order(group: Part) -> tuple[bool, Hop, str]:
    """Flooding is the last to get room."""
    return bool(group.purpose.spokes), group.purpose.hop, group.meaning
