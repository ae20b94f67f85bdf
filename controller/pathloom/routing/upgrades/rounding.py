"""Rounds a purchase to whole steps one link at a time, and lets the routing adapt after each."""

import math
from collections.abc import Iterator

import numpy as np

from pathloom.model.search import Deadline
from pathloom.routing.survival.goals import Record
from pathloom.routing.survival.program import Program
from pathloom.routing.survival.routing import Routing

_PRICING_ROUNDS = 2
_WHOLE = 1e-7
_FEW = 16  # links with a fraction of a step


def rounding(record: Record, step: float, deadline: Deadline) -> Iterator[Routing]:
    """Routings that need ever fewer fractions of a step.

    While many links have a fraction, the greatest fractions are rounded up together, and their surplus takes the place
    of small ones. Then the link nearest to a whole number is rounded down, unless that costs nearly as much as up.
    """
    program = Program(record)
    routing = program.solve(deadline)
    lowest, highest = np.zeros(len(program.lots)), np.full(len(program.lots), np.inf)
    while routing is not None:
        yield routing
        counts = program.bought / step
        distances = np.abs(counts - np.round(counts))
        if distances.max() <= _WHOLE:
            return
        if (count := np.count_nonzero(distances > _WHOLE)) > _FEW:
            for link in np.argsort(-(counts % 1) * (distances > _WHOLE), kind="stable")[: count // 8].tolist():
                lowest[link] = math.ceil(counts[link])
                program.limit(link, step * lowest[link], step * highest[link])
            routing = _solved(program, deadline)
            continue
        link = int(np.argmin(np.where(distances > _WHOLE, distances, 1)))
        down, up = math.floor(counts[link]), math.ceil(counts[link])
        # Rounding up costs at most the rest of the step, and needs no trial.
        program.limit(link, step * lowest[link], step * down)
        routing = _solved(program, deadline) if up - counts[link] > 0.1 else None
        if routing is not None and program.bought.sum() / step < counts.sum() + 0.7 * (up - counts[link]):
            highest[link] = down
        else:
            lowest[link] = up
            program.limit(link, step * up, step * highest[link])
            routing = _solved(program, deadline)


def _solved(program: Program, deadline: Deadline) -> Routing | None:
    routing = program.solve(deadline)
    for _ in range(_PRICING_ROUNDS):
        if routing is None or not program.add_cheaper(routing, program.prices()):
            break
        routing = program.solve(deadline)
    return routing
