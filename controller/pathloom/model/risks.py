"""Shared-risk groups, as columns and edge attributes spell them. The links of one group fail together.

A cell such as `none`, `no` or `TBD` names no group, and several columns (`SRLG 1`, `SRLG 2`) are taken together.
"""

import json
import re
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any, TypeAlias

Risks: TypeAlias = tuple[str, ...]

_TITLE = re.compile(r"(link)?(srlg|srg|(shared)?risk(link)?(group)?)s?(ids?|names?|list)?\d{0,2}")
_NO_GROUP = frozenset(
    ("", "-", "\N{EN DASH}", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "set()", "no", "tbd", "?")
)
_BRACKETED = re.compile(r"[\[({]([^\[\](){}]*)[\])}]")
_WHOLE_FLOAT = re.compile(r"(\d+)\.0")


@lru_cache(maxsize=1024)
def is_risk_title(title: object) -> bool:
    """Whether a column or attribute of this name lists groups, as `srlg`, `SRLG 2` and `Shared risk groups` do."""
    return isinstance(title, str) and bool(_TITLE.fullmatch(re.sub(r"[\W_]", "", title[:60].lower())))


def risks_among(attributes: Mapping[Any, Any]) -> Risks:
    """The groups of a link, from all of its attributes that list any."""
    listed = (parse_risks(value) for title, value in attributes.items() if is_risk_title(title))
    return tuple(dict.fromkeys(name for names in listed for name in names))


def parse_risks(value: object) -> Risks:
    """The names in a list, or in text that separates them by commas, semicolons or `|`.

    Spaces separate names only if every word has a digit.

    >>> parse_risks("north duct; bridge 2"), parse_risks("101 102"), parse_risks([7, "a,b"])
    (('north duct', 'bridge 2'), ('101', '102'), ('7', 'a,b'))
    """
    if isinstance(value, str) or not isinstance(value, Iterable):
        return _from_text(str(value).strip())
    names = [_without_fraction(str(name).strip()) for name in value if name is not None]
    # A set has no order of its own, and results must not vary from run to run.
    return tuple(dict.fromkeys(filter(None, sorted(names) if isinstance(value, set | frozenset) else names)))


def format_risks(risks: Risks) -> str:
    """Text that `parse_risks` reads back: the names between semicolons, or JSON where that would change one."""
    plain = ";".join(risks)
    return plain if parse_risks(plain) == risks else json.dumps(risks, ensure_ascii=False)


@lru_cache(maxsize=4096)  # Many links have the same groups, and then share one tuple.
def _from_text(text: str) -> Risks:
    if text.startswith('["'):
        try:
            return parse_risks(json.loads(text))
        except (ValueError, RecursionError):
            pass
    if printed_list := _BRACKETED.fullmatch(text):
        text = printed_list[1]
    names: list[str] = []
    for part in re.split(r"[,;|\n]", text):
        words = part.split()
        names += words if all(re.search(r"\d", word) for word in words) else [part]
    names = [name.strip().strip("'\"") for name in names]
    return parse_risks(name for name in names if name.lower() not in _NO_GROUP)


def _without_fraction(name: str) -> str:
    """pandas turns a column of numbers into floats as soon as one cell is empty."""
    found = _WHOLE_FLOAT.fullmatch(name)
    return found[1] if found else name
