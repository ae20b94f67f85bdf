"""The exact optimum: an integer program over the paths that matter, which grows until no other path is longer.

A `descent` finds the first labels. Last, each switch's labels are made as even as the longest path allows, which keeps
later paths short; that step is left out if time runs out. More time never gives a longer path or a lower bound.
"""

import math
from contextlib import suppress

import highspy
import numpy as np

from pathloom.encoding.labels.codes import binary_places, shortest_length, spare
from pathloom.encoding.labels.descent import descend, even_out, filled
from pathloom.encoding.labels.problem import Lengths, Problem, Switch
from pathloom.model.budget import require_time
from pathloom.model.search import Deadline, progress
from pathloom.routing.highs import branch_and_bound, new_model, round_up

# Up to so many hops in all, one program with every path is quicker than several with some.
_FEW_HOPS = 10_000


def solve(problem: Problem, deadline: Deadline, seed: int = 0) -> tuple[Lengths, int]:
    """The best label lengths found in time, and a lower bound on the longest path."""
    bound = problem.longest(problem.least_lengths)
    best, paths = descend(problem, filled(problem, problem.fixed_lengths()), bound, deadline), set[int]()
    with suppress(TimeoutError):
        while bound < (longest := problem.longest(best)):
            require_time(deadline)
            is_small = problem.crossings.nnz <= _FEW_HOPS
            paths = paths or (set(range(problem.crossings.shape[0])) if is_small else _worst_paths(problem, best, 0))
            progress.info("labels: %d bits, at least %d; solving for %d paths", longest, bound, len(paths))
            found, bound = _Program(problem, paths, bound, longest - 1, deadline).solve(seed)
            if not found:
                break
            # A later solution is better only on the program's own paths.
            best = min(best, *found, key=problem.longest)
            require_time(deadline)
            improved = descend(problem, found[-1], bound, deadline)
            best = min(best, improved, key=problem.longest)
            require_time(deadline)
            paths |= _worst_paths(problem, found[-1], bound + 1) | _worst_paths(problem, improved, bound + 1)
    return even_out(problem, best, deadline), bound


def _worst_paths(problem: Problem, lengths: Lengths, at_least: int) -> set[int]:
    """The longest path through each arc, where that has so many bits."""
    bits = problem.crossings @ lengths
    through = (problem.through(arc)[0] for arc in np.flatnonzero(problem.used).tolist())
    worst = (int(paths[bits[paths].argmax()]) for paths in through)
    return {path for path in worst if bits[path] >= at_least}


class _Program:
    """Problem (1) of the paper for some of the paths, with the longest between `least` and `most` bits."""

    def __init__(self, problem: Problem, paths: set[int], least: int, most: int, deadline: Deadline) -> None:
        self._problem, self._least, self._most, self._deadline = problem, least, most, deadline
        self._highs = new_model(mip_improving_solution_save=True)
        self._rows: list[tuple[list[int], list[int], float, float]] = []
        self._ranges: list[tuple[int, int]] = []
        # Column a is the length of arc a. Each bit above an arc's least length comes out of its paths' slack.
        slack = most - problem.crossings @ problem.least_lengths
        for arc, length in enumerate(problem.least_lengths.tolist()):
            require_time(deadline)
            self._column(length, length + int(slack[problem.through(arc)[0]].min(initial=most)))
        self._longest = self._column(least, most)
        for path in sorted(paths):
            require_time(deadline)
            arcs, times = problem.along(path)
            self._rows.append(([*arcs, self._longest], [*times, -1], -math.inf, 0))
        for switch in problem.switches:
            require_time(deadline)
            if len(switch.arcs) > 1 and problem.used[switch.arcs].any():
                self._add_kraft(switch)

    def _column(self, least: int, most: int) -> int:
        self._ranges.append((least, most))
        return len(self._ranges) - 1

    def _add_kraft(self, switch: Switch) -> None:
        """Count the free vertices of the code tree level by level: a sum of powers of 2 would drown in tolerances."""
        used = [arc for arc in switch.arcs if self._problem.used[arc]]
        idle = len(used) < len(switch.arcs)  # one vertex, however deep, has room below it for all unused arcs
        places = binary_places(switch.share)
        depth = min(places + len(used) - 1, max(places, *(self._ranges[arc][1] for arc in used))) + idle
        leaves: list[list[int]] = [[] for _ in range(depth + 1)]
        for arc in used:
            levels = range(self._ranges[arc][0], min(self._ranges[arc][1], depth) + 1)
            choices = [self._column(0, 1) for _ in levels]
            self._rows.append((choices, [1] * len(choices), 1, 1))
            self._rows.append(([*choices, arc], [*levels, -1], 0, 0))
            for level, choice in zip(levels, choices, strict=True):
                leaves[level].append(choice)
        above = self._column(0, int(switch.share))
        for level in range(1, depth + 1):
            free = self._column(int(idle), len(used) + idle) if level == depth else self._column(0, len(used) + idle)
            digit = int(math.ldexp(switch.share, level)) % 2
            self._rows.append(([*leaves[level], free, above], [1] * (len(leaves[level]) + 1) + [-2], -math.inf, digit))
            above = free

    def solve(self, seed: int) -> tuple[list[Lengths], int]:
        """The ever better lengths that were found, and a lower bound that holds for all paths."""
        highs, count = self._highs, len(self._ranges)
        highs.addVars(count, *np.array(self._ranges, dtype=np.float64).T.copy())
        highs.changeColsIntegrality(count, np.arange(count, dtype=np.int32), np.ones(count, dtype=np.uint8))
        highs.changeColCost(self._longest, 1.0)
        columns, values, lower, upper = map(list, zip(*self._rows, strict=True))
        starts = np.cumsum([0, *map(len, columns)])
        highs.addRows(
            len(columns), lower, upper, starts[-1], starts[:-1], np.concatenate(columns), np.concatenate(values)
        )
        highs.setOptionValue("random_seed", seed % 2**31)
        require_time(self._deadline)
        branch_and_bound(highs, self._deadline)
        if highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
            return [], self._most + 1
        info = highs.getInfo()
        proved = round_up(info.mip_dual_bound) if math.isfinite(info.mip_dual_bound) else 0
        bound = min(max(self._least, proved), self._most + 1)
        if info.primal_solution_status != highspy.kSolutionStatusFeasible:
            return [], bound
        solutions = [*(saved.col_value for saved in highs.getSavedMipSolutions()), highs.getSolution().col_value]
        return [self._complete(np.rint(values[: self._longest]).astype(np.int64)) for values in solutions], bound

    def _complete(self, solved: Lengths) -> Lengths:
        """The unused arcs share what the others leave."""
        used = self._problem.used
        lengths = self._problem.least_lengths.copy()
        for switch in self._problem.switches:
            if len(switch.arcs) > 1:
                lengths[switch.arcs] = solved[switch.arcs]
                if idle := [arc for arc in switch.arcs if not used[arc]]:
                    left = spare((int(solved[arc]) for arc in switch.arcs if used[arc]), switch.share)
                    lengths[idle] = shortest_length(left, len(idle))
        return lengths
