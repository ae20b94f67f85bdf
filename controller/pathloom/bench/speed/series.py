"""The race of one plan for a series against the whole linear programs in HiGHS."""

import time
from typing import Any

import networkx as nx
import numpy as np

import pathloom
from pathloom.bench.speed.instances import backbone
from pathloom.bench.speed.linear_program import interior_point
from pathloom.bench.speed.race import Race

_STEPS = 24
# `plan` stops this close to its bounds, so HiGHS may too.
_GAP = 0.005


def day_of_traffic(switches: int, seed: int) -> tuple[nx.DiGraph, Any]:
    """A matrix an hour. The switches have their busy hours at different times, and every rate is noisy."""
    (graph, demands), rng = backbone(switches, seed), np.random.default_rng(seed)
    mean = np.zeros((switches, switches))
    mean[tuple(np.transpose(list(demands)))] = list(demands.values())
    activity = 1 + 0.5 * np.sin(2 * np.pi * np.arange(_STEPS)[:, None] / _STEPS + rng.uniform(0, 1.5, switches))
    return graph, mean * activity[:, :, None] * activity[:, None, :] * rng.lognormal(0, 0.3, (_STEPS, *mean.shape))


def plan_with_pathloom(instance: Any, time_limit: float) -> float | None:
    answer = pathloom.plan(*instance, time_limit=time_limit)
    return None if answer.timed_out else answer.utilisation


def plan_with_highs(instance: Any, time_limit: float) -> float | None:
    """One flow per pair and arc: first for the least worst utilisation, and then for the least mean below that."""
    from scipy import sparse

    graph, matrices = instance
    end, incidence = time.perf_counter() + time_limit, nx.incidence_matrix(graph, oriented=True)
    sources, targets = np.nonzero(matrices.any(axis=0))
    capacities = np.array([capacity for _, _, capacity in graph.edges(data="capacity")])
    arriving = (np.eye(len(graph))[targets] - np.eye(len(graph))[sources]).ravel()
    conservation = sparse.kron(sparse.identity(len(sources)), incidence)
    usage = sparse.kron(matrices[:, sources, targets], sparse.diags(1 / capacities))
    own_peak = sparse.kron(sparse.identity(_STEPS), np.ones((len(capacities), 1)))

    def least(peaks: Any, most: float) -> Any:
        """The splits with the least sum of the further variables, which `peaks` puts above each utilisation."""
        count = peaks.shape[1]
        matrix = sparse.bmat([[usage, -peaks], [None, sparse.identity(count)], [conservation, None]], format="csc")
        lower = np.concatenate((np.full(usage.shape[0] + count, -np.inf), arriving))
        upper = np.concatenate((np.zeros(usage.shape[0]), np.full(count, most), arriving))
        costs = np.append(np.zeros(usage.shape[1]), np.ones(count))
        solution = interior_point(costs, matrix, lower, upper, _GAP, max(0.0, end - time.perf_counter()))
        return None if solution is None else float((usage @ solution[:-count]).max())

    worst = least(sparse.csc_array(np.ones((usage.shape[0], 1))), np.inf)
    return None if worst is None else least(own_peak, worst * (1 + _GAP / 2))


RACE = Race(
    make=day_of_traffic,
    ours=plan_with_pathloom,
    theirs=plan_with_highs,
    quality="worst utilisation",
    sizes=(6, 10, 15, 20, 25, 40),
    larger_sizes=(30, 80, 160),
    warm_up_size=8,
)
