import json

import pytest

from pathloom.bench.experiment import Settings
from pathloom.bench.papers import bpmcf


@pytest.fixture(scope="module")
def rows():
    jobs = [job for job in bpmcf.jobs(Settings()) if job.arguments["name"] in ("newyork", "polska")]
    return json.loads(json.dumps([row for job in jobs for row in job.run(**job.arguments)]))


def test_the_figures_are_reproduced(rows):
    fraction, throughput, load, tight = bpmcf.summarise(rows)
    assert all(exhibit.verdict.startswith("Reproduced") for exhibit in (fraction, throughput, load))
    assert [row["paper"] for row in fraction.rows] == [1, 1, None, None]
    assert all(row["bpmcf"] < 0.98 * row["bound"] <= row["best"] for row in tight.rows)
    for exhibit in (fraction, throughput, load, tight):
        assert all({exhibit.x, *exhibit.series} <= set(row) == set(exhibit.rows[0]) for row in exhibit.rows)


def test_the_verdict_follows_the_rows(rows):
    spoilt = [row | {"Mbit/s": 0} if row["method"] == "bpmcf" else row for row in rows]
    assert bpmcf.summarise(spoilt)[1].verdict.startswith("Inconclusive")


def test_full_runs_take_every_table_size_and_the_users_files(tmp_path):
    (tmp_path / "polska.txt").touch()
    jobs = bpmcf.jobs(Settings(full=True, data=tmp_path))
    assert len({job.key for job in jobs}) == 8 * 7
    assert {job.arguments["file"] for job in jobs} == {None, str(tmp_path / "polska.txt")}
