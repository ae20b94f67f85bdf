"""The shortest-path tree to each switch that routes or intents lead to, installed only where their packets pass.

After a failure the next hops change in place, so nothing that follows a tree has to be rewritten.
"""

from collections import Counter
from collections.abc import Callable, Collection, Container, Iterable, Mapping
from dataclasses import dataclass, field
from itertools import count
from typing import NamedTuple

from pathloom.dataplane.admission import NoRoomError, RefusedError, Shortage
from pathloom.dataplane.apps.base import App, Branch, Tail
from pathloom.dataplane.layout import Rank
from pathloom.dataplane.ledger import Binding, Ledger
from pathloom.dataplane.numbers import EVERYWHERE
from pathloom.model.topology import Hop, Hops
from pathloom.planner.network.change import Retry, Segment
from pathloom.planner.network.fabric import Fabric
from pathloom.planner.network.graph import branches
from pathloom.planner.verify import VerificationError, Verifier

# Trees may always use this share of a table. Beyond it they leave as much of the table to hosts, routes and intents.
_SHARE = 0.25


class Placed(NamedTuple):
    """A branch, with what it was built from: see `App.branch`. The root has no hop."""

    hop: Hop | None
    onward: Tail | None
    beyond: int | None
    has_routes: bool
    branch: Branch


@dataclass
class _Tree:
    """The tree to one target. `sources` counts the holds on each switch's segment.

    `reached` has the switches from which packets can enter it, and `unreached` the sources last reported as not such.
    `revision` changes with the branches, and is never the same for two trees.
    """

    sources: dict[int, int] = field(default_factory=dict)
    placed: dict[int, Placed] = field(default_factory=dict)
    reached: set[int] = field(default_factory=set)
    unreached: set[int] = field(default_factory=set)
    node: Binding | None = None
    revision: int = 0


class Trees:
    """Installs the segments that other stages hold.

    `obstacles` says, by target, why a tree does not reach all of its sources although paths exist.
    """

    def __init__(self, app: App, ledger: Ledger, fabric: Fabric, verifier: Verifier) -> None:
        self._app, self._ledger, self._fabric, self._verifier = app, ledger, fabric, verifier
        self.obstacles: dict[int, RefusedError | VerificationError] = {}
        self._trees: dict[int, _Tree] = {}
        self._overgrown: set[int] = set()
        self._branches_on: Counter[int] = Counter()
        self._revisions = count(1)

    def hold(self, target: int, sources: Collection[int]) -> None:
        """Install these segments, if they can be, and keep them up to date until they are released."""
        tree = self._trees.get(target) or self._trees.setdefault(target, _Tree())
        new = [source for source in sources if source not in tree.sources]
        for source in sources:
            tree.sources[source] = tree.sources.get(source, 0) + 1
        if tree.reached.issuperset(sources):
            return
        next_hops, missing = self._fabric.graph.tree(target), dict[int, Hop]()
        for source in sources:
            switch, way = source, []
            while switch in next_hops and switch not in missing and switch not in tree.reached:
                if switch in tree.placed and switch != source:
                    break
                way.append(hop := next_hops[switch])
                switch = hop.peer
            missing.update((hop.switch, hop) for hop in reversed(way))
        self._grow(target, tree, missing.values(), missing)
        tree.unreached.update(source for source in new if source not in tree.reached)
        if tree.unreached:
            self._overgrown.add(target)

    def release(self, segment: Segment) -> None:
        tree = self._trees[segment.target]
        tree.sources[segment.source] -= 1
        if not tree.sources[segment.source]:
            del tree.sources[segment.source]
            tree.unreached.discard(segment.source)
            self._overgrown.add(segment.target)

    def reaches(self, source: int, target: int) -> bool:
        return source in self._trees[target].reached

    def node(self, target: int) -> Binding | None:
        """Its number is the same on all switches."""
        return self._trees[target].node if target in self._trees else None

    def placed(self, target: int) -> Mapping[int, Placed]:
        """The branches that are installed, by switch."""
        return self._trees[target].placed

    def revision(self, target: int) -> int:
        return self._trees[target].revision

    def first_hop(self, segment: Segment) -> Hops:
        hop = self._trees[segment.target].placed[segment.source].hop
        return (hop,) if hop else ()

    def hops(self, segment: Segment) -> Hops:
        placed, switch, hops = self._trees[segment.target].placed, segment.source, []
        while hop := placed[switch][0]:
            hops.append(hop)
            switch = hop[2]
        return tuple(hops)

    def withdraw_rejected(self) -> None:
        for target, tree in self._trees.items():
            for switch, placed in list(tree.placed.items()):
                if refusal := self._ledger.rejection(placed.branch.draft):
                    self.obstacles[target] = refusal
                    self._cut(tree, [switch])

    def repair(
        self, turned: Callable[[int], list[int]], switches: Container[int], retry: Retry
    ) -> tuple[frozenset[Segment], dict[int, set[int]]]:
        """Follow the graph, in which the `turned` switches of each target have new next hops, and `switches` changed.

        Returns the held segments that have come or gone, and by target the switches whose path has changed.
        """
        segments, moved = set(), {}
        for target, tree in sorted(self._trees.items()):
            changed = turned(target)
            due = {switch for switch in changed if switch in tree.placed or switch in tree.sources}
            if due or target in switches or (target in self.obstacles and (retry or changed)):
                moved[target] = self._regrow(target, tree, due)
                segments |= self._review(target, tree)
        return frozenset(segments), moved

    def prune(self) -> None:
        """Give up the branches that no held segment uses."""
        for target in sorted(self._overgrown):
            tree = self._trees[target]
            next_hops = {switch: placed.hop for switch, placed in tree.placed.items() if placed.hop}
            used = branches(next_hops, tree.sources)
            self._cut(tree, next_hops.keys() - used.keys() if tree.sources else set(tree.placed))
            idle = {at: hop for at, hop in used.items() if tree.placed[at].has_routes and at not in tree.sources}
            if idle:
                self._grow(target, tree, idle.values(), idle)
            if tree.reached.issuperset(tree.sources):
                self.obstacles.pop(target, None)
            if not tree.sources:
                del self._trees[target]
        self._overgrown = set()

    def newly_reached(self) -> frozenset[Segment]:
        """The held segments that could not be installed at first, and that a later hold has brought with it."""
        unsettled = ((target, tree) for target, tree in self._trees.items() if tree.unreached)
        return frozenset(segment for target, tree in unsettled for segment in self._review(target, tree))

    def _review(self, target: int, tree: _Tree) -> set[Segment]:
        before, tree.unreached = tree.unreached, tree.sources.keys() - tree.reached
        return {Segment(source, target) for source in before ^ tree.unreached}

    def _regrow(self, target: int, tree: _Tree, turned: set[int]) -> set[int]:
        self.obstacles.pop(target, None)
        served = self._fabric.serves(target)
        wanted = branches(self._fabric.graph.tree(target), tree.sources) if served else {}
        self._cut(tree, tree.placed.keys() - wanted.keys() - ({target} if served else set()))
        due = turned | (wanted.keys() - tree.placed.keys()) | (tree.sources.keys() - tree.reached)
        moved = self._grow(target, tree, wanted.values(), due)
        if target in self.obstacles:
            self._overgrown.add(target)
        return moved

    def _grow(self, target: int, tree: _Tree, hops: Iterable[Hop], due: Container[int]) -> set[int]:
        """Place the `due` switches, and follow up with those before them. Each hop comes after the next.

        Returns the switches that it has looked at.
        """
        placed, seen = tree.placed, set()
        starts = tree.sources if self._app.routes_at_source else ()
        if target not in placed:
            seen.add(target)
            self._plant(target, tree)
        for hop in hops:
            switch, _, peer = hop
            if peer not in seen and switch not in due:
                continue
            seen.add(switch)
            old, onward = placed.get(switch), placed.get(peer)
            if onward:
                inputs = hop, onward.branch.tail, onward.hop.peer if onward.hop else None, switch in starts
                if not old or old[:4] != inputs:
                    self._place(target, tree, *inputs)
            elif old:
                self._cut(tree, [switch])
        return seen

    def _plant(self, target: int, tree: _Tree) -> None:
        if not self._fabric.serves(target):
            return
        try:
            with self._ledger.transaction():
                node = self._ledger.bind((EVERYWHERE, "node"), f"{target:x}", supply=self._app.nodes)
                root = self._app.root(target, node)
                self._ledger.commit((), [root.draft])
        except RefusedError as refusal:
            self.obstacles[target] = refusal
            return
        tree.node, tree.placed[target] = node, Placed(None, None, None, False, root)
        tree.reached.add(target)
        tree.revision = next(self._revisions)
        self._branches_on[target] += 1

    def _place(self, target: int, tree: _Tree, hop: Hop, onward: Tail, beyond: int | None, has_routes: bool) -> None:
        """A branch that cannot follow the graph goes, since its old next hop could make a loop. One that has no room
        for its own routes still serves the switches before it."""
        assert tree.node
        ledger, switch, node, old = self._ledger, hop.switch, tree.node.number, tree.placed.get(hop.switch)
        try:
            with ledger.transaction():
                branch = self._app.branch(node, hop, onward, beyond, has_routes)
                if not old and switch in ledger.usage and branch.draft.entries:
                    self._require_share(switch)
                ledger.commit([old.branch.draft] if old else (), [branch.draft])
            tree.placed[switch] = Placed(hop, onward, beyond, has_routes, branch)
            tree.revision = next(self._revisions)
            (tree.reached.add if has_routes or not self._app.routes_at_source else tree.reached.discard)(switch)
            if not old:
                self._branches_on[switch] += 1
            self._verifier.branch(node, hop, branch, onward, has_routes)
        except (RefusedError, VerificationError) as obstacle:
            self.obstacles[target] = obstacle
            if has_routes and isinstance(obstacle, RefusedError):
                self._place(target, tree, hop, onward, beyond, has_routes=False)
            else:
                self._cut(tree, {switch} & tree.placed.keys())

    def _require_share(self, switch: int) -> None:
        usage = self._ledger.usage[switch]
        size, taken = usage.limits.get(None), usage.taken(None, Rank.FIRM)
        if size and self._branches_on[switch] >= _SHARE * size >= size - taken:
            summary = f"{self._ledger.name(switch)} is nearly full, and keeps the rest of its {size} rules for hosts"
            raise NoRoomError(switch, summary, "", (Shortage((switch, None), int(size - _SHARE * size), taken + 1, 1),))

    def _cut(self, tree: _Tree, switches: Collection[int]) -> None:
        self._ledger.drop(*(tree.placed.pop(switch).branch.draft for switch in switches))
        self._branches_on.subtract(switches)
        tree.reached.difference_update(switches)
        if switches:
            tree.revision = next(self._revisions)
        if not tree.placed:
            tree.node = None
