import asyncio
import random
import struct
from collections import Counter

import networkx as nx
import pytest

from pathloom.bench import scale
from pathloom.bench.experiment import Settings
from pathloom.bench.scale import faults
from pathloom.bench.scale.exhibits import summarise
from pathloom.bench.scale.processes import free_ports
from pathloom.bench.scale.replay import Replay
from pathloom.bench.scale.scenario import EMULATED, Fault, Flow, Scenario, host_address, host_mac, make_scenario
from pathloom.bench.scale.tables import ByteTables
from pathloom.bench.scale.tap import Tap
from pathloom.bench.scale.trial import run_trial
from pathloom.bench.scale.watch import Effect
from pathloom.bench.scale.wire import Batch, Journal
from pathloom.dataplane import layout
from pathloom.dataplane.ordering import Put, Remove
from pathloom.dataplane.rules import IPV4, Bucket, Group, Output, Rule, ToGroup, match
from pathloom.model.errors import InputError, RunError
from pathloom.openflow import codec

# s1 and s2 have a host on port 1, and are joined on port 2.
PAIR = Scenario("pair", nx.MultiGraph([(1, 2)]), [1, 2])
# The same with a second link, on port 3.
DOUBLE = Scenario("double", nx.MultiGraph([(1, 2), (1, 2)]), [1, 2])


def route(host, *ports):
    return Rule(0, layout.HOST, match(eth_dst=host_mac(host)), tuple(map(Output, ports)))


def steering(host, port, udp_dst=7):
    fields = match(eth_dst=host_mac(host), eth_type=IPV4, ipv4_dst=int(host_address(host)), udp_dst=udp_dst)
    return Rule(0, layout.INTENT, fields, (Output(port),))


def put(rule):
    return Put(rule, replaces=False)


def batch(switch, change, confirmed):
    return Batch(switch, [codec.encode_change(change, 0)], confirmed, confirmed)


@pytest.mark.slow
@pytest.mark.parametrize("app", ["paco", "hane"])
def test_a_trial_connects_installs_and_recovers_from_each_fault(app):
    lines = []
    row = run_trial(EMULATED, None, switches=10, intents=20, seed=2, app=app, progress=lines.append, return_seconds=0)
    assert row["failure"] == ""
    assert (row["false_link_downs"], row["dropped_switches"]) == (0, 0)
    assert row["bulk_writes"] >= 0.9 * row["intents"]
    assert min(row["intent_writes"], row["address_writes"], row["cut_hit"], row["dead_writes"]) >= 1
    assert 0 < row["cut_rerouted_s"] <= row["cut_s"] <= row["cut_cleaned_s"]
    assert min(row["controller_mb"], row["solver_mb"]) > 0
    assert any("dead_rerouted_s" in line for line in lines)
    if app == "paco":
        assert min(row["guaranteed_bulk_writes"], row["surviving_intent_writes"], row["surviving_cut_hit"]) >= 1


def test_the_controller_of_another_checkout_runs_in_place_of_ours(tmp_path):
    (tmp_path / "controller/pathloom").mkdir(parents=True)
    (tmp_path / "controller/pathloom/__init__.py").write_text("raise SystemExit('the other one')")
    with pytest.raises(RunError, match="the other one"):
        run_trial(EMULATED, None, switches=10, intents=20, seed=2, checkout=str(tmp_path))


def test_the_baseline_must_be_a_checkout_and_runs_beside_the_emulated_apps(tmp_path, monkeypatch):
    monkeypatch.setenv("PATHLOOM_BASELINE", str(tmp_path))
    with pytest.raises(InputError, match="no checkout"):
        scale.jobs(Settings())
    (tmp_path / "controller/pathloom").mkdir(parents=True)
    (tmp_path / "controller/pathloom/__init__.py").touch()
    assert [job.key for job in scale.jobs(Settings()) if job.arguments["baseline"]] == [
        f"emulated/{app}/100" for app in ("paco", "mpls", "path-switching")
    ]


def test_one_app_can_run_alone_and_gets_its_own_ratios(monkeypatch):
    monkeypatch.setenv("PATHLOOM_SCALE_APP", "mpls")
    (job,) = scale.jobs(Settings(full=True))
    assert (job.key, job.arguments["with_tenth"]) == ("emulated/mpls/754", False)
    assert [exhibit.slug for exhibit in summarise(OTHERS[:2])[2:]] == ["mpls-ratios", "targets"]
    monkeypatch.setenv("PATHLOOM_SCALE_APP", "mlps")
    with pytest.raises(InputError, match="PATHLOOM_SCALE_APP"):
        scale.jobs(Settings())


def test_the_tap_enters_a_write_once_the_switch_confirms_it_and_counts_the_drop():
    journal, (tap_port, controller_port) = Journal(), free_ports(2)
    write = codec.encode_change(put(route(1, 1)), 1)
    sent = write + codec.message(codec.ofp.OFPT_BARRIER_REQUEST, 2)
    replies = codec.message(codec.ofp.OFPT_FEATURES_REPLY, 0, struct.pack("!Q16x", 7))
    replies += codec.message(codec.ofp.OFPT_BARRIER_REPLY, 2)

    async def talk():
        calls = asyncio.Queue()
        await asyncio.start_server(lambda *streams: calls.put_nowait(streams), "127.0.0.1", controller_port)
        await Tap(journal, tap_port).connect(controller_port)
        switch_in, switch_out = await asyncio.open_connection("127.0.0.1", tap_port)
        controller_in, controller_out = await calls.get()
        for piece in (sent[:13], sent[13:]):
            controller_out.write(piece)
            assert await switch_in.readexactly(len(piece)) == piece
        assert journal.batches == []
        switch_out.write(replies)
        switch_out.close()
        assert await controller_in.read() == replies
        controller_out.close()

    asyncio.run(talk())
    assert [(entry.switch, entry.writes) for entry in journal.batches] == [(7, [write])]
    assert journal.drops == 1


def test_traffic_is_served_from_the_write_that_completes_its_path():
    batches = [batch(2, put(route(2, 1)), 11), batch(1, put(route(2, 2)), 13), batch(1, put(route(1, 1)), 17)]
    assert Replay(PAIR).play(batches, [Flow(1, 2)], since=10) == 3


@pytest.mark.parametrize(
    ("flow", "last"),
    [
        (Flow(1, 2), batch(2, Remove(route(2, 1)), 3)),
        (Flow(1, 2), batch(2, put(route(2, 2)), 3)),
        (Flow(1, 2), batch(1, put(route(2, 2, 9)), 3)),
        (Flow(2, 1), batch(1, put(route(1, 1)), 3)),
        (Flow(1, 2, 7, "plain"), batch(1, put(route(1, 1)), 3)),
        (Flow(1, 2, 7, "rate"), batch(1, put(steering(2, 2)), 3)),
        (Flow(1, 2, 7, "via", 3), batch(1, put(steering(2, 2)), 3)),
    ],
    ids=["removed", "sent back", "flooded", "half a path", "only a default route", "no meter", "waypoint missed"],
)
def test_traffic_is_not_served_by_the_wrong_rules(flow, last):
    batches = [batch(2, put(route(2, 1)), 1), batch(1, put(route(2, 2)), 2), last]
    assert Replay(PAIR).play(batches, [flow], since=0) is None


def test_traffic_on_a_bypass_is_not_lost_but_is_rerouted_only_once_it_has_left_it():
    replay, flows = Replay(DOUBLE), [Flow(1, 2)]
    group = Group(5, (Bucket(2, (Output(2),)), Bucket(3, (Output(3),))))
    protected = route(2)._replace(actions=(ToGroup(5),))
    replay.play([batch(2, put(route(2, 1)), 1), batch(1, put(group), 1), batch(1, put(protected), 1)], [], since=0)
    assert replay.crossings(flows) == {(1, 2): 1, (2, 1): 1}
    replay.down = Fault(tuple(DOUBLE.links)).ends
    assert replay.lost(flows) == flows
    replay.down = Fault((DOUBLE.links[0],)).ends
    assert (replay.lost(flows), replay.unserved(flows)) == ([], flows)
    assert replay.play([batch(2, put(route(1, 3)), 11), batch(1, put(route(2, 3)), 12)], flows, since=10) == 2


def test_the_last_barrier_is_given_with_and_without_the_removals():
    effect = Effect(10, [batch(1, put(route(2, 2)), 12), batch(1, Remove(route(1, 1)), 15)], served=0)
    assert (effect.written, effect.cleaned, effect.writes) == (2, 5, 2)


def test_rewritten_rules_are_known_by_what_they_match():
    changes = put(route(2, 2)), Remove(route(2, 2)), put(route(1, 1)), put(steering(2, 2)), put(steering(2, 2, 8))
    intents = [Flow(1, 2, 7, "via", 2), Flow(1, 2, 8, "rate")]
    assert faults.rewritten(PAIR, intents, [batch(1, change, 1) for change in changes]) == (1, 1)


def test_faults_spare_what_the_hosts_cannot_do_without():
    # A ring of four, and s5 behind s1.
    scenario = Scenario("ring", nx.MultiGraph([(1, 2), (2, 3), (3, 4), (4, 1), (1, 5)]), [2, 3, 5])
    loads = {(1, 5): 9, (1, 2): 6, (2, 3): 4, (1, 4): 1}
    crossings = Counter({a: loads.get((a[0], b[0]), 0) for a, b in scenario.links})
    assert str(faults.busiest_link(scenario, crossings)) == "s1-s2"
    assert str(faults.idlest_link(scenario, crossings)) == "s3-s4"
    assert faults.busiest_switch(scenario, crossings, [Flow(2, 5)] * 5).switch != 2
    death = faults.busiest_switch(scenario, crossings, [])
    assert (death.switch, len(death.links)) == (2, 2)
    assert faults.survivors(scenario, death, [Flow(2, 3), Flow(3, 5), Flow(3, 5, 1, "via", 2)]) == [Flow(3, 5)]


def test_tables_read_back_what_is_left_of_the_writes():
    tables = ByteTables()
    for change in (put(route(1, 1)), put(route(2, 1)), put(route(2, 2)), Remove(route(1, 1))):
        assert tables.write([codec.encode_change(change, 0)]) == []
    (record,) = tables.flow_records(struct.pack("!B31x", 0xFF))
    priority, cookie = struct.unpack_from("!12xH10xQ", record)
    assert codec.decode_rule(record[2], priority, record[48:], cookie) == route(2, 2)
    assert list(tables.first_table().entries.values()) == [route(2, 2)]
    assert tables.flow_records(struct.pack("!B31x", 1)) == []


def test_the_generated_network_has_the_size_of_kdl_and_a_sample_leaves_no_host_out():
    scenario = make_scenario(None, 754, seed=3)
    assert (len(scenario.graph), len(scenario.links), len(scenario.hosts)) == (754, 899, 200)
    assert nx.is_connected(scenario.graph)
    pairs = scenario.pairs(5, random.Random(1))
    assert len(set(pairs)) == 1000
    assert {pair.source for pair in pairs} == {pair.target for pair in pairs} == set(scenario.hosts)


def test_a_smaller_trial_takes_the_middle_of_the_file(tmp_path):
    nx.write_graphml(nx.path_graph(9), tmp_path / "kdl.graphml")
    file = scale.jobs(Settings(data=tmp_path))[0].arguments["file"]
    scenario = make_scenario(file, 5, seed=1)
    assert (scenario.name, nx.center(scenario.graph), len(scenario.links)) == ("Kdl", [1], 4)


GOOD = {
    "testbed": EMULATED,
    "app": "paco",
    "baseline": "",
    "network": "Kdl",
    "runtime": "ryu",
    "switches": 754,
    "failure": "",
    "controller_mb": 400,
    "solver_mb": 500,
    "false_link_downs": 0,
    "dropped_switches": 0,
}
TIMES = {"cut_s": 2, "dead_return_s": 2, "bulk_s": 4, "connectivity_s": 8, "edit_s": 1, "edit_writes": 299}
TIMES |= {"cut_routes": 0, "cut_intent_rules": 0, "address_ms": 20}
TIMES |= {"idle_link_s": 0.02, "idle_link_return_s": 0.02, "idle_link_delay_s": 0.02}
BASELINE = GOOD | {"baseline": "/old", "cut_s": 4, "bulk_s": 8, "connectivity_s": 12, "dead_return_s": 6, "edit_s": 5}
BASELINE |= {"false_link_downs": 3, "solver_mb": 2000}
OTHERS = [
    row | {"app": app, "cut_s": seconds}
    for app, speedup in (("mpls", 3), ("path-switching", 2))
    for row, seconds in ((GOOD, 1), (BASELINE, speedup))
]


@pytest.mark.parametrize(
    ("change", "missed"),
    [
        ({"edit_writes": 300}, "edited rate"),
        ({"idle_link_return_s": 0.1}, "its return"),
        ({"idle_link_delay_s": 0.1}, "its delay"),
        ({"cut_routes": 1}, "host's route"),
        ({"cut_intent_rules": 1}, "via intent"),
        ({"address_ms": 100}, "address"),
        ({"idle_link_s": 0.1}, "least used"),
        ({"solver_mb": 600}, "MB"),
        ({"false_link_downs": 1}, "link-down"),
        ({"dropped_switches": 1}, "dropped"),
        ({"lost_pings": 1}, "losing"),
    ],
)
def test_each_target_is_judged_by_its_own_figure(change, missed):
    targets = summarise([GOOD | TIMES | change, BASELINE, *OTHERS])[-1]
    (target,) = (row["target"] for row in targets.rows if row["verdict"] != "holds")
    assert missed in target


def test_a_baseline_gives_plain_ratios_and_no_verdict():
    *_, ratios, targets = summarise([GOOD | TIMES | {"cut_s": 8}, BASELINE])
    by_figure = {row["figure"]: list(row.values())[1:] for row in ratios.rows}
    assert by_figure["Cut: last barrier, new bypasses included, s"] == [8, 4, 0.5]
    assert by_figure["False link-downs"] == [0, 3, None]
    assert targets == summarise([GOOD | TIMES])[-1]
    assert [row["verdict"] for row in targets.rows] == ["holds"] * 11


def test_each_app_has_its_table_with_the_growth_from_a_tenth():
    rows = [GOOD | {"app": "mpls", "switches": 75, "cut_s": 0.5}, GOOD | {"app": "mpls", "cut_s": 2}, GOOD]
    mpls, paco, _ = summarise(rows)
    assert (mpls.slug, paco.slug) == ("emulated-mpls-figures", "emulated-paco-figures")
    assert list(mpls.rows[0].values())[1:] == [0.5, 2, 4]


def test_a_stuck_trial_says_why_and_claims_nothing():
    figures, *_, targets = summarise([GOOD | {"failure": "the controller did not start"}, BASELINE])
    assert "did not start" in figures.verdict
    assert [row["verdict"] for row in targets.rows[:7]] == ["not measured"] * 7
