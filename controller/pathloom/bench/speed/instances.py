"""The generated network on which the planning engines race."""

import random
from itertools import permutations

import networkx as nx


def backbone(switches: int, seed: int) -> tuple[nx.DiGraph, dict[tuple[int, int], float]]:
    """A scale-free network with a full gravity matrix that it cannot carry in full."""
    rng = random.Random(seed)
    graph = nx.barabasi_albert_graph(switches, 2, seed=seed)
    for _, _, link in graph.edges(data=True):
        link["capacity"] = rng.choice((2.5, 10.0, 40.0))
    mass = {switch: capacity * rng.uniform(0.5, 1.5) for switch, capacity in graph.degree(weight="capacity")}
    total = sum(mass.values())
    return graph.to_directed(), {(a, b): mass[a] * mass[b] / total for a, b in permutations(graph, 2)}
