"""A clock that ticks when it is read stands in for time, so that a busy machine changes nothing."""

from itertools import count, pairwise

import pytest
from tests.routing.concurrent.helper import mesh, validate

from pathloom import plan
from pathloom.model.demands import DemandMatrix
from pathloom.model.search import clock
from pathloom.routing.concurrent import ALGORITHMS, OBJECTIVES


@pytest.fixture
def ticks(monkeypatch):
    readings = count()
    monkeypatch.setattr(clock, "now", lambda: next(readings))
    return readings


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("limit", [None, 600])
def test_more_time_is_never_worse(ticks, objective, limit):
    network, matrix = mesh(1, switches=50)
    answers = [plan(network, matrix, objective=objective, max_paths=limit, time_limit=t) for t in (0, 35, 50, 80, 1e6)]
    for answer in answers[:3]:
        validate(network, DemandMatrix(network.switches, matrix), answer, limit)
    scores = [each.throughput if objective == "throughput" else each.fraction / each.utilisation for each in answers]
    assert all(earlier <= later * (1 + 1e-9) for earlier, later in pairwise(scores))
    assert scores[0] < scores[-1]
    assert answers[0].timed_out and not answers[-1].timed_out


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_once_time_is_up_no_loop_goes_on(ticks, algorithm):
    network, matrix = mesh(1, switches=50)
    answer = plan(network, matrix, algorithm=algorithm, max_paths=600, time_limit=0)
    assert next(ticks) < 60
    validate(network, DemandMatrix(network.switches, matrix), answer, 600)


def test_the_reason_blames_the_time_and_not_the_tables():
    network, matrix = mesh(1, switches=50)
    shortest = plan(network, matrix / 99).paths
    limit = int(0.8 * max(sum(switch in path.nodes for path in shortest) for switch in network.switches))
    hurried = plan(network, matrix, max_paths=limit, time_limit=0)
    assert hurried.fraction == 0 < hurried.bound and hurried.reason.startswith("time ran out")
    assert plan(network, matrix, max_paths=limit).fraction > 0
