import networkx as nx
import pytest
from tests.service.world import World

from pathloom.bench.papers.tables import EXPERIMENT, with_hosts, with_paths
from pathloom.formats import load


@pytest.mark.parametrize("app", ["paco", "path-switching"])
def test_the_count_is_what_the_whole_controller_installs(app):
    network = load("topozoo/Abilene")
    links = {arc.link: (network.index[arc.source], network.index[arc.target]) for arc in network.arcs}
    world = World(nx.Graph(links.values()), app, {host: (host - 1) // 10 + 1 for host in range(1, 111)})
    (row,) = with_hosts(app, 1600)
    assert row["total"] == max(world.start().learn_hosts().rules().values())
    assert (row["routes"], row["intents"]) == (100, 0)


def test_every_path_is_installed_and_has_a_rule_at_its_ingress():
    (row,) = with_paths("small", [10, 26], 1)
    assert row["installed"] == row["paths"] > 90
    assert row["intents"] == row["stray samples"] >= 9
    assert 0 < row["path labels"] <= row["most path labels"]
    (exhibit,) = EXPERIMENT.summarise([row])
    assert sum(row[kind] for kind in exhibit.series) == row["total"]
