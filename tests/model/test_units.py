import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pathloom import InputError
from pathloom.model.units import format_rate, parse_delay, parse_duration, parse_rate


@pytest.mark.parametrize(
    "text",
    [
        *(40e6, 40_000_000, "4e7", "40M", " +40 m ", "40 Mbit/s", "40MBit/s", "40 Mbps", "40Mb/s", "40 Mbits/sec"),
        *("40 megabits per second", "0.04G", "0,040 Gbps", "40,000,000", "40.000.000", "40 000 000", "40_000k"),
        *("40'000 kbit/s", "40,000.0k", "40.000,0k", "40\N{NO-BREAK SPACE}Mbit/s"),
    ],
)
def test_rates_as_people_type_them(text):
    assert parse_rate(text) == 40e6


@pytest.mark.parametrize("text", ["90", "90s", "90 seconds", "90000ms", "1.5min", "0.025h"])
def test_durations(text):
    assert parse_duration(text) == 90


@pytest.mark.parametrize("value", [-0.0, "-0", "-0.000", "-0.0e+00", "-0M"])
def test_a_negative_zero_is_zero(value):
    assert repr(parse_rate(value)) == "0.0"


def test_a_rate_too_small_to_compute_with_is_refused():
    with pytest.raises(InputError, match="'1e-320' is too small"):
        parse_rate("1e-320")


def test_scaling_is_exact_and_a_written_unit_beats_the_columns():
    assert parse_rate("4.1M") == parse_rate("4.1", unit=1e6) == parse_rate("4100k", unit=1e9) == 4_100_000
    assert parse_rate(0) == 0


@pytest.mark.parametrize(
    ("value", "reason"),
    [
        *((text, "may mean bytes") for text in ("40MB/s", "40 MBps", "40 MBPS", "5 kB", "1 Gbyte/s")),
        ("1,000", "thousands or decimals; write 1000 or 1"),
        ("1,250M", "write 1250 or 1.25"),
        ("-5M", "negative"),
        (-1, "negative"),
        ("1e999", "too large"),
        ("1e300T", "too large"),
        pytest.param(10**5000, "too large", id="huge"),
        *(
            (value, "not a rate")
            for value in ("", "fast", "5ms", "1.2.3", "1 0", "40Mi", "1_0", math.nan, math.inf, True, None)
        ),
    ],
)
def test_a_bad_rate_is_refused_with_the_reason(value, reason):
    with pytest.raises(InputError, match=reason):
        parse_rate(value)


@pytest.mark.parametrize(
    "text", [0.3, "0.3", "0,3 ms", "300us", "300 \N{MICRO SIGN}s", "0.0003 S", "3e5ns", "0.3 msec"]
)
def test_delays_as_people_type_them(text):
    assert parse_delay(text) == 0.3


@pytest.mark.parametrize("text", ["5m", "5M", "-1ms", "1,000ms", "nan"])
def test_a_bad_delay_is_refused(text):
    with pytest.raises(InputError, match=text):
        parse_delay(text)


def test_formatting_rounds_to_three_digits():
    shown = [format_rate(rate) for rate in (0, 999, 999_600, 1.234e9, 2.5e15, math.inf)]
    assert shown == ["0 bit/s", "999 bit/s", "1 Mbit/s", "1.23 Gbit/s", "2500 Tbit/s", "unlimited"]


@given(st.just(0) | st.floats(1e-99, 1e18))
def test_a_formatted_rate_reads_back(rate):
    assert parse_rate(format_rate(rate)) == pytest.approx(rate, rel=0.006)


@given(st.text("0123456789.,_ eE+-kMGbBit/ps\N{SUPERSCRIPT TWO}", max_size=12))
def test_any_text_gives_a_rate_or_an_input_error(text):
    try:
        assert 0 <= parse_rate(text) < math.inf
    except InputError as error:
        assert repr(text) in str(error)
