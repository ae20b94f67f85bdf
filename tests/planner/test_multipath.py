"""Equal-cost multipath in the model world."""

import random
from collections import Counter
from itertools import permutations

import networkx as nx
import pytest
from tests.service.world import World

from pathloom.dataplane import layout
from pathloom.dataplane.rules import ARP, IPV6, Role
from pathloom.formats.networks.shapes import fat_tree
from pathloom.web.trace import trace

SOURCE_ROUTED = pytest.mark.parametrize("app", ["paco", "mpls", "path-switching"])
HASHES = range(256)
FULL = 1514


def started(graph, app, hosts, **settings):
    graph = nx.convert_node_labels_to_integers(graph)
    return World(graph, app, dict(enumerate(hosts, 1)), tight=True, **settings).start().learn_hosts()


def leaf_spine(app, spines=3, **settings):
    """Hosts 1 and 2 are on the leaves s1 and s2."""
    return started(nx.complete_bipartite_graph(2, spines), app, [1, 2], **settings)


def ports(world, source, target, value, **options):
    assert world.route(source, target, flow_hash=value, **options), (source, target, value, options)
    return tuple((visit.switch, visit.port) for visit in world.walk(source, target, value, **options).visits)


def shares(world, source=1, target=2, values=HASHES[::8], **options):
    """The few `values` tell paths apart as far as their choices take five bits."""
    return Counter(ports(world, source, target, value, **options) for value in values)


def multipath_rules(world):
    entries = (entry for model in world.switches.values() for entry in model.tables.entries.values())
    return [entry for entry in entries if layout.RANKS[entry.role] is layout.Rank.MULTIPATH]


def watch(world, flows):
    """After every write, a flow between each of these pairs must arrive."""
    rng = random.Random(0)

    def check():
        for source, target in flows:
            ports(world, source, target, rng.choice(HASHES), length=rng.choice((100, FULL)))

    world.after_write = check


@SOURCE_ROUTED
@pytest.mark.parametrize(
    ("graph", "hosts", "paths"),
    [
        (fat_tree(4), [1, 8], 4),
        (nx.MultiGraph([(0, 1)] * 3 + [(1, 2)] * 3), [1, 3], 9),
        (nx.MultiGraph([(0, 1), (1, 2), (2, 3), (3, 4)] * 2), [1, 5], 16),
    ],
    ids=["fat tree", "triple links", "four stages"],
)
def test_flows_share_all_shortest_paths_evenly_and_each_keeps_to_one(app, graph, hosts, paths):
    world = started(graph, app, hosts)
    found = shares(world, values=HASHES)
    assert len(found) == paths
    assert all(0.7 <= count * paths / len(HASHES) <= 1.3 for count in found.values()), found.values()
    for stage in zip(*found.elements(), strict=True):
        loads = Counter(stage).values()
        assert max(loads) <= 1.125 * len(HASHES) / len(loads)
    for value in HASHES[::15]:
        small = ports(world, 1, 2, value)
        for options in ({"length": FULL}, {"eth_type": IPV6}, {"eth_type": ARP}, {"vlan_vid": 0x1005}):
            assert ports(world, 1, 2, value, **options) == small
            assert world.walk(1, 2, value, **options).visits[-1].header[::2] == (0xAA0000000002, ())


@SOURCE_ROUTED
def test_a_grid_uses_every_shortest_path_and_no_other(app):
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(4, 4))
    world = started(graph, app, [1, 16, 7])
    for source, target in ((1, 2), (2, 3)):
        found = {tuple(switch - 1 for switch, _ in path) for path in shares(world, source, target, HASHES)}
        ends = (world.hosts[host][0] - 1 for host in (source, target))
        assert found == set(map(tuple, nx.all_shortest_paths(graph, *ends)))


@SOURCE_ROUTED
def test_an_intent_keeps_to_its_path_beside_spread_routes(app):
    world = started(fat_tree(4), app, [1, 8])
    for port, wish in enumerate(({}, {"rate": "1M"}), 1):
        (path,) = world.install(f"i{port}", source=1, to=2, match={"protocol": "udp", "dst_port": port}, **wish).paths
        for length in (100, FULL):
            (taken,) = shares(world, length=length, ip_proto=17, udp_dst=port)
            assert tuple(f"s{switch}" for switch, _ in taken) == path.nodes
    assert len(shares(world)) == 4


@SOURCE_ROUTED
def test_with_no_controller_every_flow_survives_any_cut_and_both_forms_stay_together(app):
    world = started(fat_tree(4), app, [1, 8])
    links = {step for path in shares(world) for step in path[:-1]}
    failures = [{end, world.cables[end]} for end in links]
    if app != "path-switching":
        transit = {switch for switch, _ in links} - {1}
        failures += [{one for ends in world.cables.items() if ends[0][0] == dead for one in ends} for dead in transit]
    for world.down in failures:
        for value in HASHES[::64]:
            assert ports(world, 1, 2, value) == ports(world, 1, 2, value, length=FULL)


@SOURCE_ROUTED
def test_links_come_and_go_with_no_loss_and_leave_the_rules_of_a_fresh_start(app):
    graph, rng = nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 4)), random.Random(app)
    world = started(graph, app, [1, 12, 4])
    before = shares(world)
    watch(world, list(permutations(world.hosts, 2)))
    for a, b in rng.sample(sorted(graph.edges), 2):
        for up in (False, True):
            world.set_link(world.link(a + 1, b + 1), up)
            world.run(1.5)
            left = nx.restricted_view(graph, [], [] if up else [(a, b)])
            assert len(shares(world.settle(), values=HASHES[::2])) == len(list(nx.all_shortest_paths(left, 0, 11)))
    assert shares(world) == before
    world.writes.clear()
    world.start().settle()
    assert not world.writes


@SOURCE_ROUTED
def test_it_is_turned_off_and_on_with_no_loss(app):
    world = leaf_spine(app)
    watch(world, [(1, 2), (2, 1)] * 4)
    world.configure(ecmp=False)
    assert len(shares(world.settle())) == 1
    assert world.rules() == leaf_spine(app, ecmp=False).rules()
    world.configure()
    assert len(shares(world.settle())) == 3


@SOURCE_ROUTED
def test_a_network_with_no_choice_gets_no_rules(app):
    assert not multipath_rules(started(nx.cycle_graph(5), app, [1, 2, 3, 4, 5]))


@SOURCE_ROUTED
@pytest.mark.parametrize("full", [1, 4], ids=["at a fork", "on a side branch"])
def test_it_makes_way_for_hosts_with_no_loss_and_comes_back(app, full):
    def others(world):
        return Counter(entry.role for entry in world.switches[full].tables.entries.values())

    def crowd(world):
        for host in range(3, 6):
            world.add_host(host, full)
        return world.learn_hosts()

    roomy = crowd(leaf_spine(app))
    size = roomy.rules()[full] - sum(others(roomy)[role] for role in (Role.FORK, Role.SIDE_NODE))
    world = leaf_spine(app, switches={f"s{full}": {"table_size": size}})
    assert len(shares(world)) == 3
    watch(world, [(1, 2), (2, 1)] * 2)
    crowd(world)
    assert world.rules()[full] <= size
    assert not world.reconciler.summary.warnings
    assert all(others(world)[role] == others(roomy)[role] for role in (Role.HOST, Role.ROUTE, Role.NODE))
    world.writes.clear()
    world.run(5)
    assert not world.writes
    world.configure()
    assert len(shares(world.settle())) == 3


@SOURCE_ROUTED
def test_a_switch_that_rejects_forks_leaves_routes_on_one_path(app):
    world = World(nx.complete_bipartite_graph(2, 3), app, {1: 1, 2: 2})
    world.switches[1].refuses = lambda entry: entry.role is Role.FORK
    assert len(shares(world.start().learn_hosts())) == 1
    world.switches[1].refuses = lambda entry: False
    world.run(25)
    assert len(shares(world.settle())) == 3


@SOURCE_ROUTED
def test_trace_shows_each_path_with_its_share(app):
    world = started(fat_tree(4), app, [1, 8])
    found = trace(world.reconciler, {"from": "10.0.0.1", "to": "10.0.0.2"})
    walks = [found, *found.others]
    assert [walk.share for walk in walks] == [0.25] * 4
    assert {tuple((int(hop.switch[1:]), hop.port) for hop in walk.hops) for walk in walks} == set(shares(world))
