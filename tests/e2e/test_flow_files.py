"""The files of `pathloom encode --flows`, loaded into Open vSwitch, with real packets watched on every link."""

import json
import math
import socket
import struct
import time
from typing import get_args

import networkx as nx
import pytest
from tests.lab.testbed import Testbed, require_lab

from pathloom.dataplane import layout, rules
from pathloom.dataplane.describe import ofctl_flow
from pathloom.dataplane.flow_files import write_flow_files
from pathloom.dataplane.label_stack import LabelStack
from pathloom.dataplane.ordering import Put
from pathloom.dataplane.rules import Rule, match
from pathloom.encoding.comparison import NAMES, compare
from pathloom.lab.sandbox import run
from pathloom.model.network import as_network
from pathloom.openflow.codec import encode_change

ALL_PROTOCOLS = 3
GRAPH = nx.MultiGraph([(1, 2), (2, 3), (2, 3), (3, 4), (4, 5), (5, 1), (5, 6)])
NETWORK = as_network(GRAPH)


def path(*nodes):
    return NETWORK.path(NETWORK.trace(nodes))


SHORT = [path(1, 2), path(2, 1), path(1, 2, 3), path(1, 5, 4, 3), path(6, 5, 1), path(1, 5, 6), path(3, 4, 3, 2)]
SECOND_CABLE = NETWORK.path([NETWORK.arcs_between[1, 2][0], NETWORK.arcs_between[2, 3][1]])
LONG = [path(1, 2, 3, 4, 5, 6), path(2, 1, 5, 6, 5, 4), path(1, 2, 3, 4, 5, 1)]
# More passes than three pathlets can hold, so the published method has to nest.
BOUNCING = path(1, 2, 1, 2, 3, 2, 3, 4, 3, 4, 5, 4)
PATHS = {
    "hop-by-hop": [*SHORT, SECOND_CABLE, *LONG],
    "hop-labels": [*SHORT, SECOND_CABLE],
    "middlepoints": [*SHORT, LONG[0]],
}


@pytest.fixture(scope="module")
def bed():
    require_lab()
    with Testbed(GRAPH, controllers=0, userspace=True) as bed:
        bed.appctl("upcall/enable-megaflows")
        yield bed


def install(bed, folder, name, paths):
    encodings = compare(NETWORK, paths, max_labels=3, table_size=math.inf, time_limit=None, seed=0)
    write_flow_files(folder, NETWORK, paths, encoding := encodings[NAMES.index(name)])
    wiring = json.loads((folder / "wiring.json").read_text())
    for switch in wiring["switches"]:
        run("ovs-ofctl", "-O", "OpenFlow13", "replace-flows", f"s{switch['name']}", folder / switch["file"])
    bed.appctl("revalidator/purge")
    return encoding, wiring


def frame(source, target, family, dscp, payload):
    udp = struct.pack("!4H", 9, 9, 8 + len(payload), 0) + payload
    if family == "ipv4":
        header = struct.pack("!HBBH4xBBH8x", 0x0800, 0x45, dscp << 2, 20 + len(udp), 64, 17, 0)
        total = sum(struct.unpack("!10H", header[2:]))
        header = header[:12] + struct.pack("!H", ~(total + (total >> 16)) & 0xFFFF) + header[14:]
    else:
        header = struct.pack("!HIHBB32x", 0x86DD, 6 << 28 | dscp << 22, len(udp), 17, 64)
    return bytes.fromhex((target + source).replace(":", "")) + header + udp


def follow(bed, switch, sent, payload):
    """Hand a frame to a switch as from its host. Gives the ports that it leaves by, and the frame that a host gets."""
    with socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(ALL_PROTOCOLS)) as tap:
        tap.settimeout(10)
        bed.ofctl("packet-out", f"s{switch}", f"in_port=1 packet={sent.hex()} actions=table")
        ports, end = [], time.monotonic() + 10
        while time.monotonic() < end:
            data, (port, _, direction, *_) = tap.recvfrom(2000)
            if direction == socket.PACKET_OUTGOING and payload in data:
                ports.append(port)
                if port.endswith("-eth1"):
                    return ports, data
        return ports, None


@pytest.mark.parametrize("name", NAMES)
def test_packets_follow_each_path_and_arrive_unchanged(bed, tmp_path, name):
    paths = PATHS.get(name, [*SHORT, SECOND_CABLE, *LONG, BOUNCING])
    encoding, wiring = install(bed, tmp_path, name, paths)
    assert name != "paco" or any(rule.next is None for rule in encoding.labels.rules)
    assert name not in ("hop-labels", "paco") or encoding.depth == 3
    hosts = {switch["name"]: switch["host_mac"] for switch in wiring["switches"]}
    for number, (wanted, entry) in enumerate(zip(paths, wiring["paths"], strict=True)):
        first, last = wanted.nodes[0], wanted.nodes[-1]
        ports = []
        for arc in (NETWORK.arcs[position] for position in wanted.arcs):
            ends = bed.links[arc.link].intf1.name, bed.links[arc.link].intf2.name
            ports += [end for end in ends if end.startswith(f"s{arc.source}-")]
        for family in ("ipv4", "ipv6"):
            payload = f"{name}, path {number}, {family}".ljust(40).encode()
            sent = frame(hosts[first], hosts[last], family, entry["dscp"], payload)
            assert follow(bed, first, sent, payload) == ([*ports, f"s{last}-eth1"], sent)


@pytest.mark.parametrize("name", ["hop-by-hop", "paco", "pathlets", "path-switching"])
def test_add_flows_takes_the_files_with_no_option(bed, tmp_path, name):
    """It speaks OpenFlow 1.0 then, which words some actions differently."""
    install(bed, tmp_path, name, SHORT)
    for switch in NETWORK.switches:
        run("ovs-ofctl", "del-flows", f"s{switch}")
        run("ovs-ofctl", "add-flows", f"s{switch}", tmp_path / f"{switch}.flows")
    payload = f"{name} in OpenFlow 1.0".ljust(40).encode()
    sent = frame("02:00:00:00:00:01", "02:00:00:00:00:03", "ipv6", 1, payload)
    ports, arrived = follow(bed, 1, sent, payload)
    assert ([port.split("-")[0] for port in ports], arrived) == (["s1", "s5", "s4", "s3"], sent)


def test_hosts_ping_each_other_once_they_know_their_neighbours(bed, tmp_path):
    install(bed, tmp_path, "pathlets", [*LONG, *SHORT])
    for here, there in ((1, 6), (6, 1)):
        for address in (f"10.0.0.{there}", f"fd00::{there}"):
            bed.net[f"h{here}"].cmd(f"ip neigh replace {address} lladdr 02:00:00:00:00:0{there} dev h{here}-eth0")
    for address in ("10.0.0.6", "fd00::6"):
        assert " 1 received" in bed.net["h1"].cmd(f"ping -c1 -W10 -s1400 {address}")


def test_path_switching_drops_a_frame_that_no_host_sent(bed, tmp_path):
    install(bed, tmp_path, "path-switching", SHORT)
    stray = "in_port=2,ipv6,dl_src=aa:bb:cc:dd:ee:ff,dl_dst=33:33:00:00:00:02"
    assert "Datapath actions: drop" in bed.appctl("ofproto/trace", "s2", stray)


def test_open_vswitch_reads_a_printed_rule_as_the_one_that_the_controller_sends():
    require_lab()
    matches = [
        match(in_port=7, eth_src=0x02AABBCCDDEE, eth_dst=layout.ENCODED, reg0=(8, 12), reg2=1, reg3=1 << 20),
        match(reg1=1, reg4=4, reg5=5, reg6=6, reg7=7, reg8=8, reg9=9),
        match(eth_type=rules.IPV4, ip_dscp=46, ipv4_src=(10 << 24, 0xFF << 24), ipv4_dst=0x0A000001),
        match(eth_type=rules.IPV6, ipv6_src=(0xFD << 120, 0xFF << 120), ipv6_dst=0xFD << 120 | 1),
        match(eth_type=rules.IPV4, ip_proto=6, tcp_src=80, tcp_dst=(1024, 0xFC00)),
        match(eth_type=rules.IPV4, ip_proto=17, ip_frag=(0, 1), udp_src=53, udp_dst=54),
        match(eth_type=rules.IPV4, ip_proto=132, sctp_src=5, sctp_dst=6),
        match(eth_type=rules.ARP, arp_op=1, arp_tpa=0x0A000002),
        match(eth_type=rules.IPV6, ip_proto=58, icmpv6_type=135, ipv6_nd_target=0xFD << 120 | 2),
        match(eth_type=rules.MPLS, mpls_label=2**20 - 1, mpls_tc=1, mpls_bos=1),
    ]
    actions = (
        rules.HashFlow(layout.FLOW_HASH, 8),
        rules.MoveBits("ip_dscp", 0, layout.CHOICE, 0, 6),
        rules.SetField("eth_dst", 0x02AABBCCDDEE),
        rules.SetField("ipv4_dst", 0x0A000003),
        rules.SetBits("eth_dst", 0, 48, 2**47 + 5),
        layout.FORGET_PORT,
        rules.ToGroup(layout.GROUPS[0]),
        rules.Sample(layout.STRAY_METER),
        rules.MeteredOutput(4, layout.POLICE),
        rules.Output(3),
    )
    stack = LabelStack(depth=3)
    samples = [
        *(Rule(1, 2, fields, ()) for fields in matches),
        Rule(1, 2, match(eth_type=rules.IPV4), actions),
        layout.punt(layout.PORTS, metered=True),
        *stack.core_rules(),
        *stack.edge_rules(1514),
    ]
    assert {name for rule in samples for name, *_ in rule.match} == set(rules.FIELDS)
    assert {type(action) for rule in samples for action in rule.actions} == {*get_args(rules.Action)} - {rules.Foreign}

    def flow(text):
        """Without the message's header and the cookie, which marks a rule as the controller's."""
        return [word for word in text[text.index(" ADD ") :].split() if not word.startswith("cookie:")]

    for rule in samples:
        sent = run("ovs-ofctl", "ofp-print", encode_change(Put(rule, replaces=False), xid=1).hex())
        assert flow(run("ovs-ofctl", "-OOpenFlow13", "parse-flow", ofctl_flow(rule))) == flow(sent)
