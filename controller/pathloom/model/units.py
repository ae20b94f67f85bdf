"""Numbers, rates and delays, as people type and read them. A value with two readings is refused, with both."""

import math
import re
from decimal import Decimal

from pathloom.model.errors import InputError

_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12, "kilo": 1e3, "mega": 1e6, "giga": 1e9, "tera": 1e12}
_RATE_UNIT = re.compile(
    r"(kilo|mega|giga|tera|[kmgt]?) ?(?:(bits?|bytes?|b) ?(?:/ ?|p|per ?)?(?:s|sec|second)?)?", re.I
)
_DELAY_UNITS = {
    **dict.fromkeys(("ns", "nsec", "nanosecond", "nanoseconds"), 1e-6),
    **dict.fromkeys(("us", "usec", "\N{GREEK SMALL LETTER MU}s", "microsecond", "microseconds"), 1e-3),
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), 1.0),
    **dict.fromkeys(("s", "sec", "second", "seconds"), 1e3),
}
_LONG_UNITS = {
    **dict.fromkeys(("m", "min", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hour", "hours"), 3600.0),
}

_QUANTITY = re.compile(r"\+?([.,]?\d(?:[\d.,_'\u2019]| (?=\d))*)(e[+-]?\d+)? ?(.*)", re.I)
_DECIMAL = re.compile(r"\d+[.,]?\d*|[.,]\d+")
_GROUPED = re.compile(r"[1-9]\d{0,2}(?P<mark>[., _'\u2019])\d{3}(?:(?P=mark)\d{3})*(?:(?!(?P=mark))[.,]\d+)?")
_TWO_READINGS = re.compile(r"[1-9]\d{0,2},\d{3}")
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_LONGEST = 400
_LEAST_RATE = 1e-100  # The engines divide by rates, which overflows near the smallest floats.
_NEGATIVE_ZERO = re.compile(r"[-\u2212](?=0+(?:[.,]0*)?(?![\d.,]))")


def parse_rate(value: str | float, unit: float = 1.0) -> float:
    """Bit/s from text such as `40M`, `40 Mbit/s` or `1.5Gbps`. A bare number counts in `unit` bit/s."""
    expected = "a rate; write it like 40M, 40 Mbit/s or 1.5Gbps"
    number, suffix = _split(value, expected)
    rate = _scaled(value, number, rate_unit(suffix, value) if suffix else unit, expected)
    if 0 < rate < _LEAST_RATE:
        raise InputError(f"{_quoted(value)} is too small; expected 0, or {_LEAST_RATE:g} or more")
    return rate


def parse_delay(value: str | float, unit: float = 1.0) -> float:
    """Milliseconds from text such as `5ms` or `300us`. A bare number counts in `unit` milliseconds."""
    expected = "a delay; write it like 5ms or 300us"
    number, suffix = _split(value, expected)
    return _scaled(value, number, delay_unit(suffix) if suffix else unit, expected)


def parse_duration(value: str | float) -> float:
    """Seconds from text such as `10s`, `500ms` or `2min`. A bare number counts in seconds."""
    expected = "a duration; write it like 10s, 500ms or 2min"
    number, suffix = _split(value, expected)
    milliseconds = delay_unit(suffix or "s")
    return _scaled(value, number, milliseconds / 1e3 if milliseconds else _LONG_UNITS.get(suffix.lower()), expected)


def parse_number(value: str | float, unit: float = 1.0) -> float:
    """A finite number of 0 or more that carries no unit of its own, times `unit`."""
    number, suffix = _split(value, "a number")
    return _scaled(value, number, None if suffix else unit, "a number")


def rate_unit(word: str, value: object) -> float | None:
    """Bit/s in a unit such as `M` or `Gbit/s`, or None for another word. An error quotes `value`."""
    found = _RATE_UNIT.fullmatch(word)
    if not found:
        return None
    base = found[2] or ""
    if base == "B" or base.lower().startswith("byte"):
        raise InputError(f"{_quoted(value)} may mean bytes, and rates are in bits; write Mbit/s (1 MB/s is 8 Mbit/s)")
    return _PREFIXES[found[1].lower()]


def delay_unit(word: str) -> float | None:
    """Milliseconds in a unit such as `us`, or None for another word."""
    return _DELAY_UNITS.get(word.casefold())


def format_rate(rate: float) -> str:
    if math.isinf(rate):
        return "unlimited"
    for prefix in "TGMk":
        if rate >= 0.9995 * _PREFIXES[prefix.lower()]:
            return f"{float(f'{rate / _PREFIXES[prefix.lower()]:.3g}'):g} {prefix}bit/s"
    return f"{rate:.3g} bit/s"


def _split(value: object, expected: str) -> tuple[float, str]:
    """The number at the start of a value, and the text after it."""
    try:
        text = str(value)
        if 0 < (number := float(text)) < math.inf and "_" not in text:
            return number, ""
    except ValueError:
        if isinstance(value, int) and not isinstance(value, bool):
            raise InputError("the number is too large") from None
    text = " ".join(text.translate(_FULL_WIDTH).split())
    if _NEGATIVE_ZERO.match(text):  # As solvers print it.
        text = text[1:]
    if re.match(r"[-\u2212] ?[\d.,]", text):
        raise InputError(f"{_quoted(value)} is negative; expected 0 or more")
    found = _QUANTITY.fullmatch(text) if len(text) <= _LONGEST else None
    digits = found[1] if found else ""
    if _TWO_READINGS.fullmatch(digits):
        readings = f"{digits.replace(',', '')} or {float(digits.replace(',', '.')):g}"
        raise InputError(f"{_quoted(value)} is ambiguous: the comma may mark thousands or decimals; write {readings}")
    if not _DECIMAL.fullmatch(digits) and (grouped := _GROUPED.fullmatch(digits)):
        digits = digits.replace(grouped["mark"], "")
    if not found or not _DECIMAL.fullmatch(digits):
        raise InputError(f"{_quoted(value)} is not {expected}")
    return float(digits.replace(",", ".") + (found[2] or "")), found[3]


def _scaled(value: object, number: float, unit: float | None, expected: str) -> float:
    if unit is None:
        raise InputError(f"{_quoted(value)} is not {expected}")
    # In decimal, so that 4.1M is exactly 4100000.
    exact = unit == 1 or (unit > 1 and number.is_integer())
    scaled = number * unit if exact else float(Decimal(repr(number)) * Decimal(repr(unit)))
    if math.isinf(scaled):
        raise InputError(f"{_quoted(value)} is too large")
    return scaled


def _quoted(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."
