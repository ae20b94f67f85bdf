import json

import pytest

from pathloom.bench.experiment import Settings
from pathloom.bench.papers import bpmcf
from pathloom.bench.report import outcome


@pytest.fixture(scope="module")
def rows():
    jobs = [job for job in bpmcf.jobs(Settings()) if job.arguments["name"] in ("newyork", "polska")]
    return json.loads(json.dumps([row for job in jobs for row in job.run(**job.arguments)]))


def test_a_quick_run_bears_the_paper_out_but_reproduces_nothing(rows):
    fraction, throughput, load, tight = bpmcf.summarise(rows)
    assert list(map(outcome, (fraction, throughput, load, tight))) == ["indicative"] * 3 + ["measured"]
    assert [row["paper"] for row in fraction.rows] == [1, 1, None, None]
    assert all(row["bpmcf"] < 0.98 * row["bound"] <= row["best"] for row in tight.rows)
    for exhibit in (fraction, throughput, load, tight):
        assert all({exhibit.x, *exhibit.series} <= set(row) == set(exhibit.rows[0]) for row in exhibit.rows)


def test_the_verdict_follows_the_rows(rows):
    spoilt = [row | {"Mbit/s": 0} if row["method"] == "bpmcf" else row for row in rows]
    assert outcome(bpmcf.summarise(spoilt)[1]) == "differs"


def test_only_the_papers_networks_with_every_table_size_reproduce_it(rows):
    own = [row | {"capacities": "SNDlib"} for row in rows]
    assert bpmcf.summarise(own)[1].departure == "a small sample"
    full = [
        row | {"network": name, "m": size / 10 if row["m"] else None}
        for name in bpmcf.NETWORKS
        for size in range(5, 11)
        for row in own
        if (row["network"] == "newyork") == (name in ("newyork", "india35"))
    ]
    assert outcome(bpmcf.summarise(full)[1]) == "reproduced"


def test_full_runs_take_every_table_size_and_the_users_files(tmp_path):
    (tmp_path / "polska.txt").touch()
    jobs = bpmcf.jobs(Settings(full=True, data=tmp_path))
    assert len({job.key for job in jobs}) == 8 * 7
    assert {job.arguments["file"] for job in jobs} == {None, str(tmp_path / "polska.txt")}
