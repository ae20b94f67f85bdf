"""A linear program over paths, which grows by column generation."""

import highspy
import numpy as np
from scipy import sparse

from pathloom.model.search import Deadline
from pathloom.routing.concurrent.flow import Flow, admit
from pathloom.routing.concurrent.pricing import Bound, cheapest_paths, price_bound
from pathloom.routing.concurrent.problem import Floats
from pathloom.routing.highs import new_model

# Added to every arc's dual: it breaks ties toward short, wide paths, and keeps large demands off tiny links.
TIE_BREAK = 1e-8
TOLERANCE = 1e-7


class Highs:
    """A HiGHS model that minimises, built column by column so that each solve starts from the last basis."""

    def __init__(self, lower: Floats, upper: Floats) -> None:
        self.model = new_model(small_matrix_value=1e-12)
        nothing = np.zeros(0, np.int32)
        self.model.addRows(len(lower), lower, upper, 0, nothing, nothing, np.zeros(0))

    def add(self, matrix: sparse.sparray | Floats, cost: Floats | float, low: float = 0, high: float = np.inf) -> None:
        columns = sparse.csc_array(matrix)
        count = columns.shape[1]
        costs, lower, upper = (np.full(count, value, np.float64) for value in (cost, low, high))
        self.model.addCols(count, costs, lower, upper, columns.nnz, columns.indptr[:-1], columns.indices, columns.data)

    def run(self, deadline: Deadline) -> bool:
        """Whether an optimum was found in time."""
        # HiGHS counts its time limit over all runs of a model.
        self.model.setOptionValue("time_limit", self.model.getRunTime() + deadline.left)
        self.model.run()
        return self.model.getModelStatus() == highspy.HighsModelStatus.kOptimal


class PathProgram:
    """Routes `rates` by column generation.

    The rows are demands, then arcs, then tables, and the columns paths and a `goal`.
    Rows are scaled to 1, and a path's variable by the most that the path can carry, so that kbit/s and Tbit/s can
    stand side by side. A path takes the share of a table entry that it carries of its demand, and costs `hop_cost`
    for each hop, also by share. With `lengths`, an arc counts as so many hops.
    """

    def __init__(
        self,
        start: Flow,
        rates: Floats,
        *,
        hop_cost: float = 0.0,
        lengths: Floats | None = None,
        limits: Floats | None = None,
    ) -> None:
        self.problem = problem = start.problem
        self.paths = Flow.of(problem)
        self._start, self._rates, self._has_tables = start, rates, limits is not None
        self._tolls = hop_cost * (np.ones(len(problem.capacities)) if lengths is None else lengths)
        self._known: set[tuple[int, tuple[int, ...]]] = set()
        self._widths = np.zeros(0)
        self._goals: list[int] = []
        self._demand_rows, self._arc_rows = len(rates), len(problem.capacities)
        upper = np.concatenate((np.ones(len(rates) + self._arc_rows), [] if limits is None else limits))
        self._highs = Highs(np.where(np.arange(len(upper)) < len(rates), 1.0, -np.inf), upper)
        self._highs.model.setOptionValue("simplex_strategy", 4)  # primal: new columns leave the basis feasible
        self._highs.model.setOptionValue("dual_feasibility_tolerance", TIE_BREAK / 10)
        self._values = self._duals = np.zeros(0)

    def goal(self, cost: float, *, demands: Floats | float = 0, arcs: float = 0, low: float = 0, high: float) -> None:
        """A variable of which one unit adds `demands` to the share of each demand and `arcs` to each capacity.

        An earlier goal keeps the value that it reached, so the next solve goes on from the last basis.
        """
        model = self._highs.model
        if self._goals:
            model.changeColBounds(self._goals[-1], self.value, self.value)
            model.changeColCost(self._goals[-1], 0)
        self._goals.append(model.getNumCol())
        self._values = np.zeros(0)
        column = np.zeros((model.getNumRow(), 1))
        column[: self._demand_rows, 0] -= demands
        column[self._demand_rows : self._demand_rows + self._arc_rows] = -arcs
        self._highs.add(column, cost, low, high)
        if not len(self.paths):
            self._add(self._start)

    def solve(self, deadline: Deadline, room: Floats | None = None) -> bool:
        """Add paths while they help, and whole ones only into `room`. Says whether there is any solution."""
        while not deadline.passed and self._highs.run(deadline):
            solution = self._highs.model.getSolution()
            self._values, self._duals = np.array(solution.col_value), np.array(solution.row_dual)
            better = self._priced(room)
            if not len(better):
                break
            self._add(better)
        return len(self._values) > 0

    def limit_tables(self, limits: Floats) -> None:
        for row, limit in enumerate(limits, self._demand_rows + self._arc_rows):
            self._highs.model.changeRowBounds(row, -np.inf, limit)
        self._values = np.zeros(0)

    @property
    def value(self) -> float:
        return float(self._values[self._goals[-1]])

    @property
    def demand_duals(self) -> Floats:
        return self._duals[: self._demand_rows]

    def flow(self) -> Flow:
        values = np.zeros(len(self.paths))
        values[: len(self._values) - len(self._goals)] = np.delete(self._values, self._goals)
        return self.paths.at(np.where(values > 1e-9, values, 0) * self._widths * self._rates[self.paths.owners]).used()

    def bound(self) -> Bound:
        fees = None
        if self._has_tables:
            # The duals are per share of `rates`, and the bound is per whole demand.
            fees = self._fees() * self.problem.demands[0] / self._rates[0]
        # A link too thin to matter to the solver may have no dual, and would look like a free way round the cut.
        return min(price_bound(self.problem, self._prices(extra), fees) for extra in (0.0, TIE_BREAK, 1e-6, 1e-4))

    def _prices(self, extra: float) -> Floats:
        duals = self._duals[self._demand_rows : self._demand_rows + self._arc_rows]
        return (np.maximum(-duals, 0) + extra) / self.problem.capacities

    def _fees(self) -> Floats:
        if not self._has_tables:
            return np.zeros(self.problem.switch_count)
        return np.maximum(-self._duals[self._demand_rows + self._arc_rows :], 0)

    def _priced(self, room: Floats | None) -> Flow:
        """New paths of negative reduced cost, the best first."""
        problem, fees, prices = self.problem, self._fees(), self._prices(TIE_BREAK)
        if room is not None:
            prices[problem.closed(room)] = np.inf
        paths, costs = cheapest_paths(problem, prices)
        costs *= self._rates[paths.owners]
        if self._tolls.any() or fees.any():
            # Each demand now needs a search of its own. The two parts of its cost, each at its least, rule most out.
            per_path = np.where(prices < np.inf, fees[problem.heads] + self._tolls, np.inf)
            costs += cheapest_paths(problem, per_path)[1] + fees[problem.sources[paths.owners]]
            hopeful = paths.owners[costs < self.demand_duals[paths.owners] * (1 - TOLERANCE)]
            paths, costs = cheapest_paths(problem, np.outer(self._rates[hopeful], prices) + per_path, hopeful)
            costs += fees[problem.sources[paths.owners]]
        duals = self.demand_duals[paths.owners]
        gains = duals * (1 - TOLERANCE) - costs
        order = np.argsort(-gains, kind="stable")[: np.count_nonzero(gains > 0)]
        paths = paths[order]
        paths = paths[np.array([key not in self._known for key in _keys(paths)], bool)]
        if not self._tolls.any() and not self._has_tables:
            # Few demands are split at a vertex, so most of the rest would only slow every later solve.
            paths = paths[np.arange(min(len(paths), self._arc_rows))]
        return paths if room is None else paths[admit(paths, room)]

    def _add(self, paths: Flow) -> None:
        rates = self._rates[paths.owners]
        widths = np.minimum(1, paths.widths() / rates)
        arcs = paths.at(rates).usage_matrix()
        blocks = [paths.demand_matrix(), arcs, *([paths.switch_matrix()] if self._has_tables else [])]
        matrix = sparse.vstack(blocks, format="csc")
        matrix.sum_duplicates()  # A walk may cross an arc twice.
        matrix.data *= np.repeat(widths, np.diff(matrix.indptr))
        self._highs.add(matrix, paths.total(self._tolls) * widths)
        self._known.update(_keys(paths))
        self._widths = np.concatenate((self._widths, widths))
        self.paths += paths


def _keys(paths: Flow) -> list[tuple[int, tuple[int, ...]]]:
    return list(zip(paths.owners.tolist(), paths.routes(), strict=True))
