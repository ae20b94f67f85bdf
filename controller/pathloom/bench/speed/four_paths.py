"""The usual linear program of traffic engineering, over four paths per demand, solved by HiGHS or OR-Tools' PDLP.

As in "Contracting Wide-area Network Topologies to Solve Flow Problems Quickly" by Abuzaid and others, the paths are
the shortest that share no arc. OR-Tools carries a HiGHS of its own, which clashes with highspy in one process, so this
module must not import the planner.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pathloom.bench.speed.linear_program import interior_point
from pathloom.model.jit import compiled
from pathloom.model.network import Network

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

TOLERANCE = 0.01
_PATHS = 4


@dataclass(frozen=True)
class PathSet:
    """The paths that the linear program may use.

    `usage` has a row per arc and a column per path: the share of the arc that the path's whole demand would take.
    """

    demands: Floats
    owners: Ints
    usage: sparse.csc_array

    def score(self, shares: Floats, objective: str) -> float:
        """The objective's value once the shares, which a solver gives only to its tolerance, are cut down to fit."""
        shares = np.maximum(shares, 0)
        served = np.bincount(self.owners, shares, len(self.demands))
        if objective == "throughput":
            shares = shares / np.maximum(served, 1)[self.owners]
            worst = np.maximum.reduceat((self.usage @ shares)[self.usage.indices], self.usage.indptr[:-1])
            return float(shares / np.maximum(worst, 1) @ self.demands[self.owners] / self.demands.sum())
        shares = np.where(served[self.owners] > 0, shares, 1.0)
        peak = float((self.usage @ (shares / np.bincount(self.owners, shares)[self.owners])).max())
        return peak if objective == "utilisation" else min(1.0, 1 / peak)


def four_paths(network: Network, matrix: Floats) -> PathSet:
    order = np.argsort(network.tails, kind="stable")
    tails, heads, size = network.tails[order], network.heads[order], len(matrix)
    first_arc, buffer = np.searchsorted(tails, np.arange(size + 1)), np.empty(_PATHS * size * size, np.int32)
    steps, hops = [], []
    for source, row in enumerate(matrix):
        lengths = np.zeros((np.count_nonzero(row), _PATHS), np.int64)
        steps.append(
            buffer[: _disjoint_paths(first_arc, tails, heads, source, np.flatnonzero(row), lengths, buffer)].copy()
        )
        hops.append(lengths.ravel())
    counts, demands, arcs = np.concatenate(hops), matrix[matrix > 0], np.concatenate(steps)
    owners, counts = np.flatnonzero(counts) // _PATHS, counts[counts > 0]
    shares = np.repeat(demands[owners], counts) / network.capacities()[order][arcs]
    starts = np.append(0, np.cumsum(counts)).astype(np.int32)
    return PathSet(demands, owners, sparse.csc_array((shares, arcs, starts), (len(order), len(owners))))


def solve_with_highs(paths: PathSet, objective: str, time_limit: float) -> float | None:
    solution = interior_point(*_program(paths, objective), TOLERANCE, time_limit)
    return None if solution is None else paths.score(solution[: len(paths.owners)], objective)


def solve_with_pdlp(paths: PathSet, objective: str, time_limit: float) -> float | None:
    from ortools.pdlp import solve_log_pb2, solvers_pb2
    from ortools.pdlp.python import pdlp

    costs, matrix, lower, upper = _program(paths, objective)
    program = pdlp.QuadraticProgram()
    program.objective_vector, program.constraint_matrix = costs, sparse.csc_matrix(matrix)
    program.constraint_lower_bounds, program.constraint_upper_bounds = lower, upper
    program.variable_lower_bounds, program.variable_upper_bounds = np.zeros(len(costs)), np.full(len(costs), np.inf)
    options = solvers_pb2.PrimalDualHybridGradientParams(num_threads=2)
    options.termination_criteria.time_sec_limit = time_limit
    # Row by row: measured over all rows at once, a few arcs could be overloaded many times over.
    options.termination_criteria.optimality_norm = solvers_pb2.OPTIMALITY_NORM_L_INF
    options.termination_criteria.simple_optimality_criteria.eps_optimal_relative = TOLERANCE
    options.termination_criteria.simple_optimality_criteria.eps_optimal_absolute = 0
    result = pdlp.primal_dual_hybrid_gradient(program, options)
    if result.solve_log.termination_reason != solve_log_pb2.TERMINATION_REASON_OPTIMAL:
        return None
    return paths.score(result.primal_solution[: len(paths.owners)], objective)


def _program(paths: PathSet, objective: str) -> tuple[Floats, sparse.csc_array, Floats, Floats]:
    """Costs to minimise, the matrix and its rows' limits. A path's variable is its share of its demand."""
    count, demands, arcs = len(paths.owners), len(paths.demands), paths.usage.shape[0]
    serves = sparse.csc_array((np.ones(count), paths.owners, np.arange(count + 1)), (demands, count))
    matrix = sparse.vstack([serves, paths.usage], format="csc")
    if objective == "throughput":
        costs = -paths.demands[paths.owners] / paths.demands.mean()
        return costs, matrix, np.full(demands + arcs, -np.inf), np.ones(demands + arcs)
    # The last variable is the utilisation, whose inverse is the concurrent fraction.
    is_demand = np.arange(demands + arcs) < demands
    matrix = sparse.hstack([matrix, sparse.csc_array(is_demand[:, None] - 1.0)], format="csc")
    return np.append(np.zeros(count), float(demands)), matrix, np.where(is_demand, 1, -np.inf), is_demand.astype(float)


@compiled
def _disjoint_paths(
    first_arc: Ints, tails: Ints, heads: Ints, source: int, targets: Ints, hops: Ints, steps: NDArray[np.int32]
) -> int:
    """Breadth-first searches, each without the arcs of the paths before. Returns the number of `steps` written."""
    size, end = len(first_arc) - 1, 0
    used_for, seen_in = np.full(len(heads), -1), np.full(size, -1)
    via, queue = np.empty(size, np.int64), np.empty(size, np.int64)
    for position, target in enumerate(targets):
        for path in range(_PATHS):
            turn, read, queued = position * _PATHS + path, 0, 1
            queue[0], seen_in[source] = source, turn
            while read < queued and seen_in[target] != turn:
                for arc in range(first_arc[queue[read]], first_arc[queue[read] + 1]):
                    if seen_in[heads[arc]] != turn and used_for[arc] != position:
                        seen_in[heads[arc]], via[heads[arc]], queue[queued] = turn, arc, heads[arc]
                        queued += 1
                read += 1
            if seen_in[target] != turn:
                break
            node = target
            while node != source:
                steps[end], used_for[via[node]], node = via[node], position, tails[via[node]]
                end += 1
                hops[position, path] += 1
    return end
