import csv
import math
import re

import pytest
from PIL import Image

from pathloom.bench.claims import Claim, number
from pathloom.bench.experiment import Exhibit, Settings
from pathloom.bench.palette import COLOURS
from pathloom.bench.report import claim_rows, column_groups, outcome, write_csv, write_report
from pathloom.bench.runner import Result

HOSTILE = "<script>alert(1)</script> $\\frac{$ {{ 7*7 }}"


def test_csv_defuses_formulas_and_keeps_numbers(tmp_path):
    names = ["=1+1", "+1", "-1", "@SUM(A1)", " =1", "\tx", 'Kraków, "old"\ntown']
    write_csv(tmp_path / "rows.csv", [*({"=name": name} for name in names), {"gain": -1 / 3}])
    with (tmp_path / "rows.csv").open(encoding="utf-8-sig", newline="") as stream:
        header, *rows = csv.reader(stream)
    assert header == ["'=name", "gain"]
    assert [row[0] for row in rows] == [*(f"'{name}" for name in names[:-1]), names[-1], ""]
    assert float(rows[-1][1]) == -1 / 3


@pytest.mark.parametrize(
    ("paper", "ours", "holds"),
    [(0.45, 0.18, False), (0.05, 0.09, False), (467, 219, False), (0.5, 0.6, True), (10, 8, True)],
)
def test_a_number_holds_within_a_fifth_on_either_side(paper, ours, holds):
    assert number("rules", paper, ours, "ties").holds is holds


@pytest.mark.parametrize(
    ("found", "departure", "expected"),
    [
        ([], "", "measured"),
        ([10, 11], "", "reproduced"),
        ([10, 11], "stand-in networks", "indicative"),
        ([10, 20], "", "differs"),
        ([10, 20], "stand-in networks", "differs"),
    ],
)
def test_any_run_can_differ_and_only_the_papers_own_can_reproduce(found, departure, expected):
    claims = [number("rules", 10, ours, "ties") for ours in found]
    exhibit = Exhibit("slug", "title", [], "Reproduced, it says.", claims=claims, departure=departure)
    assert outcome(exhibit) == expected
    for row, ours in zip(claim_rows(exhibit), found, strict=True):
        assert (row["paper"], row["here"], row["likely cause"].endswith("ties")) == ("10", str(ours), ours == 20)


def test_a_method_keeps_its_colour_from_plot_to_plot(tmp_path):
    def colours(slug):
        with Image.open(tmp_path / f"toy/{slug}.png") as plot:
            used = {f"#{bytes(colour).hex()}" for _, colour in plot.convert("RGB").getcolors(1 << 24)}
        return used & set(COLOURS[:6])

    row = {"case": "a", "wide": 1, "short": 2, "short, per node": 3}
    exhibits = [
        Exhibit("both", "Both", [row], "", "case", ("wide", "short")),
        Exhibit("variant", "A variant", [row], "", "case", ("short, per node",)),
        Exhibit("line", "A line", [row | {"case": 1}, row | {"case": 2}], "", "case", ("short",)),
        Exhibit("group", "By method", [{"method": "short", "paths": 2}], "", "method", ("paths",)),
    ]
    write_report(tmp_path, [Result("toy", "A paper", exhibits, [row])], Settings())
    assert colours("both") > colours("variant") == colours("line") == colours("group") != set()


def test_a_wide_table_is_split_and_loses_no_column():
    row = {"network": "rf3967"} | {f"lagrangian, {count} labels": 1000.0 for count in range(14)}
    groups = column_groups([row])
    assert [len(group) for group in groups] == [8, 8]
    assert [column for group in groups for column in group[1:]] == list(row)[1:]
    assert column_groups([{"only": 1}]) == [["only"]]


def test_the_report_stands_alone_and_names_stay_text(tmp_path):
    bars = [{"network": HOSTILE, "paper": None, "ours": 2.0}, {"network": "b", "paper": 3, "ours": math.nan}]
    lines = [{"size": size, "ours": size / 10} for size in (100, 1, 0)]
    failed = Claim(HOSTILE, HOSTILE, HOSTILE, False, HOSTILE)
    exhibits = [
        Exhibit("bars", HOSTILE, bars, HOSTILE, "network", ("paper", "ours"), HOSTILE, claims=[failed]),
        Exhibit("lines", "Lines", lines, "", "size", ("ours",), log_scale=True),
        Exhibit("empty", "Empty", [], "Nothing ran.", "size", ("ours",)),
    ]
    page = write_report(tmp_path, [Result("toy", HOSTILE, exhibits, bars)], Settings()).read_text("utf-8")
    assert "<script" not in page
    assert "&lt;script&gt;alert(1)&lt;/script&gt; $\\frac{$ {{ 7*7 }}" in page
    assert page.count('<span class="badge differs">differs</span>') == 3  # at a glance, at the exhibit and at its claim
    assert sorted({link[:5] for link in re.findall(r'(?:src|href)="([^"]*)"', page)}) == ["#toy-", "data:"]
    written = {file.name for file in (tmp_path / "toy").iterdir()}
    assert written == {"raw.csv", "claims.csv", "bars.csv", "bars.png", "lines.csv", "lines.png", "empty.csv"}
    with Image.open(tmp_path / "toy/bars.png") as plot:
        assert (0xD5, 0x5E, 0x00) in {colour for _, colour in plot.convert("RGB").getcolors(1 << 24)}
