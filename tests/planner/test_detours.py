"""A rated intent goes home also where the first chance to do so was missed."""

import networkx as nx
import pytest
from tests.service.world import World


def on_a_detour():
    world = World(nx.cycle_graph(4)).start().learn_hosts()
    world.install("x", source=1, to=2, rate="60M")
    world.set_link(world.link(1, 2), up=False)
    world.run(2)
    assert world.route(1, 2) == [1, 4, 3, 2]
    world.after_write = lambda: world.route(1, 2) or pytest.fail("a packet is lost")
    return world


@pytest.mark.parametrize("restart", [False, True])
def test_a_rate_returns_once_its_link_has_room(restart):
    world = on_a_detour()
    world.set_link(world.link(1, 2), up=True)
    world.run(2)
    world.install("newcomer", source=1, to=2, rate="60M", match={"protocol": "udp", "dst_port": 1})
    world.run(12)
    (world.start() if restart else world).run(12)
    assert world.route(1, 2) == [1, 4, 3, 2]
    world.remove("newcomer")
    world.run(12)
    assert world.route(1, 2) == [1, 2]
    assert "returned-links" not in world.store.load()


def test_a_rate_returns_to_a_link_that_came_back_as_the_solver_crashed():
    world = on_a_detour()

    def crash(request):
        world.reconciler._solve, crashed[:] = world._solve, [request]

    crashed, world.reconciler._solve = [], crash
    world.set_link(world.link(1, 2), up=True)
    while not crashed:
        world.run(0.01)
    assert crashed[0].events
    world.reconciler.lose_solver("it has crashed", world.now)
    world.run(12)
    assert world.route(1, 2) == [1, 2]
