"""Intents with `both_ways`, checked by walking requests and replies through the model switches."""

import os
from collections import Counter
from itertools import combinations

import networkx as nx
import pytest
from tests.planner.promises import arriving, assert_links_hold, cut, flows, live_links
from tests.planner.test_guarantees import CAPACITY, capacities, entries, started
from tests.planner.test_middleboxes import chain, journey, running
from tests.planner.test_random_histories import History, short_waits  # noqa: F401 - A fixture.
from tests.service.counting_world import CountingWorld
from tests.service.world import World, address

from pathloom.model.intent import parse_intent
from pathloom.model.schema import FieldError
from pathloom.planner.intents.computation import sharing
from pathloom.web import views
from pathloom.web.metrics import Readings
from pathloom.web.trace import trace

APPS = pytest.mark.parametrize("app", ["paco", "mpls", "path-switching"])
SEEDS = range(*map(int, os.environ.get("PATHLOOM_TEST_SEEDS", "0:1").split(":")))
RING = nx.cycle_graph(6)


def ports_of(world, source, target, flow_hash, **fields):
    """The (switch, port) by which a packet leaves on each link."""
    walk = world.walk(source, target, flow_hash, **fields)
    assert walk.fate == "delivered" and walk.visits[-1][::2] == world.hosts[target], walk
    return [visit[::2] for visit in walk.visits[:-1]]


def assert_mirrored(world, source, target, hashes=range(0, 256, 15)):
    """A flow and its replies have the same hash. They must cross the same cables, also among parallel ones."""
    for flow_hash in hashes:
        there, back = ports_of(world, source, target, flow_hash), ports_of(world, target, source, flow_hash)
        assert [world.cables[end] for end in reversed(there)] == back


def metered(world, *pairs):
    """What the meters of these pairs can put on each link."""
    loads = Counter()
    for pair in pairs:
        for rate, walk in flows(world, *pair):
            for visit in walk.visits[:-1]:
                loads[visit[::2]] += rate
    return loads


def total(world, source, target):
    return sum(rate for rate, _ in flows(world, source, target))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"from": "10.0.0.0/24", "to": "10.0.0.0/25"}, "within 10.0.0.0/25"),
        (
            {"to": "10.0.0.0/8", "from": "10.0.0.0/8", "match": {"protocol": "udp", "src_port": 5, "dst_port": 5}},
            "both",
        ),
        ({"from": None, "ingresses": ["s1"], "egresses": ["s2"]}, "ingresses"),
    ],
)
def test_what_cannot_work_is_refused_at_the_field(change, words):
    with pytest.raises(FieldError, match=f"both_ways: .*{words}"):
        parse_intent("a", {"from": "10.0.0.1", "to": "10.0.0.2", "both_ways": True} | change)


@APPS
@pytest.mark.parametrize(
    "wish",
    [
        {},
        {"rate": "2M"},
        {"via": ["s3", "s2"]},
        {"via": ["s5"], "rate": "2M", "max_delay": 5},
        {"protect": True},
        {"rate": "14M", "routing": "fewest-paths"},
        {"rate": "24M"},
    ],
)
def test_replies_take_the_same_links_also_after_a_cut_and_a_restart(app, wish):
    graph = nx.MultiGraph([*RING.edges, (1, 4), (2, 5), (0, 1), (0, 5), (3, 4), (2, 3)])
    world = World(graph, app, links=capacities(nx.Graph(graph))).start().learn_hosts()
    outcome = world.install("a", source=1, to=4, both_ways=True, **wish)
    assert outcome.state == "installed", outcome.reason
    assert_mirrored(world, 1, 4)
    world.writes.clear()
    world.start().settle().run(1)
    assert not world.writes
    world.set_link(outcome.paths[0].hops[0][:2], up=False)
    assert world.settle().reconciler.outcome("a").state == "installed"
    assert_mirrored(world, 1, 4)
    if "rate" in wish:
        assert total(world, 1, 4) == total(world, 4, 1) == pytest.approx(outcome.granted, abs=5e3)
        assert max(metered(world, (1, 4), (4, 1)).values()) <= CAPACITY + 5e3


@APPS
def test_replies_have_addresses_and_ports_swapped_and_leave_nothing_behind(app):
    world = started(RING, app)
    before = entries(world)
    match = {"protocol": "udp", "dst_port": "5000-5999"}
    world.install("a", source=1, to=2, both_ways=True, match=match, via=["s4"])
    for ports, intent in (((5999, 7), "a"), ((7, 5999), None)):
        query = {"from": address(2), "to": address(1), "src_port": str(ports[0]), "dst_port": str(ports[1])}
        found = trace(world.reconciler, query)
        assert (found.intent, found.reply, "s4" in [hop.switch for hop in found.hops]) == (intent, *[bool(intent)] * 2)
    world.install("a", source=1, to=2, match=match, via=["s4"])
    assert world.route(2, 1, ip_proto=17, udp_src=5999) == [2, 1]
    world.install("a", source=1, to=2, both_ways=True, rate="1M")
    world.remove("a")
    assert entries(world.settle()) == before


def test_each_sender_of_a_prefix_gets_its_replies_also_on_the_receivers_switch():
    world = started(RING, "mpls", hosts={1: 1, 2: 1, 3: 2, 4: 4, 5: 4})
    outcome = world.install("a", to=4, both_ways=True, rate="6M", **{"from": "10.0.0.0/29"})
    assert outcome.state == "installed"
    for sender in (1, 2, 3, 5):
        assert_mirrored(world, sender, 4)
        assert total(world, 4, sender) == total(world, sender, 4) == 2e6
    (there,), (back,) = (
        [rule.meter for rule in world.walk(*pair).visits[0].rules if rule.meter] for pair in ((5, 4), (4, 5))
    )
    assert there != back


@APPS
def test_the_backup_is_the_same_both_ways(app):
    world = started(RING, app)
    outcome = world.install("a", source=1, to=2, both_ways=True, protect=True)
    with cut(world, outcome.paths[0].hops[0][:2]):
        assert_mirrored(world, 1, 2)
        assert world.route(2, 1) == [2, 3, 4, 5, 6, 1]


@pytest.mark.parametrize("routing", ["shared", "fewest-paths", "fewest-nodes", "cheapest"])
def test_a_link_that_is_full_backwards_is_avoided_or_named(routing):
    world = started(nx.cycle_graph(4), "paco")
    world.install("back", source=2, to=1, rate="9M", path=["s2", "s1"], match={"dscp": 1}, priority=1)
    world.install("a", source=1, to=2, rate="4M", both_ways=True, routing=routing)
    assert metered(world, (2, 1))[world.link(2, 1)] <= 1e6
    short = world.install("a", source=1, to=2, rate="20M", both_ways=True, routing=routing)
    assert (short.state, short.granted) == ("degraded", pytest.approx(11e6))
    assert "gave way to 'back'" in short.reason
    alone = world.install("a", source=1, to=2, rate="20M", both_ways=True, routing=routing, avoid=["s3"])
    assert alone.reason.startswith("gets 1 Mbit/s of 20 Mbit/s: no capacity is left on s2 -> s1 (10 Mbit/s);")
    world.put("a", source=1, to=2, rate="20M", both_ways=True, routing=routing)
    world.remove("back")
    assert world.settle().reconciler.outcome("a").granted == pytest.approx(20e6)
    assert_mirrored(world, 1, 2)


def test_a_walk_that_turns_back_counts_its_own_replies():
    world = started(nx.path_graph(3), "paco")
    outcome = world.install("a", source=1, to=2, via=["s3"], rate="8M", both_ways=True)
    assert outcome.granted == pytest.approx(5e6)
    assert max(metered(world, (1, 2), (2, 1)).values()) <= CAPACITY + 2e3


def test_replies_share_a_link_fairly_and_follow_priorities():
    world = started(nx.path_graph(4), "paco")
    world.install("back", source=3, to=2, rate="10M")
    world.put("a", source=1, to=4, rate="10M", both_ways=True)
    world.install("b", source=4, to=2, rate="10M", both_ways=True)

    def granted():
        return [world.reconciler.outcome(name).granted or 0 for name in ("back", "a", "b")]

    assert granted() == pytest.approx([CAPACITY / 3] * 3, rel=0.01)
    world.install("a", source=1, to=4, rate="8M", both_ways=True, priority=2)
    assert granted() == pytest.approx([1e6, 8e6, 1e6], rel=0.01)
    assert "gave way to 'a'" in world.reconciler.outcome("back").reason
    world.install("back", source=3, to=2, rate="7M", priority=5)
    assert granted() == pytest.approx([7e6, 3e6, 0], rel=0.01)
    assert total(world, 4, 1) == pytest.approx(3e6, abs=2e3)


@APPS
def test_a_guarantee_holds_both_ways(app):
    world = started(RING, app)
    assert world.install("a", source=1, to=3, rate="6M", guaranteed=True, both_ways=True).state == "installed"
    assert arriving(world, 1, 3) == arriving(world, 3, 1) == 6e6
    assert_links_hold(world, [(1, 3), (3, 1)], CAPACITY)


@APPS
def test_a_surviving_rate_has_the_same_bypasses_both_ways(app):
    world = started(nx.Graph([*RING.edges, (1, 4)]), app)
    assert world.install("a", source=1, to=3, rate="3M", survive="link", both_ways=True).state == "installed"
    assert world.install("b", source=5, to=2, rate="30M", survive="link", both_ways=True).granted
    outcome = world.reconciler.outcome("a")
    assert "survive" not in outcome.reason + world.reconciler.outcome("b").reason
    pairs = [(1, 3), (3, 1), (5, 2), (2, 5)]
    for end in live_links(world):
        with cut(world, end):
            assert_links_hold(world, pairs, CAPACITY)
            assert_mirrored(world, 1, 3)
            assert min(arriving(world, 1, 3), arriving(world, 3, 1)) >= outcome.granted - 1
    world.set_link(outcome.paths[0].hops[-1][:2], up=False)
    assert_mirrored(world.settle(), 1, 3)
    assert_links_hold(world, pairs, CAPACITY)


@APPS
def test_it_says_when_the_replies_do_not_fit_and_adds_them_when_they_do(app):
    world = started(nx.path_graph(3), app)
    links = capacities(nx.path_graph(3))
    world.configure(links=links, switches={"s3": {"table_size": world.firm_rules(3) + 4}})
    outcome = world.install("a", source=1, to=3, both_ways=True, match={"protocol": "udp", "dst_port": "5000-5999"})
    assert outcome.state == "degraded"
    assert outcome.reason.startswith("its replies are not steered: ") and "s3" in outcome.reason
    world.configure(links=links)
    assert world.settle().reconciler.outcome("a").state == "installed"


def test_replies_give_way_to_a_priority_in_a_full_table_and_come_back():
    world = started(nx.path_graph(3), "paco")
    world.install("a", source=1, to=3, both_ways=True, match={"protocol": "udp", "dst_port": "5000-5999"})
    world.configure(links=capacities(nx.path_graph(3)), switches={"s3": {"table_size": world.firm_rules(3) + 1}})
    world.settle().install("b", source=3, to=2, priority=5, match={"protocol": "udp", "dst_port": "1024-65535"})
    reason = world.reconciler.outcome("a").reason
    assert reason.startswith("its replies are not steered: s3 is full") and reason.endswith("gave way to 'b'")
    world.remove("b")
    assert world.settle().reconciler.outcome("a").state == "installed"


def test_both_directions_go_round_a_switch_that_has_room_for_only_one():
    world = started(nx.cycle_graph(5), "mpls")
    size = world.firm_rules(2) + 1
    world.configure(links=capacities(nx.cycle_graph(5)), switches={"s2": {"table_size": size}})
    assert world.install("a", source=1, to=3, both_ways=True, rate="1M").state == "installed"
    assert world.route(3, 1) == [3, 4, 5, 1]
    assert_mirrored(world, 1, 3)


def test_it_says_when_another_intent_has_the_replies():
    world = started(RING, "paco")
    world.install("back", source=3, to=1, via=["s5"])
    outcome = world.install("a", source=1, to=3, both_ways=True)
    assert (outcome.state, world.route(3, 1)) == ("degraded", [3, 4, 5, 6, 1])
    assert "its replies are not steered" in outcome.reason and "'back'" in outcome.reason
    assert [world.start().settle().reconciler.outcome(name).state for name in ("back", "a")] == [
        "installed",
        "degraded",
    ]
    world.remove("back")
    assert world.settle().reconciler.outcome("a").state == "installed"
    assert "the replies of the intent 'a'" in world.install("back", source=3, to=1).reason


@APPS
def test_weighted_paths_are_the_same_both_ways(app):
    world = started(nx.cycle_graph(4), app)
    world.install("back", source=4, to=1, rate="9M", path=["s4", "s1"])
    split = [{"nodes": ["s1", "s2", "s3"], "weight": 3}, {"nodes": ["s1", "s4", "s3"], "weight": 1}]
    for wish, granted in (({}, None), ({"rate": "8M"}, pytest.approx(4e6))):
        assert world.install("a", source=1, to=3, both_ways=True, split=split, **wish).granted == granted
        assert_mirrored(world, 1, 3)
        assert Counter(world.route(3, 1, flow_hash=value)[1] for value in range(256)) == {2: 192, 4: 64}


@APPS
def test_replies_pass_the_middleboxes_backwards_or_are_dropped(app):
    world = running(app)
    wish = chain(5, "s1", 7, both_ways=True, rate="1M", on_failure="drop")
    assert world.install("a", **wish).state == "installed"
    assert journey(world) == {5: [1, 5], 7: [5, 1, 5, 4], 2: [4, 3]}
    assert journey(world, 2, 1) == {7: [3, 4], 5: [4, 5, 1, 5], 1: [5, 1]}
    back = views.intent(world.reconciler, "a").replies.paths
    assert [path.to_middlebox for path in back] == [address(7), address(5), None]
    assert world.install("a", **wish, avoid=["s4"]).state == "failed"
    assert journey(world) == journey(world, 2, 1) == {}


def test_both_directions_leave_a_detour_together():
    world = started(nx.cycle_graph(5), "paco")
    world.install("a", source=1, to=2, both_ways=True, rate="6M")
    world.set_link(world.link(1, 2), up=False)
    assert world.settle().route(2, 1) == [2, 3, 4, 5, 1]
    world.set_link(world.link(1, 2), up=True)
    world.run(14)
    assert (world.route(1, 2), world.route(2, 1)) == ([1, 2], [2, 1])


def test_an_edit_may_swap_the_ends():
    world = started(RING, "mpls", hosts={1: 1, 2: 4, 5: 1, 6: 4})
    for source, to in (("10.0.0.0/30", "10.0.0.4/30"), ("10.0.0.4/30", "10.0.0.0/30")):
        assert world.install("a", to=to, both_ways=True, rate="4M", **{"from": source}).state == "installed"
        for pair in ((1, 6), (2, 5), (1, 5)):
            assert_mirrored(world, *pair)
            assert total(world, *pair) == total(world, *pair[::-1]) == 1e6


def test_it_says_when_the_replies_enter_elsewhere():
    routes = [{"prefix": f"10.0.0.{host}/32", "gateway": "10.0.0.3"} for host in (1, 2)]
    outcome = started(RING, "paco", routes=routes).install("a", source=1, to=2, both_ways=True)
    assert outcome.state == "degraded" and "steered: they go from s2 to s3, and none of its traffic" in outcome.reason


@pytest.mark.parametrize("is_large", [False, True])
def test_many_intents_in_either_direction_overbook_no_link_and_starve_none(is_large, monkeypatch):
    if is_large:
        monkeypatch.setattr(sharing, "_LARGEST_PROGRAM", 0)
    monkeypatch.setattr(sharing, "MANY", 10)
    world = started(nx.Graph([*RING.edges, (0, 3)]), "paco")
    pairs = {pair[:: 1 - 2 * (turn % 2)]: turn % 3 > 0 for turn, pair in enumerate(combinations(world.hosts, 2))}
    for (source, target), both_ways in pairs.items():
        world.put(f"{source} {target}", source=source, to=target, rate="9M", both_ways=both_ways)
    for _ in range(2):
        two_way = [pair for pair in pairs if pairs[pair]]
        loads = metered(world.settle(), *pairs, *(pair[::-1] for pair in two_way))
        assert 0.99 * CAPACITY < max(loads.values()) <= CAPACITY + 20e3
        assert min(total(world, *pair) for pair in pairs) > 1.5e6
        pairs[2, 3] = True
        world.remove("3 2", "2 3")
        pairs.pop((3, 2), None)
        world.put("2 3", source=2, to=3, rate="8M", both_ways=True)


def test_replies_are_measured_by_themselves_and_their_loss_is_named():
    world = CountingWorld(nx.path_graph(3)).start().learn_hosts()
    world.install("a", source=1, to=3, rate="5M", both_ways=True)
    world.send(1, 3, 1e6)
    world.send(3, 1, 20e6)
    world.dropping[world.link(2, 1)] = 0.5
    world.run(20)
    intent = world.read("a")
    rates = intent.measured, intent.delivered, intent.replies.measured, intent.replies.delivered
    assert rates == pytest.approx((1e6, 1e6, 5e6, 2.5e6), rel=0.15)
    assert (intent.state, intent.loss) == ("degraded", 0)
    assert intent.reason == f"loses {intent.replies.loss:.0%} of its replies on the link from s2 to s1"
    assert b'pathloom_intent_reply_loss_ratio{intent="a"} 0.' in Readings(world.reconciler).render()
    assert intent.replies.paths[0].nodes == ("s3", "s2", "s1")
    assert parse_intent("a", intent.model_dump(by_alias=True, exclude_defaults=True)).both_ways


class TwoWayHistory(History):
    """Each pair of hosts has one intent at most, which is named after it."""

    def put_intent(self):
        rng = self.random
        source, target = pair = rng.sample(range(1, 5), 2)
        switch = f"s{rng.choice(sorted(self.world.switches))}"
        intent = {"both_ways": rng.random() < 0.75, "priority": rng.choice((0, 0, 3))}
        rate = {"rate": rng.choice((10e6, 30e6, 70e6, 150e6))}
        kinds = {}, {"routing": "fewest-paths"}, {"protect": True}, {"guaranteed": True}, {"survive": "link"}
        intent |= rng.choice(({}, {"protect": True}, *(rate | kind for kind in kinds)))
        intent |= rng.choice(({}, {}, {}, {"via": [switch]}, {"avoid": [switch]}, {"max_delay": 3}))
        self.world.put(f"{min(pair)} {max(pair)}", source=source, to=target, **intent)

    def check_outcomes(self):
        super().check_outcomes()
        world, rated = self.world, []
        for name, intent in world.reconciler.catalog.intents.items():
            outcome = world.reconciler.outcome(name)
            pair = tuple(int(text.rsplit(".")[-1]) for text in (intent.source, intent.to))
            rated += [pair] * bool(intent.rate and outcome.paths)
            if intent.both_ways and outcome.paths and "replies" not in outcome.reason:
                assert_mirrored(world, *pair, hashes=(0, 100, 255))
                rated += [pair[::-1]] * bool(intent.rate)
                assert not intent.rate or total(world, *pair) == total(world, *pair[::-1])
            assert self.size or "replies" not in outcome.reason
        assert max(metered(world, *rated).values(), default=0) <= 100.05e6, "a link is overbooked"


@pytest.mark.slow
@APPS
@pytest.mark.parametrize("seed", SEEDS)
def test_replies_stay_mirrored_through_random_histories(app, seed):
    history = TwoWayHistory(app, seed)
    history.play(15)
    world = history.world
    if not history.size:
        world.writes.clear()
        world.start().settle().run(3)
        assert not world.writes, "a restart rewrote entries that were right"
