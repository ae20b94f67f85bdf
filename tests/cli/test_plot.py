from dataclasses import replace
from itertools import permutations

import networkx as nx
import numpy as np
import pytest
from matplotlib.figure import Figure

from pathloom.cli.network_map import draw_loads, draw_map
from pathloom.cli.plot import draw
from pathloom.model.errors import InputError
from pathloom.model.network import as_network


def drawn(network, paths):
    figure = Figure()
    draw_map(figure, network, paths, "title", {})
    return figure.axes[0]


def test_switches_keep_their_geography_and_unplaced_ones_sit_between_neighbours():
    positions = {"west": (0, 0), "east": (20, 0), "north": (20, 10)}
    network = replace(as_network(nx.path_graph(["west", "unplaced", "east", "north"])), positions=positions)
    places = {name.get_text(): name.xy for name in drawn(network, []).texts}
    assert places["west"][0] < places["unplaced"][0] < places["east"][0] == places["north"][0]
    assert places["east"][1] < places["north"][1]


def test_paths_on_parallel_links_are_drawn_apart():
    network = as_network(nx.MultiGraph([("a", "b"), ("a", "b")]))
    paths = [network.path([arc]) for arc in network.arcs_between["a", "b"]]
    one, other = (line.get_xydata() for line in drawn(network, paths).lines)
    assert np.allclose(one[[0, -1]], other[[0, -1]])
    assert np.abs(one - other).max() > 0.01


def test_many_paths_become_the_load_on_each_link():
    graph = nx.path_graph(5)
    nx.set_edge_attributes(graph, 10, "capacity")
    network = as_network(graph)
    paths = [network.path(network.trace(nx.shortest_path(graph, *ends)), 1) for ends in permutations(graph, 2)]
    assert sorted(drawn(network, paths).collections[1].get_array()) == [40] * 4 + [60] * 4


def test_loads_show_an_overload_and_the_marked_links():
    network = as_network(nx.Graph([("a", "b", {"capacity": 10}), ("b", "c", {"capacity": 20})]))
    figure = Figure()
    draw_loads(figure, network, np.array([15.0, 0, 15, 0]), "title", {"bottleneck": network.arcs[:1], "none": []})
    cables, loads, halo, _ = figure.axes[0].collections
    assert sorted(loads.get_array()) == [75, 150] and loads.get_clim() == (0, 150)
    (marked,) = halo.get_segments()
    assert np.allclose(marked, cables.get_segments()[0][::-1])


@pytest.mark.parametrize(("name", "start"), [("a.PNG", b"\x89PNG"), ("a.svg", b"<?xml"), ("a.pdf", b"%PDF")])
def test_hostile_names_are_only_text(tmp_path, name, start):
    names = ["$\\frac{$", "<script>\x1b", "東京", ("a", 1)]
    network = as_network(nx.cycle_graph(names))
    draw(tmp_path / name, network, [names, names[:1]], title=names[0], marked={"source": names[:1], "none": []})
    content = (tmp_path / name).read_bytes()
    assert content.startswith(start)
    assert b"<script>" not in content


@pytest.mark.parametrize(
    ("name", "message"),
    [("map.txt", "must end in .png"), ("nowhere/map.png", "there is no folder"), ("folder.png", "cannot write")],
)
def test_a_bad_file_name_is_explained(tmp_path, name, message):
    (tmp_path / "folder.png").mkdir()
    with pytest.raises(InputError, match=message):
        draw(tmp_path / name, as_network(nx.path_graph(2)), [], title="")


def test_two_switches_are_enough(tmp_path):
    draw(tmp_path / "two.png", as_network(nx.path_graph(2)), [[0, 1]], title="two")
    assert (tmp_path / "two.png").read_bytes().startswith(b"\x89PNG")
