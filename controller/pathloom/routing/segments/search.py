"""The best lists and the best bound so far, which every method of the search adds to."""

import math

import numpy as np

from pathloom.model.search import Deadline, progress
from pathloom.routing.concurrent.problem import Floats
from pathloom.routing.segments.lists import Lists
from pathloom.routing.segments.pricing import Cheapest
from pathloom.routing.segments.routers import Routers

GAP = 0.002  # The search aims to come this close to its bound,
SLOW_GAP = 0.01  # and settles for this once it has slowed down.


class Search:
    """The search for the least utilisation with lists of a given width.

    No lists do better than `bound`, as the `weights` on the arcs' utilisations prove. Nothing is gained below `enough`.
    """

    def __init__(self, routers: Routers, lists: Lists, bound: float, enough: float, deadline: Deadline) -> None:
        self.routers, self.enough, self.deadline = routers, enough, deadline
        self.lists, self.usage = lists, routers.usage(lists)
        self.bound, self.weights = bound, np.zeros(len(routers.problem.capacities))
        self._targets = np.unique(routers.problem.targets)

    @property
    def utilisation(self) -> float:
        return float(self.usage.max())

    @property
    def gap(self) -> float:
        """By what share the utilisation may still be too high."""
        if self.utilisation <= self.enough:
            return 0.0
        return self.utilisation / max(self.bound, self.enough) - 1

    def offer(self, lists: Lists) -> Floats:
        """Keep the lists if they are no worse, or close to the bound: later ones steer less. Gives their usage."""
        usage = self.routers.usage(lists)
        if usage.max() <= max(self.utilisation * (1 + 1e-6), self.bound * (1 + GAP), self.enough):
            self.lists, self.usage = lists, usage
        # The gap shrinks by a steady factor, if anything, so the bar follows its logarithm.
        done = math.log(min(max(self.gap, GAP), 1)) / math.log(GAP)
        figures = lists.width, 100 * self.utilisation, 100 * self.bound
        progress.info("%d segments: utilisation %.4g%%, bound %.4g%%", *figures, extra={"done": done})
        return usage

    def price(self, weights: Floats) -> Cheapest:
        """The cheapest lists under `weights`, which also raise the bound if they can."""
        cheapest, bound = self.proof(weights, self.lists.width)
        if bound > self.bound or not self.weights.any():
            self.bound, self.weights = max(bound, self.bound), weights
        return cheapest

    def proof(self, weights: Floats, segments: int) -> tuple[Cheapest, float]:
        """Weak duality: the busiest arc is no less busy than the weighted mean, which the cheapest lists minimise."""
        problem = self.routers.problem
        cheapest = Cheapest(self.routers.costs(weights / problem.capacities), self._targets, segments, self.deadline)
        paid = (problem.demands * cheapest.least(problem.sources, problem.targets)).sum()
        return cheapest, float(paid / weights.sum())
