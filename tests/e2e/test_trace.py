"""`pathloom trace` against Open vSwitch's own tracer and against real frames."""

import json
import re

from tests.e2e.rig import between, graph_of, shared_lab
from tests.e2e.wire import frame, header

from pathloom.lab.network import address

shared, bed = shared_lab(graph_of("1-2 2-3 1-4 4-5 5-3 2-6"), "paco/os-ken", "path-switching/ryu", hosts=[1, 3, 6])


def trace(cli, source, target, *options):
    status, output, _ = cli("trace", source, target, *options, "--json")
    assert status == 0
    return json.loads(output)


def ovs_trace(bed, switch, port, data):
    """The tracer really sends what follows a check of the size, so its copy must not pass for the frame."""
    return bed.appctl("ofproto/trace", switch, f"in_port={port}", data.replace(b"journey", b"tracing").hex())


def assert_agrees(bed, traced, journey):
    """Hop by hop, with the frame that really reached each switch."""
    assert [hop["switch"] for hop in traced["hops"]] == journey.switches
    port, data = 1, journey.sent
    for hop, (interface, leaving) in zip(traced["hops"], [*journey.crossings, (None, journey.sent)], strict=True):
        theirs = ovs_trace(bed, hop["switch"], port, data)
        # It shows both outcomes of that check, the one for a large frame first.
        theirs = re.sub(r"(?ms)^ *3\. priority 1,.*?(?=^ *3\. )", "", theirs)
        # After the last pop, Open vSwitch parses the frame again and goes on in a second pass.
        if resume := re.search(r"pop_mpls\(eth_type=0x8(?:00|6dd)\),recirc\((\w+)\)", theirs):
            flow = f"recirc_id={resume[1]},in_port={port}"
            theirs += bed.appctl("ofproto/trace", hop["switch"], flow, journey.sent.hex())
        met = re.findall(r"^ *(\d+)\. .*priority (\d+)", theirs, re.MULTILINE)
        assert [(rule["table"], rule["priority"]) for rule in hop["rules"]] == [tuple(map(int, rule)) for rule in met]
        assert hop["port"] == int(re.findall(r"output:(\d+)", theirs)[-1])
        assert hop["header"] == header(leaving, journey.sent)
        if interface:
            near = bed.net[hop["switch"]].intf(interface)
            far = near.link.intf2 if near is near.link.intf1 else near.link.intf1
            port, data = far.node.ports[far], leaving


def test_the_default_route(bed, cli):
    assert_agrees(bed, trace(cli, address("h1"), address("h3")), bed.await_journey("h1", "h3"))
    assert_agrees(bed, trace(cli, "fd00::6", "fd00::1"), bed.await_journey("h6", "h1", ipv6=True))


def test_an_intent_with_waypoints_a_meter_and_a_backup(bed, cli):
    match = {"protocol": "udp", "dst_port": 53}
    bed.install("tour", between("h1", "h3", via=["s6", "s1", "s6"], match=match, rate="10M"))
    bed.install("safe", between("h3", "h1", protect=True))
    traced = trace(cli, address("h1"), address("h3"), "--dst-port", 53)
    assert traced["intent"] == "tour"
    assert [rule["actions"] for rule in traced["hops"][-1]["rules"] if rule["stage"] == "count"] == ["count"]
    assert_agrees(bed, traced, bed.assert_route("h1", "s1 s2 s6 s2 s1 s2 s6 s2 s3 h3", dst_port=53))
    assert_agrees(bed, trace(cli, address("h3"), address("h1")), bed.assert_route("h3", "s3 s2 s1 h1"))
    status, output, _ = cli("trace", address("h1"), address("h3"))
    assert (status, "s1 s2 s3: delivered" in output) == (0, True)


def test_each_path_of_a_split_intent(bed, cli):
    bed.install("wide", between("h1", "h3", rate="15G"))
    bed.await_caches()
    traced = trace(cli, address("h1"), address("h3"))
    journeys = bed.wire.follow_all("h1", [frame("h1", "h3", src_port=port) for port in range(100)])
    assert len(traced["others"]) == 1
    for walk in (traced, *traced["others"]):
        # A path has a rule for each of its blocks of hash values, and the trace shows one of them.
        (split,) = (rule for rule in walk["hops"][0]["rules"] if rule["stage"] == "split")
        along = (journey for journey in journeys if journey.switches == [hop["switch"] for hop in walk["hops"]])
        block = rf"(?m)^ *{split['table']}\. .*priority {split['priority']},"
        assert_agrees(bed, walk, next(one for one in along if re.search(block, ovs_trace(bed, "s1", 1, one.sent))))


def test_a_trace_across_a_partition_says_so(bed, cli):
    bed.set_link("s2", "s6", "down")
    bed.converge()
    status, output, _ = cli("trace", address("h1"), address("h6"))
    assert (status, output.splitlines()[-1]) == (1, "the network is partitioned: no path leads from s1 to s6")
    assert trace(cli, address("h1"), address("h3"))["reason"] == ""
