"""The desired paths of Section VI of "Scalable Fine-grained Path Control in Software Defined Networks".

The paper, by Luo, Yu and Luo, names four kinds of flow but gives neither link loads nor rates. Here a bulk flow keeps
to links with room, in one of a few random states of load.
"""

import random
from itertools import permutations

import numpy as np

from pathloom.encoding.cheapest_trees import CheapestTrees
from pathloom.model.network import Network

_LOAD_STATES = 4


def policy_paths(network: Network, flows: int, seed: int) -> list[tuple[int, ...]]:
    """The distinct paths, as arcs, of `flows` flows of random kinds between every two switches that are connected."""
    policies = _Policies(network, seed)
    kinds = (policies.protected, policies.suspicious, policies.bulk, policies.time_sensitive)
    paths: set[tuple[int, ...]] = set()
    for source, target in permutations(range(len(network.switches)), 2):
        if policies.cheapest.path(source, target):
            for kind in policies.rng.choices(kinds, k=flows):
                paths.update(kind(source, target))
    return sorted(paths)


class _Policies:
    """Draws the path of each kind of flow on one network."""

    def __init__(self, network: Network, seed: int) -> None:
        self.network, self.rng = network, random.Random(seed)
        self.costs = np.array([arc.cost for arc in network.arcs])
        self.links = np.array([arc.link for arc in network.arcs])
        self.cheapest = CheapestTrees(network)
        self.quickest = CheapestTrees(network, np.array([arc.delay for arc in network.arcs]))
        capacities = np.nan_to_num([arc.capacity for arc in network.arcs], posinf=1).clip(min=1)
        spare = capacities * np.random.default_rng(seed).uniform(0.1, 1, (_LOAD_STATES, len(capacities)))
        self.roomiest = [CheapestTrees(network, 1 / state) for state in spare]
        self._protected: dict[tuple[int, int], list[tuple[int, ...]]] = {}

    def protected(self, source: int, target: int) -> list[tuple[int, ...]]:
        """The cheapest path, and a second that shares as few links with it as it can."""
        if (source, target) not in self._protected:
            first = self.cheapest.path(source, target)
            weights = self.costs + (self.costs.sum() + 1) * np.isin(self.links, self.links[list(first)])
            second = CheapestTrees(self.network, weights, [target]).path(source, target)
            self._protected[source, target] = [first, second]
        return self._protected[source, target]

    def suspicious(self, source: int, target: int) -> list[tuple[int, ...]]:
        """Through a random waypoint. The walk may pass a switch twice: only pathlets have to be simple."""
        others = [switch for switch in range(len(self.network.switches)) if switch not in (source, target)]
        while others:
            waypoint = others.pop(self.rng.randrange(len(others)))
            there, onward = self.cheapest.path(source, waypoint), self.cheapest.path(waypoint, target)
            if there and onward:
                return [there + onward]
        return [self.cheapest.path(source, target)]

    def bulk(self, source: int, target: int) -> list[tuple[int, ...]]:
        return [self.rng.choice(self.roomiest).path(source, target)]

    def time_sensitive(self, source: int, target: int) -> list[tuple[int, ...]]:
        return [self.quickest.path(source, target)]
