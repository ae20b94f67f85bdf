"""What the API says is reserved on a link is what the planner has booked there."""

import networkx as nx
import pytest
from tests.service.world import World

from pathloom.web import measurements, views


def reserved(world):
    links = views.topology(world.reconciler).links
    there = {(int(link.a[1:]), link.a_port): link.reserved_ab for link in links}
    return there | {(int(link.b[1:]), link.b_port): link.reserved_ba for link in links}


def booked_by_planner(world):
    spare = world.planner._intents.legs.reservations.spare
    return {hop[:2]: link.capacity - spare(hop) for hop, link in world.reconciler.inventory.topology.links.items()}


def holders(world, a, b):
    answer = measurements.port_reservations(world.reconciler, f"s{a}", world.link(a, b)[1])
    return [(one.intent, one.purpose, one.rate / 1e6) for one in answer.reservations]


def test_the_reserved_rates_follow_the_planner_through_additions_a_cut_and_a_removal():
    world = World(nx.wheel_graph(5)).start().learn_hosts()
    steps = (
        lambda: world.put("split", source=2, to=4, rate="150M"),
        lambda: world.put("safe", source=2, to=3, rate="20M", survive="link"),
        lambda: world.put("safe too", source=5, to=3, rate="30M", survive="link"),
        lambda: world.put("loop", source=1, to=2, rate="5M", via=["s3", "s1", "s3"]),
        lambda: world.put("backed", source=4, to=1, rate="7M", protect=True),
        lambda: world.put("call", source=3, to=5, rate="4M", survive="link", both_ways=True),
        lambda: world.put("scrubbed", source=4, to=2, rate="3M", via=["10.0.0.5"]),
        lambda: world.set_link(world.link(2, 3), up=False),
        lambda: world.remove("split", "safe"),
    )
    for step in steps:
        step()
        assert reserved(world.settle()) == pytest.approx(booked_by_planner(world), abs=1e3)
        assert any(reserved(world).values())


def test_a_link_names_its_paths_the_bypasses_of_its_worst_failure_and_its_headroom():
    world = World(nx.cycle_graph(4)).start().learn_hosts()
    world.install("large", source=1, to=2, rate="30M", survive="link", path=["s1", "s2"])
    world.install("small", source=2, to=3, rate="20M", survive="link", path=["s2", "s3"])
    world.install("plain", source=1, to=4, rate="10M")
    assert holders(world, 1, 4) == [("large", "bypass", 30), ("plain", "path", 10), (None, "headroom", 1)]
    assert holders(world, 4, 1) == []
