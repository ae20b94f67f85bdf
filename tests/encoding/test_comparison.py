import math
from itertools import permutations

import networkx as nx
import numpy as np
import pytest
from tests.encoding.pathlets.walking import all_cuts, assert_delivered, random_walks, walk

from pathloom.encoding import baselines
from pathloom.encoding.cheapest_trees import CheapestTrees
from pathloom.encoding.comparison import NAMES, compare
from pathloom.model.network import as_network


def compared(graph, routes, max_labels=3):
    network = as_network(graph)
    paths = [network.path(network.trace(nodes)) for nodes in routes]
    encodings = compare(network, paths, max_labels=max_labels, table_size=math.inf, time_limit=None, seed=0)
    return dict(zip(NAMES, encodings, strict=True))


@pytest.mark.parametrize("seed", range(3))
def test_trees_follow_the_cheapest_of_parallel_links(seed):
    network, _ = random_walks(seed, switches=8)
    weights = np.random.default_rng(seed).integers(0, 4, len(network.arcs)).astype(float)
    trees, graph = CheapestTrees(network, weights), network.to_networkx()
    for source, target in permutations(range(8), 2):
        path = network.path(trees.path(source, target))
        cheapest = nx.shortest_path_length(graph, source, target, lambda _, __, keys: weights[list(keys)].min())
        assert (path.nodes[0], path.nodes[-1], weights[list(path.arcs)].sum()) == (source, target, cheapest)


@pytest.mark.parametrize("seed", range(3))
def test_baselines_deliver_their_paths(seed):
    network, paths = random_walks(seed)
    arcs = [path.arcs for path in paths]
    assert_delivered(network, baselines.hop_labels(network, arcs), paths, max_labels=6)
    switched = baselines.label_switched_paths(network, arcs)
    for path, stack in zip(paths, switched.stacks, strict=True):
        assert walk(network, switched, path.nodes[1], stack, max_labels=1) == path.arcs[1:]


@pytest.mark.parametrize("seed", range(3))
def test_middlepoints_are_as_few_as_can_be(seed):
    network, paths = random_walks(seed, count=30)
    trees, answer = CheapestTrees(network), baselines.middlepoints(network, [path.arcs for path in paths])
    for path, stack in zip(paths, answer.stacks, strict=True):
        possible = [
            len(cut)
            for cut in all_cuts(path.arcs, 6)
            if all(piece == trees.path(network.tails[piece[0]], network.heads[piece[-1]]) for piece in cut)
        ]
        assert len(stack) == min(possible, default=0)
        assert not stack or walk(network, answer, path.nodes[0], stack, 6) == path.arcs


def test_with_equal_cost_forwarding_a_middlepoint_pins_only_a_unique_cheapest_path():
    graph = nx.MultiGraph(["ab", "bc", "cd", "da", "ce", "ef", "ef"])
    network = as_network(graph)
    paths = [network.trace(nodes) for nodes in ("bce", "abc", "adce", "cef")]
    assert [len(stack) for stack in baselines.equal_cost_middlepoints(network, paths)] == [1, 2, 2, 0]


def test_costs_on_a_line():
    found = compared(nx.path_graph(5), [range(5), range(1, 5)])
    assert all(name == encoding.name for name, encoding in found.items())
    assert list(found["hop-by-hop"].core) == list(found["mpls"].core) == [0, 1, 2, 2, 2]
    assert list(found["hop-labels"].core) == list(found["path-switching"].core) == [1, 2, 2, 2, 1]
    assert list(found["middlepoints"].core) == [4] * 5
    assert list(found["pathlets"].core) == [1, 1, 1, 1, 0]
    assert [found[name].header_bytes for name in NAMES[:4]] == [0, 4, 16, 4]
    assert [found[name].messages for name in ("hop-by-hop", "hop-labels", "pathlets")] == [4.5, 1, 1.5]
    assert found["hop-labels"].carried == 1


def test_paths_that_an_encoding_cannot_express_are_not_counted():
    found = compared(nx.path_graph(3), [[0, 1], [0, 1] * 30], max_labels=1)
    assert [found[name].carried for name in NAMES] == [1, 2, 1, 1, 0, 2, 1]
