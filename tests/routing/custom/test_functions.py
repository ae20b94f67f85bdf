"""`plan(algorithm=function)`, and the same from the command line."""

import itertools
import json
import math
import os
import re
import subprocess
import sys
import threading
import time
from pathlib import Path

import networkx as nx
import numpy as np
import psutil
import pytest
from tests.routing.custom.functions import longest, named

import pathloom
from pathloom.lab.sandbox import eventually

TOPO = Path(__file__).parents[3] / "topo"
RING = nx.cycle_graph(4)
nx.set_edge_attributes(RING, 10, "capacity")


def plan_with(answer, graph=RING, demands=None, **options):
    return pathloom.plan(graph, demands or {(0, 1): 8}, algorithm=lambda network, demands: answer, **options)


@pytest.mark.parametrize(
    "answer",
    [
        [([0, 3, 2, 1], 4), ((0, 1), 4.0)],
        [[0, 3, 2, 1], [0, 1]],
        iter([([0, 3, 2, 1], 1), ([0, 3, 2, 1], 3), [0, 1]]),
        [pathloom.Path((0, 3, 2, 1), (), 4), pathloom.Path((0, 1), (), 4)],
        [pathloom.Path(np.array([0, 3, 2, 1]), np.array([3, 7, 5]), 4), np.array([0, 1])],
    ],
)
def test_each_form_of_answer_becomes_the_same_plan(answer):
    plan = plan_with(answer)
    assert {path.nodes: path.rate for path in plan.paths} == {(0, 3, 2, 1): 4, (0, 1): 4}
    assert (plan.fraction, plan.utilisation, plan.loads.sum()) == (1, 0.4, 16)


def test_switches_may_be_tuples_and_parallel_links_are_told_apart():
    graph = nx.MultiGraph()
    graph.add_edges_from([((0, 0), (0, 1), {"capacity": capacity}) for capacity in (0, 5, 10)])
    ends = (0, 0), (0, 1)
    plan = plan_with([(ends, 10), (ends, 5)], graph, {ends: 15})
    assert sorted(plan.loads) == [0, 0, 0, 0, 5, 10]
    assert plan_with([ends], graph, {ends: 3}).paths[0].rate == 3
    wrapped = pathloom.plan(graph, {ends: 15}, algorithm=lambda network, demands: pathloom.plan(network))
    assert list(wrapped.loads) == pytest.approx(list(plan.loads))


@pytest.mark.parametrize(
    ("answer", "fault"),
    [
        (None, "returns None, not a list"),
        ({(0, 1): [0, 1]}, "not a list"),
        ([7], "returns 7 as a path"),
        ([([0], 8)], "two or more nodes"),
        ([([0, 2, 1], 8)], "no link leads from 0 to 2"),
        ([([0, 9, 1], 8)], "9, which is not in the network"),
        ([([0, 3], 8)], "does not join the two ends of a demand"),
        ([([0, 1], 8), ([1, 2], 1)], "does not join the two ends of a demand"),
        ([([0, 3, 0, 1], 1)], "passes a switch twice"),
        ([([0, 1], 9)], "more than the 8"),
        *[([([0, 1], rate)], "a finite number above 0") for rate in (0, -1, math.nan, math.inf, "8", None, True)],
        (itertools.repeat([0, 1]), "returns more than"),
    ],
)
def test_a_wrong_answer_is_refused_with_the_function_s_name(answer, fault):
    with pytest.raises(pathloom.InputError, match=f"test_functions:<lambda> .*{fault}"):
        plan_with(answer)


def test_capacity_and_tables_hold_as_the_objective_has_them():
    with pytest.raises(pathloom.InputError, match="on the link 0 -> 1"):
        plan_with([[0, 1]], demands={(0, 1): 15})
    plan = plan_with([[0, 1]], demands={(0, 1): 15}, objective="utilisation")
    assert (plan.utilisation, plan.bound) == (1.5, 0.75)
    with pytest.raises(pathloom.InputError, match="2 paths on 0, where max_paths allows 1"):
        plan_with([[0, 1], [0, 3, 2, 1]], max_paths=1)
    assert plan_with([([0, 1], 2)]).fraction == 0.25
    assert "gives nothing to 0 -> 1" in plan_with([]).reason
    with pytest.raises(pathloom.InputError, match="routes every demand in full"):
        plan_with([([0, 1], 2)], objective="utilisation")


def test_a_function_gets_what_it_names_and_cannot_change_the_question():
    seen = {}

    def greedy(network, demands, max_paths, seed):
        seen.update(demands=dict(demands), max_paths=dict(max_paths), seed=seed)
        demands[0, 1] = 100
        return [([0, 1], 9)]

    graph = RING.copy()
    graph.add_node("alone")
    with pytest.raises(pathloom.InputError, match="more than the 8"):
        pathloom.plan(graph, {(0, 1): 8, (0, "alone"): 1}, algorithm=greedy, max_paths={2: 5}, seed=4)
    assert seen == {"demands": {(0, 1): 8}, "max_paths": {2: 5}, "seed": 4}


def test_a_function_that_never_returns_is_stopped():
    def spin(network, demands):
        while True:
            pass

    with pytest.raises(pathloom.RunError, match="spin gave no answer within the time limit"):
        pathloom.plan(RING, {(0, 1): 8}, algorithm=spin, time_limit=0.05)
    assert eventually(lambda: not any(thread.name.endswith(":spin") for thread in threading.enumerate()))


@pytest.mark.parametrize(
    ("name", "fault"),
    [
        (named("raises"), r"raised KeyError: 'nothing' \(functions.py, line \d+\)"),
        (named("exits"), r"called sys.exit\(3\)"),
        (named("longets"), "did you mean 'longest'"),
        (named("NOT_A_FUNCTION"), "is not a function"),
        (named("takes_one"), r"cannot be called as function\(network, demands\)"),
        ("no_such_module:route", "no_such_module is not in"),
        ("no_such_file.py:route", "no_such_file.py is not in"),
    ],
)
def test_a_function_that_fails_or_is_missing_is_named(name, fault, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    with pytest.raises(pathloom.PathloomError, match=f"{re.escape(name)}.*{fault}"):
        pathloom.plan(RING, {(0, 1): 8}, algorithm=name)


def test_failures_ask_the_function_again_without_each_link():
    ranking = pathloom.failures(RING, {(0, 1): 8}, algorithm=longest)
    assert [scenario.utilisation for scenario in ranking.scenarios] == [0.8] * 4
    assert ranking.intact.loads.sum() == 24 and ranking.worst_loads.sum() == 32


def test_failures_name_the_link_without_which_the_function_goes_wrong():
    with pytest.raises(pathloom.InputError, match=r"with 0 - 1 down: .*no link leads from 0 to 1"):
        pathloom.failures(RING, {(0, 1): 8}, algorithm=lambda network, demands: [[0, 1]])


def test_failures_skip_what_the_function_has_no_time_left_for():
    def stuck_at_a_cut(network, demands):
        while (0, 1) not in network.arcs_between:
            time.sleep(0.01)
        return [[0, 1]]

    fail = {"easy": [(2, 3)], "hard": [(0, 1)]}
    ranking = pathloom.failures(RING, {(0, 1): 8}, fail=fail, algorithm=stuck_at_a_cut, time_limit=2)
    assert "hard" in ranking.skipped and ranking.intact.utilisation == 0.8


def test_the_example_plans_the_campus_from_the_working_folder(cli, monkeypatch):
    monkeypatch.chdir(TOPO)
    status, out, _ = cli("plan", "campus.yaml", "--algorithm", "least_loaded:route", "--json")
    ours, theirs = pathloom.plan(pathloom.load("campus.yaml")), json.loads(out)
    assert (status, theirs["algorithm"]) == (0, "least_loaded:route")
    assert 0 < theirs["fraction"] <= ours.fraction + 1e-6 and theirs["bound"] >= ours.fraction - 1e-6


def test_the_manual_s_function_takes_the_quickest_paths():
    page = (TOPO.parent / "docs" / "own-routing.md").read_text()
    exec(re.findall(r"```python\n(.*?)```", page, re.S)[0], names := {})
    plan = pathloom.plan(pathloom.load(TOPO / "campus.yaml"), objective="utilisation", algorithm=names["route"])
    assert plan.utilisation == pytest.approx(1.8) and all("annex" not in path.nodes for path in plan.paths)


def test_what_a_function_prints_stays_out_of_the_answer(cli):
    status, out, errors = cli("plan", TOPO / "campus.yaml", "--scale", 0.01, "--algorithm", named("chatty"), "--json")
    assert (status, json.loads(out)["fraction"]) == (0, 1)
    assert "thinking\nfrom compiled code" in errors


@pytest.mark.parametrize(
    ("name", "fault"),
    [("hangs", "no answer"), ("prints_for_ever", "no answer"), ("vanishes", "status 4"), ("is_killed", "signal 9")],
)
def test_the_command_outlives_its_function(cli, name, fault):
    limit = 0.1 if fault == "no answer" else 60
    status, out, errors = cli("plan", TOPO / "campus.yaml", "--algorithm", named(name), "--time-limit", limit, "--json")
    assert status == 1 and named(name) in json.loads(out)["error"] and fault in json.loads(out)["error"]
    assert len(errors) < 200_000
    for pid in re.findall(r"pid (\d+)", errors):
        assert not os.path.exists(f"/proc/{pid}")


def test_a_function_and_its_solver_end_with_a_command_that_is_killed():
    script = "import sys; from pathloom.cli.main import main; main(sys.argv[1:])"
    arguments = "plan", TOPO / "campus.yaml", "--algorithm", named("starts_a_solver"), "--time-limit", "inf"
    with subprocess.Popen([sys.executable, "-c", script, *arguments], stderr=subprocess.PIPE, text=True) as command:
        started = [psutil.Process(int(pid)) for pid in command.stderr.readline().split()]
        command.kill()

    def running():
        return [one for one in psutil.process_iter(["status"]) if one in started and one.info["status"] != "zombie"]

    try:
        assert len(started) == 2 and eventually(lambda: not running())
    finally:
        for process in running():
            process.kill()
