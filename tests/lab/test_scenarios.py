from itertools import permutations

import networkx as nx
import pytest

import pathloom
from pathloom.lab import scenarios
from pathloom.lab.traffic import Stream, ping_pairs
from pathloom.model.intent import parse_intent, require_kind
from pathloom.model.network import Arc, Network, as_network


def cabled(graph, demands=None):
    nx.set_edge_attributes(graph, 100, "capacity")
    network = as_network(graph)
    return scenarios.cable(Network(network.switches, network.arcs, demands or {}))[0]


SHAPES = {
    "one link": nx.path_graph(2),
    "two parallel links": nx.MultiGraph([(0, 1), (0, 1)]),
    "tree": nx.balanced_tree(2, 2),
    "triangle": nx.cycle_graph(3),
    "ring with a tail": nx.lollipop_graph(4, 5),
    "islands": nx.disjoint_union_all([nx.empty_graph(1), nx.path_graph(7), nx.cycle_graph(6)]),
}


@pytest.mark.parametrize("app", ["paco", "hane"])
@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_gets_valid_intents_between_connected_switches(shape, app):
    graph = cabled(SHAPES[shape])
    scenario = scenarios.choose(graph, app)
    assert len(scenario.flows) == (4 if app == "paco" else 1)
    for flow in scenario.flows + scenario.crowd:
        intent = parse_intent(flow.name, flow.intent(1e6))
        require_kind(intent, by_destination=app == "hane")
        assert all(nx.has_path(graph, switch, flow.target) for switch in (*flow.sources, *intent.switches))
        assert flow.scrubber is None or nx.has_path(graph, flow.scrubber, flow.target)
        assert flow.target not in flow.sources
        if intent.protect:
            assert nx.edge_connectivity(nx.Graph(graph), flow.sources[0], flow.target) > 1


def test_the_four_flows_differ_on_abilene():
    graph, _ = scenarios.cable(pathloom.load("topozoo/Abilene"))
    flows = {flow.name: flow for flow in scenarios.choose(graph, "paco").flows}
    assert flows["protected"].fields["protect"]
    assert flows["bulk"].rate > max(nx.get_edge_attributes(graph, "capacity").values())
    suspicious = flows["suspicious"]
    for path in nx.all_shortest_paths(graph, suspicious.sources[0], suspicious.target):
        assert suspicious.scrubber and suspicious.scrubber not in path


@pytest.mark.parametrize("unit", [1e-3, 1e9])
def test_demands_keep_their_proportions_and_nearly_fill_the_network(unit):
    ring_and_island = nx.disjoint_union(nx.cycle_graph(4), nx.empty_graph(1))
    graph = cabled(ring_and_island, {(0, 2): 3 * unit, (0, 1): unit, (0, 4): 9 * unit})
    scenario = scenarios.choose(graph, "mpls")
    assert {flow.name: flow.rate for flow in scenario.flows} == pytest.approx({"s1-s3": 147, "s1-s2": 49}, rel=0.01)
    assert scenario.notes == ["demands between unconnected switches are left out (1)"]


def test_only_the_largest_demands_are_sent(monkeypatch):
    monkeypatch.setattr(scenarios, "MOST_DEMANDS", 2)
    scenario = scenarios.choose(cabled(nx.cycle_graph(4), {(0, 1): 1, (1, 2): 5, (2, 3): 4}), "paco")
    assert [flow.name for flow in scenario.flows] == ["s2-s3", "s3-s4"]
    assert "2 largest of 3" in scenario.notes[0]


def test_cables_keep_parallel_links_and_numbered_names():
    arcs = (Arc("s2", "s1", 0, 9e6), Arc("s1", "s2", 0, 5e6), Arc("s1", "s2", 1, 0))
    graph, notes = scenarios.cable(Network(("s2", "s1"), arcs))
    assert dict(graph.nodes(data="name")) == {"s1": "s1", "s2": "s2"}
    assert [capacity for *_, capacity in graph.edges(data="capacity")] == [5e6, 5e3]
    assert [note[-3:] for note in notes] == ["(2)", "(1)"]


@pytest.mark.parametrize(("graph", "message"), [(nx.empty_graph(3), "no link"), (nx.path_graph(1001), "holds 1000")])
def test_a_network_that_cannot_run_is_refused(graph, message):
    with pytest.raises(pathloom.InputError, match=message):
        cabled(graph)


def test_a_large_network_has_hosts_at_the_flows_and_a_sample_elsewhere():
    graph = cabled(nx.cycle_graph(203))
    scenario = scenarios.choose(graph, "paco")
    hosts = scenarios.host_switches(graph, scenario)
    assert {scenario.flows[0].target, *scenario.flows[0].sources} < set(hosts)
    assert 30 <= len(hosts) < 45


def test_pings_cover_all_pairs_until_the_neighbour_table_would_overflow():
    assert sorted(ping_pairs(["abc", "de", "f"])) == sorted([*permutations("abc", 2), *permutations("de", 2)])
    many = ping_pairs([range(60)])
    assert {source for source, _ in many} == {target for _, target in many} == set(range(60))
    assert len(many) < 512


def test_slow_streams_use_small_packets():
    assert [Stream("", "", "", 0, rate).payload for rate in (8e3, 200e3, 5e6)] == [80, 583, 1400]
