"""The search for any goal: a linear program where the problem is small, and otherwise sweeps, with it to follow.

The program leaves few and short bypasses where the sweeps leave many, and closes the last of the gap.
"""

import numpy as np

from pathloom.model.search import Deadline
from pathloom.routing.survival.balance import balance
from pathloom.routing.survival.goals import Goal, Record
from pathloom.routing.survival.program import optimise
from pathloom.routing.survival.routing import Protection

_SMALL = 5000  # demands times arcs
_EARLY = 1.7  # times the gap, at which sweeps stop if the program follows anyway and gains the rest
_MODERATE = 1_000_000


def first_record(protection: Protection, goal: Goal, task: str = "") -> Record:
    """Everything on its shortest path, unless that is far worse than on its widest."""
    problem = protection.problem
    record = Record(goal, protection.shortest(problem.lengths), task)
    if record.cost > record.floor:
        wide = Record(goal, protection.shortest(1 / problem.capacities, with_bypasses=True), task)
        if max(record.cost, -wide.cost) > 5 * max(wide.cost, -record.cost):
            return wide
    return record


def improve(record: Record, rng: np.random.Generator, deadline: Deadline, *, tidy: bool = False) -> None:
    """Sweeps leave many small bypasses and purchases. With `tidy`, the program always clears them up."""
    if record.cost <= record.floor:
        return
    problem = record.protection.problem
    size = len(problem.demands) * len(problem.capacities)
    if size <= _SMALL or problem.searches:
        optimise(record, deadline, to_the_end=tidy)
        return
    balance(record, rng, deadline, record.goal.gap * (_EARLY if tidy else 1))
    if tidy or record.gap > 2 * record.goal.gap or (size <= _MODERATE and not record.is_settled):
        optimise(record, deadline, to_the_end=False)
