"""Figures 3 to 7 of "On the Trade-Off between Control Plane Load and Data Plane Efficiency in Software Defined
Networks" by Nakibly, Cohen and Katzir.

Its "average degree" is links per node: that is how it describes the Rocketfuel maps.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations
from random import Random
from statistics import fmean
from typing import Any

import networkx as nx
import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

from pathloom.bench.control_load_exhibits import ANY_WIDE, PER_NODE, TRADE_OFF_DEMAND, summarise
from pathloom.bench.data import find
from pathloom.bench.experiment import Experiment, Job, Row, Settings
from pathloom.formats import load
from pathloom.model.network import Network, as_network
from pathloom.model.search import Deadline
from pathloom.routing.decomposition.digraph import Arcs, Digraph, widest, widest_per_node
from pathloom.routing.decomposition.greedy import greedy
from pathloom.routing.single import pose, route
from pathloom.routing.single.augment import augment
from pathloom.routing.single.best import improve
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
_CAPACITY = 1000
_Demand = tuple[int, int, int]
# What one demand gives for an objective and a method.
_Samples = Iterator[tuple[str, str, dict[str, float]]]


def jobs(settings: Settings) -> list[Job]:
    networks, demands = settings.sample_size(2, 100), 100 if settings.full else 1
    shares = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8) if settings.full else (0.2, 0.4, 0.6, 0.8)
    common = {"demands": demands, "time_limit": 5.0 if settings.full else 1.0}
    # Figure, network, its description, and the values of x.
    panels: list[tuple[str, Any, str, tuple[float, ...]]] = [
        (f"3{panel}", size, "{} nodes, {} links per node".format(*size), shares) for panel, size in _SYNTHETIC.items()
    ]
    usual = panels[0][1:3]
    panels += [
        ("4", *usual, (0.25, 0.5, 0.75, 1.0)),
        ("4-sparse", (100, 2.5), "100 nodes of mean degree 5", (0.2, 0.4, 0.6, 0.8, 1.0)),
        ("4-own", *usual, (0.25, 0.5, 0.75, 1.0)),
        ("alpha", *usual, (0.01, 0.1, 0.25, 0.5)),
        ("beta", *usual, (2, 5, 20, 100)),
    ]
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
        for draw in range(networks)
        for figure, topology, label, xs in panels
        for x in xs
    ]


def measure(figure: str, topology: Any, label: str, x: float, seed: str, demands: int, time_limit: float) -> list[Row]:
    """A row for each objective and method, with its means over the demands on one network."""
    graph = _network(topology, Random(seed))
    network, random = as_network(graph), Random(f"{seed} {x}")
    run: Row = {"figure": figure, "network": label, "x": x, "seconds": time_limit}
    if figure.startswith("4"):
        draw = (_by_own_flow if figure == "4-own" else _by_distance)(graph, x, random)
    elif figure in ("alpha", "beta"):
        draw = _by_share(graph, TRADE_OFF_DEMAND, Random(seed))  # the same demands at every x
    else:
        draw = _by_share(graph, x, random)
    samples = defaultdict(list)
    for demand in filter(None, (draw() for _ in range(demands))):
        if figure in ("alpha", "beta"):
            results = _scaled(network, demand, figure, x)
        else:
            results = _two_phase(network, demand, figure, random, time_limit)
        for minimize, method, values in results:
            samples[minimize, method].append(values)
    rows: list[Row] = []
    for (minimize, method), results_of_method in samples.items():
        means: Row = {column: fmean(each[column] for each in results_of_method) for column in results_of_method[0]}
        rows.append(run | {"minimize": minimize, "method": method, "demands": len(results_of_method), **means})
    return rows or [run | {"minimize": "paths", "method": "no pair can carry it", "demands": 0}]


def _two_phase(network: Network, demand: _Demand, figure: str, random: Random, time_limit: float) -> _Samples:
    posed = pose(network, *demand)
    graph, unlimited = posed.graph, Deadline(math.inf)
    flows = {procedure: initial_flow(posed, procedure) for procedure in PROCEDURES}
    if not figure.startswith("4"):
        for name, rule in ((ANY_WIDE, partial(_any_widest, random)), (PER_NODE, widest_per_node)):
            flows[name] = augment(graph, posed.capacities, rule, posed.floor)[0]
    for minimize in ("paths", "nodes") if figure.startswith("3") else ("paths",):
        problem = replace(posed, minimize=minimize)
        splits = {
            name: greedy(graph, flow, posed.rate, minimize, posed.floor, unlimited) for name, flow in flows.items()
        }
        for method, split in splits.items():
            yield minimize, method, {"load": problem.load(split), "cost": problem.cost(split) / problem.rate}
        if not figure.startswith("4"):
            starts = [splits[procedure] for procedure in PROCEDURES]
            split, bound = improve(problem, starts, Deadline(time_limit), seed=0)
            least, cost = problem.load(split), problem.cost(split) / problem.rate
            ahead = least < min(map(problem.load, starts))
            yield (
                minimize,
                "best",
                {"load": least, "cost": cost, "bound": bound, "ahead": ahead, "proved": least == bound},
            )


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


def _scaled(network: Network, demand: _Demand, parameter: str, x: float) -> _Samples:
    """A scaling algorithm, and the paper's best two-phase algorithm for the rate that it delivers."""
    source, target, rate = demand
    options: Any = {"beta": x} if parameter == "beta" else {"alpha": x * _CAPACITY}
    for minimize, procedure in {"paths": "s-wide", "nodes": "wid-len"}.items():
        if minimize == "paths" or parameter == "beta":
            solve = partial(route, network, source, target, minimize=minimize, time_limit=math.inf)
            answer = solve(rate, algorithm="scaling", **options)
            yield minimize, "scaling", {"load": answer.load, "delivered": answer.rate / rate}
            yield minimize, "two-phase", {"load": solve(answer.rate, algorithm=procedure).load}


def _network(topology: Any, random: Random) -> nx.DiGraph:
    """Nodes are 0, 1, ... Capacities are uniform in [0.5C, 1.5C] and every arc costs 1."""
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
    graph.add_edges_from(
        (*arc, {"capacity": random.randint(_CAPACITY // 2, 3 * _CAPACITY // 2)}) for arc in links.to_directed().edges
    )
    return graph


def _maximum_flow(graph: nx.DiGraph) -> Callable[[int, int], int]:
    matrix = csr_array(nx.to_numpy_array(graph, weight="capacity").astype(np.int32))
    return lambda source, target: int(maximum_flow(matrix, source, target).flow_value)


def _by_share(
    graph: nx.DiGraph, share: float, random: Random, admits: Callable[[int, int], bool] = lambda *_: True
) -> Callable[[], _Demand | None]:
    """The paper draws the ends uniformly, but most pairs cannot carry such a demand: those are drawn again."""
    fits = _maximum_flow(graph)
    sends, receives = dict(graph.out_degree(weight="capacity")), dict(graph.in_degree(weight="capacity"))
    pairs = [pair for one in combinations(graph, 2) for pair in (one, one[::-1])]
    ceiling = {(source, target): min(sends[source], receives[target]) for source, target in pairs}
    largest = 0
    for pair in sorted(pairs, key=ceiling.__getitem__, reverse=True):
        if ceiling[pair] > largest:
            largest = max(largest, fits(*pair))

    def draw() -> _Demand | None:
        rate = math.ceil(largest * share * random.uniform(0.9, 1.1))
        able = [pair for pair in pairs if ceiling[pair] >= rate and admits(*pair)]
        random.shuffle(able)
        return next(((*pair, rate) for pair in able if fits(*pair) >= rate), None)

    return draw


def _by_distance(graph: nx.DiGraph, share: float, random: Random) -> Callable[[], _Demand | None]:
    """Figure 4 as the paper describes it, with the whole number of hops that is nearest to the share."""
    hops = dict(nx.all_pairs_shortest_path_length(graph))
    wanted = max(1, round(share * max(max(row.values()) for row in hops.values()) * random.uniform(0.9, 1.1)))
    return _by_share(graph, TRADE_OFF_DEMAND, random, lambda source, target: hops[source][target] == wanted)


def _by_own_flow(graph: nx.DiGraph, share: float, random: Random) -> Callable[[], _Demand | None]:
    """Only hubs, which lie close together, carry the paper's demand. Here it is a share of the pair's own maximum flow.

    Ends keep to the lower half by degree: otherwise near pairs would be hubs, with larger demands.
    """
    fits = _maximum_flow(graph)
    hops = dict(nx.all_pairs_shortest_path_length(graph))
    wanted = share * max(max(row.values()) for row in hops.values()) * random.uniform(0.9, 1.1)
    pairs = list(combinations(sorted(graph, key=graph.degree)[: len(graph) // 2], 2))
    nearest = min((hops[one][other] for one, other in pairs), key=lambda distance: abs(distance - wanted))
    pairs = [(one, other) for one, other in pairs if hops[one][other] == nearest]

    def draw() -> _Demand:
        pair = random.choice(pairs)
        return *pair, math.ceil(fits(*pair) * TRADE_OFF_DEMAND * random.uniform(0.9, 1.1))

    return draw


EXPERIMENT = Experiment(
    "control-load",
    'Nakibly, Cohen and Katzir, "On the Trade-Off between Control Plane Load and Data Plane Efficiency in Software '
    'Defined Networks"',
    jobs,
    summarise,
)
