import json

import pytest

TRIANGLE = "source,target,capacity\na,b,10M\nb,c,10M\na,c,20M\nc,d,50M\n"


@pytest.fixture
def files(tmp_path):
    (tmp_path / "net.csv").write_text(TRIANGLE)
    (tmp_path / "demands.csv").write_text("source,target,rate\na,c,40M\nc,d,5M\n")
    return tmp_path / "net.csv", "--demands", tmp_path / "demands.csv"


def test_the_table_gives_the_share_that_fits_and_the_cut(cli, files):
    status, out, _ = cli("plan", *files)
    assert status == 0
    assert "a > b > c" in out
    assert "Every demand gets at least 75%. No plan gives all more than 75%." in out
    assert "a > c (20 Mbit/s)" in out.splitlines()[-1]


def test_json_holds_every_path_and_demand(cli, files):
    document = json.loads(cli("plan", *files, "--json")[1])
    assert document["fraction"] == pytest.approx(0.75)
    assert {tuple(path["nodes"]): path["rate"] for path in document["paths"]} == pytest.approx(
        {("a", "c"): 20e6, ("a", "b", "c"): 10e6, ("c", "d"): 5e6}
    )
    assert {"source": "c", "target": "d", "rate": 5e6, "share": 1.0} in document["demands"]


def test_a_limit_for_one_switch_overrides_the_limit_for_all(cli, files):
    document = json.loads(cli("plan", *files, "--max-paths", "C=2", "--max-paths", "1", "--json")[1])
    assert document["fraction"] == pytest.approx(0.5)


def test_tables_that_are_too_small_fail_with_the_size_needed(cli, files):
    status, out, err = cli("plan", *files, "--max-paths", "1")
    assert status == 1
    assert "Nothing for 1 of the demands" in out
    assert "with 2 paths per switch" in err


def test_a_long_table_says_what_it_leaves_out(cli):
    assert "and 26 more paths" in cli("plan", "sndlib/polska", "--capacity", "100G")[1]


def test_the_plot_is_written(cli, files, tmp_path):
    assert cli("plan", *files, "--plot", tmp_path / "plan.svg")[0] == 0
    assert "<svg" in (tmp_path / "plan.svg").read_text()


def test_utilisation_comes_with_the_busiest_links_the_headroom_and_the_baselines(cli, files):
    status, out, _ = cli("plan", *files, "--objective", "utilization", "--scale", "0.3")
    assert status == 0
    assert "a > c 8 Mbit/s 20 Mbit/s 40%" in " ".join(out.split())
    assert "The busiest link is at 40%. No plan gets it below 40%." in out
    assert "all demands can grow by 150%" in out
    assert "With shortest: the busiest link is at 60%." in out


def test_json_has_the_loads_and_the_baselines(cli, files):
    document = json.loads(cli("plan", *files, "--objective", "throughput", "--json")[1])
    assert (document["throughput"], document["bound"]) == pytest.approx((35e6, 35e6), rel=3e-3)
    assert document["baselines"]["ecmp"]["throughput"] == pytest.approx(25e6)
    assert sum(arc["load"] for arc in document["loads"]) == pytest.approx(45e6, rel=3e-3)


def test_the_stretch_limit_closes_the_detour(cli, files):
    assert json.loads(cli("plan", *files, "--max-stretch", "1.5", "--json")[1])["fraction"] == pytest.approx(0.5)


def test_a_series_reports_each_step_beside_ecmp(cli, files, tmp_path):
    matrices = [[0, 0, rate, 0] + [0] * 7 + [other] + [0] * 4 for rate, other in ((12e6, 0), (15e6, 0), (0, 5e6))]
    (tmp_path / "day.hist").write_text("".join(" ".join(map(str, matrix)) + "\n" for matrix in matrices))
    arguments = "plan", files[0], "--demands", tmp_path / "day.hist", "--step", "all"
    steps = json.loads(cli(*arguments, "--json", "--plot", tmp_path / "day.svg")[1])["steps"]
    assert [step["utilisation"] for step in steps] == pytest.approx([0.4, 0.5, 0.1])
    assert [step["ecmp"] for step in steps] == pytest.approx([0.6, 0.75, 0.1])
    assert [step["moved"] for step in steps] == [0, 0, 0]
    assert "<svg" in (tmp_path / "day.svg").read_text()
    assert "Busiest link: 33.33% on average and 50% at most, in step 1." in cli(*arguments)[1]


def test_failures_rank_the_links(cli, files):
    status, out, _ = cli("plan", *files, "--failures")
    assert status == 0
    rows = [line.split() for line in out.splitlines()[3:]]
    assert ["".join(row[1:4]) for row in rows] == ["c-d", "a-c", "a-b", "b-c"]
    assert "25%" in rows[1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--max-paths", "-1"], "--max-paths: expected a whole number"),
        (["--max-paths", "z=1"], "'z' is not in the network"),
        (["--algorithm", "bmpcf"], "did you mean 'bpmcf'"),
        (["--objective", "utilisaton"], "did you mean 'utilisation'"),
        (["--max-stretch", "0.5"], "max_stretch: expected a factor"),
        (["--step", "all", "--failures"], "one matrix"),
        (["--scheduler", "tcp://127.0.0.1:1"], "only --failures"),
    ],
)
def test_bad_arguments(cli, files, arguments, message):
    status, out, err = cli("plan", *files, *arguments)
    assert (status, out) == (2, "")
    assert message in err


def test_a_network_without_demands_asks_for_them(cli, files):
    status, _, err = cli("plan", files[0])
    assert status == 2
    assert "--demands gravity" in err
