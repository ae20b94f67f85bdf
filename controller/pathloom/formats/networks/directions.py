"""Pairs of columns that give a measure for each direction of a link, such as `Cost (A-Z)` and `Cost (Z-A)`."""

import re
from collections.abc import Sequence

from pathloom.formats.text.fields import rank_of
from pathloom.formats.text.header import field_name

_TO = r" ?(?:-*>|-|_|to|\N{EN DASH}|\N{RIGHTWARDS ARROW})? ?"
_DIRECTION = re.compile(
    rf"[(\[]?(?<![a-z])(?:(a{_TO}[bz]|forward|fwd)|[bz]{_TO}a|reverse|rev|backward)(?![a-z])[)\]]?", re.I
)


def paired_columns(header: Sequence[str]) -> tuple[list[str], dict[int, int]]:
    """The header with a plain title on each pair's forward column, and from that column's position to the other's."""
    forward: dict[str, int] = {}
    backward: dict[str, int] = {}
    for position, title in enumerate(header):
        if found := _DIRECTION.search(title[:80]):
            plain = " ".join(f"{title[: found.start()].rstrip('_')} {title[found.end() :].lstrip('_')}".split())
            (forward if found[1] else backward).setdefault(plain, position)
    titles, pairs = list(header), {}
    for plain, position in forward.items():
        name = field_name(plain)
        has_own_column = any(field_name(title) == name and rank_of(title) == rank_of(plain) for title in titles)
        if plain in backward and name in ("capacity", "delay", "cost") and not has_own_column:
            titles[position], pairs[position] = plain, backward[plain]
    return titles, pairs
