"""The one shape that the published linear programs share."""

import numpy as np
from scipy import sparse

from pathloom.model.search import Deadline
from pathloom.routing.concurrent.flow import Flow
from pathloom.routing.concurrent.problem import Floats
from pathloom.routing.concurrent.programs.program import Highs

_SECONDS_PER_STEP = 4e-6


def maximise_least_share(paths: Flow, rows: list[tuple[sparse.sparray, Floats]], deadline: Deadline) -> Floats | None:
    """A factor in [0, 1] for the rate of each path that maximises the least share of any demand.

    Each of `rows` is a constraint `matrix @ factors <= upper`. The answer is None if time runs out.
    """
    demands = paths.problem.demands
    # Counting shares in units of the least one on offer keeps the optimum well above the solver's tolerance.
    offered = paths.served() / demands
    unit = min(offered[offered > 0].min(initial=1.0), 1 / max(1.0, paths.serving(demands).congestion()))
    shares = paths.demand_matrix()
    shares.data = -np.minimum(1e9, paths.rates / demands[paths.owners] / unit)
    upper = np.concatenate([np.zeros(len(demands)), *(upper for _, upper in rows)])
    highs = Highs(np.full(len(upper), -np.inf), upper)
    highs.add(sparse.vstack([shares, *(matrix for matrix, _ in rows)]), 0.0, high=1.0)
    highs.add((np.arange(len(upper)) < len(demands)).astype(np.float64)[:, None], -1.0)
    return np.clip(highs.model.getSolution().col_value[:-1], 0, 1) if highs.run(deadline) else None


def has_time_for(paths: Flow, deadline: Deadline) -> bool:
    """HiGHS cannot be stopped while it sets a program up."""
    return len(paths.steps) * _SECONDS_PER_STEP < deadline.left


def at_path_capacity(paths: Flow) -> Flow:
    """Each path at the paper's c_p: the least of its arcs' capacities and its demand."""
    return paths.at(np.minimum(paths.widths(), paths.problem.demands[paths.owners]))


def capacity_rows(paths: Flow) -> tuple[sparse.sparray, Floats]:
    return paths.usage_matrix(), np.ones(len(paths.problem.capacities))


def table_rows(paths: Flow) -> tuple[sparse.sparray, Floats]:
    return paths.switch_matrix(), paths.problem.limits


def demand_rows(paths: Flow) -> tuple[sparse.sparray, Floats]:
    matrix = paths.demand_matrix()
    matrix.data = paths.rates / paths.problem.demands[paths.owners]
    return matrix, np.ones(len(paths.problem.demands))
