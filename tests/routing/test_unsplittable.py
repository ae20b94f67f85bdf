import random
from itertools import pairwise, product

import networkx as nx
import pytest

from pathloom.formats.networks.shapes import fat_tree
from pathloom.model.search import Deadline
from pathloom.routing.unsplittable import Flow, Links, place, worth_dividing


def posed(graph, capacity=lambda: 1.0, background=lambda: 0.0):
    arcs = {arc: number for number, arc in enumerate(graph.to_directed().edges)}
    links = Links(*zip(*arcs, strict=True), [capacity() for _ in arcs], [background() for _ in arcs])
    return links, lambda nodes: tuple(arcs[arc] for arc in pairwise(nodes))


def busiest(links, flows, paths):
    loads = list(links.background)
    for flow, path in zip(flows, paths, strict=True):
        assert (links.tails[path[0]], links.heads[path[-1]]) == (links.tails[flow.path[0]], links.heads[flow.path[-1]])
        assert all(links.heads[one] == links.tails[other] for one, other in pairwise(path))
        for arc in path:
            loads[arc] += flow.rate
    return max(load / capacity for load, capacity in zip(loads, links.capacities, strict=True))


@pytest.mark.parametrize("seed", range(30))
def test_the_busiest_link_is_near_the_best_of_all_placements_and_noise_soon_moves_nothing(seed):
    rng, graph = random.Random(seed), nx.connected_watts_strogatz_graph(6, 3, 0.5, seed=seed)
    graph.add_edges_from(rng.sample(sorted(nx.non_edges(graph)), 2))
    links, arcs_of = posed(graph, lambda: rng.choice((1.0, 2.0)), lambda: rng.uniform(0, 0.2))
    pairs = [rng.sample(sorted(graph), 2) for _ in range(4)]
    flows = [Flow(rng.uniform(0.3, 1), arcs_of(nx.shortest_path(graph, *pair))) for pair in pairs]
    choices = product(*(map(arcs_of, nx.all_simple_paths(graph, *pair)) for pair in pairs))
    paths = place(links, flows, Deadline())
    assert busiest(links, flows, paths) <= 1.2 * min(busiest(links, flows, choice) for choice in choices)
    for _ in range(4):
        noisy = [Flow(flow.rate * rng.uniform(0.98, 1.02), path) for flow, path in zip(flows, paths, strict=True)]
        before, paths = paths, place(links, noisy, Deadline())
    assert paths == before


@pytest.mark.parametrize("seed", range(20))
def test_every_flow_of_a_permutation_gets_its_own_links_in_a_fat_tree(seed):
    rng, graph = random.Random(seed), nx.convert_node_labels_to_integers(fat_tree(4))
    links, arcs_of = posed(graph)
    order = list(range(16))
    while any(source // 4 == target // 4 for source, target in enumerate(order)):
        rng.shuffle(order)
    flows = [Flow(0.9, arcs_of(nx.shortest_path(graph, a // 2, b // 2))) for a, b in enumerate(order)]
    assert busiest(links, flows, place(links, flows, Deadline())) == pytest.approx(0.9)


def test_calm_links_closed_arcs_and_no_time_leave_flows_where_they_are():
    links, arcs_of = posed(nx.cycle_graph(3))
    direct, detour = arcs_of([0, 1]), arcs_of([0, 2, 1])
    assert place(links, [Flow(0.05, direct)] * 2, Deadline()) == [direct] * 2
    assert place(links._replace(closed={detour[1]}), [Flow(0.6, direct)] * 2, Deadline()) == [direct] * 2
    assert place(links, [Flow(0.6, direct)] * 2, Deadline(1e-9)) == [direct] * 2
    assert worth_dividing(links, [Flow(0.9, direct)], [0], Deadline()) == [0]
    assert worth_dividing(links, [Flow(0.9, direct), Flow(0.9, detour)], [0, 1], Deadline()) == []
