"""`export` and `intent apply`, through the client and the API, on model switches."""

import json
from types import SimpleNamespace

import networkx as nx
import pytest
from tests.routing.custom.functions import named
from tests.service.world import World, address

import pathloom
from pathloom.model.errors import InputError
from pathloom.service.client import _Reply
from pathloom.web.api import create_api


@pytest.fixture
def connect(monkeypatch):
    """Makes a world, to which every client's requests go. It settles after each."""

    def make(graph, **options):
        world = World(graph, **options).start().learn_hosts()

        def call(function):
            return function(world.reconciler)

        runner = SimpleNamespace(app=world.app, config=world.config, role="leader", call=call, read=call)
        runner.warnings = lambda reconciler: []
        api = create_api(runner).test_client()

        def exchange(client, method, route, data, headers):
            reply = api.open(route, method=method, data=data, headers=headers)
            world.settle()
            return _Reply(reply.status_code, reply.data, reply.headers.get("ETag", ""))

        monkeypatch.setattr(pathloom.Client, "_exchange", exchange)
        return world, pathloom.Client()

    return make


def between(source, target, **more):
    return {"from": address(source), "to": address(target), **more}


def carried(client):
    rates = {}
    for path in (path for intent in client.intents().values() for path in intent["paths"] if path["rate"]):
        rates[tuple(path["nodes"])] = rates.get(tuple(path["nodes"]), 0) + path["rate"]
    return rates


def test_the_export_has_the_figures_and_what_is_asked_for(connect, cli, tmp_path):
    links = [{"between": ["s1", "s2"], "capacity": "10M", "delay": "7ms", "cost": 3}]
    world, client = connect(nx.cycle_graph(5), links=links, hosts={1: 1, 2: 2, 3: 3, 4: 4, 6: 1})
    client.add("a", between(1, 3, rate="400M"))
    client.add("b", between(6, 3, rate="1M"))
    client.add("failed", between(2, 4, rate="2M", max_delay="1us"))
    client.add("wide", {"from": "10.0.0.4", "to": "10.0.0.2/31", "rate": "6M"})
    client.add("local", between(1, 6, rate="1M"))
    client.add("unrated", between(2, 1))
    client.add("nowhere", between(1, 99, rate="1M"), wait=0)
    world.set_link(world.link(4, 5), False)
    world.settle()

    network = client.network()
    assert dict(network.demands) == {
        ("s1", "s3"): 401e6,
        ("s2", "s4"): 2e6,
        ("s4", "s2"): 3e6,
        ("s4", "s3"): 3e6,
    }
    arcs = {(arc.source, arc.target): (arc.capacity, arc.delay, arc.cost) for arc in network.arcs}
    assert len(arcs) == 8 and ("s4", "s5") not in arcs and arcs["s2", "s1"] == (10e6, 7, 3)
    assert all(word in " ".join(network.notes) for word in ("s4 - s5", "'nowhere'", "assumed"))

    for name, arguments in (("printed.yaml", ()), ("printed.json", ("--json",))):
        status, out, errors = cli("export", *arguments)
        (tmp_path / name).write_text(out)
        assert status == 0 and "'nowhere'" in errors
    assert cli("export", tmp_path / "saved.graphml")[0] == 0
    for file in tmp_path.iterdir():
        loaded = pathloom.load(file)
        assert (loaded.arcs, dict(loaded.demands)) == (network.arcs, dict(network.demands))
    assert [cli(command, tmp_path / "printed.yaml")[0] for command in ("plan", "failures", "upgrade")] == [0, 0, 0]


def test_what_is_drained_is_not_exported(connect):
    _, client = connect(nx.complete_graph(4))
    client.add("a", between(1, 4, rate="1M"))
    assert client.drain("s4")["state"] == client.drain("s2", "s1")["state"] == "drained"
    network = client.network()
    assert (network.switches, len(network.arcs), len(network.demands)) == (("s1", "s2", "s3"), 4, 0)
    assert "'a'" in " ".join(network.notes)
    client.undrain("s4")
    assert len(client.network().arcs) == 10


def test_a_plan_is_installed_as_computed_and_a_list_puts_all_back(connect, cli, tmp_path):
    _, client = connect(nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 3)))
    client.add("a", between(1, 9, rate="150M", priority=2))
    client.add("b", between(1, 9, rate="50M", match={"protocol": "udp"}, routing="fewest-paths"))
    client.add("paths", between(3, 7, rate="190M"))
    client.add("state", between(2, 1, via=["s5"]))
    before = cli("intent", "list", "--json")[1]
    (tmp_path / "before.json").write_text(before)
    cli("export", tmp_path / "live.yaml")
    (tmp_path / "plan.json").write_text(printed := cli("plan", tmp_path / "live.yaml", "--json")[1])

    status, _, errors = cli("intent", "apply", tmp_path / "plan.json")
    planned = {tuple(path["nodes"]): path["rate"] for path in json.loads(printed)["paths"]}
    assert status == 0 and carried(client) == pytest.approx(planned, rel=1e-4)
    assert json.loads(printed)["fraction"] < 1 and "'a' now asks for" in errors
    after = client.intents()
    assert {intent["state"] for intent in after.values()} == {"installed"}
    assert (after["a"]["priority"], after["state"]["via"]) == (2, ["s5"])
    assert after["a"]["rate"] == pytest.approx(3 * after["b"]["rate"])

    assert cli("intent", "apply", tmp_path / "before.json")[0] == 0
    for name, intent in client.intents().items():
        assert "split" not in intent and intent.get("rate") == json.loads(before)[name].get("rate")


def test_a_plan_keeps_parallel_links_apart_and_makes_the_intents_that_it_lacks(connect):
    links = [{"between": ["s1", "s2"], "ports": [2, 2], "capacity": "300M"}]
    _, client = connect(nx.MultiGraph([(0, 1), (0, 1)]), links=links)
    installed = client.apply(pathloom.plan(client.network(), {("s2", "s1"): 40e6}, objective="utilisation"))
    rates = {path["ports"][0]: path["rate"] for path in installed["s2-s1"]["paths"]}
    assert rates == pytest.approx({1: 10e6, 2: 30e6}) and installed["s2-s1"]["from"] == address(2)


def test_the_rate_of_a_path_that_is_too_thin_is_not_added_to_the_others(connect):
    _, client = connect(nx.cycle_graph(4))
    paths = {("s1", "s2"): 99.9e6, ("s1", "s4", "s3", "s2"): 0.1e6, ("s1", "s2", "s3"): 0.1e6}
    notes = []
    installed = client.apply({"paths": [{"nodes": one, "rate": paths[one]} for one in paths]}, warn=notes.append)
    assert {intent["state"] for intent in installed.values()} == {"installed"} and "1/256" in notes[0]
    assert carried(client) == {("s1", "s2"): 99.9e6, ("s1", "s2", "s3"): 0.1e6}


@pytest.mark.parametrize(("rate", "state"), [("99M", "installed"), ("100M", "degraded")])
def test_a_plan_that_takes_the_headroom_of_a_guarantee_gets_a_warning(connect, rate, state):
    _, client = connect(nx.path_graph(2))
    client.add("sure", between(1, 2, rate=rate, guaranteed=True))
    notes = []
    assert client.apply(pathloom.plan(client.network()), warn=notes.append)["sure"]["state"] == state
    assert ["keeps 1% free" in note for note in notes] == [True] * (state == "degraded")


def test_what_cannot_be_pinned_stays_and_is_named(connect, caplog):
    _, client = connect(nx.cycle_graph(4))
    client.add("safe", between(1, 3, rate="10M", protect=True))
    client.add("a", between(1, 3, rate="30M", match={"protocol": "udp"}))
    installed = client.apply(pathloom.plan(client.network(), objective="utilisation"))
    assert list(installed) == ["a"] and installed["a"]["rate"] == 30e6
    assert client.intent("safe")["protect"] and "'safe' stays as it is" in caplog.text


def test_a_plan_breaks_no_intent_s_wishes(connect):
    _, client = connect(nx.cycle_graph(4))
    client.add("shy", between(1, 2, rate="1M", avoid=["s4"]))
    client.add("quick", between(1, 2, rate="1M", max_delay="2ms", match={"protocol": "udp"}))
    client.add("patient", between(1, 2, rate="1M", max_delay="3ms", match={"protocol": "tcp"}))
    notes = []
    assert list(client.apply(pathloom.plan(client.network(), objective="utilisation"), warn=notes.append)) == [
        "patient"
    ]
    assert "'quick'" in notes[0] and "3 ms" in notes[0] and "'shy'" in notes[1] and "s4" in notes[1]
    assert {intent["state"] for intent in client.intents().values()} == {"installed"}


@pytest.mark.parametrize(
    ("intent", "pinned"),
    [
        ({"from": "10.0.0.0/31", "to": "10.0.0.3"}, {"hog", "x"}),
        ({"from": "10.0.0.1", "to": "10.0.0.2/31"}, {"hog"}),
        ({"from": "10.0.0.2", "to": "10.0.0.1", "via": ["10.0.0.3"]}, {"hog"}),
    ],
)
def test_an_intent_that_lacks_paths_keeps_its_part_of_a_plan(connect, intent, pinned):
    _, client = connect(nx.path_graph(3))
    client.add("hog", between(2, 3, rate="100M", priority=1, match={"protocol": "udp"}))
    assert client.add("x", intent | {"rate": "10M"})["state"] != "installed"
    assert client.apply(pathloom.plan(client.network(), objective="utilisation")).keys() == pinned
    assert {name: one["rate"] for name, one in client.intents().items()} == {"hog": 100e6, "x": 10e6}


def test_a_plan_does_not_undo_a_change_that_is_made_meanwhile(connect, monkeypatch):
    world, client = connect(nx.cycle_graph(4))
    client.add("a", between(1, 3, rate="1M"))
    plan, get = pathloom.plan(client.network()), client.get

    def overtaken(route):
        answer = get(route)
        world.put("other", source=2, to=4)
        return answer

    monkeypatch.setattr(client, "get", overtaken)
    with pytest.raises(InputError, match="changed since it was read"):
        client.apply(plan)
    assert list(client.intents()) == ["a", "other"]


@pytest.mark.parametrize(
    ("document", "fault"),
    [
        ({"paths": [{"nodes": ["s1", "s3"], "rate": 1e6}]}, "links from s1 to s3"),
        ({"paths": [{"nodes": ["Bern", "s2"], "rate": 1e6}]}, "'Bern'"),
        ({"paths": [{"nodes": ["s1", "s4"], "rate": 1e6}]}, "0 hosts are known on s4"),
        ({"paths": [{"nodes": ["s1", "s2"], "rate": -1}]}, "given.json: paths.0.rate"),
        ({"objective": "utilisation", "segments": []}, "segment lists"),
        ({"x": {"state": "installed", "from": "10.0.0.1", "to": "nowhere"}}, "given.json: x.to"),
        ({"ecmp": True}, "there is no `intents:`"),
    ],
)
def test_a_file_that_cannot_be_applied_changes_nothing(connect, tmp_path, document, fault):
    _, client = connect(nx.cycle_graph(4), hosts={1: 1, 2: 2, 3: 3})
    client.add("a", between(1, 2, rate="1M"))
    before = carried(client)
    (tmp_path / "given.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=fault):
        client.apply(tmp_path / "given.json")
    assert carried(client) == before


def test_replies_and_each_section_of_a_chain_are_demands(connect):
    _, client = connect(nx.cycle_graph(4))
    client.add("both", between(1, 3, rate="1M", both_ways=True))
    client.add("chain", between(2, 1, rate="2M", via=[address(4)]))
    assert dict(client.network().demands) == {
        ("s1", "s3"): 1e6,
        ("s3", "s1"): 1e6,
        ("s2", "s4"): 2e6,
        ("s4", "s1"): 2e6,
    }
    notes = []
    assert client.apply(pathloom.plan(client.network()), warn=notes.append) == {} and len(notes) == 2
    assert list(client.intents()) == ["both", "chain"]


def test_a_split_leaves_a_drained_path_unless_it_has_no_other(connect):
    _, client = connect(nx.cycle_graph(4))
    client.add("x", between(1, 3, rate="4M", split=[{"nodes": ["s1", "s2", "s3"]}, {"nodes": ["s1", "s4", "s3"]}]))
    assert client.drain("s2")["remaining"]["intents"] == []
    assert carried(client) == {("s1", "s4", "s3"): 4e6} and "crosses a drain" in client.intent("x")["reason"]
    assert client.drain("s4")["remaining"]["intents"] == ["x"] and carried(client) == {("s1", "s4", "s3"): 4e6}
    client.undrain("s2")
    client.undrain("s4")
    assert carried(client) == {("s1", "s4", "s3"): 2e6, ("s1", "s2", "s3"): 2e6}


def test_a_function_does_not_see_drains_and_its_paths_need_room_for_replies(connect):
    world, client = connect(nx.cycle_graph(4), algorithms={"plan": named("longest")})
    client.add("x", between(1, 2, rate="60M"))
    client.add("stuck", between(4, 1, rate="1M"))
    assert carried(client) == {("s1", "s4", "s3", "s2"): 60e6, ("s4", "s3", "s2", "s1"): 1e6}
    assert "on the link s1 -> s4" in client.add("back", between(2, 1, rate="60M", both_ways=True))["reason"]
    client.remove("back")
    assert client.drain("s4")["remaining"]["intents"] == ["stuck"]
    assert world.route(1, 2) == [1, 2] and {one["state"] for one in client.intents().values()} == {"installed"}
    client.undrain("s4")
    world.run(11)
    assert world.settle().route(1, 2) == [1, 4, 3, 2]
