"""A linear program that raises shares, and stays small because most demands keep to one path."""

from typing import Any

import numpy as np
from scipy import sparse

from pathloom.model.search import Deadline
from pathloom.routing.concurrent.flow import Flow, admit
from pathloom.routing.concurrent.pricing import cheapest_paths
from pathloom.routing.concurrent.problem import Floats, Ints, Mask
from pathloom.routing.concurrent.programs.program import TIE_BREAK, TOLERANCE, Highs


class ShiftProgram:
    """Raises the rates of a flow by a common factor, for ever fewer demands, and grows by column generation.

    A demand's fastest path is its primary, and has no column. A column shifts rate from a primary to another path.
    Only a demand with such a column needs a row, which keeps it from shifting more than it has. The other rows are the
    arcs, which come first. Rows and columns are scaled as in `PathProgram`.
    """

    def __init__(self, start: Flow, rates: Floats) -> None:
        self.problem, self._rates = start.problem, rates
        start = start.by_demand()
        first = np.diff(start.owners, prepend=-1) > 0
        self._primaries, self._shifts = start[first].at(rates), Flow.of(self.problem)
        self._arc_count = len(self.problem.capacities)
        self._highs = Highs(np.full(self._arc_count, -np.inf), 1 - self._usage(np.ones(len(rates))))
        self._highs.model.setOptionValue("simplex_strategy", 4)  # primal: new columns leave the basis feasible
        self._highs.model.setOptionValue("dual_feasibility_tolerance", TIE_BREAK / 10)
        self._highs.model.setOptionValue("simplex_scale_strategy", 0)
        self._rows = np.full(len(rates), -1)
        self._columns, self._widths, self._values = np.zeros(0, np.int64), np.zeros(0), np.zeros(0)
        self._goal, self.gain, self._rising = -1, 0.0, np.zeros(len(rates), bool)
        self._factors = np.ones(len(rates))
        self._prices = np.zeros(self._arc_count)
        self._add(start[~first])

    @property
    def factors(self) -> Floats:
        """How many times its first rate each demand now has."""
        return self._factors + self.gain * self._rising

    def aim(self, rising: Mask, most: float) -> None:
        """From now on, add as much as possible to the factors of the `rising` demands, but no more than `most`."""
        model = self._highs.model
        if self._goal >= 0:
            # The earlier gain stays as a fixed column, so that the next solve goes on from the last basis.
            model.changeColBounds(self._goal, self.gain, self.gain)
            model.changeColCost(self._goal, 0)
        self._factors, self._goal = self.factors, model.getNumCol()
        self.gain, self._rising = 0.0, rising.copy()
        column = np.zeros((model.getNumRow(), 1))
        column[: self._arc_count, 0] = self._usage(rising.astype(float))
        column[self._rows[rising & (self._rows >= 0)]] = -1
        self._highs.add(column, -1, high=most)

    def solve(self, deadline: Deadline, room: Floats) -> bool:
        """Add paths while they help and find `room` in the tables. Says whether it got to the end."""
        while not deadline.passed and self._highs.run(deadline):
            solution = self._highs.model.getSolution()
            values, duals = np.array(solution.col_value), np.array(solution.row_dual[: self._arc_count])
            has_risen = values[self._goal] > self.gain + 1e-9
            self.gain, self._values = float(values[self._goal]), values[self._columns]
            self._prices = np.maximum(-duals, 0) / self.problem.capacities
            better = self._priced(room)
            if not len(better):
                return True
            if has_risen:  # Otherwise the same columns could come and go for ever.
                self._prune()
            self._add(better)
        return False

    def demand_duals(self) -> Floats:
        """What each demand pays on the cheapest of its paths."""
        least = self._primaries.total(self._prices)
        np.minimum.at(least, self._shifts.owners, self._shifts.total(self._prices))
        return least * self._rates

    def flow(self) -> Flow:
        shifted = np.zeros(len(self._shifts))
        shifted[: len(self._values)] = np.where(self._values > 1e-9, self._values, 0)
        shifts, factors = self._shifts.at(shifted * self._widths), self.factors
        left = factors - shifts.served()
        flow = self._primaries.at(left * (left > 1e-9 * factors)) + shifts
        return flow.serving(factors * self._rates).used()

    def _usage(self, factors: Floats) -> Floats:
        return self._primaries.at(factors * self._rates).loads() / self.problem.capacities

    def _priced(self, room: Floats) -> Flow:
        """New paths of negative reduced cost, the best first."""
        problem, paid = self.problem, self.demand_duals()
        weights = np.where(problem.closed(room), np.inf, self._prices + TIE_BREAK / problem.capacities)
        paths = cheapest_paths(problem, weights, np.flatnonzero(paid > 0))[0]
        gains = paid[paths.owners] * (1 - TOLERANCE) - paths.total(self._prices) * self._rates[paths.owners]
        # Few demands are split at a vertex, so most of the rest would only slow every later solve.
        count = min(np.count_nonzero(gains > 0), self._arc_count)
        paths = paths[np.argsort(-gains, kind="stable")[:count]]
        return paths[admit(paths, room)] if problem.has_tables else paths

    def _prune(self) -> None:
        """Drop the columns that are not in the basis, and the rows that are left without any. The basis stays."""
        model: Any = self._highs.model  # highspy's stubs lack getBasicVariables
        kept = np.isin(self._columns, model.getBasicVariables()[1])
        if np.count_nonzero(~kept) < 2 * self._arc_count:
            return
        columns = self._columns[~kept]
        self._shifts, self._widths, self._values = self._shifts[kept], self._widths[kept], self._values[kept]
        self._columns = self._columns[kept] - np.searchsorted(columns, self._columns[kept])
        self._goal -= int(np.searchsorted(columns, self._goal))
        idle = self._rows >= 0
        idle[self._shifts.owners] = False
        rows = np.sort(self._rows[idle])
        self._rows = np.where(idle, -1, self._rows - np.searchsorted(rows, self._rows))
        model.deleteCols(len(columns), columns)
        model.deleteRows(len(rows), rows)

    def _add(self, paths: Flow) -> None:
        model, rates = self._highs.model, self._rates[paths.owners]
        self._add_rows(np.unique(paths.owners[self._rows[paths.owners] < 0]))
        widths = np.minimum(1, paths.widths() / rates)
        # Entries that share a place add up, so the arcs that a path has in common with its primary cancel out.
        primaries, own, capacities = self._primaries[paths.owners], np.arange(len(paths)), self.problem.capacities
        gaining, losing = np.repeat(own, paths.hops), np.repeat(own, primaries.hops)
        rows = np.concatenate((paths.steps, primaries.steps, self._rows[paths.owners]))
        columns = np.concatenate((gaining, losing, own))
        gains, losses = rates[gaining] / capacities[paths.steps], rates[losing] / capacities[primaries.steps]
        values = np.concatenate((gains, -losses, np.ones(len(paths)))) * widths[columns]
        matrix = sparse.csc_array((values, (rows, columns)), (model.getNumRow(), len(paths)))
        matrix.eliminate_zeros()
        self._columns = np.append(self._columns, model.getNumCol() + own)
        self._highs.add(matrix, 0.0)
        self._shifts, self._widths = self._shifts + paths, np.append(self._widths, widths)

    def _add_rows(self, demands: Ints) -> None:
        model, rising = self._highs.model, self._rising[demands]
        self._rows[demands] = model.getNumRow() + np.arange(len(demands))
        count, starts = int(rising.sum()), np.cumsum(rising) - rising
        bounds = np.full(len(demands), -np.inf), self._factors[demands]
        model.addRows(len(demands), *bounds, count, starts, np.full(count, self._goal), np.full(count, -1.0))
