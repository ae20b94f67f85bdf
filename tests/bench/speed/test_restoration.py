import pytest
from tests.routing.survival.oracle import optimum

from pathloom.bench.speed.race import load_race
from pathloom.model.network import as_network


@pytest.mark.parametrize(
    ("name", "goal", "survive"),
    [("survive", "utilisation", True), ("upgrade", "upgrade", False), ("upgrade_to_survive", "upgrade", True)],
)
def test_both_sides_of_a_race_find_the_optimum(name, goal, survive):
    race = load_race(name)
    graph, demands = instance = race.make(5, 2)
    least = optimum(as_network(graph), demands, goal, survive=survive, target=0.8)
    assert least > 0 and [race.ours(instance, 60), race.theirs(instance, 60)] == pytest.approx([least] * 2, rel=0.01)


def test_both_sides_leave_out_what_a_bridge_cuts_off():
    race = load_race("failures")
    graph, demands = race.make(6, 2)
    graph.add_edges_from([(0, "stub"), ("stub", 0)], capacity=1.0)
    instance = graph, demands | {(1, "stub"): 0.5}
    assert race.ours(instance, 60) == pytest.approx(race.theirs(instance, 60), rel=0.01)
    assert race.ours(instance, 0) is race.theirs(instance, 0) is None
