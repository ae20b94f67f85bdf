from itertools import product

import networkx as nx
from tests.routing.disjoint.oracle import are_disjoint, can_be_forwarded

from pathloom.bench.experiment import Settings
from pathloom.bench.papers import hane
from pathloom.bench.papers.mara import adjacency_order, mara
from pathloom.bench.report import outcome
from pathloom.model.network import as_network
from pathloom.routing.disjoint.flow import paths_of
from pathloom.routing.disjoint.instance import Instance


def test_the_generated_network_has_the_papers_size():
    graph = hane.waxman(60, 5, seed=1)
    assert (len(graph), graph.number_of_edges(), nx.is_connected(graph)) == (60, 300, True)


def test_mara_numbers_by_adjacency_and_obeys_the_forwarding_rules():
    graph = hane.waxman(30, 3, seed=2)
    network = as_network(graph)
    instance = Instance(network, [3, 4, 5], [20, 21], "node", transit=True)
    order = adjacency_order(instance)
    for position in range(2, len(order)):
        links = [len(set(graph[switch]) & set(order[:position])) for switch in order[position:]]
        assert links[0] == max(links)
    own = [[network.path(arcs) for arcs in paths_of(instance, *route)] for route in mara(instance).items()]
    assert all(paths and are_disjoint(network, paths, "node") for paths in own)
    assert can_be_forwarded(network, [path for paths in own for path in paths], [3, 4, 5])


def test_a_job_measures_each_distinct_case_once():
    rows = hane.run("small", "sndlib/germany50", degree=3, count=5, seed=1, trial=0)
    assert [(row["disjoint"], row["crossing"]) for row in rows] == [("either", "uc"), ("link", "c"), ("node", "c")]
    assert all(1 <= row[rival] <= row["best"] <= row["bound"] for row in rows for rival in ("MARA", "HANE"))


def test_full_runs_have_the_papers_fifty_trials():
    assert len({job.key for job in hane.jobs(Settings(full=True))}) == 50 * len(hane.jobs(Settings())) == 900


def test_a_tie_differs_and_only_the_papers_networks_and_sample_size_reproduce_it():
    def grades(rival, isp="AS1239", trials=50):
        rows = [
            {"network": name, "degree": 5, "ingresses": count, "disjoint": "link", "crossing": "c", "trial": trial}
            | dict.fromkeys(("HANE", "best", "bound"), paths - count / 10)
            | dict.fromkeys(("MARA", "r-Dijkstra", "r-Dijkstra, one by one"), paths - count / 10 + rival)
            for (name, paths), count, trial in product(((isp, 4), ("Sim300", 7)), (5, 10, 20), range(trials))
        ]
        return list(map(outcome, hane.summarise(rows)))

    assert grades(-1) == ["reproduced"] * 3
    assert grades(0)[:2] == grades(+1, trials=49)[:2] == ["differs"] * 2
    assert grades(-1, isp="AS7018") == ["indicative", "reproduced", "indicative"]
    assert grades(-1, trials=49) == ["indicative"] * 3
