"""Where an interior gateway protocol would send packets: one tree of cheapest paths toward each switch."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from pathloom.model.network import Network


class CheapestTrees:
    """`next_arc[target][switch]` is an arc's position, or -1 at the target and where no path leads there.

    Switches are positions in the network. `weights` default to the arcs' costs, and `targets` to all switches.
    """

    def __init__(
        self, network: Network, weights: NDArray[np.float64] | None = None, targets: Sequence[int] | None = None
    ) -> None:
        size = len(network.switches)
        weights = np.array([arc.cost for arc in network.arcs]) if weights is None else weights
        targets = range(size) if targets is None else targets
        backward, pairs, arcs = _backward(network, weights)
        _, neighbours = dijkstra(backward, indices=list(targets), return_predecessors=True)
        next_arc = np.full(neighbours.shape, -1)
        trees, switches = np.nonzero(neighbours >= 0)
        next_arc[trees, switches] = arcs[np.searchsorted(pairs, neighbours[trees, switches] * size + switches)]
        self.next_arc: dict[int, list[int]] = dict(zip(targets, next_arc.tolist(), strict=True))
        self._heads: list[int] = network.heads.tolist()

    def path(self, source: int, target: int) -> tuple[int, ...]:
        """The arcs from one switch to another; none if there is no path."""
        tree, arcs = self.next_arc[target], []
        while (arc := tree[source]) >= 0:
            arcs.append(arc)
            source = self._heads[arc]
        return tuple(arcs)


def sole_next_arcs(network: Network) -> dict[int, list[int]]:
    """Like `CheapestTrees.next_arc`, but -1 too where two arcs out of a switch are equally good."""
    size, costs = len(network.switches), np.array([arc.cost for arc in network.arcs])
    distances = dijkstra(_backward(network, costs)[0])
    table = {}
    for target, distance in enumerate(distances):
        here = distance[network.tails]
        tight = np.isclose(costs + distance[network.heads], here, rtol=1e-9, atol=1e-9 * costs.max(initial=0))
        arcs = np.flatnonzero(tight & np.isfinite(here) & (network.tails != target))
        next_arc = np.full(size, -1)
        next_arc[network.tails[arcs]] = arcs
        next_arc[np.bincount(network.tails[arcs], minlength=size) > 1] = -1
        table[target] = next_arc.tolist()
    return table


def _backward(network: Network, weights: NDArray[np.float64]) -> tuple[csr_array, NDArray[np.int64], NDArray[np.int64]]:
    """The reversed graph, and for each of its pairs of switches, in order, a key and the arc."""
    size = len(network.switches)
    # Of parallel arcs only the cheapest counts. A trace of weight on each makes ties go to fewer hops.
    by_weight = np.argsort(weights, kind="stable")
    pairs, first = np.unique((network.heads * size + network.tails)[by_weight], return_index=True)
    arcs = by_weight[first]
    lengths = weights[arcs] + 1e-12 * (weights.max(initial=0) or 1)
    return csr_array((lengths, (network.heads[arcs], network.tails[arcs])), shape=(size, size)), pairs, arcs
