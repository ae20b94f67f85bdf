import json

import networkx as nx
import pytest


@pytest.fixture
def ring(tmp_path):
    """A ring of four, with a spur behind one of its switches."""
    graph = nx.cycle_graph(["Paris, FR", "a", "out", "b"])
    graph.add_edge("spur", "a")
    nx.write_graphml(graph, tmp_path / "ring.graphml")
    return tmp_path / "ring.graphml"


def test_the_tables_show_paths_next_hops_and_the_limit(cli):
    status, out, _ = cli("protect", "sndlib/polska", "-i", "gdansk,Poznan", "-e", "Krakow", "-e", "Rzeszow")
    assert status == 0
    assert "Gdansk > Bialystok > Rzeszow" in out
    assert "Next hops" in out
    assert "at least 2 link-disjoint paths. That is optimal: every path from 'Gdansk' crosses" in out


def test_json_and_plot_with_a_comma_in_a_name(cli, ring, tmp_path):
    status, out, _ = cli("protect", ring, "-i", "Paris, FR", "-e", "out", "--json", "--plot", tmp_path / "paths.svg")
    answer = json.loads(out)
    assert (status, answer["k"], answer["bound"]) == (0, 2, 2)
    assert (
        sorted(path["nodes"][1] for path in answer["paths"]) == sorted(answer["next_hops"]["Paris, FR"]) == ["a", "b"]
    )
    assert "<svg" in (tmp_path / "paths.svg").read_text()


def test_an_ingress_with_no_path_fails_the_run_and_says_what_would_work(cli, ring):
    status, out, err = cli("protect", ring, "-i", "spur,a", "-e", "out")
    assert status == 1
    assert "a > out" in out
    assert "allow transit" in err
    assert cli("protect", ring, "-i", "spur,a", "-e", "out", "--transit")[0] == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-i", "spurr"], "did you mean 'spur'"),
        (["-i", "out"], "is an egress too"),
        (["-i", ","], "name at least one"),
        (["-i", "a", "--disjoint", "edge"], "link, node"),
    ],
)
def test_bad_input_exits_with_2(cli, ring, arguments, message):
    status, out, err = cli("protect", ring, "-e", "out", *arguments)
    assert (status, out) == (2, "")
    assert message in err


@pytest.mark.parametrize("text", ["from,to\na,b\n", "from,to,capacity\na,b,10G\n"])
def test_capacities_draw_no_warning_whether_given_or_not(cli, tmp_path, text):
    (file := tmp_path / "link.csv").write_text(text)
    for command in (("protect", file, "-i", "a", "-e", "b"), ("encode", file)):
        status, _, err = cli(*command)
        assert status == 0 and "warning" not in err  # a slow run reports its progress there
