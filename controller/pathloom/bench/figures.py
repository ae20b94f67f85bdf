"""The look of every figure, and the plot of an exhibit."""

import math
import textwrap
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import cycle
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from pathloom.bench.experiment import Exhibit
from pathloom.bench.palette import COLOURS, Look

__all__ = ["COLOURS", "plot_exhibit", "saving"]

# For the variants of a method.
_HATCHES = "", "////", "....", "xxxx", "\\\\\\\\", "----", "oo"
_DASHES = "-", ":", "-.", "--"

_Columns = dict[str, NDArray[np.float64]]

_STYLE: Any = {
    "text.parse_math": False,  # a dollar sign in a user's name is a dollar sign
    "text.usetex": False,
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": "#e4e7ec",
    "legend.frameon": False,
    "hatch.color": "white",
}


@contextmanager
def saving(file: Path | str, size: tuple[float, float]) -> Iterator[Figure]:
    """A figure of `size` inches, written to `file` when the block ends. It needs no display."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=size, layout="constrained")
        yield figure
        figure.savefig(file, dpi=150, bbox_inches="tight", pad_inches=0.15)


def plot_exhibit(exhibit: Exhibit, file: Path, looks: Mapping[str, Look]) -> None:
    """Lines over a numeric `x`, else grouped bars. A missing value is left out, never drawn as zero."""
    positions: list[Any] = [row[exhibit.x] for row in exhibit.rows]
    columns = {name: np.array([_number(row[name]) for row in exhibit.rows]) for name in exhibit.series}
    columns = {name: values for name, values in columns.items() if np.isfinite(values).any()}
    with saving(file, size=(9, 4)) as figure:
        axes = figure.add_subplot(xlabel=exhibit.x, ylabel=textwrap.fill(exhibit.unit, 30))
        axes.set_title(textwrap.fill(exhibit.title, 100), loc="left", fontsize=10, color="#475467")
        axes.grid(axis="y")
        numeric = not any(math.isnan(_number(position)) for position in positions)
        if numeric:
            _draw_lines(axes, positions, columns, looks)
        else:
            _draw_bars(axes, positions, columns, looks, exhibit.series[0] if exhibit.x == "method" else None)
        if exhibit.log_scale and any((values > 0).any() for values in columns.values()):
            axes.set_yscale("log", nonpositive="mask" if numeric else "clip")
            axes.yaxis.set_major_formatter(lambda value, _: f"{value:,.10g}")
        elif 0 < axes.get_ylim()[0] < 0.7 * axes.get_ylim()[1]:
            axes.set_ylim(bottom=0)  # a cut axis would exaggerate the gaps
        if axes.get_legend_handles_labels()[0]:
            axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), fontsize=9)


def _number(value: object) -> float:
    return float(value) if isinstance(value, int | float) and math.isfinite(value) else math.nan


def _draw_lines(axes: Axes, positions: list[float], columns: _Columns, looks: Mapping[str, Look]) -> None:
    order = np.argsort(positions)
    for (name, values), marker in zip(columns.items(), cycle("os^Dv<>")):
        known = order[np.isfinite(values[order])]
        # Hollow markers and a dashed bound keep series apart where they coincide, as ours and its bound often do.
        colour, variant = looks[name]
        dashes = "--" if name == "bound" else _DASHES[variant % len(_DASHES)]
        axes.plot(
            np.array(positions)[known], values[known], ls=dashes, color=colour, marker=marker, mfc="none", label=name
        )
    if min(positions) > 0 and max(positions) >= 50 * min(positions):
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter(lambda value, _: f"{value:,.10g}")
    elif all(position == round(position) for position in positions):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def _draw_bars(
    axes: Axes, groups: list[Any], columns: _Columns, looks: Mapping[str, Look], by_group: str | None
) -> None:
    """Where the groups are methods, each lends its colour to its bar of the column `by_group`."""
    width = 0.8 / max(1, len(columns))
    for place, (name, values) in enumerate(columns.items()):
        centres = np.arange(len(groups)) - 0.4 + (place + 0.5) * width
        if name == by_group:
            axes.bar(centres, values, width, color=[looks[group].colour for group in groups])
        else:
            colour, variant = looks[name]
            axes.bar(centres, values, width, color=colour, hatch=_HATCHES[variant % len(_HATCHES)], label=name)
    labels = [str(group) for group in groups]
    crowded = len(labels) * max(map(len, labels)) > 70
    axes.set_xticks(range(len(labels)), labels, rotation=40 * crowded, ha="right" if crowded else "center", fontsize=9)
