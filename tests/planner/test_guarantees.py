"""Guaranteed and surviving rates, checked on the model switches' entries. tests/e2e/test_traffic.py has the wire."""

import random

import networkx as nx
import pytest
from tests.planner.promises import arriving, assert_links_hold, cut, flows, let_through, live_links, policer
from tests.service.world import World

import pathloom
from pathloom.dataplane.rules import ARP, IPV6, Role
from pathloom.model.intent import parse_intent
from pathloom.model.schema import FieldError

pytestmark = pytest.mark.parametrize("app", ["paco", "mpls", "path-switching"])
CAPACITY = 10e6
KITE = nx.Graph([(0, 1), (1, 2), (2, 3), (3, 0), (2, 4)])


def capacities(graph, capacity=CAPACITY):
    return [{"between": [f"s{a + 1}", f"s{b + 1}"], "capacity": capacity} for a, b in graph.edges]


def started(graph, app, **options):
    return World(graph, app, links=capacities(graph), **options).start().learn_hosts()


def entries(world):
    return {switch: dict(model.tables.entries) for switch, model in world.switches.items()}


def assert_survives(world, intents):
    """By name, the source and target of each surviving intent."""
    pairs = list(intents.values())
    for end in live_links(world):
        with cut(world, end):
            assert_links_hold(world, pairs, CAPACITY)
            for name, pair in intents.items():
                assert arriving(world, *pair) >= world.reconciler.outcome(name).granted - 1, (name, end)


@pytest.mark.parametrize("bypasses", [True, False])
def test_all_other_traffic_is_held_to_what_a_guarantee_leaves(app, bypasses):
    world = started(nx.cycle_graph(5), app, bypasses=bypasses)
    before = entries(world)
    outcome = world.install("video", source=1, to=3, rate="6M", guaranteed=True)
    world.install("rated", source=2, to=3, rate="1M")
    assert (outcome.state, outcome.granted) == ("installed", 6e6)
    assert arriving(world, 1, 3) == 6e6
    assert 0.95 * 4e6 < let_through(world, world.link(2, 3)) < 4e6
    assert let_through(world, world.link(3, 2)) is None
    assert_links_hold(world, [(1, 3)], CAPACITY)
    for end in live_links(world):
        with cut(world, end):
            assert_links_hold(world, [(1, 3)], CAPACITY)
            assert world.route(1, 3) or not bypasses
    world.remove("video", "rated")
    assert entries(world.settle()) == before


def test_no_frame_grows_and_neighbours_have_a_meter_of_their_own(app):
    world = started(nx.path_graph(3), app, hosts={1: 1, 2: 3})
    world.install("video", source=1, to=2, rate="9M", guaranteed=True)
    assert not any(visit.header.labels for visit in world.walk(1, 2).visits)
    data, arp = (policer(world, world.walk(1, 2, ipv4_src=0, **more).visits[0]) for more in ({}, {"eth_type": ARP}))
    assert (data, arp) == (0.9e6, 0.05e6)
    world.install("six", **{"from": "fe80::1"}, to="fe80::2", rate="1k", guaranteed=True)
    solicitation = world.spread(1, eth_type=IPV6, ip_proto=58, icmpv6_type=135)
    assert {policer(world, walk.visits[0]) for walk in solicitation if len(walk.visits) > 1} == {arp}


def test_further_guarantees_on_a_path_cost_what_rated_intents_do(app):
    def growth(**more):
        world = started(nx.path_graph(5), app, hosts={1: 1, 2: 1, 3: 1, 4: 2, 5: 5, 6: 4})
        world.install("first", source=1, to=5, rate="1M", **more)
        before = sum(world.rules().values())
        for source in (2, 3):
            world.install(f"from {source}", source=source, to=5, rate="1M", **more)
        return sum(world.rules().values()) - before

    assert growth(guaranteed=True) == growth()


def test_no_update_drops_a_packet_or_lets_a_flood_into_a_guarantee(app):
    world = started(nx.cycle_graph(4), app)
    world.install("pinned", source=4, to=2, path=["s4", "s1", "s2"])
    world.install("video", source=1, to=2, rate="3M", guaranteed=True)

    def holds():
        assert arriving(world, 1, 2) >= 3e6
        assert world.route(4, 2) and world.route(3, 1) and world.route(2, 4)
        assert world.receivers(1) == [2, 3, 4]

    world.after_write = holds
    for more in ({"via": ["s3"]}, {"survive": "link"}, {"rate": "9M"}, {}):
        assert world.install("video", **{"source": 1, "to": 2, "rate": "3M", "guaranteed": True} | more).granted
        assert_links_hold(world, [(1, 2)], CAPACITY)
    assert let_through(world, world.link(1, 2)) == 6.95e6


@pytest.mark.parametrize("bypasses", [True, False])
def test_broadcasts_stay_policed_while_the_flood_tree_changes(app, bypasses):
    world = started(nx.complete_graph(4), app, bypasses=bypasses)
    for target in (2, 3, 4):
        world.install(f"to {target}", source=1, to=target, rate="5M", guaranteed=True)
    lost, staying = world.link(1, 2), {world.link(1, 3), world.link(1, 4)}

    def holds():
        visits = [visit for host in world.hosts for walk in world.spread(host) for visit in walk.visits]
        assert all(policer(world, visit) for visit in visits if (visit.switch, visit.port) in staying)

    world.after_write = holds
    world.set_link(lost, False)
    assert world.settle().receivers(1) == [2, 3, 4]


def test_a_link_stays_policed_until_its_guarantee_has_moved_to_another(app):
    world = started(nx.complete_graph(3), app, bypasses=False)
    world.install("video", source=1, to=2, rate="5M", guaranteed=True)

    def holds():
        ((_, walk),) = flows(world, 1, 2)
        assert walk.visits[0].port in {one.visits[0].port for one in world.spread(1) if policer(world, one.visits[0])}

    world.after_write = holds
    world.install("video", source=1, to=2, rate="5M", guaranteed=True, via=["s3"])
    assert world.route(1, 2) == [1, 3, 2]


def test_no_policer_outlasts_a_cable_that_is_plugged_in_elsewhere(app):
    world = started(nx.path_graph(3), app)
    world.install("video", source=1, to=3, rate="1M", guaranteed=True)
    first, last = world.link(1, 2), world.link(3, 2)
    # While the planner is busy, so that it hears of the old link and the new one together.
    world.put("other", source=3, to=1)
    world.reconciler.step(world.now)
    request, world.request = world.request, None
    world.set_switch(2, False)
    world.cables = {first: last, last: first}
    world.set_link(first, True)
    world.run(3)
    world.request = request
    assert world.settle().route(1, 3) == [1, 3]
    world.remove("video")
    assert world.settle().route(1, 3) == [1, 3]


def test_a_guarantee_takes_one_path_and_comes_before_a_rate_of_its_priority(app):
    world = started(nx.cycle_graph(4), app, hosts={1: 1, 2: 1, 3: 1, 4: 2})
    world.install("rated", source=1, to=4, rate="20M")
    for source in (2, 3):
        outcome = world.install(f"g{source}", source=source, to=4, rate="6M", guaranteed=True)
        assert (outcome.state, len(outcome.paths)) == ("installed", 1)
    rated = world.reconciler.outcome("rated")
    assert rated.granted == pytest.approx(2 * 3.9e6, rel=0.01)
    assert "gave way to 'g3', 'g2'" in rated.reason
    assert_links_hold(world, [(2, 4), (3, 4)], CAPACITY)


def test_a_policer_follows_its_links_capacity(app):
    graph = nx.path_graph(2)
    world = started(graph, app)
    world.install("video", source=1, to=2, rate="6M", guaranteed=True)
    for capacity, granted in ((20e6, 6e6), (5e6, 4.95e6)):
        world.configure(links=capacities(graph, capacity))
        assert world.settle().reconciler.outcome("video").granted == granted
        assert granted + let_through(world, world.link(1, 2)) == pytest.approx(capacity, rel=0.006)


def test_failures_share_spare_capacity_that_no_other_intent_gets(app):
    world = started(nx.cycle_graph(4), app, hosts={1: 1, 2: 2, 3: 3, 4: 4, 5: 4, 6: 3})
    intents = {f"i{a}": (a, a % 4 + 1) for a in range(1, 5)}
    for name, (source, target) in intents.items():
        outcome = world.install(name, source=source, to=target, rate="8M", survive="link")
        assert (outcome.state, outcome.granted, len(outcome.paths)) == ("installed", 8e6, 1)
    assert world.install("rated", source=5, to=6, rate="8M").granted == pytest.approx(2 * 1.9e6, rel=0.01)
    assert_survives(world, intents)
    tables, written = entries(world), world.writes.total()
    assert entries(world.start().learn_hosts()) == tables
    assert world.writes.total() == written


def test_what_cannot_survive_is_not_promised(app):
    world = started(KITE, app)
    wide = world.install("wide", source=1, to=3, rate="15M", survive="link")
    assert wide.granted == pytest.approx(9.9e6, rel=0.002)
    assert wide.reason.startswith("gets 9.9 Mbit/s of 15 Mbit/s: no capacity is left on")
    assert_survives(world, {"wide": (1, 3)})
    leaf = world.install("leaf", source=3, to=5, rate="1M", survive="link")
    assert leaf[:2] == ("degraded", "it would not survive the loss of s3 -> s5: there is no way round")
    assert arriving(world, 3, 5) == 1e6


def test_the_intent_that_has_the_capacity_of_a_bypass_is_named(app):
    world = started(nx.cycle_graph(3), app)
    world.install("high", source=1, to=3, rate="8M", priority=5)
    outcome = world.install("video", source=1, to=2, rate="5M", survive="link")
    assert outcome.granted == pytest.approx(1.9e6)
    assert outcome.reason.endswith("on s1 -> s3 (10 Mbit/s), counting what bypasses need; it gave way to 'high'")


def test_an_intent_that_waits_for_capacity_learns_of_a_partition(app):
    world = started(nx.path_graph(3), app)
    world.install("high", source=1, to=2, rate="10M", priority=5)
    assert world.install("video", source=1, to=3, rate="1M", survive="link").reason.startswith("none of 1 Mbit/s fits")
    world.set_link(world.link(2, 3), False)
    assert "partitioned" in world.settle().reconciler.outcome("video").reason


def test_after_a_failure_the_rate_stays_and_protection_returns_where_it_can(app):
    graph = nx.complete_graph(4)
    world = started(graph, app)
    world.install("video", source=1, to=2, rate="9M", survive="link")

    def after(end, up):
        world.set_link(end, up)
        world.after_write = lambda: pytest.approx(9e6) == arriving(world, 1, 2) or pytest.fail("it was interrupted")
        return world.settle().reconciler.outcome("video")

    assert after(world.link(1, 2), False)[:3] == ("installed", "", 9e6)
    assert_survives(world, {"video": (1, 2)})
    exposed = after(world.link(1, 3), False)
    assert exposed[:3] == ("degraded", "it would not survive the loss of s1 -> s4: there is no way round", 9e6)
    assert after(world.link(1, 2), True).state == "installed"
    world.run(15)
    assert world.settle().route(1, 2) == [1, 2]
    assert_survives(world, {"video": (1, 2)})


@pytest.mark.parametrize("restart", [False, True])
def test_no_rate_is_cut_to_regain_protection(app, restart):
    graph = nx.complete_bipartite_graph(2, 3)
    world = started(graph, app, hosts={1: 1, 2: 1, 3: 2})
    intents = {"a": (1, 3), "b": (2, 3)}
    for name, (source, target) in intents.items():
        assert world.install(name, source=source, to=target, rate="9M", survive="link").state == "installed"
    world.set_link(lost := world.link(1, 3), False)
    world.settle().run(2)
    if restart:
        world.start().learn_hosts()
    # Whenever capacity comes free, the legs without a bypass ask again.
    world.install("back", source=3, to=1, rate="1M")
    world.remove("back")
    world.settle()
    for name, pair in intents.items():
        outcome = world.reconciler.outcome(name)
        assert (outcome.state, outcome.granted) == ("degraded", pytest.approx(9e6))
        assert "no way round has room for it" in outcome.reason
        assert arriving(world, *pair) >= 9e6
    world.set_link(lost, True)
    world.settle().run(15)
    assert [world.settle().reconciler.outcome(name).state for name in intents] == ["installed"] * 2
    assert_survives(world, intents)


@pytest.mark.parametrize("promise", [{"guaranteed": True}, {"survive": "link"}])
def test_a_higher_priority_regains_its_protection_at_no_ones_cost(app, promise):
    world = started(nx.complete_bipartite_graph(2, 3), app, hosts={1: 1, 2: 1, 3: 2})
    world.install("high", source=1, to=3, rate="9M", survive="link", priority=5)
    assert world.install("low", source=2, to=3, rate="9M", **promise).state == "installed"
    world.set_link(world.link(*world.route(1, 3)[:2]), False)
    world.settle().run(2)
    assert arriving(world, 1, 3) == arriving(world, 2, 3) == 9e6
    assert "no way round has room for it" in world.reconciler.outcome("high").reason
    world.remove("low")
    assert world.settle().reconciler.outcome("high").state == "installed"


def test_pinned_waypoints_and_avoided_switches_hold_on_bypasses_too(app):
    world = started(nx.wheel_graph(6), app)
    intents = {"pinned": (2, 4), "via": (3, 2), "avoiding": (5, 6)}
    wishes = {"path": ["s2", "s3", "s4"]}, {"via": ["s5"]}, {"avoid": ["s1"]}
    for (name, (source, target)), wish in zip(intents.items(), wishes, strict=True):
        assert world.install(name, source=source, to=target, rate="12M", survive="link", **wish).granted > 1e6
    assert_survives(world, intents)
    with cut(world, world.link(5, 6)):
        assert all(1 not in [visit.switch for visit in walk.visits] for _, walk in flows(world, 5, 6))
    granted = world.reconciler.outcome("pinned").granted
    world.set_link(world.link(2, 3), False)
    stranded = world.settle().reconciler.outcome("pinned")
    assert stranded.granted == pytest.approx(granted)
    assert "it is on a bypass" in stranded.reason
    world.set_link(world.link(2, 3), True)
    assert world.settle().route(2, 4) == [2, 3, 4]


@pytest.mark.parametrize("seed", range(2))
def test_the_least_share_is_near_the_offline_optimum(app, seed):
    dice = random.Random(seed + len(app))
    graph = nx.connected_watts_strogatz_graph(8, 4, 0.5, seed=dice)
    demands = {tuple(dice.sample(sorted(graph), 2)): dice.uniform(4e6, 20e6) for _ in range(12)}
    world = started(graph, app)
    intents = {f"{a}-{b}": (a + 1, b + 1) for a, b in demands}
    for (name, (source, target)), rate in zip(intents.items(), demands.values(), strict=True):
        world.put(name, source=source, to=target, rate=rate, survive="link")
    world.settle()
    nx.set_edge_attributes(graph, CAPACITY, "capacity")
    shares = [
        world.reconciler.outcome(name).granted / rate for name, rate in zip(intents, demands.values(), strict=True)
    ]
    assert min(shares) >= 0.95 * min(1, pathloom.plan(graph, demands, survive="link").bound)
    assert_survives(world, intents)
    assert Role.POLICER in {entry.role for entry in entries(world)[1].values()}


@pytest.mark.parametrize(
    ("more", "field"),
    [
        ({"guaranteed": True}, "guaranteed: needs a rate"),
        ({"survive": "link"}, "survive: needs a rate"),
        ({"rate": "1M", "survive": "switch"}, "survive"),
        ({"rate": "1M", "survive": "link", "protect": True}, "protect: cannot be combined"),
        ({"rate": "1M", "survive": "link", "routing": "cheapest"}, "routing: cannot be combined"),
    ],
)
def test_keys_that_make_no_sense_are_named(app, more, field):
    with pytest.raises(FieldError, match=field):
        parse_intent("a", {"from": "10.0.0.1", "to": "10.0.0.2", **more})
