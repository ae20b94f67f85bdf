"""A linear program over paths and bypasses, which grows by column generation. It is exact where sweeps are not.

A path's column takes traffic away from the split with which its demand started. So a demand that keeps its split needs
neither a row nor a column, and the program holds only those that are worth moving. A row of a failure's state joins it
once that row is nearly full.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pathloom.model.search import Deadline
from pathloom.routing.concurrent.flow import Flow
from pathloom.routing.concurrent.pricing import cheapest_paths
from pathloom.routing.concurrent.problem import Floats, Ints
from pathloom.routing.concurrent.programs.program import Highs
from pathloom.routing.survival.goals import Record
from pathloom.routing.survival.routing import Prices, Routing

_SCALE = 1000.0  # of the objective, so that the tolls stand out of the solver's tolerance
_TOLL = 1e-4  # of the cost, for the length of all paths; it breaks ties toward short ones
_NEARLY_FULL = 0.9
_PATHS_PER_ARC = 2  # added at once. Few demands are split at a vertex, so more would only slow every later solve.
_PRIMAL, _DUAL = 4, 1  # HiGHS's numbers for its simplex methods


def optimise(record: Record, deadline: Deadline, *, to_the_end: bool) -> None:
    """Improve the `record`. Unless the search goes on `to_the_end`, the first vertex that is good enough ends it."""
    start = np.inf
    # Once the cost has fallen far, the program's scales no longer suit it.
    while 0 < record.cost - record.floor < 0.1 * start and not deadline.passed:
        program, start = Program(record), record.cost - record.floor
        # A vertex is worth a little more cost, since it has short paths and few small amounts.
        for leeway in (10 * _TOLL, -1e-7):
            while (routing := program.solve(deadline)) is not None:
                record.offer(routing, leeway)
                record.prove(prices := program.prices())
                record.report()
                if record.is_settled and not to_the_end:
                    return
                if not program.add_cheaper(routing, prices):
                    break
            if record.gap < 1e-9:
                return
            program.drop_tolls()


class Program:
    """The first columns are the arcs' loads and the groups' purchases, and the first rows say what makes up a load and
    that an arc's bypasses carry all of it. Each is scaled by its size, so that kbit/s and Tbit/s can stand together.
    """

    def __init__(self, record: Record) -> None:
        self.goal, self.protection, start = record.goal, record.protection, record.routing
        self.problem, self.count = start.flow.problem, len(start.loads)
        self.sizes, self.unit = self.goal.sizes(record.bought), abs(record.cost) / _SCALE
        self.tolls = self.problem.lengths * _TOLL * abs(record.cost) / (start.loads @ self.problem.lengths or 1.0)
        flow = start.flow.used()
        if self.goal.worth:
            flow = flow.with_unserved(np.maximum(self.problem.demands - flow.served(), 0))
        self.start = flow = flow.used().serving(self.problem.demands)

        sums = np.append(flow.loads() / self.sizes, np.zeros(self.count))
        self.highs = Highs(sums, sums)
        needs_bypasses = sparse.diags_array(-1.0 * self.protection.protected)
        self.highs.add(
            sparse.vstack([sparse.eye_array(self.count), needs_bypasses]), self.cost(self.tolls * self.sizes)
        )
        # A group's purchase counts in what doubles its thinnest arc.
        self.lots = np.full(self.goal.groups.max() + 1, np.inf)
        np.minimum.at(self.lots, self.goal.groups, self.sizes / np.where(self.goal.units > 0, self.goal.units, 1))
        self.lots[np.isinf(self.lots)] = 0
        self.highs.add(sparse.csc_array((1, len(self.lots))), self.cost(self.lots))

        self.paths, self.bypasses = _Columns(flow), _Columns(start.bypasses)
        self.demand_rows = np.full(len(self.problem.demands), -1)
        self.keys, self.key_rows = np.zeros(0, np.int64), np.zeros(0, np.int64)
        self.values = self.duals = np.zeros(0)
        rest = self.problem.demands[flow.owners] - flow.rates
        movable = np.where(np.bincount(flow.owners)[flow.owners] > 1, np.minimum(flow.rates, rest), 0)
        self.add_paths(flow[_greatest(movable, _PATHS_PER_ARC * self.count)])
        self.add_bypasses(start.bypasses)
        self.add_rows(np.union1d(np.arange(self.count), self.fuller_than(_NEARLY_FULL, start, record.bought)))

    def cost(self, amounts: Floats) -> Floats:
        return amounts / self.unit

    @property
    def bought(self) -> Floats:
        return self.values[self.count : self.count + len(self.lots)] * self.lots

    def limit(self, group: int, least: float, most: float) -> None:
        """Hold what is bought for a group within these amounts."""
        self.highs.model.changeColBounds(self.count + group, least / self.lots[group], most / self.lots[group])
        self.method = _DUAL

    def drop_tolls(self) -> None:
        """They keep the bound from meeting the cost. What is left only breaks ties in the searches."""
        columns = np.append(np.arange(self.count), self.bypasses.columns)
        self.highs.model.changeColsCost(len(columns), columns, np.zeros(len(columns)))
        self.tolls, self.method = 1e-8 * self.tolls, _PRIMAL

    def solve(self, deadline: Deadline) -> Routing | None:
        """The best routing over the columns so far, or None if there is none or time runs out."""
        while not deadline.passed:
            # With no basis to start from, the interior point method is several times as fast on a large program.
            is_cold = not len(self.values) and self.highs.model.getNumRow() > 1000
            self.highs.model.setOptionValue("solver", "ipm" if is_cold else "simplex")
            self.highs.model.setOptionValue("simplex_strategy", self.method)
            if not self.highs.run(deadline):
                break
            solution = self.highs.model.getSolution()
            self.values, self.duals = np.array(solution.col_value), np.array(solution.row_dual)
            routing, bought = self.routing(), self.bought
            if not len(self.fuller_than(1 + 1e-10, routing, bought)):
                return routing
            self.add_rows(self.fuller_than(_NEARLY_FULL, routing, bought))
        return None

    def fuller_than(self, share: float, routing: Routing, bought: Floats) -> Ints:
        """The keys of the rows that are not in the program yet, and are loaded above this share of their ceiling."""
        rows, ceilings = routing.rows, self.goal.base + self.goal.units * bought[self.goal.groups]
        return np.setdiff1d(rows.keys[rows.matrix @ routing.loads > share * ceilings[rows.arcs]], self.keys)

    def routing(self) -> Routing:
        others, demands = self.paths.flow(self.values), self.problem.demands
        rest = 1 - others.served() / demands
        kept = self.start.at(self.start.rates * np.where(rest > 1e-12, rest, 0)[self.start.owners])
        flow = _merged(kept.used(), others.used()).serving(demands)
        bypasses = self.bypasses.flow(self.values)
        # An arc with no load keeps its first bypass.
        firsts = np.unique(bypasses.owners, return_index=True)[1]
        bypasses.rates[firsts[bypasses.served()[bypasses.owners[firsts]] == 0]] = 1.0
        return Routing(self.protection, flow, bypasses.used().serving(np.ones(self.count)))

    def prices(self) -> Prices:
        values = -self.duals[self.key_rows] * self.unit / self.sizes[self.keys % self.count]
        return Prices(self.keys[values > 0], values[values > 0])

    def add_cheaper(self, routing: Routing, prices: Prices) -> bool:
        """Add the paths and bypasses that would lower the cost. Says whether there are any."""
        # What a unit of load pays for its bypasses is the dual of their row.
        paid = self.duals[self.count : 2 * self.count] * self.unit / self.sizes
        bypasses, costs = self.protection.cheapest_bypasses(self.tolls, prices)
        bypasses = self.bypasses.unknown(bypasses[(costs < paid * (1 - 1e-7))[bypasses.owners]])

        weights = self.tolls + prices.by_arc(self.count) + costs
        paths, least = cheapest_paths(self.problem, weights)
        if self.goal.worth:
            # A demand whose cheapest path costs more than it is worth does better on the path with no arcs.
            choices, each = paths.with_unserved(np.zeros(len(least))), np.arange(len(least))
            paths, least = choices[each + len(least) * (least > self.goal.worth)], np.minimum(least, self.goal.worth)
        flow, demands = routing.flow, self.problem.demands
        paying = flow.total(self.tolls + prices.by_arc(self.count) + np.maximum(paid, costs))
        paying = flow.at(flow.rates * np.where(flow.hops > 0, paying, self.goal.worth)).served()
        gains = paying * (1 - 1e-7) - least * demands
        paths = self.paths.unknown(paths[_greatest(gains, len(gains))])
        self.add_paths(paths[np.arange(min(len(paths), _PATHS_PER_ARC * self.count))])
        self.add_bypasses(bypasses)
        self.method = _PRIMAL
        return bool(len(paths) or len(bypasses))

    def add_paths(self, paths: Flow) -> None:
        """A path's column is its difference from its demand's first split."""
        model, owners = self.highs.model, paths.owners
        new = np.unique(owners[self.demand_rows[owners] < 0])
        self.demand_rows[new] = self.new_rows(sparse.csr_array((len(new), 1)), np.ones(len(new)))
        demands, old = self.problem.demands[owners], self.start[np.isin(self.start.owners, owners)]
        widths = np.minimum(demands, self.widths(paths))
        splits = (sparse.diags_array(old.rates / self.problem.demands[old.owners]) @ old.demand_matrix().T)[:, owners]
        changes = (_incidence(old) @ splits - _incidence(paths)).tocoo()
        rows, columns = np.append(changes.row, self.demand_rows[owners]), np.append(changes.col, np.arange(len(paths)))
        entries = np.append(changes.data / self.sizes[changes.row], 1 / demands) * widths[columns]
        unserved = (paths.hops == 0) - (old.hops == 0) @ splits
        self.paths.add(paths, widths, model.getNumCol())
        matrix = sparse.csc_array((entries, (rows, columns)), shape=(model.getNumRow(), len(paths)))
        self.highs.add(matrix, self.cost(self.goal.worth * unserved * widths))

    def add_bypasses(self, bypasses: Flow) -> None:
        model, owners = self.highs.model, bypasses.owners
        widths = np.minimum(self.sizes[owners], self.widths(bypasses))
        crossed, columns = self.crossings(bypasses, self.keys)
        rows = np.append(self.key_rows[crossed], self.count + owners)
        sizes = np.append(self.sizes[self.keys[crossed] % self.count], self.sizes[owners])
        columns = np.append(columns, np.arange(len(bypasses)))
        self.bypasses.add(bypasses, widths, model.getNumCol())
        matrix = sparse.csc_array((widths[columns] / sizes, (rows, columns)), shape=(model.getNumRow(), len(bypasses)))
        self.highs.add(matrix, self.cost(bypasses.total(self.tolls) * widths))

    def add_rows(self, keys: Ints) -> None:
        """In a row, an arc's load and the bypasses that cross it fit its base and what is bought."""
        arcs, each = keys % self.count, np.arange(len(keys))
        sizes, groups = self.sizes[arcs], self.goal.groups[arcs]
        crossed, bypasses = self.crossings(self.bypasses.paths, keys)
        rows = np.concatenate((each, each, crossed))
        columns = np.concatenate((arcs, self.count + groups, self.bypasses.columns[bypasses]))
        entries = np.concatenate((sizes, -self.goal.units[arcs] * self.lots[groups], self.bypasses.widths[bypasses]))
        matrix = sparse.csr_array((entries / sizes[rows], (rows, columns)), (len(keys), self.highs.model.getNumCol()))
        added = self.new_rows(matrix, self.goal.base[arcs] / sizes)
        self.keys, order = np.unique(np.append(self.keys, keys), return_index=True)
        self.key_rows = np.append(self.key_rows, added)[order]
        self.method = _DUAL

    def new_rows(self, matrix: sparse.csr_array, upper: Floats) -> Ints:
        model, count = self.highs.model, len(upper)
        model.addRows(
            count, np.full(count, -np.inf), upper, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        )
        return np.arange(model.getNumRow() - count, model.getNumRow())

    def crossings(self, bypasses: Flow, keys: Ints) -> tuple[Ints, Ints]:
        """Pairs of a position in the sorted `keys` and a bypass that crosses that row."""
        crossed = self.protection.keys(bypasses)
        known = np.isin(crossed, keys)
        return np.searchsorted(keys, crossed[known]), np.repeat(np.arange(len(bypasses)), bypasses.hops)[known]

    def widths(self, paths: Flow) -> Floats:
        return np.where(paths.hops > 0, -paths.greatest(-self.sizes), np.inf)


class _Columns:
    """Paths, each with its column of the program and the rate that one unit of that column stands for."""

    def __init__(self, like: Flow) -> None:
        self.paths, self.columns, self.widths = Flow.of(like.problem), np.zeros(0, np.int64), np.zeros(0)

    def add(self, paths: Flow, widths: Floats, first_column: int) -> None:
        self.paths += paths
        self.columns = np.append(self.columns, first_column + np.arange(len(paths)))
        self.widths = np.append(self.widths, widths)

    def unknown(self, paths: Flow) -> Flow:
        return paths[~np.isin(_names(paths), _names(self.paths))]

    def flow(self, values: Floats) -> Flow:
        own = values[self.columns]
        return self.paths.at(np.where(own > 1e-11, own, 0) * self.widths)


def _greatest(values: Floats, most: int) -> Ints:
    """The positions of the greatest positive values."""
    return np.argsort(-values, kind="stable")[: min(most, np.count_nonzero(values > 0))]


def _names(paths: Flow) -> NDArray[np.complex128]:
    """A bypass of one of two parallel arcs may also be a bypass of the other, so the owner counts too."""
    return paths.fingerprints() + 1j * paths.owners


def _merged(many: Flow, few: Flow) -> Flow:
    """Both together, with one entry for a path that is in both."""
    flow = many + few
    touched = np.flatnonzero(np.isin(flow.owners, few.owners))
    _, first, same = np.unique(_names(flow[touched]), return_index=True, return_inverse=True)
    rates = flow.rates.copy()
    rates[touched] = 0
    rates[touched[first]] = np.bincount(same, flow.rates[touched])
    return flow.at(rates).used()


def _incidence(paths: Flow) -> sparse.csc_array:
    """Arcs by paths, with the number of times that the path crosses the arc."""
    columns, shape = np.repeat(np.arange(len(paths)), paths.hops), (len(paths.problem.capacities), len(paths))
    return sparse.csc_array((np.ones(len(columns)), (paths.steps, columns)), shape=shape)
