"""What hurts most: the network is planned again without each link, switch or group, and the outcomes are ranked."""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from pathloom.model.errors import InputError
from pathloom.model.network import NetworkLike
from pathloom.model.search import DEFAULT_TIME_LIMIT, Deadline, progress
from pathloom.routing.concurrent import Algorithm, Plan, plan
from pathloom.routing.concurrent.frames import network_of
from pathloom.routing.concurrent.problem import DemandsLike, Floats
from pathloom.routing.concurrent.traffic import matrix_or_series
from pathloom.routing.failures.outcome import Figures, Outcome
from pathloom.routing.failures.scenarios import FailLike, Outage, outages
from pathloom.routing.failures.study import Down, Study, examine

__all__ = ["Examiner", "Failures", "Scenario", "failures", "failures_by", "rank_failures"]

# `examine`, or something that runs it elsewhere.
Examiner: TypeAlias = Callable[[Study, Sequence[Down], Deadline], Iterable[tuple[int, Outcome]]]


@dataclass(frozen=True)
class Scenario(Figures):
    """The figures of the network with the arcs `down`. Scenarios that cannot be told apart share their `rank`."""

    name: Hashable
    down: tuple[int, ...]
    rank: int


@dataclass(frozen=True, eq=False, repr=False)
class Failures:
    """The `scenarios`, worst first, and the `intact` network's plan.

    `worst_loads` holds each arc's greatest load, intact or in any scenario. `worst_causes` names a scenario in which
    it has that load, or is None if none raises it. Time ran out before the `skipped` scenarios got any answer.
    """

    scenarios: tuple[Scenario, ...]
    intact: Plan
    worst_loads: Floats
    worst_causes: tuple[Hashable | None, ...]
    skipped: tuple[Hashable, ...]

    @property
    def timed_out(self) -> bool:
        return self.intact.timed_out or bool(self.skipped) or any(scenario.timed_out for scenario in self.scenarios)

    def __repr__(self) -> str:
        worst = f", the worst is {self.scenarios[0].name}" if self.scenarios else ""
        return f"<Failures: {len(self.scenarios)} scenarios{worst}>"


def failures(
    network: NetworkLike,
    demands: DemandsLike = None,
    *,
    fail: FailLike = "links",
    objective: str = "utilisation",
    algorithm: Algorithm = "best",
    time_limit: float | None = None,
    seed: int = 0,
) -> Failures:
    """Rank failures by the traffic that they cut off, and then by the `objective` once the rest is planned again.

    `fail` is `links`, `switches`, `risks` for the network's shared-risk groups, or a mapping from names to lists of
    switches and of links, each a pair of switches. `time_limit` is for the whole call; by default all scenarios are
    worked out, however long that takes.

    >>> import networkx as nx
    >>> ring = nx.cycle_graph(3)
    >>> nx.set_edge_attributes(ring, 10, "capacity")
    >>> [(each.rank, each.name, each.utilisation) for each in failures(ring, {(0, 1): 8}, algorithm="ecmp").scenarios]
    [(1, '0 - 1', 0.8), (1, '0 - 2', 0.8), (1, '1 - 2', 0.8)]
    """
    return failures_by(examine, network, demands, fail, time_limit, objective=objective, algorithm=algorithm, seed=seed)


def failures_by(
    examiner: Examiner,
    network: NetworkLike,
    demands: DemandsLike,
    fail: FailLike,
    time_limit: float | None,
    **options: Any,
) -> Failures:
    """`failures`, with the scenarios worked out by an `examiner`. The `options` are those of `plan`."""
    deadline, network = Deadline(math.inf if time_limit is None else time_limit), network_of(network)
    chosen = outages(network, fail)
    if isinstance(demands := matrix_or_series(demands, network), list):
        raise InputError(f"demands: failures takes one matrix, not a series of {len(demands)}")
    intact = plan(network, demands, **options, time_limit=min(DEFAULT_TIME_LIMIT, deadline.left / 2))
    return rank_failures(Study(intact, options), chosen, deadline, examiner)


def rank_failures(study: Study, chosen: Sequence[Outage], deadline: Deadline, examiner: Examiner = examine) -> Failures:
    intact = study.intact
    # Should time run out, the outages that hit the most traffic are done.
    order = sorted(range(len(chosen)), key=lambda outage: -intact.loads[list(chosen[outage].down)].sum())
    worst, causes, found = intact.loads.copy(), np.full(len(intact.loads), -1), {}
    progress.info("examining %d failures", len(order), extra={"done": 0.0})
    for position, outcome in examiner(study, [chosen[outage].down for outage in order], deadline):
        outage, loads = order[position], outcome.loads
        found[outage] = outcome.figures
        # Of equal causes the first counts, in whichever order they come in.
        causes[((loads > worst) | (loads == worst) & (outage < causes)) & (loads > intact.loads * (1 + 1e-9))] = outage
        np.maximum(worst, loads, out=worst)
        progress.info("examined %d of %d failures", len(found), len(order), extra={"done": len(found) / len(order)})
    return Failures(
        scenarios=_ranked([(chosen[outage], found[outage]) for outage in sorted(found)], study),
        intact=intact,
        worst_loads=worst,
        worst_causes=tuple(None if cause < 0 else chosen[cause].name for cause in causes.tolist()),
        skipped=tuple(outage.name for position, outage in enumerate(chosen) if position not in found),
    )


def _ranked(found: list[tuple[Outage, Figures]], study: Study) -> tuple[Scenario, ...]:
    """A scenario ties with the first of a rank if it loses as much, and that one's bound does not prove it milder."""
    objective = study.intact.objective
    field, sign = {"utilisation": ("utilisation", 1), "concurrent": ("fraction", -1)}.get(objective, ("throughput", -1))

    def harm(figures: Figures, name: str) -> tuple[float, float]:
        # Rounded, since sums in another order differ in their last digits.
        lost = 0.0 if objective == "throughput" else figures.unserved_rate
        return float(f"{lost:.9g}"), float(f"{sign * getattr(figures, name):.9g}")

    scenarios: list[Scenario] = []
    rank, least = 0, (math.inf, math.inf)
    for outage, figures in sorted(found, key=lambda each: harm(each[1], field), reverse=True):
        if harm(figures, field) < least:
            # What another algorithm does is known exactly, however far from the optimum it is.
            rank, least = len(scenarios) + 1, harm(figures, "bound" if study.algorithm == "best" else field)
        scenarios.append(Scenario(**vars(figures), name=outage.name, down=outage.down, rank=rank))
    return tuple(scenarios)
