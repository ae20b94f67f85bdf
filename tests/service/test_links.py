"""Loaded links stay up, dead ones go down, and each link's largest frame is measured."""

import json

import networkx as nx
import pytest
from tests.service.world import STEP, World

from pathloom.openflow import discovery
from pathloom.openflow.sightings import Sightings


def running(graph=None, mtu=1600, **options):
    world = World(graph or nx.cycle_graph(4), **options)
    world.mtus.default_factory = lambda: mtu
    return world.start().learn_hosts()


def both_ways(world, a, b):
    return [world.link(a, b), world.link(b, a)]


def overload(world, ends, loss=1.0):
    world.traffic.update(ends)
    world.loss |= dict.fromkeys(ends, loss)


def seconds_until_down(world, end):
    start, cable = world.now, world.reconciler.inventory.discovery.cables[end]
    while cable.up and world.now < start + 60:
        world.run(STEP)
    return world.now - start


def largest_frames(world):
    return {link.largest_frame for link in world.reconciler.inventory.topology.links.values()}


@pytest.mark.parametrize("loss", [0.5, 0.9, 1.0])
@pytest.mark.parametrize("directions", [1, 2])
def test_a_full_link_stays_up(directions, loss):
    world = running()
    overload(world, both_ways(world, 1, 2)[:directions], loss)
    world.run(15)
    assert (world.reconciler.inventory.losses, largest_frames(world)) == (0, {1614})


@pytest.mark.parametrize("loss", [0.5, 0.9, 1.0])
@pytest.mark.parametrize("full", ["link", "host port"])
@pytest.mark.parametrize("graph", [nx.path_graph(2), nx.cycle_graph(4)], ids=["pair", "ring"])
def test_idle_links_stay_up_while_one_queue_takes_the_buffer_of_all(graph, full, loss):
    world = running(graph)
    world.traffic.add(world.link(1, 2) if full == "link" else world.hosts[1])
    world.loss = dict.fromkeys(world.cables, loss)
    world.run(15)
    assert (world.reconciler.inventory.losses, largest_frames(world)) == (0, {1614})


@pytest.mark.parametrize("graph", [nx.path_graph(3), nx.cycle_graph(3)], ids=["line", "ring"])
def test_idle_links_stay_up_while_one_switch_keeps_finding_the_shared_buffer_full(graph):
    """The others have the luck to lose nothing."""
    world = running(graph)
    world.run(4)
    world.traffic.update(both_ways(world, 1, 2))
    for switch in (1, 3):
        world.loss = {end: 1.0 for end in world.cables if end[0] == switch}
        world.run(2.5)
        world.loss = {}
        world.run(4)
    assert world.reconciler.inventory.losses == 0


def test_a_probe_that_takes_the_last_room_in_the_buffer_does_not_tell_against_the_next(monkeypatch):
    world = running(nx.cycle_graph(3))
    full, transmit, sent_at = world.link(1, 2), world._transmit, set()

    def until_full(end, frame):
        if end[0] != 1 or world.now not in sent_at:
            transmit(end, frame)
        if end == full:
            sent_at.add(world.now)

    world.traffic.add(full)
    monkeypatch.setattr(world, "_transmit", until_full)
    world.run(3)
    assert world.reconciler.inventory.losses == 0


def test_links_stay_up_while_starved_switches_answer_barriers_and_forward_nothing():
    world = running()
    world.loss = dict.fromkeys(world.cables, 1.0)
    world.run(4)
    world.loss = {}
    world.run(2)
    assert world.reconciler.inventory.losses == 0


def test_a_starved_controller_takes_no_link_down_and_finds_a_dead_one():
    world = running()

    def crawl(turns):
        for _ in range(turns):
            world.now += 3
            world.run(STEP)

    crawl(10)
    assert world.reconciler.inventory.losses == 0
    world.silent.add(world.link(1, 2))
    crawl(10)
    assert len(world.reconciler.inventory.topology.links) == 6


@pytest.mark.parametrize("load", ["none", "itself", "the way back", "a neighbour"])
@pytest.mark.parametrize("directions", [1, 2])
def test_a_link_that_drops_everything_is_down_after_four_rounds(directions, load):
    world = running()
    ends = both_ways(world, 1, 2)
    overload(world, {"none": [], "itself": ends, "the way back": ends[1:], "a neighbour": [world.link(2, 3)]}[load])
    world.run(2)
    world.silent.update(ends[:directions])
    # The round under way, and four more.
    assert seconds_until_down(world, ends[0]) < 1.3


@pytest.mark.parametrize("loaded", [False, True])
def test_a_link_with_no_way_round_is_given_longer(loaded):
    world = running(nx.path_graph(3))
    overload(world, [world.link(2, 3)] * loaded)
    world.silent.add(world.link(1, 2))
    assert 2 < seconds_until_down(world, world.link(1, 2)) < 7


def test_the_only_link_is_found_dead_under_its_own_traffic():
    world = running(nx.path_graph(2))
    ends = both_ways(world, 1, 2)
    world.traffic.update([*ends, *world.hosts.values()])
    world.run(2)
    world.traffic = set(ends)
    world.silent.update(ends)
    assert seconds_until_down(world, ends[0]) < 7


def test_a_dead_link_is_found_while_all_others_lose_probes():
    world = running()
    overload(world, world.cables, 0.7)
    world.run(2)
    world.silent.add(world.link(1, 2))
    assert seconds_until_down(world, world.link(1, 2)) < 10


@pytest.mark.parametrize(("loaded", "seconds"), [(False, 1.3), (True, 7)])
def test_a_link_whose_frames_are_dropped_on_arrival_is_dead(loaded, seconds):
    world = running()
    if loaded:
        world.traffic.add(world.link(1, 2))
    world.blocked.add(world.link(2, 1))
    assert seconds_until_down(world, world.link(1, 2)) < seconds


def test_a_new_port_serves_hosts_as_soon_where_many_links_make_the_rounds_long(monkeypatch):
    monkeypatch.setattr(discovery, "_PROBES_PER_SECOND", 4)
    world = running()
    world.add_host(9, 1)
    world.run(0.3)
    assert not world.reconciler.inventory.discovery.is_host_port(world.hosts[9])
    world.run(1)
    assert world.reconciler.inventory.discovery.is_host_port(world.hosts[9])


def test_probes_that_have_waited_behind_an_answer_get_no_further_one():
    sightings, one, other = Sightings(), (1, 1), (2, 1)
    assert sightings.may_answer(one, other, sent=0, now=1)
    assert not sightings.may_answer(one, other, sent=0.2, now=2)
    assert not sightings.may_answer(other, one, sent=0.2, now=2)
    assert sightings.may_answer(other, one, sent=1, now=3)


@pytest.mark.parametrize("mtu", [576, 1280, 1450, 1499, 1500, 1501, 1512, 1600, 4470, 9000, 9216])
def test_the_largest_frame_is_exact_after_a_few_oversize_probes(mtu):
    world = running(nx.path_graph(2), mtu)
    assert largest_frames(world) == {mtu + 14}
    sent = world.oversize.copy()
    assert max(sent.values(), default=0) <= (7 if mtu in (1450, 1500, 1600, 9000) else 20)
    world.run(15)
    assert world.oversize == sent


@pytest.mark.parametrize("seed", range(5))
def test_congestion_gives_no_false_limit(seed):
    world = World(nx.cycle_graph(4), seed=seed)
    world.mtus.default_factory = lambda: 9000
    overload(world, world.cables, 0.3)
    world.start()
    cables = world.reconciler.inventory.discovery.cables
    for _ in range(30):
        world.run(1)
        assert {way.mtu.limit for cable in cables.values() for way in cable.directions.values()} <= {None, 9014}
    world.loss.clear()
    world.run(10)
    assert largest_frames(world) == {9014}
    assert max(world.oversize.values()) <= 20


def test_the_tighter_direction_counts_and_a_port_that_comes_back_is_measured_again():
    world = running(nx.path_graph(2), 9000)
    end = world.link(2, 1)
    for mtu in (1450, 2000):
        world.set_link(end, up=False)
        world.mtus[end] = mtu
        world.set_link(end, up=True)
        world.run(2)
        assert largest_frames(world) == {mtu + 14}


def test_an_mtu_that_is_lowered_under_a_running_link_is_noticed():
    world = running(nx.path_graph(2), 9000)
    world.mtus[world.link(1, 2)] = 1500
    world.run(8)
    assert largest_frames(world) == {1514}
    assert not world.walk(1, 2, length=1503).visits[0].header.labels


@pytest.mark.parametrize("app", ["paco", "mpls"])
@pytest.mark.parametrize("mtu", [1450, 1500, 1511, 1512, 1600, 9000])
def test_no_frame_outgrows_the_tightest_link(app, mtu):
    world = running(mtu=mtu, app=app)
    world.install("x", source=1, to=2, via=["s3"])
    for pair in ((1, 2), (1, 3)):
        assert world.walk(*pair, length=mtu + 2).visits[0].header.labels
        assert not any(visit.header.labels for visit in world.walk(*pair, length=mtu + 3).visits)
        assert world.route(*pair, length=mtu + 14) == world.route(*pair)


@pytest.mark.parametrize(("mtu", "early_record"), [(9000, False), (1500, True), (1600, True)])
def test_a_restart_goes_on_from_the_stored_size(mtu, early_record):
    world = running(mtu=mtu)
    for name, record in world.store.load().items():
        if name.startswith("cable/") and early_record:
            world.store.records[name] = json.dumps({"to": record["to"], "roomy": mtu > 1500})
    world.writes.clear()
    world.start().run(2)
    # An early record says only that there is room for labels, so each size check is set to that and back.
    assert (largest_frames(world), set(world.writes.values())) == ({mtu + 14}, {2} if mtu == 1600 else set())
