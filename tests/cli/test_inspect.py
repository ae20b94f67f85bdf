import json

import pytest
from tests.formats.ring import FIXTURES

from pathloom import InputError
from pathloom.cli.inputs import read_network, switch_named


@pytest.fixture
def islands(tmp_path):
    file = tmp_path / "islands.yaml"
    file.write_text('links: [[a, b, 10G], [a, b], {from: c, to: "\\e[2Jd", directed: true}]\ndemands: [[a, c, 5M]]\n')
    return file


def test_the_summary_shows_sizes_and_assumptions(cli, islands):
    status, out, err = cli("inspect", islands)
    assert (status, err) == (0, "")
    for words in ("3 (5 arcs, 1 parallel, 1 one-way)", "2 (of 2, 2 switches)", "1 between components", "--capacity"):
        assert words in out


def test_the_summary_names_the_shared_risk_groups(cli, tmp_path):
    (file := tmp_path / "ducts.csv").write_text("from,to,srlg\na,b,duct;bridge\nb,c,duct\n")
    assert "risk groups 2 (duct, bridge)" in cli("inspect", file)[1]


def test_json_in_full(cli, islands):
    _, out, _ = cli("inspect", islands, "--capacity", "40M", "--json", "--full")
    report = json.loads(out)
    assert (report["switches"], report["components"], report["notes"]) == (4, [2, 2], [])
    assert report["capacity"] == {"min": 40e6, "median": 40e6, "max": 10e9}
    assert report["demand_list"] == [{"source": "a", "target": "c", "rate": 5e6}]
    assert len(report["arc_list"]) == 5


def test_the_full_table_shows_directions_and_no_escape_sequence(cli, islands):
    _, out, _ = cli("inspect", islands, "--full")
    assert (out.count("<->"), out.count(" -> ")) == (2, 1)
    assert "\x1b" not in out


def test_separate_demands(cli):
    _, out, _ = cli("inspect", FIXTURES / "ring.graph", "--demands", FIXTURES / "ring.demands")
    assert "2, in all 21.5 Mbit/s" in out


def test_listing_built_in_networks(cli):
    assert cli("inspect", "--list", "abilene")[1].split() == ["sndlib/abilene", "topozoo/Abilene"]
    assert "sndlib/polska" in json.loads(cli("inspect", "--list", "--json")[1])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "--list"),
        (["missing.gml"], "missing.gml: no such file"),
        (["sndlib/polska", "--capacity", "1GB"], "capacity: '1GB' may mean bytes"),
        (["sndlib/polska", "--capacity", "0"], "capacity: must be more than 0"),
        (["--list", "atlantis!"], "no built-in network"),
    ],
)
def test_bad_input_exits_with_2(cli, arguments, message):
    status, out, err = cli("inspect", *arguments)
    assert (status, out) == (2, "")
    assert message in err


def test_other_commands_warn_in_one_line_and_only_when_there_is_cause(capsys):
    read_network(str(FIXTURES / "ring.yaml"))
    assert capsys.readouterr().err == ""
    read_network("sndlib/polska")
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("warning: sndlib/polska: no capacities given: assumed 1 Gbit/s (set --capacity)")


def test_a_typed_switch_may_differ_in_case():
    network = read_network("topozoo/Abilene")
    assert switch_named(network, "new york", "--from") == "New York"
    with pytest.raises(InputError, match="--from: 'Denvr' is not in the network; did you mean 'Denver'"):
        switch_named(network, "Denvr", "--from")


def test_saving_one_step_of_a_series_scaled(cli, tmp_path):
    options = "--demands", FIXTURES / "series.hist", "--step", 1, "--scale", 2, "--unit", "kbps"
    status, out, _ = cli("inspect", FIXTURES / "ring.yaml", *options, "--save", tmp_path / "step.yaml")
    assert status == 0
    assert "step.yaml" in out
    assert json.loads(cli("inspect", tmp_path / "step.yaml", "--json")[1])["rate"]["max"] == 60e9


def test_a_matrix_is_summed_up_like_a_list(cli, islands, tmp_path):
    (tmp_path / "matrix").write_text(",c,a,b\nc,0,1,0\na,0,0,4\nb,2,0,0\n")
    report = json.loads(cli("inspect", islands, "--demands", tmp_path / "matrix", "--json")[1])
    assert (report["demands"], report["total_rate"], report["demands_between_components"]) == (3, 7, 2)
    assert report["rate"] == {"min": 1, "median": 2, "max": 4}
