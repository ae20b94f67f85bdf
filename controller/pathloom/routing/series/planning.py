"""`plan(demands=series)`: checks its options, gives every connected pair its splits, and sums up each matrix.

The objective is `utilisation`, also if the default `concurrent` was left in place. The plan's paths, loads and
throughput are those of each pair's mean rate. A pair that never sends gets a short and wide path.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pathloom.model.errors import InputError
from pathloom.model.network import Network
from pathloom.model.search import Deadline, clock
from pathloom.routing.concurrent.answer import Arrays, Plan, build_plan
from pathloom.routing.concurrent.baselines import Forwarding, forward
from pathloom.routing.concurrent.flow import Flow
from pathloom.routing.concurrent.pricing import Bound, reachable_demands, within_stretch
from pathloom.routing.concurrent.problem import Floats, Mask, MaxPaths, Problem, build_problem
from pathloom.routing.concurrent.traffic import Traffic, read_traffic

# A pair that never sends gets this part of the least mean rate, so that its path has a rate and adds no load.
_TOKEN = 1e-12


class SeriesLoads(NamedTuple):
    """What a plan knows of its series. `loads` has a row for each matrix, and a column for each arc of the problem."""

    traffic: Traffic
    loads: Floats


def check_options(objective: str, algorithm: object, **others: object) -> None:
    """`others` holds, by name, the options that must be None."""
    if objective == "throughput":
        raise InputError("objective: a series is planned for 'utilisation', not 'throughput'")
    if algorithm not in ("best", "ecmp", "shortest"):
        raise InputError(f"algorithm: a series is planned by 'best', 'ecmp' or 'shortest', not {algorithm!r}")
    if given := [name for name, value in others.items() if value is not None]:
        raise InputError(f"demands: one plan for a series cannot be combined with {' or '.join(given)}")


def plan_for_series(
    network: Network,
    matrices: Sequence[Any],
    max_paths: MaxPaths,
    max_stretch: float | None,
    algorithm: str,
    rng: np.random.Generator,
    deadline: Deadline,
) -> Plan:
    """The plan's own demands are each pair's mean rate."""
    began = clock.now()
    bare = build_problem(network, {}, max_paths)
    if bare.has_tables:
        raise InputError("demands: one plan for a series cannot be combined with max_paths")
    traffic = read_traffic(network, matrices)
    asked, reachable, sends = _all_pairs(bare, traffic)
    problem, volumes = asked.only(reachable), traffic.volumes
    if not reachable.all():
        volumes, sends = volumes[reachable[sends]], sends[reachable]
    timed_out = False
    routing: Flow | Forwarding
    if not reachable.any():
        routing, bound = Flow.of(problem), Bound(np.inf, np.zeros(len(problem.capacities)))
        loads = np.zeros((len(matrices), len(problem.capacities)))
    elif algorithm == "best":
        if max_stretch is not None and max_stretch < 1e15:
            problem = within_stretch(problem, float(max_stretch))
        # Summing up cannot be cut short, and takes about as long as setting up did.
        routing, bound, loads, timed_out = _best(problem, sends, volumes, rng, deadline.less(clock.now() - began))
    else:
        routing, bound, loads = _baseline(network, problem, sends, volumes, equal_split=algorithm == "ecmp")
    arrays = Arrays(network, asked, reachable, "utilisation", routing, bound, series=SeriesLoads(traffic, loads))
    return build_plan(arrays, timed_out=timed_out)


def _all_pairs(bare: Problem, traffic: Traffic) -> tuple[Problem, Mask, Mask]:
    """The pairs that are connected or send anything, which of them are connected, and which send."""
    size, means = bare.switch_count, traffic.volumes.mean(axis=1)
    rates = np.zeros((size, size))
    rates[traffic.sources, traffic.targets] = means
    sources, targets = np.nonzero(~np.eye(size, dtype=bool))
    sends, token = rates[sources, targets] > 0, _TOKEN * min(means.min(initial=np.inf), bare.capacities.min(initial=1))
    pairs = replace(bare, sources=sources, targets=targets, demands=np.where(sends, rates[sources, targets], token))
    reachable = reachable_demands(pairs)
    kept = sends | reachable
    return pairs.only(kept), reachable[kept], sends[kept]


def _best(
    problem: Problem, sends: Mask, volumes: Floats, rng: np.random.Generator, deadline: Deadline
) -> tuple[Flow, Bound, Floats, bool]:
    # Only now is numba worth its time to load.
    from pathloom.routing.series.search import Found, least_worst_then_mean, usual_paths
    from pathloom.routing.series.splits import loads_of

    sending, busy = problem.only(sends), volumes.any(axis=0)
    found = Found(Flow.of(sending), Bound(np.inf, np.zeros(len(problem.capacities))), False)
    if sends.any():
        found = least_worst_then_mean(sending, volumes if busy.all() else volumes[:, busy].copy(), rng, deadline)
    parts = replace(found.parts, problem=problem, owners=np.flatnonzero(sends)[found.parts.owners])
    if not sends.all():
        parts += usual_paths(problem, np.flatnonzero(~sends))
    return parts.serving(problem.demands), found.bound, loads_of(found.parts, volumes), found.timed_out


def _baseline(
    network: Network, problem: Problem, sends: Mask, volumes: Floats, *, equal_split: bool
) -> tuple[Forwarding, Bound, Floats]:
    """The bound is that of the mean matrix, which no plan for the whole series can beat."""
    costs = np.array([arc.cost for arc in network.arcs], np.float64)[problem.arc_ids]
    routing, bound = forward(problem, costs, equal_split=equal_split)
    assert isinstance(routing, Forwarding)
    rates, loads = np.zeros(len(sends)), []
    for column in volumes.T:
        rates[sends] = column
        loads.append(replace(routing, rates=rates).loads())
    return routing, bound, np.array(loads)
