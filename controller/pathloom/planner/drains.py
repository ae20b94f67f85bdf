"""Finds what still uses each drained switch or link, from the paths that the other stages have installed."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import combinations

from pathloom.model.drain import Drain, Remaining
from pathloom.model.topology import Hop, Hops, host_name
from pathloom.planner.intents.base import Intents
from pathloom.planner.network.bypasses import Bypasses
from pathloom.planner.network.graph import Graph, follow
from pathloom.planner.network.hosts import Hosts

# By a switch's name, its own drain.
_OwnDrains = Mapping[str, Drain]


def remaining_use(graph: Graph, hosts: Hosts, intents: Intents, bypasses: Bypasses) -> dict[Drain, Remaining]:
    """Once no stage has work left."""
    own = {graph.name(at): one for one in graph.tolls.drains if len(one) == 1 for at in graph.switches_of(one)}
    carried, backups = defaultdict[Drain, set[str]](set), defaultdict[Drain, set[str]](set)
    for name, drains, is_idle in _intents_crossing(graph, intents, own):
        for drain in drains:
            (backups if is_idle else carried)[drain].add(name)
    cut_off, bypassed = _cut_off(graph, hosts, own), _bypassed(graph, bypasses, own)
    found = {}
    for drain in graph.tolls.drains:
        # Also those that have no rules, whose frames the controller relays.
        macs = [mac for mac, host in hosts.known.items() if own.get(graph.name(host.switch)) == drain]
        found[drain] = Remaining(
            tuple(host_name(hosts.known[mac]) for mac in sorted(macs)),
            tuple(sorted(carried[drain])),
            tuple(map(graph.name, sorted(cut_off[drain]))),
            tuple(sorted(backups[drain] - carried[drain])),
            len(bypassed[drain]),
        )
    return found


def _intents_crossing(graph: Graph, intents: Intents, own: _OwnDrains) -> Iterator[tuple[str, frozenset[Drain], bool]]:
    """Each with the drains on one of its paths, and whether that path is idle."""
    tolls = graph.tolls
    for name, wanted in intents.wanted.items():
        for path in wanted.outcome.paths if wanted.outcome else ():
            if not path.hops and path.nodes[0] in own:
                yield name, frozenset([own[path.nodes[0]]]), path.backup
            elif not tolls.keys().isdisjoint(path.hops):
                yield name, tolls.crossed(path.hops), path.backup
    for name, hops, is_idle in intents.unlisted_hops():
        yield name, tolls.crossed(hops), is_idle


def _cut_off(graph: Graph, hosts: Hosts, own: _OwnDrains) -> dict[Drain, set[int]]:
    """The switches with hosts whose default routes pass through each drain, on its side with fewer of them.

    The links in service join the switches into parts, and all routes between two parts cross the same drains.
    """
    parts = [sorted(hosts.at.keys() & part) for part in graph.tolls.parts(hosts.at, graph.links)]
    parts = sorted(filter(None, parts), key=lambda part: (-len(part), part))
    found: dict[Drain, set[int]] = defaultdict(set)
    for larger, smaller in combinations(parts, 2):
        at_ends = {own.get(graph.name(part[0])) for part in (larger, smaller)}
        for drain in graph.tolls.crossed(follow(graph.tree(larger[0]), smaller[0], larger[0]) or ()) - at_ends:
            found[drain].update(smaller)
    return found


def _bypassed(graph: Graph, bypasses: Bypasses, own: _OwnDrains) -> dict[Drain, set[Hop]]:
    """The links whose bypasses pass through each drain. Those that lead to a drained switch itself do not count."""
    found: dict[Drain, set[Hop]] = defaultdict(set)
    for hop, way in bypasses.over(graph.tolls):
        if hop in graph.links:
            ends: Hops = hop, graph.reverse(hop)
            for drain in graph.tolls.crossed(way) - graph.tolls.crossed(ends) - {own.get(graph.name(way[-1].peer))}:
                found[drain].add(min(ends))
    return found
