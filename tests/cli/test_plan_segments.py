import csv
import json

import pytest
from PIL import Image


@pytest.fixture
def steer(cli, tmp_path):
    """Plans for a triangle in which a third of one demand is best sent by a switch that is named like a formula."""
    (tmp_path / "net.csv").write_text("source,target,capacity\na,=b,10M\n=b,c,10M\na,c,20M\nc,d,50M\n")
    (tmp_path / "demands.csv").write_text("source,target,rate\na,c,15M\nc,d,5M\n")
    return lambda *more: cli("plan", tmp_path / "net.csv", "--demands", tmp_path / "demands.csv", *more)


def test_the_table_lists_the_steered_demands_alone(steer):
    status, out, _ = steer("--max-segments", "2", "--objective", "utilisation")
    assert status == 0
    assert [line.split() for line in out.splitlines()[2:5]] == [
        ["a", "c", "66.7%", "10", "Mbit/s", "c"],
        ["a", "c", "33.3%", "5", "Mbit/s", "=b", ">", "c"],
        [],
    ]
    assert "The busiest link is at 50%. No plan with 2 segments gets it below" in out
    assert "Steered: 1 of 2 demands (50.0%), 1 of them split" in out


def test_traffic_that_fits_is_not_steered(steer):
    out = steer("--max-segments", "2")[1]
    assert "No demand is steered." in out and "Segment list" not in out


def test_the_files_hold_every_list(steer, tmp_path):
    files = "--csv", tmp_path / "lists.csv", "--plot", tmp_path / "plan.png"
    document = json.loads(steer("--max-segments", "2", "--objective", "utilisation", "--json", *files)[1])
    assert {tuple(one["nodes"]): one["rate"] for one in document["segments"]} == pytest.approx(
        {("a", "c"): 10e6, ("a", "=b", "c"): 5e6, ("c", "d"): 5e6}
    )
    with (tmp_path / "lists.csv").open(encoding="utf-8-sig") as stream:
        rows = [(row["source"], row["waypoints"], round(float(row["share"]), 3)) for row in csv.DictReader(stream)]
    assert rows == [("a", "", 0.667), ("a", "'=b", 0.333), ("c", "", 1)]
    assert len(Image.open(tmp_path / "plan.png").getcolors(1 << 24)) > 50


@pytest.mark.parametrize("more", [["0"], ["2", "--failures"], ["2", "--step", "all"], ["2", "--survive", "link"]])
def test_what_segments_cannot_do_is_refused(steer, more):
    status, out, err = steer("--max-segments", *more)
    assert (status, out) == (2, "") and "segments: " in err
