"""The race of `plan(survive="link")` against the whole linear program in HiGHS."""

from typing import Any

import pathloom
from pathloom.bench.speed import restoration
from pathloom.bench.speed.instances import backbone
from pathloom.bench.speed.race import Race

# The search stops this close to its bound, so HiGHS may too.
_GAP = 0.005


def with_pathloom(instance: Any, time_limit: float) -> float | None:
    answer = pathloom.plan(*instance, objective="utilisation", survive="link", time_limit=time_limit)
    return None if answer.timed_out else answer.utilisation


def with_highs(instance: Any, time_limit: float) -> float | None:
    graph, demands = instance
    return restoration.solve(graph, demands, _GAP, time_limit, survive=True)


RACE = Race(
    make=backbone,
    ours=with_pathloom,
    theirs=with_highs,
    quality="utilisation",
    sizes=(10, 20, 40, 60, 80),
    larger_sizes=(120, 160),
    warm_up_size=20,
)
