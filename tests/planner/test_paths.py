from itertools import permutations

import networkx as nx
import pytest
from tests.service.world import World

from pathloom.dataplane import layout

SOURCE_ROUTED = pytest.mark.parametrize("app", ["paco", "mpls", "path-switching"])
INGRESS_RULES = 2  # An intent's own, and the one that samples its strays.
COUNTER = 1  # At the egress, for what is delivered.


def running(graph, app="paco", **options):
    return World(graph, app, **options).start().learn_hosts()


def names(*switches):
    return [f"s{switch}" for switch in switches]


@pytest.mark.parametrize("app", ["paco", "mpls", "path-switching", "hane"])
def test_default_routes_are_shortest(app):
    graph = nx.petersen_graph()
    world = running(graph, app)
    for a, b in permutations(world.hosts, 2):
        assert len(world.route(a, b)) == nx.shortest_path_length(graph, a - 1, b - 1) + 1


@SOURCE_ROUTED
def test_the_core_does_not_grow_with_hosts(app):
    few = running(nx.path_graph(3), app, hosts={1: 1, 2: 3})
    many = running(nx.path_graph(3), app, hosts={host: 1 + 2 * (host % 2) for host in range(1, 21)})
    assert few.rules()[2] == many.rules()[2]


@SOURCE_ROUTED
def test_waypoints_may_turn_back(app):
    world = running(nx.path_graph(4), app)
    assert world.install("x", source=1, to=2, via=["s4", "s1"]).state == "installed"
    assert world.route(1, 2) == [1, 2, 3, 4, 3, 2, 1, 2]
    assert world.route(2, 1) == [2, 1]


def test_objectives_use_the_configured_lengths():
    links = [{"between": ["s1", "s2"], "delay": "50ms", "cost": 1}, {"between": ["s3", "s1"], "cost": 9}]
    world = running(nx.cycle_graph(3), links=links)
    for objective, route in (("latency", [1, 3, 2]), ("cost", [1, 2]), ("hops", [1, 2])):
        world.install("x", source=1, to=2, objective=objective)
        assert world.route(1, 2) == route


def test_the_more_specific_intent_wins():
    world = running(nx.cycle_graph(4))
    world.install("all", **{"from": "10.0.0.0/24"}, to="10.0.0.0/24", avoid=[])
    world.install("host", source=1, to=3, via=["s4"])
    world.install("dns", source=1, to=3, via=["s2"], match={"protocol": "udp", "dst_port": 53})
    assert world.route(1, 3) == world.route(1, 3, ip_proto=17, udp_dst=54) == [1, 4, 3]
    assert world.route(1, 3, ip_proto=17, udp_dst=53) == [1, 2, 3]


def test_a_twin_fails_until_the_first_goes():
    world = running(nx.cycle_graph(4))
    world.install("first", source=1, to=3, via=["s4"])
    assert "'first'" in world.install("second", source=1, to=3, via=["s2"]).reason
    world.remove("first")
    assert world.settle().route(1, 3) == [1, 2, 3]


def test_intents_can_swap_their_traffic_in_one_step():
    world = running(nx.cycle_graph(4))
    world.install("a", source=1, to=3, via=["s4"])
    world.install("b", source=3, to=1, via=["s4"])
    world.put("a", source=3, to=1, via=["s2"])
    world.put("b", source=1, to=3, via=["s2"])
    world.settle()
    assert (world.route(1, 3), world.route(3, 1)) == ([1, 2, 3], [3, 2, 1])


def test_a_silent_host_is_found_for_an_intent():
    world = World(nx.cycle_graph(3)).start()
    world.put("x", source=1, to=2, via=["s3"])
    world.run(5)
    assert world.route(1, 2) == [1, 3, 2]


@pytest.mark.parametrize(
    ("intent", "state", "reason"),
    [
        ({"to": 99}, "pending", "no host in 10.0.0.99"),
        ({"via": ["s33"]}, "failed", "did you mean 's3'"),
        ({"path": names(1, 3)}, "failed", "no link from s1 to s3"),
        ({"path": names(2, 3)}, "failed", "from is on s1"),
        ({"avoid": ["s2"]}, "failed", "avoids s2"),
        ({"avoid": ["s3"]}, "failed", "hosts is attached"),
        ({"protect": True}, "degraded", "no disjoint backup"),
    ],
)
def test_an_intent_says_what_stops_it(intent, state, reason):
    world = running(nx.path_graph(3))
    outcome = world.install("x", **{"source": 1, "to": 3} | intent)
    assert outcome.state == state
    assert reason in outcome.reason
    assert world.route(1, 3) == [1, 2, 3]


def test_a_path_of_installed_pathlets_changes_no_switch_on_its_way():
    world = running(nx.cycle_graph(7))
    world.install("first", source=1, to=6, path=names(1, 7, 6))
    world.install("second", source=6, to=3, path=names(6, 5, 4, 3))
    world.writes.clear()
    world.install("x", source=1, to=3, path=names(1, 7, 6, 5, 4, 3))
    assert world.writes == {1: INGRESS_RULES, 3: COUNTER}


def test_a_long_concatenation_is_nested_within_two_labels():
    world = running(nx.cycle_graph(9))
    world.writes.clear()
    world.install("x", source=1, to=2, via=names(5, 9, 4, 8, 3, 7))
    walk = world.walk(1, 2)
    assert len(walk.visits) == 29
    assert max(len(visit.header.labels) for visit in walk.visits) == 2
    assert sum(world.writes.values()) == INGRESS_RULES + 5 + COUNTER


def test_mpls_gives_each_path_its_own_labels():
    world = running(nx.path_graph(4), "mpls")
    world.writes.clear()
    world.install("x", source=1, to=4)
    assert world.writes == {1: INGRESS_RULES + 1, 2: 1, 3: 1, 4: COUNTER}


def test_a_batch_shares_more_pathlets_than_single_paths_would():
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(4, 4))
    world = running(graph, hosts={1: 1, 2: 16}, bypasses=False)
    before = sum(world.rules().values())
    paths = list(nx.all_simple_paths(graph, 0, 15))
    for port, path in enumerate(paths):
        world.put(
            f"i{port}", source=1, to=2, path=names(*(n + 1 for n in path)), match={"protocol": 6, "dst_port": port}
        )
    for port, path in enumerate(paths):
        world.put(
            f"r{port}",
            source=2,
            to=1,
            path=names(*(n + 1 for n in path[::-1])),
            match={"protocol": 6, "dst_port": port},
        )
    world.settle()
    for port, path in enumerate(paths):
        assert world.route(1, 2, ip_proto=6, tcp_dst=port) == [n + 1 for n in path]
    labels = sum(world.rules().values()) - before - (INGRESS_RULES + COUNTER) * len(world.reconciler.catalog.intents)
    assert labels < 0.15 * 2 * sum(map(len, paths))


def test_path_switching_needs_two_transit_rules_a_port_and_one_where_default_routes_end():
    world = running(nx.petersen_graph(), "path-switching")
    world.install("x", source=1, to=2, via=["s8"])
    assert {world.firm_rules(switch, layout.TRANSIT) for switch in world.switches} == {2 * 3 + 1}


def test_paths_and_bypasses_too_long_for_the_address_still_work():
    world = running(nx.cycle_graph(40), "path-switching", hosts={1: 1, 2: 2})
    world.install("x", source=1, to=2, via=names(30, 10, 21, 35))
    assert len(world.route(1, 2)) > 50
    world.set_link(world.link(2, 1), up=False)
    assert world.route(2, 1) == [*range(2, 41), 1]


def test_new_ports_relabel_nothing():
    world = running(nx.path_graph(12), "path-switching", hosts={1: 1, 2: 2})
    before = dict(world.switches[1].tables.entries)
    for switch in range(3, 13):
        world.add_link(1, switch)
        world.settle()
    transit = {key: entry for key, entry in before.items() if key[:2] == (layout.TRANSIT, layout.CORE)}
    assert transit.items() <= world.switches[1].tables.entries.items()
    assert world.install("x", source=1, to=2, via=["s12"]).paths[0].nodes[:2] == ("s1", "s12")


@pytest.mark.parametrize("app", ["paco", "mpls"])
def test_full_size_packets_do_not_grow_on_links_with_no_room(app):
    world = running(nx.cycle_graph(4), app, tight=True)
    world.install("x", source=1, to=2, via=["s3"], avoid=[])
    assert world.route(1, 2, length=1514) == world.route(1, 2)
    assert not any(visit.header.labels for visit in world.walk(1, 2, length=1503).visits)
    assert world.walk(1, 2, length=1502).visits[0].header.labels


@SOURCE_ROUTED
def test_a_bypass_respects_avoid(app):
    world = running(nx.Graph([(0, 1), (0, 2), (2, 1), (0, 3), (3, 4), (4, 1)]), app)
    world.install("x", source=1, to=2, avoid=["s3"])
    world.set_link(world.link(1, 2), up=False)
    assert world.route(1, 2) == [1, 4, 5, 2]
    assert world.route(2, 1) == [2, 3, 1]


@SOURCE_ROUTED
def test_protect_finds_a_pair_where_the_shortest_path_blocks_one(app):
    trap = nx.Graph([(0, 1), (1, 2), (2, 3), (0, 4), (4, 5), (5, 2), (1, 6), (6, 7), (7, 3)])
    world = running(trap, app, bypasses=False)
    primary, backup = world.install("x", source=1, to=4, protect=True).paths
    assert set(primary.nodes) & set(backup.nodes) == {"s1", "s4"}
    world.set_link(primary.hops[0][:2], up=False)
    assert names(*world.route(1, 4)) == list(backup.nodes)


def test_a_pinned_path_leaves_for_its_backup_and_returns():
    world = running(nx.cycle_graph(5))
    world.install("x", source=1, to=3, path=names(1, 2, 3), protect=True)
    world.set_link(world.link(2, 3), up=False)
    assert world.settle().route(1, 3) == [1, 5, 4, 3]
    assert "on its backup" in world.reconciler.outcome("x").reason
    world.set_link(world.link(2, 3), up=True)
    assert world.settle().route(1, 3) == [1, 2, 3]
    assert world.reconciler.outcome("x").state == "installed"


def test_hane_falls_over_among_disjoint_paths_and_carries_no_header():
    world = running(nx.complete_bipartite_graph(2, 3), "hane", hosts={1: 1, 2: 2})
    outcome = world.install("x", to=2, ingresses=["s1"], egresses=["s2"])
    assert (outcome.state, len(outcome.paths)) == ("installed", 3)
    for path in outcome.paths:
        assert names(*world.route(1, 2)) == list(path.nodes)
        assert len({visit.header for visit in world.walk(1, 2).visits}) == 1
        world.set_link(path.hops[0][:2], up=False)


def test_hane_hands_outside_traffic_to_the_egress_s_host():
    world = running(nx.cycle_graph(4), "hane")
    assert world.install("x", to="192.0.2.0/24", ingresses=["s1"], egresses=["s2", "s4"]).state == "installed"
    last = world.walk(1, 3, ipv4_dst=0xC0000207).visits[-1]
    assert (last.switch, last.port) == world.hosts[2]


@pytest.mark.parametrize("prefixes", [["8.0.0.0/8"], ["10.0.0.8/31", "10.0.0.8"]])
def test_hane_never_loops_while_outside_or_nested_prefixes_come_and_go(prefixes):
    fields = {"ipv4_dst": 0x08080808} if len(prefixes) == 1 else {}
    for seed in range(3):
        world = running(nx.connected_watts_strogatz_graph(8, 4, 0.3, seed=seed), "hane", seed=seed)
        fates = set()
        world.after_write = lambda w=world, seen=fates: seen.update(w.walk(h, 8, **fields).fate for h in range(1, 8))
        for turn in range(4):
            *ingresses, egress = names(*world.random.sample(range(1, 8), 3))
            world.install(
                f"i{turn % len(prefixes)}",
                to=prefixes[turn % len(prefixes)],
                ingresses=ingresses,
                egresses=[egress, "s8"],
            )
        for name in reversed(list(world.reconciler.catalog.intents)):
            world.remove(name)
            world.settle()
        assert "delivered" in fates
        assert "loop" not in fates
