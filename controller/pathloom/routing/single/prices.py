"""What the relaxation's duals say about every path at every rate: a bound, new candidates, and all contenders.

The load of any routing is at least the duals' value plus its paths' reduced costs. That rests on the duals' signs
alone, so the bound does not depend on how accurately the linear program was solved.
"""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from pathloom.model.search import Deadline
from pathloom.routing.decomposition.digraph import Arcs, breadth_first, widest
from pathloom.routing.highs import round_up
from pathloom.routing.single.master import Candidate, Master
from pathloom.routing.single.problem import Problem
from pathloom.routing.single.trees import Floats, Integers, cheapest_trees

# Levels times arcs in one round of pricing. Each distinct capacity gives two levels.
_MOST_PRICED = 10_000_000
_STEPS_PER_CONTENDER = 20
_NEGLIGIBLE = 1e-7


class Grid:
    """The network as arrays, and the levels of rate that stand for all rates.

    A path's reduced cost is linear in its rate, except that it jumps up past half of a capacity. So it is least at
    a capacity, half a capacity, the demand or 0. Where those are too many, a sample guides but proves nothing.
    """

    def __init__(self, problem: Problem, most_levels: int) -> None:
        graph = problem.graph
        nearest = breadth_first(graph.reverse, problem.capacities, 0.0)
        entering = (arc for node in nearest if node != graph.source for arc, _ in graph.reverse.leaving[node])
        order = np.array([arc for arc in entering if problem.capacities[arc] > 0])
        capacities = np.array(problem.capacities)
        self.arcs = np.array(graph.tails), np.array(graph.heads), capacities, order

        top = problem.levels(widest(graph, problem.capacities, 0.0))[-1]
        levels = np.unique(np.concatenate([capacities[order], capacities[order] / 2, [0.0, top]]).clip(max=top))
        count = min(len(levels), most_levels, max(2, _MOST_PRICED // max(len(order), graph.size)))
        self.complete = count == len(levels)
        self.levels: Floats = levels[np.linspace(0, len(levels) - 1, count).round().astype(int)]


class Prices:
    """The duals of a solved relaxation. Only routings of at most `load` are of interest."""

    def __init__(self, master: Master, grid: Grid, load: int) -> None:
        self._problem = problem = master.problem
        self._grid, graph = grid, problem.graph
        duals = dict(zip(master.rows, master.duals, strict=True))
        per_demand, per_path = max(0.0, duals["demand"]), max(0.0, duals["paths"])
        per_cost = max(0.0, -duals["cost"])
        value = per_demand + per_path * master.fewest - per_cost * bool(problem.max_cost)
        self._per_arc = float(problem.minimize == "nodes")
        self._per_rate = np.array(problem.costs) * (per_cost / master.cost_unit)
        self._per_half = np.zeros(len(problem.costs))
        for row, dual in duals.items():
            if isinstance(row, tuple) and dual < 0:
                kind, arc = row
                value += dual
                if kind == "half":
                    self._per_half[arc] = -dual
                else:
                    self._per_rate[arc] -= dual / problem.capacities[arc]

        self._start = 1 - per_path - grid.levels * (per_demand / problem.rate)
        self._distances = np.full((len(grid.levels), graph.size), np.inf)
        self._onward = np.zeros(self._distances.shape, np.int64)
        prices = self._per_arc, self._per_rate, self._per_half
        cheapest_trees(*grid.arcs, graph.target, grid.levels, *prices, self._distances, self._onward)
        self._least = self._start + self._distances[:, graph.source]
        # Such a routing has at most `load` paths, whichever is minimised.
        self._value = value + load * min(0.0, self._least.min())
        self.bound = round_up(self._value) if grid.complete else 0

    def helpful(self, most: int) -> list[Candidate]:
        """Candidates of negative reduced cost. Neighbouring levels give the same path, so they are spread out."""
        graph = self._problem.graph
        negative = np.flatnonzero(self._least < -_NEGLIGIBLE)
        found = []
        for stretch in filter(len, np.array_split(negative, most)):
            level = stretch[self._least[stretch].argmin()]
            path, node = [], graph.source
            while node != graph.target:
                path.append(int(self._onward[level, node]))
                node = graph.heads[path[-1]]
            found.append((tuple(path), float(self._grid.levels[level])))
        return found

    def promising(self, paths: Iterable[Arcs], load: int, most: int) -> list[Candidate]:
        """The candidates for a routing of at most this load, on the `most` paths of least reduced cost."""
        levels = self._grid.levels
        reduced = {path: self._start + sum(self._on(arc, levels) for arc in path) for path in paths}
        ranked = sorted(reduced, key=lambda path: reduced[path].min())[:most]
        return [each for path in ranked for each in self._pieces(path, levels[reduced[path] <= self._slack(load)])]

    def contenders(self, load: int, most: int, deadline: Deadline) -> list[Candidate] | None:
        """Every candidate that a routing of at most this load could use, or None if there are over `most`."""
        if not self._grid.complete:
            return None
        graph, levels = self._problem.graph, self._grid.levels
        found: list[Candidate] = []
        # A path so far, its end, the levels at which it can still contend, and its reduced cost at those.
        stack: list[tuple[Arcs, int, Integers, Floats]] = [((), graph.source, np.arange(len(levels)), self._start)]
        for _ in range(_STEPS_PER_CONTENDER * most):
            if len(found) > most or deadline.passed:
                break
            if not stack:
                return found
            path, node, alive, spent = stack.pop()
            if node == graph.target:
                found += self._pieces(path, levels[alive])
                continue
            visited = {graph.source, *(graph.heads[arc] for arc in path)}
            for arc, head in graph.leaving[node]:
                if head not in visited and self._problem.capacities[arc] > 0:
                    onward = spent + self._on(arc, levels[alive])
                    if (kept := onward + self._distances[alive, head] <= self._slack(load)).any():
                        stack.append(((*path, arc), head, alive[kept], onward[kept]))
        return None

    def _slack(self, load: int) -> float:
        """The highest reduced cost of a path in a routing of at most this load."""
        return load - self._value + 1e-4

    def _on(self, arc: int, levels: Floats) -> Floats:
        capacity = self._problem.capacities[arc]
        prices = self._per_arc + self._per_rate[arc] * levels + self._per_half[arc] * (2 * levels > capacity)
        return np.where(levels <= capacity, prices, np.inf)

    def _pieces(self, path: Arcs, cheap: Floats) -> list[Candidate]:
        """A candidate carries any rate up to its level: one for each linear piece that holds a cheap level."""
        pieces = pairwise(self._problem.levels(path))
        return [(path, high) for low, high in pieces if ((low <= cheap) & (cheap <= high)).any()]
