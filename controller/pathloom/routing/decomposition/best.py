"""The default decomposition: greedy, then a local search, then an exact search, until one meets the bound."""

import math
from contextlib import suppress
from dataclasses import replace
from random import Random

from pathloom.model.search import Deadline, progress
from pathloom.routing.decomposition import exact
from pathloom.routing.decomposition.core import Core, Remainder, contract, core_of, uncontracted
from pathloom.routing.decomposition.cover import evident_load, least_load
from pathloom.routing.decomposition.cycles import carry_most
from pathloom.routing.decomposition.digraph import Split, control_load
from pathloom.routing.decomposition.flow import Flow
from pathloom.routing.decomposition.greedy import greedy
from pathloom.routing.decomposition.peeling import peel_matches
from pathloom.routing.decomposition.quick import any_split
from pathloom.routing.decomposition.reworking import rework

_TRIES_PER_ARC = 1
_PEELINGS = 20


def best_split(flow: Flow, minimize: str, deadline: Deadline, seed: int) -> tuple[Split, int]:
    """A decomposition, and a lower bound on the control load of any."""
    search = Search(flow, minimize)
    search.run_best(deadline, seed)
    return search.split, search.bound


class Search:
    """The best `split` so far: the one that leaves least on the cycles, and among those the lightest.

    No split that leaves as little has less load than `bound`. `carries_most` says that none can leave less. The steps
    do not depend on the clock, which only ends them, so more time never gives a worse answer.
    """

    def __init__(self, flow: Flow, minimize: str) -> None:
        self._flow, self._minimize = flow, minimize
        self.split = any_split(flow.graph, flow.values, flow.rate, flow.tolerance)
        self._left = flow.left_on_cycles(self.split)
        self._optional = flow.cyclic
        self._bound = evident_load(flow, minimize)
        self.carries_most = not self._left or not self.split

    @property
    def load(self) -> int:
        return control_load(self.split, self._minimize)

    @property
    def bound(self) -> int:
        return min(self._bound, self.load)

    def run_greedy(self, deadline: Deadline) -> bool:
        """Take the published answer, better or not. False if time ran out first."""
        try:
            self.split = self._greedy(deadline)
        except TimeoutError:
            return False
        self._left = self._flow.left_on_cycles(self.split)
        self.carries_most = not self._left or not self.split
        with suppress(TimeoutError):
            self._bounded_core(deadline)
        return True

    def run_best(self, deadline: Deadline, seed: int) -> None:
        flow, random = self._flow, Random(seed)
        with suppress(TimeoutError):
            if not self._is_open():
                return
            self._offer(self._greedy(deadline))
            if not self.carries_most:
                self._carry_most(random, deadline)
            core = self._bounded_core(deadline)
            if self.load > self._bound:
                carried = core_of(flow.sum_of(self.split), self._minimize, deadline) if core.remainder else core
                self._rework(carried, random, deadline)
            if self.load > self._bound:
                report = f"decompose: searching for fewer than {self.load} {self._minimize}"
                found, proved = exact.search(core, self.load - 1, deadline, report)
                self._bound = max(self._bound, proved)
                if found:
                    self._offer(core.expand(found))

    def _carry_most(self, random: Random, deadline: Deadline) -> None:
        core = uncontracted(self._flow, self._minimize)
        # A flow made of few paths shows them in its values, and peeling finds them far sooner than a program does.
        for _ in range(_PEELINGS if len(core.chains) == len(self._flow.live) else 0):
            if whole := peel_matches(core, random, deadline):
                self._offer(core.expand(whole))
                return
        full = carry_most(
            core, core.restrict(self.split), lambda more: self._offer(core.expand(more)), random, deadline
        )
        if full is not None:
            self.carries_most = True
            self._optional -= {core.chains[arc][0] for arc in full}

    def _is_open(self) -> bool:
        return self.load > self._bound or not self.carries_most

    def _greedy(self, deadline: Deadline) -> Split:
        flow = self._flow
        return greedy(flow.graph, flow.values, flow.rate, self._minimize, flow.tolerance, deadline)

    def _offer(self, split: Split) -> None:
        left = self._flow.left_on_cycles(split)
        alike = math.isclose(left, self._left, rel_tol=1e-14, abs_tol=self._flow.tolerance * len(self._flow.cyclic))
        if control_load(split, self._minimize) < self.load if alike else left < self._left:
            self.split, self._left = split, left
            self.carries_most |= not left

    def _bounded_core(self, deadline: Deadline) -> Core:
        """The problem that is left once it is settled how much to carry. Covering its arcs raises the bound."""
        flow = self._flow
        if not flow.cyclic:
            core = contract(flow, self._minimize, deadline)
        else:
            core = uncontracted(flow, self._minimize)
            if self._left:
                optional = frozenset(arc for arc, (given,) in enumerate(core.chains) if given in self._optional)
                carried = math.fsum(rate * len(path) for path, rate in self.split.items())
                core = replace(core, remainder=Remainder(optional, math.fsum(self.split.values()), carried))
        if self.load > self._bound:
            self._bound = max(self._bound, least_load(core, deadline))
        return core

    def _rework(self, core: Core, random: Random, deadline: Deadline) -> None:
        # With cycles, peeling can strand flow, so the search starts from paths that are known to carry it all.
        steps = rework(core, random, deadline, core.restrict(self.split) if core.components else None)
        stale, load = 0, self.load
        while load > self._bound and stale < self._patience(core, load) and (split := next(steps, None)):
            stale += 1
            if core.load(split) < load:
                self._offer(core.expand(split))
                stale, load = 0 if self.load < load else stale, self.load
            progress.info(f"decompose: {load} {self._minimize}, at least {self._bound} needed")

    def _patience(self, core: Core, load: int) -> float:
        """Fruitless steps before the exact search takes over. That one is quick only while few paths are in doubt."""
        in_doubt = len(self.split) * (1 - self._bound / load)
        # Where flow stays on the cycles, the gap mostly shows a weak bound.
        return _TRIES_PER_ARC * len(core.chains) * 3 ** min(max(in_doubt - 1, 0), 2 if self._left else 5)
