"""Where the demo of a guarantee sends its stream."""

import networkx as nx
import pytest

from pathloom.lab import guarantee
from pathloom.model.errors import InputError


def network(*links):
    return nx.MultiGraph([(a, b, {"capacity": capacity}) for a, b, capacity in links])


def test_it_takes_a_single_link_whose_way_round_is_as_wide():
    graph = network(("leaf", "a", 1), ("a", "b", 10), ("a", "b", 10), ("b", "c", 10), ("c", "a", 2))
    source, target, *figures = guarantee.choose(graph)
    assert ({source, target}, figures) == ({"a", "c"}, [2, 2, 3])


def test_a_tree_is_refused():
    with pytest.raises(InputError, match="a way round"):
        guarantee.choose(network(("a", "b", 1), ("b", "c", 1)))
