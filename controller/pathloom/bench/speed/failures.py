"""The race of `failures` against one linear program in HiGHS for each failed link."""

from statistics import fmean
from typing import Any

import networkx as nx

import pathloom
from pathloom.bench.speed import restoration
from pathloom.bench.speed.instances import backbone
from pathloom.bench.speed.race import Race
from pathloom.model.search import Deadline

# A replan stops this close to its bound, so HiGHS may too.
_GAP = 0.009


def with_pathloom(instance: Any, time_limit: float) -> float | None:
    answer = pathloom.failures(*instance, time_limit=time_limit)
    return None if answer.timed_out else fmean(scenario.utilisation for scenario in answer.scenarios)


def with_highs(instance: Any, time_limit: float) -> float | None:
    (graph, demands), deadline, found = instance, Deadline(time_limit), []
    for a, b in graph.to_undirected().edges:
        rest = graph.copy()
        rest.remove_edges_from([(a, b), (b, a)])
        near = nx.descendants(rest, a) | {a}
        connected = {pair: rate for pair, rate in demands.items() if (pair[0] in near) == (pair[1] in near)}
        if deadline.passed or (least := restoration.solve(rest, connected, _GAP, deadline.left)) is None:
            return None
        found.append(least)
    return fmean(found)


RACE = Race(
    make=backbone,
    ours=with_pathloom,
    theirs=with_highs,
    quality="mean utilisation",
    sizes=(10, 20, 30, 40),
    larger_sizes=(60, 80, 120),
    warm_up_size=20,
)
