"""Prefixes behind routers, ranges of ports, VLANs, replies, priorities, bounds on delay and balancing."""

import json
import re
from collections import Counter

import pytest
from tests.e2e.rig import between, graph_of, shared_lab
from tests.e2e.wire import arp_request, frame, harmed

from pathloom.lab.sandbox import eventually
from pathloom.openflow.frames import with_tag

RING = ("s1", "s2"), ("s2", "s3"), ("s3", "s4"), ("s4", "s1")
CONFIG = {
    "links": [{"between": list(ends), "capacity": "10M"} for ends in RING],
    "routes": [
        {"prefix": "172.16.1.0/24", "gateway": "10.0.0.1"},
        {"prefix": "2001:db8:1::/48", "gateway": "fd00::1"},
        {"prefix": "0.0.0.0/0", "gateway": "10.0.0.2"},
        {"prefix": "::/0", "gateway": "fd00::2"},
    ],
}
shared, bed = shared_lab(
    graph_of("1-2 2-3 3-4 4-1"), "paco/ryu", "mpls/os-ken", "path-switching/ryu", mtu=1500, config=CONFIG
)


@pytest.mark.parametrize(
    ("site", "sender", "to"),
    [("172.16.1.0/24", "172.16.1.9", "192.0.2.7"), ("2001:db8:1::/48", "2001:db8:1::9", "2001:db8:2::7")],
)
def test_traffic_between_gateways_is_steered_unchanged(bed, cli, site, sender, to):
    bed.install("sites", {"from": site, "to": to, "via": ["s4", "s3"]})
    bed.assert_route("h1", "s1 s4 s3 s2 h2", sender=sender, to=to, ipv6=":" in to)
    bed.assert_route(
        "h1", "s1 s2 h2", sender=sender.replace("1.9", "3.9").replace("1::9", "3::9"), to=to, ipv6=":" in to
    )
    assert "by the intent sites, through the router" in cli("trace", sender, to)[1]


def test_a_router_that_the_config_does_not_name_is_found_and_costs_no_frame(bed, cli):
    bed.install("direct", between("h1", "h3", via=["s2"]))
    with bed.streaming(("h1", "h4"), to="10.0.0.3") as (stream,):
        reason = bed.await_state("direct", "degraded")["reason"]
    assert "prefix: '10.0.0.3/32', gateway: '10.0.0.4'" in reason
    assert [journey for journey in stream if journey.arrivals != [("h4", journey.sent)]] == []
    assert "by the default route, through the router 10.0.0.4" in cli("trace", "10.0.0.1", "10.0.0.3")[1]


def test_ranges_of_ports_and_a_vlan_are_steered_and_read_back_as_they_were_written(bed, cli):
    def routes(frames):
        journeys = bed.wire.follow_all("h1", frames)
        assert harmed(journeys) == []
        return [journey.route for journey in journeys]

    def repairs():
        return re.search(r"\npathloom_repairs_total (.*)", bed.request("GET", "/metrics")[1])[1]

    direct, around, repaired = "s1 s2 h2", "s1 s4 s3 s2 h2", repairs()
    for host in ("h1", "h2"):
        bed.wire.send(host, with_tag(arp_request(host, "10.0.0.9"), 100))
    ports = "--protocol udp --src-port 0-4095 --dst-port 0-5999 --path s1,s4,s3,s2"
    for name, wish in (("range", ports), ("tagged", "--vlan 100 --via s4 --rate 8k")):
        assert cli("intent", "add", name, "--from", "10.0.0.1", "--to", "10.0.0.2", *wish.split())[0] == 0
    bed.install("odd", between("h1", "h2", match={"protocol": "tcp", "dst_port": "1-65534"}, via=["s4", "s3"]))
    bed.settle()

    whole = [frame("h1", "h2", dst_port=port) for port in (0, 4095, 5999, 6000)]
    fragment = whole[2][:20] + b"\x20" + whole[2][21:]
    assert routes([*whole, frame("h1", "h2", src_port=4096), fragment]) == [around] * 3 + [direct] * 3
    tcp = [frame("h1", "h2", protocol="tcp", dst_port=port) for port in (0, 65535, 1, 0x5555, 0x8000, 65534)]
    assert routes(tcp) == [direct] * 2 + [around] * 4

    big = frame("h1", "h2", dst_port=7000, size=1000)
    assert ["s4" in route for route in routes([with_tag(big, 100), with_tag(big, 200), big])] == [True, False, False]
    burst = [bed.wire.send("h1", with_tag(big, 100)) for _ in range(40)]
    assert routes([big]) + routes([big] * 40) == [direct] * 41
    bed.wire.linger()
    assert 0 < sum(journey.intact for journey in burst) < 40, "the meter lets 19 through, and then one a second"
    assert "by the intent tagged" in cli("trace", "10.0.0.1", "10.0.0.2", "--vlan", "100")[1]

    # `delivered` is known once the rules have been read back twice.
    assert eventually(lambda: all(bed.intent(name)["delivered"] is not None for name in ("range", "tagged", "odd")))
    assert repairs() == repaired


def test_each_flow_of_a_split_rate_is_answered_over_its_own_links_also_after_a_cut(bed, cli):
    def ways():
        """Through which switch each flow goes. Its replies must do the same."""
        ports = range(5000, 5032)
        there = bed.wire.follow_all("h1", [frame("h1", "h3", src_port=7, dst_port=port) for port in ports])
        back = bed.wire.follow_all("h3", [frame("h3", "h1", src_port=port, dst_port=7) for port in ports])
        assert harmed(there + back) == []
        assert [one.switches for one in there] == [one.switches[::-1] for one in back]
        return {one.switches[1] for one in there}

    wish = "--from 10.0.0.1 --to 10.0.0.3 --protocol udp --dst-port 5000-5999 --rate 14M --both-ways"
    assert "10.0.0.1 <-> 10.0.0.3" in cli("intent", "add", "calls", *wish.split())[1]
    bed.settle()
    assert ways() == {"s2", "s4"}
    assert "by the intent calls, as a reply" in cli("trace", "10.0.0.3", "10.0.0.1", "--src-port", "5060")[1]
    bed.set_link("s2", "s3", "down")
    assert bed.await_state("calls", "degraded")["replies"]["paths"][0]["rate"] == pytest.approx(10e6)
    bed.settle()
    assert ways() == {"s4"}


def test_a_later_priority_takes_the_only_way_that_is_quick_enough(bed, cli):
    bed.install("bulk", between("h1", "h2", rate="20M"))
    wish = "--from 10.0.0.1 --to 10.0.0.2 --dscp 46 --rate 10M --priority 5 --max-delay 2ms"
    with bed.streaming(("h1", "h2")) as (stream,):
        assert cli("intent", "add", "video", *wish.split())[0] == 0
        bed.settle()
    assert harmed(stream) == []
    assert (bed.intent("bulk")["granted"], "gave way to 'video'" in bed.intent("bulk")["reason"]) == (10e6, True)
    bed.assert_route("h1", "s1 s2 h2", dscp=46)
    bed.assert_route("h1", "s1 s4 s3 s2 h2")
    assert "priority 5; 1 ms of at most 2 ms" in cli("trace", "10.0.0.1", "10.0.0.2", "--dscp", "46")[1]
    bed.set_link("s1", "s2", "down")
    assert "takes 3 ms" in bed.await_state("video", "failed")["reason"]
    bed.set_link("s1", "s2", "up")
    bed.api.delete("/v1/intents/video")
    assert bed.await_state("bulk", "installed")["granted"] == pytest.approx(20e6)


def test_balancing_parts_two_flows_that_collide_loses_nothing_and_gives_its_rules_back(bed, cli, tmp_path):
    frames = [frame("h1", "h3", src_port=port, size=1000) for port in range(4000, 4020)]
    flows = [one for one in frames if "s2" in bed.wire.follow("h1", one).switches][:2]
    bed.reload(CONFIG | {"balance": True, "links": [link | {"capacity": "1M"} for link in CONFIG["links"]]})
    assert eventually(lambda: bed.topology()["balance"])
    bed.settle()
    before = bed.tables()
    with bed.wire.streaming(*(("h1", one) for one in flows)) as streams:

        def ways():
            return Counter(journey.switches[1] for stream in streams for journey in stream[-40:-20] if journey.intact)

        assert eventually(lambda: ways() == {"s2": 20, "s4": 20}, 60), ways()
        (tmp_path / "matrix.csv").write_text(cli("traffic")[1])
    assert list(map(harmed, streams)) == [[], []]
    planned = json.loads(cli("plan", "ring/4", "--demands", tmp_path / "matrix.csv", "--json")[1])["demands"]
    assert max(planned, key=lambda demand: demand["rate"])["rate"] > 200e3
    assert eventually(lambda: bed.tables() == before, 60)
    bed.reload(CONFIG)
