"""Draws a network and its paths with matplotlib."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import cycle
from typing import Any, TypeAlias

import networkx as nx
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox
from numpy.typing import NDArray

from pathloom.bench.figures import COLOURS
from pathloom.cli.output import plain
from pathloom.model.network import Arc, Network, Node
from pathloom.model.path import Path

Points: TypeAlias = NDArray[np.float64]

_LANE = 0.007  # between paths that share a link, where the map is 1 across
_BOW = 0.03  # between parallel links
_SMALL = 60  # up to so many switches, all are named
_SIDES = (
    ((0, 6), "center", "bottom"),
    ((0, -7), "center", "top"),
    ((8, 0), "left", "center"),
    ((-8, 0), "right", "center"),
)
_INK = "#1d2939"
_HALOS = ("#fda29b", "#fedf89")
_MOST_NAMED = 12  # marked links whose switches are named on a large map


def draw_map(
    figure: Figure, network: Network, paths: Sequence[Path], title: str, marked: Mapping[str, Iterable[Node]]
) -> None:
    axes, places, curves = _blank_map(figure, network, title)
    if not network.switches:
        return
    groups = {word: list(switches) for word, switches in marked.items()}
    named = [switch for switches in groups.values() for switch in switches]
    legend = []
    if len(paths) <= len(COLOURS):
        legend += _draw_paths(axes, network, paths, curves)
        named += [path.nodes[end] for path in paths for end in (0, -1)]
    else:
        rated, load = any(path.rate for path in paths), np.zeros(len(network.arcs))
        for path in paths:
            np.add.at(load, list(path.arcs), path.rate if rated else 1)
        _draw_load(figure, axes, network, load, curves, rated=rated, note=f"; {len(paths):,} paths")
    _finish(figure, axes, network, places, legend + _draw_switches(axes, network, places, groups), named)


def draw_loads(
    figure: Figure, network: Network, loads: Points, title: str, marked: Mapping[str, Iterable[Arc]]
) -> None:
    """The load on each arc. `marked` maps a legend word to arcs, whose links get a halo."""
    axes, places, curves = _blank_map(figure, network, title)
    if loads.any():
        _draw_load(figure, axes, network, loads, curves, rated=True)
    legend, named = [], []
    for (word, arcs), colour in zip(marked.items(), cycle(_HALOS)):
        ends = {(arc.source, arc.target, arc.link): None for arc in arcs}
        lines = [
            curve for arc, curve in zip(network.arcs, curves, strict=True) if (arc.source, arc.target, arc.link) in ends
        ]
        if lines:
            width = 15 if len(network.switches) <= _SMALL else 10
            halo = LineCollection(
                lines, colors=colour, linewidths=width, capstyle="round", zorder=1.5, label=_printable(word, 170)
            )
            legend.append(axes.add_collection(halo))
            named += [switch for source, target, _ in list(ends)[:_MOST_NAMED] for switch in (source, target)]
    _draw_switches(axes, network, places, {})
    _finish(figure, axes, network, places, legend, named)


def _blank_map(figure: Figure, network: Network, title: str) -> tuple[Axes, Points, list[Points]]:
    """The axes with the cables drawn, the place of each switch, and the curve of each arc."""
    axes = figure.add_subplot(aspect="equal")
    axes.set_axis_off()
    axes.set_title(_printable(title), loc="left", fontsize=13, fontweight="bold", color=_INK)
    places = _places(network) if network.switches else np.zeros((0, 2))
    curves = _curves(network, places)
    cables = {arc.link: curve for arc, curve in zip(network.arcs, curves, strict=True)}
    axes.add_collection(LineCollection(list(cables.values()), colors="#d0d5dd", linewidths=1, zorder=1))
    return axes, places, curves


def _finish(figure: Figure, axes: Axes, network: Network, places: Points, legend: list[Any], named: list[Node]) -> None:
    # Switches on one line would leave the axes no height or no width.
    axes.update_datalim(places.mean(axis=0) + np.array([[-0.1], [0.1]]))
    axes.margins(0.06)
    if legend:
        figure.legend(handles=legend, loc="outside lower center", ncols=2 if len(legend) > 4 else 1, fontsize=9)
    if len(network.switches) <= _SMALL:
        named = [*named, *network.switches]
    _write_names(figure, axes, {switch: places[network.index[switch]] for switch in named})


def _printable(value: object, width: int = 100) -> str:
    text = plain(value).replace("\n", " ")
    return text if len(text) <= width else text[: width - 1] + "…"


def _places(network: Network) -> Points:
    """One point per switch, about 1 across: the file's positions if it has most of them, else a layout."""
    graph: nx.Graph = nx.Graph()
    graph.add_nodes_from(range(len(network.switches)))
    graph.add_edges_from(zip(network.tails.tolist(), network.heads.tolist(), strict=True))
    known = {network.index[switch]: place for switch, place in network.positions.items()}
    # Some files, such as REPETITA's, put the switches whose place they do not know at the origin.
    if list(known.values()).count((0, 0)) > 1:
        known = {switch: place for switch, place in known.items() if place != (0, 0)}
    if len(set(known.values())) > max(1, len(graph) / 2):
        places = np.array([known.get(switch, np.mean(list(known.values()), axis=0)) for switch in graph], dtype=float)
        unplaced = [switch for switch in graph if switch not in known and graph[switch]]
        for switch in unplaced * 10:
            places[switch] = places[list(graph[switch])].mean(axis=0)
        if (np.abs(places) <= (180, 90)).all():  # degrees of longitude shrink away from the equator
            places[:, 0] *= max(0.6, math.cos(math.radians(places[:, 1].mean())))
    else:
        neat = len(graph) <= 300 and nx.is_connected(graph)
        layout = nx.kamada_kawai_layout(graph) if neat else nx.spring_layout(graph, seed=1)
        places = np.array([layout[switch] for switch in graph], dtype=float)
        places = places @ np.linalg.eigh(places.T @ places)[1][:, ::-1]  # the long side lies along the page
    places = (places - places.min(axis=0)) / (np.ptp(places, axis=0).max() or 1)

    # Switches in one city fan out round it.
    earlier: Counter[tuple[float, ...]] = Counter()
    for place in places:
        spot = tuple(place.round(3))
        turn = earlier[spot]
        earlier[spot] += 1
        place += 0.018 * math.sqrt(turn) * np.array([math.cos(2.4 * turn), math.sin(2.4 * turn)])
    return places


def _left_of(step: Points) -> Points:
    return np.array([-step[1], step[0]]) / (np.hypot(*step) or 1)


def _curves(network: Network, places: Points) -> list[Points]:
    """A polyline per arc, from its source to its target. Parallel cables bow apart."""
    parallel: dict[frozenset[Node], set[int]] = defaultdict(set)
    for arc in network.arcs:
        parallel[frozenset((arc.source, arc.target))].add(arc.link)
    along = np.linspace(0, 1, 17)[:, None]
    curves = []
    for arc, tail, head in zip(network.arcs, network.tails, network.heads, strict=True):
        links = sorted(parallel[frozenset((arc.source, arc.target))])
        step = places[head] - places[tail]
        bow = (links.index(arc.link) - (len(links) - 1) / 2) * min(_BOW, np.hypot(*step) / 4)
        sideways = _left_of(step) * (bow if tail < head else -bow)
        curves.append(places[tail] + along * step + 4 * along * (1 - along) * sideways)
    return curves


def _shifted(curve: Points, distance: float) -> Points:
    return curve + _left_of(curve[-1] - curve[0]) * distance


def _draw_paths(axes: Axes, network: Network, paths: Sequence[Path], curves: Sequence[Points]) -> list[Any]:
    """Each path in its own colour and lane, the wider the more it carries."""
    lanes = Counter(network.arcs[arc].link for path in paths for arc in path.arcs)
    taken: Counter[int] = Counter()
    total, widest = sum(path.rate for path in paths), max((path.rate for path in paths), default=0)
    legend = []
    for path, colour in zip(paths, COLOURS, strict=False):
        width = 1.4 + 2 * path.rate / widest if widest else 2.4
        for arc in path.arcs:
            link = network.arcs[arc].link
            lane = (taken[link] - (lanes[link] - 1) / 2) * _LANE
            taken[link] += 1
            curve = _shifted(curves[arc], lane if network.tails[arc] < network.heads[arc] else -lane)
            axes.plot(*curve.T, color=colour, linewidth=width, zorder=2)
            if np.hypot(*(curve[-1] - curve[0])) > 0.04:
                arrow = {"arrowstyle": "-|>", "color": colour, "mutation_scale": 14, "shrinkA": 0, "shrinkB": 0}
                axes.annotate("", tuple(curve[10]), tuple(curve[9]), arrowprops=arrow, zorder=2)
        hops = f"{len(path.arcs)} hop{'s' * (len(path.arcs) > 1)}"
        share = f", {path.rate / total:.1%} of the traffic" if total else ""
        label = f"{_printable(path.nodes[0], 24)} → {_printable(path.nodes[-1], 24)}: {hops}{share}"
        legend.append(Line2D([], [], color=colour, linewidth=width, label=label))
    return legend


def _draw_load(
    figure: Figure, axes: Axes, network: Network, load: Points, curves: Sequence[Points], *, rated: bool, note: str = ""
) -> None:
    """Colour each direction of each link by what crosses it: a rate, or else a number of paths."""
    used = [int(arc) for arc in np.argsort(load) if load[arc]]  # the heaviest last, so on top
    capacities = np.array([network.arcs[arc].capacity for arc in used])
    if rated and np.isfinite(capacities).all() and capacities.all():
        values = 100 * load[used] / capacities
        top, scale = max(100, values.max()), "Load, % of capacity"
    else:
        values, top, scale = load[used], load.max(), "Traffic" if rated else "Paths"
    thickness = 1 if len(used) <= 200 else 0.5
    lines = LineCollection(
        [_shifted(curves[arc], -0.7 * thickness * _LANE) for arc in used],
        array=values,
        cmap=ListedColormap(colormaps["viridis_r"](np.linspace(0.15, 1, 64))),  # its yellow fades on white
        clim=(0, top),
        linewidths=thickness * (1.2 + 2.6 * load[used] / load.max()),
        zorder=2,
    )
    axes.add_collection(lines)
    label = f"{scale} in each direction (traffic keeps right){note}"
    ticks = MaxNLocator(5, integer=not rated)
    figure.colorbar(lines, ax=axes, location="bottom", shrink=0.45, aspect=40, pad=0.01, label=label, ticks=ticks)


def _draw_switches(axes: Axes, network: Network, places: Points, groups: Mapping[str, Sequence[Node]]) -> list[Any]:
    small = len(network.switches) <= _SMALL
    axes.scatter(places[:, 0], places[:, 1], 60 if small else 12, "white", edgecolors=_INK, linewidths=0.9, zorder=3)
    legend = []
    looks = cycle([("s", _INK), ("D", "#fec84b"), ("^", "#f97066"), ("v", "#98a2b3")])
    for (word, switches), (marker, colour) in zip(groups.items(), looks, strict=False):
        x, y = places[[network.locate(switch) for switch in switches]].T
        legend.append(axes.scatter(x, y, 110, colour, marker=marker, edgecolors=_INK, zorder=4, label=_printable(word)))
    return legend


def _write_names(figure: Figure, axes: Axes, places: Mapping[Node, Points]) -> None:
    """Each name takes the first free side of its switch. With no side free, it yields to the names before it."""
    # This settles the scale, and so the room that a name takes. The map may be one panel of its figure.
    figure.figure.draw_without_rendering()
    halo = [withStroke(linewidth=2.5, foreground="white")]
    taken: list[Bbox] = []
    for switch, (x, y) in places.items():
        for offset, across, up in _SIDES:
            name = axes.annotate(_printable(switch, 24), (x, y), offset, textcoords="offset points", zorder=5)
            name.set(ha=across, va=up, fontsize=8.5, color=_INK, path_effects=halo)
            box = name.get_window_extent()
            if not box.count_overlaps(taken):
                taken.append(box)
                break
            name.remove()
