"""Bounds on delay, and shared intents with wishes for their paths."""

import random
from itertools import pairwise, permutations

import networkx as nx
import pytest
from scipy.optimize import linprog
from tests.service.world import World

from pathloom.model.topology import Hop, Link
from pathloom.planner.intents.computation import sharing
from pathloom.planner.network.graph import Graph


def three_ways(app="paco"):
    """From s1 to s2 in 30 ms directly, in 2 ms over s3, and in 3 ms over s4 and s5. Each holds 100 Mbit/s."""
    graph = nx.Graph([(0, 1), (0, 2), (2, 1), (0, 3), (3, 4), (4, 1)])
    return World(graph, app, links=[{"between": ["s1", "s2"], "delay": "30ms"}]).start().learn_hosts()


def ways(outcome):
    return sorted("".join(node[1] for node in path.nodes) for path in outcome.paths)


@pytest.mark.parametrize("app", ["paco", "mpls", "path-switching"])
def test_the_path_and_the_backup_keep_to_the_bound(app):
    world = three_ways(app)
    assert ways(world.install("x", source=1, to=2, max_delay="30ms")) == ["12"]
    assert ways(world.install("x", source=1, to=2, max_delay="29ms", protect=True)) == ["132", "1452"]
    assert world.route(1, 2) == [1, 3, 2]
    unprotected = world.install("x", source=1, to=2, max_delay=2, protect=True)
    assert (ways(unprotected), unprotected.state) == (["132"], "degraded")
    assert "within max_delay" in unprotected.reason


@pytest.mark.parametrize("routing", ["shared", "fewest-paths", "fewest-nodes", "cheapest"])
def test_a_rate_takes_only_the_ways_that_are_quick_enough(routing):
    world = three_ways()
    for delay, wanted in (("2ms", ["132"]), ("3ms", ["132", "1452"]), ("1s", ["12", "132", "1452"])):
        outcome = world.install("x", source=1, to=2, rate="400M", routing=routing, max_delay=delay)
        assert (ways(outcome), outcome.granted) == (wanted, pytest.approx(100e6 * len(wanted)))
        assert "no capacity is left" in outcome.reason


@pytest.mark.parametrize(
    ("wish", "least"), [({}, 2), ({"rate": "1M"}, 2), ({"avoid": ["s3"]}, 3), ({"path": ["s1", "s2"]}, 30)]
)
def test_a_bound_that_cannot_be_met_gives_the_least_delay(wish, least):
    world = three_ways()
    outcome = world.install("x", source=1, to=2, max_delay="1500us", **wish)
    assert outcome.state == "failed"
    assert f"takes {least} ms, which is more than 1.5 ms" in outcome.reason


def test_the_bound_holds_after_a_cut_and_a_new_delay():
    world = three_ways()
    world.install("x", source=1, to=2, max_delay="5ms", rate="1M")
    world.set_link(world.link(1, 3), up=False)
    assert world.settle().route(1, 2) == [1, 4, 5, 2]
    world.configure(links=[{"between": ["s1", "s2"], "delay": "9ms"}, {"between": ["s4", "s5"], "delay": "5ms"}])
    assert "takes 7 ms" in world.settle().reconciler.outcome("x").reason
    world.set_link(world.link(4, 5), up=False)
    assert "takes 9 ms" in world.settle().reconciler.outcome("x").reason


@pytest.mark.parametrize("largest_program", [10**6, 0])
@pytest.mark.parametrize("wish", [{"via": ["s3"]}, {"avoid": ["s4"], "max_delay": "9ms"}, {"max_delay": "2ms"}])
def test_the_order_of_arrival_does_not_decide_who_is_served(wish, largest_program, monkeypatch):
    monkeypatch.setattr(sharing, "_LARGEST_PROGRAM", largest_program)
    intents = {"free": {"rate": "200M"}, "bound": {"rate": "100M", "match": {"dscp": 1}, **wish}}
    for order in permutations(intents):
        world = three_ways()
        for name in order:
            world.install(name, source=1, to=2, **intents[name])
        assert [world.reconciler.outcome(name).state for name in order] == ["installed"] * 2


def random_graph(seed):
    rng, graph = random.Random(seed), Graph()
    shape = nx.connected_watts_strogatz_graph(6, 4, 0.5, seed=seed)
    for a, b in shape.edges:
        shape.edges[a, b].update(delay=rng.randint(0, 9), cost=rng.randint(1, 9))
        graph.update((), {Hop(x, y, y): Link(x, 1.0, **shape.edges[a, b]) for x, y in ((a, b), (b, a))})
    return rng, shape, graph


@pytest.mark.parametrize("seed", range(20))
def test_the_search_finds_the_lightest_walk_within_the_bound(seed):
    rng, shape, graph = random_graph(seed)
    source, waypoint, target = rng.sample(sorted(shape), 3)
    walks = [
        (*first, *second[1:])
        for first in nx.all_simple_paths(shape, source, waypoint)
        for second in nx.all_simple_paths(shape, waypoint, target)
    ]
    measures = [[nx.path_weight(shape, walk, key) for key in ("cost", "delay")] for walk in walks]
    for bound in range(0, 30, 3):
        hops = graph.shortest_within((source, waypoint, target), lambda hop: graph.links[hop].cost, bound)
        least = min((cost for cost, delay in measures if delay <= bound), default=None)
        assert (hops and sum(graph.links[hop].cost for hop in hops)) == least
        assert not hops or (graph.delay(hops) <= bound and waypoint in [hop.peer for hop in hops])


@pytest.mark.parametrize("seed", range(4))
def test_the_least_share_is_that_of_a_program_over_all_allowed_paths(seed):
    rng, shape, _ = random_graph(seed)
    links = [{"between": [f"s{a + 1}", f"s{b + 1}"], "delay": delay} for a, b, delay in shape.edges(data="delay")]
    world, columns, rates = World(shape, links=links).start().learn_hosts(), [], []
    for number, (a, b) in enumerate(rng.sample(list(permutations(shape, 2)), 6)):
        bound = nx.shortest_path_length(shape, a, b, "delay") + rng.choice((0, 4, 99))
        rates.append(rng.choice((200e6, 300e6)))
        world.put(f"i{number}", source=a + 1, to=b + 1, rate=rates[-1], **({"max_delay": bound} if bound < 99 else {}))
        paths = (path for path in nx.all_simple_paths(shape, a, b) if nx.path_weight(shape, path, "delay") <= bound)
        columns += [(number, set(pairwise(path))) for path in paths]
    served = [[-(owner == number) for owner, _ in columns] + [rate / 1e8] for number, rate in enumerate(rates)]
    loads = [[arc in arcs for _, arcs in columns] + [0] for arc in shape.to_directed().edges]
    best = linprog([0] * len(columns) + [-1], served + loads, [0] * len(served) + [1] * len(loads), bounds=(0, 1))
    outcomes = [world.settle().reconciler.outcome(f"i{number}") for number in range(6)]
    least = min(outcome.granted / rate for outcome, rate in zip(outcomes, rates, strict=True))
    assert least == pytest.approx(-best.fun, rel=0.01)
