import openpyxl
import pytest

from pathloom import InputError, load


def link(tmp_path, title, value, number_format):
    book = openpyxl.Workbook()
    book.active.append(["from", "to", title])
    book.active.append(["a", "b", value])
    book.active["C2"].number_format = number_format
    book.save(tmp_path / "links.xlsx")
    return load(tmp_path / "links.xlsx").arcs[0]


@pytest.mark.parametrize(
    ("value", "number_format"),
    [
        (10, '#,##0" Gbps"_)'),
        (10, '_(* #,##0.0" Gbit/s"_);[Red](#,##0.0" Gbit/s");"-"_);@'),
        (10, r"0\ \G\b\p\s"),
        (10, r'0\ "gbps";\-0'),
        (10, 'General" G"'),
        (10, '0"GE"'),
        (10, '0" GbE"'),
        (10, '"Gb/s "0'),
        (10, "#,##0 [$Gbps-409]"),
        (10, '0" Gbps (protected)"'),
        (1e10, '0.0,,," Gbps"'),
        (1e10, '[<1000000]0," kbps";[<1000000000]0,," Mbps";0,,," Gbps"'),
        ("10", '0" Gbps"'),
        ("10000M", '0" Gbps"'),
        (1e10, "0.00E+00"),
        (1e10, "#,##0,,"),
    ],
)
def test_a_capacity_is_what_the_cell_shows(tmp_path, value, number_format):
    assert link(tmp_path, "capacity", value, number_format).capacity == 10e9


def test_a_letter_for_thousands_leaves_the_columns_unit(tmp_path):
    assert link(tmp_path, "capacity (Mbps)", 10_000, '0.0,"k"').capacity == 10e9


def test_delays_and_distances_have_their_units_too(tmp_path):
    assert link(tmp_path, "delay", 250, '0" \N{MICRO SIGN}s"_)').delay == 0.25
    assert link(tmp_path, "distance", 200, '0" mi"').delay == pytest.approx(1.609344)


@pytest.mark.parametrize(("number_format", "message"), [('0" MB/s"_)', "may mean bytes"), ('0" x 100G"', "not a rate")])
def test_a_unit_that_cannot_be_used_is_refused(tmp_path, number_format, message):
    with pytest.raises(InputError, match=message):
        link(tmp_path, "capacity", 2, number_format)
