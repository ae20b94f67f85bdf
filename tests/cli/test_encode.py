import json
import re

import pytest

from pathloom.encoding.comparison import NAMES

LINKS = "source,target,capacity\na,b,1G\nb,c,1G\na,d,1G\nd,c,1G\nc,e,1G\ne,f,1G\nc,g,1G\ng,f,1G\n"


@pytest.fixture
def example(tmp_path):
    (tmp_path / "links.csv").write_text(LINKS)
    (tmp_path / "paths.txt").write_text("a b c e f\na b c g f\na d c e f\na d c g f\n")
    return tmp_path / "links.csv", tmp_path / "paths.txt"


def test_the_table_has_every_encoding(cli, example):
    status, out, _ = cli("encode", *example)
    assert status == 0 and "4 paths" in out
    assert [line.split()[0] for line in out.splitlines()[3:]] == list(NAMES)


def test_the_default_is_a_path_for_each_demand_or_pair(cli, example):
    assert json.loads(cli("encode", example[0], "--json")[1])["paths"] == 7 * 6
    assert json.loads(cli("encode", "sndlib/polska", "--json")[1])["paths"] == 66


def test_smaller_tables_change_the_recommendation(cli):
    def recommended(size):
        return json.loads(cli("encode", "topozoo/Abilene", "--table-size", size, "--json")[1])["recommended"]

    assert [recommended(size) for size in (1000, 35, 18)] == ["hop-by-hop", "middlepoints", "path-switching"]


def test_when_nothing_fits_the_error_names_a_size_that_does(cli, example):
    status, out, err = cli("encode", *example, "--table-size", 2)
    assert status == 1 and "pathlets" in out
    assert cli("encode", *example, "--table-size", re.search(r"fits (\d+)", err)[1])[0] == 0


@pytest.mark.parametrize("name", sorted(set(NAMES) - {"hop-labels"}))
def test_the_fullest_table_is_the_longest_file(cli, example, tmp_path, name):
    status, out, _ = cli("encode", example[0], "--flows", tmp_path / "out", "--encoding", name, "--json")
    lengths = [len(file.read_text().splitlines()) for file in (tmp_path / "out").glob("?.flows")]
    assert (status, len(lengths)) == (0, 7)
    assert max(lengths) == json.loads(out)["encodings"][NAMES.index(name)]["fullest_table"]


def test_a_switch_name_cannot_leave_the_folder(cli, tmp_path):
    (tmp_path / "links.csv").write_text("source,target\n../up,b\n")
    assert cli("encode", tmp_path / "links.csv", "--flows", tmp_path / "out")[0] == 0
    assert sorted(file.name for file in tmp_path.rglob("*.flows")) == ["s1.flows", "s2.flows"]
    assert json.loads((tmp_path / "out/wiring.json").read_text())["switches"][0]["name"] == "../up"


@pytest.mark.parametrize(
    ("options", "status", "message"),
    [
        (["--encoding", "pathlet"], 2, "did you mean 'pathlets'"),
        (["--encoding", "hop-labels"], 1, "carries only 0 of the 4 paths"),
        (["--encoding", "hop-labels", "--max-labels", 4], 1, "Open vSwitch holds 3"),
        (["--encoding", "middlepoints", "--table-size", 8], 1, "does not fit"),
    ],
)
def test_flows_that_would_not_work_are_not_written(cli, example, tmp_path, options, status, message):
    answer = cli("encode", *example, "--flows", tmp_path / "out", *options)
    assert answer[0] == status and message in answer[2]
    assert not (tmp_path / "out").exists()


def test_a_folder_that_cannot_be_made_is_bad_input(cli, example):
    status, _, err = cli("encode", *example, "--flows", example[0])
    assert status == 2 and "cannot write flows" in err


def test_a_pair_has_at_most_one_path_per_dscp_value(cli, example, tmp_path):
    example[1].write_text("".join("a b " * turns + "\n" for turns in range(1, 66)))
    status, _, err = cli("encode", *example, "--flows", tmp_path / "out", "--encoding", "mpls")
    assert status == 1 and "at most 64 paths from 'a' to 'b'" in err
