"""Works out the outcome of each outage: by a shortcut where one applies, and else by planning again."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from pathloom.model.demands import DemandMatrix
from pathloom.model.errors import PathloomError
from pathloom.model.search import DEFAULT_TIME_LIMIT, Deadline
from pathloom.routing.concurrent import ALGORITHMS, BASELINES, Algorithm, Plan, plan, replan_objective
from pathloom.routing.concurrent.answer import arrays_of
from pathloom.routing.custom.calling import OverrunError
from pathloom.routing.failures.forwarding import Reconvergence
from pathloom.routing.failures.outcome import Outcome, figures_of
from pathloom.routing.failures.repair import Repair

Down: TypeAlias = tuple[int, ...]
Shortcut: TypeAlias = Callable[[Down, int, Deadline], tuple[Outcome | None, bool]]

_THREADS_FROM = 100_000  # demands times arcs; smaller plans spend their time in Python, where threads only wait
_LINKS_NAMED = 3


@dataclass(frozen=True)
class Study:
    """The `intact` plan, and the `options` of `plan` that made it. Their `time_limit` holds for each replan.

    `counts_moved` asks for the traffic that moves. That slows a replan, and a baseline must list its paths for it.
    """

    intact: Plan
    options: Mapping[str, Any]
    counts_moved: bool = False

    @property
    def algorithm(self) -> Algorithm:
        return self.options.get("algorithm", "best")


def examine(study: Study, outages: Sequence[Down], deadline: Deadline) -> Iterator[tuple[int, Outcome]]:
    """Yield each outage's position and outcome. Those for which time leaves no answer at all are left out.

    All get their shortcut first, so that the replans can start with the outages that look worst.
    """
    shortcut, seed = _shortcut(study), study.options.get("seed", 0)
    waiting: dict[int, Outcome | None] = {}
    for position, down in enumerate(outages):
        if deadline.passed:
            break
        outcome, is_final = shortcut(down, seed, deadline) if shortcut else (None, False)
        if outcome and is_final:
            yield position, outcome
        else:
            waiting[position] = outcome
    order = sorted(waiting, key=lambda position: -(first.figures.utilisation if (first := waiting[position]) else 0))
    replanner, threads = _Replanner(study, deadline), ThreadPoolExecutor(_thread_count(study))
    try:
        replans = threads.map(lambda position: replanner.improve(outages[position], waiting[position]), order)
        yield from ((position, outcome) for position, outcome in zip(order, replans, strict=True) if outcome)
    finally:
        threads.shutdown(cancel_futures=True)


def _shortcut(study: Study) -> Shortcut | None:
    intact = arrays_of(study.intact)
    problem = intact.routing.problem
    if problem.has_tables or len(problem.max_delays) or not len(problem.demands):
        return None
    if study.algorithm == "best" and np.all(intact.served_shares[intact.reachable] == 1):
        return Repair(intact)
    if study.algorithm in BASELINES and intact.objective == "utilisation" and not study.counts_moved:
        return Reconvergence(intact, equal_split=study.algorithm == "ecmp")
    return None


def _thread_count(study: Study) -> int:
    problem = arrays_of(study.intact).asked
    # A user's function may not be safe to call from several threads.
    if len(problem.demands) * len(problem.capacities) < _THREADS_FROM or study.algorithm not in ALGORITHMS:
        return 1
    return min(8, len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1)


class _Replanner:
    """Plans again on what is left of the network."""

    def __init__(self, study: Study, deadline: Deadline) -> None:
        self.study, self.deadline, arrays = study, deadline, arrays_of(study.intact)
        matrix = np.zeros((arrays.asked.switch_count,) * 2)
        matrix[arrays.asked.sources, arrays.asked.targets] = arrays.asked.demands
        self.network = replace(arrays.network, demands=DemandMatrix(arrays.network.switches, matrix))

    def improve(self, down: Down, first: Outcome | None) -> Outcome | None:
        """`first` is a valid outcome for `utilisation`, which stands if there is no time for a better one."""
        if self.deadline.passed or not (outcome := self._replan(down)):
            return first and replace(first, figures=replace(first.figures, timed_out=True))
        if first is None:
            return outcome
        best = min(outcome, first, key=lambda each: each.figures.utilisation)
        bound = min(max(outcome.figures.bound, first.figures.bound), best.figures.utilisation)
        return replace(best, figures=replace(best.figures, bound=bound, timed_out=outcome.figures.timed_out))

    def _replan(self, down: Down) -> Outcome | None:
        """None if too little of the study's time is left for a user's function."""
        study, kept = self.study, np.delete(np.arange(len(self.network.arcs)), list(down))
        damaged = replace(self.network, arcs=tuple(self.network.arcs[arc] for arc in kept.tolist()))
        options = study.options
        each = DEFAULT_TIME_LIMIT if options.get("time_limit") is None else options["time_limit"]
        seconds = min(each, self.deadline.left / 2)
        if study.algorithm == "best":
            limits = options.get("max_paths"), options.get("max_stretch")
            answer = replan_objective(study.intact, damaged, *limits, options.get("seed", 0), Deadline(seconds))
        else:
            changed: dict[str, Any] = {"objective": study.intact.objective, "time_limit": seconds}
            try:
                answer = plan(damaged, damaged.demands, **{**options, **changed})
            except PathloomError as error:
                if isinstance(error, OverrunError) and seconds < each:
                    return None
                raise type(error)(f"with {self._links_of(down)} down: {error}") from error.__cause__
        figures = figures_of(answer, study.intact if study.counts_moved else None)
        loads = np.zeros(len(self.network.arcs))
        loads[kept] = answer.loads
        return Outcome(replace(figures, busiest=None if figures.busiest is None else int(kept[figures.busiest])), loads)

    def _links_of(self, down: Down) -> str:
        arcs = {self.network.arcs[arc].link: self.network.arcs[arc] for arc in reversed(down)}
        links = [f"{arc.source} - {arc.target}" for _, arc in sorted(arcs.items())]
        more = f" and {len(links) - _LINKS_NAMED} more" if len(links) > _LINKS_NAMED else ""
        return ", ".join(links[:_LINKS_NAMED]) + more
