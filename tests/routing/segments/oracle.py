"""Segment routing worked out with networkx and one linear program over all lists."""

import random
from itertools import pairwise, permutations

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import linprog

from pathloom import Arc, Network


def random_network(seed, size, free_links=False):
    """Connected, with parallel links, one-way links and many equal costs."""
    rng = random.Random(seed)
    links = [(rng.randrange(node), node) for node in range(1, size)]
    links += [rng.sample(range(size), 2) for _ in range(size)]
    arcs = []
    for link, ends in enumerate(links):
        capacity, cost = rng.choice((1, 2.5, 10)), rng.choice((0, 1, 2) if free_links else (1, 1, 2, 3))
        directions = [ends, ends[::-1]] if link < size or rng.random() < 0.7 else [ends]
        arcs += [Arc(f"s{tail}", f"s{head}", link, capacity, cost=cost) for tail, head in directions]
    switches = tuple(f"s{node}" for node in range(size))
    demands = {pair: rng.expovariate(2) for pair in permutations(switches, 2) if rng.random() < 0.6}
    return Network(switches, tuple(arcs), demands)


def equal_cost_shares(network):
    """For each pair, the share of its traffic on each arc."""
    backward = nx.MultiDiGraph((arc.target, arc.source, {"cost": arc.cost}) for arc in network.arcs)
    shares = {}
    for target in backward:
        left = nx.single_source_dijkstra_path_length(backward, target, weight="cost")
        for here in sorted(left, key=left.get):
            hops = [
                (position, arc.target)
                for position, arc in enumerate(network.arcs)
                if arc.source == here and left.get(arc.target, np.inf) + arc.cost == left[here]
            ]
            shares[here, target] = np.zeros(len(network.arcs))
            for position, there in hops:
                shares[here, target] += shares[there, target] / len(hops)
                shares[here, target][position] += 1 / len(hops)
    return shares


def least_utilisation(network, segments):
    shares, columns, owners = equal_cost_shares(network), [], []
    for owner, ((source, target), rate) in enumerate(network.demands.items()):
        others = [switch for switch in network.switches if switch not in (source, target)]
        for waypoints in (some for count in range(segments) for some in permutations(others, count)):
            columns.append(rate * sum(shares[pair] for pair in pairwise((source, *waypoints, target))))
            owners.append(owner)
    usage = np.c_[(columns / network.capacities()).T, -np.ones(len(network.arcs))]
    whole = np.c_[np.eye(len(network.demands))[:, owners], np.zeros(len(network.demands))]
    return linprog(np.r_[np.zeros(len(owners)), 1], usage, np.zeros(len(usage)), whole, np.ones(len(whole))).fun


def validate(network, answer, segments):
    """The lists carry what the plan says that it serves, and give the loads that it reports."""
    shares, loads = equal_cost_shares(network), np.zeros(len(network.arcs))
    assert set(answer.segments) == set(network.demands) - set(answer.unreachable)
    for pair, lists in answer.segments.items():
        assert sum(one.rate for one in lists) == pytest.approx(network.demands[pair] * answer.shares[pair])
        assert len({one.nodes for one in lists}) == len(lists)
        for one in lists:
            assert (one.nodes[0], one.nodes[-1]) == pair and one.rate > 0
            assert len(set(one.nodes)) == len(one.nodes) <= segments + 1
            loads += one.rate * sum(shares[segment] for segment in pairwise(one.nodes))
    assert answer.loads == pytest.approx(loads)
    assert answer.utilisation == pytest.approx((loads / network.capacities()).max())


def steered_share(answer):
    return np.mean([any(len(one.nodes) > 2 for one in lists) for lists in answer.segments.values()])
