"""Solves a rival's plain linear program in HiGHS, to the tolerance at which our engine stops."""

from typing import Any

import numpy as np


def interior_point(costs: Any, matrix: Any, lower: Any, upper: Any, tolerance: float, time_limit: float) -> Any:
    """HiGHS's answer to a linear program with a CSC matrix, or None if time runs out. No crossover follows.

    It minimises `costs @ x` subject to `lower <= matrix @ x <= upper` and `x >= 0`.
    """
    import highspy

    model = highspy.Highs()
    options: dict[str, Any] = {
        "output_flag": False,
        "solver": "ipm",
        "run_crossover": "off",
        "ipm_optimality_tolerance": tolerance,
    }
    for name, value in {**options, "time_limit": float(time_limit), "small_matrix_value": 1e-12}.items():
        model.setOptionValue(name, value)
    nothing, count = np.zeros(0, np.int32), len(costs)
    model.addRows(len(lower), lower, upper, 0, nothing, nothing, np.zeros(0))
    bounds = np.zeros(count), np.full(count, np.inf)
    model.addCols(count, costs, *bounds, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
    model.run()
    solution = model.getSolution()
    if model.getModelStatus() == highspy.HighsModelStatus.kTimeLimit or not solution.value_valid:
        return None
    return np.array(solution.col_value)
