"""Finding hosts and their addresses, and saying what has become of them."""

import struct
from ipaddress import IPv4Address, ip_address
from itertools import groupby

import networkx as nx
import pytest
from tests.service.world import BROADCAST, STEP, World, address, arp, mac

from pathloom.dataplane.rules import ARP, IPV4, IPV6
from pathloom.model.schema import FieldError
from pathloom.openflow.frames import CONTROLLER_MAC, arp_request, read_frame
from pathloom.openflow.messages import PacketIn, PortChanged
from pathloom.service.network.presence import FORGET_SECONDS
from pathloom.web.trace import trace

VIRTUAL = 0x00005E000101


@pytest.fixture
def world():
    return World(nx.cycle_graph(4)).start().learn_hosts()


def octets(number):
    return number.to_bytes(6, "big")


def owners(world, text):
    return sorted(host.mac for host in world.reconciler.inventory.hosts.owners(ip_address(text)))


def claim(source, text, claimant=None, target=BROADCAST):
    """An ARP reply or a neighbour advertisement from a host, which says that `claimant` has the address."""
    head, named, ip = octets(target) + octets(mac(source)), octets(claimant or mac(source)), ip_address(text)
    if ip.version == 4:
        return head + struct.pack("!HHHBBH6s4s10x", ARP, 1, IPV4, 6, 4, 2, named, ip.packed)
    nonce = b"\x0e\x01" + bytes(6)
    return (
        head + struct.pack("!HIHBB32xB7x16s", IPV6, 6 << 28, 40, 58, 255, 136, ip.packed) + nonce + b"\x02\x01" + named
    )


def packet(source, target, receiver, tag=b""):
    ends = IPv4Address(address(source)).packed + IPv4Address(receiver).packed
    return octets(target) + octets(mac(source)) + tag + b"\x08\x00" + bytes(12) + ends


def answer_for(world, text, *hosts, claimant=None):
    """From now on these hosts answer the controller's questions for the address too."""

    def answer(end, frame):
        for host in hosts:
            if end == world.hosts[host] and str(read_frame(frame).asks) == text:
                world.speak(host, claim(host, text, claimant, CONTROLLER_MAC))

    world.on_host_port = answer


def test_nothing_that_the_controller_sends_is_a_rival_or_says_what_is_false(world):
    sent = []
    world.on_host_port = lambda end, frame: sent.append((end, read_frame(frame)))
    for name, to in (("one", 77), ("prefix", "10.0.1.0/28"), ("six", "fd00::77"), ("known", 3)):
        world.put(name, **{"from": "fd00::1" if name == "six" else address(1)}, to=to)
    world.speak(2, claim(2, "fd00::2"))
    world.speak(1, arp(1, BROADCAST, 1)[:-4] + IPv4Address("10.0.0.88").packed)
    world.speak(1, packet(1, mac(99), "10.0.0.99"))
    world.run(130)

    at = {end: host for host, end in world.hosts.items()}
    questions = [(at[end], frame) for end, frame in sent if frame.source == CONTROLLER_MAC and frame.asks]
    asked = {str(frame.asks) for _, frame in questions}
    assert asked >= {"10.0.0.77", "10.0.1.14", "fd00::77", "10.0.0.88", "10.0.0.99", "10.0.0.4", "fd00::2"}
    forms = set()
    for host, frame in questions:
        if frame.claims is None:
            forms.add("in its own name")
            assert frame.claimant == frame.target == mac(host)
        elif frame.claimant == CONTROLLER_MAC:
            forms.add("in ours")
            assert str(frame.claims).startswith(("169.254.255.", "fe80::"))
        else:
            forms.add("in a neighbour's")
            assert owners(world, frame.claims) == [frame.claimant] != [mac(host)]
    assert len(forms) == 3


@pytest.mark.parametrize("kind", ["probe", "DHCP"])
def test_a_host_that_tests_an_address_hears_no_probe_in_the_name_of_another_on_its_port(world, kind):
    probe = arp_request(ip_address(address(77)), mac(9), IPv4Address(0))
    frame = probe if kind == "probe" else octets(BROADCAST) + bytes(6) + b"\x08\x00" + bytes(16) + b"\xff" * 4
    world.speak(2, frame[:6] + octets(mac(9)) + frame[12:])
    sent = []
    world.on_host_port = lambda end, frame: sent.append((end, read_frame(frame)))
    world.put("x", source=1, to=77)
    for seconds, expected in ((7, {1, 3, 4}), (20, {1, 2, 3, 4})):
        world.run(seconds)
        assert {end[0] for end, frame in sent if frame.asks and not frame.claims} == expected


@pytest.mark.parametrize("text", ["10.0.0.254", "fd00::254"])
def test_an_address_is_bound_to_the_mac_that_is_announced_and_follows_it(world, text):
    for master in (2, 3):
        world.speak(master, claim(master, text, VIRTUAL))
        hosts = world.settle().reconciler.inventory.hosts
        assert owners(world, text) == [VIRTUAL]
        assert (hosts.known[VIRTUAL].switch, hosts.known[mac(master)].switch) == (master, master)


def test_naming_a_mac_does_not_move_the_host_that_sends_from_it(world):
    world.speak(2, claim(2, "10.0.0.254", mac(3)))
    assert owners(world, "10.0.0.254") == [mac(3)]
    assert world.settle().route(1, 3)[-1] == 3


@pytest.mark.parametrize("app", ["paco", "mpls", "path-switching"])
def test_an_intent_covers_both_interfaces_that_answer_with_its_whole_rate(app):
    world = World(nx.cycle_graph(4), app).start().learn_hosts()
    answer_for(world, address(3), 4)
    world.install("x", source=1, to=3, rate="4M", via=["s2"])
    world.speak(1, arp(1, BROADCAST, 1)[:-4] + IPv4Address(address(3)).packed)
    world.run(3)
    outcome = world.reconciler.outcome("x")
    assert (outcome.state, outcome.granted, [path.rate for path in outcome.paths]) == ("installed", 4e6, [4e6, 4e6])
    assert world.route(1, 4, ipv4_dst=int(IPv4Address(address(3))))[:2] == [1, 2]
    assert "several interfaces on s3:3 and s4:3 answer for the IP address 10.0.0.3" in world.reconciler.warnings()[0]
    world.start().run(3)
    assert owners(world, address(3)) == [mac(3), mac(4)]


def test_an_address_that_is_taken_over_leaves_its_silent_owner(world):
    for host in (2, 3):
        world.speak(host, claim(host, "10.0.0.50"))
        world.run(1)
        assert owners(world, "10.0.0.50") == [mac(host)]
    assert world.reconciler.warnings() == []


def test_a_tagged_frame_takes_no_address_away(world):
    world.configure(links=[{"between": ["s1", "s2"], "capacity": "100M"}])
    world.install("x", source=1, to=2, rate="1M")
    world.speak(1, packet(1, BROADCAST, "10.0.0.255", tag=b"\x81\x00\x00\x64"))
    world.run(3)
    assert (world.reconciler.outcome("x").state, world.reconciler.warnings()) == ("installed", [])


def test_an_address_that_was_first_seen_tagged_is_learned_once_it_is_used_untagged():
    world = World(nx.path_graph(2)).start().settle()
    for tag, expected in ((b"\x81\x00\x00\x64", []), (b"", [mac(1)])):
        world.speak(1, packet(1, BROADCAST, "10.0.0.255", tag))
        world.run(1)
        assert owners(world, address(1)) == expected


def test_an_answer_to_a_question_in_a_neighbours_name_makes_no_tagged_address_untagged(world):
    def answer_neighbours(end, frame):
        heard = read_frame(frame)
        if end == world.hosts[3] and str(heard.asks) == address(9) and heard.claimant in map(mac, (1, 2, 4)):
            answers.append(arp(9, heard.claimant, 2).replace(mac(9).to_bytes(6, "big"), mac(3).to_bytes(6, "big")))
            world.speak(3, answers[-1])

    request = arp(9, BROADCAST, 1).replace(mac(9).to_bytes(6, "big"), mac(3).to_bytes(6, "big"))
    answers, world.on_host_port = [], answer_neighbours
    world.speak(3, request[:12] + b"\x81\x00\x00\x07" + request[12:])
    world.put("x", source=1, to=9)
    world.run(8)
    assert answers
    assert owners(world, address(9)) == []


@pytest.mark.parametrize("tag", [b"", b"\x81\x00\x00\x64"])
def test_the_receiver_of_a_stream_is_asked_for(world, tag):
    world.add_host(5, 3)
    asked = []
    world.on_host_port = lambda end, frame: asked.append(read_frame(frame))
    world.settle().speak(1, packet(1, mac(5), address(5), tag))
    assert world.settle().route(1, 5)[-1] == 3
    assert {frame.vlan for frame in asked if frame.asks} == {100 if tag else None}


@pytest.mark.parametrize("eth_type", [IPV4, 0x88B5])
def test_a_receiver_that_does_not_have_the_packets_address_is_found_by_its_link_local_one(world, eth_type):
    frame = packet(1, mac(5), "172.16.0.1").replace(b"\x08\x00", eth_type.to_bytes(2, "big"))
    world.add_host(5, 3)
    answer_for(world, "fe80::a800:ff:fe00:5", 5)
    world.settle().speak(1, frame)
    world.run(1)
    assert owners(world, "fe80::a800:ff:fe00:5") == [mac(5)]
    assert world.is_admitted(5)


@pytest.mark.parametrize("named", ["10.0.0.140", "10.0.0.136/29"])
def test_a_named_address_is_learned_past_the_sixteenth(world, named):
    for number in range(101, 141):
        world.speak(2, claim(2, address(number)))
    assert len(world.settle().reconciler.inventory.hosts.known[mac(2)].addresses) == 16
    answer_for(world, address(140), 2)
    world.put("x", source=1, to=named)
    world.run(1)
    assert world.reconciler.outcome("x").state == "installed"


@pytest.mark.parametrize("others", [[f"10.1.{n}.0/24" for n in range(20)], [f"10.1.{n}.1" for n in range(250)]])
def test_a_new_address_does_not_wait_for_other_searches(world, others):
    world.add_host(9, 2)
    world.run(3)
    for number, other in enumerate(others):
        world.put(f"n{number}", source=1, to=other)
    world.run(0.3)
    world.put("x", source=1, to=9)
    world.run(0.2)
    assert owners(world, address(9)) == [mac(9)]


def test_a_sweep_reaches_its_last_address_while_the_network_keeps_changing(world):
    answer_for(world, "10.1.1.254", 2)
    for number in range(3):
        world.put(f"n{number}", source=1, to=f"10.1.{number}.0/24")
    for host in range(10, 22):
        world.speak(3, arp(host, BROADCAST, 1))
        world.run(0.5)
    assert owners(world, "10.1.1.254") == [mac(2)]


def test_the_search_ends_with_its_intent(world):
    world.install("x", source=1, to=77)
    world.remove("x")
    world.run(2)
    asked = []
    world.on_host_port = lambda end, frame: asked.append(read_frame(frame).asks)
    world.run(20)
    assert asked
    assert not any(asked)


def port_down(world):
    world.move_host(3, 3)
    world.silent.add(world.hosts[3])


def port_removed(world):
    world.reconciler.handle(PortChanged(*world.hosts.pop(3), None), world.now)


def silence(world):
    del world.hosts[3]
    world.run(500)


def switch_forgotten(world):
    world.disconnect(3)
    world.run(3)
    world.now += FORGET_SECONDS


@pytest.mark.parametrize(
    ("fault", "to", "said"),
    [
        (port_down, "10.0.0.3", "10.0.0.3 was on s3:2, and has not been heard since that port went down"),
        (
            port_down,
            "172.16.0.0/16",
            "the gateway 10.0.0.3 was on s3:2, and has not been heard since that port went down",
        ),
        (port_removed, "10.0.0.2/31", "10.0.0.3 was on s3:2, and has not been heard since that port was removed"),
        (silence, "10.0.0.3", "10.0.0.3 was on s3:2, and has stopped answering"),
        (
            switch_forgotten,
            "10.0.0.3",
            "10.0.0.3 was on 0000000000000003:2, and has not been heard since that switch lost its control connection",
        ),
        (lambda world: world.disconnect(3), "10.0.0.2/31", "10.0.0.3 is on s3, which has lost its control connection"),
    ],
)
def test_an_intent_says_what_has_become_of_its_host(fault, said, to):
    routes = [{"prefix": "172.16.0.0/16", "gateway": address(3)}]
    world = World(nx.path_graph(3), hosts={1: 1, 3: 3}, routes=routes).start().learn_hosts()
    assert world.install("x", source=1, to=to).state == "installed"
    fault(world)
    world.run(3)
    outcome = world.reconciler.outcome("x")
    assert (outcome.state, outcome.reason) == ("pending", f"to: {said}")
    assert "has been seen" in world.install("y", source=1, to=9).reason
    with pytest.raises(FieldError, match=said.removeprefix("the gateway ")):
        trace(world.reconciler, {"from": "10.0.0.1", "to": "172.16.0.1" if "172" in to else "10.0.0.3"})


def reflect(world, host):
    """The host's port sends back what the controller floods to it. Returns a function for a broadcast's way."""

    def send_back(end, frame):
        if end == world.hosts[host] and frame[0] == 0xFF:
            world.reconciler.handle(PacketIn(*end, frame), world.now)

    def broadcast(sender, copy_first):
        frame = packet(sender, BROADCAST, "10.0.0.255") + str(world.now).encode()
        both = [PacketIn(*world.hosts[sender], frame, copied=True), PacketIn(*world.hosts[host], frame)]
        for event in both if copy_first else reversed(both):
            world.reconciler.handle(event, world.now)

    world.on_host_port = send_back
    return broadcast


@pytest.mark.parametrize("copy_first", [True, False])
@pytest.mark.parametrize("pause", [0.3, 7])
def test_a_hairpin_port_is_named_and_moves_no_host(world, pause, copy_first):
    broadcast, plans = reflect(world, 3), world.reconciler.statistics.plans
    for _ in range(6):
        broadcast(1, copy_first)
        world.run(pause)
    assert world.reconciler.statistics.plans == plans
    assert "broadcasts come back on s3:3" in world.reconciler.warnings()[0]
    world.on_host_port = lambda end, frame: None
    world.run(15)
    assert world.reconciler.warnings() == []


def test_a_host_that_has_really_gone_behind_a_hairpin_port_is_followed(world):
    reflect(world, 3)
    world.run(6)
    world.hosts[1] = world.hosts[3]
    for _ in range(3):
        world.speak(1)
        world.run(1)
    assert world.route(2, 1) == [2, 3]


@pytest.mark.parametrize("app", ["paco", "mpls", "path-switching"])
def test_a_bonded_host_loses_no_frame_and_none_is_held_when_it_is_followed(app):
    """Host 9 sends on two ports in turn, for long enough to be followed twice after its quick moves."""
    world = World(nx.cycle_graph(6), app).start().learn_hosts()
    world.add_host(8, 2)
    world.add_host(9, 3)
    ports = [world.hosts.pop(8), world.hosts[9]]
    world.settle().speak(9)
    world.settle()
    relayed, places = [], []
    world.on_host_port = lambda end, frame: relayed.append(frame) if end == world.hosts[5] else None

    def send(number):
        """Returns the frame if the switch has left it to the controller."""
        world.hosts[9] = ports[number % 2]
        frame = octets(mac(5)) + octets(mac(9)) + b"\x88\xb5" + number.to_bytes(46, "big")
        if 5 in world.receivers(9, 5):
            return None
        world.speak(9, frame)
        return frame

    def check_replies():
        ends = [walk.visits[-1] for walk in world.spread(5, 9) if walk.fate == "delivered"]
        assert {(last.switch, last.port) for last in ends} & set(ports)

    world.after_write = check_replies
    for number in range(500):
        frame = send(number)
        world.run(STEP)
        places.append(world.reconciler.inventory.hosts.known[mac(9)].switch)
        # Only the first frames wait, for the loop test of a port that is new.
        assert frame is None or frame in relayed or number < 4, number
    assert len(list(groupby(places[100:]))) == 3
