import json
import os
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import psutil
import pytest
from tests.bench.toys import calls, toy, wait_for

import pathloom
from pathloom.bench import runner, store
from pathloom.bench.claims import Claim
from pathloom.bench.experiment import Exhibit, Settings
from pathloom.cli.lab import bench


@pytest.fixture
def log(tmp_path, monkeypatch):
    """Every experiment is a toy that notes its calls in this folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(bench, "load_experiment", lambda name: toy(name, tmp_path))
    return tmp_path


def rows_of(out):
    return json.loads(out)["experiments"][0]["exhibits"][0]["rows"]


@pytest.mark.parametrize("name", runner.NAMES)
def test_every_experiment_has_distinct_jobs_that_can_be_stored(name):
    experiment = runner.load_experiment(name)
    jobs = experiment.jobs(Settings())
    assert experiment.name == name
    assert len({job.key for job in jobs}) == len(jobs) > 0
    assert json.dumps([dict(job.arguments) for job in jobs])


def test_with_no_name_all_but_scale_run(cli, log):
    status, out, err = cli("bench")
    assert status == 0
    assert [name for name in runner.NAMES if name not in out] == ["scale"]
    assert "paco: 4 of 4 jobs done" in err
    assert (log / "bench-results/report.html").exists()


@pytest.mark.parametrize(
    ("holding", "departure", "grade", "outcome"),
    [
        ([], "", "measured", "measured"),
        ([True], "", "reproduced", "reproduced"),
        ([True], "a small sample", "indicative", "inconclusive"),
        ([True, False], "", "differs", "partly reproduced"),
        ([False], "a small sample", "differs", "not reproduced"),
    ],
)
def test_json_of_version_1_keeps_its_words_for_an_outcome(cli, log, monkeypatch, holding, departure, grade, outcome):
    claims = [Claim("Rules", "10", "10" if holds else "20", holds, "ties") for holds in holding]
    exhibit = Exhibit("table", "Table", [{"rules": 10}], "", claims=claims, departure=departure)
    monkeypatch.setattr(bench, "load_experiment", lambda name: replace(toy(name, log), summarise=lambda _: [exhibit]))
    document = json.loads(cli("bench", "paco", "--json")[1])
    (printed,) = document["experiments"][0]["exhibits"]
    assert (document["version"], printed["grade"], printed["outcome"]) == (1, grade, outcome)


def test_a_second_run_computes_nothing_and_says_the_same(cli, log):
    first = cli("bench", "paco", "--json")[1]
    assert cli("bench", "paco", "--json")[1] == first
    assert len(calls(log)) == len(rows_of(first)) == 4


@pytest.mark.parametrize("other", [["--seed", "2"], ["--full"], ["--data", "data"]])
def test_other_settings_share_neither_rows_nor_the_report(cli, log, other):
    (log / "data").mkdir()
    (log / "data/polska.txt").touch()
    cli("bench", "hane")
    cli("bench", "paco")
    assert "<h2>hane</h2>" in (log / "bench-results/report.html").read_text()
    cli("bench", "paco", *other)
    assert len(calls(log)) == 12
    assert "<h2>hane</h2>" not in (log / "bench-results/report.html").read_text()


@pytest.mark.parametrize("edited", ["data/polska.txt", "code/solver.py"])
def test_edited_data_or_code_is_run_again(cli, log, monkeypatch, edited):
    for folder in ("data", "code"):
        (log / folder).mkdir()
    monkeypatch.setattr(store.pathloom, "__file__", str(log / "code/__init__.py"))
    for content, expected in (("one", 4), (None, 4), ("another", 8)):
        if content:
            (log / edited).write_text(content)
        cli("bench", "paco", "--data", "data", "--out", "data/results")
        assert len(calls(log)) == expected


def test_a_data_folder_that_changes_nothing_is_pointed_out(cli, log):
    status, _, err = cli("bench", "paco", "--data", ".")
    assert status == 0
    assert "warning: . has no file that this run uses" in err


def test_a_failed_job_keeps_the_others(cli, log):
    (log / "fail-2").touch()
    status, _, err = cli("bench", "paco")
    assert (status, err.splitlines()[-1]) == (2, "error: job 2 has a bad file")
    assert cli("bench", "paco")[0] == 0
    assert [number for number, _ in calls(log)] == [0, 1, 2, 2, 3]


def test_ctrl_c_stops_the_workers_and_the_next_run_resumes(cli, log):
    (log / "stall-3").touch()
    script = f"""
from pathloom.cli import main
from pathloom.cli.lab import bench
from tests.bench.toys import toy
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background jobs start with it ignored
bench.load_experiment = lambda name: toy(name, {str(log)!r}, timed=False)
main.main(["bench", "paco"])
"""
    # A run resumes only with the same code, so the child must not import a Pathloom that is installed elsewhere.
    folders = Path(__file__).parents[2], Path(pathloom.__file__).parents[1]
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(map(str, folders))}
    options = {"env": environment, "stderr": subprocess.PIPE, "text": True, "start_new_session": True}
    with subprocess.Popen([sys.executable, "-c", script], **options) as process:
        wait_for(lambda: not (log / "stall-3").exists())
        with closing(sqlite3.connect(log / "bench-results" / store.FILE_NAME)) as database:
            wait_for(lambda: database.execute("SELECT count(*) FROM jobs").fetchall() == [(3,)])
        os.killpg(process.pid, signal.SIGINT)
        err = process.communicate(timeout=30)[1]
    assert process.returncode == 130
    assert "resumes" in err
    assert "Traceback" not in err
    assert not any(psutil.pid_exists(pid) for _, pid in calls(log))

    resumed = cli("bench", "paco", "--json")[1]
    assert sorted(number for number, _ in calls(log)) == [0, 1, 2, 3, 3]
    assert rows_of(resumed) == rows_of(cli("bench", "paco", "--json", "--out", "afresh")[1])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["pacco"], "did you mean 'paco'?"),
        (["--data", "nowhere"], "--data: there is no folder nowhere"),
        (["--seed", "-1"], "seed"),
        (["--out", "file/inside"], "--out: cannot make the folder"),
        (["--out", "damaged"], "is damaged"),
        (["--out", "newer"], "has format 99"),
    ],
)
def test_bad_input_is_one_line(cli, log, arguments, message):
    (log / "file").touch()
    for folder in ("damaged", "newer"):
        (log / folder).mkdir()
    (log / "damaged" / store.FILE_NAME).write_text("not a database" * 20)
    with closing(sqlite3.connect(log / "newer" / store.FILE_NAME)) as database:
        database.execute("PRAGMA user_version = 99")
    status, out, err = cli("bench", *arguments)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err
