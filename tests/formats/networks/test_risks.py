import json

import networkx as nx
import pytest
from tests.formats.ring import both_ways, measured

from pathloom import InputError, load

RISKS = both_ways({("a", "b"): ("north duct", "7"), ("b", "c"): ("7",), ("c", "a"): ()})


@pytest.mark.parametrize(
    "text",
    [
        "from,to,srlg\na,b,north duct;7\nb,c,7.0\nc,a,\n",
        'from;to;Shared Risk Link Groups\na;b;"north duct, 7"\nb;c;7\nc;a;n/a\n',
        "from,to,SRLG 1,SRLG 2\na,b,north duct,7\nb,c,7,7\nc,a\n",
        "from,to,risks\na,b,\"['north duct', 7]\"\nb,c,[7]\nc,a,[]\n",
        "links:\n- {from: a, to: b, risks: [north duct, 7]}\n- {from: b, to: c, srlg: 7}\n- [c, a]\n",
        'graph { a -- b [srlg="north duct|7"]; b -- c [srlg=7]; c -- a }',
    ],
)
def test_groups_are_read_as_people_write_them(saved, text):
    network = load(saved(text))
    assert measured(network, "risks") == RISKS
    assert not any("ignored" in note for note in network.notes)


@pytest.mark.parametrize(
    "write",
    [
        nx.generate_gml,
        nx.generate_edgelist,
        lambda graph: [json.dumps(nx.node_link_data(graph, edges="edges"))],
    ],
)
def test_lists_of_groups_are_read_as_networkx_writes_them(saved, write):
    graph = nx.Graph([("a", "b", {"srlg": ["north duct", 7]}), ("b", "c", {"srlg": [7]}), ("c", "a", {"srlg": []})])
    assert measured(load(saved("\n".join(write(graph)))), "risks") == RISKS


def test_groups_that_are_no_names_are_refused(saved):
    with pytest.raises(InputError, match=":2: risks: expected the names"):
        load(saved("links:\n- {from: a, to: b, risks: {duct: 1}}\n"))
