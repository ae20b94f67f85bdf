"""A randomised greedy decomposition that looks for paths which empty several arcs at once."""

import math
from collections import Counter
from random import Random

from pathloom.model.budget import require_time
from pathloom.model.search import Deadline
from pathloom.routing.decomposition.core import Core
from pathloom.routing.decomposition.digraph import Arcs, Split
from pathloom.routing.decomposition.simple import heavy_path

# The rates tried for each path, and how much chance may add to an arc's score.
_RATES = 6
_NOISE = 0.3


def peel_matches(core: Core, random: Random, deadline: Deadline) -> Split | None:
    """Few paths explain a flow only if its values coincide, so follow the coincidences.

    A path scores for each arc that it empties, and a little for each that it leaves level with another arc. The
    result is None if the paths strand flow on a cycle.
    """
    left = list(core.values)
    grain = 8 * core.tolerance
    split: Split = {}
    while live := [arc for arc, value in enumerate(left) if value > core.tolerance]:
        counts = Counter(round(left[arc] / grain) for arc in live)
        rates = {round(left[arc] / grain): left[arc] for arc in live}
        ranked = sorted(rates, key=lambda level: -counts[level] - 2 * random.random())
        # A path takes the smallest value wherever it goes, so that one always finds a way.
        tried = {*ranked[:_RATES], min(rates)}
        _, path = max(_best_path(core, left, live, rates[level], counts, random, deadline) for level in tried)
        if not path:
            return None if core.components else split  # without cycles, only rounding error is left
        split[path] = rate = min(left[arc] for arc in path)
        for arc in path:
            left[arc] -= rate
    return split


def _best_path(
    core: Core,
    left: list[float],
    live: list[int],
    rate: float,
    counts: Counter[int],
    random: Random,
    deadline: Deadline,
) -> tuple[float, Arcs]:
    require_time(deadline)
    graph, tolerance = core.graph, core.tolerance
    grain = 8 * tolerance
    gains = {
        arc: (1.0 if rest <= tolerance else 0.4 * (round(rest / grain) in counts) - 0.3)
        + _NOISE * (random.random() - 0.5)
        for arc in live
        if (rest := left[arc] - rate) >= -tolerance
    }
    if core.components:
        return heavy_path(core, gains, deadline)
    scores = [0.0] + [-math.inf] * (graph.size - 1)
    arrived_by = {}
    for arc, gain in gains.items():
        if (score := scores[graph.tails[arc]] + gain) > scores[graph.heads[arc]]:
            scores[graph.heads[arc]], arrived_by[graph.heads[arc]] = score, arc
    return scores[graph.target], graph.trace(arrived_by)
