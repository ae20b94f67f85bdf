"""Gives each method one colour for a whole report.

A series is named after its method, and a variant follows a comma, as in "best, 2 labels". Variants share their
method's colour, and differ in their pattern.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from pathloom.bench.experiment import Exhibit

# The first seven are Okabe and Ito's, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#7b3294", "#8c6d31", "#999933")
_FIXED = {"best": COLOURS[0], "Pathloom": COLOURS[0], "bound": "#98a2b3"}


class Look(NamedTuple):
    """`variant` is 0 for the method itself."""

    colour: str
    variant: int


def names_in(exhibit: Exhibit) -> list[str]:
    """All that has a colour in its plot. Where each group of bars is a method, those stand for the first series."""
    if exhibit.x == "method":
        return [*(str(row["method"]) for row in exhibit.rows), *exhibit.series[1:]]
    return list(exhibit.series)


def choose_looks(experiments: Sequence[Sequence[Exhibit]]) -> dict[str, Look]:
    """By series. Methods in one plot get different colours, and so do those of one experiment while colours last."""
    plotted_with: dict[str, set[str]] = defaultdict(set)
    for exhibit in (exhibit for exhibits in experiments for exhibit in exhibits):
        methods = set(map(_method, names_in(exhibit)))
        for method in methods:
            plotted_with[method] |= methods
    colours, looks = dict(_FIXED), dict[str, Look]()
    for exhibits in experiments:
        names = list(dict.fromkeys(name for exhibit in exhibits for name in names_in(exhibit)))
        own = list(dict.fromkeys(map(_method, names)))
        for method in own:
            if method not in colours:
                beside = Counter(map(colours.get, plotted_with[method]))
                used = Counter(map(colours.get, own))
                colours[method] = min((beside[one], used[one], turn, one) for turn, one in enumerate(COLOURS[1:]))[-1]
        variants = Counter[str]()
        for name in names:
            method = _method(name)
            variants[method] += name != method
            looks.setdefault(name, Look(colours[method], 0 if name == method else variants[method]))
    return looks


def _method(series: str) -> str:
    return series.partition(",")[0]
