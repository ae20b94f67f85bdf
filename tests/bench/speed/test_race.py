import networkx as nx
import pytest

from pathloom.bench import speed
from pathloom.bench.experiment import Settings
from pathloom.bench.speed import decompose, plan, race


def test_the_whole_lp_finds_a_known_optimum_to_its_tolerance():
    ring = nx.cycle_graph(4).to_directed()
    nx.set_edge_attributes(ring, 1.0, "capacity")
    assert plan.plan_with_highs((ring, {(0, 2): 8.0}), 10) == pytest.approx(0.25, rel=0.005)


def test_generated_flows_are_seeded_acyclic_and_conserved():
    flows = decompose.superposed_flows(6, seed=3)
    assert all(map(nx.utils.graphs_equal, flows, decompose.superposed_flows(6, seed=3)))
    for flow in flows:
        assert nx.is_directed_acyclic_graph(flow)
        for node in set(flow) - {"source", "target"}:
            assert flow.in_degree(node, "flow") == flow.out_degree(node, "flow")


@pytest.mark.slow
def test_a_race_measures_both_solvers_on_one_instance():
    ballast = b"x" * 600_000_000  # must not count toward a solver's peak
    ours, exact = race.run("plan", ["Pathloom", "HiGHS"], size=10, seed=2, time_limit=60)
    assert exact["quality"] < 1
    assert ours["quality"] == pytest.approx(exact["quality"], rel=0.02)
    assert 10 < exact["MB"] < len(ballast) / 1e6


def test_flowpaths_races_only_when_installed(monkeypatch):
    monkeypatch.setattr(race, "find_spec", lambda name: name != "flowpaths")
    assert {solver for job in speed.jobs(Settings()) for solver in job.arguments["solvers"]} == {"Pathloom", "HiGHS"}


def test_verdicts_admit_losses_timeouts_and_a_missing_peer():
    columns = ("problem", "solver", "size", "seconds", "MB", "quality")
    rows = [
        ("plan", "Pathloom", 20, 2.0, 200, 0.45),
        ("plan", "HiGHS", 20, 1.0, 100, 0.5),
        ("plan", "Pathloom", 80, 3.0, 200, 0.4),
        ("plan", "HiGHS", 80, 30.0, 400, None),
        ("decompose", "Pathloom", 4, 1.0, 100, 4),
    ]
    time, memory, alone, _ = speed.summarise([dict(zip(columns, row, strict=True)) for row in rows])
    assert [row["HiGHS / Pathloom"] for row in time.rows] == [0.5, 10]
    assert [row["HiGHS / Pathloom"] for row in memory.rows] == [0.5, 2]
    assert "Pathloom is slower at 20 switches" in time.verdict
    assert "answer is worse at 20 switches" in time.verdict
    assert "HiGHS ran out of time at 80 switches" in time.verdict
    assert "0.5 times at 20, the largest size that it solves" in time.verdict
    assert "flowpaths is not installed" in alone.verdict
