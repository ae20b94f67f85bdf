"""Rates at full precision for paths that a solver has chosen, so that bit/s and Tbit/s can stand side by side."""

from collections.abc import Sequence
from itertools import chain

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import nnls
from scipy.sparse import csc_array, csr_array
from scipy.sparse.linalg import lsqr

from pathloom.routing.decomposition.digraph import Arcs, Split
from pathloom.routing.decomposition.flow import Flow


def fit_rates(flow: Flow, paths: list[Arcs]) -> Split | None:
    """Rates with which these paths sum to the flow, if there are any."""
    incidence, values = incidence_of(paths, len(flow.values)), np.array(flow.values)
    rough = nnls(incidence.toarray(), values)[0]
    # A rate far below the largest can come out as 0, so the second try keeps every path.
    for used in (np.flatnonzero(rough > flow.tolerance), np.arange(len(paths))):
        if (rates := refine(incidence[:, used], values, rough[used], flow.tolerance)) is not None:
            return {paths[n]: rate for n, rate in zip(used, rates.tolist(), strict=True) if rate > flow.tolerance}
    return None


def incidence_of(paths: Sequence[Arcs], arcs: int) -> csr_array:
    """A row per arc and a column per path."""
    rows = np.fromiter(chain.from_iterable(paths), np.int64)
    return csc_array((np.ones(len(rows)), rows, np.cumsum([0, *map(len, paths)])), shape=(arcs, len(paths))).tocsr()


def refine(
    incidence: csr_array, values: NDArray[np.float64], rough: NDArray[np.float64], tolerance: float
) -> NDArray[np.float64] | None:
    """The solution of `incidence @ rates = values` near `rough`, unless it misses or is negative.

    Whole numbers add up exactly, so only what the whole parts leave over is solved for, and checked.
    """
    whole = rough.round()
    rest, parts = values - incidence @ whole, rough - whole
    for _ in range(2):
        parts += lsqr(incidence, rest - incidence @ parts, atol=1e-14, btol=1e-14, iter_lim=4 * len(rough) + 20)[0]
    if (incidence @ parts.round() == rest).all():
        parts = parts.round()
    misses = np.abs(incidence @ parts - rest).max() > tolerance
    return None if misses or (whole + parts < -tolerance).any() else whole + parts
