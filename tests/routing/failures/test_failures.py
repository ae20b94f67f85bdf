from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from tests.routing.concurrent.helper import least_utilisation, mesh, most_throughput, network_of, optimum, random_case

from pathloom import InputError, failures, plan
from pathloom.model.search import Deadline
from pathloom.routing.concurrent import best
from pathloom.routing.concurrent.sweeps import large
from pathloom.routing.failures import failures_by, rank_failures
from pathloom.routing.failures import study as studies
from pathloom.routing.failures.scenarios import outages
from pathloom.routing.failures.study import Study, examine

TWINS = network_of(("a", "b", 2), ("a", "b", 6))
KITE = network_of(("a", "b", 10), ("b", "c", 10), ("a", "c", 5), ("c", "d", 10))


def without(network, demands, down):
    """What is left of the network, and the demands that it connects."""
    rest = replace(network, arcs=tuple(arc for position, arc in enumerate(network.arcs) if position not in down))
    return rest, {pair: rate for pair, rate in demands.items() if nx.has_path(rest.to_networkx(), *pair)}


def ends(network, arcs):
    return {network.arcs[arc].source + network.arcs[arc].target for arc in arcs}


@pytest.mark.parametrize("fail", ["links", "switches"])
@pytest.mark.parametrize("seed", range(5))
def test_each_scenario_is_within_a_percent_of_its_optimum(seed, fail):
    network, demands = random_case(seed, links=8, demands=6)
    for scenario in failures(network, demands, fail=fail).scenarios:
        rest, left = without(network, demands, scenario.down)
        least = least_utilisation(rest, left) if left else 0
        assert scenario.cut_off == pytest.approx(sum(demands.values()) - sum(left.values()))
        assert scenario.bound <= least * (1 + 1e-7) <= scenario.utilisation * (1 + 1e-6) <= 1.01 * least
        assert scenario.busiest not in scenario.down


@pytest.mark.parametrize("scale", [0.15, 1])
@pytest.mark.parametrize(
    ("objective", "field", "solve"),
    [("concurrent", "fraction", optimum), ("throughput", "throughput", most_throughput)],
)
def test_other_objectives(objective, field, solve, scale):
    network, demands = random_case(1, links=8, demands=5)
    demands = {pair: rate * scale for pair, rate in demands.items()}
    for scenario in failures(network, demands, objective=objective).scenarios:
        most = solve(*without(network, demands, scenario.down))
        assert 0.99 * most <= getattr(scenario, field) <= most * (1 + 1e-7) <= scenario.bound * (1 + 1e-6)
        assert scenario.utilisation <= 1 + 1e-9


@pytest.mark.parametrize("algorithm", ["ecmp", "shortest"])
@pytest.mark.parametrize("fail", ["links", "switches"])
def test_routers_reconverge_as_they_would_from_cold(algorithm, fail):
    network, demands = random_case(4, switches=9, links=14, demands=25)
    answer = failures(network, demands, fail=fail, algorithm=algorithm)
    loads = {None: answer.intact.loads}
    for scenario in answer.scenarios:
        rest, left = without(network, demands, scenario.down)
        cold = plan(rest, left, objective="utilisation", algorithm=algorithm)
        loads[scenario.name] = np.zeros(len(network.arcs))
        loads[scenario.name][[arc in rest.arcs for arc in network.arcs]] = cold.loads
        usage = loads[scenario.name] / network.capacities()
        assert [scenario.utilisation, usage[scenario.busiest]] == pytest.approx([cold.utilisation] * 2)
        assert scenario.throughput == pytest.approx(sum(left.values()))
        assert scenario.bound <= plan(rest, left, objective="utilisation").utilisation * (1 + 1e-9)
    assert answer.worst_loads == pytest.approx(np.max(list(loads.values()), axis=0))
    assert answer.worst_loads == pytest.approx([loads[cause][arc] for arc, cause in enumerate(answer.worst_causes)])


def test_most_failures_need_no_replan_and_come_out_as_if_they_had_one(monkeypatch):
    network, matrix = mesh(1, switches=20)
    matrix[0] *= 20  # One switch's links are the bottleneck.
    replans = []
    monkeypatch.setattr(studies, "plan", lambda *given, **options: replans.append(1) or plan(*given, **options))
    quick = {scenario.name: scenario for scenario in failures(network, matrix).scenarios}
    assert len(replans) < 0.7 * len(quick)
    monkeypatch.setattr(studies, "_shortcut", lambda _: None)
    for slow in failures(network, matrix).scenarios:
        assert quick[slow.name].bound <= slow.utilisation and quick[slow.name].utilisation <= 1.01 * slow.utilisation


def test_a_parallel_link_survives_its_twin():
    study = Study(plan(TWINS, {("a", "b"): 4}, objective="utilisation"), {}, counts_moved=True)
    worst, mild = rank_failures(study, outages(TWINS, "links"), Deadline()).scenarios
    assert (worst.name, worst.down, worst.busiest) == ("a - b (link 1)", (2, 3), 0)
    assert [worst.utilisation, worst.moved, mild.utilisation, mild.moved] == pytest.approx([2, 0.75, 4 / 6, 0.25])


def test_cutting_traffic_off_is_worse_than_any_load():
    scenarios = failures(KITE, {("a", "b"): 9, ("c", "d"): 1}).scenarios
    assert [(each.name, each.cut_off, each.unserved) for each in scenarios[:2]] == [("c - d", 1, 1), ("a - b", 0, 0)]
    assert scenarios[1].utilisation == pytest.approx(1.8)


def test_scenarios_within_their_bounds_are_tied():
    scenarios = failures(*mesh(1, switches=20)).scenarios
    ranks = [scenario.rank for scenario in scenarios]
    assert ranks == sorted(ranks) and 1 < len(set(ranks)) < len({scenario.utilisation for scenario in scenarios})
    for place, scenario in enumerate(scenarios[1:], 1):
        first = scenarios[ranks[place - 1] - 1]
        assert (scenario.rank == first.rank) == (scenario.utilisation >= first.bound * (1 - 1e-9))


def test_shared_risk_groups():
    graph = nx.Graph()
    graph.add_edge("a", "b", capacity=1, srlg="duct")
    graph.add_edge("a", "c", capacity=1, srlg=["duct", "bridge"])
    graph.add_edge("b", "c", capacity=1)
    scenarios = failures(graph, {("a", "b"): 1}, fail="risks").scenarios
    assert [(each.name, len(each.down), each.cut_off) for each in scenarios] == [("duct", 4, 1), ("bridge", 2, 0)]


def test_named_scenarios_take_links_switches_and_arcs():
    chosen = dict(outages(KITE, {"storm": [("b", "a"), "d"], "none": []}))
    assert (ends(KITE, chosen["storm"]), chosen["none"]) == ({"ab", "ba", "cd", "dc"}, ())
    assert dict(outages(TWINS, {1: [("a", "b")], 2: [TWINS.arcs[3]]})) == {1: (0, 1, 2, 3), 2: (2, 3)}


def test_a_switch_whose_name_is_a_pair_is_a_switch():
    grid = network_of(*((*link, 1) for link in nx.grid_2d_graph(2, 2).edges))
    assert [len(down) for _, down in outages(grid, {"switch": [(0, 0)], "link": [((0, 0), (0, 1))]})] == [4, 2]


@pytest.mark.parametrize("algorithm", ["best", "ecmp", "bpmcf"])
def test_everything_may_fail(algorithm):
    objective = "concurrent" if algorithm == "bpmcf" else "utilisation"
    (only,) = failures(TWINS, {("a", "b"): 4}, fail={"all": ["a"]}, algorithm=algorithm, objective=objective).scenarios
    assert (only.cut_off, only.utilisation, only.throughput, only.busiest) == (4, 0, 0, None)


def test_each_replan_keeps_to_the_tables():
    network, options = network_of(("a", "b", 4), ("a", "b", 4), ("a", "b", 4)), {"max_paths": 1}
    study = Study(plan(network, {("a", "b"): 8}, **options), options)
    assert {each.fraction for each in rank_failures(study, outages(network, "links"), Deadline()).scenarios} == {0.5}


def test_the_order_in_which_outcomes_arrive_does_not_matter():
    network, demands = random_case(2, demands=8)
    forward = failures(network, demands)
    backward = failures_by(
        lambda *job: [*examine(*job)][::-1], network, demands, "links", None, objective="utilisation"
    )
    assert (forward.scenarios, forward.worst_causes) == (backward.scenarios, backward.worst_causes)


def test_what_time_leaves_out_is_named():
    answer = failures(KITE, {("a", "b"): 9}, time_limit=0)
    assert (answer.timed_out, answer.scenarios, len(answer.skipped)) == (True, (), 4)


def test_a_repair_stands_if_there_is_no_time_to_replan():
    network, matrix = mesh(1, switches=20)
    chosen, study = outages(network, "links"), Study(plan(network, matrix, objective="utilisation"), {})

    class Late(studies._Replanner):
        def __init__(self, study, _):
            super().__init__(study, Deadline(0))

    exact = {each.name: each for each in rank_failures(study, chosen, Deadline()).scenarios}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(studies, "_Replanner", Late)
        rough = rank_failures(study, chosen, Deadline())
    assert rough.timed_out and len(rough.scenarios) == len(chosen)
    assert all(each.bound <= exact[each.name].utilisation <= each.utilisation for each in rough.scenarios)


@pytest.mark.parametrize(
    ("fail", "message"),
    [
        ("link", "did you mean 'links'"),
        ("risks", "no link is in a shared-risk group"),
        ([("a", "b")], "a mapping of names"),
        ({"x": "ab"}, "scenario 'x': expected a list"),
        ({"x": ["z"]}, "scenario 'x': 'z' is not in the network"),
        ({"x": [("a", "d")]}, "no link between 'a' and 'd'"),
        ({"x": [["a", "b", "c"]]}, "is not in the network"),
    ],
)
def test_bad_scenarios(fail, message):
    with pytest.raises(InputError, match=message):
        failures(KITE, {("a", "b"): 1}, fail=fail)


def test_a_series_is_refused():
    with pytest.raises(InputError, match="one matrix, not a series of 2"):
        failures(KITE, np.ones((2, 4, 4)))


def test_a_group_named_on_one_direction_takes_the_whole_link_down():
    graph = nx.DiGraph([("a", "b", {"capacity": 1, "srlg": "duct"}), ("b", "a", {"capacity": 1})])
    (scenario,) = failures(graph, {("b", "a"): 1}, fail="risks").scenarios
    assert (scenario.down, scenario.cut_off) == ((0, 1), 1)


@pytest.mark.parametrize("algorithm", ["best", "ecmp"])
def test_without_traffic_no_failure_does_harm(algorithm):
    assert [each.utilisation for each in failures(KITE, {}, algorithm=algorithm).scenarios] == [0] * 4


def test_a_replan_has_all_of_its_time_and_spends_none_on_fair_shares(monkeypatch):
    network, matrix = mesh(1, switches=12)
    intact, limits = plan(network, 100 * matrix), []
    assert intact.fraction < 1
    monkeypatch.setattr(studies, "Deadline", lambda seconds: limits.append(seconds) or Deadline(seconds))
    monkeypatch.setattr(best, "_held", None)
    monkeypatch.setattr(large, "made_fair", None)
    rank_failures(Study(intact, {"time_limit": 60}), outages(network, "links")[:2], Deadline(1e6))
    assert limits == [60, 60]
