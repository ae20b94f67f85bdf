import csv
import math
import re

import pytest
from PIL import Image

from pathloom.bench.experiment import Exhibit, Settings
from pathloom.bench.report import outcome, write_csv, write_report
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
    ("verdict", "expected"),
    [
        ("Reproduced: 3 bits.", "reproduced"),
        ("Not reproduced: 9 bits.", "not reproduced"),
        ("Partly reproduced: on 2 of 5 networks.", "partly reproduced"),
        ("The saving is reproduced. The run time is not reproduced.", "partly reproduced"),
        ("Inconclusive: 9 bits.", "inconclusive"),
        ("Reproduced: 3 bits. Inconclusive: 9 bits.", "partly reproduced"),
        ("HiGHS takes 3 times as long.", "measured"),
    ],
)
def test_outcome_follows_the_verdict(verdict, expected):
    assert outcome(Exhibit("slug", "title", [], verdict)) == expected


def test_the_report_stands_alone_and_names_stay_text(tmp_path):
    bars = [{"network": HOSTILE, "paper": None, "ours": 2.0}, {"network": "b", "paper": 3, "ours": math.nan}]
    lines = [{"size": size, "ours": size / 10} for size in (100, 1, 0)]
    exhibits = [
        Exhibit("bars", HOSTILE, bars, f"Not reproduced: {HOSTILE}", "network", ("paper", "ours"), HOSTILE),
        Exhibit("lines", "Lines", lines, "Reproduced.", "size", ("ours",), log_scale=True),
        Exhibit("empty", "Empty", [], "Nothing ran.", "size", ("ours",)),
    ]
    page = write_report(tmp_path, [Result("toy", HOSTILE, exhibits, bars)], Settings()).read_text("utf-8")
    assert "<script" not in page
    assert "&lt;script&gt;alert(1)&lt;/script&gt; $\\frac{$ {{ 7*7 }}" in page
    assert page.count('<span class="badge not">not reproduced</span>') == 2  # at a glance, and at the exhibit
    assert sorted({link[:5] for link in re.findall(r'(?:src|href)="([^"]*)"', page)}) == ["#toy-", "data:"]
    written = {file.name for file in (tmp_path / "toy").iterdir()}
    assert written == {"raw.csv", "bars.csv", "bars.png", "lines.csv", "lines.png", "empty.csv"}
    with Image.open(tmp_path / "toy/bars.png") as plot:
        assert (0xD5, 0x5E, 0x00) in {colour for _, colour in plot.convert("RGB").getcolors(1 << 24)}
