"""Figures 3 to 7 of "On the Trade-Off between Control Plane Load and Data Plane Efficiency in Software Defined
Networks" by Nakibly, Cohen and Katzir.

Its "average degree" is links per node for the Rocketfuel maps, and twice that for the synthetic networks: only then
do its percentages come out.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from random import Random
from statistics import fmean
from typing import Any

from pathloom.bench.data import find
from pathloom.bench.experiment import Experiment, Job, Row, Settings
from pathloom.bench.papers.control_load_exhibits import (
    ANY_WIDE,
    COMPARED_NETWORKS,
    FULL_DEMANDS,
    FULL_NETWORKS,
    MAXIMUM_FLOW,
    PER_NODE,
    STAND_IN,
    TRADE_OFF_DEMAND,
    summarise,
)
from pathloom.bench.papers.control_load_instances import CAPACITY, Demand, Demands, draw_network
from pathloom.model.network import Network, as_network
from pathloom.model.search import Deadline
from pathloom.routing.decomposition.digraph import OBJECTIVES, Arcs, Digraph, PathRule, Split, widest, widest_per_node
from pathloom.routing.decomposition.greedy import greedy
from pathloom.routing.single import pose, route
from pathloom.routing.single.augment import augment
from pathloom.routing.single.best import improve
from pathloom.routing.single.problem import Problem
from pathloom.routing.single.two_phase import PROCEDURES, initial_flow

# Nodes and mean degree.
_SYNTHETIC = {"a": (100, 5), "b": (100, 10), "c": (50, 5)}
# Name, AS number, routers and links per router.
_PROVIDERS = {
    "a": ("Exodus", 3967, 80, 1.8),
    "b": ("Telstra", 1221, 115, 1.3),
    "c": ("Abovenet", 6461, 145, 2.6),
    "d": ("Ebone", 1755, 88, 2.0),
}
_SECONDS_FOR_BEST = 1.0
# What one demand gives for an objective and a method.
_Samples = Iterator[tuple[str, str, dict[str, float]]]


def jobs(settings: Settings) -> list[Job]:
    shares = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8) if settings.full else (0.2, 0.4, 0.6, 0.8)
    distances = (0.2, 0.4, 0.6, 0.8, 1.0)
    # Figure, network, its description, and the values of x.
    panels: list[tuple[str, Any, str, tuple[float, ...]]] = [
        (f"3{panel}", (nodes, degree / 2), f"{nodes} nodes of mean degree {degree}", shares)
        for panel, (nodes, degree) in _SYNTHETIC.items()
    ]
    usual = panels[0][1:3]
    panels += [("4", *usual, distances), ("4-own", *usual, distances)]
    for panel, (name, number, *size) in _PROVIDERS.items():
        file = find(settings, f"rf{number}_real_hard.graph", f"rf{number}.graph", f"{number}/weights.intra")
        label = name if file else f"{STAND_IN} the size of {name}"
        panels.append((f"5{panel}", str(file) if file else size, label, shares))
    scaled = [("alpha", *usual, (0.01, 0.1, 0.25, 0.5)), ("beta", *usual, (2, 5, 20, 100))]

    return [
        Job(
            f"figure {figure}, network {draw}",
            measure,
            {"figure": figure, "topology": topology, "label": label, "xs": xs, "seed": f"{settings.seed} {draw}"}
            | {"demands": FULL_DEMANDS if settings.full else 1, "compare": draw < COMPARED_NETWORKS},
        )
        for draw in range(settings.sample_size(2, FULL_NETWORKS))
        for figure, topology, label, xs in (panels + scaled if draw < COMPARED_NETWORKS else panels)
    ]


def measure(
    figure: str,
    topology: Any,
    label: str,
    xs: Sequence[float],
    seed: str,
    demands: int,
    compare: bool,
    time_limit: float = _SECONDS_FOR_BEST,
) -> list[Row]:
    """A row for each x, objective and method, with its means over the demands on one network.

    With `compare`, the first demand of each x also goes to every other method, in rows of the sample "compared".
    """
    graph = draw_network(topology, Random(seed))
    network, draws = as_network(graph), Demands(graph)
    methods = _TwoPhase(network, OBJECTIVES if figure.startswith("3") else ("paths",))
    by_distance = {"4": draws.by_distance, "4-own": draws.by_own_flow}.get(figure)
    rows: list[Row] = []
    for x in xs:
        run: Row = {"figure": figure, "network": label, "x": x, "seconds": time_limit}
        if figure in ("alpha", "beta"):
            demand = draws.by_share(TRADE_OFF_DEMAND, Random(seed))  # the same at every x
            rows += _means(run | {"sample": "all"}, [_scaled(network, demand, figure, x)] if demand else [])
            continue
        random = Random(f"{seed} {x}")
        draw = partial(by_distance, x, TRADE_OFF_DEMAND) if by_distance else partial(draws.by_share, x)
        drawn = [demand for _ in range(demands) if (demand := draw(random))]
        # Only Figure 7 has COST, whose flow no two demands share.
        procedures = PROCEDURES if figure in ("3a", "3b") and x == TRADE_OFF_DEMAND else MAXIMUM_FLOW
        rows += _means(run | {"sample": "all"}, [methods.published(demand, procedures) for demand in drawn])
        if compare and drawn and not by_distance:
            rows += _means(run | {"sample": "compared"}, [methods.compared(drawn[0], random, time_limit)])
    return rows


def _means(run: Row, demands: Sequence[_Samples]) -> list[Row]:
    samples = defaultdict(list)
    for results in demands:
        for minimize, method, values in results:
            samples[minimize, method].append(values)
    rows: list[Row] = []
    for (minimize, method), values_of_method in samples.items():
        means: Row = {column: fmean(each[column] for each in values_of_method) for column in values_of_method[0]}
        rows.append(run | {"minimize": minimize, "method": method, "demands": len(values_of_method), **means})
    return rows or [run | {"minimize": "paths", "method": "no pair can carry it", "demands": 0}]


class _TwoPhase:
    """Algorithms 4 and 7 on one network.

    A maximum flow does not depend on the demand, and the greedy step takes its paths in the same order until it has
    enough. So each pair is solved once, and its demands take their paths from the front.
    """

    def __init__(self, network: Network, objectives: Sequence[str]) -> None:
        self._network, self._objectives = network, objectives
        self._solved = cache(self._solve_pair)

    def published(self, demand: Demand, procedures: Sequence[str]) -> _Samples:
        for problem, splits in self._splits(demand, procedures):
            for method, split in splits.items():
                yield problem.minimize, method, _values(problem, split)

    def compared(self, demand: Demand, random: Random, time_limit: float) -> _Samples:
        """The procedures, other readings of two of them, and the default."""
        posed = pose(self._network, *demand)
        readings: dict[str, PathRule] = {ANY_WIDE: partial(_any_widest, random), PER_NODE: widest_per_node}
        flows = {name: augment(posed.graph, posed.capacities, rule, posed.floor)[0] for name, rule in readings.items()}
        for problem, splits in self._splits(demand, PROCEDURES):
            for method, split in (splits | {name: _take(problem, flow) for name, flow in flows.items()}).items():
                yield problem.minimize, method, _values(problem, split)
            split, bound = improve(problem, list(splits.values()), Deadline(time_limit), seed=0)
            least = problem.load(split)
            ahead = least < min(map(problem.load, splits.values()))
            yield (
                problem.minimize,
                "best",
                _values(problem, split) | {"bound": bound, "ahead": ahead, "proved": least == bound},
            )

    def _splits(self, demand: Demand, procedures: Sequence[str]) -> Iterator[tuple[Problem, dict[str, Split]]]:
        pair, whole = self._solved(demand.source, demand.target)
        posed = replace(pair, rate=demand.rate)
        cheapest = initial_flow(posed, "cost") if "cost" in procedures else None
        for minimize in self._objectives:
            problem = replace(posed, minimize=minimize)
            splits = {name: _front(whole[minimize, name], demand.rate) for name in MAXIMUM_FLOW}
            yield problem, splits | ({"cost": _take(problem, cheapest)} if cheapest else {})

    def _solve_pair(self, source: int, target: int) -> tuple[Problem, dict[tuple[str, str], Split]]:
        pair = pose(self._network, source, target, 1)
        flows = {name: initial_flow(pair, name) for name in MAXIMUM_FLOW}
        return pair, {
            (minimize, name): greedy(pair.graph, flow, math.inf, minimize, pair.floor, Deadline(math.inf))
            for minimize in self._objectives
            for name, flow in flows.items()
        }


def _take(problem: Problem, flow: Sequence[float]) -> Split:
    return greedy(problem.graph, flow, problem.rate, problem.minimize, problem.floor, Deadline(math.inf))


def _front(whole: Split, rate: float) -> Split:
    split: Split = {}
    for path, width in whole.items():
        if rate > 0:
            split[path] = min(width, rate)
        rate -= width
    return split


def _values(problem: Problem, split: Split) -> dict[str, float]:
    return {"load": problem.load(split), "cost": problem.cost(split) / problem.rate}


def _any_widest(random: Random, graph: Digraph, widths: Sequence[float], floor: float) -> Arcs:
    """A widest path from a depth-first search in random order, which cares nothing for length.

    Dijkstra's ties go to low numbers, which here are the hubs, so its paths are short.
    """
    width = min((widths[arc] for arc in widest(graph, widths, floor)), default=math.inf)
    arrived_by: dict[int, int] = {}
    stack = [(-1, graph.source)]
    while stack and graph.target not in arrived_by:
        arc, node = stack.pop()
        if node not in arrived_by:
            arrived_by[node] = arc
            onward = [(step, head) for step, head in graph.leaving[node] if widths[step] >= width]
            stack += random.sample(onward, len(onward))
    return graph.trace(arrived_by)


def _scaled(network: Network, demand: Demand, parameter: str, x: float) -> _Samples:
    """A scaling algorithm, and the paper's best two-phase algorithm for the rate that it delivers."""
    source, target, rate = demand
    options: Any = {"beta": x} if parameter == "beta" else {"alpha": x * CAPACITY}
    for minimize, procedure in {"paths": "s-wide", "nodes": "wid-len"}.items():
        if minimize == "paths" or parameter == "beta":
            solve = partial(route, network, source, target, minimize=minimize, time_limit=math.inf)
            answer = solve(rate, algorithm="scaling", **options)
            yield minimize, "scaling", {"load": answer.load, "delivered": answer.rate / rate}
            yield minimize, "two-phase", {"load": solve(answer.rate, algorithm=procedure).load}


EXPERIMENT = Experiment(
    "control-load",
    'Nakibly, Cohen and Katzir, "On the Trade-Off between Control Plane Load and Data Plane Efficiency in Software '
    'Defined Networks"',
    jobs,
    summarise,
)
