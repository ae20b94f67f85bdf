"""Comes close to the optimum quickly, however many demands must move, by lowering a smooth stand-in for the maximum.

The stand-in is the sum of exp(sharpness * utilisation) over the arcs. Its slopes are prices, and each demand in turn
moves toward its cheapest list. The sharpness rises as the search closes in.
"""

import numpy as np
from scipy.special import log_softmax

from pathloom.routing.concurrent.problem import Floats
from pathloom.routing.segments import loops
from pathloom.routing.segments.lists import Lists
from pathloom.routing.segments.pricing import Cheapest
from pathloom.routing.segments.search import Search

_CLOSE_ENOUGH = 0.05  # From this gap on, linear programs are quicker.
_BATCHES = 16  # of targets, each priced afresh
_FIRST_SHARPNESS = 5.0
_TOLL = 0.3  # A waypoint on every demand would cost this share of the gap.
_PATIENCE = 3  # sweeps in which the gap must shrink by a fifth


def descend(search: Search, rng: np.random.Generator) -> None:
    """Sweep over all demands until the search is close to its bound, or slows down."""
    lists, count = search.lists, len(search.routers.problem.demands)
    places = np.unique(lists.nodes[:, -1], return_inverse=True)[1] % _BATCHES
    batches = [lists[places == place] for place in range(places.max() + 1)]
    usage, sharpness, gaps = search.usage, _FIRST_SHARPNESS, [search.gap]
    while search.gap > _CLOSE_ENOUGH and (len(gaps) <= _PATIENCE or gaps[-1] < 0.8 * gaps[-1 - _PATIENCE]):
        toll, weights = _TOLL * min(search.gap, 1) * usage.max() / count, np.zeros(len(usage))
        try:
            for place in rng.permutation(len(batches)):
                steepness = sharpness / usage.max()
                heights = log_softmax(steepness * usage)
                before = heights.copy()
                batches[place] = _improved(search, batches[place], heights, steepness, toll)
                usage, weights = usage + (heights - before) / steepness, weights + np.exp(before)
        finally:  # A sweep that time cuts short counts too.
            usage = search.offer(Lists.joined(batches))
        search.price(weights)
        gaps.append(search.gap)
        # What lies between the weighted mean and the maximum is the stand-in's own error.
        if usage.max() - np.average(usage, weights=weights) > 0.3 * (usage.max() - search.bound):
            sharpness *= 1.5


def _improved(search: Search, lists: Lists, heights: Floats, steepness: float, toll: float) -> Lists:
    """Move the lists' traffic, the greatest savings first, and keep `heights` up to date."""
    routers, problem = search.routers, search.routers.problem
    costs = routers.costs(np.exp(heights) / problem.capacities)
    cheapest = Cheapest(costs, np.unique(lists.nodes[:, -1]), lists.width, search.deadline)
    tolls = toll / problem.demands[lists.owners]
    savings, nodes = cheapest.savings(lists, tolls)
    # Savings that are small beside the gap are not worth the time of a move.
    moving = np.flatnonzero(savings > 0.1 * min(search.gap, 0.1) * (lists.total(costs) + tolls))
    moving = moving[np.argsort(-(savings * lists.rates)[moving])]
    old = lists[moving]
    new = Lists(old.owners, nodes[moving], old.rates.copy())
    extra = steepness * tolls[moving] * (new.waypoints - old.waypoints)
    tally = routers.tally()
    loops.shift(routers.hops, tally, old.nodes, new.nodes, extra, new.rates, steepness / problem.capacities, heights)
    left = lists.rates.copy()
    left[moving] -= new.rates
    return Lists.joined([lists.at(left), new]).used().merged()
