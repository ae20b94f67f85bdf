"""A linear or mixed-integer program, built column by column and solved by HiGHS."""

import math
from collections.abc import Hashable, Mapping

import highspy
import numpy as np
from numpy.typing import NDArray

from pathloom.model.budget import require_time
from pathloom.model.search import Deadline, progress
from pathloom.routing.highs import branch_and_bound, new_model, round_up

_Status = highspy.HighsModelStatus


class Program:
    """Minimises. Rows have names; columns are numbered as they come. A later solve starts from the last basis."""

    def __init__(self, **options: float | str) -> None:
        self._highs = new_model(mip_rel_gap=0.0, **options)
        self.rows: dict[Hashable, int] = {}
        self.bound = 0
        self._columns = 0

    def row(
        self,
        name: Hashable,
        lower: float = -math.inf,
        upper: float = math.inf,
        entries: Mapping[int, float] | None = None,
    ) -> None:
        """Add a row, unless one has that name. `entries` are its coefficients in the columns so far."""
        if name not in self.rows:
            self.rows[name] = len(self.rows)
            entries = entries or {}
            self._highs.addRow(
                lower, upper, len(entries), np.array([*entries], np.int32), np.array([*entries.values()])
            )

    def column(self, cost: float, entries: Mapping[Hashable, float], upper: float = math.inf) -> int:
        rows = np.array([self.rows[name] for name in entries], np.int32)
        self._highs.addCol(cost, 0.0, upper, len(rows), rows, np.array([*entries.values()], np.float64))
        self._columns += 1
        return self._columns - 1

    def binary(self, cost: float, entries: Mapping[Hashable, float]) -> int:
        return self.integer(cost, entries, upper=1.0)

    def integer(self, cost: float, entries: Mapping[Hashable, float], upper: float) -> int:
        column = self.column(cost, entries, upper)
        self._highs.changeColIntegrality(column, highspy.HighsVarType.kInteger)
        return column

    def report(self, line: str) -> None:
        """Repeat a progress line during a long search."""
        self._highs.cbMipInterrupt.subscribe(lambda _: progress.info(line))

    def solve(self, deadline: Deadline | None = None) -> NDArray[np.float64] | None:
        """The columns' values in the best solution found, if any. Raises `TimeoutError` at the deadline."""
        if deadline:
            require_time(deadline)
            # For a linear program, the limit counts the earlier runs too.
            self._highs.setOptionValue("time_limit", self._highs.getRunTime() + deadline.left)
        self._highs.run()
        if deadline and self._highs.getModelStatus() == _Status.kTimeLimit:
            raise TimeoutError
        return self._values()

    def branch(self, deadline: Deadline) -> NDArray[np.float64] | None:
        """The same for a mixed-integer program."""
        require_time(deadline)
        branch_and_bound(self._highs, deadline)
        require_time(deadline)
        return self._values()

    @property
    def is_infeasible(self) -> bool:
        return self._highs.getModelStatus() == _Status.kInfeasible

    def _values(self) -> NDArray[np.float64] | None:
        if self._highs.getInfo().primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
            return None
        return np.array(self._highs.getSolution().col_value)

    def search(self, most: int, deadline: Deadline) -> NDArray[np.float64] | None:
        """Solve a mixed-integer program whose whole-number objective a row holds to `most`, and raise `bound`."""
        if deadline.passed:
            return None
        branch_and_bound(self._highs, deadline)
        status = self._highs.getModelStatus()
        if status == _Status.kInfeasible:
            self.bound = most + 1
        elif status in (_Status.kOptimal, _Status.kTimeLimit, _Status.kSolutionLimit):
            self.bound = max(self.bound, round_up(min(self._highs.getInfo().mip_dual_bound, most + 1)))
        return self._values()

    @property
    def objective(self) -> float:
        return self._highs.getObjectiveValue()

    @property
    def activities(self) -> NDArray[np.float64]:
        return np.array(self._highs.getSolution().row_value)

    @property
    def duals(self) -> list[float]:
        return list(self._highs.getSolution().row_dual)
