"""A default route's counter does not say by which port its flows have left. That must hide no link's loss."""

import networkx as nx
import pytest
from tests.service.counting_world import CountingWorld


@pytest.mark.parametrize("is_policed", [False, True], ids=["plain", "policed"])
def test_heavy_flows_on_one_of_two_equal_paths_hide_no_loss_on_the_other(is_policed):
    world = CountingWorld(nx.cycle_graph(4)).start().learn_hosts()
    world.put("other", source=1, to=4, rate="5M", guaranteed=is_policed)
    world.install("video", source=1, to=2, rate="5M")
    world.send(1, 2, 4e6)
    world.send(1, 3, 9e6, next(value for value in (0, 255) if world.route(1, 3, flow_hash=value) == [1, 4, 3]))
    world.run(10)
    assert world.link_losses() == {}
    world.dropping[world.link(1, 2)] = 0.3
    world.run(15)
    assert world.link_losses() == {("s1", "s2"): pytest.approx(0.3, abs=0.05)}
