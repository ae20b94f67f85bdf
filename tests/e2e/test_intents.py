"""Intents steer real frames, whether they come from the config, the API or the command line."""

import json

import pytest
import yaml
from tests.e2e.rig import between, graph_of, shared_lab
from tests.e2e.wire import harmed, header, routes

from pathloom.lab.sandbox import eventually

# From s1 to s3: fewest hops over s2, least delay over s4 and s5, least cost over s6 and s7.
CONFIG = {
    "links": [
        {"between": ["s1", "s2"], "delay": "50ms", "cost": 50},
        {"between": ["s1", "s4"], "delay": "1ms", "cost": 50},
        {"between": ["s1", "s6"], "delay": "50ms", "cost": 1},
    ],
    "intents": {
        "voice": between("h1", "h3", match={"protocol": "udp", "dst_port": 5060}, objective="latency"),
        "bulk": between("h1", "h3", match={"protocol": "tcp", "dst_port": 873}, objective="cost"),
    },
}
SHORT, FAST, CHEAP = "s1 s2 s3 h3", "s1 s4 s5 s3 h3", "s1 s6 s7 s3 h3"
shared, bed = shared_lab(
    graph_of("1-2 2-3 1-4 4-5 5-3 1-6 6-7 7-3 2-8"),
    *("paco/os-ken", "mpls/ryu", "path-switching/os-ken"),
    hosts=[1, 3, 5, 1],
    config=CONFIG,
    cold=True,
)


def path_of(route):
    return route.split()[:-1]


def test_the_intents_of_the_config_are_installed_before_any_host_speaks(bed):
    bed.await_state("voice", "installed")
    bed.await_state("bulk", "installed")
    bed.await_route("h1", FAST, dst_port=5060)
    bed.await_route("h1", CHEAP, protocol="tcp", dst_port=873)


def test_an_intent_takes_only_what_it_matches(bed):
    bed.introduce()
    bed.install("marked", between("h1", "h3", match={"dscp": 46}, via=["s7"]))
    bed.install("replies", between("h1", "h3", match={"protocol": "tcp", "src_port": 80}, via=["s4"]))
    bed.assert_route("h1", CHEAP, dscp=46)
    bed.assert_route("h1", FAST, protocol="tcp", src_port=80)
    for flow in ({}, {"dscp": 10}, {"src_port": 80}, {"protocol": "tcp", "dst_port": 5060}, {"ipv6": True, "dscp": 46}):
        bed.assert_route("h1", SHORT, **flow)
    bed.assert_route("h9", SHORT, dscp=46)
    bed.assert_route("h3", "s3 s2 s1 h1", dscp=46)


def test_prefixes_steer_all_their_hosts_and_the_longest_wins(bed):
    bed.introduce()
    bed.install("all", {"from": "fd00::/64", "to": "fd00::3", "via": ["s7"]})
    bed.install("one", {"from": "fd00::9", "to": "fd00::3", "via": ["s4"]})
    bed.assert_route("h1", CHEAP, ipv6=True, size=1514)
    bed.assert_route("h9", FAST, ipv6=True, size=1514)
    bed.assert_journey("h5", "h3", lambda journey: "s7" in journey.switches, ipv6=True)
    bed.api.delete("/v1/intents/one")
    bed.settle()
    bed.assert_route("h9", CHEAP, ipv6=True)


@pytest.mark.parametrize(
    ("wish", "route"),
    [
        ({"path": path_of(CHEAP)}, CHEAP),
        ({"avoid": ["s2", "s7"]}, FAST),
        ({"via": ["s8"]}, "s1 s2 s8 s2 s3 h3"),
        ({"via": ["s6", "s4"]}, "s1 s6 s1 s4 s5 s3 h3"),
        ({"via": ["s7", "s5"]}, "s1 s6 s7 s3 s5 s3 h3"),
        ({"via": ["s8"]}, "s1 s2 s8 s2 s1 h9"),
    ],
)
def test_a_frame_goes_where_its_intent_says(bed, wish, route):
    bed.introduce()
    intent = bed.install("wish", between("h1", route.split()[-1], **wish))
    assert [path["nodes"] for path in intent["paths"]] == [path_of(route)]
    journey = bed.assert_route("h1", route, size=1514)
    assert [header(data, journey.sent) for _, data in journey.crossings] == intent["paths"][0]["headers"]


def test_a_very_long_path_fits_the_header(bed):
    """Thirty hops are too many for the address field, and for two pathlets."""
    bed.introduce()
    walk = ["s1", *["s4", "s5", "s3", "s7", "s6", "s1", "s2", "s8", "s2", "s1"] * 3, "s2", "s3"]
    bed.install("tour", between("h1", "h3", path=walk))
    journey = bed.assert_route("h1", " ".join([*walk, "h3"]))
    growth = {len(data) - len(journey.sent) for _, data in journey.crossings}
    assert growth <= {"paco": {4, 8}, "mpls": {4}, "path-switching": {0}}[bed.app]


def test_an_impossible_intent_says_why_and_leaves_the_traffic_alone(bed):
    bed.introduce()
    for wish, reason in (
        ({"via": ["s99"]}, "s99"),
        ({"path": ["s1", "s3"]}, "s3"),
        ({"path": ["s2", "s3"]}, "s2"),
        ({"avoid": ["s2", "s4", "s6"]}, "no path"),
    ):
        assert reason in bed.install("wish", between("h1", "h3", **wish), "failed")["reason"]
        bed.assert_route("h1", SHORT)


def test_the_command_line_adds_shows_and_removes(bed, cli, tmp_path):
    ends = "--from", "10.0.0.1", "--to", "10.0.0.3", "--wait", 60
    assert cli("intent", "add", "a b", *ends, "--via", "s7", "--dry-run")[0] == 0
    assert "a b" not in bed.api.get("/v1/intents")
    status, output, _ = cli("intent", "add", "a b", *ends, "--via", "s7", "--protocol", "udp", "--dst-port", 53)
    assert (status, "s1 s6 s7 s3" in output) == (0, True)
    bed.await_route("h1", CHEAP, dst_port=53)

    status, output, _ = cli("status")
    assert status == 0
    assert all(text in output for text in ("8 switches", "9 links", "10.0.0.3", "a b", "voice", "installed"))
    assert cli("intent", "add", "lost", *ends, "--via", "s99")[0] == 1
    status, _, error = cli("intent", "add", "bad", *ends, "--objective", "speed")
    assert (status, "objective" in error) == (2, True)

    file = tmp_path / "intents.yaml"
    file.write_text(yaml.safe_dump({"intents": {"new": between("h1", "h3", avoid=["s2", "s6"])}}))
    assert cli("intent", "apply", file, "--wait", 60)[0] == 0
    assert json.loads(cli("intent", "list", "--json")[1]).keys() == {"new", "voice", "bulk"}
    bed.await_route("h1", FAST, dst_port=53)
    assert cli("intent", "remove", "new")[0] == 0
    bed.await_route("h1", SHORT)


def test_edits_lose_no_frame_and_leave_nothing_behind(bed):
    bed.introduce()
    before = bed.tables()
    bed.install("other", between("h9", "h3", path=path_of(CHEAP)))
    bed.await_route("h9", CHEAP)
    with bed.streaming(("h1", "h3"), ("h9", "h3"), ("h3", "h1")) as (own, *others):
        for route, more in ((FAST, {}), (CHEAP, {"rate": "50M"}), (FAST, {"rate": "60M", "protect": True})):
            bed.install("edited", between("h1", "h3", path=path_of(route), **more))
            assert eventually(lambda route=route: route in routes(own[-50:]))
        bed.api.delete("/v1/intents/edited")
        bed.converge()
        bed.await_route("h1", SHORT)
    assert [harmed(stream) for stream in (own, *others)] == [[], [], []]
    assert routes(own) == [SHORT, FAST, CHEAP, FAST, SHORT]
    assert [routes(stream) for stream in others] == [[CHEAP], ["s3 s2 s1 h1"]]
    bed.reset()
    assert bed.tables() == before


@pytest.fixture
def sound_cache(bed):
    """When a host with intents moves, old and new cached flows overlap."""
    with bed.avoiding_cache_bug():
        yield


def test_an_intent_follows_its_host_and_its_address(bed, sound_cache):
    bed.introduce()
    bed.install("far", between("h1", "h3", via=["s4"]))
    bed.move_host("h3", "s7")
    assert bed.ping("h3", "h1", seconds=20)
    bed.settle()  # Until its switch has confirmed the host's rule, the controller also relays the frames for it.
    bed.assert_route("h1", "s1 s4 s1 s6 s7 h3")
    bed.move_host("h3", "s3")
    assert bed.ping("h3", "h1", seconds=20)
    bed.settle()
    bed.assert_route("h1", FAST)

    bed.install("service", {"from": "10.0.0.1", "to": "10.0.0.100", "via": ["s7"]}, "pending")
    for host, route in (("h3", CHEAP), ("h5", "s1 s6 s7 s3 s5 h5")):
        bed.run_on(host, "ip", "addr", "add", "10.0.0.100/8", "dev", f"{host}-eth0")
        bed.run_on("h1", "ip", "neigh", "flush", "all")
        assert bed.ping("h1", "10.0.0.100", seconds=20)
        bed.await_route("h1", route, to="10.0.0.100")
        bed.run_on(host, "ip", "addr", "del", "10.0.0.100/8", "dev", f"{host}-eth0")


def test_sighup_loads_a_good_config_and_refuses_a_bad_one(bed, cli):
    bed.await_route("h1", FAST, dst_port=5060)
    with bed.streaming(("h1", "h3"), dst_port=5060) as (stream,):
        bed.reload("intents:\n  voice:\n    from: 10.0.0.1\n    too: 10.0.0.3\n")
        bed.await_warning("too")
        assert f"{bed.controller.config_file}:4" in bed.controller.log()
        assert cli("check", bed.controller.config_file)[0] == 2
        assert bed.intent("voice")["state"] == "installed"

        bed.reload(CONFIG | {"links": [{"between": ["s1", first], "delay": "50ms"} for first in ("s2", "s4")]})
        bed.await_route("h1", CHEAP, dst_port=5060)
        assert bed.topology()["warnings"] == []
        assert cli("check", bed.controller.config_file)[0] == 0
        bed.reload(CONFIG)
        bed.await_route("h1", FAST, dst_port=5060)
    assert (routes(stream), harmed(stream)) == ([FAST, CHEAP, FAST], [])
