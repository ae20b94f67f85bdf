"""The unit that a cell's number format shows beside its number, as `#,##0" Gbps"_)` does in Excel."""

import operator
import re
from functools import lru_cache
from typing import NamedTuple

from pathloom.formats.text.fields import unit_of
from pathloom.model.errors import InputError

# Quoted text, an escaped character, padding or fill, a colour, locale or condition, and anything else.
_TOKEN = re.compile(r'"[^"]*"|\\.|[_*].|\[[^\]]*\]|General|E[-+]|.', re.I | re.S)
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=) *(-?\d+\.?\d*(?:e[-+]?\d+)?)\]", re.I)
_CURRENCY = re.compile(r"\[\$([^\]-]*)")
_SCALING = re.compile(r"[0#?]\.?(,+)(?![,0#?])")
_BARE_NUMBER = re.compile(r"[\s+]*\d[\d\s.,']*")
_GIGABIT = re.compile(r"gb?e|gig[es]?", re.I)  # As in `10 GbE`.
_COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "=": operator.eq,
    "<>": operator.ne,
}
_ABBREVIATIONS = {"k": 1, "m": 2, "g": 3, "b": 3, "t": 4}


class _Section(NamedTuple):
    """One of the parts of a format between semicolons. It shows the number divided `thousands` times by 1,000."""

    condition: tuple[str, float] | None
    unit: str
    thousands: int


def shown_quantity(value: float, number_format: str) -> tuple[float, str]:
    """The number and the unit that the cell shows, without its rounding. Without a unit, the number is as stored.

    >>> shown_quantity(2.5e9, '[>=1000000000]0.0,,," Gbps";0,," Mbps"')
    (2.5, 'Gbps')
    """
    for condition, unit, thousands in _sections(number_format):
        if condition is None or _COMPARISONS[condition[0]](value, condition[1]):
            return (value / 1000**thousands, unit) if unit and thousands else (value, unit)
    return value, ""


def unit_for_text(text: str, number_format: str) -> str:
    """The unit of a bare number that is stored as text. Excel shows it only beside true numbers."""
    section = _sections(number_format)[0]
    plain = section.condition is None and not section.thousands
    return section.unit if plain and _BARE_NUMBER.fullmatch(text) else ""


@lru_cache(maxsize=256)
def _sections(number_format: str) -> list[_Section]:
    parts: list[list[str]] = [[]]
    for token in _TOKEN.findall(number_format[:255]):  # Excel allows no more.
        if token == ";":
            parts.append([])
        else:
            parts[-1].append(token)
    return [_section(tokens) for tokens in parts]


def _section(tokens: list[str]) -> _Section:
    condition, digits, text = None, "", ""
    for token in tokens:
        if found := _CONDITION.fullmatch(token):
            condition = found[1], float(found[2])
        elif found := _CURRENCY.match(token):
            text += found[1]
        elif token[0] in '"\\':
            text += token[1:].removesuffix('"')
        elif token in "0#?.,":
            digits += token
        elif len(token) == 1:
            text += token
    scaling = _SCALING.search(digits)
    thousands = len(scaling[1]) if scaling else 0
    text = text.strip().strip("()[]")
    # In `0.0,"k"` the letter only makes up for the division, and the unit is still the column's.
    abbreviated = thousands == _ABBREVIATIONS.get(text.lower())
    return _Section(condition, "" if abbreviated else _unit_in(text), thousands)


def _unit_in(text: str) -> str:
    if _is_unit(text):
        return text
    if _GIGABIT.fullmatch(text):
        return "G"
    if re.search(r"\d ?[kMGT]", text):
        return text  # Such as `x 100G`. The cell is then refused, since its number alone is no rate.
    return next((word for word in re.findall(r"[^\s(),\[\]]{2,}", text) if _is_unit(word)), "")


def _is_unit(word: str) -> bool:
    if len(word) < 2 and word not in ("k", "K", "M", "G", "T", "m", "s"):
        return False
    try:
        return any(unit_of(name, word, word) for name in ("rate", "delay", "length"))
    except InputError:  # Bytes, which the reader of the column refuses.
        return True
