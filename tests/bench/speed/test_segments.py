from dataclasses import replace

import pytest
from tests.routing.segments.oracle import least_utilisation

from pathloom.bench.speed.segments import RACE
from pathloom.model.network import as_network


def test_both_sides_of_the_race_find_the_optimum():
    graph, demands = RACE.make(9, 2)
    optimum = least_utilisation(replace(as_network(graph), demands=demands), 2)
    assert [solve((graph, demands), 60) for solve in (RACE.ours, RACE.theirs)] == pytest.approx(
        [optimum] * 2, rel=0.005
    )
