"""Small tables, and switches that say no."""

import re
from itertools import permutations

from tests.e2e.proxy import ERROR, FLOW_MOD, MULTIPART_REPLY, refusal
from tests.e2e.rig import between, graph_of, shared_lab
from tests.e2e.wire import frame, harmed

from pathloom.dataplane.layout import BYPASS
from pathloom.lab.sandbox import eventually

INGRESS_LIMIT, TRANSIT_LIMIT, S5_SIZE = 18, 14, 60
BAD_ACTION, METER_FEATURES = 2, b"\x00\x0b"


def limit(bed, switch, table, rules):
    create = "--id=@t", "create", "flow_table", f"flow_limit={rules}", "overflow_policy=refuse"
    bed.vsctl("--", *create, "--", "set", "bridge", switch, f"flow_tables:{table}=@t")


def prepare(bed):
    limit(bed, "s1", 1, INGRESS_LIMIT)
    limit(bed, "s2", 4, TRANSIT_LIMIT)


shared, bed = shared_lab(
    graph_of("1-2 2-3 1-4 4-5 5-3"),
    *("paco/os-ken", "mpls/ryu", "path-switching/ryu"),
    hosts=[1, 3, 5],
    config={"switches": {"s5": {"table_size": S5_SIZE}}},
    prepare=prepare,
    proxied=True,
)
SHORT, LONG = ["s1", "s2", "s3"], ["s1", "s4", "s5", "s3"]


def by_port(source, target, ports, **wish):
    return {str(port): between(source, target, match={"protocol": "udp", "dst_port": port}, **wish) for port in ports}


def put_all(bed, intents):
    """The names of the installed intents, and the reasons of the others."""
    bed.api.put("/v1/intents", intents)
    bed.converge()
    bed.await_caches()
    found = bed.api.get("/v1/intents")
    assert {intent["state"] for intent in found.values()} <= {"installed", "failed"}
    failed = {name: intent["reason"] for name, intent in found.items() if intent["state"] == "failed"}
    return sorted(found.keys() - failed.keys()), failed


def paths_taken(bed, source, target, names):
    journeys = bed.wire.follow_all(source, [frame(source, target, dst_port=int(name)) for name in names])
    assert harmed(journeys) == []
    return {tuple(journey.switches) for journey in journeys}


def assert_arrive(bed, source, target, names):
    """By the route, or by the flood tree where intents have taken the route's room."""
    journeys = bed.wire.follow_all(source, [frame(source, target, dst_port=int(name)) for name in names])
    assert missed(journeys, target) == []


def missed(journeys, target):
    return [journey for journey in journeys if journey.arrivals != [(target, journey.sent)]]


def firm_rules(bed):
    """Which bypasses a nearly full table holds depends on the order of events."""
    return {switch: sum(f"priority={BYPASS}," not in rule for rule in bed.rules(switch)) for switch in LONG}


def counting(errors):
    return lambda session, data: (data[1] == ERROR and errors.append(session.name)) or True


def test_the_counts_and_limits_are_the_switches_own(bed):
    switches = {switch["name"]: switch for switch in bed.topology()["switches"]}
    assert {name: switch["rules"] for name, switch in switches.items()} == {s: len(bed.rules(s)) for s in switches}
    assert (switches["s1"]["table_limits"], switches["s5"]["table_size"]) == ({"1": INGRESS_LIMIT}, S5_SIZE)


def test_what_does_not_fit_a_real_table_fails_and_the_rest_runs(bed):
    errors, clean = [], firm_rules(bed)
    with bed.proxy.filtering(counting(errors)), bed.streaming(("h1", "h3"), ("h3", "h1")) as streams:
        installed, failed = put_all(bed, by_port("h1", "h3", range(20), path=LONG))
        assert len(installed) >= INGRESS_LIMIT / 2
        assert failed
        assert all(re.search("s[15].*(full|room)|(full|room).*s[15]", reason) for reason in failed.values()), failed
        assert paths_taken(bed, "h1", "h3", installed) == {tuple(LONG)}
        assert_arrive(bed, "h1", "h3", failed)

        # Others take the place of these, and the two generations must never overflow the table together.
        waiting = by_port("h1", "h3", map(int, failed), path=LONG) | by_port("h1", "h3", range(50, 70), path=LONG)
        successors, _ = put_all(bed, waiting)
        assert len(successors) == len(installed)
        assert paths_taken(bed, "h1", "h3", successors) == {tuple(LONG)}
        bed.reset()
    assert (errors, missed(streams[0], "h3"), harmed(streams[1])) == ([], [], [])
    assert firm_rules(bed) == clean
    assert [rule for switch in LONG for rule in bed.rules(switch) if "tp_dst" in rule] == []
    bed.await_caches()
    assert paths_taken(bed, "h1", "h3", [*installed, *successors]) == {tuple(SHORT)}


def test_a_size_from_the_config_counts_every_rule_at_every_moment(bed):
    counts = []
    for ports in (range(S5_SIZE), range(S5_SIZE, 2 * S5_SIZE)):
        bed.api.put("/v1/intents", by_port("h5", "h1", ports, path=["s5", "s4", "s1"]))
        assert eventually(lambda: counts.append(len(bed.rules("s5"))) or bed.topology()["converged"], 60)
    assert S5_SIZE - 2 < max(counts) <= S5_SIZE
    assert {intent["state"] for intent in bed.api.get("/v1/intents").values()} == {"installed", "failed"}
    bed.await_caches()
    for source, target in permutations(bed.hosts, 2):
        assert_arrive(bed, source, target, [100])


def test_paths_go_round_a_full_core_switch(bed):
    installed, failed = put_all(bed, by_port("h3", "h1", range(TRANSIT_LIMIT)))
    assert failed == {}
    # Only a label for each path fills the core.
    ways = {tuple(SHORT[::-1]), *([tuple(LONG[::-1])] if bed.app == "mpls" else [])}
    assert paths_taken(bed, "h3", "h1", installed) == ways


def test_a_rule_that_a_switch_rejects_fails_its_intent_alone(bed):
    def passes(session, data):
        refused = session.name == "s3" and data[1] == FLOW_MOD and data[25] == 0 and b"\x80\x00\x20\x02\x00\x0d" in data
        if refused:
            session.to_controller(refusal(data, BAD_ACTION, 0))
        return not refused

    good = by_port("h3", "h1", [12], path=LONG[::-1])
    put_all(bed, good)
    before = firm_rules(bed)
    with bed.proxy.filtering(passes), bed.streaming(("h3", "h1"), dst_port=13) as (stream,):
        installed, failed = put_all(bed, good | by_port("h3", "h1", [13], via=["s4", "s5", "s4"], rate="1M"))
        assert (installed, "s3 rejected" in failed["13"]) == (["12"], True)
        assert eventually(lambda: firm_rules(bed) == before), "a part of the path stays"
    assert harmed(stream) == []


def test_a_limit_that_appears_unannounced_is_learned(bed):
    limit(bed, "s3", 1, 12)
    try:
        installed, failed = put_all(bed, by_port("h3", "h1", range(14), via=["s4"]))
        assert installed
        assert failed
        assert all("s3" in reason for reason in failed.values())
        assert paths_taken(bed, "h3", "h1", installed) == {tuple(LONG[::-1])}
        assert_arrive(bed, "h3", "h1", failed)
    finally:
        bed.vsctl("clear", "bridge", "s3", "flow_tables")


def test_a_switch_with_no_meters_fails_only_rates(bed):
    def passes(session, data):
        hidden = session.name == "s3" and data[1] == MULTIPART_REPLY and data[8:10] == METER_FEATURES
        if hidden:
            session.to_controller(data[:16] + bytes(len(data) - 16))
        return not hidden

    with bed.proxy.filtering(passes):
        bed.restart_switch("s3")
        assert eventually(lambda: bed.rules("s3") and bed.converge())
        assert "s3 has no meters" in bed.install("metered", between("h3", "h1", rate="1M"), "failed")["reason"]
        bed.install("plain", between("h3", "h5", via=["s1"]))
        bed.await_route("h3", "s3 s2 s1 s4 s5 h5")
        bed.await_all_pairs()
