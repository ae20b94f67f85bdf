"""Shortest paths over the usable links. Ties are broken the same way every time, so a restart changes no rule."""

import re
from bisect import insort
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence, Set
from heapq import heappop, heappush
from math import inf
from typing import Any, NamedTuple

import networkx as nx

from pathloom.model.drain import Drain
from pathloom.model.errors import InfeasibleError, suggestion
from pathloom.model.network import Arc, Network
from pathloom.model.records import fingerprint
from pathloom.model.topology import Hop, Hops, Link, format_dpid
from pathloom.planner.network.next_hops import NextHops
from pathloom.planner.network.tolls import Tolls

# A hop's length, or None for one that may not be used.
Weight = Callable[[Hop], float | None]
# Each switch's next hop towards one target.
Tree = Mapping[int, Hop]
# Among equally good paths the one with fewer hops wins, and a link that costs nothing cannot close a loop.
_TIE = 1e-6
_MOST_PARALLEL = 1 << 16
# A link that returns brings back an earlier graph. The searches of so many of those are kept.
_REMEMBERED_GRAPHS = 4
# As Mininet names them.
_HOST_NAME = re.compile(r"h\d+")


class _Searches(NamedTuple):
    """The results that depend on nothing but which links there are."""

    bypasses: dict[tuple[Hop, int, frozenset[int]], Hops]
    joins: dict[tuple[int, int, Hops], dict[int, Hop]]


class Graph:
    """The usable links, and searches over them. Those break ties as `NextHops` does.

    Trees, bypasses and `weight` count the `tolls` of drained links, and so keep off them wherever they can.
    """

    def __init__(self) -> None:
        self.names: dict[int, str] = {}
        self.links: dict[Hop, Link] = {}
        self.far_ends: dict[tuple[int, int], tuple[int, int]] = {}
        self.patches: set[tuple[int, int]] = set()
        # Also those of switches that have gone.
        self.known_names: set[str] = set()
        self.tolls = Tolls()
        self.next_hops = NextHops()
        self.distance = self.next_hops.distance
        self._named: dict[str, int] = {}
        # By switch and then by neighbour, the hops that lead in.
        self._ways_in: dict[int, dict[int, list[Hop]]] = defaultdict(dict)
        self._trees: dict[tuple[int, str], dict[int, Hop]] = {}
        self._bypasses, self._joins = _Searches({}, {})
        # By objective, a length that no path reaches.
        self._toll_lengths: dict[str | None, float] = {}
        self._last_names: dict[int, str] = {}
        # By the far ends of a graph's links, the latest graph last.
        self._searches: dict[frozenset[object], _Searches] = {}

    def name_switch(self, switch: int, name: str | None) -> None:
        """None for one that has gone."""
        if self._named.get(old := self.names.pop(switch, "")) == switch:
            del self._named[old]
        if name is not None:
            self.names[switch], self._named[name] = name, switch
            self.known_names.add(name)
            self._last_names[switch] = name
            if old not in self._named:
                self.known_names.discard(old)

    def update(
        self, lost: Collection[Hop], links: Mapping[Hop, Link], drains: Sequence[Drain] = ()
    ) -> Callable[[int], list[int]]:
        """Links come in both directions. `links` are new, or have new figures. Returns, by target, the switches whose
        next hop has changed."""
        for hop in lost:
            del self.links[hop], self.far_ends[hop[:2]]
            ways = self._ways_in[hop.peer]
            ways[hop.switch].remove(hop)
            if not ways[hop.switch]:
                del ways[hop.switch]
        gained = sorted(links.keys() - self.links.keys())
        self.links.update(links)
        self.patches -= {hop[:2] for hop in (*lost, *links)}
        self.patches.update(hop[:2] for hop, link in links.items() if link.patch)
        for hop in gained:
            self.far_ends[hop[:2]] = hop.peer, links[hop].peer_port
            insort(self._ways_in[hop.peer].setdefault(hop.switch, []), hop)
        before, self.tolls = self.tolls, Tolls(drains, self._hops_of)
        if links or lost:
            self._toll_lengths = {}
        if not (lost or gained or self.tolls != before):
            self._trees = {key: tree for key, tree in self._trees.items() if not links or key[1] == "hops"}
            return lambda target: []
        self._trees = {}
        self._bypasses, self._joins = self._recall_searches()
        return self.next_hops.update(self.links, self.tolls)

    def fingerprint(self) -> str:
        links = sorted((*hop, *link[:4]) for hop, link in self.links.items())
        return fingerprint([*links, *sorted(self.tolls.items())])

    def name(self, switch: int) -> str:
        """Also of one that has gone."""
        return self._last_names.get(switch) or format_dpid(switch)

    def link_name(self, hop: Hop) -> str:
        return f"{self.name(hop.switch)} -> {self.name(hop.peer)}"

    def locate(self, names: Collection[str], field: str) -> list[int]:
        for name in names:
            if name not in self._named:
                # The switch that is most like a host's name would take the traffic past that host.
                is_host_name = field == "via" and name not in self.known_names and _HOST_NAME.fullmatch(name)
                advice = "; name a host by its IP address" if is_host_name else self.nearest(name)
                raise InfeasibleError(f"{field}: no switch {name!r} is connected{advice}")
        return [self._named[name] for name in names]

    def nearest(self, name: str) -> str:
        """A clause with the known name that is most like an unknown one."""
        return "" if name in self.known_names else suggestion(name, sorted(self.known_names), closeness=0.01)

    def present(self, names: Iterable[str]) -> frozenset[int]:
        return frozenset(self._named[name] for name in names if name in self._named)

    def switches_of(self, drain: Drain) -> list[int]:
        """Those that are there. One that was drained by its datapath id has another name once its namesake has gone."""
        named = {format_dpid(switch): switch for switch in self.names} | self._named
        return [named[name] for name in drain if name in named]

    def reverse(self, hop: Hop) -> Hop:
        return Hop(hop.peer, self.links[hop].peer_port, hop.switch)

    def between(self, here: int, there: int) -> Sequence[Hop]:
        return self._ways_in[there].get(here, ())

    def hops_from(self, switch: int) -> list[Hop]:
        return sorted(self.reverse(hop) for twins in self._ways_in[switch].values() for hop in twins)

    def port_of(self, switch: int) -> int:
        """Any that has a link."""
        return self.links[next(iter(self._ways_in[switch].values()))[0]].peer_port

    def carries(self, hops: Iterable[Hop]) -> bool:
        return all(map(self.links.__contains__, hops))

    def length(self, hop: Hop, objective: str | None) -> float:
        if objective == "latency":
            return self.links[hop].delay + _TIE
        return self.links[hop].cost + _TIE if objective == "cost" else 1.0

    def weight(self, objective: str | None = None, closed: Collection[int] = ()) -> Weight:
        def plain(hop: Hop) -> float | None:
            return None if hop.switch in closed or hop.peer in closed else self.length(hop, objective)

        if not (tolls := self.tolls):
            return plain
        if objective not in self._toll_lengths:
            self._toll_lengths[objective] = sum(self.length(hop, objective) for hop in self.links)
        unit = self._toll_lengths[objective]
        return lambda hop: (length := plain(hop)) and length + unit * tolls.get(hop, 0)

    def tree(self, target: int, objective: str | None = None, closed: Collection[int] = ()) -> Tree:
        """Through none of the `closed` switches. Each switch comes after its next hop."""
        if closed:
            return self.tree_by(target, self.weight(objective, closed))
        key = target, objective or "hops"
        if key not in self._trees:
            by_hops = key[1] == "hops"
            self._trees[key] = self.next_hops.tree(target) if by_hops else self.tree_by(target, self.weight(objective))
        return self._trees[key]

    def tree_by(self, target: int, weight: Weight, until: int | None = None) -> dict[int, Hop]:
        """Dijkstra's search backwards from the target; networkx's is slow with a weight function for hops."""
        tree: dict[int, Hop] = {}
        reached = set()
        queue: list[tuple[float, int, int, Hop | None]] = [(0.0, target, 0, None)]
        while queue and until not in reached:
            distance, switch, _, next_hop = heappop(queue)
            if switch in reached:
                continue
            reached.add(switch)
            if next_hop:
                tree[switch] = next_hop
            for farther, hops in self._ways_in[switch].items():
                if farther not in reached:
                    for turn, hop in enumerate(hops):
                        if (length := weight(hop)) is not None:
                            rank = switch * _MOST_PARALLEL + (turn - target) % len(hops)
                            heappush(queue, (distance + length, farther, rank, hop))
        return tree

    def shortest(self, source: int, target: int, weight: Weight) -> Hops | None:
        return follow(self.tree_by(target, weight, until=source), source, target)

    def delay(self, hops: Iterable[Hop]) -> float:
        return sum(self.links[hop].delay for hop in hops)

    def shortest_within(self, stops: Sequence[int], weight: Weight, max_delay: float) -> Hops | None:
        """The lightest walk through the `stops` in turn that has no more than this delay.

        Exact label setting, backwards: walks come lightest first, and one goes on only if it is the quickest yet from
        its switch with as many stops before it.
        """
        quickest: dict[tuple[int, int], float] = {}
        queue: list[tuple[float, float, int, int, Hops]] = [(0.0, 0.0, stops[-1], len(stops) - 1, ())]
        while queue:
            length, delay, switch, stop, hops = heappop(queue)
            while switch == stops[stop]:
                if not stop:
                    return hops
                stop -= 1
            if delay >= quickest.get((switch, stop), inf):
                continue
            quickest[switch, stop] = delay
            for farther, twins in self._ways_in[switch].items():
                for hop in twins:
                    slower = delay + self.links[hop].delay
                    hopeful = slower <= max_delay and slower < quickest.get((farther, stop), inf)
                    if hopeful and (extra := weight(hop)) is not None:
                        heappush(queue, (length + extra, slower, farther, stop, (hop, *hops)))
        return None

    def bypass(self, hop: Hop, merge: int, closed: frozenset[int] = frozenset()) -> Hops:
        """The shortest way to `merge` round the hop's peer; failing that, round the link alone; or else nothing.

        It also goes round the link alone where that spares it a drain.
        """
        if (hop, merge, closed) not in self._bypasses:
            if merge == hop.peer:
                found = follow(self._nearest(merge, closed, {hop.switch}, hop), hop.switch, merge) or ()
            else:
                round_peer = follow(self._nearest(merge, closed | {hop.peer}, {hop.switch}), hop.switch, merge)
                onward = self.between(hop.peer, merge)[:1]
                found = self._or_round_link(round_peer or (), hop, closed, self.tolls.along(onward))
            self._bypasses[hop, merge, closed] = found
        return self._bypasses[hop, merge, closed]

    def tunnel(self, hop: Hop, spokes: Hops) -> Hops:
        """A tree from the hop's switch, round its peer, to the far ends of those `spokes` of the peer that can be
        reached so, and last to the peer itself. Each hop comes before those that follow on from it.

        The tree has the same links from whichever spoke it starts, so that its rules are shared. It leaves the drained
        spokes to the peer.
        """
        spokes = tuple(spoke for spoke in spokes if spoke in self.links and spoke not in self.tolls)
        ends = {spoke.peer for spoke in spokes}
        for _, _, root in spokes:
            if (root, hop.peer, spokes) not in self._joins:
                self._joins[root, hop.peer, spokes] = branches(self._nearest(root, [hop.peer], ends), sorted(ends))
            inwards = self._joins[root, hop.peer, spokes]
            if inwards and (hop.switch == root or hop.switch in inwards):
                break
        else:
            return self.bypass(hop, hop.peer)
        to_root = follow(inwards, hop.switch, root) or ()
        outwards = [self.reverse(one) for one in inwards.values() if one not in to_root]
        last = next(one for one in spokes if one.peer != hop.switch and (one.peer == root or one.peer in inwards))
        return self._or_round_link((*to_root, *outwards, self.reverse(last)), hop)

    def disjoint_pair(self, source: int, target: int, usable: Callable[[Hop], bool], by_delay: bool) -> list[Hops]:
        """Two link-disjoint paths of the fewest hops or least delay in all, or none. It is for when the shortest path
        leaves no room for a second."""
        graph: nx.MultiDiGraph = nx.MultiDiGraph()
        graph.add_nodes_from([(source, {"demand": -2}), (target, {"demand": 2})])
        for hop, link in sorted(self.links.items()):
            if usable(hop):
                # The solver wants whole numbers.
                graph.add_edge(hop.switch, hop.peer, hop, capacity=1, weight=1 + by_delay * round(link.delay * 1e6))
        try:
            _, flow = nx.network_simplex(graph)
        except nx.NetworkXUnfeasible:
            return []
        used = {at: [hop for twins in out.values() for hop in twins if twins[hop]] for at, out in flow.items()}
        pair: list[Hops] = []
        for _ in range(2):
            hops = [used[source].pop()]
            while hops[-1].peer != target:
                hops.append(used[hops[-1].peer].pop())
            pair.append(tuple(hops))
        return sorted(pair, key=self.delay if by_delay else len)

    def network(self, capacities: Mapping[Hop, float]) -> tuple[Network, list[Hop]]:
        """The given hops as a network for the engines, and the hop that each of its arcs stands for."""
        hops = sorted(capacities)
        cables: dict[Hop, int] = {}
        arcs = []
        for hop in hops:
            cable = cables.setdefault(min(hop, self.reverse(hop)), len(cables))
            arcs.append(Arc(hop.switch, hop.peer, cable, capacities[hop], self.links[hop].delay, self.links[hop].cost))
        return Network(tuple(sorted(self.names)), tuple(arcs)), hops

    def _hops_of(self, drain: Drain) -> list[Hop]:
        switches = self.switches_of(drain)
        if len(switches) < len(drain):
            return []
        hops = self.between(*switches) if switches[1:] else self.hops_from(*switches)
        return [*hops, *map(self.reverse, hops)]

    def _or_round_link(self, way: Hops, hop: Hop, closed: frozenset[int] = frozenset(), onward_toll: int = 0) -> Hops:
        """`way` leads round the hop's peer, if there is any."""
        toll = self.tolls.along(way)
        if way and not toll:
            return way
        round_link = self.bypass(hop, hop.peer, closed)
        return round_link if not way or (round_link and self.tolls.along(round_link) + onward_toll < toll) else way

    def _recall_searches(self) -> _Searches:
        shape = frozenset([*self.far_ends.items(), *self.tolls.items()])
        searches = self._searches[shape] = self._searches.pop(shape, _Searches({}, {}))
        if len(self._searches) > _REMEMBERED_GRAPHS:
            del self._searches[next(iter(self._searches))]
        return searches

    def _nearest(
        self, target: int, closed: Collection[int], until: Set[int], without: Hop | None = None
    ) -> dict[int, Hop]:
        """A search backwards from the target, `until` those switches are found. `without` is a hop into the target."""
        tree = self._breadth_first(target, closed, until, without)
        if not (self.tolls and self.tolls.along(branches(tree, until).values())):
            return tree
        weight, only = self.weight(None, set(closed) - {target}), min(until) if len(until) == 1 else None
        return self.tree_by(target, lambda hop: None if hop == without else weight(hop), only)

    def _breadth_first(
        self, target: int, closed: Iterable[int], until: Set[int], without: Hop | None
    ) -> dict[int, Hop]:
        # Until the end, the target and the closed switches stand in the tree as seen.
        ends = {target, *closed}
        tree: dict[int, Any] = dict.fromkeys(ends)
        frontier, ways_in = [target], self._ways_in
        if without:
            first = {near: [hop for hop in hops if hop != without] for near, hops in ways_in[target].items()}
            tree |= {near: hops[target % len(hops)] for near, hops in first.items() if hops and near not in tree}
            frontier = sorted(tree.keys() - ends)
        while frontier and not until <= tree.keys():
            reached = []
            for switch in frontier:
                for farther, hops in ways_in[switch].items():
                    if farther not in tree:
                        tree[farther] = hops[target % len(hops)]
                        reached.append(farther)
            reached.sort()
            frontier = reached
        for switch in ends:
            del tree[switch]
        return tree


def follow(tree: Tree, source: int, target: int) -> Hops | None:
    hops = []
    while source != target:
        if source not in tree:
            return None
        hops.append(hop := tree[source])
        source = hop.peer
    return tuple(hops)


def branches(tree: Tree, sources: Iterable[int]) -> dict[int, Hop]:
    """The part of a tree that the sources use, each switch after its next hop."""
    used: dict[int, Hop] = {}
    for switch in sources:
        if switch in used:
            continue
        branch = []
        while switch not in used and switch in tree:
            branch.append(switch)
            switch = tree[switch].peer
        for nearer in reversed(branch):
            used[nearer] = tree[nearer]
    return used
