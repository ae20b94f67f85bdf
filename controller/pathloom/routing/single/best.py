"""The default routing: the best published procedure, improved by column generation and an exact search.

1. Run the six procedures, and take the quick bound of `bounds`.
2. Solve the linear `relaxation` over paths and their rates. Its duals give a tighter bound.
3. Round the relaxation a few times (`diving`), and let HiGHS pick the best combination of the paths met so far.
4. List every path whose reduced cost allows a better routing, and search those exactly. If they are too many, as on
   most large networks, the search ends with a gap.

Last, paths move to cheaper links wherever that adds no load.
"""

from random import Random

from pathloom.model.search import Deadline, progress
from pathloom.routing.decomposition.digraph import Arcs, Split
from pathloom.routing.single.bounds import fewest_paths, least_load
from pathloom.routing.single.diving import dive
from pathloom.routing.single.master import Master
from pathloom.routing.single.prices import Prices
from pathloom.routing.single.problem import Problem
from pathloom.routing.single.quick import Searches
from pathloom.routing.single.rates import cheapen, fit_rates
from pathloom.routing.single.relaxation import Relaxed, relax
from pathloom.routing.single.two_phase import PROCEDURES, two_phase

# The search stops once the load is within this share of the bound.
_GAP = 0.01
_DIVES = 4
# Sizes at which HiGHS answers within seconds.
_POOL_PATHS = 300
_POOL_NODES = 100
_FEW_CONTENDERS = 200
_MOST_CONTENDERS = 2000


def best_split(problem: Problem, cheapest: Split, searches: Searches, seed: int) -> tuple[Split, int]:
    """A routing, and a lower bound on the control load of any. `cheapest`, by COST, meets the cap on cost."""
    starts = [cheapest]
    for procedure in reversed(PROCEDURES[:-1]):
        if searches.allow(problem.graph):
            progress.info(f"route: running {procedure}")
            starts.append(two_phase(problem, procedure, searches))
    return improve(problem, starts, searches.deadline, seed)


def improve(problem: Problem, starts: list[Split], deadline: Deadline, seed: int) -> tuple[Split, int]:
    """Search from these routings, of which at least one must be within the cap on cost."""
    search = _Search(problem, starts, deadline, seed)
    if search.is_open() and (root := relax(problem, search.fewest, search.pool, deadline)):
        search.bound = max(search.bound, root.prices.bound)
        search.dive(root)
        search.combine(root.prices)
        search.prove(root.prices)
    return cheapen(problem, search.best, deadline), min(search.bound, search.load)


class _Search:
    """The best routing and the best bound so far. `pool` holds the paths met on the way."""

    def __init__(self, problem: Problem, starts: list[Split], deadline: Deadline, seed: int) -> None:
        self.problem, self.deadline, self.random = problem, deadline, Random(seed)
        self.fewest = fewest_paths(problem, deadline)
        self.bound = least_load(problem, self.fewest)
        self.best = min(filter(problem.affords, starts), key=lambda split: (problem.load(split), problem.cost(split)))
        self.pool: dict[Arcs, None] = dict.fromkeys(path for split in starts for path in split)

    @property
    def load(self) -> int:
        return self.problem.load(self.best)

    def is_open(self) -> bool:
        progress.info(f"route: {self.load} {self.problem.minimize}, at least {self.bound} needed")
        return self.load > self.bound * (1 + _GAP) and not self.deadline.passed

    def offer(self, split: Split | None) -> None:
        if split and self.problem.load(split) < self.load:
            self.best = split

    def dive(self, root: Relaxed) -> None:
        self.pool |= dict.fromkeys(root.paths)
        for _ in range(_DIVES):
            for paths in dive(self.problem, root, self.random, self.deadline):
                self.pool |= dict.fromkeys(paths)
                self.offer(fit_rates(self.problem, paths))
                if not self.is_open():
                    return

    def combine(self, prices: Prices) -> None:
        """The pool often holds an optimum that no dive put together."""
        if self.is_open():
            candidates = prices.promising(self.pool, self.load - 1, _POOL_PATHS)
            master = Master(self.problem, self.fewest, mip_max_nodes=_POOL_NODES)
            self.offer(master.choose(candidates, self.load - 1, self.deadline))

    def prove(self, prices: Prices) -> None:
        """Search all paths that could beat the best; if they are many, those that could meet the bound."""
        while self.is_open():
            aim = self.load - 1
            contenders = prices.contenders(aim, _FEW_CONTENDERS, self.deadline)
            if contenders is None:
                aim = self.bound
                contenders = prices.contenders(aim, _MOST_CONTENDERS, self.deadline)
            if contenders is None:
                return
            master = Master(self.problem, self.fewest)
            self.offer(master.choose(contenders, aim, self.deadline))
            if master.bound <= self.bound:
                return
            self.bound = master.bound
