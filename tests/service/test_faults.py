import networkx as nx
import pytest
from tests.service.world import BROADCAST, World, arp, mac

from pathloom.openflow.messages import PacketIn, PacketOut
from pathloom.openflow.probes import is_probe
from pathloom.service.config import Config
from pathloom.service.store import StoreError


def ring(**options):
    return World(nx.cycle_graph(4), **options).start().learn_hosts()


def links(world):
    return len(world.reconciler.inventory.topology.links) // 2


def test_a_silent_link_is_routed_round_within_two_seconds():
    world = ring()
    world.silent.add(world.link(1, 2))
    world.run(1.6)
    assert world.route(2, 1) == [2, 3, 4, 1]


@pytest.mark.parametrize("death", ["disconnects", "freezes"])
def test_a_dead_switch_is_routed_round_within_two_seconds(death):
    world = ring()
    assert world.route(1, 3) == [1, 2, 3]
    if death == "disconnects":
        world.disconnect(2)
    else:
        world.switches[2].frozen = True
    world.run(1.8)
    assert world.route(1, 3) == [1, 4, 3]


def test_a_switch_that_has_lost_its_links_too_is_not_waited_for():
    world = ring()
    world.install("x", source=1, to=3, rate="1M")
    world.set_switch(2, up=False)
    world.disconnect(2)
    world.run(0.1)
    assert world.reconciler.outcome("x").paths[0].nodes == ("s1", "s4", "s3")


def test_a_stall_of_all_switches_takes_nothing_down():
    world = ring()
    losses = world.reconciler.inventory.losses
    for frozen in (True, False):
        for model in world.switches.values():
            model.frozen = frozen
        world.run(10)
    assert world.reconciler.inventory.losses == losses


def test_losing_every_connection_changes_nothing():
    world = ring()
    world.writes.clear()
    for switch in world.switches:
        world.disconnect(switch)
    world.run(60)
    for switch in world.switches:
        world.connect(switch)
        world.run(2)
    assert not world.settle().writes


def test_a_restart_waits_for_slow_switches_but_not_for_ever():
    world = ring()
    world.writes.clear()
    world.start().disconnect(2)
    world.run(8)
    assert not world.writes
    world.run(3)
    assert world.route(1, 3) == [1, 4, 3]


@pytest.mark.parametrize(("connected", "away"), [(0.0, 0.1), (0.0, 1.0), (0.3, 0.9), (2.5, 1.0)])
def test_a_flapping_connection_does_not_hold_up_the_others(connected, away):
    world = World(nx.wheel_graph(6)).start().learn_hosts()

    def flap(seconds):
        end = world.now + seconds
        while world.now < end:
            world.disconnect(4)
            world.run(away)
            world.connect(4)
            world.run(connected)
        world.disconnect(4)

    flap(2.5)
    world.set_link(world.link(1, 2), up=False)
    world.put("x", source=2, to=1, via=["s6"])
    world.run(0.3)
    assert world.reconciler.outcome("x").state == "installed"
    assert "s4 keeps dropping" in world.reconciler.warnings()[0]
    world.connect(4)
    world.run(12)
    assert (world.learn_hosts().route(4, 1), world.reconciler.warnings()) == ([4, 1], [])


def test_a_switch_that_has_left_is_forgotten_after_ten_minutes():
    world = World(nx.path_graph(2)).start().learn_hosts()
    world.disconnect(2)
    discovery = world.reconciler.inventory.discovery
    world.run(595)
    assert (sorted(discovery.switches), len(discovery.cables)) == ([1, 2], 2)
    world.run(10)
    assert (sorted(discovery.switches), discovery.cables) == ([1], {})
    assert world.reconciler.inventory.topology.edge_ports == {1: (world.hosts[1][1],)}
    world.add_host(3, 1)
    world.settle()
    assert not [name for name in world.store.records if name.startswith(("switch/2", "cable/", "numbers/2/"))]
    world.connect(2)
    assert world.learn_hosts().route(1, 2) == [1, 2]


@pytest.mark.parametrize("switches", [(1, 3), (2, 2), (1, 2, 3)])
def test_only_one_of_the_ports_that_a_loop_joins_is_ever_flooded_to(switches):
    world = ring()

    def flooded():
        ends = {(walk.visits[-1].switch, walk.visits[-1].port) for walk in world.spread(4)}
        return len(ends.intersection(ports))

    world.add_bridge(*switches)
    ports = world.bridged
    world.after_write = lambda: flooded() <= 1 or pytest.fail("a frame can go round")
    world.run(30)
    world.start().run(5)
    assert flooded() == 1
    world.bridged, world.after_write = [], lambda: None
    world.run(15)
    assert flooded() == len(ports)


def test_a_flapping_link_is_held_down_until_it_is_steady():
    world = ring()
    losses = world.reconciler.inventory.losses
    for _ in range(20):
        for up in (False, True):
            world.set_link(world.link(1, 2), up)
            world.run(0.4)
    assert world.reconciler.inventory.losses - losses <= 2
    world.run(35)
    assert world.route(1, 2) == [1, 2]


def test_a_partition_fails_intents_and_they_recover():
    world = World(nx.path_graph(3)).start().learn_hosts()
    world.install("x", source=1, to=3, rate="5M")
    world.set_link(world.link(2, 3), up=False)
    assert "partitioned" in world.settle().reconciler.outcome("x").reason
    world.set_link(world.link(2, 3), up=True)
    assert world.settle().reconciler.outcome("x").state == "installed"


def test_a_full_disk_refuses_intents_but_not_repairs():
    world = ring()
    world.store.full = True
    with pytest.raises(StoreError):
        world.put("x", source=1, to=2)
    assert not world.reconciler.catalog.intents
    world.set_link(world.link(1, 2), up=False)
    assert world.settle().route(1, 2) == [1, 4, 3, 2]
    assert "full" in world.reconciler.troubles["store"]


def test_a_moved_host_takes_its_intents_along():
    world = ring()
    world.install("x", source=1, to=2, via=["s4"])
    world.move_host(2, 3)
    world.run(4)
    assert world.route(1, 2) == [1, 4, 3]


def test_a_host_that_has_left_is_forgotten():
    world = World(nx.path_graph(2)).start().learn_hosts()
    del world.hosts[2]
    world.run(1000)
    assert list(world.reconciler.inventory.topology.hosts) == [mac(1)]


def test_probes_passed_between_hosts_make_no_link():
    world = ring()
    ends = {world.hosts[1]: world.hosts[3], world.hosts[3]: world.hosts[1]}
    transmit, relayed = world._transmit, []

    def collude(end, frame):
        if end in ends and is_probe(frame):
            relayed.append(frame)
            world.reconciler.handle(PacketIn(*ends[end], frame), world.now)
        transmit(end, frame)

    world._transmit = collude
    world.run(10)
    assert relayed
    assert links(world) == 4


def test_hosts_are_capped_and_their_frames_rate_limited():
    world = ring(max_hosts=10)
    for number in range(10, 200):
        world.speak(1, arp(number, mac(2), 2))
    assert len(world.reconciler.inventory.hosts.known) == 10
    assert "max_hosts" in world.reconciler.warnings()[0]
    for _ in range(5000):
        world.speak(2, arp(2, mac(3), 2))
    assert 0 < sum(isinstance(command, PacketOut) for command in world.switches[3].inbox) <= 500


def test_a_broadcast_from_a_host_with_no_rules_goes_once_to_each_other_host_port():
    world = ring()
    world.speak(1, frame := b"\xff" * 6 + mac(1).to_bytes(6, "big") + b"\x12\x34hello")
    sent = [(switch, *out.ports) for switch, model in world.switches.items() for out in model.inbox if out[-1] == frame]
    assert sent == [world.hosts[host] for host in (2, 3, 4)]


def test_the_controller_relays_a_flooded_frame_only_to_a_host_that_has_no_rules():
    world = ring()
    world.add_host(5, 3)
    world.run(1)
    world.speak(5)
    for target, relayed in ((BROADCAST, False), (mac(2), False), (mac(5), True)):
        world.reconciler.handle(PacketIn(*world.hosts[1], frame := arp(1, target, 2), copied=True), world.now)
        assert any(out[-1] == frame for model in world.switches.values() for out in model.inbox) == relayed


def test_an_intent_that_moved_into_the_config_does_not_come_back():
    world = ring()
    world.install("x", source=1, to=2)
    world.reconciler.configure(Config(intents=dict(world.reconciler.catalog.intents)))
    world.configure()
    assert not world.reconciler.catalog.intents
    assert not world.start().reconciler.catalog.intents


def test_a_link_that_was_taken_for_host_ports_is_still_found():
    world = World(nx.cycle_graph(4))
    end = world.link(1, 2)
    world.silent = {end, world.cables[end]}
    world.start().learn_hosts().run(2)
    for host, place in ((3, end), (4, world.cables[end])):
        world.reconciler.handle(PacketIn(*place, arp(host, mac(1), 2)), world.now)
    world.silent = set()
    world.run(4)
    assert links(world) == 4
    assert world.learn_hosts().route(1, 2) == [1, 2]
    assert world.route(3, 4) == [3, 4]


@pytest.mark.parametrize("sender, seconds", [("its own port", 60), ("a host behind it", 5)])
def test_the_link_to_a_late_switch_is_found_though_its_first_probes_are_lost(sender, seconds):
    world = World(nx.cycle_graph(4))
    late, end = world.switches.pop(2), world.link(1, 2)
    world.silent = {end, world.link(3, 2)}
    world.start().run(2)
    world.switches[2] = late
    world.silent.add(world.cables[end])
    source = late.ports[world.cables[end][1]].mac if sender == "its own port" else mac(2)
    frame = arp(2, BROADCAST, 1).replace(mac(2).to_bytes(6, "big"), source.to_bytes(6, "big"))
    world.reconciler.handle(PacketIn(*end, frame), world.now)
    assert world.reconciler.inventory.hosts.has_natives(end)
    world.connect(2)
    world.run(seconds)
    world.silent = set()
    world.run(4)
    assert links(world) == 4
