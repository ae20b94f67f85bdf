"""The instances of the `speed` experiment, and the solvers that race on them."""

import random
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise, permutations
from statistics import fmean
from typing import Any

import networkx as nx
import numpy as np

import pathloom
from pathloom.bench.four_paths import interior_point
from pathloom.model.search import Deadline

_FLOWS_PER_SIZE = 5
# `plan` stops this close to its bound, so HiGHS may too.
_GAP = 0.005


def backbone(switches: int, seed: int) -> tuple[nx.DiGraph, dict[tuple[int, int], float]]:
    """A scale-free network with a full gravity matrix that it cannot carry in full."""
    rng = random.Random(seed)
    graph = nx.barabasi_albert_graph(switches, 2, seed=seed)
    for _, _, link in graph.edges(data=True):
        link["capacity"] = rng.choice((2.5, 10.0, 40.0))
    mass = {switch: capacity * rng.uniform(0.5, 1.5) for switch, capacity in graph.degree(weight="capacity")}
    total = sum(mass.values())
    return graph.to_directed(), {(a, b): mass[a] * mass[b] / total for a, b in permutations(graph, 2)}


def superposed_flows(paths: int, seed: int) -> list[nx.DiGraph]:
    """Acyclic flows from "source" to "target", each the sum of some random paths with whole rates."""
    rng = random.Random(seed)
    flows = []
    for _ in range(_FLOWS_PER_SIZE):
        flow: nx.DiGraph = nx.DiGraph()
        for _ in range(paths):
            inner = sorted(rng.sample(range(12), 6))
            rate = rng.randint(1, 1000)
            for tail, head in pairwise(["source", *map(str, inner), "target"]):
                flow.add_edge(tail, head, flow=rate + flow.get_edge_data(tail, head, {"flow": 0})["flow"])
        flows.append(flow)
    return flows


def plan_with_pathloom(instance: Any, time_limit: float) -> float | None:
    return pathloom.plan(*instance, time_limit=time_limit).fraction


def plan_with_highs(instance: Any, time_limit: float) -> float | None:
    """The whole LP, in its smallest usual form: one flow per source and arc. It gives no paths."""
    from scipy import sparse

    graph, demands = instance
    switches, arcs = len(graph), graph.number_of_edges()
    arriving = np.zeros((switches, switches))
    for (source, target), rate in demands.items():
        arriving[source, target] += rate
        arriving[source, source] -= rate
    capacities = np.array([[capacity] for _, _, capacity in graph.edges(data="capacity")])
    conservation = sparse.kron(sparse.identity(switches), nx.incidence_matrix(graph, oriented=True))
    loads = sparse.kron(np.ones((1, switches)), sparse.identity(arcs))
    # The last variable is the highest utilisation when all demand is sent. Its inverse is the fraction that fits.
    matrix = sparse.csc_array(sparse.bmat([[loads, -capacities], [conservation, None]]))
    lower, upper = (np.append(np.full(arcs, side), arriving) for side in (-np.inf, 0.0))
    solution = interior_point(np.append(np.zeros(switches * arcs), 1), matrix, lower, upper, _GAP, time_limit)
    return None if solution is None else min(1.0, 1 / float((loads @ solution[:-1] / capacities[:, 0]).max()))


def decompose_with_pathloom(flows: Any, time_limit: float) -> float | None:
    deadline = Deadline(time_limit)
    return fmean(
        len(pathloom.decompose(flow, "source", "target", time_limit=deadline.left / (len(flows) - done)).paths)
        for done, flow in enumerate(flows)
    )


def decompose_with_flowpaths(flows: Any, time_limit: float) -> float | None:
    import flowpaths

    options = {"time_limit": 2 * time_limit}  # beyond the hard stop; flowpaths mishandles a limit that it reaches
    models = [flowpaths.MinFlowDecomp(flow, "flow", weight_type=int, solver_options=options) for flow in flows]
    solved = [model.solve() for model in models]
    return fmean(len(model.get_solution()["paths"]) for model in models) if all(solved) else None


@dataclass(frozen=True)
class Race:
    """`make` takes a size and a seed. A solver gives the quality of its answer, or None if time ran out first.

    An instance of `warm_up_size` is large enough to load all the code that larger ones run.
    """

    make: Callable[[int, int], Any]
    solvers: dict[str, Callable[[Any, float], float | None]]
    warm_up_size: int


RACES = {
    "plan": Race(backbone, {"Pathloom": plan_with_pathloom, "HiGHS": plan_with_highs}, 80),
    "decompose": Race(
        superposed_flows, {"Pathloom": decompose_with_pathloom, "flowpaths": decompose_with_flowpaths}, 6
    ),
}
