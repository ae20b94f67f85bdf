import json
from itertools import permutations

import networkx as nx
import pytest

from pathloom.bench.experiment import Settings
from pathloom.bench.papers.paco import EXPERIMENT, converge, measure, squeeze
from pathloom.bench.papers.paco_exhibits import SQUEEZED
from pathloom.bench.papers.workload import policy_paths
from pathloom.bench.report import outcome
from pathloom.model.network import as_network


def test_the_workload_has_both_ways_round_a_ring_and_waypoint_walks_that_turn_back():
    ring = nx.cycle_graph(5)
    network = as_network(ring)
    paths = {network.path(arcs).nodes for arcs in policy_paths(network, flows=60, seed=1)}
    simple = {tuple(path) for source in ring for path in nx.all_simple_paths(ring, source, set(ring) - {source})}
    shortest = dict(nx.all_pairs_shortest_path(ring))
    walks = {(*shortest[one][via], *shortest[via][other][1:]) for one, via, other in permutations(ring, 3)}
    assert paths == simple | walks != simple


def test_the_workload_is_seeded_and_skips_pairs_with_no_path():
    network = as_network(nx.disjoint_union(nx.wheel_graph(6), nx.path_graph(2)))
    paths = policy_paths(network, flows=2, seed=1)
    assert all(paths) and paths == policy_paths(network, flows=2, seed=1) != policy_paths(network, flows=2, seed=2)


def test_real_files_replace_the_stand_ins(tmp_path):
    (tmp_path / "1221").mkdir()
    (tmp_path / "1221/weights.intra").touch()
    for settings, real in ((Settings(), False), (Settings(data=tmp_path), True), (Settings(full=True), False)):
        jobs = EXPERIMENT.jobs(settings)
        assert len({job.key for job in jobs}) == len(jobs)
        assert ("rf1221" in json.dumps([job.arguments for job in jobs])) == real


@pytest.fixture(scope="module")
def rows():
    cases = ("rf1221", 1), ("rf1221", 4), ("other", 4)
    measured = [row for name, flows in cases for row in measure(name, [14, 40], flows, 1)]
    steps = [step for table_size in (15, 40) for step in converge("other", [10, 26], table_size, 3, 1)]
    return [*steps, *measured, *squeeze("rf1221", [14, 40], 1)]


def test_the_papers_figures_stand_only_beside_its_networks(rows):
    exhibits = {exhibit.slug: exhibit for exhibit in EXPERIMENT.summarise(rows)}
    assert list(exhibits)[:5] == ["table-2-fullest", "table-2-saving", "figure-5", "figure-6", "figure-7"]
    assert [row["PACO, paper"] for row in exhibits["table-2-fullest"].rows] == [641, None]
    assert [row["PACO, paper"] for row in exhibits["figure-5"].rows] == [None, 209]
    assert all(0 < row["lagrangian"] <= row["best"] <= row["bound"] for row in exhibits["table-2-saving"].rows)
    assert all({exhibit.x, *exhibit.series} <= exhibit.rows[0].keys() for exhibit in exhibits.values())


def test_each_table_size_has_its_own_bounds_and_they_close_in(rows):
    roomy, tight = EXPERIMENT.summarise(rows)[6:]
    assert (roomy.slug, tight.slug) == ("convergence-40", "convergence-15")
    for exhibit in (roomy, tight):
        gaps = [row["gap"] for row in exhibit.rows]
        assert gaps == sorted(gaps, reverse=True)
        assert 0 <= gaps[-1] < gaps[0]


def test_tables_that_leave_one_path_out_differ(rows):
    assert EXPERIMENT.summarise(rows)[0].claims[-1].holds
    spoilt = [row | {"expressed": 99.9999} if row["method"] == SQUEEZED else row for row in rows]
    assert not EXPERIMENT.summarise(spoilt)[0].claims[-1].holds


def test_table_2_is_reproduced_only_near_the_papers_figure_and_with_ten_draws(rows):
    def judge(most, draws):
        own = [row for row in rows if row["network"] == "rf1221"]
        drawn = [row | {"most": most, "seed": seed} for row in own for seed in range(draws)]
        return outcome(EXPERIMENT.summarise(drawn)[0])

    assert [judge(641, 10), judge(641, 1), judge(458, 10)] == ["reproduced", "indicative", "differs"]


def test_figure_5_has_a_network_of_its_own(rows):
    def departure(network):
        own = [row for row in rows if row["network"] == "rf1221"]
        drawn = [row | {"network": network, "seed": seed} for row in own for seed in range(10)]
        return EXPERIMENT.summarise(drawn)[2].departure

    assert [departure("rf1221"), departure("rf3967")] == ["", "stand-in networks"]


def test_hop_labels_count_every_switch_as_the_paper_does(rows):
    hops = next(row for row in rows if (row["method"], row.get("flows")) == ("hops", 4))
    mean = sum(share for column, share in hops.items() if column.startswith("at least"))
    assert mean == pytest.approx(hops["switches per path"])


def test_the_tie_break_and_the_multipliers_are_each_measured(rows):
    variants = [job.arguments for job in EXPERIMENT.jobs(Settings()) if job.run is converge]
    runs = [row for one in variants if one["table_size"] == 2000 for row in converge(**one | {"source": [14, 40]})]
    exhibit = EXPERIMENT.summarise([*(row for row in rows if "flows" in row), *runs])[5]
    shared, *others = exhibit.rows
    assert [row[exhibit.x] for row in exhibit.rows] == ["shared, 2,000", "random, 2,000", "fewest, 2,000"]
    assert all(shared[series] < row[series] for row in others for series in exhibit.series)
    assert exhibit.series == ["lagrangian", "lagrangian, fixed multipliers"]
    assert all(words in exhibit.verdict for words in ("never move", "random ties", "fewest pathlets"))
    moving, fixed = (converge("other", [10, 26], 15, 3, 1, moves_multipliers=moves)[0] for moves in (True, False))
    assert moving["left by the first round"] < fixed["left by the first round"]


def test_the_saving_is_also_given_with_a_rule_for_each_path_at_its_ingress(rows):
    hops = next(row for row in rows if (row["method"], row.get("flows")) == ("hops", 4))
    line = EXPERIMENT.summarise(rows)[1].rows[0]
    assert line["best"] - line["best, with ingress rules"] == pytest.approx(100 / hops["switches per path"], abs=0.02)
