from importlib.util import find_spec

import networkx as nx
import numpy as np
import pytest

from pathloom.bench.experiment import Settings
from pathloom.bench.speed import four_paths, wide_area
from pathloom.model.network import as_network


@pytest.fixture
def data(tmp_path):
    """A small ring under the name of a large network."""
    nx.write_graphml(nx.cycle_graph(9), tmp_path / "Cogentco.graphml")
    return tmp_path


@pytest.mark.parametrize(("objective", "optimum"), [("throughput", 0.4), ("utilisation", 2.5), ("concurrent", 0.4)])
def test_the_program_has_four_disjoint_paths_of_the_five(objective, optimum):
    graph = nx.complete_graph(6)
    nx.set_edge_attributes(graph, 1, "capacity")
    matrix = np.zeros((6, 6))
    matrix[0, 1] = 10
    paths = four_paths.four_paths(as_network(graph), matrix)
    assert np.diff(paths.usage.indptr).tolist() == [1, 2, 2, 2] and len(set(paths.usage.indices)) == 7
    assert four_paths.solve_with_highs(paths, objective, 60) == pytest.approx(optimum, rel=0.02)
    assert paths.score(np.full(4, 9.0), objective) == pytest.approx(optimum)


def test_jobs_follow_the_data_and_the_installed_peers(data, monkeypatch):
    monkeypatch.setattr(wide_area, "find_spec", lambda name: None)
    assert not wide_area.jobs(Settings())
    jobs = {job.key: job for job in wide_area.jobs(Settings(data=data))}
    assert set(jobs) == {"wide-area/Cogentco, utilisation", "wide-area/Cogentco, throughput", "replanning/Cogentco"}
    assert jobs["wide-area/Cogentco, throughput"].arguments["solvers"] == ["Pathloom", "HiGHS"]


@pytest.mark.slow
def test_all_solvers_agree_on_a_ring_whose_two_paths_are_all(data):
    file, solvers = str(data / "Cogentco.graphml"), ["Pathloom", "HiGHS", *["PDLP"] * bool(find_spec("ortools"))]
    rows = wide_area.race("Cogentco, utilisation", file, solvers, 1, 60)
    assert [row["value"] for row in rows] == pytest.approx([rows[0]["value"]] * len(rows), rel=0.03)
    races, replans = wide_area.summarise(rows + wide_area.replanning("Cogentco, utilisation", file, 1))
    assert "Not under --data: Kdl, ASN2k." in races.verdict
    assert replans.rows[0]["% moved"] < replans.rows[1]["% moved"]


def test_the_verdict_admits_every_loss():
    columns = ("instance", "solver", "seconds", "value", "% from bound")
    rows = [
        ("Kdl, throughput", "Pathloom", 2, 0.8, 3),
        ("Kdl, throughput", "HiGHS", 9, 0.9, None),
        ("Kdl, throughput", "PDLP", 1, 0.7, None),
        ("Kdl, utilisation", "Pathloom", 2, 1.1, 0.1),
        ("Kdl, utilisation", "HiGHS", 9, 1.2, None),
        ("Kdl, utilisation", "PDLP", 60, None, None),
    ]
    (exhibit,) = wide_area.summarise([dict(zip(columns, row, strict=True), problem="wide-area") for row in rows])
    for remark in (
        "over 1% from its bound on Kdl, t",
        "HiGHS's answer is better on Kdl, t",
        "PDLP is faster on Kdl, t",
    ):
        assert remark in exhibit.verdict
    assert "PDLP ran out of time on Kdl, u" in exhibit.verdict and "better on Kdl, u" not in exhibit.verdict
