"""Cheapest paths under prices on the arcs, and the bound that any such prices prove."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from pathloom.routing.concurrent.flow import MANY_STEPS, Flow, loops, offsets
from pathloom.routing.concurrent.problem import Floats, Ints, Mask, Problem


@dataclass(frozen=True, eq=False)
class Bound:
    """A limit on the optimum, with its proof.

    No plan serves more than `fraction`, as the `prices` per unit of rate on each arc prove, with any `fees`.
    For utilisation the fraction is its inverse, and may exceed 1. For throughput it is a share of all traffic.
    """

    fraction: float
    prices: Floats
    fees: Floats | None = None

    def __lt__(self, other: "Bound") -> bool:
        return self.fraction < other.fraction


def price_bound(problem: Problem, prices: Floats, fees: Floats | None = None) -> Bound:
    """Weak duality: the served share of all demands, on their cheapest paths, costs no more than all capacity.

    `fees` price one table entry on each switch. A demand pays them in full, however little of it is served.
    """
    if fees is None:
        restricted = len(problem.max_delays) or problem.searches
        costs = cheapest_paths(problem, prices)[1] if restricted else distances(problem, prices)
        cost = problem.demands @ costs
    else:
        costs = cheapest_paths(problem, np.outer(problem.demands, prices) + fees[problem.heads])[1]
        cost = np.sum(costs + fees[problem.sources]) - fees[fees > 0] @ problem.limits[fees > 0]
    worth = prices @ problem.capacities
    return Bound(float(worth / cost) if cost > worth else 1.0, prices, fees)


def bound_at_ends(problem: Problem) -> Bound:
    """What a switch sends must fit its own links, and so must what it receives. On dense networks that is tight."""
    bounds = []
    for arc_ends, demand_ends in ((problem.tails, problem.sources), (problem.heads, problem.targets)):
        capacity = np.bincount(arc_ends, problem.capacities, problem.switch_count)
        traffic = np.bincount(demand_ends, problem.demands, problem.switch_count)
        switch = np.argmax(traffic / np.where(capacity > 0, capacity, 1))
        bounds.append(Bound(float(capacity[switch] / traffic[switch]), (arc_ends == switch) / capacity[switch]))
    return min(bounds)


def distances(problem: Problem, weights: Floats) -> Floats:
    """The least weight of any path of each demand, whatever its delay."""
    roots = np.flatnonzero(np.bincount(problem.sources, minlength=problem.switch_count))
    row = np.zeros(problem.switch_count, np.int64)
    row[roots] = np.arange(len(roots))
    return dijkstra(adjacency(problem, weights), indices=roots)[row[problem.sources], problem.targets]


def within_stretch(problem: Problem, factor: float) -> Problem:
    # The margin admits equally short paths whose delays add up in another order.
    return replace(problem, max_delays=distances(problem, problem.delays) * (factor * (1 + 1e-13)))


def reachable_demands(problem: Problem) -> Mask:
    hops = np.ones(len(problem.capacities))
    parts = connected_components(adjacency(problem, hops), connection="strong")[1]
    if not parts.any():
        return np.ones(len(problem.demands), bool)
    reachable = parts[problem.sources] == parts[problem.targets]
    if not reachable.all():
        reachable[~reachable] = np.isfinite(distances(problem.only(~reachable), hops))
    return reachable


def adjacency(problem: Problem, weights: Floats) -> sparse.csr_array:
    return _graph(problem, weights[None])[1]


def cheapest_paths(problem: Problem, weights: Floats, wanted: Ints | None = None) -> tuple[Flow, Floats]:
    """A cheapest path and its cost for each `wanted` demand that has one. An infinite weight closes an arc.

    With one weight per arc, the demands of a source share one search. `weights` may instead have a row per demand.
    """
    wanted = np.arange(len(problem.demands)) if wanted is None else wanted
    if not len(wanted) or not len(problem.capacities):
        return Flow.of(problem), np.zeros(0)
    if problem.searches:
        return _with_own_searches(problem, weights, wanted)
    if len(problem.max_delays) or (weights.ndim == 1 and len(wanted) > MANY_STEPS // 20):
        return compiled_paths(problem, weights, wanted)
    size, sources, targets = problem.switch_count, problem.sources[wanted], problem.targets[wanted]
    pairs, graph, best_arc = _graph(problem, np.atleast_2d(weights))
    if weights.ndim == 1:
        roots, tree = np.unique(sources, return_inverse=True)
        distance, parent = dijkstra(graph, indices=roots, return_predecessors=True)
    else:
        tree = np.arange(len(wanted))
        distance, parent, _ = dijkstra(graph, indices=tree * size + sources, return_predecessors=True, min_only=True)
    costs = distance.reshape(-1, size)[tree, targets]
    found = np.isfinite(costs)
    sources, tree, parent = sources[found], tree[found], parent.reshape(-1, size)

    # Walk back from all targets at once.
    walking, here, trail = np.arange(len(tree)), targets[found], []
    hops = np.zeros(len(tree), np.int64)
    while len(walking):
        before = parent[tree[walking], here].astype(np.int64) % size
        pair = np.searchsorted(pairs, before * size + here)
        trail.append((walking, best_arc[tree[walking] if weights.ndim == 2 else 0, pair]))
        hops[walking] += 1
        onward = before != sources[walking]
        walking, here = walking[onward], before[onward]
    starts = offsets(hops)
    steps = np.empty(starts[-1], np.uint32)
    for back, (paths, arcs) in enumerate(trail, 1):
        steps[starts[paths + 1] - back] = arcs
    return Flow(problem, wanted[found], starts, steps, np.zeros(len(tree))), costs[found]


def compiled_paths(problem: Problem, weights: Floats, wanted: Ints) -> tuple[Flow, Floats]:
    """Quicker for many demands, and the only search that heeds `max_delays`."""
    sources = problem.sources[wanted]
    if weights.ndim == 1 and np.any(sources[1:] < sources[:-1]):
        order = np.argsort(sources, kind="stable")
        paths, costs = compiled_paths(problem, weights, wanted[order])
        back = np.argsort(order[np.isin(wanted[order], paths.owners)])
        return paths[back], costs[back]
    bounds = runs(sources) if weights.ndim == 1 else np.arange(len(wanted) + 1)
    costs, hops, cheapest = np.empty(len(wanted)), np.empty(len(wanted), np.int64), loops().cheapest
    buffer, steps = np.empty(np.diff(bounds).max() * problem.switch_count, np.uint32), []
    for start, end in pairwise(bounds.tolist()):
        row = weights if weights.ndim == 1 else weights[start]
        demands = sources[start], wanted[start:end], problem.targets, problem.max_delays
        steps.append(buffer[: cheapest(problem.graph, row, *demands, costs[start:end], hops[start:end], buffer)].copy())
    if not hops.all():
        wanted, costs, hops = wanted[hops > 0], costs[hops > 0], hops[hops > 0]
    return Flow(problem, wanted, offsets(hops), np.concatenate(steps), np.zeros(len(wanted))), costs


def _with_own_searches(problem: Problem, weights: Floats, wanted: Ints) -> tuple[Flow, Floats]:
    own = np.isin(wanted, list(problem.searches))
    rows = np.broadcast_to(weights, (len(wanted), weights.shape[-1]))
    others = weights if weights.ndim == 1 else weights[~own]
    paths, costs = cheapest_paths(replace(problem, searches={}), others, wanted[~own])
    found = [(place, problem.searches[wanted[place]](rows[place])) for place in np.flatnonzero(own)]
    paths = Flow.of(problem, [(wanted[place], arcs) for place, arcs in found if arcs]) + paths
    costs = np.concatenate(([rows[place, list(arcs)].sum() for place, arcs in found if arcs], costs))
    order = np.argsort(paths.owners, kind="stable")
    return paths[order], costs[order]


def runs(values: Ints) -> Ints:
    """Where each run of equal values begins, and then where the last one ends."""
    return np.concatenate(([0], np.flatnonzero(values[1:] != values[:-1]) + 1, [len(values)]))


def _graph(problem: Problem, weights: Floats) -> tuple[Ints, sparse.csr_array, Ints]:
    """One copy of the network per row of weights, with the cheapest of parallel arcs standing for them all."""
    size, (copies, arc_count) = problem.switch_count, weights.shape
    pairs, first, pair_of = np.unique(problem.tails * size + problem.heads, return_index=True, return_inverse=True)
    least, best_arc = weights, np.broadcast_to(first, (copies, len(pairs)))
    if len(pairs) < arc_count:
        least = np.minimum.reduceat(weights, first, axis=1)
        ties = np.where(weights == least[:, pair_of], np.arange(arc_count), arc_count)
        best_arc = np.minimum.reduceat(ties, first, axis=1)
    columns = (np.arange(copies)[:, None] * size + pairs % size).ravel()
    rows = offsets(np.tile(np.bincount(pairs // size, minlength=size), copies))
    graph = sparse.csr_array((least.ravel(), columns.astype(np.int32), rows.astype(np.int32)), (copies * size,) * 2)
    return pairs, graph, best_arc
