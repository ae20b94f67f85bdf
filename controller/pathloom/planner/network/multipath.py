"""Equal-cost multipath: a layer above the trees, which spreads default routes over all paths with the fewest hops.

Where a switch has several next hops to a target, a *fork* takes a share of the flows off the tree for each further
one. *Side branches* lead those flows on until they meet the tree again. Every hop leads nearer the target, and flows
with no fork keep to the tree, so any fork can be left out. A repair therefore only withdraws what no longer holds, and
later plans fill the gaps.
"""

import logging
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Set
from dataclasses import dataclass, field
from typing import NamedTuple

from pathloom.dataplane import layout
from pathloom.dataplane.admission import RefusedError
from pathloom.dataplane.apps.base import SourceRouted, Tail
from pathloom.dataplane.layout import Rank
from pathloom.dataplane.ledger import Draft, Ledger
from pathloom.dataplane.multipath import MOST_HOPS, Hashes, bits_taken, shares
from pathloom.dataplane.rules import Rule
from pathloom.model.topology import Hop, Hops
from pathloom.planner.network.graph import Graph
from pathloom.planner.network.next_hops import Downhill
from pathloom.planner.network.trees import Trees
from pathloom.planner.verify import FEW_PATCHES, VerificationError, Verifier

log = logging.getLogger("pathloom")


class _Entrance(NamedTuple):
    """What a switch must know of its peer's way to the target: see `App.branch`."""

    tail: Tail
    beyond: int | None


class _Side(NamedTuple):
    """The next hop of a switch that is off the tree."""

    hop: Hop
    onward: _Entrance
    own: _Entrance
    draft: Draft


class _Fork(NamedTuple):
    """The rules that send these `hashes` over a further next hop, of the packets that arrive with `tail`."""

    tail: Tail
    onward: _Entrance
    hashes: tuple[Hashes, ...]
    draft: Draft


@dataclass
class _Layer:
    """The multipath to one target, for this `revision` of its tree. A side branch comes after the one it leads to."""

    revision: int
    downhill: Downhill
    sides: dict[int, _Side] = field(default_factory=dict)
    forks: dict[Hop, _Fork] = field(default_factory=dict)

    @property
    def drafts(self) -> list[Draft]:
        return [*(side.draft for side in self.sides.values()), *(fork.draft for fork in self.forks.values())]


class _LeftOut(NamedTuple):
    """A target is tried again once firm rules and routes leave `switch` more than `spare` rules."""

    switch: int
    spare: float


class Multipath:
    """Keeps the forks and side branches to each switch that has hosts. A target's rules fit whole, or are left out."""

    def __init__(self, app: SourceRouted, ledger: Ledger, graph: Graph, trees: Trees, verifier: Verifier) -> None:
        self._app, self._ledger, self._graph, self._trees, self._verifier = app, ledger, graph, trees, verifier
        self._layers: dict[int, _Layer] = {}
        self._due: set[int] = set()
        self._left_out: dict[int, _LeftOut] = {}
        # By ingress, the rules that stamp the labels of its routes.
        self._stamps: dict[int, Draft] = {}

    @property
    def unfinished(self) -> bool:
        return bool(self._due)

    @property
    def lacks_room(self) -> bool:
        return bool(self._left_out or self._unstamped())

    def withdraw_rejected(self) -> None:
        for target, layer in self._layers.items():
            if refusal := self._ledger.rejection(*layer.drafts):
                self._leave_out(target, refusal.switch)
        for switch in [switch for switch, stamp in self._stamps.items() if self._ledger.rejection(stamp)]:
            self._ledger.drop(self._stamps.pop(switch))

    def follow(self, targets: Collection[int], links_changed: bool, retry: bool) -> None:
        """Withdraw what the trees and the graph no longer bear out, and note the targets to be spread anew."""
        if links_changed or retry:
            self._due.update(self._left_out)
        self._due.update(at for at, left in self._left_out.items() if self._spare(left.switch) > left.spare)
        for target in self._layers.keys() - targets:
            self._ledger.drop(*self._layers.pop(target).drafts)
            self._left_out.pop(target, None)
            self._due.discard(target)
        for target in targets:
            layer, revision = self._layers.get(target), self._trees.revision(target)
            if layer is None:
                # No tree has this revision, so the new layer is looked at below.
                layer = self._layers[target] = _Layer(-1, self._graph.next_hops.downhill(target))
            turned: set[int] = set()
            if links_changed:
                before, layer.downhill = layer.downhill, self._graph.next_hops.downhill(target)
                turned = layer.downhill.differences(before)
            placed = self._trees.placed(target)
            if revision != layer.revision or any(switch in placed or switch in layer.sides for switch in turned):
                layer.revision = revision
                self._trim(target, layer, turned)
                if layer.sides or layer.forks or target in self._left_out or layer.downhill.choosers():
                    self._due.add(target)

    def grow(self, most: int | None) -> bool:
        """Spread `most` targets, and leave the rest to the next plan. Says whether it has looked at any."""
        targets = sorted(self._due)[:most]
        for target in targets:
            self._due.remove(target)
            self._left_out.pop(target, None)
            try:
                self._lay(target, self._layers[target])
            except RefusedError as refusal:
                self._leave_out(target, refusal.switch)
            except VerificationError as fault:
                log.error("the routes to %s keep to one path: %s", self._graph.name(target), fault)
                self._clear(self._layers[target])
        return bool(targets)

    def stamp(self) -> None:
        """Have each ingress stamp its routes while there is any fork, if it has the room."""
        ledger, rules = self._ledger, self._app.stamp_rules()
        ledger.drop(*map(self._stamps.pop, self._stamps.keys() - self._stamping()))
        for switch in self._unstamped():
            draft = Draft(switch, rules)
            if ledger.spare(switch, layout.STAMP, Rank.MULTIPATH) >= len(rules) and not ledger.rejection(draft):
                with ledger.transaction():
                    ledger.commit((), [draft], Rank.MULTIPATH)
                self._stamps[switch] = draft

    def make_way(self, crowded: Collection[int]) -> bool:
        """Give up a target on each switch that is full, or `crowded` for bypasses. Says whether there was any.

        The bypasses of forks and side branches rank as bypasses, so a target also goes for the room that those take.
        """
        ledger = self._ledger
        full = {switch for switch in ledger.usage if ledger.spare(switch, layout.TRANSIT, Rank.COUNT) <= 0}
        short = {*crowded, *full, *(switch for switch, _ in ledger.overfull(Rank.MULTIPATH))}
        waiting = set(short)
        for target in sorted(self._layers, reverse=True) if short else ():
            if relieved := waiting.intersection(self._switches(self._layers[target])):
                self._leave_out(target, min(relieved))
                waiting -= relieved
        stamps = [
            self._stamps.pop(at) for at, _ in list(ledger.overfull(Rank.MULTIPATH)) if at in waiting & {*self._stamps}
        ]
        ledger.drop(*stamps)
        return bool(stamps) or waiting != short

    def paths(self, source: int, target: int, hashes: Collection[int]) -> dict[Hops, list[int]]:
        """The default paths from one switch to another, each with those of the `hashes` that take it."""
        tree, forks = self._graph.tree(target), self._forks(target) if self._is_hashed(source) else {}
        found: dict[Hops, list[int]] = {}
        stack: list[tuple[int, Hops, list[int]]] = [(source, (), list(hashes))]
        while stack:
            switch, hops, values = stack.pop()
            if switch == target:
                found[hops] = values
            elif switch in tree:
                for hop, share in _divide(values, tree[switch], forks.get(switch, {})):
                    stack.append((hop.peer, (*hops, hop), share))
        return found

    def loads(self, target: int, entering: Mapping[int, float], hashes: Collection[int]) -> dict[Hop, float]:
        """What the rates `entering` at some switches put on each link, if they are spread evenly over the `hashes`."""
        forks, passing, loads = self._forks(target), defaultdict(float, entering), defaultdict[Hop, float](float)
        for switch, first in reversed(list(self._graph.tree(target).items())):
            if switch in passing:
                ways = _divide(hashes, first, forks[switch]) if switch in forks else [(first, hashes)]
                for hop, share in ways:
                    rate = passing[switch] * len(share) / len(hashes)
                    loads[hop] += rate
                    passing[hop.peer] += rate
        return loads

    def _stamping(self) -> Set[int]:
        """The switches that should stamp. Each target has routes to the others."""
        is_needed = self._app.stamp_rules() and any(layer.forks for layer in self._layers.values())
        return self._layers.keys() if is_needed else set()

    def _unstamped(self) -> Set[int]:
        return self._stamping() - self._stamps.keys()

    def _forks(self, target: int) -> dict[int, dict[Hop, _Fork]]:
        by_switch: dict[int, dict[Hop, _Fork]] = defaultdict(dict)
        for hop, fork in self._layers[target].forks.items() if target in self._layers else ():
            by_switch[hop.switch][hop] = fork
        return dict(by_switch)

    def _is_hashed(self, source: int) -> bool:
        return source in self._stamps or not self._app.stamp_rules()

    def _entrance(self, target: int, layer: _Layer, switch: int) -> _Entrance | None:
        if placed := self._trees.placed(target).get(switch):
            return _Entrance(placed.branch.tail, placed.hop.peer if placed.hop else None)
        return layer.sides[switch].own if switch in layer.sides else None

    def _trim(self, target: int, layer: _Layer, turned: Collection[int]) -> None:
        """The `turned` switches have other next hops than they had."""
        placed, downhill, gone = self._trees.placed(target), layer.downhill, []
        for switch, side in list(layer.sides.items()):
            entries = self._ledger.tables[switch].entries
            # The tree may have taken the rule over, and given it up again.
            stands = switch not in placed and all(entries.get(rule.key) is rule for rule in side.draft.entries)
            leads_on = self._entrance(target, layer, side.hop.peer) == side.onward
            if not (stands and leads_on) or (switch in turned and downhill.hops(switch)[:1] != (side.hop,)):
                gone.append(layer.sides.pop(switch).draft)
        for hop, fork in list(layer.forks.items()):
            own = self._entrance(target, layer, hop.switch)
            stands = (
                own is not None and own.tail == fork.tail and self._entrance(target, layer, hop.peer) == fork.onward
            )
            if not stands or (hop.switch in turned and hop not in downhill.hops(hop.switch)):
                gone.append(layer.forks.pop(hop).draft)
        self._ledger.drop(*gone)

    def _lay(self, target: int, layer: _Layer) -> None:
        """What `_trim` has left is right, so only the rest is built."""
        placed, node = self._trees.placed(target), self._trees.node(target)
        ways = self._survey(target, layer.downhill) if node else {}
        old = _Layer(layer.revision, layer.downhill, layer.sides, layer.forks)
        new = _Layer(layer.revision, layer.downhill)
        taken = _bits_taken(target, ways, self._graph.tree(target)) if ways else {}
        sides, forks = [], []
        with self._ledger.transaction():
            for switch, (first, *others) in ways.items():
                assert node
                if switch not in placed:
                    if switch not in old.sides:
                        sides.append(switch)
                    new.sides[switch] = old.sides.get(switch) or self._side(target, new, node.number, first)
                own = self._entrance(target, new, switch)
                for hop, hashes in zip(others, shares(len(others) + 1, taken[switch]), strict=True):
                    fork = old.forks.get(hop)
                    if not fork or fork.hashes != hashes:
                        onward = self._entrance(target, new, hop.peer)
                        assert own and onward
                        draft = self._app.fork(node.number, hop, own.tail, *onward, hashes)
                        fork = _Fork(own.tail, onward, hashes, draft)
                        forks.append(hop)
                    new.forks[hop] = fork
            gone = [side.draft for switch, side in old.sides.items() if switch not in new.sides]
            gone += [fork.draft for hop, fork in old.forks.items() if new.forks.get(hop) is not fork]
            built = [*(new.sides[switch].draft for switch in sides), *(new.forks[hop].draft for hop in forks)]
            self._ledger.commit(gone, built, Rank.MULTIPATH)
        layer.sides, layer.forks = new.sides, new.forks
        for side in map(layer.sides.__getitem__, sides):
            assert node
            self._verifier.fork(node.number, side.hop, side.own.tail, side.onward.tail, 0)
        for hop in forks:
            assert node
            tail, onward, _, draft = layer.forks[hop]
            for rule in draft.entries:
                assert isinstance(rule, Rule)
                self._verifier.fork(node.number, hop, tail, onward.tail, rule.matched(layout.ROUTE_HASH))

    def _survey(self, target: int, downhill: Downhill) -> dict[int, Hops]:
        """The next hops of each switch that has a choice or is on a side branch, the nearest switch first."""
        placed, distance = self._trees.placed(target), self._graph.distance
        # So far away, another path than the tree's may have more patch ports in a row than a switch can follow.
        if self._verifier.has_patch_limit and any(distance(switch, target) >= FEW_PATCHES for switch in placed):
            return {}
        tree, choices = self._graph.tree(target), set(downhill.choosers())
        ways, stack = dict[int, Hops](), list(choices & placed.keys())
        while stack:
            if (switch := stack.pop()) not in ways:
                ways[switch] = downhill.hops(switch)[:MOST_HOPS] if switch in choices else (tree[switch],)
                stack += [hop.peer for hop in ways[switch] if hop.peer not in placed]
        return {switch: ways[switch] for switch in sorted(ways, key=lambda at: (distance(at, target), at))}

    def _side(self, target: int, layer: _Layer, node: int, hop: Hop) -> _Side:
        onward = self._entrance(target, layer, hop.peer)
        assert onward
        draft, tail = self._app.side_branch(node, hop, *onward)
        return _Side(hop, onward, _Entrance(tail, hop.peer), draft)

    def _switches(self, layer: _Layer) -> Iterator[int]:
        """Those on which it has rules, or bypasses that the trees may not need."""
        for draft in layer.drafts:
            yield draft.switch
            for failover in filter(None, map(self._ledger.groups.get, draft.bindings)):
                yield from (hop.peer for hop in self._graph.bypass(failover.hop, failover.merge))

    def _leave_out(self, target: int, switch: int) -> None:
        self._clear(self._layers[target])
        self._left_out[target] = _LeftOut(switch, self._spare(switch))
        self._due.discard(target)

    def _clear(self, layer: _Layer) -> None:
        self._ledger.drop(*layer.drafts)
        layer.sides, layer.forks = {}, {}

    def _spare(self, switch: int) -> float:
        """Multipath changes nothing about it, so giving way never leads to another try."""
        return self._ledger.spare(switch, layout.TRANSIT, Rank.ROUTE)


def _bits_taken(target: int, ways: Mapping[int, Hops], tree: Mapping[int, Hop]) -> dict[int, int]:
    """For each switch of `ways`, the most bits of the hash that the choices after it take on any path."""
    after, including = {}, {target: 0}
    for switch, hops in ways.items():
        for _, _, peer in hops:
            passed = []
            while peer not in including:
                passed.append(peer)
                peer = tree[peer][2]
            including.update(dict.fromkeys(passed, including[peer]))
        after[switch] = max(including[hop.peer] for hop in hops)
        including[switch] = after[switch] + bits_taken(len(hops))
    return after


def _divide(values: Collection[int], first: Hop, forks: Mapping[Hop, _Fork]) -> list[tuple[Hop, list[int]]]:
    """Each next hop of a switch that some of these hashes take, with those."""
    ways, rest = [], list(values)
    for hop, fork in forks.items():
        share = {value for wanted, mask in fork.hashes for value in rest if value & mask == wanted}
        ways.append((hop, sorted(share)))
        rest = [value for value in rest if value not in share]
    return [(hop, share) for hop, share in (*ways, (first, rest)) if share]
