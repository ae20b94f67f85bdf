import json

import networkx as nx
import pytest
from tests.formats.ring import FIXTURES, text_of

from pathloom import InputError, load
from pathloom.formats import load_flows, load_paths
from pathloom.formats.text import limits

EDGES = [("a", "t", 3.5), ("b", "t", 2), ("s", "a", 3.5), ("s", "b", 2)]


def edges(flow):
    return sorted(flow.graph.edges(data="flow"))


def test_a_catfish_file_holds_many_flows_with_their_ends():
    first, second = load_flows(FIXTURES / "flows.graph")
    assert (first.name, first.source, first.target) == ("first", "0", "2")
    assert edges(first) == [("0", "1", 4), ("0", "2", 1.5), ("1", "2", 4)]
    assert edges(second) == [("0", "1", 2), ("0", "1", 7)]


@pytest.mark.parametrize(
    ("lines", "ends", "note"),
    [
        ("3\n0 1 2\n1 2 2\n0 2 -0.0", ("0", "2"), None),
        ("3\n0 7 2\n7 2 2", ("0", "2"), None),
        ("3\n1 2 2\n2 3 2", ("1", "3"), "g runs from node 1 to 3, not from 0 to 2"),
        ("3\n2 0 2\n0 1 2", ("2", "1"), "g runs from node 2 to 1, not from 0 to 2"),
        ("3\n0 1 2", ("0", "1"), "g runs from node 0 to 1, not from 0 to 2; is the file cut short?"),
    ],
)
def test_a_catfish_flow_runs_between_the_nodes_where_it_starts_and_stops(saved, lines, ends, note):
    (flow,) = load_flows(saved(f"# g\n{lines}\n"))
    assert (flow.source, flow.target) == ends
    assert flow.notes == ((note,) if note else ())


def graphml(kind):
    graph = kind()
    graph.add_weighted_edges_from(EDGES, weight="flow")
    return "\n".join(nx.generate_graphml(graph))


@pytest.mark.parametrize(
    "text",
    [
        text_of("flow.csv"),
        "u;v;Rate\ns;a;3,5\ns;b;2\na;t;3,5\nb;t;2\n",
        "s a 3.5\ns b 2\na t 3.5\nb t 2\n",
        graphml(nx.DiGraph),
    ],
)
def test_a_flow_in_a_link_list_or_graph(saved, text):
    (flow,) = load_flows(saved(text))
    assert (flow.source, flow.target, edges(flow)) == (None, None, EDGES)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# g\n2\n0 1 -1\n", ":3: flow: '-1' is negative"),
        ("# g\n3\n0 1 1\n1 2", ":4: .*cut short"),
        ("# g\n2\n0 1 1\n# h\n2\n", ":5: this graph has no edges"),
        ("# g\n4\n0 1 1\n0 2 1\n", ":2: no edge reaches the last node, 3"),
        (text_of("ring.csv"), ":1: expected a column called 'flow'"),
        (text_of("ring.gml"), ": holds no flow"),
        (graphml(nx.Graph), ": the graph is undirected"),
    ],
)
def test_flows_are_refused_with_the_reason(saved, text, message):
    with pytest.raises(InputError, match=f"input{message}"):
        load_flows(saved(text))


@pytest.fixture
def network(saved):
    return load(saved('from,to\nNew York,"Bern,+CH"\n"Bern,+CH",01\n', "links"))


@pytest.mark.parametrize(
    ("text", "rate"),
    [
        ("# one path\nNew York -> Bern,+CH -> 01\n", 0),
        ('New York,"Bern,+CH",01,,\n,,,,\n', 0),
        ('"New York" Bern,+CH 01', 0),
        ("My paths\nHop 1;Hop 2;Hop 3\nNew York;Bern,+CH;01\n", 0),
        ("name;Path;rate (Mbit/s)\nx;New York > Bern,+CH > 01;1,5\n", 1.5e6),
        ('- [New York, "Bern,+CH", 01]\n', 0),
        ('{"bound": 1, "paths": [{"nodes": ["New York", "Bern,+CH", "01"], "rate": 5.0}]}', 5),
    ],
)
def test_paths_in_every_shape(saved, network, text, rate):
    (path,) = load_paths(saved(text), network)
    assert (path.nodes, path.arcs, path.rate) == (("New York", "Bern,+CH", "01"), (0, 2), rate)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("01;Bern,+CH\n01;Bern,+CH;New Yrok\n", ":2: unknown switch 'New Yrok'; did you mean 'New York'"),
        ("\n01,New York\n", ":2: .*no link from '01' to 'New York'"),
        ("New York\n", ":1: a path needs two switches"),
        ("paths:\n  - [01, x]\n", ":2: unknown switch 'x'"),
        ("paths: []\n", ": holds no paths"),
    ],
)
def test_paths_are_refused_with_the_reason(saved, network, text, message):
    with pytest.raises(InputError, match=f"input{message}"):
        load_paths(saved(text), network)


def test_arcs_tell_parallel_links_apart(saved):
    network = load(saved("links: [[a, b], [a, b], [b, c]]", "links"))

    def arcs(*given):
        text = json.dumps({"paths": [{"nodes": ["a", "b", "c"], "arcs": one} for one in given]})
        return [path.arcs for path in load_paths(saved(text), network)]

    assert arcs([0, 4], [2, 4], [2, 99], None) == [(0, 4), (2, 4), (2, 4), (0, 4)]
    with pytest.raises(InputError, match="input:1: arc 4 is none of the links from 'a' to 'b'"):
        arcs([4, 4])
    with pytest.raises(InputError, match="one number for each hop"):
        arcs([0])


def test_a_plan_may_be_larger_than_any_network_file(saved, network, monkeypatch):
    for limit in ("VALUES", "LINES", "BYTES"):
        monkeypatch.setattr(limits, limit, 5)
    assert len(load_paths(saved(json.dumps({"paths": [["01", "Bern,+CH"]] * 9}, indent=2)), network)) == 9


def test_the_failure_of_the_command_before_the_pipe_is_passed_on(saved, network):
    with pytest.raises(InputError, match="the command that wrote this failed: no demands"):
        load_paths(saved('{"error": "no demands", "status": 2}'), network)
