import networkx as nx
import pytest
from tests.service.world import World

SOURCE_ROUTED = pytest.mark.parametrize("app", ["paco", "mpls", "path-switching"])


def ring(app="paco", **settings):
    """Two ways of 100 Mbit/s from s1 to s3."""
    return World(nx.cycle_graph(4), app, **settings).start().learn_hosts()


def put(world, name, port, **more):
    return world.install(name, source=1, to=3, match={"protocol": "udp", "dst_port": port}, **more)


def grants(world, *names):
    return [round((world.reconciler.outcome(name).granted or 0) / 1e6) for name in names]


def events(world, subject):
    return [(entry.what, entry.cause) for entry in world.reconciler.journal.entries if entry.subject == subject]


@pytest.mark.parametrize("low", ["shared", "fewest-paths"])
@pytest.mark.parametrize("high", ["shared", "cheapest"])
def test_a_higher_priority_is_served_first_when_it_comes_later_and_after_a_cut(low, high):
    world = ring()
    put(world, "bulk", 1, rate="200M", routing=low)
    assert put(world, "video", 2, rate="80M", routing=high, priority=5).state == "installed"
    assert grants(world, "video", "bulk") == [80, 120]
    assert "gave way to 'video'" in world.reconciler.outcome("bulk").reason
    assert "gave way to 'video'" in events(world, "bulk")[-1][1]

    lost = world.reconciler.outcome("video").paths[0].hops[0][:2]
    world.set_link(lost, up=False)
    assert grants(world.settle(), "video", "bulk") == [80, 20]
    assert "fell" in events(world, "video")[-1][1]
    world.set_link(lost, up=True)
    world.run(3)
    assert grants(world.settle(), "video", "bulk") == [80, 120]
    world.writes.clear()
    assert grants(world.start().settle(), "video", "bulk") == [80, 120]
    assert not world.writes
    world.remove("video")
    assert world.settle().reconciler.outcome("bulk")[:3] == ("installed", "", pytest.approx(200e6))


def test_free_capacity_goes_first_and_then_that_of_the_lowest():
    world = ring()
    middle = put(world, "middle", 1, rate="100M", path=["s1", "s2", "s3"], priority=3)
    low = put(world, "low", 2, rate="50M", path=["s1", "s4", "s3"])
    put(world, "high", 3, rate="50M", priority=7)
    assert [world.reconciler.outcome(name) for name in ("middle", "low")] == [middle, low]
    put(world, "higher", 4, rate="50M", priority=7)
    assert world.reconciler.outcome("middle") == middle
    assert world.reconciler.outcome("low").state == "failed"
    assert "gave way to 'higher', 'high'" in world.reconciler.outcome("low").reason


def test_equal_priorities_share():
    world = ring()
    put(world, "low", 1, rate="10M")
    put(world, "a", 2, rate="100M", priority=2)
    put(world, "b", 3, rate="300M", priority=2)
    assert grants(world, "a", "b", "low") == [50, 150, 0]


def test_a_lower_priority_names_one_on_a_way_that_it_does_not_use():
    world = ring()
    put(world, "video", 1, rate="100M", path=["s1", "s2", "s3"], priority=1)
    assert "gave way to 'video'" in put(world, "bulk", 2, rate="150M").reason


def filled(app, **wish):
    """s1 is full of intents, and some more are refused."""
    world = ring(app, switches={"s1": {"table_size": 55}})
    for port in range(40):
        world.put(f"low{port}", source=1, to=3, match={"protocol": "udp", "dst_port": port}, **wish)
    world.settle().after_write = lambda: world.rules()[1] <= 55 or pytest.fail("the table is overfull")
    return world, installed(world)


def installed(world):
    return {name for name in world.reconciler.catalog.intents if world.reconciler.outcome(name).state == "installed"}


@SOURCE_ROUTED
@pytest.mark.parametrize("wish", [{}, {"rate": "1M"}])
def test_a_higher_priority_gets_table_space_and_gives_it_back(app, wish):
    world, before = filled(app, **wish)
    assert 5 < len(before) < 40
    assert put(world, "high", 99, via=["s4"], priority=1).state == "installed"
    assert world.route(1, 3, ip_proto=17, udp_dst=99) == [1, 4, 3]
    evicted = before - installed(world)
    assert 1 <= len(evicted) <= 3
    assert all("gave way to 'high'" in world.reconciler.outcome(name).reason for name in evicted)
    world.writes.clear()
    world.run(5)
    assert not world.writes
    world.remove("high")
    assert len(installed(world.settle())) == len(before)


@SOURCE_ROUTED
def test_nothing_gives_way_to_an_intent_that_would_not_fit_anyway(app):
    hosts = {1: 1} | dict.fromkeys(range(2, 42), 3)
    world = World(nx.cycle_graph(4), app, hosts, switches={"s1": {"table_size": 55}}).start().learn_hosts()
    put(world, "low", 1, via=["s4"])
    world.writes.clear()
    assert world.install("high", source=1, to="10.0.0.0/24", priority=7).state == "failed"
    assert world.reconciler.outcome("low").state == "installed"
    assert not world.writes
