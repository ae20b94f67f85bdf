"""Instances, a validator and brute-force optima. None of it shares code with the planner."""

import math
import random
from collections import Counter
from itertools import combinations, pairwise, product

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import linprog

from pathloom.model.network import as_network


def network_of(*links, kind=nx.MultiGraph):
    graph = kind()
    graph.add_weighted_edges_from(links, "capacity")
    return as_network(graph)


def random_case(seed, switches=6, links=9, demands=4, rate=lambda rng: rng.randint(1, 20)):
    """A connected multigraph and demands on it."""
    rng = random.Random(seed)
    ends = [(rng.randrange(switch), switch) for switch in range(1, switches)]
    ends += [rng.sample(range(switches), 2) for _ in range(links - len(ends))]
    pairs = rng.sample([(s, t) for s in range(switches) for t in range(switches) if s != t], demands)
    return network_of(*((*link, rate(rng)) for link in ends)), {pair: rate(rng) for pair in pairs}


def validate(network, demands, answer, max_paths=None):
    must_fit = answer.objective != "utilisation"
    loads, served, entries = Counter(), Counter(), Counter()
    for path in answer.paths:
        assert path.rate > 0
        assert len(set(path.nodes)) == len(path.nodes)
        assert [(network.arcs[arc].source, network.arcs[arc].target) for arc in path.arcs] == list(pairwise(path.nodes))
        loads.update(dict.fromkeys(path.arcs, path.rate))
        served[path.nodes[0], path.nodes[-1]] += path.rate
        entries.update(path.nodes)
    assert len({path.arcs for path in answer.paths}) == len(answer.paths)
    assert not must_fit or all(load <= network.arcs[arc].capacity * (1 + 1e-9) for arc, load in loads.items())
    assert all(rate <= demands[pair] * (1 + 1e-9) for pair, rate in served.items())
    limits = max_paths if isinstance(max_paths, dict) else dict.fromkeys(entries, max_paths)
    assert all(limits.get(switch) is None or count <= limits[switch] for switch, count in entries.items())
    assert answer.shares == pytest.approx({pair: served[pair] / rate for pair, rate in demands.items()}, 1e-8, 0)
    assert answer.fraction == min(answer.shares.values())
    assert list(answer.loads) == pytest.approx([loads[arc] for arc in range(len(network.arcs))], 1e-8, 0)
    assert answer.throughput == pytest.approx(served.total())
    peak = max((load / network.arcs[arc].capacity for arc, load in loads.items()), default=0)
    assert answer.utilisation == pytest.approx(peak)
    if answer.objective == "throughput":
        assert answer.throughput <= answer.bound
        assert bool(answer.reason) == bool(answer.unreachable)
    else:
        assert bool(answer.reason) == (answer.fraction == 0)
    if answer.objective == "concurrent":
        assert answer.fraction <= answer.bound <= 1
    if answer.objective == "utilisation":
        assert answer.bound <= answer.utilisation and set(answer.shares.values()) <= {0, 1}


def gap(answer):
    """How far a plan is from its bound, as a share."""
    value = answer.fraction if answer.objective == "concurrent" else getattr(answer, answer.objective)
    return 1 - min(value, answer.bound) / max(value, answer.bound, 1e-300) if answer.bound else 0


def simple_paths(network, pair):
    return [(pair, [arc for *_, arc in path]) for path in nx.all_simple_edge_paths(network.to_networkx(), *pair)]


def greatest_share(network, demands, paths, rising=None, floors=None):
    """The greatest share of all `rising` pairs on these paths, while every pair keeps its floor."""
    rows = [[(arc in arcs) * 1.0 for _, arcs in paths] + [0] for arc in range(len(network.arcs))]
    upper = [arc.capacity for arc in network.arcs]
    for pair, rate in demands.items():
        shares = [-(owner == pair) / rate for owner, _ in paths]
        rows += [[*shares, float(rising is None or pair in rising)], [*shares, 0]]
        upper += [0, -(floors or {}).get(pair, 0)]
    bounds = [(0, None)] * len(paths) + [(0, 1)]
    return -linprog([0] * len(paths) + [-1], np.array(rows), upper, bounds=bounds).fun


def optimum(network, demands):
    return greatest_share(network, demands, [path for pair in demands for path in simple_paths(network, pair)])


def least_utilisation(network, demands, paths=None):
    paths = paths or [path for pair in demands for path in simple_paths(network, pair)]
    return 1e-3 / greatest_share(network, {pair: rate * 1e3 for pair, rate in demands.items()}, paths)


def most_throughput(network, demands, paths=None):
    paths = paths or [path for pair in demands for path in simple_paths(network, pair)]
    rows = [[arc in arcs for _, arcs in paths] for arc in range(len(network.arcs))]
    rows += [[owner == pair for owner, _ in paths] for pair in demands]
    return -linprog([-1] * len(paths), rows, [*(arc.capacity for arc in network.arcs), *demands.values()]).fun


def moved(before, after):
    """The share of the traffic of `after` that is on other paths than the splits of `before` would put it on."""
    old, served = Counter(), Counter()
    for totals, answer in ((old, before), (served, after)):
        for path in answer.paths:
            totals[path.nodes[0], path.nodes[-1]] += path.rate
    split = {path.nodes: path.rate / old[path.nodes[0], path.nodes[-1]] for path in before.paths}
    known = [(path, (path.nodes[0], path.nodes[-1])) for path in after.paths if old[path.nodes[0], path.nodes[-1]]]
    return sum(max(0, path.rate - split.get(path.nodes, 0) * served[pair]) for path, pair in known) / served.total()


def mesh(seed, switches=30):
    """A network without parallel links, and a full matrix of which a part fits."""
    graph, rng = nx.connected_watts_strogatz_graph(switches, 4, 0.3, seed=seed), np.random.default_rng(seed)
    for *_, link in graph.edges(data=True):
        link["capacity"] = rng.choice([10.0, 20.0, 40.0])
    return as_network(graph), rng.uniform(0.5, 1.5, (switches, switches)) * 40 / switches


def optimum_with_tables(network, demands, limit):
    """Tries every choice of paths that fits and that leaves no room for another path."""

    def fits(paths):
        touched = Counter(network.arcs[arc].target for _, arcs in paths for arc in arcs)
        return max((touched + Counter(pair[0] for pair, _ in paths)).values()) <= limit

    own = [simple_paths(network, pair) for pair in demands]
    subsets = [[some for size in range(1, limit + 1) for some in combinations(paths, size)] for paths in own]
    best = 0.0
    for choice in product(*subsets):
        paths = [path for some in choice for path in some]
        if fits(paths) and not any(fits([*paths, path]) for some in own for path in some if path not in paths):
            best = max(best, greatest_share(network, demands, paths))
    return best


def wild_rate(rng):
    """Anything from kbit/s to Tbit/s."""
    return math.pow(10, rng.uniform(3, 12))
