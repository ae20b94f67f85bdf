"""A ranking drawn as bars, beside a map that is too crowded to hold its figures."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path as File
from typing import Any

import numpy as np

from pathloom.cli.output import plain
from pathloom.cli.plot import drawing

MOST_BARS = 20


@contextmanager
def beside_bars(
    file: File,
    title: str,
    unit: str,
    names: Sequence[str],
    parts: Mapping[str, Sequence[float]],
    limit: float | None = None,
) -> Iterator[Any]:
    """A figure with a bar for each name, stacked from `parts`, and a line at `limit`. Gives the map's panel."""
    from pathloom.bench.figures import COLOURS

    with drawing(file, (16, 7.5) if names else (11, 7.5)) as figure:
        if not names:
            yield figure
            return
        grid = figure.add_gridspec(1, 2, width_ratios=(3, 2))
        left, right = map(figure.add_subfigure, (grid[0], grid[1]))
        axes, ends = right.add_subplot(xlabel=unit), np.zeros(len(names))
        axes.set_title(title, loc="left", fontsize=11)
        for (word, values), colour in zip(parts.items(), COLOURS, strict=False):
            if any(values):
                axes.barh(range(len(names)), values, 0.7, ends, color=colour, label=word)
                ends = ends + values
        axes.set_yticks(range(len(names)), [_short(name) for name in names], fontsize=9)
        axes.set_ylim(max(len(names), MOST_BARS // 2) - 0.5, -0.7)
        axes.set_xlim(0, 1.05 * max(ends.max(), limit or 0) or 1)
        axes.grid(axis="x")
        if limit:
            axes.axvline(limit, color="black", linestyle="--", linewidth=1)
        if ends.any():
            right.legend(loc="outside lower center", ncols=2, fontsize=9)
        yield left


def _short(name: str) -> str:
    text = plain(name).replace("\n", " ")
    return text if len(text) <= 50 else f"{text[:24]}…{text[-25:]}"
