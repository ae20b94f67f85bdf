"""What a plan does with other traffic, and with links down."""

from dataclasses import replace

import numpy as np
import pytest
from tests.routing.concurrent.helper import mesh, network_of

from pathloom import InputError, evaluate, plan

KINDS = [{}, {"algorithm": "ecmp"}, {"algorithm": "shortest"}, {"survive": "link"}, {"max_segments": 2}]
DIAMOND = network_of(("a", "b", 10), ("b", "d", 10), ("a", "c", 30), ("c", "d", 30))


def links(network):
    return list({arc.link: arc for arc in network.arcs}.values())


@pytest.mark.parametrize("objective", ["utilisation", "concurrent"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_plan_does_with_its_own_traffic_what_it_says(kind, objective):
    network, matrix = mesh(1, switches=8)
    answer = plan(network, matrix, objective=objective, **kind)
    result = evaluate(answer)
    assert result.loads == pytest.approx(answer.loads)
    assert (result.traffic, result.lost, result.steps) == (pytest.approx(answer.throughput), 0, ())
    assert result.utilisation == result.loads[result.busiest] / network.arcs[result.busiest].capacity


@pytest.mark.parametrize("kind", KINDS)
def test_other_traffic_follows_the_splits_of_the_paths(kind):
    network, matrix = mesh(1, switches=8)
    answer = plan(network, matrix, objective="utilisation", **kind)
    other, loads = np.triu(matrix.T), np.zeros(len(network.arcs))
    for path in answer.paths:
        pair = path.nodes[0], path.nodes[-1]
        np.add.at(loads, list(path.arcs), path.rate * other[pair] / matrix[pair])
    assert evaluate(answer, other).loads == pytest.approx(loads)


def test_traffic_on_a_dead_path_or_without_one_is_lost():
    answer = plan(network_of(("a", "b", 10), ("b", "d", 10), ("a", "d", 30)), {("a", "d"): 100})
    for down in (["b"], [("d", "b")]):
        result = evaluate(answer, {("a", "d"): 20, ("d", "a"): 1}, down=down)
        assert (result.lost, result.utilisation, result.loads.sum()) == pytest.approx((6, 0.5, 15))
    nothing = evaluate(answer, down=["a"])
    assert (nothing.lost, nothing.busiest, nothing.utilisation) == (pytest.approx(40), None, 0)


def test_bypasses_carry_any_one_link_and_no_dead_switch():
    network, matrix = mesh(2, switches=8)
    answer = plan(network, matrix, objective="utilisation", survive="link")
    results = [evaluate(answer, down=[arc]) for arc in links(network)]
    assert all(result.lost == 0 for result in results)
    assert np.max([result.loads for result in results], axis=0) == pytest.approx(answer.worst_loads)
    crossing = sum(path.rate for path in answer.paths if 3 in path.nodes)
    assert evaluate(answer, down=[3]).lost == pytest.approx(crossing)


def test_a_second_failure_loses_the_part_on_its_bypass():
    ring = network_of(("a", "b", 10), ("b", "c", 10), ("c", "a", 10))
    answer = plan(ring, {("a", "b"): 4, ("c", "a"): 1}, survive="link", max_stretch=1)
    assert evaluate(answer, down=[("a", "b")]).lost == 0
    result = evaluate(answer, down=[("a", "b"), ("b", "c")])
    assert (result.lost, result.loads.sum()) == pytest.approx((4, 1))


@pytest.mark.parametrize("algorithm", ["ecmp", "shortest"])
def test_routers_find_their_paths_again(algorithm):
    network, matrix = mesh(1, switches=8)
    answer = plan(network, {(0, 1): 1}, algorithm=algorithm)
    alive = [position for position, arc in enumerate(network.arcs) if arc.link != network.arcs[0].link]
    damaged = replace(network, arcs=tuple(network.arcs[position] for position in alive))
    result = evaluate(answer, matrix, down=[network.arcs[0]])
    assert result.loads[alive] == pytest.approx(
        plan(damaged, matrix, objective="utilisation", algorithm=algorithm).loads
    )
    assert result.lost == 0


def test_segments_go_round_a_dead_link_to_their_waypoint_and_are_lost_with_it():
    answer = plan(DIAMOND, {("a", "d"): 20}, objective="utilisation", max_segments=2)
    steered = sum(one.rate for one in answer.segments["a", "d"] if "c" in one.nodes)
    assert steered > 0 and evaluate(answer, down=["c"]).lost == pytest.approx(steered)
    result = evaluate(answer, down=[("a", "c")])
    assert (result.lost, result.utilisation) == (0, pytest.approx(2))
    assert result.loads[DIAMOND.arcs_between["d", "c"]] == pytest.approx(steered)


def test_a_series_gives_each_step_and_the_worst():
    series = [{("a", "d"): 20}, {}, {("d", "a"): 8}]
    answer = plan(DIAMOND, series)
    result = evaluate(answer)
    assert result == evaluate(answer, series)
    assert result.steps == tuple(evaluate(answer, matrix) for matrix in series)
    assert result.utilisation == pytest.approx(answer.utilisation) and result.loads == pytest.approx(answer.worst_loads)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"down": "a"}, "down: expected a list"),
        ({"down": ["z"]}, "down: 'z' is not in the network"),
        ({"down": [("a", "d")]}, "no link between"),
        ({"demands": {("a", "z"): 1}}, "demands: 'z'"),
        ({"plan": DIAMOND}, "plan: expected the result"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(InputError, match=message):
        evaluate(**{"plan": plan(DIAMOND, {("a", "d"): 1}), **options})
