"""Whether a flow with cycles is a sum of simple paths: a linear program over paths, by column generation.

Two simple paths that cross a link in opposite directions make a cycle, so a cycle alone is no reason to cancel flow.
"""

import math
from collections.abc import Hashable, Iterable
from random import Random

import numpy as np

from pathloom.model.budget import require_time
from pathloom.model.search import Deadline, progress
from pathloom.routing.decomposition.core import Core
from pathloom.routing.decomposition.digraph import Arcs, Split
from pathloom.routing.decomposition.flow import Flow
from pathloom.routing.decomposition.program import Program
from pathloom.routing.decomposition.rates import incidence_of, refine
from pathloom.routing.decomposition.simple import forbid_cycles, heavy_path

# With the largest value near 2 ** 24, HiGHS's tolerance is some 14 digits below it.
_LARGEST_BITS = 24
_TOLERANCE = 1e-7
_LEAST_GAIN = 1e-6
# Chance added to each arc's gain in one try after another.
_NOISES = (0.0, *np.geomspace(0.01, 2, 15).tolist())
# What HiGHS may spend on a path that the quick search missed.
_EXACT_ARCS = 2000
_EXACT_NODES = 500


def plainly_circles(flow: Flow, core: Core) -> bool:
    """Whether an arc lies on no simple path, or a node sends more than paths that pass it once can bring."""
    if len(core.chains) < sum(value > flow.tolerance for value in flow.values):
        return True
    most = flow.rate * (1 + 1e-15) + flow.tolerance * len(core.chains)
    return any(math.fsum(core.values[arc] for arc, _ in arcs) > most for arcs in core.graph.leaving)


def carry_all(core: Core, start: Split, random: Random, deadline: Deadline) -> Split | None:
    """Simple paths that sum to the flow: empty if there are none, and None if that is open."""
    master = _Carrier(core, math.fsum(start.values()), start, deadline)
    while master.solve():
        if master.is_whole():
            return master.split()
        if not (path := _better_path(core, master, random, deadline)):
            return None if path is None else {}
        master.add(path)
        progress.info("decompose: %d paths tried on the cycles", len(master.paths))
    return None


def fullest(core: Core, rate: float, paths: Iterable[Arcs]) -> Split | None:
    """Rates with which these paths deliver `rate` and leave least on the cycles, if they can deliver it."""
    carrier = _Carrier(core, rate, paths, Deadline(math.inf))
    return carrier.split() if carrier.solve() else None


class _Carrier:
    """Rates for the known paths that sum to `rate`, stay within the flow, and carry most of it summed over the arcs."""

    def __init__(self, core: Core, rate: float, paths: Iterable[Arcs], deadline: Deadline) -> None:
        self._core, self._rate, self._deadline = core, rate, deadline
        self._scale = math.ldexp(1, _LARGEST_BITS - math.frexp(max(core.values))[1])
        self._program = Program(presolve="off")
        self.paths: list[Arcs] = []
        for arc, value in enumerate(core.values):
            require_time(deadline)
            self._program.row(arc, upper=value * self._scale)
        self._program.row("rate", rate * self._scale, rate * self._scale)
        for path in paths:
            self.add(path)

    def add(self, path: Arcs) -> None:
        require_time(self._deadline)
        self.paths.append(path)
        self._program.column(-len(path), {**dict.fromkeys(path, 1), "rate": 1})

    def solve(self) -> bool:
        rates = self._program.solve(self._deadline)
        if rates is not None:
            self._rates = rates / self._scale
            self._full = np.array(self._core.values) - self._program.activities[:-1] / self._scale <= self._blur
        return rates is not None

    @property
    def _blur(self) -> float:
        return max(self._core.tolerance, _TOLERANCE / self._scale)

    def is_whole(self) -> bool:
        return bool(self._full.all())

    def gains(self) -> tuple[dict[int, float], float]:
        """What each arc adds to the worth of a new path, and the sum that such a path has to beat."""
        *prices, for_rate = self._program.duals
        return {arc: 1 + price for arc, price in enumerate(prices)}, _LEAST_GAIN - for_rate

    def split(self) -> Split | None:
        """The solution at full precision, or None if it holds only within HiGHS's tolerances."""
        core, used = self._core, self._rates > 0
        paths = [path for path, kept in zip(self.paths, used, strict=True) if kept]
        values = np.array([*core.values, self._rate])
        incidence = incidence_of([(*path, len(core.values)) for path in paths], len(values))
        full = np.append(self._full, True)
        rates = refine(incidence[full], values[full], self._rates[used], core.tolerance)
        if rates is None or (incidence @ rates > values * (1 + 1e-15) + core.tolerance).any():
            return None
        return {path: rate for path, rate in zip(paths, rates.tolist(), strict=True) if rate > core.tolerance}


def _better_path(core: Core, master: _Carrier, random: Random, deadline: Deadline) -> Arcs | None:
    """A path that improves the program: empty if there is none, and None if that is open."""
    gains, to_beat = master.gains()
    for noise in _NOISES:
        _, path = heavy_path(
            core, {arc: gain + noise * (random.random() - 0.5) for arc, gain in gains.items()}, deadline
        )
        if path and sum(gains[arc] for arc in path) > to_beat:
            return path
    return _exact_path(core, gains, to_beat, deadline) if len(gains) <= _EXACT_ARCS else None


def _exact_path(core: Core, gains: dict[int, float], to_beat: float, deadline: Deadline) -> Arcs | None:
    graph, program = core.graph, Program(mip_max_nodes=_EXACT_NODES, mip_max_improving_sols=1)
    for node in range(graph.size):
        surplus = (node == graph.source) - (node == graph.target)
        program.row(node, surplus, surplus)
    # Well above HiGHS's tolerance, or the paths that it already has would pass.
    program.row("gain", lower=to_beat + 10 * _LEAST_GAIN)
    takes = {}
    for arc, gain in gains.items():
        entries: dict[Hashable, float] = {graph.tails[arc]: 1, graph.heads[arc]: -1, "gain": gain}
        takes[arc] = program.binary(-gain, entries)
    forbid_cycles(program, core, takes, "path")
    if (values := program.branch(deadline)) is None:
        return () if program.is_infeasible else None
    path = graph.trace({graph.heads[arc]: arc for arc, column in takes.items() if values[column] > 0.5})
    return path if sum(gains[arc] for arc in path) > to_beat else None
