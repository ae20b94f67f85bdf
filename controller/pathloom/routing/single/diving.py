"""Rounds the relaxation: fix the paths that it is surest of, relax what is left, and repeat."""

from collections.abc import Iterator
from random import Random

from pathloom.model.search import Deadline
from pathloom.routing.decomposition.digraph import Arcs, Split
from pathloom.routing.single.bounds import fewest_paths
from pathloom.routing.single.problem import Problem
from pathloom.routing.single.quick import Searches
from pathloom.routing.single.relaxation import Relaxed, relax
from pathloom.routing.single.two_phase import two_phase

_LEVELS = 100
_ROUNDS = 10
# How much chance may add to a candidate's share.
_NOISE = 0.3


def dive(problem: Problem, root: Relaxed, random: Random, deadline: Deadline) -> Iterator[list[Arcs]]:
    """Sets of paths that can carry the demand, with ever fewer of them chosen only in part."""
    fixed: Split = {}
    rest = problem
    relaxed: Relaxed | None = root
    while relaxed:
        shares = {(path, level): share for (path, level), share in relaxed.shares.items() if level > problem.floor}
        yield list(dict.fromkeys([*fixed, *(path for path, _ in shares)]))
        ranked = sorted(shares, key=lambda candidate: -shares[candidate] - _NOISE * random.random())
        whole = sum(share > 0.99 for share in shares.values())
        for path, level in ranked[: 1 + whole // 2]:
            fixed[path] = fixed.get(path, 0.0) + min(level, rest.levels(path)[-1])
            rest = problem.after(fixed)
        if rest.rate <= problem.floor or not shares:
            yield list(fixed)
            return
        completion = two_phase(rest, "cost", Searches(deadline))
        if sum(completion.values()) < rest.rate - problem.floor or not completion or not rest.affords(completion):
            return
        seeds = dict.fromkeys([*completion, *(path for path, _ in shares)])
        relaxed = relax(rest, fewest_paths(rest, deadline), seeds, deadline, _LEVELS, _ROUNDS)
