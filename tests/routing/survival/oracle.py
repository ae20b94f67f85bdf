"""A validator for bypasses, and optima from programs over all simple paths. None of it shares code with the engine."""

from collections import Counter
from itertools import pairwise

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import linprog


def ways_round(network, position):
    arc, graph = network.arcs[position], network.to_networkx()
    paths = ([step for *_, step in path] for path in nx.all_simple_edge_paths(graph, arc.source, arc.target))
    return [path for path in paths if all(network.arcs[step].link != arc.link for step in path)]


def worst_loads(network, answer):
    """The most that each arc carries with any one link's traffic on its bypasses, counted from the paths."""
    loads = np.zeros(len(network.arcs))
    for path in answer.paths:
        loads[list(path.arcs)] += path.rate
    extra = {arc.link: np.zeros(len(loads)) for arc in network.arcs}
    for position, arc in enumerate(network.arcs):
        bypasses = answer.bypasses[position]
        wanted = 0 if position in answer.unprotected else loads[position]
        assert sum(path.rate for path in bypasses) == pytest.approx(wanted, rel=1e-8, abs=0)
        assert len({path.arcs for path in bypasses}) == len(bypasses)
        for path in bypasses:
            steps = [network.arcs[step] for step in path.arcs]
            assert path.rate > 0 and (path.nodes[0], path.nodes[-1]) == (arc.source, arc.target)
            assert [(step.source, step.target) for step in steps] == list(pairwise(path.nodes))
            assert all(step.link != arc.link for step in steps)
            extra[arc.link][list(path.arcs)] += path.rate
    return loads + np.max(list(extra.values()), axis=0)


def optimum(network, demands, goal, *, survive=True, target=None, step=None):
    """The least `utilisation`, the most `throughput`, or the least `upgrade` that reaches the `target`."""
    graph, arcs = network.to_networkx(), network.arcs
    links = sorted({arc.link for arc in arcs})
    paths = [(pair, [arc for *_, arc in path]) for pair in demands for path in nx.all_simple_edge_paths(graph, *pair)]
    ways = [(arc, way) for arc in range(len(arcs) * survive) for way in ways_round(network, arc)]
    bought = {"utilisation": [None], "throughput": [], "upgrade": links}[goal]

    def row(on_paths=lambda *_: 0, on_ways=lambda *_: 0, on_bought=lambda _: 0):
        return [*(on_paths(*path) for path in paths), *(on_ways(*way) for way in ways), *map(on_bought, bought)]

    served = [row(lambda owner, _, pair=pair: owner == pair) for pair in demands]
    bypassed = [
        row(lambda _, path, arc=arc: -(arc in path), lambda owner, _, arc=arc: owner == arc)
        for arc in Counter(owner for owner, _ in ways)
    ]
    room, most = [], []
    for down in [None, *links]:
        for position, arc in enumerate(arcs):
            unit = arc.capacity if goal == "utilisation" else (target or 0) * (step or 1)
            room.append(
                row(
                    lambda _, path, position=position: position in path,
                    lambda owner, way, position=position, down=down: arcs[owner].link == down and position in way,
                    lambda link, arc=arc, unit=unit: -unit * (link in (None, arc.link)),
                )
            )
            most.append({"utilisation": 0, "throughput": 1, "upgrade": target}[goal] * arc.capacity)
    rates, zeros = list(demands.values()), [0] * len(bypassed)
    if goal == "throughput":
        return -linprog(row(lambda *_: -1), room + served, most + rates, bypassed or None, zeros or None).fun
    costs = row(on_bought=lambda _: 1)
    result = linprog(costs, room, most, served + bypassed, rates + zeros, integrality=costs if step else None)
    return result.fun * (step or 1)
