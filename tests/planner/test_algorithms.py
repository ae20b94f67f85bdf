"""The published methods drive the switches, and ours keep to the tables and to the intents' paths."""

from itertools import combinations, pairwise, permutations
from typing import get_args

import networkx as nx
import pytest
from tests.service.world import World, address

import pathloom
from pathloom.dataplane import layout
from pathloom.model.algorithms import PLAN_METHODS, Algorithms
from pathloom.model.intent import parse_intent
from pathloom.routing import concurrent, decomposition, single
from pathloom.service.config import Config

GRID = nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 3))


def numbers(path):
    return [int(node[1:]) for node in path.nodes]


def names(nodes):
    return [f"s{node + 1}" for node in nodes]


def transit_rules(world):
    return [model.rules(layout.TRANSIT) for model in world.switches.values()]


def test_the_config_offers_every_method_of_the_engines():
    offered = {name: set(get_args(field.annotation)) for name, field in Algorithms.model_fields.items()}
    assert PLAN_METHODS == concurrent.ALGORITHMS
    assert (offered["route"], offered["decompose"]) == (set(single.ALGORITHMS), set(decomposition.ALGORITHMS))


@pytest.mark.parametrize("algorithm", ["bpmcf", "greedy-3", "best"])
def test_shared_intents_get_what_the_method_plans_within_max_paths(algorithm):
    world = World(GRID, "mpls", algorithms={"plan": algorithm}, max_paths=5).start().learn_hosts()
    demands = {(1, 9): 150e6, (3, 7): 150e6, (2, 8): 150e6}
    for (source, target), rate in demands.items():
        world.put(f"i{source}", source=source, to=target, rate=rate)
    outcomes = [world.settle().reconciler.outcome(f"i{source}") for source, _ in demands]
    graph = nx.relabel_nodes(GRID, lambda node: node + 1)
    nx.set_edge_attributes(graph, 100e6, "capacity")
    offline = pathloom.plan(graph, demands, max_paths=5, algorithm=algorithm)
    assert min(outcome.granted for outcome in outcomes) / 150e6 == pytest.approx(offline.fraction, rel=0.01)
    paths = [numbers(path) for outcome in outcomes for path in outcome.paths]
    assert max(sum(switch in path for path in paths) for switch in graph) <= 5
    assert all(world.route(*pair, flow_hash=value) in paths for pair in demands for value in range(0, 256, 16))


@pytest.mark.parametrize(
    ("routing", "algorithms"), [("fewest-paths", {"route": "cost"}), ("cheapest", {"decompose": "greedy"})]
)
def test_one_rate_is_routed_by_the_chosen_method(routing, algorithms):
    links = [{"between": ["s1", "s2"], "capacity": "10M"}]
    world = World(nx.cycle_graph(4), links=links, algorithms=algorithms).start().learn_hosts()
    assert len(world.install("x", source=1, to=2, rate="50M", routing=routing).paths) == 2
    world.configure(links=links)
    assert len(world.settle().reconciler.outcome("x").paths) == (1 if routing == "fewest-paths" else 2)


def pinned_batch(grid=GRID, **settings):
    world = World(grid, hosts={1: 1, 2: len(grid)}, bypasses=False, **settings).start().learn_hosts()
    paths = list(nx.all_simple_paths(grid, 0, len(grid) - 1))
    for port, path in enumerate(paths):
        world.put(f"i{port}", source=1, to=2, path=names(path), match={"protocol": 6, "dst_port": port})
    world.settle()
    return world, [
        world.route(1, 2, ip_proto=6, tcp_dst=port) == [n + 1 for n in path] for port, path in enumerate(paths)
    ]


def test_published_pathlets_carry_every_intent_and_are_concatenated():
    world, steered = pinned_batch(algorithms={"pathlets": "lagrangian"})
    assert all(steered)
    world.install("plain", source=2, to=1)
    assert world.reconciler.outcome("plain").paths[0].headers[-1] == "plain", "a node label would go all the way"
    before = transit_rules(world)
    world.install("again", source=1, to=2, path=names([0, 1, 2, 5, 8]))
    assert transit_rules(world) == before


def test_pathlets_are_cut_to_fit_a_small_table():
    grid = nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 4))
    roomy, _ = pinned_batch(grid)
    size = roomy.rules()[6] - transit_rules(roomy)[5] + 6
    world, steered = pinned_batch(grid, switches={"s6": {"table_size": size}})
    assert all(steered)
    assert world.rules()[6] <= size < roomy.rules()[6]


@pytest.mark.parametrize("algorithm", ["best", "gradient", "fixed"])
def test_every_way_to_choose_port_codes_delivers(algorithm):
    world = World(nx.wheel_graph(7), "path-switching", algorithms={"labels": algorithm}).start().learn_hosts()
    assert all(len(world.route(a, b)) <= 3 for a, b in permutations(world.hosts, 2))


def test_port_codes_suit_the_configured_intents_whose_hosts_have_yet_to_be_found():
    tour = {"from": address(2), "to": address(9), "via": names(range(2, 8))}
    rules = []
    for configured in (True, False):
        world = World(nx.complete_graph(9), "path-switching", bypasses=False)
        world.config = Config(world.config.settings, {"tour": parse_intent("tour", tour)} if configured else {})
        world.start().learn_hosts().install("tour", **tour)
        assert world.route(2, 9) == list(range(2, 10))
        rules.append(sum(transit_rules(world)))
    assert rules[0] < rules[1]


@pytest.mark.parametrize("algorithm", ["best", "hane", "r-dijkstra"])
def test_link_and_node_disjoint_paths_differ_where_they_may_cross_an_ingress(algorithm):
    """s1 reaches the egresses s5 and s6 only through the ingress s4, by way of s2 or s3."""
    graph = nx.Graph([(0, 1), (0, 2), (1, 3), (2, 3), (3, 4), (3, 5), (4, 6), (5, 6)])
    world = World(graph, "hane", algorithms={"protect": algorithm}).start().learn_hosts()
    wish = {"to": 7, "ingresses": ["s1", "s4"], "egresses": ["s5", "s6"]}
    assert "no path leads from s1" in world.install("x", **wish).reason
    for disjoint, count in (("node", 1), ("link", 2)):
        outcome = world.install("x", **wish, transit=True, disjoint=disjoint)
        paths = [path for path in outcome.paths if path.nodes[0] == "s1"]
        assert len(paths) == count
        assert not any(set(pairwise(a.nodes)) & set(pairwise(b.nodes)) for a, b in combinations(paths, 2))
        assert world.route(1, 7) == [*numbers(paths[0]), 7]
    for here, there in ((1, numbers(paths[0])[1]), (4, numbers(paths[0])[-1])):
        world.down |= {world.link(here, there), world.link(there, here)}
    assert world.route(1, 7) == [*numbers(paths[1]), 7]


@pytest.mark.parametrize("algorithm", ["best", "lagrangian"])
def test_a_batch_gets_past_full_switches_on_installed_pathlets(algorithm):
    world = World(nx.path_graph(8), algorithms={"pathlets": algorithm}).start().learn_hosts()
    for first in (2, 4):
        world.install(f"from{first}", source=first + 1, to=first + 3, path=names(range(first, first + 3)))
    for switch in (4, 6):
        world.switches[switch].limits = {layout.TRANSIT: world.firm_rules(switch, layout.TRANSIT)}
    world.start().settle()
    world.put("long", source=1, to=7, path=names(range(7)))
    world.put("other", source=8, to=7, path=names([7, 6]))
    assert world.settle().reconciler.outcome("long").state == "installed"
    assert world.route(1, 7) == list(range(1, 8))
