"""Keeps the paths and rates of an earlier plan for as many demands as it can, so that one edit changes few of them.

Fair shares depend on each other, so a new demand lowers many of them by a little. Here a demand keeps what it had
while that is near its new share, and a few demands give up or take what the many would have.
"""

import numpy as np
from scipy import sparse

from pathloom.routing.concurrent.flow import Flow
from pathloom.routing.concurrent.problem import Floats, Mask

_KEPT = 0.91  # a demand may stay as it is while it has this much of its new share
_CUT = 0.95  # one that must make room goes down to this much of it
_RAISED = 1.05  # one that takes spare capacity goes up to this much, while others can take the rest
_ROUNDING = 1e-13
_FULL = 1e-9  # an arc with less than this share of its capacity left


def hold(new: Flow, old: Flow, least_share: float) -> Flow:
    """A mix of `new`, which fits the arcs and tables, and of as much of the `old` flow as then still fits.

    No demand is held below `least_share`, or cut below the least share of `new`.
    """
    demands, due, had = new.problem.demands, new.served(), old.served()
    held = (had > 0) & (had >= np.maximum(_KEPT * due, least_share * demands) * (1 - _ROUNDING))
    if not held.any():
        return new
    # A demand that is served in full is cut no further than the new plan says.
    cut = np.where(due < demands * (1 - _FULL), np.maximum(_CUT * due, new.fraction() * demands), due)
    fallback = new.serving(np.where(held, np.minimum(cut, had), due)).used()
    held = _fitting(old, fallback, held)
    flow = old[held[old.owners]] + fallback[~held[fallback.owners]]
    return _topped_up(flow, due, held)


def _fitting(old: Flow, fallback: Flow, held: Mask) -> Mask:
    """Let go of held demands, those that free most of an overfull arc or table first, until everything fits."""
    problem, held = old.problem, held.copy()
    new_use = _use(fallback)
    relief = _use(old) - new_use
    by_resource = relief.tocsr()
    limits = np.append(np.full(len(problem.capacities), 1 + _ROUNDING), problem.limits)
    excess = new_use @ np.ones(len(held)) + relief @ held.astype(float) - limits
    while excess.max() > 0:
        worst = int(np.argmax(excess))
        row = slice(*by_resource.indptr[worst : worst + 2])
        demands, frees = by_resource.indices[row], by_resource.data[row]
        useful = held[demands] & (frees > 0)
        order = np.argsort(-frees[useful], kind="stable")
        enough = np.searchsorted(np.cumsum(frees[useful][order]), excess[worst]) + 1
        freed = demands[useful][order[:enough]]
        if not len(freed):
            excess[worst] = -np.inf  # Only rounding is left, since the new plan fits.
        held[freed] = False
        excess -= relief[:, freed] @ np.ones(len(freed))
    return held


def _use(flow: Flow) -> sparse.csc_array:
    """Arcs and then switches by demands: the share of each arc that a demand takes, and its entries in each table."""
    return sparse.csc_array(sparse.vstack([flow.usage_matrix(), flow.switch_matrix()]) @ flow.demand_matrix().T)


def _topped_up(flow: Flow, due: Floats, held: Mask) -> Flow:
    """Hand out spare capacity in large pieces: to demands that change anyway, and then to those that lack most."""
    problem, rates, served = flow.problem, flow.rates.copy(), flow.served()
    spare, full = problem.capacities - flow.loads(), _FULL * problem.capacities
    order = np.lexsort((-rates, (served - _RAISED * due)[flow.owners], held[flow.owners]))
    for most in (np.minimum(_RAISED * due, problem.demands), problem.demands):
        wanting = served < most * (1 - _FULL)
        is_open = wanting[flow.owners] & (flow.greatest((spare <= full).astype(float)) == 0)
        for path in order[is_open[order]].tolist():
            arcs, demand = flow.arcs(path), flow.owners[path]
            if (spare[arcs] > full[arcs]).all():
                gain = min(spare[arcs].min(), most[demand] - served[demand])
                rates[path] += gain
                served[demand] += gain
                spare[arcs] -= gain
    return flow.at(rates)
