"""The race of `upgrade` against the whole linear program in HiGHS."""

from typing import Any

import pathloom
from pathloom.bench.speed import restoration
from pathloom.bench.speed.instances import backbone
from pathloom.bench.speed.race import Race

_TARGET = 0.8
# The search stops this close to its bound, so HiGHS may too.
_GAP = 0.01


def with_pathloom(instance: Any, time_limit: float, survive: str | None = None) -> float | None:
    answer = pathloom.upgrade(*instance, utilisation=_TARGET, survive=survive, time_limit=time_limit)
    return None if answer.timed_out else answer.total


def with_highs(instance: Any, time_limit: float, survive: str | None = None) -> float | None:
    graph, demands = instance
    return restoration.solve(graph, demands, _GAP, time_limit, survive=bool(survive), target=_TARGET)


RACE = Race(
    make=backbone,
    ours=with_pathloom,
    theirs=with_highs,
    quality="capacity added",
    sizes=(10, 20, 40, 80, 160),
    larger_sizes=(240, 320),
    warm_up_size=20,
)
