import math

import networkx as nx
import pytest

from pathloom.model.network import as_network
from pathloom.model.risks import format_risks, parse_risks


@pytest.mark.parametrize(
    ("value", "names"),
    [
        ("duct 7", ("duct 7",)),
        ("srlg1 srlg2 srlg1", ("srlg1", "srlg2")),
        ("('a', 'b')", ("a", "b")),
        ("(old) duct (east)", ("(old) duct (east)",)),
        ({"b", "a"}, ("a", "b")),
        (0, ("0",)),
        (12.0, ("12",)),
        (math.nan, ()),
        (None, ()),
        ("TBD", ()),
    ],
)
def test_names_are_found_in_any_value(value, names):
    assert parse_risks(value) == names


@pytest.mark.parametrize("risks", [(), ("a", "b c"), ("a;b",), ("1 2",), ("none",), ("'q'", "[x]")])
def test_any_names_are_written_so_that_they_read_back(risks):
    assert parse_risks(format_risks(risks)) == risks


def test_groups_come_from_a_graph_and_go_back_to_one():
    network = as_network(nx.Graph([(0, 1, {"SRLG": ["duct", "a,b"]}), (1, 2)]))
    assert [arc.risks for arc in network.arcs] == [("duct", "a,b"), ("duct", "a,b"), (), ()]
    assert as_network(network.to_networkx()).arcs == network.arcs
