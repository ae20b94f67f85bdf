"""The race of `decompose` against the integer program of the flowpaths package."""

import random
from itertools import pairwise
from statistics import fmean
from typing import Any

import networkx as nx

import pathloom
from pathloom.bench.speed.race import Race
from pathloom.model.search import Deadline

_FLOWS_PER_SIZE = 5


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


RACE = Race(
    make=superposed_flows,
    ours=decompose_with_pathloom,
    theirs=decompose_with_flowpaths,
    quality="mean paths",
    tolerance=0,
    sizes=(4, 6, 8, 10),
    larger_sizes=(12, 14),
    warm_up_size=6,
    size_unit="paths summed",
    rival="flowpaths",
    rival_package="flowpaths",
)
