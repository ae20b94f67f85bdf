"""The kernel datapath, with the hosts' offloads on. Where the machine lacks it, in_guest.py boots one."""

import time
from contextlib import contextmanager
from itertools import groupby

import pytest
from tests.e2e import test_traffic
from tests.e2e.rig import between
from tests.e2e.test_flooding import assert_one_copy_each
from tests.e2e.test_link_figures import await_capacity, shape
from tests.e2e.test_traffic import LINK_RATE, ring
from tests.e2e.wire import frame

from pathloom.lab.sandbox import run
from pathloom.openflow.frames import with_tag

pytestmark = [pytest.mark.kernel, pytest.mark.timeout(600)]
# One app, since each costs a guest minutes. On these links its labels travel in both forms.
shared, bed = ring("paco/ryu")
SHORT, LONG = "s3 s4 s5 h5", "s3 s2 s1 s6 s5 h5"
BOND = "02:00:00:00:07:07"


def ip(bed, host, *commands):
    run("mnexec", "-a", bed.net[host].pid, "ip", "-batch", "-", stdin="".join(f"{line}\n" for line in commands))


@contextmanager
def bonded(bed, host, switches, address):
    """Gives the host a cable to port 9 of each switch, and a bond that sends on them in turn."""
    bed.run_on(host, "sysctl", "net.ipv4.conf.all.arp_ignore=1")
    ip(bed, host, f"link add bond address {BOND} type bond mode balance-rr", f"address add {address} dev bond")
    for switch in switches:
        port = f"{switch}-eth9"
        run("ip", "link", "add", port, "up", "type", "veth", "peer", f"to-{switch}", "netns", bed.net[host].pid)
        bed.vsctl("add-port", switch, port, "--", "set", "interface", port, "ofport_request=9")
        ip(bed, host, f"link set to-{switch} master bond")
    ip(bed, host, "link set bond up")
    try:
        yield
    finally:
        for switch in switches:
            bed.vsctl("del-port", f"{switch}-eth9")
        ip(bed, host, "link del bond", *(f"link del to-{switch}" for switch in switches))


def test_it_is_the_kernel_that_forwards_and_the_hosts_offload(bed):
    assert bed.datapath == "kernel"
    features = bed.run_on("h3", "ethtool", "-k", "h3-eth0")
    assert "tx-checksumming: on" in features
    assert "tcp-segmentation-offload: on" in features


def test_frames_of_any_size_arrive_unchanged(bed):
    bed.assert_all_pairs(size=1514)
    for ipv6 in (False, True):
        for size in (100, 1502, 1503, 1510, 1511, 1514):
            bed.assert_route("h3", SHORT, ipv6=ipv6, size=size)
    assert bed.ping("h3", "h5", "-s5000", seconds=20)
    assert bed.ping("h3", "fd00::5", "-s5000", seconds=20)


def test_tcp_with_large_segments_follows_its_intent(bed):
    """Where segments are dropped, TCP still crawls along on retransmissions, which are sent one by one."""
    bed.install("far", between("h3", "h5", via=["s1"]))
    before = bed.sent("s1", "s6"), bed.sent("s3", "s4")
    assert bed.iperf("h3", "h5", seconds=2) > LINK_RATE / 4
    assert bed.sent("s1", "s6") - before[0] > bed.sent("s3", "s4") - before[1]


def test_a_link_that_loses_everything_in_silence_is_routed_round(bed):
    port = bed.port("s4", "s5")
    run("tc", "qdisc", "add", "dev", port, "parent", "5:1", "netem", "loss", "100%")
    try:
        bed.await_route("h3", LONG)
        bed.controller.wait_converged(links=len(bed.links) - 1)
        bed.await_caches()
        bed.assert_all_pairs(size=1514)
    finally:
        run("tc", "qdisc", "del", "dev", port, "parent", "5:1")
    bed.await_route("h3", SHORT)


def test_a_links_capacity_is_found_under_hfsc_and_netem(bed):
    ends, port = ("s5", "s6"), bed.port("s5", "s6")
    hfsc = "qdisc add root handle 5: hfsc default 1", "class add parent 5: classid 5:1 hfsc sc rate 6Mbit ul rate 8Mbit"
    try:
        shape(port, *hfsc)
        await_capacity(bed, 8e6, ends=ends)
        shape(port, *hfsc, "qdisc add parent 5:1 handle 10: netem rate 5Mbit")
        await_capacity(bed, 5e6, ends=ends)
    finally:
        shape(
            port, "qdisc add root handle 5: htb default 1", f"class add parent 5: classid 5:1 htb rate {LINK_RATE:.0f}"
        )
    await_capacity(bed, LINK_RATE, ends=ends)


@pytest.fixture
def vlan(bed):
    """h3 and h5 are also on VLAN 7, at 192.168.7.3 and 192.168.7.5."""
    for number in (3, 5):
        tagged = f"link add link h{number}-eth0 name tagged up type vlan id 7"
        ip(bed, f"h{number}", tagged, f"address add 192.168.7.{number}/24 dev tagged")
    yield
    for host in ("h3", "h5"):
        ip(bed, host, "link del tagged")


@pytest.mark.parametrize("arp_ignore", [1, 0])
def test_a_tagged_host_in_an_intent_is_named(bed, vlan, arp_ignore):
    for host in ("h3", "h5"):
        bed.run_on(host, "sysctl", f"net.ipv4.conf.all.arp_ignore={arp_ignore}")
    bed.api.put("/v1/intents/tagged", {"from": "192.168.7.3", "to": "192.168.7.5", "via": ["s1"]})
    bed.settle()
    bed.run_on("h3", "ping", "-nc3", "-W1", "192.168.7.5")
    topology = bed.topology()
    named = "192.168.7.3 on s3:1, whose frames are tagged for VLAN 7"
    assert any(named in warning for warning in topology["warnings"]), (topology["hosts"], bed.intent("tagged"))
    assert bed.intent("tagged")["state"] != "installed"


def test_tagged_hosts_are_found_in_their_vlan_and_steered(bed, vlan):
    bed.install("tagged", {"from": "192.168.7.3", "to": "192.168.7.5", "match": {"vlan": 7}, "via": ["s1"]})
    full = frame("h3", "h5", sender="192.168.7.3", to="192.168.7.5", size=1514)
    assert bed.wire.follow("h3", with_tag(full, 7)).route == LONG
    bed.assert_route("h3", SHORT, sender="192.168.7.3", to="192.168.7.5")
    assert bed.ping("h3", "192.168.7.5", "-s1472", "-Mdo", seconds=10)


def test_tagged_hosts_reach_each_other(bed, vlan):
    assert bed.ping("h3", "192.168.7.5", seconds=5)
    assert bed.ping("h3", "192.168.7.5", "-s1472", "-Mdo", seconds=10)


def test_a_bonded_host_is_named_and_served_and_not_chased(bed):
    def place():
        time.sleep(0.1)
        return next(host["switch"] for host in bed.topology()["hosts"] if host["mac"] == BOND)

    ip(bed, "h5", "address add 192.168.8.5/24 dev h5-eth0")
    with bonded(bed, "h2", ["s2", "s3"], "192.168.8.2/24"):
        ping = bed.spawn_on("h2", ["ping", "-nq", "-i0.05", "-w120", "192.168.8.5"])
        bed.await_warning(f"{BOND} keeps moving between s2:9 and s3:9")
        start, places = time.monotonic(), [place() for _ in range(20)]
        assert len(list(groupby(places))) <= 2 + (time.monotonic() - start) / 10, places
        ping.kill()
        # Without a deadline, ping gives its last request only one interval. With one, it sends until it has its count.
        replies = bed.run_on("h2", "ping", "-n", "-c20", "-i0.1", "-w30", "192.168.8.5")
        assert all(f"icmp_seq={number} ttl" in replies for number in range(1, 11)), replies
    ip(bed, "h5", "address del 192.168.8.5/24 dev h5-eth0")


TestTraffic = test_traffic.TestTraffic


def test_a_cut_is_repaired_by_the_switches_alone(shared):
    """It comes last and takes the lab as it is, since `bed` would start a controller only for this to kill it."""
    shared.controller.kill()
    shared.set_link("s4", "s5", "down")
    for size in (100, 1514):
        shared.await_all_pairs(size=size)
    assert shared.iperf("h3", "h5", seconds=2) > LINK_RATE / 4
    for source in ("h3", "h5"):
        assert_one_copy_each(shared, source, sorted(set(shared.hosts) - {source}))
