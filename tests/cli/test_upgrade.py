import json

import pytest

from pathloom import load


@pytest.fixture
def files(tmp_path):
    (tmp_path / "net.csv").write_text("source,target,capacity\na,b,10M\nb,c,10M\na,c,20M\nc,d,50M\n")
    (tmp_path / "demands.csv").write_text("source,target,rate\na,c,32M\nc,d,5M\n")
    return tmp_path / "net.csv", "--demands", tmp_path / "demands.csv"


def test_the_table_says_what_to_buy(cli, files):
    status, out, _ = cli("upgrade", *files)
    assert status == 0
    assert " ".join(out.splitlines()[2].split()) == "a - c 20 Mbit/s 10 Mbit/s 30 Mbit/s 80%"
    assert "Add 10 Mbit/s on 1 link to keep every link at 80% or less.\nNo upgrade does that with less than 10" in out
    assert cli("upgrade", *files, "--scale", "0.5")[1].startswith("Nothing to add")


def test_the_saved_network_survives(cli, files, tmp_path):
    options = "--survive", "link", "--utilisation", "50%", "--step", "25", "--unit", "Mbps"
    written = "--save", tmp_path / "new.yaml", "--csv", tmp_path / "new.csv", "--plot", tmp_path / "new.svg"
    document = json.loads(cli("upgrade", *files, *options, *written, "--json")[1])
    assert [link["added"] for link in document["links"]] == [75e6, 75e6, 50e6, 0]
    assert (document["total"], document["bound"], len(document["unprotected"])) == (200e6, 200e6, 2)
    assert len((tmp_path / "new.csv").read_text().splitlines()) == 5
    assert "Add 200 Mbit/s on 3 links" in (tmp_path / "new.svg").read_text()
    assert load(tmp_path / "new.yaml").demands == {("a", "c"): 32e6, ("c", "d"): 5e6}
    planned = cli("plan", tmp_path / "new.yaml", "--survive", "link", "--objective", "utilisation", "--json")[1]
    assert json.loads(planned)["utilisation"] <= 0.5


def test_plan_prints_bypasses_and_names_the_links_without_any(cli, files, tmp_path):
    status, out, _ = cli("plan", *files, "--survive", "link", "--csv", tmp_path / "p.csv", "--plot", tmp_path / "p.svg")
    assert status == 0 and "With ecmp" not in out
    assert "Every demand gets at least 31.25%, with any one protected link down." in out
    assert "a > c 10 Mbit/s a > b > c" in " ".join(out.split())
    assert out.endswith("no way round: c - d.\n")
    assert (tmp_path / "p.csv").read_text().splitlines()[-1].endswith(",a > b > c,a > c")
    assert "no way round" in (tmp_path / "p.svg").read_text()
    document = json.loads(cli("plan", *files, "--survive", "link", "--json")[1])
    assert [path["nodes"] for each in document["bypasses"] for path in each["paths"]] == [["a", "b", "c"]]


def test_a_pair_with_no_path_fails_after_the_answer(cli, files):
    files[0].write_text("source,target,capacity\na,b,10M\nc,d,1M\n")
    status, out, err = cli("upgrade", *files)
    assert status == 1 and "c - d" in out and "no path for a -> c" in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["upgrade", "--utilisation", "80"], "such as 0.8 or 80%"),
        (["upgrade", "--utilisation", "most"], "such as 0.8 or 80%"),
        (["upgrade", "--step", "big"], "--step: "),
        (["upgrade", "--step", "0"], "step: expected a capacity above 0"),
        (["upgrade", "--survive", "switch"], "survive: 'switch' is not one of link"),
        (["upgrade", "--save", "new.txt"], "must end in"),
        (["plan", "--survive", "link", "--failures"], "cannot be combined with --failures"),
    ],
)
def test_bad_arguments(cli, files, arguments, message):
    status, out, err = cli(*arguments, *files)
    assert (status, out) == (2, "") and message in err


def test_the_size_of_a_step_is_said_back(cli, files):
    # Elsewhere, `--step 3` picks a matrix.
    assert "No upgrade in steps of 3 bit/s does that" in cli("upgrade", *files, "--step", "3")[1]
