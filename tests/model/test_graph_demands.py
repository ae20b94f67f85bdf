import json
from dataclasses import replace

import networkx as nx
import pytest

from pathloom import InputError, load, plan, route
from pathloom.model.network import as_network


@pytest.fixture(scope="module")
def polska():
    return load("sndlib/polska", capacity="100M")


def test_a_graph_and_its_copies_are_planned_like_the_network(polska):
    graph, fraction = polska.to_networkx(), plan(polska).fraction
    assert fraction < 1
    for same in graph, graph.copy(), nx.DiGraph(graph):
        assert plan(same).fraction == pytest.approx(fraction, rel=0.01)


def test_networkx_can_write_the_graph_with_its_demands(polska):
    graph = polska.to_networkx()
    copies = (
        nx.parse_graphml("\n".join(nx.generate_graphml(graph))),
        nx.parse_gml(nx.generate_gml(graph)),
        nx.node_link_graph(json.loads(json.dumps(nx.node_link_data(graph, edges="edges"))), edges="edges"),
    )
    assert all(as_network(copy).demands == polska.demands for copy in copies)


def test_switches_of_any_type_keep_their_demands():
    demands = {((0, 0), 1): 5.0, (1, "1"): 2.0}
    network = replace(as_network(nx.path_graph([(0, 0), 1, "1"])), demands=demands)
    assert as_network(network.to_networkx()).demands == demands


@pytest.mark.parametrize("attribute", [{(0, 1): 5}, {0: {1: 5}}, [(0, 1, 2), (0, 1, 3)]])
def test_a_user_may_set_the_attribute(attribute):
    assert as_network(nx.Graph([(0, 1)], demands=attribute)).demands == {(0, 1): 5}


def test_the_demands_of_a_removed_switch_are_not_forgotten(polska):
    graph = polska.to_networkx()
    graph.remove_node("Warsaw")
    with pytest.raises(InputError, match="'Warsaw' is not in the network"):
        plan(graph)


def test_an_attribute_that_holds_no_demands_troubles_only_a_call_that_needs_them():
    graph = nx.Graph([(0, 1, {"capacity": 10})], demands="measured in March")
    assert route(graph, 0, 1, 5).paths[0].nodes == (0, 1)
    assert plan(graph, {(0, 1): 20}).fraction == pytest.approx(0.5)
    with pytest.raises(InputError, match="the graph's attribute 'demands' must map"):
        plan(graph)


@pytest.mark.parametrize(
    "write",
    [
        nx.write_graphml,
        nx.write_gml,
        lambda graph, file: file.write_text(json.dumps(nx.node_link_data(graph, edges="edges"))),
    ],
)
def test_load_finds_the_demands_in_a_file_that_networkx_wrote(tmp_path, write):
    graph, file = replace(as_network(nx.path_graph([2, 0, 1])), demands={(2, 1): 5e6}).to_networkx(), tmp_path / "graph"
    write(graph, file)
    assert load(file).demands == {("2", "1"): 5e6}
    graph.graph["demands"] = "measured in March"
    write(graph, file)
    assert any("ignored the graph's demands" in note for note in load(file).notes)
