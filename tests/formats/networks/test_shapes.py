import networkx as nx
import pytest

from pathloom import InputError, load


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("ring/5", nx.cycle_graph(5)),
        ("Torus/3X4", nx.grid_2d_graph(3, 4, periodic=True)),
        ("fattree/2", nx.path_graph(5)),
    ],
)
def test_a_name_gives_its_shape(name, shape):
    assert nx.is_isomorphic(nx.Graph((arc.source, arc.target) for arc in load(name).arcs), shape)


@pytest.mark.parametrize("pods", [4, 6])
def test_a_fat_tree_has_a_path_for_each_core_switch_between_pods(pods):
    graph = nx.Graph((arc.source, arc.target) for arc in load(f"fattree/{pods}").arcs)
    assert (len(graph), graph.size()) == (5 * pods**2 // 4, pods**3 // 2)
    assert len(list(nx.all_shortest_paths(graph, "s1", f"s{pods**2 // 2}"))) == pods**2 // 4


@pytest.mark.parametrize(
    "name", ["fattree/3", "fattree/0", "ring/2", "ring/", "torus/9", "torus/2x5", "ring/999999999"]
)
def test_a_size_that_makes_no_such_network_is_refused(name):
    with pytest.raises(InputError, match=f"{name}: (expected|too large)"):
        load(name)
