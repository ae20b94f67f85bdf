"""Hands out the capacity that is still spare in every state, to the least served demands first."""

from dataclasses import replace

import numpy as np

from pathloom.model.search import Deadline
from pathloom.routing.survival.routing import Routing

_FULL = 0.995  # Rows that fill up at nearly the same share end one stage together.


def fill(routing: Routing, deadline: Deadline) -> Routing:
    """Progressive filling, from a routing that fits and gives all demands one share. Paths and bypasses stay.

    All paths grow in step, and each stops once a row that it loads is full.
    """
    flow, rows = routing.flow, routing.rows
    whole, capacities = flow.serving(flow.problem.demands).rates, flow.problem.capacities[rows.arcs]
    rates, share, usage = flow.rates.copy(), flow.fraction(), rows.matrix @ routing.loads / capacities
    while share < 1 and not deadline.passed:
        growing = whole * (routing.limiting(usage) < _FULL)
        growth = rows.matrix @ flow.at(growing).loads() / capacities
        if not growth.any():
            break
        step = min(1 - share, float(np.min((1 - usage[growth > 0]) / growth[growth > 0])))
        rates, share, usage = rates + step * growing, share + step, usage + step * growth
    return replace(routing, flow=flow.at(rates))
