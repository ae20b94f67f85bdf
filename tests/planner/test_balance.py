import random

import networkx as nx
import pytest
from tests.service.world import World

from pathloom.dataplane import layout
from pathloom.formats.networks.shapes import fat_tree
from pathloom.planner.balancing.estimates import Estimates
from pathloom.routing import unsplittable
from pathloom.web import measurements
from pathloom.web.trace import trace

SOURCE_ROUTED = pytest.mark.parametrize("app", ["paco", "mpls", "path-switching"])


def ring(app="paco", **settings):
    """Hosts 1 and 2 on s1 have two ways of 100 Mbit/s to hosts 3 and 4 on s3."""
    return watched(World(nx.cycle_graph(4), app, {1: 1, 2: 1, 3: 3, 4: 3}, balance=True, **settings))


def watched(world):
    def check():
        assert all(world.route(source, target, flow_hash=value) for source, target, value in world.flows), "it is lost"

    world.start().learn_hosts().after_write = check
    return world


def busiest(world):
    return max(world.loads().values()) / 100e6


def assert_steady(world):
    world.writes.clear()
    world.run(10)
    assert not world.writes
    assert world.reconciler.converged


@pytest.mark.slow
@pytest.mark.parametrize(("app", "seed"), [("paco", 1), ("mpls", 2), ("path-switching", 3)])
def test_sixteen_flows_get_a_fat_tree_to_themselves_and_so_do_the_next(app, seed):
    graph, rng = nx.convert_node_labels_to_integers(fat_tree(4)), random.Random(seed)
    world = World(graph, app, {host + 1: host // 2 + 1 for host in range(16)}, balance=True).start().learn_hosts()
    for _ in range(2):
        order = list(range(16))
        while any(source // 4 == target // 4 for source, target in enumerate(order)):
            rng.shuffle(order)
        world.flows = {(source + 1, target + 1, 0): 90e6 for source, target in enumerate(order)}
        assert busiest(world) > 1
        world.run(12)
        assert busiest(world) == 0.9
    assert_steady(world)
    assert not world.reconciler.catalog.intents


@SOURCE_ROUTED
def test_moves_lose_nothing_and_idle_traffic_gives_its_rules_back(app):
    world = ring(app)
    before = world.rules()
    world.flows = {(1, 3, 7): 60e6, (2, 4, 7): 60e6}
    world.run(20)
    assert busiest(world) == 0.6
    assert_steady(world)
    (move,) = (entry for entry in world.reconciler.journal.entries if entry.kind == "balance")
    assert "Mbit/s moved to s1 s" in move.what
    assert any(trace(world.reconciler, {"from": "10.0.0.1", "to": f"10.0.0.{host}"}).balanced for host in (3, 4))
    assert measurements.traffic(world.reconciler).demands[0].rate == pytest.approx(120e6, rel=0.03)
    world.flows = {}
    world.run(10)
    assert world.rules() == before


@pytest.mark.slow
@SOURCE_ROUTED
@pytest.mark.parametrize("hashes", [(3, 200), (16, 17), range(0, 256, 8)], ids=["two", "two alike", "many"])
def test_flows_between_two_hosts_are_told_apart(app, hashes):
    world = ring(app)
    world.flows = {(1, 3, value): 160e6 / len(hashes) for value in hashes}
    world.run(20)
    assert busiest(world) <= 0.9
    assert_steady(world)


def test_one_flow_stays_whole_and_a_second_is_noticed_at_the_same_total():
    world = ring()
    world.flows = {(1, 3, 5): 100e6}
    world.run(20)
    assert_steady(world)
    world.flows = {(1, 3, 5): 50e6, (1, 3, 90): 50e6}
    world.run(12)
    assert busiest(world) == 0.5


@pytest.mark.parametrize(("readings", "is_divided"), [(1, False), (2, True)])
def test_a_flow_is_divided_only_if_two_readings_agree(readings, is_divided, monkeypatch):
    world, verdicts = ring(ecmp=False), iter([[0]] * readings)
    monkeypatch.setattr(unsplittable, "worth_dividing", lambda *_: next(verdicts, []))
    world.writes.clear()
    world.flows = {(1, 3, 5): 100e6}
    world.run(12)
    assert bool(world.writes) == is_divided


@pytest.mark.parametrize(("latest", "rate"), [([6, 14], 10), ([6], 9), ([6, 6], 6), ([0], 0), ([20], 20)])
def test_a_late_counter_is_no_change_of_traffic(latest, rate):
    estimates = Estimates()
    rates = [estimates.update({"flow": reading}, ["flow"]) for reading in (10, 10, 10, *latest)]
    assert rates[-1] == {"flow": rate}


def test_it_keeps_to_what_intents_leave_and_moves_none_of_their_traffic():
    world = ring()
    default = [f"s{switch}" for switch in world.route(1, 3)]
    world.install("booked", source=2, to=4, rate="80M", path=default)
    world.flows = {(1, 3, 0): 40e6}
    world.run(10)
    other = world.route(1, 3)
    assert other != world.route(2, 4)
    world.install("booked", source=2, to=4, path=[f"s{switch}" for switch in other])
    world.flows[2, 4, 0] = 70e6
    world.run(10)
    assert world.route(2, 4) == other != world.route(1, 3)


def test_a_cut_or_a_moved_host_sends_it_back_to_the_default_route():
    world = ring()
    world.flows = {(1, 3, 0): 60e6, (2, 4, 0): 60e6}
    world.run(20)
    world.set_link(world.link(1, 4), up=False)
    assert world.settle().route(1, 3) == world.route(2, 4) == [1, 2, 3]
    world.after_write = lambda: None
    world.set_link(world.link(1, 4), up=True)
    world.run(20)
    assert busiest(world) == 0.6
    for host in (3, 4):
        world.move_host(host, 2)
    assert world.learn_hosts().route(1, 3) == world.route(2, 4) == [1, 2]


def test_it_takes_only_spare_rules_and_gives_them_to_an_intent():
    size = ring(ecmp=False).rules()[1] + 2
    world = ring(ecmp=False, switches={"s1": {"table_size": size}})
    world.after_write = lambda: world.rules()[1] <= size or pytest.fail("the table is overfull")
    world.flows = {(1, 3, 0): 60e6, (2, 4, 0): 60e6}
    world.run(20)
    assert busiest(world) == 0.6
    assert not world.reconciler.summary.warnings
    for port in range(30):
        world.put(f"i{port}", source=1, to=4, match={"protocol": "udp", "dst_port": port})
    world.settle().run(10)
    assert all(key[1] != layout.BALANCE for key in world.switches[1].tables.entries)
    assert_steady(world)


def test_turned_off_it_leaves_no_rule():
    world = ring()
    before = world.rules()
    world.flows = {(1, 3, 0): 60e6, (2, 4, 0): 60e6}
    world.run(10)
    world.configure(balance=False)
    assert world.settle().rules() == before


@pytest.mark.parametrize("width", [3, 8])
def test_traffic_with_more_paths_than_blocks_stays_spread_over_every_link(width):
    """Two stages of parallel links, as in a fat tree of `2 * width` pods."""
    world = World(nx.MultiGraph([(0, 1), (1, 2)] * width), "paco", {1: 1, 2: 3}, balance=True).start().learn_hosts()
    world.flows = {(1, 2, value): 25e6 / 64 for value in random.Random(0).sample(range(256), 64)}
    world.run(8)
    assert trace(world.reconciler, {"from": "10.0.0.1", "to": "10.0.0.2"}).balanced
    assert len(world.loads()) == 2 * width
    assert max(world.loads().values()) < 2 * 25e6 / width
