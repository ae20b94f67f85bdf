"""What the switches do by themselves after a failure, and what the controller's repair costs."""

from collections import Counter
from itertools import combinations, permutations

import networkx as nx
import pytest
from tests.service.world import World

from pathloom.dataplane import layout
from pathloom.dataplane.rules import IPV4, IPV6, Group
from pathloom.routing import disjoint

SOURCE_ROUTED = pytest.mark.parametrize("app", ["paco", "mpls", "path-switching"])
GROUPS = [
    {},
    {"eth_dst": 0x01005E010101, "eth_type": IPV4, "ipv4_dst": 0xEF810101},
    {"eth_dst": 0x3333FF000007, "eth_type": IPV6, "ipv6_dst": 0xFF02 << 112 | 0x1FF000007},
]


def mesh(seed):
    """With a leaf, a cut vertex and twin cables."""
    graph = nx.MultiGraph(nx.connected_watts_strogatz_graph(7, 4 if seed % 2 else 2, 0.4, seed=seed))
    graph.add_edges_from([(0, 7), (7, 8), (8, 0), (8, 9), (1, next(iter(graph[1])))])
    return graph


def running(graph, app="paco", **options):
    return World(graph, app, **options).start().learn_hosts()


def connected(world, source):
    """The other hosts that live links join to this one."""
    graph = nx.Graph((end[0], far[0]) for end, far in world.cables.items() if end not in world.down)
    graph.add_nodes_from(world.switches)
    part = nx.node_connected_component(graph, world.hosts[source][0])
    return [host for host, (switch, _) in world.hosts.items() if switch in part and host != source]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("app", ["paco", "mpls"])
def test_default_routes_survive_any_dead_switch_with_no_controller(app, seed):
    world = running(mesh(seed), app, tight=True)
    if app == "paco":
        world.install("plain", source=2, to=5)
    for dead in world.switches:
        world.set_switch(dead, up=False)
        for source in world.hosts:
            for target in connected(world, source):
                for length in (100, 1514):
                    assert world.receivers(source, target, length=length) == [target], (dead, source, target)
        world.set_switch(dead, up=True)


@pytest.mark.parametrize("seed", range(3))
@SOURCE_ROUTED
def test_each_host_gets_one_copy_of_a_group_frame_with_any_link_or_switch_dead(app, seed):
    world = running(mesh(seed), app)
    failures = [(world.set_link, end) for end in world.cables] + [(world.set_switch, one) for one in world.switches]
    for turn, (change, what) in enumerate(failures):
        change(what, up=False)
        for source in world.hosts:
            group = GROUPS[(turn + source) % len(GROUPS)]
            assert world.receivers(source, length=1514, **group) == connected(world, source), (what, source)
        change(what, up=True)


def most_copies_on_a_link(world, source):
    walks = world.spread(source)
    journeys = {tuple(visit[::2] for visit in walk.visits[: last + 1]) for walk in walks for last in range(99)}
    crossed = Counter(min(end, world.cables[end]) for *_, end in journeys if end in world.cables)
    return max(crossed.values(), default=0)


@pytest.mark.parametrize("graph", [nx.complete_bipartite_graph(2, 9), nx.wheel_graph(9), mesh(0), mesh(1)])
@SOURCE_ROUTED
def test_a_failure_puts_few_copies_of_a_broadcast_on_any_link(app, graph):
    world = running(graph, app)
    failures = [(world.set_link, end, 2) for end, far in world.cables.items() if end < far]
    for change, what, most in failures + [(world.set_switch, one, 3) for one in world.switches]:
        change(what, up=False)
        for source in (1, 3, 9):
            assert world.receivers(source) == connected(world, source), (what, source)
            assert most_copies_on_a_link(world, source) <= most, (what, source)
        change(what, up=True)


@SOURCE_ROUTED
def test_groups_and_rules_grow_in_step_with_the_leaves(app):
    def entries(leaves):
        world = running(nx.complete_bipartite_graph(2, leaves), app, hosts={1: 3, 2: 4})
        return Counter(isinstance(one, Group) for at in world.switches.values() for one in at.tables.entries.values())

    few, more, most = map(entries, (6, 12, 18))
    assert most - more == more - few


@pytest.mark.parametrize("app", ["paco", "path-switching"])
def test_two_failures_never_loop_or_duplicate(app):
    world = running(nx.wheel_graph(6), app, hosts={1: 2, 2: 4, 3: 5})
    cables = [end for end, far in world.cables.items() if end < far]
    failures = [(world.set_link, end) for end in cables] + [(world.set_switch, one) for one in world.switches]
    for pair in combinations(failures, 2):
        for change, what in pair:
            change(what, up=False)
        for source, target in [*permutations(world.hosts, 2), (1, None), (2, None)]:
            assert not {walk.fate for walk in world.spread(source, target)} & {"loop", "too-deep"}
            receivers = world.receivers(source, target)
            assert len(receivers) == len(set(receivers))
        for change, what in pair:
            change(what, up=True)


def test_a_silent_host_gets_broadcasts_in_every_app():
    for app in ("paco", "hane"):
        world = running(nx.cycle_graph(4), app)
        world.add_host(5, 3)
        world.run(1)
        assert world.settle().receivers(1) == [2, 3, 4, 5]


def ingress_rules(world):
    tables = {switch: model.tables.entries for switch, model in world.switches.items()}
    return {(switch, rule) for switch in tables for key, rule in tables[switch].items() if key[0] == layout.INGRESS}


def test_a_cut_rewrites_no_route_and_no_plain_or_via_intent():
    world = running(nx.cycle_graph(7))
    world.put("plain", source=1, to=3)
    world.install("via", source=1, to=5, via=["s3", "s2"])
    before = ingress_rules(world)
    world.after_write = lambda: world.route(1, 3) or pytest.fail("a packet is lost")
    world.set_link(world.link(2, 3), up=False)
    assert ingress_rules(world.settle()) == before
    for name, target, way in (("plain", 3, "176543"), ("via", 5, "1765434567121765")):
        assert "".join(map(str, world.route(1, target))) == way
        assert "".join(node[1:] for node in world.reconciler.outcome(name).paths[0].nodes) == way


def test_a_cut_leaves_the_intents_that_do_not_cross_it_alone(monkeypatch):
    world = running(nx.cycle_graph(6), "mpls")
    world.put("near", source=1, to=2, rate="1M")
    world.install("far", source=4, to=5)
    visited = []
    conclude = world.planner._intents._conclude
    monkeypatch.setattr(world.planner._intents, "_conclude", lambda name: visited.append(name) or conclude(name))
    world.set_link(world.link(1, 2), up=False)
    assert (world.settle().route(1, 2), visited) == ([1, 6, 5, 4, 3, 2], ["near"])


@SOURCE_ROUTED
@pytest.mark.parametrize("wish", [{}, {"rate": "4M"}])
def test_a_prefix_intent_keeps_steering_the_pairs_that_have_a_path(app, wish):
    world = running(nx.Graph([(0, 1), (1, 2), (2, 3), (3, 0), (0, 4)]), app)
    world.install("x", **{"from": "10.0.0.0/24"}, to=2, via=["s4"], **wish)
    world.set_link(world.link(1, 5), up=False)
    outcome = world.settle().reconciler.outcome("x")
    assert (outcome.state, len(outcome.paths)) == ("degraded", 3)
    assert "1 of its 4 pairs" in outcome.reason
    assert "no path leads from s5" in outcome.reason
    assert 4 in world.route(1, 2)
    world.set_link(world.link(1, 5), up=True)
    assert world.settle().reconciler.outcome("x").state == "installed"


def test_hane_solves_again_only_for_the_intents_that_a_loss_has_hit(monkeypatch):
    world = running(nx.disjoint_union(nx.cycle_graph(4), nx.cycle_graph(4)), "hane")
    world.install("hit", to=3, ingresses=["s1"], egresses=["s3"])
    spared = world.install("spared", to=7, ingresses=["s5"], egresses=["s7"])
    asked, protect = [], disjoint.protect
    monkeypatch.setattr(disjoint, "protect", lambda *given, **more: asked.append(given[1]) or protect(*given, **more))
    world.set_link(world.link(1, 2), up=False)
    world.settle().start().settle()
    assert asked == [[1]]
    assert (len(world.reconciler.outcome("hit").paths), world.reconciler.outcome("spared")) == (1, spared)
    world.set_link(world.link(1, 2), up=True)
    world.run(3)
    assert len(world.settle().reconciler.outcome("hit").paths) == 2


@pytest.mark.parametrize(("lost", "walk"), [(6, (1, 8)), (2, (1, 9))], ids=["a host", "an ingress"])
def test_hane_keeps_steering_what_a_dead_switch_leaves(lost, walk):
    graph = nx.Graph([(0, 1), (1, 2), (2, 3), (3, 0), (2, 4), (2, 5)])
    world = running(graph, "hane", hosts={1: 1, 8: 5, 9: 6})
    whole = world.install("x", to="10.0.0.8/30", ingresses=["s1", "s2"], egresses=["s3"])
    world.set_switch(lost, up=False)
    outcome = world.settle().reconciler.outcome("x")
    assert outcome.state == "degraded" and f"no path joins the egresses to s{lost}" in outcome.reason
    assert any(rule.priority >= layout.INTENT for rule in world.walk(*walk).visits[0].rules)
    assert world.route(*walk)
    world.set_switch(lost, up=True)
    world.run(3)
    assert world.learn_hosts().reconciler.outcome("x") == whole


def test_a_priority_takes_its_room_while_a_lower_intent_is_cut_off():
    graph = nx.Graph([(0, 1), (1, 2), (2, 3), (3, 0), (1, 4), (2, 5)])
    world = running(graph, hosts={1: 1, 3: 3, 4: 4})
    world.install("high", source=1, to=3, via=["s6"], match={"protocol": "udp"}, priority=5)
    world.install("low", source=4, to=3)
    world.install("cut off", source=1, to=3, via=["s5"])
    world.configure(switches={"s4": {"table_size": world.firm_rules(4)}})
    world.settle().set_switch(2, up=False)
    world.run(3)
    assert [world.settle().reconciler.outcome(name).state for name in ("high", "cut off")] == ["installed", "failed"]
