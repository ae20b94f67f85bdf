"""What a port leads to, where that is neither a host nor a cable to a connected switch."""

import networkx as nx
import pytest
from tests.service.world import World

from pathloom.openflow.probes import ProbeKind, is_probe, kind_of


def edge_ports(world):
    ports = world.reconciler.inventory.topology.edge_ports
    return {(switch, port) for switch in ports for port in ports[switch]}


@pytest.mark.parametrize("dropped", [None, ProbeKind.LINK, ProbeKind.ECHO_REQUEST, ProbeKind.UNICAST])
def test_only_what_passes_every_kind_of_probe_is_a_link_and_the_rest_is_blocked(dropped):
    """An ordinary switch drops the first kind, and a released Pathloom's rules one of the others."""
    world = World(nx.path_graph(3)).start().learn_hosts()
    transmit, sent = world._transmit, []

    def pass_most(end, frame):
        sent.append(end)
        if not (end in world.bridged and is_probe(frame) and kind_of(frame) is dropped):
            transmit(end, frame)

    world._transmit, world.hub = pass_most, True
    world.add_bridge(1, 3)
    world.run(10)
    links = len(world.reconciler.inventory.topology.links) // 2
    assert (links, len(edge_ports(world) & set(world.bridged))) == ((3, 0) if dropped is None else (2, 1))
    assert sent.count(world.bridged[0]) < 500


def test_a_port_whose_switch_is_away_serves_a_host_that_takes_its_place():
    world = World(nx.path_graph(2)).start().learn_hosts()
    end = world.link(1, 2)
    world.disconnect(2)
    for up in (False, True):
        world.set_link(end, up)
        world.run(2)
    assert end not in edge_ports(world)
    assert "is on s1:1, where s2 was last" in world.reconciler.warnings()[0]

    world.set_link(end, up=False)
    del world.cables[end]
    world.hosts[2] = end
    world.down.clear()
    world._set_port(*end, True)
    world.run(1)
    world.speak(2)
    assert (world.settle().route(1, 2), world.reconciler.warnings()) == ([1], [])


def lose_the_control_network(world):
    connected = [switch for switch, model in world.switches.items() if model.connected]
    for switch in connected:
        world.disconnect(switch)
    world.run(20)
    for switch in connected:
        world.connect(switch)


def stall(world):
    world.now += 15


@pytest.mark.parametrize("pause", [lose_the_control_network, stall])
def test_closed_ports_stay_closed_while_they_cannot_be_tested(pause):
    world = World(nx.path_graph(4)).start().learn_hosts()
    world.add_bridge(1, 3)
    world.disconnect(4)
    for up in (False, True):
        world.set_link(world.link(3, 4), up)
        world.run(2)
    before, opened = edge_ports(world), set()
    assert not before & {world.bridged[1], world.link(3, 4)}
    world.after_write = lambda: opened.update(edge_ports(world) - before)
    pause(world)
    world.run(6)
    assert (opened, edge_ports(world)) == (set(), before)
