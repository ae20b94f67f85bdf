"""Routing as a choice among candidates, each a path at a level of rate."""

from collections.abc import Hashable
from typing import TypeAlias

from pathloom.model.search import Deadline
from pathloom.routing.decomposition.digraph import Arcs, Split
from pathloom.routing.decomposition.program import Program
from pathloom.routing.single.problem import Problem
from pathloom.routing.single.rates import fit_rates, shortfall_relief

Candidate: TypeAlias = tuple[Arcs, float]

_LARGEST_ENTRY = 1e9
# HiGHS loses shares far below this, so the program asks for a little less and its answers are checked.
_RESOLUTION = 1e-6


class Master(Program):
    """Rates count as shares of the demand or of an arc's capacity, and costs as shares of the cap.

    `fewest` is a number of paths that every routing is known to need.
    """

    def __init__(self, problem: Problem, fewest: int, **options: float | str) -> None:
        super().__init__(**options)
        self.problem, self.fewest = problem, fewest
        self.cost_unit = problem.max_cost or problem.rate
        self.row("demand", lower=1 - _RESOLUTION)
        self.row("paths", lower=fewest)
        self.row("cost", upper=1 if problem.max_cost else 0)

    def when_chosen(self, candidate: Candidate) -> dict[Hashable, float]:
        """Two paths cannot both take over half of an arc. This is what makes the relaxation tight."""
        path, level = candidate
        halves = [("half", arc) for arc in path if 2 * level > self.problem.capacities[arc]]
        for row in halves:
            self.row(row, upper=1)
        return dict.fromkeys(["paths", *halves], 1.0)

    def when_full(self, candidate: Candidate) -> dict[Hashable, float]:
        path, level = candidate
        cost = level * self.problem.unit_cost(path) / self.cost_unit
        entries: dict[Hashable, float] = {"demand": level / self.problem.rate, "cost": min(cost, _LARGEST_ENTRY)}
        for arc in path:
            self.row(("capacity", arc), upper=1)
            entries["capacity", arc] = level / self.problem.capacities[arc]
        return entries

    def choose(self, candidates: list[Candidate], load: int, deadline: Deadline) -> Split | None:
        """The lightest routing of at most this load among the candidates. `bound` then holds for them."""
        if not candidates:
            self.bound = load + 1
            return None
        problem = self.problem
        self.row("load", upper=load)
        self.report(f"route: searching {len(candidates)} candidates for {load} {problem.minimize} or fewer")
        chosen = {}
        for candidate in candidates:
            if deadline.passed:
                return None
            weight = problem.load([candidate[0]])
            self.row(candidate, upper=0)
            chosen[self.binary(weight, self.when_chosen(candidate) | {"load": weight, candidate: -1})] = candidate
            self.column(0, self.when_full(candidate) | {candidate: 1})
        while (values := self.search(load, deadline)) is not None:
            paths = dict.fromkeys(path for column, (path, _) in chosen.items() if values[column] > 0.5)
            if split := fit_rates(problem, paths):
                return split
            # These paths suffice only within the solver's tolerance. Ask for what they lack, at its own scale.
            relief = shortfall_relief(problem, paths)
            entries = {column: relief(*each) for column, each in chosen.items() if each[0] not in paths}
            self.row(("relief", len(self.rows)), lower=1, entries=entries)
        return None
