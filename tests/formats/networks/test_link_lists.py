"""Link lists as other programs write them, and the files that only look like one."""

import io

import networkx as nx
import numpy as np
import pytest
from tests.formats.ring import both_ways, measured, noted

from pathloom import InputError, load

LINE = both_ways({("x", "y"): 1e10, ("y", "z"): 4e7})


@pytest.mark.parametrize(
    "text",
    [
        "A-End,Z-End,Bandwidth\nx,y,10G\ny,z,40M\n",
        "Circuit,Site A,Site B,Speed\n7,x,y,10G\n8,y,z,40M\n",
        "Local Device,Local Port,Remote Device,Remote Port,Speed\nx,1,y,1,10G\ny,2,z,1,40M\n",
        "from,from_site,to,to_site,capacity\nx,p,y,q,10G\ny,q,z,r,40M\n",
        "to_node   from_node   capacity  prob_failure\ny  x  1e10  .004\nz  y  4e7  .004\n",
        '"","from","to","capacity","delay","directed"\n"1","x","y",1e+10,NA,NA\n"2","y","z",4e+07,NA,FALSE\n',
        '"from" "to" "capacity"\n"1" "x" "y" 1e+10\n"2" "y" "z" 4e+07\n',
        ",source,target,capacity\n0,x,y,1e10\n1,y,z,4e7\n",
        "from,to,,capacity\nx,y,leased,10G\ny,z,,40M\n",
        "from,to,capacity,unit\nx,y,10,Gbps\ny,z,40,Mbit/s\n",
        "from,to,capacity,unit\nx,y,10G,0\ny,z,40M,100\n",
        "# All capacities in Mbit/s\nfrom,to,capacity\nx,y,10000\ny,z,40\n",
        "The 10 Gbps backbone\nfrom,to,capacity\nx,y,1e10\ny,z,4e7\n",
        "from,to,capacity\uff08Mbit/s\uff09\nx,y,10000\ny,z,40\n",
        "from,to,Mbps\nx,y,10000\ny,z,40\n",
        "x -- y 10G\ny <-> z: 40 Mbit/s, 2ms\n",
        "x->y 10G\nx<-y 10G\ny -> z -> y 40M\n",
    ],
)
def test_links_as_programs_and_carriers_write_them(saved, text):
    assert measured(load(saved(text)), "capacity") == LINE


def test_an_arrow_is_one_direction(saved):
    network = load(saved('New York -> "Hall 7"\nAix-en-Provence - New York\n'))
    assert [(arc.source, arc.target) for arc in network.arcs] == [
        ("New York", "Hall 7"),
        ("Aix-en-Provence", "New York"),
        ("New York", "Aix-en-Provence"),
    ]
    assert noted(network, "one direction")


@pytest.mark.parametrize("text", ["a--1,b - 2\nb - 2,c\n", "a--1 b\nb c\n"])
def test_dashes_in_a_name_are_no_arrow(saved, text):
    assert load(saved(text)).switches[0] == "a--1"


@pytest.mark.parametrize("graph", [nx.path_graph(4), nx.grid_2d_graph(2, 2), nx.MultiGraph([("a", "b"), ("a", "b")])])
@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
def test_what_write_edgelist_writes(saved, graph, delimiter):
    for number, (*_, data) in enumerate(graph.edges(data=True)):
        data.update(capacity=np.float64(1e6 + number), weight=number + 2, spare=float("inf"))
    nx.write_edgelist(graph, file := saved(""), delimiter=delimiter)
    found = [(arc.source, arc.target, arc.capacity, arc.cost) for arc in load(file).arcs[::2]]
    assert found == [(str(u), str(v), data["capacity"], data["weight"]) for u, v, data in graph.edges(data=True)]


@pytest.mark.parametrize("seed", range(20))
def test_a_plain_edge_list_is_not_taken_for_something_else(saved, seed):
    graph = nx.gnm_random_graph(5 + seed, 8 + seed, seed)
    nx.set_edge_attributes(graph, 3, "weight")
    nx.write_edgelist(graph, file := saved(""), data=["weight"] if seed % 2 else False)
    assert len(load(file).arcs) == 2 * len(graph.edges)


def test_ids_written_as_floats_are_the_same_switches(saved):
    np.savetxt(numpy := io.StringIO(), [[0, 1], [1, 2]])
    for text in "source,target\n0,1.0\n1,2.0\n", "0 1.0 5\n1 2.0 5\n", numpy.getvalue():
        assert load(saved(text), saved("from,to,rate\n0.0,2.0,1M\n", "demands")).demands == {("0", "2"): 1e6}
        assert load(saved(text)).switches == ("0", "1", "2")
    assert load(saved("from,to\n1.0,1.1\n1.1,1.10\n01,7\n")).switches == ("1.0", "1.1", "1.10", "01", "7")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("from\tto\t\tcapacity\tcost\na\tb\t10M\t\t5\n", ":1: column 3 holds '10M' but has no title"),
        (",from,to\n10M,a,b\n", ":1: column 1 holds '10M' but has no title"),
        ("from,to,capacity,unit\na,b,1,MB/s\n", ":2: .* may mean bytes"),
        ("# in Mbps\n# or Gbps\nfrom,to,capacity\na,b,1\n", ":2: .*several units"),
        ("from,to\n1,1.0\n1.0,1.1\n", ": .*'1' and '1.0' may be one switch or two"),
        ("3 2\n0 1\n1 2\n", ":1: this may count 3 nodes and 2 links"),
        ("3 2\n0 1 5\n1 2 5\n", ":1: this may count 3 nodes and 2 links"),
        ("3 3 2\n1 2 5\n2 3 5\n", ":1: this may count 3 nodes and 2 links"),
        ("3\n0 1\n1 2\n", ":1: starts with a count"),
        ("von,nach\nBern,Genf\nGenf,Chur\n", ":1: 'von' and 'nach' may be titles"),
        ("left right\n1 2\n", ":1: 'left' and 'right' may be titles"),
        ("0,1\ns1,s2\ns2,s3\n", ":1: '0' and '1' may be titles"),
        ("0,1\n0,1\n1,2\n", ":1: this may be pandas' column numbers"),
        ("0 1 1\n1 0 1\n1 1 0\n", ":1: this looks like a matrix"),
        ("0 5 7\n5 0 2\n7 2 0\n", ":1: this looks like a matrix"),
        ("0,1,0,1\n1,0,1,0\n0,1,0,1\n1,0,1,0\n", ":1: this looks like a matrix"),
        (",p,q\np,0,1\nq,1,0\n", ":1: this looks like a matrix"),
        ("# nodes\n0 10 20\n1 30 40\n# links\n0 1 5\n", ":1: a section of nodes"),
        ("0 8.5 47.4\n1 7.4 46.9\n0 1 5\n", ": rows such as '0 8.5' may describe nodes"),
        ("1 Bern\n2 Genf\n#\n1 2\n", ": rows such as '1 Bern' may describe nodes"),
        ("a -> b 10\n", ":1: '10' is ambiguous"),
        ("a -> b\nb c\n", ":2: expected a link such as"),
        ("a -> b [capacity=1]\n", ":1: .*DOT needs"),
        ("a b {}\nb c {'weight': open('x')}\n", ":2: .* is not a dictionary of plain values"),
        ("New York Boston {}\n", ":1: .*names with spaces"),
    ],
)
def test_a_file_with_two_readings_is_refused(saved, text, message):
    with pytest.raises(InputError, match=f"input{message}"):
        load(saved(text))
