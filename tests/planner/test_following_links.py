"""What the planner works out from a change of links must be what it would work out from nothing."""

import random

import networkx as nx
import pytest

from pathloom.model.events import HostSeen, LinkDown, LinkUp, SwitchUp
from pathloom.model.topology import Hop, Host, Link, Switch
from pathloom.planner.exchange import Options, Request
from pathloom.planner.network.graph import Graph
from pathloom.planner.planner import Planner


def cables(rng, switches):
    """Sparse, with twins."""
    ends = [sorted(rng.sample(range(1, switches + 1), 2)) for _ in range(switches * 3 // 2)]
    return {Hop(a, port, b): Link(port, 1e8) for port, (a, b) in enumerate(ends + ends[:2], 2)}


def both_ways(links):
    return links | {Hop(hop.peer, link.peer_port, hop.switch): link for hop, link in links.items()}


@pytest.mark.parametrize("seed", range(10))
def test_next_hops_follow_links_that_come_and_go(seed):
    rng, graph, up = random.Random(seed), Graph(), {}
    links = cables(rng, 14)
    for _ in range(25):
        flipped = {hop: links[hop] for hop in rng.sample(sorted(links), rng.choice((1, 1, 3, 12)))}
        lost = {hop: up.pop(hop) for hop in flipped if hop in up}
        gained = {hop: link for hop, link in flipped.items() if hop not in lost}
        up |= gained
        before = {target: graph.tree(target) for target in range(1, 15)}
        turned = graph.update(both_ways(lost), both_ways(gained))
        shape = nx.Graph((hop.switch, hop.peer) for hop in up)
        for target, old in before.items():
            tree = graph.tree(target)
            assert tree == graph.tree_by(target, graph.weight())
            assert set(turned(target)) == {at for at in {*old, *tree} if old.get(at) != tree.get(at)}
            lengths = nx.single_source_shortest_path_length(shape, target) if target in shape else {target: 0}
            assert {at: graph.distance(at, target) for at in (target, *tree)} == lengths


class Tables:
    """Takes a planner's answers until it has no more to say."""

    def __init__(self, app, generation, records, events):
        self.options, self.generation, self.records, self.entries = Options(app), generation, dict(records), {}
        self.planner = Planner(request := Request(generation, self.options, restart=records, events=events))
        self._take(self.planner.update(request))

    def tell(self, events=()):
        self.generation += 1
        self._take(self.planner.update(Request(self.generation, self.options, self.generation - 1, events=events)))

    def _take(self, plan):
        changes = {(switch, key): entry for switch, some in plan.changes.items() for key, entry in some.items()}
        self.entries = {place: entry for place, entry in (self.entries | changes).items() if entry}
        self.records = {name: record for name, record in (self.records | plan.records).items() if record is not None}
        if plan.summary.unfinished:
            self.tell()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("app", ["paco", "path-switching"])
def test_trees_and_bypasses_are_those_of_a_restart(app, seed):
    rng = random.Random(seed)
    links = cables(rng, 24)
    fixed = [SwitchUp(at, Switch(f"s{at}")) for at in range(1, 25)] + [
        HostSeen(Host(at, at, 1)) for at in range(1, 25, 4)
    ]
    running, up = Tables(app, 1, {}, fixed + [LinkUp(*item) for item in links.items()]), set(links)
    for _ in range(15):
        flipped = rng.sample(sorted(links), rng.choice((1, 2))) + rng.sample(sorted(links.keys() - up), len(up) < 34)
        up ^= set(flipped)
        running.tell([LinkUp(hop, links[hop]) if hop in up else LinkDown(hop) for hop in set(flipped)])
        events = fixed + [LinkUp(hop, links[hop]) for hop in sorted(up)]
        assert Tables(app, running.generation + 1, running.records, events).entries == running.entries
