"""Figures 3 to 7 of "On the Trade-Off between Control Plane Load and Data Plane Efficiency in Software Defined
Networks" by Nakibly, Cohen and Katzir.

The paper's text gives no value of a curve, so its cells stay empty and each verdict tests what the text claims.
Its "average degree" is links per node: that is how it describes the Rocketfuel maps.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from itertools import combinations
from random import Random
from statistics import correlation, fmean
from typing import Any

import networkx as nx
import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

from pathloom.bench.data import find
from pathloom.bench.experiment import Exhibit, Experiment, Job, Row, Settings
from pathloom.formats import load
from pathloom.model.network import as_network
from pathloom.model.search import Deadline
from pathloom.routing.decomposition.greedy import greedy
from pathloom.routing.single import pose
from pathloom.routing.single.best import improve
from pathloom.routing.single.problem import Problem
from pathloom.routing.single.two_phase import PROCEDURES, initial_flow

# Nodes and links per node.
_SYNTHETIC = {"a": (100, 5), "b": (100, 10), "c": (50, 5)}
# Name, AS number, routers and links per router.
_PROVIDERS = {
    "a": ("Exodus", 3967, 80, 1.8),
    "b": ("Telstra", 1221, 115, 1.3),
    "c": ("Abovenet", 6461, 145, 2.6),
    "d": ("Ebone", 1755, 88, 2.0),
}
_TRADE_OFF_DEMAND = 0.6
_MAXIMUM_FLOW = PROCEDURES[:-1]
_NORMALISED = "A demand is a share of the largest maximum flow, between two nodes that can carry it."


def jobs(settings: Settings) -> list[Job]:
    networks, demands = (100, 100) if settings.full else (2, 1)
    shares = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8) if settings.full else (0.2, 0.4, 0.6, 0.8)
    common = {"demands": demands, "time_limit": 5.0 if settings.full else 1.0}
    # Figure, network, its description, and the values of x.
    panels: list[tuple[str, Any, str, tuple[float, ...]]] = [
        (f"3{panel}", size, "{} nodes, {} links per node".format(*size), shares) for panel, size in _SYNTHETIC.items()
    ]
    panels.append(("4", _SYNTHETIC["a"], "100 nodes, 5 links per node", (0.25, 0.5, 0.75, 1.0)))
    for panel, (name, number, *size) in _PROVIDERS.items():
        file = find(settings, f"rf{number}_real_hard.graph", f"rf{number}.graph", f"{number}/weights.intra")
        label = name if file else f"a generated network the size of {name}"
        panels.append((f"5{panel}", str(file) if file else size, label, shares))
    return [
        Job(
            f"figure {figure}, network {draw}, at {x}",
            measure,
            {"figure": figure, "topology": topology, "label": label, "x": x, "seed": f"{settings.seed} {draw}"}
            | common,
        )
        for figure, topology, label, xs in panels
        for draw in range(networks)
        for x in xs
    ]


def measure(figure: str, topology: Any, label: str, x: float, seed: str, demands: int, time_limit: float) -> list[Row]:
    """A row for each objective and method, with its means over the demands on one network."""
    graph = _network(topology, Random(seed))
    network, random = as_network(graph), Random(f"{seed} {x}")
    draw = _by_distance(graph, x, random) if figure == "4" else _by_share(graph, x, random)
    samples = defaultdict(list)
    for _ in range(demands):
        posed = pose(network, *draw())
        flows = {procedure: initial_flow(posed, procedure) for procedure in PROCEDURES}
        for minimize in ("paths", "nodes") if figure.startswith("3") else ("paths",):
            problem = Problem(posed.graph, posed.capacities, posed.costs, posed.rate, minimize)
            splits = {
                n: greedy(posed.graph, flow, posed.rate, minimize, posed.floor, Deadline(math.inf))
                for n, flow in flows.items()
            }
            splits["best"], bound = improve(problem, list(splits.values()), Deadline(time_limit), seed=0)
            for method, split in splits.items():
                samples[minimize, method].append((problem.load(split), problem.cost(split) / problem.rate, bound))
    run: Row = {"figure": figure, "network": label, "x": x, "seconds": time_limit}
    rows = []
    for (minimize, method), values in samples.items():
        mean_load, cost, mean_bound = np.mean(values, axis=0).tolist()
        rows.append(
            run | {"minimize": minimize, "method": method, "load": mean_load, "cost": cost, "bound": mean_bound}
        )
    return rows


def _network(topology: Any, random: Random) -> nx.DiGraph:
    """Nodes are 0, 1, ... Capacities are uniform in [0.5C, 1.5C] with C = 1000, and every arc costs 1."""
    if isinstance(topology, str):
        network = load(topology)
        links: nx.Graph = nx.Graph(zip(network.tails.tolist(), network.heads.tolist(), strict=True))
        links.add_nodes_from(range(len(network.switches)))
    else:
        nodes, degree = topology
        whole = int(degree)
        links = nx.dual_barabasi_albert_graph(nodes, whole + 1, whole, degree - whole, seed=random.randrange(2**32))
    graph: nx.DiGraph = nx.DiGraph()
    graph.add_nodes_from(range(len(links)))
    graph.add_edges_from((*arc, {"capacity": random.randint(500, 1500)}) for arc in links.to_directed().edges)
    return graph


def _maximum_flow(graph: nx.DiGraph) -> Callable[[int, int], int]:
    matrix = csr_array(nx.to_numpy_array(graph, weight="capacity").astype(np.int32))
    return lambda source, target: int(maximum_flow(matrix, source, target).flow_value)


def _by_share(graph: nx.DiGraph, share: float, random: Random) -> Callable[[], tuple[int, int, int]]:
    """The paper draws the ends uniformly, but most pairs cannot carry such a demand: those are drawn again."""
    fits = _maximum_flow(graph)
    sends, receives = dict(graph.out_degree(weight="capacity")), dict(graph.in_degree(weight="capacity"))
    pairs = [pair for one in combinations(graph, 2) for pair in (one, one[::-1])]
    ceiling = {(source, target): min(sends[source], receives[target]) for source, target in pairs}
    largest = 0
    for pair in sorted(pairs, key=ceiling.__getitem__, reverse=True):
        if ceiling[pair] > largest:
            largest = max(largest, fits(*pair))

    def draw() -> tuple[int, int, int]:
        rate = math.ceil(largest * share * random.uniform(0.9, 1.1))
        able = [pair for pair in pairs if ceiling[pair] >= rate]
        random.shuffle(able)
        return next((*pair, rate) for pair in able if fits(*pair) >= rate)

    return draw


def _by_distance(graph: nx.DiGraph, share: float, random: Random) -> Callable[[], tuple[int, int, int]]:
    """Only neighbouring hubs carry 0.6 of the largest maximum flow, so here a demand is a share of the pair's own.

    Ends keep to the lower half by degree: otherwise near pairs would be hubs, with larger demands.
    """
    fits = _maximum_flow(graph)
    hops = dict(nx.all_pairs_shortest_path_length(graph))
    wanted = share * max(max(row.values()) for row in hops.values()) * random.uniform(0.9, 1.1)
    pairs = list(combinations(sorted(graph, key=graph.degree)[: len(graph) // 2], 2))
    nearest = min((hops[one][other] for one, other in pairs), key=lambda distance: abs(distance - wanted))
    pairs = [(one, other) for one, other in pairs if hops[one][other] == nearest]

    def draw() -> tuple[int, int, int]:
        pair = random.choice(pairs)
        return *pair, math.ceil(fits(*pair) * _TRADE_OFF_DEMAND * random.uniform(0.9, 1.1))

    return draw


class _Panel:
    """The rows of one figure and objective."""

    def __init__(self, rows: list[Row], figure: str, minimize: str) -> None:
        self.rows: list[Any] = [row for row in rows if (row["figure"], row["minimize"]) == (figure, minimize)]
        self.minimize = minimize
        self.xs = sorted({row["x"] for row in self.rows})

    def mean(self, method: str, x: float | None = None, column: str = "load") -> float:
        return fmean(row[column] for row in self.rows if row["method"] == method and x in (None, row["x"]))

    def excess(self, method: str, over: str, x: float | None = None, column: str = "load") -> float:
        return self.mean(method, x, column) / self.mean(over, x, column) - 1

    def is_least(self, method: str) -> str:
        least = min(_MAXIMUM_FLOW, key=self.mean)
        holds = self.mean(method) == self.mean(least)
        return _claim(holds, f"{method} needs the fewest {self.minimize}", "" if holds else f"{least} does here")

    def curves(self, figure: str, x_name: str, verdicts: list[str]) -> Exhibit:
        methods = (*_MAXIMUM_FLOW, "best")
        rows: list[Row] = [
            {x_name: x, "paper": None}
            | {method: round(self.mean(method, x), 2) for method in methods}
            | {"bound": round(self.mean("best", x, "bound"), 2)}
            for x in self.xs
        ]
        title = f"Figure {figure}: {self.minimize} against {x_name}, {self.rows[0]['network']}"
        verdict = " ".join([*verdicts, f"best had {self.rows[0]['seconds']:g} s for each demand."])
        return Exhibit(f"figure-{figure}", title, rows, verdict, x_name, (*methods, "bound"), self.minimize)


def _claim(holds: bool, claim: str, found: str = "") -> str:
    return f"{'Reproduced' if holds else 'Not reproduced'}: {claim}{f' ({found})' if found else ''}."


def _roughly(found: float, published: float, claim: str) -> str:
    """The text's round figures hold if ours is within a third of them, or within 5 points."""
    holds = abs(found - published) <= max(published / 3, 0.05)
    return _claim(holds, claim.format(f"{published:.0%}"), f"{found:.0%} here")


def _paths(panel: _Panel, figure: str) -> Exhibit:
    verdicts = [panel.is_least("s-wide")]
    for better, worse in (("w-short", "short"), ("wid-len", "wide")):
        verdicts.append(_claim(panel.mean(better) < panel.mean(worse), f"{better} beats {worse}"))
    if published := {"3a": 0.25, "3b": 0.5}.get(figure):
        verdicts.append(_roughly(panel.excess("short", "s-wide"), published, "short needs {} more than s-wide"))
    if figure.startswith("3") and len(set(loads := [panel.mean("s-wide", x) for x in panel.xs])) > 1:
        fit = correlation(panel.xs, loads)
        verdicts.append(_claim(fit > 0.95, "paths grow linearly with the demand", f"correlation {fit:.2f}"))
    return panel.curves(figure, "demand", [*verdicts, _NORMALISED])


def _distance(panel: _Panel, figure: str) -> Exhibit:
    rise = {name: panel.mean(name, panel.xs[-1]) - panel.mean(name, panel.xs[0]) for name in _MAXIMUM_FLOW}
    moderate = max(rise["wide"], rise["s-wide"]) < min(rise["short"], rise["w-short"])
    verdicts = [
        _claim(min(rise.values()) > 0, "every procedure needs more paths over a longer distance"),
        _claim(moderate, "wide and s-wide rise less than short and w-short"),
        "Distance is a share of the diameter. A demand is 0.6 of its own pair's maximum flow, since distant pairs "
        "cannot carry 0.6 of the largest.",
    ]
    return panel.curves(figure, "distance", verdicts)


def _nodes(panel: _Panel, figure: str) -> Exhibit:
    verdicts = [
        panel.is_least("wid-len"),
        _roughly(panel.excess("s-wide", "wid-len"), 0.2, "s-wide needs {} more than wid-len"),
        _claim(max(_MAXIMUM_FLOW, key=panel.mean) == "wide", "wide needs the most"),
        _claim(panel.mean("s-wide") < panel.mean("short"), "s-wide beats short"),
    ]
    return panel.curves(figure, "demand", [*verdicts, _NORMALISED])


def _trade_off(panel: _Panel, figure: str) -> Exhibit:
    x, unit = _TRADE_OFF_DEMAND, panel.minimize
    rows: list[Row] = [
        {
            "method": method,
            "paper": None,
            unit: round(panel.mean(method, x), 2),
            "cost per unit of rate": round(panel.mean(method, x, "cost"), 3),
            "bound": round(panel.mean(method, x, "bound"), 2),
        }
        for method in (*PROCEDURES, "best")
    ]
    loads = {name: panel.mean(name, x) for name in PROCEDURES}
    dearer = panel.excess("wid-len", "cost", x, "cost")
    if unit == "paths":
        verdicts = [
            _claim(loads["cost"] == max(loads.values()), "cost needs the most paths"),
            _roughly(panel.excess("s-wide", "cost", x, "cost"), 0.5, "s-wide costs {} more than cost"),
            _roughly(dearer, 0.1, "wid-len costs {} more than cost"),
            _roughly(panel.excess("wid-len", "s-wide", x), 0.05, "wid-len needs {} more paths than s-wide"),
        ]
    else:
        verdicts = [
            _claim(loads["wid-len"] == min(loads.values()), "wid-len needs the fewest nodes"),
            _claim(dearer <= 0.1, "wid-len costs almost as little as cost", f"{dearer:.0%} more"),
        ]
    title = f"Figure {figure}: {unit} and bandwidth cost at demand {x}, {panel.rows[0]['network']}"
    return Exhibit(f"figure-{figure}", title, rows, " ".join(verdicts), "method", (unit, "bound"), unit)


def summarise(rows: list[Row]) -> list[Exhibit]:
    # The figure, how to draw it, and the figure and objective under which its runs were made.
    figures = [
        *((f"3{panel}", _paths, f"3{panel}", "paths") for panel in _SYNTHETIC),
        ("4", _distance, "4", "paths"),
        *((f"5{panel}", _paths, f"5{panel}", "paths") for panel in _PROVIDERS),
        *((f"6{panel}", _nodes, f"3{panel}", "nodes") for panel in _SYNTHETIC),
        ("7a", _trade_off, "3a", "paths"),
        ("7b", _trade_off, "3b", "paths"),
        ("7c", _trade_off, "3a", "nodes"),
        ("7d", _trade_off, "3b", "nodes"),
    ]
    exhibits = []
    for figure, exhibit, *runs in figures:
        panel = _Panel(rows, *runs)
        if panel.rows and (exhibit is not _trade_off or _TRADE_OFF_DEMAND in panel.xs):
            exhibits.append(exhibit(panel, figure))
    return exhibits


EXPERIMENT = Experiment(
    "control-load",
    'Nakibly, Cohen and Katzir, "On the Trade-Off between Control Plane Load and Data Plane Efficiency in Software '
    'Defined Networks"',
    jobs,
    summarise,
)
