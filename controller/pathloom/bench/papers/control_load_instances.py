"""The networks and demands of Section VII of the control-load paper."""

import math
from functools import cache, cached_property
from itertools import combinations
from random import Random
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow, shortest_path

from pathloom.formats import load

CAPACITY = 1000


class Demand(NamedTuple):
    """One drawn request, between two nodes given by their numbers."""

    source: int
    target: int
    rate: int


def draw_network(topology: Any, random: Random) -> nx.DiGraph:
    """`topology` is a file, or the nodes and links per node of a scale-free network.

    Nodes are 0, 1, ... Capacities are uniform in [0.5C, 1.5C] and every arc costs 1.
    """
    if isinstance(topology, str):
        network = load(topology)
        links: nx.Graph = nx.Graph(zip(network.tails.tolist(), network.heads.tolist(), strict=True))
        links.add_nodes_from(range(len(network.switches)))
    else:
        nodes, per_node = topology
        whole = int(per_node)
        links = nx.dual_barabasi_albert_graph(nodes, whole + 1, whole, per_node - whole, seed=random.randrange(2**32))
    graph: nx.DiGraph = nx.DiGraph()
    graph.add_nodes_from(range(len(links)))
    graph.add_edges_from(
        (*arc, {"capacity": random.randint(CAPACITY // 2, 3 * CAPACITY // 2)}) for arc in links.to_directed().edges
    )
    return graph


class Demands:
    """Draws demands on one network. A draw is None if no pair can carry it."""

    def __init__(self, graph: nx.DiGraph) -> None:
        capacities = nx.to_numpy_array(graph, weight="capacity").astype(np.int32)
        matrix = csr_array(capacities)
        self._graph, self._hops = graph, shortest_path(matrix, unweighted=True)
        self._maximum_flow = cache(lambda source, target: int(maximum_flow(matrix, source, target).flow_value))
        # No pair's maximum flow exceeds what its source can send, or its target receive.
        self._ceiling = np.minimum.outer(capacities.sum(axis=1), capacities.sum(axis=0))
        np.fill_diagonal(self._ceiling, 0)

    def by_share(self, share: float, random: Random, among: NDArray[np.bool_] | bool = True) -> Demand | None:
        """The paper draws the ends uniformly, but most pairs cannot carry such a demand: those are drawn again."""
        rate = math.ceil(self._largest_flow * _about(share, random))
        able = np.flatnonzero((self._ceiling >= rate) & among)
        for pair in np.random.default_rng(random.getrandbits(64)).permutation(able):
            if self._maximum_flow(*(ends := self._ends(pair))) >= rate:
                return Demand(*ends, rate)
        return None

    def by_distance(self, distance: float, share: float, random: Random) -> Demand | None:
        """Figure 4 as the paper describes it, with the whole number of hops that is nearest to the distance."""
        return self.by_share(share, random, self._hops == max(1, round(self._diameter * _about(distance, random))))

    def by_own_flow(self, distance: float, share: float, random: Random) -> Demand:
        """Only hubs, which lie close together, carry the paper's demand. This is a share of the pair's own flow."""
        hops = self._hops[tuple(self._small_pairs.T)]
        nearest = hops[np.abs(hops - self._diameter * _about(distance, random)).argmin()]
        source, target = self._small_pairs[random.choice(np.flatnonzero(hops == nearest).tolist())].tolist()
        return Demand(source, target, math.ceil(self._maximum_flow(source, target) * _about(share, random)))

    @cached_property
    def _largest_flow(self) -> int:
        largest = 0
        for pair in np.argsort(-self._ceiling, axis=None):
            if self._ceiling.flat[pair] <= largest:
                break
            largest = max(largest, self._maximum_flow(*self._ends(pair)))
        return largest

    @cached_property
    def _diameter(self) -> float:
        return float(self._hops[np.isfinite(self._hops)].max())

    @cached_property
    def _small_pairs(self) -> NDArray[np.int64]:
        """Pairs in the lower half by degree: otherwise near pairs would be hubs, with larger demands."""
        return np.array(list(combinations(sorted(self._graph, key=self._graph.degree)[: len(self._graph) // 2], 2)))

    def _ends(self, pair: int) -> tuple[int, int]:
        return divmod(int(pair), len(self._graph))


def _about(value: float, random: Random) -> float:
    return value * random.uniform(0.9, 1.1)
