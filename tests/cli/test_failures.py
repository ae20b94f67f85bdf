import csv
import io
import json
import sys

import pytest
from distributed import LocalCluster

from pathloom.cli import output

KITE = "source,target,capacity,srlg\na,b,10M,duct\nb,c,10M,\na,c,20M,duct\nc,=d,50M,\n"


@pytest.fixture
def files(tmp_path):
    (tmp_path / "net.csv").write_text(KITE)
    (tmp_path / "demands.csv").write_text("source,target,rate\na,c,15M\nc,=d,5M\n")
    return tmp_path / "net.csv", "--demands", tmp_path / "demands.csv"


def read(file):
    return list(csv.DictReader(file.read_text("utf-8-sig").splitlines()))


def test_the_table_ranks_ties_and_names_the_link_that_overloads(cli, files):
    status, out, _ = cli("failures", *files)
    rows = [" ".join(line.split()) for line in out.splitlines()]
    assert status == 0
    assert [row.split()[0] for row in rows[3:7]] == ["1", "2", "=3", "=3"]
    assert rows[3].startswith("1 c - =d 5 Mbit/s") and rows[4] == "2 a - c 150% 150% a > b"
    assert "a > b 10 Mbit/s 50% 150% a - c" in rows
    assert "Traffic is cut off in 1, and a link overloads in 1." in out


def test_json_csv_and_plot(cli, files, tmp_path):
    written = "--csv", tmp_path / "a.csv", "--links-csv", tmp_path / "b.csv", "--plot", tmp_path / "c.svg"
    document = json.loads(cli("failures", *files, "--fail", "switches", "--algorithm", "ecmp", "--json", *written)[1])
    assert [(each["name"], each["cut_off"]) for each in document["scenarios"]] == [
        ("c", 20e6),
        ("a", 15e6),
        ("=d", 5e6),
        ("b", 0),
    ]
    assert [row["failure"] for row in read(tmp_path / "a.csv")] == ["c", "a", "'=d", "b"]
    assert [float(row["worst_load"]) for row in read(tmp_path / "b.csv")] == [
        arc["worst_load"] for arc in document["arcs"]
    ]
    assert "worst failure: c" in (tmp_path / "c.svg").read_text()


@pytest.mark.parametrize(("objective", "cell"), [("concurrent", "66.67%"), ("throughput", "15 Mbit/s")])
def test_other_objectives_have_their_own_column(cli, files, objective, cell):
    out = cli("failures", *files, "--objective", objective)[1]
    assert any("a - c" in line and cell in line for line in out.splitlines())
    assert "does not all fit in 1." in out


def test_groups_come_from_the_network_or_from_a_file(cli, files, tmp_path):
    (tmp_path / "storms.yaml").write_text("no: [[A, b], [c, a]]\nwest: [b]\n")
    for fail, name in (("risks", "duct"), (tmp_path / "storms.yaml", "no")):
        worst = json.loads(cli("failures", *files, "--fail", fail, "--json")[1])["scenarios"][0]
        assert (worst["name"], worst["cut_off"], len(worst["down"])) == (name, 15e6, 4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("- a\n", "s.yaml:1: expected names"),
        ("x: [a]\ny: b\n", "s.yaml:2: y: expected a list"),
        ("x:\n- a\n- z\n", "s.yaml:3: x: 'z' is not in the network"),
        ("x: [[a, =d]]\n", "s.yaml:1: x: there is no link between 'a' and '=d'"),
        ("x: [[a, b, c]]\n", "s.yaml:1: x: expected a switch, or a link"),
    ],
)
def test_a_bad_scenario_names_its_line(cli, files, tmp_path, text, message):
    (tmp_path / "s.yaml").write_text(text)
    status, _, err = cli("failures", *files, "--fail", tmp_path / "s.yaml")
    assert status == 2 and message in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["--fail", "switch"], "did you mean 'switches'"), (["--csv", "no/such.csv"], "--csv: there is no folder")],
)
def test_bad_arguments(cli, files, arguments, message):
    status, out, err = cli("failures", *files, *arguments)
    assert (status, out) == (2, "") and message in err


def test_what_time_leaves_out_is_said(cli, files):
    status, out, err = cli("failures", *files, "--time-limit", "0")
    assert (status, out) == (0, "No failure was examined.\n") and "before 4 of the 4 failures" in err


@pytest.mark.slow
def test_a_cluster_gives_the_same_answer(cli, files):
    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        for command in (["failures"], ["plan", "--failures"]):
            here = cli(*command, *files, "--json")[1]
            assert cli(*command, *files, "--json", "--scheduler", cluster.scheduler_address)[1] == here
            assert "utilisation" in here


def test_plan_keeps_its_document(cli, files):
    document = json.loads(cli("plan", *files, "--failures", "--algorithm", "ecmp", "--json")[1])
    expected = {"link": 2, "source": "a", "target": "c", "unserved": 0, "unserved_rate": 0, "throughput": 15e6}
    assert expected.items() <= document["failures"][1].items()
    assert (document["intact"]["moved"], document["failures"][1]["moved"]) == (0, pytest.approx(2 / 3))


def test_a_terminal_gets_a_bar_and_a_file_gets_lines(cli, files, monkeypatch):
    monkeypatch.setattr(output, "_QUIET_SECONDS", 0)
    assert cli("failures", *files)[2].endswith("examined 3 of 4 failures\nexamined 4 of 4 failures\n")
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", terminal)
    cli("failures", *files)
    assert "━" * 24 in terminal.getvalue() and "examined 4 of 4 failures" in terminal.getvalue()


def test_plan_says_when_time_cut_its_replans_short(cli):
    err = cli("plan", "sndlib/polska", "--capacity", "500M", "--failures", "--time-limit", "0")[2]
    assert "of the replans were done" in err
