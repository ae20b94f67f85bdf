"""Stock clients, and hosts that are set up as people do."""

import shutil
import socket
from contextlib import contextmanager, suppress

import networkx as nx
from tests.e2e.rig import between, shared_lab
from tests.e2e.wire import frame
from tests.lab.testbed import lacking

from pathloom.lab.sandbox import eventually, run
from pathloom.openflow.frames import CONTROLLER_MAC

shared, bed = shared_lab(nx.cycle_graph(4), "paco/ryu")
CONTROLLER = CONTROLLER_MAC.to_bytes(6, "big")
# Its own folders and host name, so that a daemon and its hooks change nothing of this machine's.
PRIVATE = """
set -e
mount -t tmpfs none /run
cp -a /etc /run/etc
mount --bind /run/etc /etc
mount -t tmpfs none /var/lib
mkdir /var/lib/dhcpcd /var/lib/misc
"$@" & wait
"""


def sh(bed, host, script):
    return run("mnexec", "-a", bed.net[host].pid, "sh", "-ec", script)


@contextmanager
def daemon(bed, host, *command):
    """In a process namespace too, which ends with the shell: a daemon that drops its rights outlives its parent."""
    if not shutil.which(command[0]):
        lacking(f"{command[0]} is not installed; scripts/setup --tests installs it")
    unshare = "unshare", "--mount", "--uts", "--pid", "--kill-child"
    process = bed.spawn_on(host, [*unshare, "sh", "-c", PRIVATE, "sh", *command])
    try:
        yield
    finally:
        process.kill()
        print(process.communicate()[0])


@contextmanager
def interface(bed, host, switch, number, setup=""):
    """One more for the host, called `extra`, on that port of the switch. It says nothing by itself."""
    port = f"{switch}-eth{number}"
    run("ip", "link", "add", port, "up", "type", "veth", "peer", "extra", "netns", bed.net[host].pid)
    sh(bed, host, f"sysctl net.ipv6.conf.extra.disable_ipv6=1; ethtool -K extra tx off; ip link set extra up\n{setup}")
    bed.vsctl("add-port", switch, port, "--", "set", "interface", port, f"ofport_request={number}")
    try:
        bed.settle()
        yield bed.run_on(host, "ip", "-br", "link", "show", "extra").split()[2]
    finally:
        bed.vsctl("del-port", port)
        run("ip", "link", "del", port)


def owners(bed, ip):
    return [host["mac"] for host in bed.topology()["hosts"] if ip in host["addresses"]]


def test_dhcpcd_takes_the_lease_and_the_address_that_intents_are_waiting_for(bed):
    """Both are sought all the while that the client tests them for a conflict."""
    bed.api.put("/v1/intents", {"four": {"from": "10.0.0.1", "to": "10.0.0.78"}})
    bed.api.put("/v1/intents/six", {"from": "fd00::1", "to": "fd00::78"})
    server = "dnsmasq", "--no-daemon", "--port=0", "--dhcp-range=10.0.0.78,10.0.0.78"
    sh(bed, "h2", "ip addr del 10.0.0.2/8 dev h2-eth0; ip addr add fd00::78/64 dev h2-eth0")
    with daemon(bed, "h1", *server), daemon(bed, "h2", "dhcpcd", "--nobackground", "h2-eth0"):
        assert eventually(lambda: "10.0.0.78/" in sh(bed, "h2", "ip addr"), 40)
        bed.await_state("four", "installed")
        bed.await_state("six", "installed")
        assert bed.ping("h3", "10.0.0.78")
        assert bed.ping("h3", "fd00::78")
    for host in bed.hosts:
        for line in bed.run_on(host, "ip", "neigh").splitlines():
            assert CONTROLLER.hex(":") not in line or line.startswith(("169.254.255.", "fe80::50:41ff:"))
    sh(bed, "h2", "ip -4 addr flush dev h2-eth0; ip addr add 10.0.0.2/8 dev h2-eth0")
    bed.introduce()


def test_hosts_that_filter_by_reverse_path_are_found(bed):
    """As Mininet's are on Ubuntu. One is known by its MAC address, and the other has never spoken."""
    strict = "sysctl net.ipv4.conf.all.rp_filter={0} net.ipv4.conf.all.arp_ignore={0}"
    sh(bed, "h3", f"{strict.format(1)}; ip addr add 10.0.0.33/8 dev h3-eth0")
    bed.install("known", {"from": "10.0.0.1", "to": "10.0.0.33"})
    with interface(bed, "h3", "s4", 8, "ip addr add 10.0.0.34/8 dev extra; ip route add 10.0.0.0/24 dev extra") as mac:
        bed.install("silent", {"from": "10.0.0.1", "to": "10.0.0.34"})
        assert owners(bed, "10.0.0.34") == [mac]
    sh(bed, "h3", f"{strict.format(0)}; ip addr del 10.0.0.33/8 dev h3-eth0")


def test_such_a_host_is_found_behind_a_bridge_which_keeps_its_answer_to_a_probe(bed):
    setup = """
        sysctl net.ipv6.conf.default.disable_ipv6=1
        ip link add outer up type bridge mcast_snooping 0
        ip link add inner up address 02:00:00:00:00:35 type veth peer plug
        sysctl net.ipv6.conf.default.disable_ipv6=0 net.ipv4.conf.all.arp_ignore=1 net.ipv4.conf.inner.rp_filter=1
        ip link set plug up master outer
        ip link set extra master outer
        ip addr add 192.168.8.35/24 dev inner
    """
    sh(bed, "h1", "ip addr add 192.168.8.1/24 dev h1-eth0")
    with interface(bed, "h3", "s4", 10, setup):
        # It has its rules before it has named its address.
        sh(bed, "h3", "ping -b -c 1 -W 0.1 192.168.8.255 || true")
        assert eventually(lambda: "02:00:00:00:00:35" in [host["mac"] for host in bed.topology()["hosts"]])
        bed.settle()
        bed.install("x", {"from": "192.168.8.1", "to": "192.168.8.35"})
        assert bed.ping("h1", "192.168.8.35")
    sh(bed, "h3", "ip link del inner; ip link del outer; sysctl net.ipv4.conf.all.arp_ignore=0")


def test_an_intent_meters_the_traffic_to_a_hosts_second_interface(bed):
    with interface(bed, "h3", "s4", 9) as mac:
        bed.install("x", between("h1", "h3", rate="2M"))
        sh(bed, "h1", f"ip neigh replace 10.0.0.3 lladdr {mac} dev h1-eth0")
        assert bed.ping("h1", "h3")
        bed.await_warning("several interfaces on s3:1 and s4:9 answer for the IP address 10.0.0.3")
        bed.settle()
        assert 1.6e6 < bed.iperf("h1", "h3", seconds=3, udp_rate=8e6) < 2.6e6
        assert bed.intent("x")["state"] == "installed"
        sh(bed, "h1", "ip neigh del 10.0.0.3 dev h1-eth0")


def test_a_namespace_on_an_internal_port_is_served_and_missed_when_the_port_goes(bed):
    bed.vsctl("add-port", "s2", "inside", "--", "set", "interface", "inside", "type=internal", "ofport_request=7")
    run("ip", "link", "set", "inside", "netns", bed.net["h4"].pid)
    script = "sysctl net.ipv6.conf.inside.disable_ipv6=1 net.ipv4.conf.all.arp_ignore=1; ip link set inside up"
    sh(bed, "h4", f"{script}; ip addr add 192.168.7.4/24 dev inside")
    sh(bed, "h1", "ip addr add 192.168.7.1/24 dev h1-eth0")
    assert bed.ping("h1", "192.168.7.4", seconds=10)
    assert bed.install("x", {"from": "192.168.7.1", "to": "192.168.7.4"})["paths"][0]["nodes"] == ["s1", "s2"]
    bed.vsctl("del-port", "inside")
    assert "was on s2:7, and has not been heard since that port" in bed.await_state("x", "pending")["reason"]


def test_a_vrrp_gateways_intent_matches_its_virtual_mac(bed):
    virtual, ip = bytes.fromhex("00005e000101"), socket.inet_aton("10.0.0.254")
    master = bed.wire.socket_on("h3", 0x0806)

    def is_installed():
        with suppress(BlockingIOError):
            while request := master.recv(100, socket.MSG_DONTWAIT):
                if request[20:22] == b"\0\1" and request[38:42] == ip:
                    head = request[6:12] + master.getsockname()[4] + request[12:20]
                    master.send(head + b"\0\2" + virtual + ip + request[22:32])
        return bed.intent("x")["state"] == "installed"

    bed.api.put("/v1/intents/x", {"from": "10.0.0.1", "to": "10.0.0.254", "via": ["s4"]})
    assert eventually(is_installed)
    bed.settle()
    journey = bed.wire.follow("h1", virtual + frame("h1", "h3", to="10.0.0.254")[6:])
    assert (journey.route, journey.intact) == ("s1 s4 s3 h3", True)
