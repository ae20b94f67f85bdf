"""Nothing that a host or a switch sends steers traffic or stops the controller."""

import random
import socket
from contextlib import suppress

import pytest
from tests.e2e import proxy
from tests.e2e.rig import between, graph_of, shared_lab
from tests.e2e.wire import BROADCAST, arp_request, frame, harmed, mac

from pathloom.dataplane.layout import PROBE_TYPE
from pathloom.lab.sandbox import eventually, run

MOST_HOSTS = 40
shared, bed = shared_lab(
    graph_of("1-2 2-3 3-4 4-1"),
    *("paco/ryu", "path-switching/os-ken"),
    config={"max_hosts": MOST_HOSTS},
    proxied=True,
)
PROBE = PROBE_TYPE.to_bytes(2, "big")


def cables(bed):
    topology = bed.topology()
    return [[(c["a"], c["a_port"], c["b"], c["b_port"]) for c in topology[kind]] for kind in ("links", "down_links")]


def replug(bed, host):
    """Makes the controller forget all that it has learned on this host's port."""
    for state in ("down", "up"):
        bed.set_link(bed.switch_of(host), host, state)
        assert state == "up" or eventually(lambda: len(bed.topology()["hosts"]) == len(bed.hosts) - 1)
    bed.introduce()


def assert_still_steers(bed):
    bed.install("after", between("h1", "h2", via=["s3", "s4"]))
    bed.assert_journey("h1", "h2", lambda journey: "s4" in journey.switches)


def test_a_host_cannot_use_the_headers_of_the_core(bed):
    bed.install("far", between("h2", "h3", path=["s2", "s1", "s4", "s3"]))
    # As it reaches s1, which would pass it on if it came over a link.
    (_, genuine), *_ = bed.assert_route("h2", "s2 s1 s4 s3 h3").crossings
    forged = [genuine[:6] + source + genuine[12:] for source in (mac("h1"), mac("h99"))]
    forged += [data[:12] + b"\x81\x00\x00\x01" + data[12:] for data in forged]
    journeys = [bed.wire.send("h1", data) for data in forged * 2]
    bed.await_route("h1", "s1 s4 h4")
    bed.wire.linger()
    for journey in journeys:
        assert journey.crossings == []
        # One that the controller passes on as unknown unicast is not decoded.
        assert all(data == journey.sent for _, data in journey.arrivals)
    if bed.app == "paco":
        # The other MPLS ethertype is a payload like any other.
        other = bed.wire.follow("h1", genuine[:6] + mac("h1") + b"\x88\x48" + genuine[14:])
        assert (other.intact, other.route) == (True, "s1 s2 s3 h3")
    replug(bed, "h1")


def test_probes_from_hosts_make_and_break_no_link(bed):
    before, start = cables(bed), len(bed.controller.log())
    ears = {host: bed.wire.socket_on(host, PROBE_TYPE) for host in ("h1", "h3")}
    standard = bytes.fromhex("0180c200000e") + mac("h1") + b"\x88\xcc\x02\x16\x07dpid:0000000000000003"
    standard += bytes.fromhex("0405 02 00000001 0602 0078 0000")
    passed = dict.fromkeys(ears, 0)

    def pass_on(session, data):
        """A link's own probe, stolen from the control channel while it is fresh."""
        if data[1] == proxy.PACKET_IN and session.name == "s4" and PROBE in data[:80] and len(data) < 200:
            bed.wire.socket_on("h2").send(data[data.index(PROBE) - 12 :])
        return True

    def tunnel():
        """Two hosts pass each other the probes that they hear, as they are and with each field changed."""
        for here, there in (("h1", "h3"), ("h3", "h1")):
            with suppress(BlockingIOError):
                probe = ears[here].recv(2000, socket.MSG_DONTWAIT)[:1514]
                altered = (probe[:at] + bytes([probe[at] ^ 1]) + probe[at + 1 :] for at in range(14, 60))
                for data in (probe, standard, *altered):
                    ears[there].send(data)
                passed[here] += 1
        return all(passed.values())

    bed.wire.socket_on("h2")
    with bed.proxy.filtering(pass_on):
        assert eventually(tunnel)
        bed.wire.linger()
    bed.converge()
    assert cables(bed) == before
    assert "link" not in bed.controller.log()[start:]
    bed.await_all_pairs()


def test_a_flood_from_one_host_is_limited_and_harms_no_other(bed):
    start, packet_ins = len(bed.controller.log()), []
    sender = bed.wire.socket_on("h2")

    def count(session, data):
        if data[1] == proxy.PACKET_IN and b"flood" in data:
            packet_ins.append(data)
        return True

    with bed.proxy.filtering(count), bed.streaming(("h1", "h4")) as (stream,):
        for burst in range(200):
            for number in range(100):
                sender.send(BROADCAST + mac(f"h{1000 + 100 * burst + number}") + b"\x88\xb5flood".ljust(50))
            bed.wire.linger(0.005)
        seconds = stream[-1].started - stream[0].started
        assert_still_steers(bed)
    assert 0 < len(packet_ins) <= 2000 + 1000 * (seconds + 2)
    assert harmed(stream) == []
    assert len(bed.topology()["hosts"]) == MOST_HOSTS
    bed.await_warning("s2:1")
    assert "is down" not in bed.controller.log()[start:]
    replug(bed, "h2")


@pytest.mark.parametrize("when", ["as the ports come up", "between ports that are up"])
def test_a_loop_outside_the_network_makes_no_storm(bed, when):
    """An ordinary switch joins a port of s1 to one of s3."""
    ports = {"s1": "out1", "s3": "out3"}

    def join():
        for port in ports.values():
            run("ip", "link", "set", f"{port}-far", "master", "outside")

    def received():
        return int(bed.run_on("h2", "cat", "/proc/net/dev").split("h2-eth0:")[1].split()[1])

    run("ip", "link", "add", "outside", "type", "bridge")
    run("sysctl", "-q", "net.ipv6.conf.outside.disable_ipv6=1")
    run("ip", "link", "set", "outside", "up")
    try:
        for port in ports.values():
            run("ip", "link", "add", port, "up", "type", "veth", "peer", f"{port}-far")
            run("ip", "link", "set", f"{port}-far", "up")
        if when == "as the ports come up":
            join()
        for switch, port in ports.items():
            bed.vsctl("add-port", switch, port)
        bed.wire.linger(1)
        bed.settle()
        join()
        # A host behind the ordinary switch, whose frames either port would admit.
        with socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as guest:
            guest.bind(("outside", 0))
            for _ in range(3):
                guest.send(arp_request("h50", "10.0.0.200"))
                bed.wire.linger(0.2)
            bed.await_warning("an ordinary switch joins")
            bed.settle()
            before = received()
            guest.send(arp_request("h50", "10.0.0.200"))
            bed.wire.socket_on("h1").send(arp_request("h1", "10.0.0.200"))
            bed.wire.linger(1)
        assert 2 <= received() - before < 50
        assert bed.unreachable(seconds=30) == []
    finally:
        for switch, port in ports.items():
            bed.vsctl("--if-exists", "del-port", switch, port)
            run("ip", "link", "del", port)
        run("ip", "link", "del", "outside")
    bed.introduce()
    assert eventually(lambda: not bed.topology()["warnings"])


def test_malformed_packets_are_survived(bed):
    chance = random.Random(1)
    solicitation = frame("h4", "h1", ipv6=True).replace(b"\x11\x40", b"\x3a\xff", 1)
    samples = [arp_request("h4", "10.0.0.1"), frame("h4", "h1"), solicitation[:54] + b"\x87" + solicitation[55:]]
    for sample in samples:
        for length in range(14, 100):
            data = bytearray(BROADCAST + sample[6:length])
            bed.wire.socket_on("h4").send(data)
            if length > 14:
                data[chance.randrange(14, len(data))] = chance.randrange(256)
                bed.wire.socket_on("h4").send(data)
            bed.wire.linger(0.001)
    assert_still_steers(bed)
    assert "Traceback" not in bed.controller.log()
    replug(bed, "h4")


def test_malformed_openflow_is_survived(bed):
    chance = random.Random(2)
    hello = proxy.message(proxy.HELLO)
    nameless = proxy.message(proxy.FEATURES_REPLY, b"\x01")
    openings = b"", b"GET / HTTP/1.1\r\n\r\n", b"\x01\x00\x00\x08\x00\x00\x00\x01", b"\x04\x00\x00\x00" * 4
    with bed.streaming(("h1", "h2")) as (stream,):
        for data in (*openings, hello + nameless, hello + b"\x04\x0a\xff\xff", hello + chance.randbytes(4000)):
            with socket.create_connection(("127.0.0.1", proxy.CONTROLLER_PORT)) as connection:
                connection.sendall(data)
                bed.wire.linger(0.02)

        # From a switch in service that has nothing to do with the stream: every type, cut short or filled with noise.
        for kind in range(1, 32):
            for xid in (b"\x00\x00\x00\x01", b"\x80\x00\x00\x01"):
                for body in (b"", b"\x00", bytes(8), chance.randbytes(8) + b"PATH" + chance.randbytes(7)):
                    with suppress(OSError):
                        bed.proxy.sessions["s3"].to_controller(proxy.message(kind, body, xid))
        bed.wire.linger()
        bed.converge()
    assert harmed(stream) == []
    assert_still_steers(bed)
    bed.await_all_pairs()


def test_a_second_bridge_with_the_same_datapath_id_is_named_and_left_idle(bed):
    before = bed.tables()
    with bed.streaming(("h2", "h3")) as (stream,):
        bed.add_bridge("twin", (), "other-config:datapath-id=0000000000000002")
        try:
            bed.vsctl("set-controller", "twin", f"tcp:127.0.0.1:{proxy.CONTROLLER_PORT}")
            bed.await_warning("s2 and twin have the same datapath id")
            bed.wire.linger(1.5)  # Open vSwitch would reconnect after a second.
            assert bed.controller.log().count("same datapath id") == 1
            assert bed.rules("twin") == set()
        finally:
            bed.vsctl("del-br", "twin")
    assert eventually(lambda: bed.topology()["warnings"] == [])
    assert (harmed(stream), bed.tables()) == ([], before)
