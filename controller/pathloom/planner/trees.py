"""The shortest-path tree to each switch that routes or intents lead to, installed only where their packets pass.

After a failure the next hops change in place, so nothing that rides on a tree has to be rewritten.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from pathloom.dataplane.apps.base import App, Branch, Tail
from pathloom.dataplane.layout import Rank
from pathloom.dataplane.ledger import Ledger, NoRoomError, Part, RefusedError
from pathloom.dataplane.numbers import EVERYWHERE
from pathloom.model.topology import Hop, Hops
from pathloom.planner.fabric import Fabric, FabricChange
from pathloom.planner.graph import branches, crosses
from pathloom.planner.verify import VerificationError, Verifier

# Trees that fill this share of a switch's table leave as much of it to hosts, routes and intents.
_SHARE = 0.25


class Segment(NamedTuple):
    """The way from one switch to another along the second one's tree."""

    source: int
    target: int


class _Placed(NamedTuple):
    """A branch, with what it was built from: see `App.branch`. The root has no hop."""

    hop: Hop | None
    onward: Tail | None
    beyond: int | None
    has_routes: bool
    branch: Branch


@dataclass
class _Tree:
    """`sources` counts the holds on each switch's segment. A switch is `placed` after its next hop."""

    sources: dict[int, int] = field(default_factory=dict)
    placed: dict[int, _Placed] = field(default_factory=dict)
    node: Part | None = None


Obstacle: TypeAlias = RefusedError | VerificationError


class Trees:
    """`obstacles` says, by target, why a tree does not reach all of its sources although paths exist."""

    def __init__(self, app: App, ledger: Ledger, fabric: Fabric, verifier: Verifier) -> None:
        self._app, self._ledger, self._fabric, self._verifier = app, ledger, fabric, verifier
        self.obstacles: dict[int, Obstacle] = {}
        self._trees: dict[int, _Tree] = {}
        self._overgrown: set[int] = set()
        self._branches_on: dict[int, int] = defaultdict(int)

    def hold(self, segment: Segment) -> None:
        """Install the segment, if it can be, and keep it up to date until it is released."""
        source, target = segment
        tree = self._trees.get(target) or self._trees.setdefault(target, _Tree())
        holds = tree.sources[source] = tree.sources.get(source, 0) + 1
        if source in tree.placed and (holds > 1 or not self._app.routes_at_source):
            return
        next_hops, missing, switch = self._fabric.graph.tree(target), [], source
        while switch in next_hops and (switch == source or switch not in tree.placed):
            missing.append(hop := next_hops[switch])
            switch = hop.peer
        self._grow(target, tree, reversed(missing))
        if not self.reaches(segment):
            self._overgrown.add(target)

    def release(self, segment: Segment) -> None:
        sources = self._trees[segment.target].sources
        sources[segment.source] -= 1
        if not sources[segment.source]:
            del sources[segment.source]
            self._overgrown.add(segment.target)

    def reaches(self, segment: Segment) -> bool:
        placed = self._trees[segment.target].placed.get(segment.source)
        return placed is not None and (placed.has_routes or not (placed.hop and self._app.routes_at_source))

    def node(self, target: int) -> Part | None:
        """Its number is the same on all switches."""
        return self._trees[target].node if target in self._trees else None

    def hops(self, segment: Segment) -> Hops:
        placed, switch, hops = self._trees[segment.target].placed, segment.source, []
        while hop := placed[switch].hop:
            hops.append(hop)
            switch = hop.peer
        return tuple(hops)

    def repair(self, change: FabricChange, retry: bool) -> list[Segment]:
        """Follow the graph. Returns the held segments whose path has changed, come or gone."""
        due = set(self._trees if change.new_links else self.obstacles if retry else ())
        due |= change.switches & self._trees.keys()
        for target, tree in self._trees.items() if change.lost else ():
            if any(hop.switch in tree.placed and crosses(tree.placed[hop.switch].hop, hop) for hop in change.lost):
                due.add(target)
        self._fabric.graph.prepare_trees(due)
        return [Segment(source, target) for target in sorted(due) for source in self._regrow(target)]

    def prune(self) -> None:
        """Give up the branches that no held segment uses."""
        for target in self._overgrown:
            tree = self._trees[target]
            next_hops = {switch: placed.hop for switch, placed in tree.placed.items() if placed.hop}
            used = branches(next_hops, tree.sources)
            self._cut(tree, next_hops.keys() - used.keys() if tree.sources else set(tree.placed))
            for switch, hop in used.items():
                if tree.placed[switch].has_routes and switch not in tree.sources:
                    self._grow(target, tree, [hop])
            if target in self.obstacles and all(self.reaches(Segment(source, target)) for source in tree.sources):
                self.obstacles.pop(target, None)
            if not tree.sources:
                del self._trees[target]
        self._overgrown = set()

    def _regrow(self, target: int) -> set[int]:
        tree = self._trees[target]
        self.obstacles.pop(target, None)
        served = self._fabric.serves(target)
        wanted = branches(self._fabric.graph.tree(target), tree.sources) if served else {}
        unwanted = tree.placed.keys() - wanted.keys() - ({target} if served else set())
        self._cut(tree, unwanted)
        moved = unwanted | self._grow(target, tree, wanted.values())
        if target in self.obstacles:
            self._overgrown.add(target)
        return moved & tree.sources.keys()

    def _grow(self, target: int, tree: _Tree, hops: Iterable[Hop]) -> set[int]:
        """Place the hops, each after the next. Returns the switches whose path is not what it was."""
        placed, moved = tree.placed, set()
        starts = tree.sources if self._app.routes_at_source else ()
        if target not in placed and self._fabric.serves(target):
            self._plant(target, tree)
            moved.add(target)
        for hop in hops:
            switch, _, peer = hop
            old, onward = placed.get(switch), placed.get(peer)
            if onward:
                inputs = hop, onward.branch.tail, onward.hop.peer if onward.hop else None, switch in starts
                if not old or old[:4] != inputs:
                    self._place(target, tree, *inputs)
                    if old and switch in placed and old.has_routes != placed[switch].has_routes:
                        moved.add(switch)
            elif old:
                self._cut(tree, [switch])
            if peer in moved or (old and old.hop) != (hop if switch in placed else None):
                moved.add(switch)
        return moved

    def _plant(self, target: int, tree: _Tree) -> None:
        try:
            node = self._ledger.part((EVERYWHERE, "node"), f"{target:x}")
            root = self._app.root(target, node)
            self._ledger.replace((), [root.draft])
        except RefusedError as refusal:
            self.obstacles[target] = refusal
            return
        tree.node, tree.placed[target] = node, _Placed(None, None, None, False, root)
        self._branches_on[target] += 1

    def _place(self, target: int, tree: _Tree, hop: Hop, onward: Tail, beyond: int | None, has_routes: bool) -> None:
        """A branch that cannot follow the graph goes, since its old next hop could make a loop. One that has no room
        for its own routes still serves the switches before it."""
        assert tree.node
        switch, node, old = hop.switch, tree.node.number, tree.placed.get(hop.switch)
        try:
            branch = self._app.branch(node, hop, onward, beyond, has_routes)
            if not old and switch in self._ledger.usage and branch.draft.entries:
                self._require_share(switch)
            self._ledger.replace([old.branch.draft] if old else (), [branch.draft])
            tree.placed[switch] = _Placed(hop, onward, beyond, has_routes, branch)
            if not old:
                self._branches_on[switch] += 1
            self._verifier.branch(node, hop, branch.tail, onward, has_routes)
        except (RefusedError, VerificationError) as obstacle:
            self.obstacles[target] = obstacle
            if has_routes and isinstance(obstacle, RefusedError):
                self._place(target, tree, hop, onward, beyond, has_routes=False)
            else:
                self._cut(tree, {switch} & tree.placed.keys())

    def _require_share(self, switch: int) -> None:
        usage = self._ledger.usage[switch]
        size = usage.limits.get(None)
        if size and self._branches_on[switch] >= _SHARE * size >= size - usage.taken(None, Rank.FIRM):
            name = self._ledger.name(switch)
            raise NoRoomError(switch, f"{name} is nearly full, and keeps the rest of its {size} rules for hosts")

    def _cut(self, tree: _Tree, switches: Iterable[int]) -> None:
        drafts = [tree.placed.pop(switch).branch.draft for switch in switches]
        self._ledger.drop(*drafts)
        for draft in drafts:
            self._branches_on[draft.switch] -= 1
        if not tree.placed:
            tree.node = None
