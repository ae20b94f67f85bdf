"""The most valuable pathlets that fit the tables: a knapsack with one dimension per switch."""

import highspy
import numpy as np
from scipy.sparse import csc_array

from pathloom.encoding.pathlets.subpaths import Flags, Floats, Ints
from pathloom.model.jit import compiled
from pathloom.model.search import Deadline
from pathloom.routing.highs import new_model

# Beyond this many contested pathlets, branch and bound is too slow to run in every iteration.
_EXACT_UP_TO = 40


def pack(values: Floats, rules: csc_array, free: Floats, deadline: Deadline) -> tuple[Flags, float]:
    """Which pathlets to take, and a value that no choice exceeds. `rules[switch, pathlet]` is 1 where it needs a rule.

    Small cases are exact. Large ones round the linear relaxation, whose value keeps the bound valid.
    """
    tight = rules.sum(axis=1) > free
    rules, free = csc_array(rules[tight]), free[tight].clip(min=0)
    needs = rules.sum(axis=0)
    taken = needs == 0
    wanted = np.flatnonzero(~taken & (values > 0))
    bound, fractions = values.sum(), np.zeros(len(values))
    if len(wanted):
        scale = values[wanted].max()
        if (solution := _solve(values[wanted] / scale, rules[:, wanted], free, deadline)) is not None:
            fractions[wanted] = solution
            # Not `@`: how BLAS rounds depends on the processor and its cores, and the bound steers the search.
            bound = values[taken].sum() + (values * fractions).sum()
    # Worthless pathlets fill what is left: they cost the sub-problem nothing and can only complete more paths.
    _fill(
        np.lexsort((needs, -values, -fractions.round(6))),
        rules.indptr.astype(np.int64),
        rules.indices.astype(np.int64),
        free,
        taken,
    )
    return taken, float(bound)


def _solve(values: Floats, rules: csc_array, free: Floats, deadline: Deadline) -> Floats | None:
    count, size = len(values), len(free)
    model = new_model(time_limit=deadline.left, mip_rel_gap=0, presolve="off", mip_heuristic_run_feasibility_jump=False)
    model.addRows(size, np.full(size, -np.inf), free, 0, np.zeros(size, np.int32), np.zeros(0, np.int32), np.zeros(0))
    starts, rows = rules.indptr[:-1].astype(np.int32), rules.indices.astype(np.int32)
    model.addCols(count, -values, np.zeros(count), np.ones(count), rules.nnz, starts, rows, rules.data)
    if count <= _EXACT_UP_TO:
        model.changeColsIntegrality(count, np.arange(count, dtype=np.int32), np.ones(count, np.uint8))
    model.run()
    solved = model.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return np.array(model.getSolution().col_value) if solved else None


@compiled
def _fill(order: Ints, starts: Ints, switches: Ints, free: Floats, taken: Flags) -> None:
    for pathlet in order:
        used = switches[starts[pathlet] : starts[pathlet + 1]]
        for switch in used:
            if free[switch] < 1:
                break
        else:
            taken[pathlet] = True
            for switch in used:
                free[switch] -= 1
