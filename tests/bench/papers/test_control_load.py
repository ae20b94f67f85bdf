import json
from random import Random
from statistics import fmean

import networkx as nx
import pytest

import pathloom
from pathloom.bench.experiment import Settings
from pathloom.bench.papers.control_load import EXPERIMENT, measure
from pathloom.bench.papers.control_load_exhibits import ANY_WIDE, PER_NODE
from pathloom.bench.papers.control_load_instances import Demands, draw_network
from pathloom.bench.report import outcome
from pathloom.routing.single.two_phase import PROCEDURES


def claims(exhibit):
    return {claim.what: claim.holds for claim in exhibit.claims}


@pytest.fixture(scope="module")
def exhibits():
    rows = []
    for job in EXPERIMENT.jobs(Settings()):
        arguments = json.loads(json.dumps(job.arguments))
        if "network 0" in job.key:
            xs = {"4": [0.4, 1.0], "a": [0.25], "b": [5]}.get(arguments["figure"][0], [0.6])
            rows += job.run(**arguments | {"topology": [20, 2.5], "xs": xs, "time_limit": 0})
    return EXPERIMENT.summarise(rows)


def test_every_figure_is_drawn_from_its_runs(exhibits):
    figures = [exhibit for exhibit in exhibits if exhibit.slug.startswith("figure")]
    assert len(figures) == 16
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
    assert [[row["distance"] for row in exhibit.rows] for exhibit in (described, own)] == [[0.4], [0.4, 1.0]]


def test_scaling_delivers_what_beta_promises(exhibits):
    scaled = [exhibit for exhibit in exhibits if exhibit.slug.startswith("scaling")]
    assert [exhibit.title[:11] for exhibit in scaled] == ["Algorithm 2", "Algorithm 3", "Algorithm 6"]
    assert all(80 <= row["delivered (%)"] <= 100 for exhibit in scaled[1:] for row in exhibit.rows)


def test_a_ranking_holds_exactly_where_the_rows_show_it(exhibits):
    grades = []
    for exhibit in exhibits:
        if exhibit.slug[:8] in ("figure-3", "figure-5"):
            total = {name: sum(row[name] for row in exhibit.rows) for name in exhibit.series}
            expected = {
                "Needs the fewest paths": total["s-wide"] == min(total[name] for name in PROCEDURES[:-1]),
                "Paths of w-short against short": total["w-short"] < total["short"],
                "Paths of wid-len against wide": total["wid-len"] < total["wide"],
            }
            assert claims(exhibit).items() >= expected.items()
            grades += expected.values()
    assert set(grades) == {True, False}


def test_a_claim_that_fails_is_called_so():
    loads = {"wide": 9, "short": 4, "s-wide": 5, "w-short": 3, "wid-len": 9, ANY_WIDE: 10, PER_NODE: 9, "best": 3}
    run = {"figure": "5a", "network": "test", "x": 0.2, "minimize": "paths", "cost": 1, "bound": 3, "seconds": 1}
    run |= {"demands": 1, "ahead": 0, "proved": 1}
    rows = [run | {"method": name, "load": load} for name, load in loads.items()]
    exhibit, _ = EXPERIMENT.summarise([row | {"sample": sample} for row in rows for sample in ("all", "compared")])
    fewest, shorter, wider = exhibit.claims
    assert (fewest.paper, fewest.ours, fewest.holds, shorter.holds) == ("s-wide", "w-short", False, True)
    assert (wider.holds, "random ties" in wider.cause) == (False, True), "another reading is a cause, not a pass"
    assert outcome(exhibit) == "differs"


@pytest.mark.parametrize(
    ("network", "networks", "demands", "expected"),
    [
        ("Exodus", 100, 100, "reproduced"),
        ("Exodus", 100, 1, "indicative"),
        ("Exodus", 2, 100, "indicative"),
        ("a generated network the size of Exodus", 100, 100, "indicative"),
    ],
)
def test_only_the_papers_network_and_sample_reproduce_it(network, networks, demands, expected):
    loads = {"wide": 9, "short": 8, "s-wide": 5, "w-short": 7, "wid-len": 6}
    run = {"figure": "5a", "network": network, "x": 0.2, "minimize": "paths", "sample": "all", "demands": demands}
    rows = [run | {"method": name, "load": load} for name, load in loads.items()] * networks
    assert outcome(EXPERIMENT.summarise(rows)[0]) == expected


def test_the_full_run_has_the_sample_sizes_of_the_paper_and_reads_rocketfuel(tmp_path):
    (tmp_path / "rf3967.graph").touch()
    jobs = EXPERIMENT.jobs(Settings(full=True, data=tmp_path))
    assert len({job.key for job in jobs}) == len(jobs)
    exodus = [job.arguments for job in jobs if job.arguments["label"] == "Exodus"]
    assert [(run["demands"], run["topology"]) for run in exodus] == [(100, str(tmp_path / "rf3967.graph"))] * 100


def test_demands_that_share_a_pair_get_what_route_gives_each_alone():
    graph, random = draw_network([12, 2.5], Random("1")), Random("1 0.6")
    draws = Demands(graph)
    demands = [draws.by_share(0.6, random) for _ in range(30)]
    assert len({demand[:2] for demand in demands}) < len(set(demands))
    rows = measure("3a", [12, 2.5], "test", [0.6], "1", 30, compare=False)
    assert len(rows) == 2 * len(PROCEDURES)
    for row in rows:
        alone = [pathloom.route(graph, *each, minimize=row["minimize"], algorithm=row["method"]) for each in demands]
        assert row["load"] == pytest.approx(fmean(answer.load for answer in alone))
        assert row["cost"] == pytest.approx(fmean(answer.cost / answer.rate for answer in alone))


def test_a_demand_is_a_share_of_the_largest_flow_between_ends_that_can_carry_it():
    graph, random = draw_network([10, 2], Random(1)), Random(1)
    flows = {(one, other): nx.maximum_flow_value(graph, one, other) for one in graph for other in graph if one != other}
    draws = Demands(graph)
    for source, target, rate in (draws.by_share(0.5, random) for _ in range(50)):
        assert 0.45 <= rate / max(flows.values()) <= 0.551 and rate <= flows[source, target]
    assert draws.by_share(1.2, random) is None


def test_best_is_plotted_only_against_the_demands_that_it_had():
    rows = measure("3a", [12, 2.5], "test", [0.6], "1", 5, compare=True, time_limit=0)
    exhibits = {exhibit.slug: exhibit.rows[0] for exhibit in EXPERIMENT.summarise(rows)}
    assert (exhibits["figure-3a"]["demands"], "best" in exhibits["figure-3a"]) == (5, False)
    assert (exhibits["figure-3a-best"]["demands"], "best" in exhibits["figure-3a-best"]) == (1, True)
