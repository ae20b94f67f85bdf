"""The linear relaxation of routing, solved by column generation over paths and levels of rate."""

from collections.abc import Iterable
from dataclasses import dataclass

from pathloom.model.search import Deadline, progress
from pathloom.routing.decomposition.digraph import Arcs
from pathloom.routing.single.master import Candidate, Master
from pathloom.routing.single.prices import Grid, Prices
from pathloom.routing.single.problem import Problem

_COLUMNS_PER_ROUND = 40
# Added columns leave the basis feasible, which suits the primal simplex method.
_PRIMAL_SIMPLEX = 4


@dataclass(frozen=True)
class Relaxed:
    """`shares` holds the solution, in which a candidate may be chosen in part, and `paths` every path met."""

    shares: dict[Candidate, float]
    paths: list[Arcs]
    prices: Prices


def relax(
    problem: Problem, fewest: int, seeds: Iterable[Arcs], deadline: Deadline, levels: int = 10**6, rounds: int = 1000
) -> Relaxed | None:
    """`seeds` must hold a routing. Fewer `levels` and `rounds` give a rougher answer sooner."""
    # Held at a known bound, the number of paths would no longer tell good paths from bad ones.
    fewest = 0 if problem.minimize == "paths" else fewest
    master = Master(problem, fewest, presolve="off", simplex_strategy=_PRIMAL_SIMPLEX, time_limit=deadline.left)
    grid = Grid(problem, levels)
    known: dict[Candidate, int] = {}
    usable = [path for path in seeds if problem.levels(path)[-1] > 0]
    fresh = [(path, level) for path in usable for level in problem.levels(path)]
    relaxed = None
    for _ in range(rounds):
        for candidate in fresh:
            if deadline.passed:
                return relaxed
            entries = master.when_chosen(candidate) | master.when_full(candidate)
            known[candidate] = master.column(problem.load([candidate[0]]), entries)
        if not fresh or (values := master.solve()) is None or deadline.passed:
            break
        shares = {candidate: values[column] for candidate, column in known.items() if values[column] > 0}
        relaxed = Relaxed(shares, [path for path, _ in known], Prices(master, grid, problem.load(usable)))
        progress.info(f"route: {len(known)} candidates priced")
        fresh = [candidate for candidate in relaxed.prices.helpful(_COLUMNS_PER_ROUND) if candidate not in known]
    return relaxed
