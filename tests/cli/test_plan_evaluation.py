"""`pathloom plan` with `--one-plan`, `--evaluate` and `--down`."""

import csv
import json

import pytest


@pytest.fixture
def files(tmp_path):
    (tmp_path / "net.csv").write_text('source,target,capacity\na,"b,1",10M\n"b,1",c,10M\na,c,30M\n')
    (tmp_path / "days.csv").write_text("time,source,target,rate\nMon,a,c,20M\nTue,a,c,8M\nWed,a,c,32M\n")
    return tmp_path / "net.csv", "--demands", tmp_path / "days.csv"


def test_one_plan_is_judged_on_the_steps_that_it_has_not_seen(cli, files, tmp_path):
    status, out, _ = cli("plan", *files, "--one-plan", "0-1", "--csv", tmp_path / "a.csv", "--plot", tmp_path / "a.svg")
    assert status == 0 and "In the other steps: 80" in out and "with ecmp, 106.7% and 106.7%" in out
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text("utf-8-sig").splitlines()))
    assert [(row["time"], row["planned_for"]) for row in rows] == [("Mon", "True"), ("Tue", "True"), ("Wed", "False")]
    assert [float(row["utilisation"]) for row in rows] == pytest.approx([0.5, 0.2, 0.8], rel=0.01)
    assert "planned for" in (tmp_path / "a.svg").read_text()


def test_json_holds_the_plan_and_each_step_of_other_demands(cli, files):
    document = json.loads(cli("plan", *files, "--step", "1", "--evaluate", files[2], "--json")[1])
    assert document["plan"]["utilisation"] == pytest.approx(0.2)
    assert [step["utilisation"] for step in document["steps"]] == pytest.approx([0.5, 0.2, 0.8])


@pytest.mark.parametrize("down", ["b,1", "A,b,1", "b,1,c"])
def test_a_switch_or_link_that_is_down_loses_its_paths(cli, files, down):
    status, out, _ = cli("plan", *files, "--step", "0", "--down", down)
    assert status == 0 and "Lost: 5 Mbit/s" in out


def test_a_plan_with_bypasses_loses_nothing(cli, files, tmp_path):
    out = cli("plan", *files, "--step", "1", "--survive", "link", "--down", "a,c", "--plot", tmp_path / "a.svg")[1]
    assert "Lost: nothing." in out and "The busiest link is at 80%" in (tmp_path / "a.svg").read_text()


def test_a_plan_for_each_step_is_written_as_csv(cli, files, tmp_path):
    assert cli("plan", *files, "--step", "all", "--csv", tmp_path / "a.csv")[0] == 0
    rows = csv.DictReader((tmp_path / "a.csv").read_text("utf-8-sig").splitlines())
    assert [float(row["utilisation"]) for row in rows] == pytest.approx([0.5, 0.2, 0.8], rel=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--one-plan", "1-3"], "within 0-2, not '1-3'"),
        (["--one-plan", "all", "--step", "1"], "leave out --step"),
        (["--one-plan", "all", "--max-paths", "5"], "cannot be combined with max_paths"),
        (["--down", "a", "--step", "all"], "--down: it cannot be combined with --step all"),
        (["--down", "a,z", "--step", "0"], "--down: 'z' is not in the network"),
    ],
)
def test_bad_options_are_named(cli, files, options, message):
    status, _, err = cli("plan", *files, *options)
    assert status == 2 and message in err


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--step", "0", "--survive", "link"], "No plan with bypasses gets"),
        (["--step", "0", "--max-segments", "1"], "No plan with 1 segment gets"),
        (["--one-plan", "all"], "No single plan gets"),
    ],
)
def test_a_bound_names_the_kind_of_plan_that_it_holds_for(cli, files, options, words):
    assert words in cli("plan", *files, *options, "--down", "a,c")[1]
