import math
import pickle

import networkx as nx
import pytest

from pathloom import InputError, Path
from pathloom.model.network import Arc, as_network


def test_undirected_link_has_full_capacity_both_ways():
    network = as_network(nx.Graph([("a", "b", {"capacity": 5})]))
    assert [(arc.source, arc.capacity, arc.link) for arc in network.arcs] == [("a", 5, 0), ("b", 5, 0)]


def test_parallel_links_keep_their_identity_and_self_loops_go():
    network = as_network(nx.MultiDiGraph([(1, 2), (1, 2), (2, 1), (2, 2)]))
    assert [arc.link for arc in network.arcs] == [0, 1, 0]
    assert network.trace([1, 2]) == (0,)
    assert network.trace(Path((1, 2), (1,))) == (1,)


@pytest.mark.parametrize("capacity", [-1, math.nan, "wide"])
def test_bad_capacity_names_the_link(capacity):
    with pytest.raises(InputError, match="'a' -> 'b': capacity"):
        as_network(nx.Graph([("a", "b", {"capacity": capacity})]))


def test_unknown_switch_gets_a_suggestion():
    with pytest.raises(InputError, match="did you mean 'Denver'"):
        as_network(nx.Graph([("Denver", "Houston")])).locate("denvr")


def test_path_over_a_missing_link_is_refused():
    with pytest.raises(InputError, match="no link from 0 to 2"):
        as_network(nx.path_graph(3)).trace([0, 2])


def test_weight_counts_as_cost_where_there_is_none():
    graph = nx.DiGraph([(0, 1, {"weight": 7}), (1, 2, {"weight": 7, "cost": 2}), (2, 3, {})])
    assert [arc.cost for arc in as_network(graph).arcs] == [7, 2, 1]


def test_an_arc_that_was_pickled_before_it_had_risks_still_loads():
    stored = b"cpathloom.model.network\nArc\n)\x81(Va\nVb\nI0\nF5.0\nF0.0\nF1.0\nlb."
    assert pickle.loads(stored) == Arc("a", "b", 0, 5.0)
