"""Intents for a range of ports."""

import networkx as nx
import pytest
from tests.service.counting_world import CountingWorld
from tests.service.world import World

from pathloom.dataplane import layout
from pathloom.dataplane.rules import Role
from pathloom.model.intent import Match, parse_intent
from pathloom.model.schema import FieldError
from pathloom.web.trace import trace

APPS = pytest.mark.parametrize("app", ["paco", "mpls", "path-switching"])
DIRECT, AROUND = [1, 2], [1, 4, 3, 2]


def ring(app="paco", **settings):
    return World(nx.cycle_graph(4), app, **settings).start().learn_hosts()


def udp(**ports):
    return {"protocol": "udp", **ports}


def route(world, dst_port, src_port=7, **more):
    return world.route(1, 2, ip_proto=17, udp_src=src_port, udp_dst=dst_port, **more)


def taker(world, dst_port, src_port=7):
    query = {"from": "10.0.0.1", "to": "10.0.0.2", "src_port": str(src_port), "dst_port": str(dst_port)}
    return trace(world.reconciler, query).intent


def intent_rules(world):
    return [entry for entry in world.switches[1].tables.entries.values() if entry.role is Role.INTENT]


@pytest.mark.parametrize(("given", "kept"), [("5000 - 5999", "5000-5999"), ("80-80", 80), ("080", 80), (80.0, 80)])
def test_a_range_has_one_spelling(given, kept):
    intent = parse_intent("a", {"from": "10.0.0.1", "to": "10.0.0.2", "match": udp(dst_port=given)})
    assert intent.document()["match"]["dst_port"] == kept


@pytest.mark.parametrize(
    ("ports", "words"),
    [("5999-5000", "write 5000-5999"), ("1-65536", "65535"), ("5000:5999", "5000-5999"), (-1, "0 to")],
)
def test_a_bad_range_is_refused_at_its_field(ports, words):
    with pytest.raises(FieldError, match=f"match.src_port: .*{words}"):
        parse_intent("a", {"from": "10.0.0.1", "to": "10.0.0.2", "match": udp(src_port=ports)})


def test_matches_know_whether_they_overlap_and_cover():
    wide, narrow, beside = (Match(**udp(dst_port=ports)) for ports in ("5000-5999", 5060, "6000-6999"))
    assert [wide.overlaps(one) for one in (narrow, beside, Match(), Match(protocol="tcp"))] == [
        True,
        False,
        True,
        False,
    ]
    assert (wide.covers(narrow), narrow.covers(wide), Match().covers(wide)) == (True, False, True)


@APPS
def test_a_range_takes_its_ports_and_no_others_through_one_meter(app):
    world = ring(app)
    before = world.rules()
    wish = {"match": udp(src_port="1024-65535", dst_port="5000-5999"), "rate": "1M", "via": ["s3"]}
    assert world.install("media", source=1, to=2, **wish).state == "installed"
    steered = route(world, 5000, 1024)
    assert 3 in steered
    assert [port for port in range(4900, 6100) if route(world, port, 65535) == steered] == list(range(5000, 6000))
    assert route(world, 5500, 1023) == DIRECT
    assert (len(intent_rules(world)), len({rule.meter for rule in intent_rules(world)})) == (6 * 9, 1)
    world.remove("media")
    assert world.settle().rules() == before


@pytest.mark.parametrize("ports", ["0-1023", 0, "0-65535"])
def test_fragments_miss_a_range_that_holds_their_port_of_zero(ports):
    world = ring()
    world.install("low", source=1, to=2, match=udp(dst_port=ports), path=["s1", "s4", "s3", "s2"])
    assert [route(world, 0, 0, ip_frag=kind) for kind in (0, 1, 3)] == [AROUND, DIRECT, DIRECT]
    assert len(intent_rules(world)) == 1


def test_a_port_beats_a_range_which_beats_no_port():
    world = ring()
    world.put("all", source=1, to=2, match=udp())
    world.put("sip", source=1, to=2, match=udp(dst_port=5060))
    world.put("media", source=1, to=2, match=udp(dst_port="5000-5999"))
    world.put("next", source=1, to=2, match=udp(dst_port="6000-6999"))
    world.install("dns", source=1, to=2, match=udp(src_port=53))
    assert [taker(world, port) for port in (4999, 5059, 5060, 6000)] == ["all", "media", "sip", "next"]
    assert [taker(world, port, 53) for port in (4999, 5059)] == ["dns", "media"]


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (udp(dst_port="5000-5999"), udp(dst_port="5999-6999")),
        (udp(dst_port="5000-5999"), udp(dst_port="5100-5199")),
        (udp(src_port=7, dst_port="5000-5999"), udp(src_port="1-9", dst_port=5060)),
    ],
)
def test_the_later_of_two_overlapping_ranges_fails_until_the_other_has_gone(first, second):
    world = ring()
    world.install("first", source=1, to=2, match=first)
    late = world.install("second", source=1, to=2, match=second)
    assert late.state == "failed"
    assert "overlap those of the intent 'first' (" in late.reason and "dst_port 5000-5999)" in late.reason
    world.remove("first")
    assert world.settle().reconciler.outcome("second").state == "installed"


@APPS
def test_a_range_fits_a_small_table_whole_or_not_at_all(app):
    world = ring(app)
    world.configure(switches={"s1": {"table_size": world.firm_rules(1) + 7}})
    refused = world.install("media", source=1, to=2, match=udp(dst_port="5000-5999"))
    assert (refused.state, "s1" in refused.reason, intent_rules(world)) == ("failed", True, [])
    assert world.install("media", source=1, to=2, match=udp(dst_port="5120-5887")).state == "installed"
    assert (len(intent_rules(world)), world.overflows) == (2, 0)


def test_a_range_is_edited_without_a_gap():
    world = ring()
    path = ["s1", "s4", "s3", "s2"]
    world.install("media", source=1, to=2, match=udp(dst_port="5000-5999"), path=path)
    seen = []
    world.after_write = lambda: seen.extend(route(world, port) for port in (5500, 5990))
    world.install("media", source=1, to=2, match=udp(dst_port="5500-6500"), path=path)
    assert seen and all(one == AROUND for one in seen)


def test_all_of_a_range_is_counted():
    world = CountingWorld(nx.path_graph(3)).start().learn_hosts()
    world.put("sip", source=1, to=3, match=udp(dst_port=5060))
    world.install("media", source=1, to=3, match=udp(dst_port="5000-5999"), rate="5M")
    for port in (5000, 5060, 5500, 5999, 6000):
        world.send(1, 3, 1e6, ip_proto=17, udp_dst=port)
    world.run(10)
    media = world.read("media")
    assert (media.measured, media.delivered) == pytest.approx((3e6, 3e6), rel=0.15)
    assert sum(key[0] == layout.COUNT for key in world.switches[3].tables.entries) == 10


def test_a_trace_is_for_one_port():
    with pytest.raises(FieldError, match="dst_port: expected one port"):
        taker(ring(), "5000-5999")
