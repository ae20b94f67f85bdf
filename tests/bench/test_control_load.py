import json
import re

import pytest

from pathloom.bench.control_load import EXPERIMENT
from pathloom.bench.control_load_exhibits import ANY_WIDE, PER_NODE
from pathloom.bench.experiment import Settings
from pathloom.routing.single.two_phase import PROCEDURES


def claims(exhibit):
    """Whether each claim of a verdict is called reproduced."""
    found = re.findall(r"(Not reproduced|Inconclusive|Reproduced): (.+?)(?: \(|\.(?: |$))", exhibit.verdict)
    return {claim: grade == "Reproduced" for grade, claim in found}


@pytest.fixture(scope="module")
def exhibits():
    rows = []
    for job in EXPERIMENT.jobs(Settings()):
        arguments = json.loads(json.dumps(job.arguments))
        if "network 0" in job.key and arguments["x"] in (0.25, 0.6, 1.0, 5):
            rows += job.run(**arguments | {"topology": [20, 2.5], "time_limit": 0})
    return EXPERIMENT.summarise(rows)


def test_every_figure_is_drawn_from_its_runs(exhibits):
    figures = [exhibit for exhibit in exhibits if exhibit.slug.startswith("figure")]
    assert len(figures) == 17
    assert {exhibit.slug[:8] for exhibit in figures} == {f"figure-{number}" for number in range(3, 8)}
    for exhibit in figures:
        if not exhibit.slug.startswith("figure-4"):
            assert claims(exhibit)
            published = [name for name in exhibit.series if name in (*PROCEDURES, "paths", "nodes")]
            assert all(
                row["bound"] <= row.get("best", row[name]) <= row[name] for row in exhibit.rows for name in published
            )


def test_figure_4_says_where_no_pair_can_carry_the_demand(exhibits):
    described, own = (next(one for one in exhibits if one.slug == slug) for slug in ("figure-4", "figure-4-own"))
    assert "No pair at distance 1 can" in described.verdict
    assert [[row["distance"] for row in exhibit.rows] for exhibit in (described, own)] == [[0.25], [0.25, 1.0]]


def test_scaling_delivers_what_beta_promises(exhibits):
    scaled = [exhibit for exhibit in exhibits if exhibit.slug.startswith("scaling")]
    assert [exhibit.title[:11] for exhibit in scaled] == ["Algorithm 2", "Algorithm 3", "Algorithm 6"]
    assert all(80 <= row["delivered (%)"] <= 100 for exhibit in scaled[1:] for row in exhibit.rows)


def test_a_ranking_is_called_reproduced_exactly_where_the_rows_show_it(exhibits):
    grades = []
    for exhibit in exhibits:
        if exhibit.slug[:8] in ("figure-3", "figure-5"):
            total = {name: sum(row[name] for row in exhibit.rows) for name in exhibit.series}
            expected = {
                "s-wide needs the fewest paths": total["s-wide"] == min(total[name] for name in PROCEDURES[:-1]),
                "w-short beats short": total["w-short"] < total["short"],
                "wid-len beats wide": min(total["wid-len"], total[PER_NODE]) < max(total["wide"], total[ANY_WIDE]),
            }
            assert claims(exhibit).items() >= expected.items()
            grades += expected.values()
    assert set(grades) == {True, False}


def test_a_claim_that_fails_is_called_so():
    loads = {"wide": 9, "short": 4, "s-wide": 5, "w-short": 3, "wid-len": 9, ANY_WIDE: 9, PER_NODE: 9, "best": 3}
    run = {"figure": "5a", "network": "test", "x": 0.2, "minimize": "paths", "cost": 1, "bound": 3, "seconds": 1}
    run |= {"demands": 1, "ahead": 0, "proved": 1}
    exhibit, _ = EXPERIMENT.summarise([run | {"method": name, "load": load} for name, load in loads.items()])
    assert "Not reproduced: wid-len beats wide (not even" in exhibit.verdict
    assert "Inconclusive: s-wide needs the fewest paths (w-short does here)" in exhibit.verdict
    assert "Reproduced: w-short beats short" in exhibit.verdict


def test_the_full_run_has_the_sample_sizes_of_the_paper_and_reads_rocketfuel(tmp_path):
    (tmp_path / "rf3967.graph").touch()
    jobs = EXPERIMENT.jobs(Settings(full=True, data=tmp_path))
    assert len({job.key for job in jobs}) == len(jobs)
    exodus = [job.arguments for job in jobs if job.arguments["label"] == "Exodus" and job.arguments["x"] == 0.6]
    assert [(run["demands"], run["topology"]) for run in exodus] == [(100, str(tmp_path / "rf3967.graph"))] * 100
