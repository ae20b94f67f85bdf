"""Max-min fair shares, level by level: raise all shares together, fix those that can rise no further, and go on."""

from typing import NamedTuple

import numpy as np

from pathloom.model.search import Deadline, progress
from pathloom.routing.concurrent.flow import Flow
from pathloom.routing.concurrent.problem import Floats, Mask
from pathloom.routing.concurrent.programs.exact import LONGEST_STRIDE, unless_worse
from pathloom.routing.concurrent.programs.shifts import ShiftProgram

_LEAST_GAIN = 1e-3
# Where kbit/s meet Tbit/s on a full link, the solver may lose its way. It then starts again from a little less.
_MARGINS = (0.0, 1e-9, 1e-7, 1e-6)


class Sharing(NamedTuple):
    """A flow, and for each demand the most that its max-min fair share can be: 1 where nothing better is proved."""

    flow: Flow
    fair_shares: Floats


def share_fairly(flow: Flow, deadline: Deadline) -> Sharing:
    """`flow` gives every demand the same share, which is positive. Any level that is reached in time is kept."""
    levels = _Levels(flow)
    while levels.rising.any():
        if not any(levels.climb(margin, deadline) for margin in _MARGINS):
            break
    return Sharing(levels.flow, levels.fair_shares)


class _Levels:
    """The flow so far, the demands whose shares are still `rising`, and what is proved of the others."""

    def __init__(self, flow: Flow) -> None:
        self.flow, self.rising = flow, _wanting(flow)
        self.fair_shares, self._is_exact = np.ones(len(self.rising)), True

    def climb(self, margin: float, deadline: Deadline) -> bool:
        """Go up as many levels as one program can. Says whether that gained anything."""
        if deadline.passed:
            return False
        start, demands, room = self.flow, self.flow.problem.demands, self.flow.room()
        served = start.served() * (1 - margin)
        share = np.min(served[self.rising] / demands[self.rising])
        program = ShiftProgram(start, np.where(self.rising, share * demands, served))
        most, has_gained = min(1 / share, LONGEST_STRIDE), False
        while self.rising.any():
            program.aim(self.rising, max(0.0, most - program.factors.max()))
            is_solved = program.solve(deadline, room)
            before, self.flow = self.flow, unless_worse(program.flow(), self.flow)
            if not is_solved or self.flow is before:
                break
            has_gained, is_crowded = True, room.min() < 1
            # A new program also gives back the table entries of the paths that this one no longer uses.
            if program.factors.max() > LONGEST_STRIDE - 1 or (is_crowded and program.gain > _LEAST_GAIN):
                self.rising &= _wanting(self.flow)
                break
            # A full table may have kept a better path out, and then no later level proves anything.
            self._is_exact &= not is_crowded
            self._fix(program.demand_duals(), share * program.factors)
        return has_gained

    def _fix(self, duals: Floats, shares: Floats) -> None:
        """A demand with a positive dual cannot gain unless another, no better off, loses."""
        blocked = self.rising & (duals >= 1e-6 * duals[self.rising].max())
        if self._is_exact:
            self.fair_shares[blocked] = shares[blocked]
        self.rising &= ~blocked & _wanting(self.flow)
        progress.info("sharing spare capacity: %d demands can still gain", self.rising.sum())


def _wanting(flow: Flow) -> Mask:
    return flow.served() < flow.problem.demands * (1 - 1e-9)
