"""A local search that adds some of the paths up again and splits their sum anew."""

from collections.abc import Iterator
from dataclasses import replace
from random import Random

from pathloom.model.search import Deadline
from pathloom.routing.decomposition.core import Core
from pathloom.routing.decomposition.digraph import Split
from pathloom.routing.decomposition.peeling import peel_matches

_FEWEST_PATHS = 4
# After this many steps without a gain, the search takes the next one even if it is worse.
_PATIENCE = 200


def rework(core: Core, random: Random, deadline: Deadline, start: Split | None = None) -> Iterator[Split]:
    """One decomposition after another, until the deadline raises `TimeoutError`.

    Where paths overlap heavily, peeling goes wrong early and ends in many thin paths. The sum of a few paths overlaps
    less, so their true rates show again. Equally good steps are taken too: they lead to where a gain is possible.
    """
    split, stale = start or peel_matches(core, random, deadline), 0
    while split:
        yield split
        thin_first = [path for _, path in sorted((rate * random.random() ** 2, path) for path, rate in split.items())]
        count = random.randint(min(_FEWEST_PATHS, len(split)), len(split))
        # Subtracting the paths that stay, not adding those that go, keeps rounding errors from piling up.
        values = list(core.values)
        for path in thin_first[count:]:
            for arc in path:
                values[arc] -= split[path]
        if not (part := peel_matches(replace(core, values=values), random, deadline)):
            continue
        for path in thin_first[count:]:
            part[path] = part.get(path, 0.0) + split[path]
        gain = core.load(split) - core.load(part)
        if gain >= 0 or stale >= _PATIENCE:
            split = part
        stale = 0 if gain > 0 or stale >= _PATIENCE else stale + 1
