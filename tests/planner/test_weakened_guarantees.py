"""Guarantees on switches that cannot hold all of their rules and meters."""

import networkx as nx
import pytest
from tests.planner.promises import arriving, assert_links_hold
from tests.planner.test_guarantees import CAPACITY, KITE, capacities, started
from tests.service.world import World

from pathloom.dataplane import layout
from pathloom.dataplane.rules import Meter
from pathloom.openflow.messages import PacketIn

pytestmark = pytest.mark.parametrize("app", ["paco", "mpls", "path-switching"])


def test_a_switch_with_no_meters_is_avoided_or_named(app):
    world = World(KITE, app, links=capacities(KITE))
    world.switches[2].meters = world.switches[3].meters = False
    world.start().learn_hosts()
    around = world.install("around", source=1, to=3, rate="1M", guaranteed=True)
    assert (around.state, around.paths[0].nodes) == ("installed", ("s1", "s4", "s3"))
    through = world.install("through", source=4, to=5, rate="1M", guaranteed=True)
    assert through.state == "degraded"
    assert through.reason == "its rate is not guaranteed: s3 has no meters, so it cannot hold other traffic back"
    assert world.route(4, 5) == [4, 3, 5]
    weaker = world.install("weaker", source=1, to=4, rate="1M", survive="link")
    assert weaker.reason.startswith("its rate would not survive a failure: s2 has no meters")
    assert arriving(world, 1, 4) == 1e6


def test_a_full_table_leaves_the_rate_without_its_guarantee_until_there_is_room(app):
    graph = nx.path_graph(3)
    world = started(graph, app)
    world.install("video", source=1, to=3, rate="6M")
    small = {"s2": {"table_size": world.firm_rules(2) + 3}}
    world.configure(links=capacities(graph), switches=small)
    outcome = world.install("video", source=1, to=3, rate="6M", guaranteed=True)
    assert outcome.state == "degraded"
    assert outcome.reason.startswith("its rate is not guaranteed: s2 is full")
    assert world.route(1, 3) == [1, 2, 3]
    world.configure(links=capacities(graph))
    assert world.settle().reconciler.outcome("video").state == "installed"
    assert_links_hold(world, [(1, 3)], CAPACITY)


def test_an_intent_that_loses_its_guarantee_keeps_its_priority(app):
    graph = nx.path_graph(3)
    world = World(graph, app, hosts={1: 1, 2: 1, 3: 3})
    world.switches[2].meters = False
    world.start().learn_hosts().install("low", source=2, to=3, rate="1M")
    world.configure(switches={"s1": {"table_size": world.firm_rules(1)}})
    high = world.settle().install("high", source=1, to=3, rate="1M", priority=7, guaranteed=True)
    assert high.state == "degraded"
    assert high.reason.startswith("its rate is not guaranteed: s2 has no meters")
    assert "gave way to 'high'" in world.reconciler.outcome("low").reason


def test_an_intent_without_its_guarantee_stays_if_its_room_would_not_help_a_higher_one(app):
    world = World(nx.path_graph(3), app, hosts={1: 1, 2: 1} | dict.fromkeys(range(3, 16), 3))
    world.switches[2].meters = False
    low = world.start().learn_hosts().install("low", source=2, to=3, rate="1M", guaranteed=True)
    world.configure(switches={"s1": {"table_size": world.firm_rules(1)}})
    assert world.settle().install("high", source=1, to="10.0.0.8/29", priority=7).state == "failed"
    assert world.reconciler.outcome("low")[:3] == low[:3]


def test_a_path_that_drops_every_packet_is_not_kept_without_its_guarantee(app):
    class Patched(World):
        def _tell(self, event):
            is_on_link = isinstance(event, PacketIn) and event[:2] in self.cables
            super()._tell(event._replace(patch=True) if is_on_link else event)

    world = Patched(nx.path_graph(9), app, hosts={1: 1, 3: 3}).start().learn_hosts()
    outcome = world.install("far", source=1, to=3, rate="1M", guaranteed=True, path=["s1", "s2"] * 20 + ["s3"])
    assert outcome.state == "failed"
    assert "more patch ports in a row" in outcome.reason


def test_a_rejected_policer_is_named(app):
    world = started(nx.path_graph(3), app)
    world.switches[2].refuses = lambda entry: isinstance(entry, Meter) and entry.id >= layout.FIRST_RATE_METER
    outcome = world.install("video", source=1, to=3, rate="6M", guaranteed=True)
    assert outcome.state == "degraded"
    assert outcome.reason.startswith("its rate is not guaranteed: s2 rejected")
    assert world.route(1, 3) == world.route(1, 3, ipv4_src=0) == [1, 2, 3]


def test_a_rate_is_not_interrupted_to_make_room_for_new_bypasses(app):
    graph = nx.circular_ladder_graph(3)
    world = started(graph, app, hosts={1: 1, 2: 5})
    (path,) = world.install("video", source=1, to=2, rate="6M", survive="link").paths
    small = {f"s{switch}": {"table_size": world.firm_rules(switch) + 6} for switch in world.switches}
    world.configure(links=capacities(graph), switches=small)
    world.settle().after_write = lambda: arriving(world, 1, 2) == 6e6 or pytest.fail("it was interrupted")
    world.set_link(path.hops[0][:2], False)
    assert world.settle().reconciler.outcome("video").reason.startswith("its rate would not survive a failure: s")
    world.configure(links=capacities(graph))
    assert world.settle().reconciler.outcome("video").state == "installed"
