"""A network that cannot work gets a warning that names the place, and loses it once it is mended."""

from ipaddress import ip_address

import networkx as nx
import pytest
from tests.service.world import STEP, World, address, arp, mac

from pathloom.openflow.frames import CONTROLLER_MAC, read_frame
from pathloom.openflow.messages import PacketIn
from pathloom.service.reconciler import Reconciler
from pathloom.web.metrics import Readings

EVERYONE = 0xFFFFFFFFFFFF


@pytest.fixture
def world():
    return World(nx.path_graph(3)).start().learn_hosts()


def warnings(world):
    return world.reconciler.warnings()


def the_warning(world):
    (only,) = warnings(world)
    return only


def test_no_switch_is_connected(world):
    for switch in world.switches:
        assert warnings(world) == []
        world.disconnect(switch)
    assert "pathloom attach" in the_warning(world)
    standby = Reconciler(world.app, world.config, world.store, lambda *_: None, lambda _: None)
    assert standby.inventory.warnings({}) == []


@pytest.mark.parametrize("switches", [(1, 3), (2, 2), (1, 2, 3)])
def test_an_ordinary_switch_is_named_and_is_no_link(world, switches):
    world.add_bridge(*switches)
    world.run(6)
    assert "an ordinary switch joins" in the_warning(world)
    assert all(f"s{switch}:{port}" in the_warning(world) for switch, port in world.bridged)
    assert len(world.reconciler.inventory.topology.links) == 4
    world.bridged = []
    world.run(15)
    assert warnings(world) == []


def test_a_hub_between_three_switches_is_named(world):
    world.hub = True
    world.add_bridge(1, 2, 3)
    world.run(6)
    assert "joins s1:3, s2:4 and s3:3" in the_warning(world)


@pytest.mark.parametrize(("kind", "pause", "rounds"), [("MAC", STEP, 200), ("IP", 1, 10)])
def test_an_address_that_keeps_moving_is_damped_and_then_followed(world, kind, pause, rounds):
    def speak_at(host):
        claim = arp(9, mac(2), 2)
        world.speak(
            host, claim if kind == "MAC" else claim.replace(mac(9).to_bytes(6, "big"), mac(host).to_bytes(6, "big"))
        )
        world.run(pause)

    receivers = []
    world.on_host_port = lambda end, frame: receivers.append((end, read_frame(frame).target))
    plans = world.reconciler.statistics.plans
    for host in (1, 3) * rounds:
        speak_at(host)
    world.run(0.2)
    assert receivers.count((world.hosts[2], mac(2))) == 2 * rounds
    assert world.reconciler.statistics.plans - plans <= (8 if kind == "MAC" else 14)
    assert f"the {kind} address" in the_warning(world)
    assert "s1:2 and s3:2" in the_warning(world)
    for home in (1, 3):
        world.run(16)
        speak_at(home)
        world.run(1)
        assert world.reconciler.inventory.hosts.owner(ip_address(address(9))).switch == home
    assert warnings(world) == []


def test_a_host_whose_cable_is_moved_is_followed_each_time(world):
    for switch in (2, 3) * 4:
        world.move_host(1, switch)
        world.learn_hosts()
        assert world.route(1, 2)[0] == switch
    assert warnings(world) == []


@pytest.mark.parametrize("tags", [b"\x81\x00\xa0\x07", b"\x88\xa8\x00\x07\x81\x00\x00\x09"])
@pytest.mark.parametrize("named", ["10.0.0.9", "10.0.0.8/30"])
def test_a_tagged_host_in_an_intent_is_named(world, tags, named):
    request = arp(9, EVERYONE, 1)
    world.speak(3, request[:12] + tags + request[12:])
    world.install("other", source=1, to=2)
    assert warnings(world) == []
    world.install("x", source=1, to=named)
    world.speak(3, arp(9, CONTROLLER_MAC, 2))
    assert world.settle().reconciler.outcome("x").state == "pending"
    assert "'x' does not apply to 10.0.0.9 on s3:2, whose frames are tagged for VLAN 7" in the_warning(world)
    world.speak(3, request)
    assert warnings(world) == []


def test_dropped_frames_are_named_and_counted(world):
    for _ in range(600):
        world.speak(2, arp(2, mac(3), 2))
    assert "drops frames from s2:3" in the_warning(world)
    assert b'pathloom_dropped_frames_total{cause="port_rate"} 100.0' in Readings(world.reconciler).render()
    world.run(16)
    assert warnings(world) == []


def test_a_frame_that_is_dropped_as_its_own_echo_is_named(world):
    for _ in range(10):
        world.speak(2, arp(2, EVERYONE, 2))
    assert "drops frames from s2:3: the same frame" in the_warning(world)


def test_broadcasts_beyond_the_budget_of_all_ports_are_named():
    world = World(nx.path_graph(15)).start().learn_hosts()
    for host in world.hosts:
        for number in range(100):
            world.speak(host, arp(host, EVERYONE, 2) + bytes([number]))
    assert "more to unknown ones than it can copy" in the_warning(world)


def test_frames_that_come_before_a_port_is_known_are_held_up_to_a_limit(world):
    world.add_bridge(1)
    for _ in range(600):
        world.reconciler.handle(PacketIn(*world.bridged[0], arp(9, mac(2), 2)), world.now)
    assert "drops frames from s1:3: they came before" in the_warning(world)
