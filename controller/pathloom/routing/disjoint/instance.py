"""One request, on switch and arc numbers."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Set
from typing import TypeAlias

from pathloom.model.network import Network

# The arcs that each ingress uses.
Routes: TypeAlias = Mapping[int, Set[int]]


class Instance:
    """`ingresses` holds only those that can reach an egress, and `leaving` and `entering` only usable arcs.

    `room[switch]` is how many paths of one ingress may enter a switch. For an inner switch that is 1 even where links
    alone must be disjoint: two paths that met there would share its only next hop.
    """

    def __init__(self, network: Network, ingresses: list[int], egresses: list[int], disjoint: str, transit: bool):
        self.network, self.transit = network, transit
        self.egresses = frozenset(egresses)
        self.tails: list[int] = network.tails.tolist()
        self.heads: list[int] = network.heads.tolist()
        self.room: list[float] = [1] * len(network.switches)
        for switch in ingresses:
            self.room[switch] = 0 if not transit else 1 if disjoint == "node" else math.inf
        for switch in egresses:
            self.room[switch] = math.inf
        usable = [
            arc for arc, tail in enumerate(self.tails) if tail not in self.egresses and self.room[self.heads[arc]]
        ]
        backward = self._backward(usable)
        self.hops = _layers(backward, egresses)
        self.ingresses = [switch for switch in ingresses if switch in self.hops]
        self.leaving: list[list[int]] = [[] for _ in network.switches]
        self.entering: list[list[int]] = [[] for _ in network.switches]
        for arc in usable:
            if self.heads[arc] in self.hops:
                self.leaving[self.tails[arc]].append(arc)
                self.entering[self.heads[arc]].append(arc)
        self.inner = self.hops.keys() - self.egresses - set(ingresses)
        # No path is shorter than this, even if it may stop at another ingress.
        self.hops_to_border = _layers(backward, egresses + self.ingresses if transit else egresses)

    def connected(self) -> Set[int]:
        """The switches that could reach an egress if no ingress were in the way."""
        return _layers(self._backward(range(len(self.tails))), list(self.egresses)).keys()

    def _backward(self, arcs: Iterable[int]) -> dict[int, list[int]]:
        senders = defaultdict(list)
        for arc in arcs:
            senders[self.heads[arc]].append(self.tails[arc])
        return senders

    def shortest_tree(self) -> Routes:
        """One path for each ingress, with no search: every switch forwards to a neighbour nearer an egress."""
        onward = {
            switch: next(arc for arc in self.leaving[switch] if self.hops[self.heads[arc]] < hops)
            for switch, hops in self.hops.items()
            if hops
        }
        routes: dict[int, set[int]] = {ingress: set() for ingress in self.ingresses}
        for switch, arcs in routes.items():
            while switch in onward:
                arcs.add(onward[switch])
                switch = self.heads[onward[switch]]
        return routes

    def count(self, ingress: int, arcs: Set[int]) -> int:
        """How many paths an ingress has over these arcs."""
        return sum(arc in arcs for arc in self.leaving[ingress])

    def fewest(self, routes: Routes) -> int:
        return min(self.count(ingress, arcs) for ingress, arcs in routes.items())


def _layers(senders: Mapping[int, list[int]], sources: list[int]) -> dict[int, int]:
    hops = dict.fromkeys(sources, 0)
    queue = list(hops)
    for switch in queue:
        for sender in senders.get(switch, ()):
            if sender not in hops:
                hops[sender] = hops[switch] + 1
                queue.append(sender)
    return hops
