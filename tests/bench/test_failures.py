from dataclasses import replace

import pytest
from tests.routing.concurrent.helper import network_of

from pathloom import plan
from pathloom.bench import failures


@pytest.fixture(autouse=True)
def in_this_process(monkeypatch):
    """Jobs finish in reverse, as they may on a cluster."""
    monkeypatch.setattr(failures, "run_jobs", lambda jobs, _: [(job, job.run(**job.arguments)) for job in jobs[::-1]])


def ranked(network, demands, **options):
    network = replace(network, demands=demands)
    return [(arc.link, result) for arc, result in failures.rank_failures(network, options, plan(network, **options))]


def outcome(*figures):
    return failures.Outcome(*map(pytest.approx, figures))


def test_a_parallel_link_survives_its_twin():
    ranking = ranked(network_of(("a", "b", 2), ("a", "b", 6)), {("a", "b"): 8, ("b", "a"): 4})
    assert [link for link, _ in ranking] == [1, 0]
    assert [(result.fraction, result.throughput) for _, result in ranking] == [(0.25, 4), (0.75, 10)]


def test_utilisation_ranks_by_the_busiest_link_and_only_the_cut_traffic_moves():
    network = network_of(("a", "b", 2), ("a", "b", 6))
    ranking = ranked(network, {("a", "b"): 4}, objective="utilisation")
    assert ranking == [(1, outcome(0, 0, 1, 4, 2, 0.75)), (0, outcome(0, 0, 1, 4, 4 / 6, 0.25))]


def test_cutting_off_more_traffic_is_worse():
    ranking = ranked(network_of(("a", "b", 9), ("b", "c", 9)), {("a", "b"): 1, ("b", "c"): 3})
    assert ranking == [(1, outcome(1, 3, 1, 1, 1 / 9, 0)), (0, outcome(1, 1, 1, 3, 3 / 9, 0))]


def test_each_replan_keeps_to_the_tables():
    network = network_of(("a", "b", 4), ("a", "b", 4), ("a", "b", 4))
    assert {result.fraction for _, result in ranked(network, {("a", "b"): 8}, max_paths=1)} == {0.5}
