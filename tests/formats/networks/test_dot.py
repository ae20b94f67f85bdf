import networkx as nx
import pytest
from tests.formats.ring import measured, noted

from pathloom import InputError, load


def yates(*hosts):
    lines = [f'h{n} [type=host, mac="00:00:00:00:00:0{n}"]; h{n} -> s{n % 2}; s{n % 2} -> h{n};' for n in hosts]
    core = 's0 -> s1 [src_port=2, cost=0, capacity="2Gbps"]; s1 -> s0 [cost=0, capacity="1Gbps"];'
    return "\n".join(["strict digraph topology {", *lines, core, "}"])


def test_a_host_stands_for_its_switch(saved):
    network = load(saved(yates(1, 2, 3), "dot"), saved("0 5 9 1 0 0 0 2 0\n"))
    assert measured(network, "capacity") == {("s0", "s1"): 2e9, ("s1", "s0"): 1e9}
    assert network.arcs[0].cost == 1
    assert network.demands == {("s1", "s0"): 7, ("s0", "s1"): 1}
    assert noted(network, "3 hosts")
    assert load(saved(yates(1, 2), "dot"), saved("h2,h1,5M\n")).demands == {("s0", "s1"): 5e6}


def test_shuffled_hosts_need_their_file(saved):
    network, matrix = saved(yates(2, 1), "dot"), saved("0 5 0 0\n")
    with pytest.raises(InputError, match="--order"):
        load(network, matrix)
    assert load(network, matrix, order=saved("h2\nh1\n\n", "hosts")).demands == {("s0", "s1"): 5}


def test_defaults_subgraphs_chains_and_ports(saved):
    text = """/* a drawing */ digraph {
      capacity_unit=Mbps
      1 [label="Bern", pos="1.5,2!", name=x]; 2 [label="\\N"]
      edge [capacity=10, dir=both]
      1:east -> 2 -> "c:d"
      subgraph cluster { edge [capacity=1e3, dir=back]; 2 -> {e f} }
      e -> f [weight=3]  // not capacity=5G
    }"""
    network = load(saved(text))
    both = {("Bern", "2"): 1e7, ("2", "c:d"): 1e7, ("e", "f"): 1e7}
    assert measured(network, "capacity") == both | {pair[::-1]: 1e7 for pair in both} | {
        ("e", "2"): 1e9,
        ("f", "2"): 1e9,
    }
    assert network.positions == {"Bern": (1.5, 2)}


def test_only_a_strict_graph_merges_repeated_edges(saved):
    text = "graph { a -- b [capacity=1G]; b -- a [delay=2] }"
    assert len(load(saved(text)).arcs) == 4
    assert [(arc.capacity, arc.delay) for arc in load(saved(f"strict {text}")).arcs] == [(1e9, 2)] * 2


@pytest.mark.filterwarnings("ignore")
def test_what_networkx_writes_reads_back(saved):
    graph = nx.DiGraph([("New York", "b", {"capacity": 1e22}), ("b", "New York", {"capacity": 2.5e6})])
    nx.nx_pydot.write_dot(graph, file := saved(""))
    assert measured(load(file), "capacity") == nx.get_edge_attributes(graph, "capacity")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("graph {\n a -- b\n b -- [\n}", ":3: not valid DOT"),
        ("graph { a -- b }\n}", ":2: not valid DOT"),
        ("graph { a -- b } graph { b -- c }", ": expected one graph, found 2"),
        ("graph { a -- b [capacity=fast] }", ": edge a -- b: capacity: 'fast' is not a rate"),
        ("graph " + "{" * 40 + "}" * 40, ": too large"),
    ],
)
def test_bad_dot_is_refused_and_prints_nothing(saved, capsys, text, message):
    with pytest.raises(InputError, match=f"input{message}"):
        load(saved(text))
    assert capsys.readouterr() == ("", "")
