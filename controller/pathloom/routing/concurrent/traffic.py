"""Reads a series of traffic matrices, in any of the forms that `plan` and `evaluate` take, into one array."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from pathloom.model.errors import InputError
from pathloom.model.frames import is_frame
from pathloom.model.network import Demands, Network
from pathloom.routing.concurrent.frames import matrices_of
from pathloom.routing.concurrent.problem import Floats, Ints, demand_arrays


class _Loaded(Protocol):
    """What `load_series` returns."""

    @property
    def matrices(self) -> Sequence[Demands]: ...


SeriesLike: TypeAlias = Sequence[Demands | Floats] | _Loaded


class Traffic(NamedTuple):
    """The pairs that send anything, sorted, with a row of `volumes` each, and a column for each matrix."""

    sources: Ints
    targets: Ints
    volumes: Floats


def matrix_or_series(demands: Any, network: Network) -> Any:
    """A series becomes a list of its matrices. Anything else is one matrix, which is not checked here."""
    if is_frame(demands):
        matrices = matrices_of(demands, network)
        return matrices if len(matrices) > 1 else matrices[0]
    demands = getattr(demands, "matrices", demands)
    if isinstance(demands, np.ndarray) and demands.ndim == 3:
        return list(demands)
    if isinstance(demands, list | tuple):
        if not all(isinstance(each, Mapping | np.ndarray) or is_frame(each) for each in demands):
            raise InputError(
                "demands: expected a mapping from (source, target) to a rate, a square numpy array, or a list of these"
            )
        return list(demands)
    return demands


def read_traffic(network: Network, matrices: Sequence[Any]) -> Traffic:
    if not matrices:
        raise InputError("demands: the series has no matrix")
    size, columns = len(network.switches), []
    is_sending = np.zeros(size * size, bool)
    for step, matrix in enumerate(matrices):
        try:
            sources, targets, rates = demand_arrays(network, matrix)
        except InputError as error:
            raise InputError(f"{error} (in step {step})" if len(matrices) > 1 else str(error)) from None
        columns.append((sources * size + targets, rates))
        is_sending[columns[-1][0]] = True
    rows, volumes = np.cumsum(is_sending) - 1, np.zeros((np.count_nonzero(is_sending), len(columns)))
    for step, (pairs, rates) in enumerate(columns):
        volumes[rows[pairs], step] = rates
    return Traffic(*np.divmod(np.flatnonzero(is_sending), max(size, 1)), volumes)
