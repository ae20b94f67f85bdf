"""The race of max-min fair shares against the usual sequence of whole linear programs in HiGHS."""

import time
from typing import Any

import networkx as nx
import numpy as np

import pathloom
from pathloom.bench.speed.instances import backbone
from pathloom.bench.speed.race import Race


def share_with_pathloom(instance: Any, time_limit: float) -> float | None:
    """Shares that are not proved fair count as no answer."""
    answer = pathloom.plan(*instance, time_limit=time_limit)
    return float(np.mean(list(answer.shares.values()))) if answer.fairness == 1 else None


def share_with_highs(instance: Any, time_limit: float) -> float | None:
    """One flow per source and arc. Raise all shares, fix those with a dual, and go on from the last basis.

    Both solvers are exact, since the duals of a rough answer do not tell which shares to fix.
    """
    import highspy
    from scipy import sparse

    graph, demands = instance
    switches, arcs, count = len(graph), graph.number_of_edges(), len(demands)
    (sources, targets), rates = np.transpose(list(demands)), np.array(list(demands.values()))
    rows = np.append(sources * switches + sources, sources * switches + targets)
    supply = sparse.csc_array((np.append(rates, -rates), (rows, np.tile(np.arange(count), 2))), (switches**2, count))
    # The columns are the flows, the shares and the level. The rows are the shares' floors, the arcs and conservation.
    matrix = sparse.bmat(
        [
            [None, -sparse.identity(count), np.ones((count, 1))],
            [sparse.kron(np.ones((1, switches)), sparse.identity(arcs)), None, None],
            [sparse.kron(sparse.identity(switches), nx.incidence_matrix(graph, oriented=True)), supply, None],
        ],
        format="csc",
    )
    capacities = [capacity for _, _, capacity in graph.edges(data="capacity")]
    lower = np.append(np.full(count + arcs, -np.inf), np.zeros(switches**2))
    upper = np.concatenate((np.zeros(count), capacities, np.zeros(switches**2)))
    flows, columns, nothing = switches * arcs, matrix.shape[1], np.zeros(0, np.int32)
    bounds = np.zeros(columns), np.append(np.full(flows, np.inf), np.ones(count + 1))
    model, end = highspy.Highs(), time.perf_counter() + time_limit
    model.setOptionValue("output_flag", False)
    model.addRows(len(lower), lower, upper, 0, nothing, nothing, np.zeros(0))
    costs = np.append(np.zeros(columns - 1), -1)
    model.addCols(columns, costs, *bounds, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
    shares = np.full(count, np.nan)
    while np.isnan(shares).any():
        model.setOptionValue("time_limit", model.getRunTime() + max(0.0, end - time.perf_counter()))
        model.run()
        if model.getModelStatus() not in (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kTimeLimit):
            model.clearSolver()  # The last basis has lost its precision.
            model.run()
        if model.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        model.setOptionValue("simplex_strategy", 4)  # primal: fixing shares leaves the basis feasible
        solution = model.getSolution()
        level, is_priced = solution.col_value[-1], np.array(solution.row_dual[:count]) < -1e-9
        for demand in np.flatnonzero(np.isnan(shares) & (is_priced | (level > 1 - 1e-9))).tolist():
            shares[demand] = level
            model.changeRowBounds(demand, -np.inf, np.inf)
            model.changeColBounds(flows + demand, level * (1 - 1e-6), 1)
    return float(shares.mean())


RACE = Race(
    make=backbone,
    ours=share_with_pathloom,
    theirs=share_with_highs,
    quality="mean share",
    more_is_better=True,
    sizes=(10, 20, 40, 55, 70),
    larger_sizes=(100, 140),
    warm_up_size=20,
)
