"""Generate demands for a network that comes without any."""

import os
from difflib import get_close_matches

import numpy as np

from pathloom.formats.text import limits
from pathloom.model.demands import DemandMatrix
from pathloom.model.errors import InputError
from pathloom.model.network import Network
from pathloom.model.units import format_rate

MODELS = ("gravity", "uniform")
_MEAN_UTILISATION = 0.25


def model_named(name: object) -> str | None:
    """The model that a user means. A file of the same name takes precedence."""
    if not isinstance(name, str) or os.path.exists(name):
        return None
    if name.lower() not in MODELS and (close := get_close_matches(name.lower(), MODELS, n=1, cutoff=0.85)):
        raise InputError(f"{name}: no such file; did you mean {close[0]!r}?")
    return name.lower() if name.lower() in MODELS else None


def generate(model: str, network: Network, notes: list[str]) -> DemandMatrix:
    """A demand for every pair that has a path.

    With `gravity` it goes with the capacity out of the source times the capacity into the target. The total is such
    that, on paths of fewest hops, the demands take a quarter of all capacity; that does not turn on how ties break.
    """
    # Importing scipy takes longer than reading most networks.
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import shortest_path

    size, capacities = len(network.switches), network.capacities()
    limits.enforce(size * size, limits.MATRIX_CELLS, f"pairs of switches for {model} demands")
    usable = capacities > 0
    if not usable.any():
        raise InputError(f"{network.name}: no link has any capacity to generate {model} demands from")
    shares, tails, heads = capacities[usable] / capacities.max(), network.tails[usable], network.heads[usable]
    graph = csr_array((np.ones(len(shares)), (tails.astype(np.int32), heads.astype(np.int32))), shape=(size, size))
    hops = shortest_path(graph, unweighted=True)
    hops[np.isinf(hops)] = 0
    rates = (hops > 0).astype(np.float64)
    if model == "gravity":
        rates *= np.outer(np.bincount(tails, shares, size), np.bincount(heads, shares, size))
    rates *= _MEAN_UTILISATION * shares.sum() / np.vdot(rates, hops)
    rates *= capacities.max()
    notes.append(f"generated {model} demands of {format_rate(rates.sum())} in all, before any --scale")
    return DemandMatrix(network.switches, rates)
