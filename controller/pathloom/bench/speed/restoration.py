"""The plain linear program that `failures`, `plan(survive=)` and `upgrade` race against."""

from collections.abc import Mapping
from typing import Any

import networkx as nx
import numpy as np

from pathloom.bench.speed.linear_program import interior_point


def solve(
    graph: nx.DiGraph,
    demands: Mapping[tuple[Any, Any], float],
    tolerance: float,
    time_limit: float,
    *,
    survive: bool = False,
    target: float | None = None,
) -> float | None:
    """The least utilisation, or with a `target` the least capacity to add, or None if time runs out.

    The variables are a flow for each source, each arc's load, with `survive` a flow round each arc that is no bridge,
    and last the utilisation or what each link gains. Every arc has one in the other direction. It gives no paths.
    """
    from scipy import sparse

    index, arcs = {switch: place for place, switch in enumerate(graph)}, {arc: n for n, arc in enumerate(graph.edges)}
    switches, count, links = len(index), len(arcs), graph.to_undirected()
    capacities = np.array([graph.edges[arc]["capacity"] for arc in arcs])
    arriving = np.zeros((switches, switches))
    for (source, end), rate in demands.items():
        arriving[index[source], [index[source], index[end]]] += -rate, rate
    incidence, each_arc = nx.incidence_matrix(graph, oriented=True), sparse.identity(count, format="csr")
    pairs = np.array([(arcs[a, b], arcs[b, a]) for a, b in links.edges])
    room = capacities[:, None] if target is None else target * (each_arc[pairs[:, 0]] + each_arc[pairs[:, 1]]).T
    bridges = {arcs[arc] for a, b in nx.bridges(links) for arc in ((a, b), (b, a))} if survive else set()
    failing = [pair for pair in pairs if survive and pair[0] not in bridges]

    # Each state has its own rows for capacity, and its own two flows over the arcs that are left.
    states = len(failing) or 1
    kept = [np.delete(np.arange(count), pair) for pair in failing]
    ends = [-incidence[:, [arc]] @ each_arc[[arc]] for pair in failing for arc in pair]
    conserving = [incidence[:, left] for left in kept for _ in range(2)]
    crossing = [sparse.hstack([each_arc[:, left]] * 2) for left in kept]
    blocks = [
        [sparse.kron(sparse.identity(switches), incidence), None, None],
        [sparse.kron(np.ones((1, switches)), each_arc), -each_arc, None],
        [None, sparse.vstack([each_arc] * states), sparse.vstack([-sparse.csr_array(room)] * states)],
    ]
    if failing:
        for row, block in zip(blocks, (None, None, sparse.block_diag(crossing)), strict=True):
            row.insert(2, block)
        blocks.append([None, sparse.vstack(ends), sparse.block_diag(conserving), None])
    matrix = sparse.csc_array(sparse.bmat(blocks))
    fixed, rest = np.append(arriving, np.zeros(count)), np.zeros(len(ends) * switches)
    lower = np.concatenate((fixed, np.full(states * count, -np.inf), rest))
    upper = np.concatenate((fixed, np.tile(capacities * (target or 0), states), rest))
    costs = np.append(np.zeros(matrix.shape[1] - room.shape[1]), np.ones(room.shape[1]))
    solution = interior_point(costs, matrix, lower, upper, tolerance, time_limit)
    return None if solution is None else float(costs @ solution)
