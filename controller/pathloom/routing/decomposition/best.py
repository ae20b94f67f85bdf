"""The default decomposition: greedy, then a local search, then an exact search, until one meets the bound.

1. If greedy leaves flow on `cycles`, look for simple paths that carry all of it.
2. Splice out the nodes that offer no choice (`core`). A `cover` of the arcs with paths gives the bound.
3. Peel off paths that empty several arcs at once, and keep `reworking` them. The wider the gap, the longer this goes
   on.
4. If cycles must be cancelled, route the flow's value with the flow as the capacities. The load then comes first, and
   is never above greedy's.
5. Solve a mixed-integer program for a lighter decomposition, or for the proof that there is none (`exact`).

The one-pass split of `quick` always runs, and is the answer if greedy cannot finish. More time never gives more load on
a flow without cycles. On one with cycles it may find paths that carry all of it, and these can be more: if `s a t` and
`s b t` carry 2 each, and 1 goes each way between `a` and `b`, greedy takes two paths and the whole flow needs four.
"""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from random import Random

from pathloom.model.budget import require_time
from pathloom.model.search import Deadline, progress
from pathloom.routing.decomposition import exact
from pathloom.routing.decomposition.core import Core, Remainder, contract, core_of, uncontracted
from pathloom.routing.decomposition.cover import evident_load, least_load
from pathloom.routing.decomposition.cycles import carry_all, fullest, plainly_circles
from pathloom.routing.decomposition.digraph import Split, control_load
from pathloom.routing.decomposition.flow import Flow
from pathloom.routing.decomposition.greedy import greedy
from pathloom.routing.decomposition.peeling import peel_matches
from pathloom.routing.decomposition.quick import any_split
from pathloom.routing.decomposition.reworking import rework

_TRIES_PER_ARC = 1
_PEELINGS = 20
_SHARE_FOR_WHOLE = 0.75  # of the time. The rest shortens the answer that stands if no whole one is found.


def best_split(flow: Flow, minimize: str, deadline: Deadline, seed: int) -> tuple[Split, int]:
    """A decomposition, and a lower bound on the control load of any."""
    search = Search(flow, minimize)
    search.run_best(deadline, seed)
    return search.split, search.bound


class Search:
    """The best `split` so far: one that carries the whole flow if any is known, and otherwise the lightest.

    `must_cancel` says that no simple paths carry the whole flow. No split has less load than `bound`, or, if this one
    is whole, no whole split.
    """

    def __init__(self, flow: Flow, minimize: str) -> None:
        self._flow, self._minimize = flow, minimize
        self.split = any_split(flow.graph, flow.values, flow.rate, flow.tolerance)
        self._bound = evident_load(flow, minimize)
        # Without a cycle that paths can reach, whatever circles is lost to them.
        self.must_cancel = not flow.cyclic or not self.split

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
        with suppress(TimeoutError):
            self._look_for_circles(deadline)
            self._bounded_core(deadline)
        return True

    def run_best(self, deadline: Deadline, seed: int) -> None:
        flow, random = self._flow, Random(seed)
        with suppress(TimeoutError):
            if self.load <= self._bound and self.must_cancel:
                return
            self._look_for_circles(deadline)
            self._offer(self._greedy(deadline))
            if not self.must_cancel and not self._is_whole(self.split):
                with suppress(TimeoutError):
                    self._carry_all(random, deadline.part(_SHARE_FOR_WHOLE))
            core = self._bounded_core(deadline)
            if self.load > self._bound:
                carried = core_of(flow.sum_of(self.split), self._minimize, deadline) if core.remainder else core
                self._rework(carried, random, deadline)
            if self.load > self._bound and core.remainder:
                self._route(core, seed, deadline)
            if self.load > self._bound:
                report = f"decompose: searching for fewer than {self.load} {self._minimize}"
                found, proved = exact.search(core, self.load - 1, deadline, report)
                self._bound = max(self._bound, proved)
                if found:
                    self._offer(core.expand(found))

    @property
    def _cancels(self) -> bool:
        """Whether the split may leave flow on cycles that paths can reach."""
        return bool(self._flow.cyclic) and not self._is_whole(self.split)

    @cached_property
    def _uncontracted(self) -> Core:
        return uncontracted(self._flow, self._minimize)

    def _look_for_circles(self, deadline: Deadline) -> None:
        require_time(deadline)
        self.must_cancel = self.must_cancel or plainly_circles(self._flow, self._uncontracted)

    def _carry_all(self, random: Random, deadline: Deadline) -> None:
        core = self._uncontracted
        # A flow made of few paths shows them in its values, and peeling finds them far sooner than a program does.
        peeled = (peel_matches(core, random, deadline) for _ in range(_PEELINGS))
        whole = next(filter(None, peeled), None) or carry_all(core, core.restrict(self.split), random, deadline)
        if whole:
            self._offer(core.expand(whole))
        self.must_cancel = whole == {}

    def _route(self, core: Core, seed: int, deadline: Deadline) -> None:
        """Paths that may leave flow on the cycles are a routing of the flow's value, with the flow as capacity."""
        # That package builds on this one.
        from pathloom.routing.single import best, problem, quick

        demand = problem.Problem(core.graph, core.values, [1.0] * len(core.values), self._flow.rate, self._minimize)
        found, proved = best.best_split(demand, core.restrict(self.split), quick.Searches(deadline), seed)
        self._bound = max(self._bound, proved)
        self._offer(core.expand(fullest(core, demand.rate, found) or found))

    def _greedy(self, deadline: Deadline) -> Split:
        flow = self._flow
        return greedy(flow.graph, flow.values, flow.rate, self._minimize, flow.tolerance, deadline)

    def _is_whole(self, split: Split) -> bool:
        return not self.must_cancel and not self._flow.left_on_cycles(split)

    def _offer(self, split: Split) -> None:
        self.split = min(self.split, split, key=self._rank)

    def _rank(self, split: Split) -> tuple[bool, int, float]:
        return not self._is_whole(split), control_load(split, self._minimize), self._flow.left_on_cycles(split)

    def _bounded_core(self, deadline: Deadline) -> Core:
        """The problem that is left once it is settled whether to cancel. Covering its arcs raises the bound."""
        flow = self._flow
        if not flow.cyclic:
            core = contract(flow, self._minimize, deadline)
        elif not self._cancels:
            core = self._uncontracted
        else:
            optional = frozenset(arc for arc, (given,) in enumerate(self._uncontracted.chains) if given in flow.cyclic)
            core = replace(self._uncontracted, remainder=Remainder(optional, flow.rate))
        if self.load > self._bound:
            self._bound = max(self._bound, least_load(core, deadline))
        return core

    def _rework(self, core: Core, random: Random, deadline: Deadline) -> None:
        # With cycles, peeling can strand flow, so the search starts from paths that are known to carry it all.
        steps = rework(core, random, deadline, core.restrict(self.split) if core.components else None)
        stale, load, cancels = 0, self.load, self._cancels
        while load > self._bound and stale < self._patience(core, load, cancels) and (split := next(steps, None)):
            stale += 1
            if core.load(split) < load:
                self._offer(core.expand(split))
                stale, load = 0 if self.load < load else stale, self.load
            progress.info(f"decompose: {load} {self._minimize}, at least {self._bound} needed")

    def _patience(self, core: Core, load: int, cancels: bool) -> float:
        """Fruitless steps before the exact search takes over. That one is quick only while few paths are in doubt."""
        in_doubt = len(self.split) * (1 - self._bound / load)
        # Where flow stays on the cycles, the gap mostly shows a weak bound.
        return _TRIES_PER_ARC * len(core.chains) * 3 ** min(max(in_doubt - 1, 0), 0 if cancels else 5)
