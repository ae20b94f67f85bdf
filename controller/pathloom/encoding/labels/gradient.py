"""The published method: dual gradient ascent, rounding and local search.

Hari, Niesen and Wilfong, "On the Problem of Optimal Path Encoding for Software-Defined Networks", Section III.
`weights` is the paper's alpha, `step` its gamma, and `relaxed` its real-valued lengths.

An ascent that is cut short rounds whatever it has reached, so a longer time limit can cost a bit.
"""

import math
from collections import deque
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from pathloom.encoding.labels.codes import spare
from pathloom.encoding.labels.problem import Lengths, Problem, Tally
from pathloom.model.search import Deadline, progress

Reals: TypeAlias = NDArray[np.float64]

_MAX_STEPS = 10_000
_CONVERGED_BITS = 1e-3
_ROUNDING_TOLERANCE = 0.02
# Equation (6a) is infinite or undefined for an arc of weight 0, so every arc carries this much besides its paths.
_IDLE_WEIGHT = 1e-4


def solve(problem: Problem, deadline: Deadline) -> tuple[Lengths, int]:
    """Label lengths, and the lower bound that the dual gives."""
    dual = _Dual(problem)
    # The local search has to make up for the rounding, so it gets its share of a short limit.
    weights = ascend(dual, Deadline(0.7 * deadline.left))
    lengths = local_search(problem, round_up(problem, dual.lengths(weights)), deadline)
    return lengths, math.ceil(dual.value(weights, idle=0.0) - 1e-6)


class _Dual:
    """Problem (4)."""

    def __init__(self, problem: Problem) -> None:
        self.crossings = problem.crossings.astype(np.float64)
        self._transposed = self.crossings.T
        self._tails = np.zeros(self.crossings.shape[1], dtype=np.int64)
        # A live switch keeps some of its code space free. Its labels are longer by a constant, which is 0 in the paper.
        self._reserve = np.zeros(len(self._tails))
        for position, switch in enumerate(problem.switches):
            self._tails[switch.arcs], self._reserve[switch.arcs] = position, -math.log2(switch.share)

    def lengths(self, weights: Reals) -> Reals:
        """Equation (6a)."""
        return self._ideal(self._transposed @ weights + _IDLE_WEIGHT)

    def gradient(self, weights: Reals) -> Reals:
        """The first and last terms of the paper's derivative cancel, which leaves each path's relaxed length."""
        return self.crossings @ self.lengths(weights)

    def value(self, weights: Reals, idle: float = _IDLE_WEIGHT) -> float:
        on_arc = self._transposed @ weights + idle
        return float(on_arc @ self._ideal(np.maximum(on_arc, 1e-100)))

    def _ideal(self, on_arc: Reals) -> Reals:
        return np.log2(np.bincount(self._tails, on_arc)[self._tails] / on_arc) + self._reserve


def ascend(dual: _Dual, deadline: Deadline) -> Reals:
    """Projected gradient ascent from equal weights.

    The paper leaves the line search open. This one backtracks from the Barzilai-Borwein step, until the value beats
    the worst of the last few.
    """
    count = dual.crossings.shape[0]
    weights = np.full(count, 1 / count)
    gradient, step = dual.gradient(weights), 0.1
    recent = deque([dual.value(weights)], maxlen=10)
    for _ in range(_MAX_STEPS):
        if gradient.max() - gradient @ weights < _CONVERGED_BITS or deadline.passed:
            break
        progress.info("labels: the relaxed optimum is at most %.2f bits", gradient.max())
        while dual.value(moved := _project(weights + step * gradient)) < min(recent):
            step /= 2
            if step < 1e-15 or deadline.passed:
                return weights
        recent.append(dual.value(moved))
        change, turn = moved - weights, dual.gradient(moved) - gradient
        weights, gradient = moved, gradient + turn
        curvature = -float(change @ turn)
        step = min(float(change @ change) / curvature, 1.0) if curvature > 0 else 1.0
    return weights


def _project(point: Reals) -> Reals:
    """The nearest weights that sum to 1: subtract the paper's eta, and cut off at 0."""
    kept = point
    while True:
        eta = (kept.sum() - 1) / len(kept)
        above = kept[kept > eta]
        if len(above) == len(kept):
            return np.maximum(point - eta, 0.0)
        kept = above


def round_up(problem: Problem, relaxed: Reals) -> Lengths:
    """Equation (3). As Example 3 warns, 1.0001 stands for 1, so it is read that way wherever the labels still fit."""
    lengths = np.ceil(relaxed - _ROUNDING_TOLERANCE).astype(np.int64)
    for switch in problem.switches:
        for arc in sorted(switch.arcs, key=lambda arc: lengths[arc] - relaxed[arc]):
            if spare(lengths[switch.arcs].tolist(), switch.share) >= 0:
                break
            lengths[arc] += 1
    return lengths


def local_search(problem: Problem, lengths: Lengths, deadline: Deadline) -> Lengths:
    """Take a bit off a label of a longest path while Kraft's inequality allows it."""
    tally = Tally(problem, lengths)
    switch_of = {arc: switch for switch in problem.switches for arc in switch.arcs}

    def reducible(arc: int) -> bool:
        switch = switch_of[arc]
        return spare(tally.lengths[switch.arcs].tolist(), switch.share) >= 2.0 ** -tally.lengths[arc]

    while not deadline.passed:
        longest = np.flatnonzero(tally.bits == tally.bits.max())
        arcs = dict.fromkeys(problem.crossings[longest].indices.tolist())
        if (arc := next(filter(reducible, arcs), None)) is None:
            break
        tally.set(arc, tally.lengths[arc] - 1)
    return tally.lengths
