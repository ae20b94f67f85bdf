import datetime
import zipfile

import openpyxl
import pytest
from tests.formats.ring import DEMANDS, FIXTURES, content, noted

from pathloom import InputError, load
from pathloom.formats import load_flows, load_series
from pathloom.formats.text import limits

LINKS = [
    ["Our ring"],
    [],
    [None, "A-End", "Z-End", "Capacity\n(Gbit/s)", "delay"],
    [None, "Zürich", "no", 10, 1.5],
    [None, "no", "01", "2,5G", 2.0],
    [None, "01", "Zürich", 0.04, 0.25],
]
MATRIX = [["Mbit/s", "Zürich", "no", "01"], ["Zürich", None, 1.5], ["no", None, None, 20], ["01"]]


@pytest.fixture
def book(tmp_path):
    def save(number_format="General", **sheets):
        workbook = openpyxl.Workbook()
        for title, rows in sheets.items():
            sheet = workbook.create_sheet(title)
            for row in rows:
                sheet.append(row)
            sheet["C2"].number_format = number_format
        workbook.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return save


def test_one_workbook_holds_links_and_demands(book):
    file = book(About=[["by hand"]], Traffic=MATRIX, Links=LINKS)
    network = load(file, file)
    assert content(network) == (*content(load(FIXTURES / "ring.csv"))[:2], DEMANDS)
    assert noted(network, "read the sheet 'Links'")


def test_a_sheet_is_picked_by_name_where_titles_do_not_tell(book):
    file = book(March=MATRIX, April=MATRIX[:1])
    with pytest.raises(InputError, match=r"has the sheets March, April; pick one, as in '.*book.xlsx#March'"):
        load(FIXTURES / "ring.csv", file)
    assert load(FIXTURES / "ring.csv", f"{file}#March").demands == DEMANDS
    with pytest.raises(InputError, match="no sheet is called 'Mach'; did you mean 'March'"):
        load(f"{file}#Mach")


def test_numbers_dates_and_shown_units_keep_their_meaning(book):
    rows = [["from", "to", "capacity"], [1, 2.0, 1.125], [2, 3, "2,5G"]]
    network = load(book('0.0 "Gbps"', one=rows))
    assert (network.switches, network.arcs[0].capacity) == (("1", "2", "3"), 1.125e9)
    rows = [["when", "from", "to", "rate"], *([datetime.datetime(2024, 3, day), "no", "01", day] for day in (1, 2))]
    assert load_series(FIXTURES / "ring.csv", book(one=rows)).times == ("2024-03-01 00:00:00", "2024-03-02 00:00:00")
    assert load_flows(book(one=[["from", "to", "flow"], ["s", "t", 3]]))[0].graph["s"]["t"]["flow"] == 3


@pytest.mark.parametrize(
    ("cell", "message"), [("=2*5", "the formula in C3 has no value"), ("#REF!", "capacity: '#REF!' is not a rate")]
)
def test_an_error_names_the_row(book, cell, message):
    with pytest.raises(InputError, match=f"book.xlsx:3: {message}"):
        load(book(one=[["from", "to", "capacity"], [], ["a", "b", cell]]))


def test_other_archives_and_bombs_are_refused(book, tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "other", "w") as archive:
        archive.writestr("links.csv", "a,b\n")
    with pytest.raises(InputError, match="no Excel workbook"):
        load(tmp_path / "other")
    file = book(one=LINKS)
    monkeypatch.setattr(limits, "BYTES", file.stat().st_size)
    with pytest.raises(InputError, match="bytes once unpacked"):
        load(file)
