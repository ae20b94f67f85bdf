"""Prefixes behind routers, priorities, bounds on delay and balancing."""

import json
from collections import Counter

import pytest
from tests.e2e.rig import between, graph_of, shared_lab
from tests.e2e.wire import frame, harmed

from pathloom.lab.sandbox import eventually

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
