"""The linear program over some moves from one segment list to another, which starts from its last basis."""

import highspy
import numpy as np
from scipy import sparse

from pathloom.model.search import Deadline
from pathloom.routing.concurrent.problem import Floats, Ints, Mask
from pathloom.routing.highs import new_model
from pathloom.routing.segments.lists import Lists
from pathloom.routing.segments.pricing import OutOfTime
from pathloom.routing.segments.routers import Routers

_BASIC, _UNUSED = highspy.HighsBasisStatus.kBasic, highspy.HighsBasisStatus.kLower
_SCALE = 1e3  # keeps a toll above the solver's tolerance


class Program:
    """Each demand has a home, its fastest list at the start. A variable moves a share of it to another list.

    Most demands therefore have no variable, and only those with several need a row. The dual simplex method takes many
    such bounded variables from 0 to 1 in a single step.
    """

    def __init__(self, routers: Routers, start: Lists, charges: Floats | None = None) -> None:
        """`charges` weigh each arc's utilisation in the objective, beside that of the busiest."""
        self._routers, start = routers, start.by_demand()
        self.charges = np.zeros(len(routers.lengths)) if charges is None else charges
        is_home = np.diff(start.owners, prepend=-1) != 0
        self.homes = start[is_home].at(routers.problem.demands)
        self._home_usage = routers.usage(self.homes)
        self.moves, self.idle = start[:0], np.zeros(0, np.int64)
        self._effects = sparse.csc_array((len(self._home_usage), 0))
        # The basis: the status of each move, of the utilisation, of each arc's row and of each demand's row.
        self._columns: list[highspy.HighsBasisStatus] = []
        self._peak, self._arc_rows = _UNUSED, [_BASIC] * len(self._home_usage)
        self._demand_rows: dict[int, highspy.HighsBasisStatus] = {}
        self.add(start[~is_home])

    def add(self, lists: Lists) -> None:
        problem = self._routers.problem
        effects = self._routers.differences(self.homes.nodes[lists.owners], lists.nodes)
        rates = np.repeat(problem.demands[lists.owners], np.diff(effects.indptr))
        effects.data *= rates / problem.capacities[effects.indices]
        self._effects = sparse.hstack([self._effects, effects], format="csc")
        self.moves, self.idle = Lists.joined([self.moves, lists]), np.pad(self.idle, (0, len(lists)))
        self._columns += [_UNUSED] * len(lists)

    def drop(self, unwanted: Mask) -> None:
        """Those in the basis stay."""
        kept = np.flatnonzero(~unwanted | np.array([status == _BASIC for status in self._columns], bool))
        self.moves, self.idle, self._effects = self.moves[kept], self.idle[kept], self._effects[:, kept]
        self._columns = [self._columns[move] for move in kept.tolist()]

    def lists(self) -> Lists:
        """The last solution."""
        demands, moves = self.homes.rates, self.moves
        moved = np.bincount(moves.owners, moves.rates, len(demands))
        left = np.where(moved < demands * (1 - 1e-9), demands - moved, 0.0)
        moves = moves.at(moves.rates * (demands[moves.owners] / (moved + left)[moves.owners]))
        return Lists.joined([self.homes.at(left), moves]).used()

    def solve(self, unit: float, allowed: tuple[float, float], toll: float, deadline: Deadline) -> Floats | None:
        """Minimise the utilisation, in its `allowed` range and near `unit`, plus a `toll` for each waypoint in use.

        Returns the weight of each arc, from the dual solution, or None if the numbers are too much for the solver.
        """
        count, arcs = len(self.moves), len(self._home_usage)
        limited = self._limited_demands()
        model = self._model(limited, unit, allowed, toll)
        basis = highspy.HighsBasis()
        basis.col_status = [*self._columns, self._peak]
        basis.row_status = self._arc_rows + [self._demand_rows.get(demand, _BASIC) for demand in limited.tolist()]
        basis.valid, basis.alien = True, False
        model.setBasis(basis)
        model.setOptionValue("time_limit", deadline.left)
        model.run()
        if model.getModelStatus() == highspy.HighsModelStatus.kTimeLimit:
            raise OutOfTime
        if model.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        solution, basis = model.getSolution(), model.getBasis()
        *self._columns, self._peak = basis.col_status
        rows = basis.row_status
        self._arc_rows, self._demand_rows = rows[:arcs], dict(zip(limited.tolist(), rows[arcs:], strict=True))
        shares = np.array(solution.col_value[:count])
        self.moves = self.moves.at(np.where(shares > 1e-9, shares, 0.0) * self.homes.rates[self.moves.owners])
        self.idle = np.where(self.moves.rates > 0, 0, self.idle + 1)
        return np.maximum(-np.array(solution.row_dual[:arcs]), 0) / _SCALE + self.charges

    def _limited_demands(self) -> Ints:
        """Those with several moves, and those whose row the basis cannot do without."""
        tight = np.array([demand for demand, status in self._demand_rows.items() if status != _BASIC], np.int64)
        return np.union1d(np.flatnonzero(np.bincount(self.moves.owners) > 1), tight)

    def _model(self, limited: Ints, unit: float, allowed: tuple[float, float], toll: float) -> highspy.Highs:
        count, arcs, owners = len(self.moves), len(self._home_usage), self.moves.owners
        of_demand = sparse.csr_array((np.ones(count), (owners, np.arange(count))), (len(self.homes), count))[limited]
        matrix = sparse.bmat([[self._effects / unit, -np.ones((arcs, 1))], [of_demand, None]], format="csc")
        tolls = toll * (self.moves.waypoints - self.homes[owners].waypoints)
        costs = np.append((tolls + self._effects.T @ self.charges) / unit, 1) * _SCALE
        most = np.append(-self._home_usage / unit, np.ones(len(limited)))
        lower, upper = np.append(np.zeros(count), allowed[0] / unit), np.append(np.ones(count), allowed[1] / unit)
        model, nothing = new_model(presolve="off"), np.zeros(0, np.int32)
        model.addRows(len(most), np.full(len(most), -np.inf), most, 0, nothing, nothing, np.zeros(0))
        model.addCols(count + 1, costs, lower, upper, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
        return model
