"""Rates for paths that are already chosen, to the last digits."""

import math
from collections.abc import Callable, Collection

from pathloom.model.search import Deadline
from pathloom.routing.decomposition.digraph import ROUNDING, Arcs, Split
from pathloom.routing.decomposition.program import Program
from pathloom.routing.single.augment import least_cost_rule
from pathloom.routing.single.problem import Problem

# A shortfall is the small difference of large numbers, so relief is overstated a little to stay valid.
_MARGIN = 1.001


def _capacity_rows(problem: Problem, paths: Collection[Arcs]) -> tuple[Program, float]:
    """A program with a row for each arc of the paths, and the factor by which it scales rates."""
    # HiGHS's tolerance is absolute. A demand of about 2**24 puts it at the last digits, and a power of 2 loses none.
    scale = 2.0 ** (24 - math.frexp(problem.rate)[1])
    program = Program(presolve="off")
    for path in paths:
        for arc in path:
            program.row(arc, upper=min(problem.capacities[arc], problem.rate) * scale)
    return program, scale


def fit_rates(problem: Problem, paths: Collection[Arcs]) -> Split | None:
    """The cheapest rates with which these paths carry the demand, if there are any."""
    program, scale = _capacity_rows(problem, paths)
    program.row("demand", problem.rate * scale, problem.rate * scale)
    costs = [problem.unit_cost(path) for path in paths]
    for path, cost in zip(paths, costs, strict=True):
        program.column(cost / (max(costs) or 1), dict.fromkeys(["demand", *path], 1.0))
    if (values := program.solve()) is None:
        return None
    split = {path: rate for path, rate in zip(paths, (values / scale).tolist(), strict=True) if rate > problem.floor}
    return split if problem.affords(split) else None


def shortfall_relief(problem: Problem, paths: Collection[Arcs]) -> Callable[[Arcs, float], float]:
    """For paths that fall short: the share of the shortfall that a further path, at a rate, can make up at most.

    This is a Benders cut. The duals of the most that the paths carry put a price on each arc and on cost, and a
    further path helps only as far as its price is below 1.
    """
    program, scale = _capacity_rows(problem, paths)
    cost_unit = max(map(problem.unit_cost, paths), default=0) or 1
    program.row("cost", upper=problem.max_cost * scale / cost_unit)
    for path in paths:
        program.column(-1, dict.fromkeys(path, 1.0) | {"cost": problem.unit_cost(path) / cost_unit})
    solved = program.solve() is not None
    shortfall = problem.rate + program.objective / scale
    if not solved or shortfall <= problem.floor:
        return lambda path, rate: 1.0
    duals = dict(zip(program.rows, program.duals, strict=True))

    def relief(path: Arcs, rate: float) -> float:
        gain = 1 + sum(duals.get(arc, 0.0) for arc in path) + duals["cost"] * problem.unit_cost(path) / cost_unit
        return min(1.0, _MARGIN * rate * gain / shortfall) if gain > ROUNDING else 0.0

    return relief


def cheapen(problem: Problem, split: Split, deadline: Deadline) -> Split:
    """Lower the bandwidth cost where that adds no control load: move each path, then share the rate out anew."""
    for path in list(split):
        if deadline.passed:
            return split
        others = {other: rate for other, rate in split.items() if other != path}
        choose = least_cost_rule(problem.graph, problem.costs)
        detour = choose(problem.graph, problem.after(others).capacities, split[path] * (1 - ROUNDING))
        cheaper = detour and problem.unit_cost(detour) < problem.unit_cost(path)
        if cheaper and problem.load([detour]) <= problem.load([path]):
            split = others | {detour: others.get(detour, 0.0) + split[path]}
    refitted = fit_rates(problem, split)
    return refitted if refitted and problem.cost(refitted) < problem.cost(split) else split
