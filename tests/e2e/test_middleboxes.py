"""Linux hosts as middleboxes, with their routes and their ICMP redirects left as they are."""

import sys

import pytest
from tests.e2e.rig import between, graph_of, running
from tests.e2e.wire import BROADCAST, arp_request, frame, mac

from pathloom.lab import scrubber
from pathloom.lab.sandbox import eventually
from pathloom.openflow.frames import with_tag

SEND = """
import socket, sys
with socket.socket(type=socket.SOCK_DGRAM) as sender:
    sender.bind(("", int(sys.argv[1])))
    for _ in range(5):
        sender.sendto(bytes(1472), ("10.0.0.2", 9))
"""


@pytest.mark.parametrize("case", ["paco/ryu", "mpls/os-ken", "path-switching/ryu"])
def test_traffic_passes_two_middleboxes_or_goes_nowhere(case, cli):
    """The scrubber h4 is on the sender's switch, and the plain forwarder h3 on a switch of its own until it moves."""
    config = {"intents": {"six": {"from": "fd00::1", "to": "fd00::2", "via": ["fd00::3"], "on_failure": "drop"}}}
    with running(graph_of("1-2 2-3 3-1"), case, hosts=[1, 2, 3, 1], mtu=1500, config=config) as bed:
        scrubber.start(bed, "h4")
        bed.run_on("h3", "sysctl", "-w", "net.ipv4.ip_forward=1", "net.ipv6.conf.all.forwarding=1")
        options = "--from", "10.0.0.1", "--to", "10.0.0.2", "--via", "10.0.0.4,s2,10.0.0.3", "--on-failure", "drop"
        assert cli("intent", "add", "four", *options)[0] == 0
        bed.await_state("six", "installed")
        bed.settle()
        assert "s1 [10.0.0.4] s1 s2 s3 [10.0.0.3] s3 s2: delivered" in cli("trace", "10.0.0.1", "10.0.0.2")[1]

        def counter(host, name):
            return int(bed.run_on(host, "nstat", "-asz", name).split()[2])

        def scrubs():
            """Of five datagrams from port 123 and five from port 124, the receiver gets the second five."""
            forwarded, arrived = scrubber.packets(bed, "h3")["forwarded"], counter("h2", "UdpNoPorts")
            for port in (123, 124):
                bed.run_on("h1", sys.executable, "-c", SEND, port)
            assert eventually(lambda: counter("h2", "UdpNoPorts") >= arrived + 5)
            assert counter("h2", "UdpNoPorts") - arrived == scrubber.packets(bed, "h3")["forwarded"] - forwarded == 5

        scrubs()
        assert eventually(lambda: bed.ping("h1", "fd00::2", seconds=1)) and counter("h3", "Ip6OutForwDatagrams")
        assert counter("h1", "IcmpInRedirects")
        owners = {host["mac"][-1]: host["addresses"] for host in bed.topology()["hosts"]}
        assert all(ip[-1] == host for host, ips in owners.items() for ip in ips), owners

        bed.set_link("s3", "h3", "down")
        assert "via: 10.0.0.3 was on s3" in bed.await_state("four", "pending")["reason"]
        bed.settle()
        plain = frame("h1", "h2")
        assert [one.route for one in bed.wire.follow_all("h1", [plain, BROADCAST + plain[6:]], 0.3)] == ["", ""]
        bed.assert_route("h2", "s2 s1 h1")

        bed.move_host("h3", "s2")
        bed.introduce()
        bed.await_state("four", "installed")
        bed.settle()
        scrubs()
        assert_tagged_range_is_scrubbed_both_ways(bed)


def assert_tagged_range_is_scrubbed_both_ways(bed):
    """The hosts have no VLAN interfaces, so the test forwards for h4."""
    for host in ("h1", "h2", "h4"):
        bed.wire.send(host, with_tag(arp_request(host, "10.0.0.9"), 100))
    bed.api.delete("/v1/intents/four")
    match = {"vlan": 100, "protocol": "udp", "dst_port": "5000-5999"}
    wish = {"match": match, "via": ["10.0.0.4"], "on_failure": "drop", "both_ways": True}
    bed.install("calls", between("h1", "h2", rate="1M", guaranteed=True, **wish))
    for source, target, port in (("h1", "h2", {"dst_port": 5999}), ("h2", "h1", {"src_port": 5000})):
        sent = with_tag(frame(source, target, **port), 100)
        inward = bed.wire.follow(source, sent)
        assert inward.arrivals == [("h4", mac("h4") + inward.sent[6:])]
        onward = bed.wire.follow("h4", mac(target) + mac("h4") + sent[12:])
        assert onward.intact and onward.route.endswith(target)
    other = frame("h1", "h2", dst_port=6000)
    frames = [with_tag(one, 100) for one in (other[:20] + b"\x20" + other[21:], other)]
    fragment, whole = (bed.wire.send("h1", one) for one in frames)
    bed.wire.wait_for([whole], 10)
    bed.wire.linger()
    assert (fragment.route, whole.route) == ("", "s1 s2 h2")
