"""Compiled forms of what `Flow` and `pricing` do with numpy. On millions of paths they need no array per step."""

import numpy as np

from pathloom.model.jit import compiled
from pathloom.routing.concurrent.dijkstra import search, tree_path
from pathloom.routing.concurrent.problem import Floats, Graph, Ints, Mask, Steps


@compiled
def spread(starts: Ints, steps: Steps, rates: Floats, totals: Floats) -> None:
    """Add the rate of each path to the total of each of its arcs."""
    for path in range(len(rates)):
        rate = rates[path]
        if rate:
            for arc in steps[starts[path] : starts[path + 1]]:
                totals[arc] += rate


@compiled
def greatest(starts: Ints, steps: Steps, values: Floats, found: Floats) -> None:
    for path in range(len(found)):
        most = -np.inf
        for arc in steps[starts[path] : starts[path + 1]]:
            most = max(most, values[arc])
        found[path] = most


@compiled
def total(starts: Ints, steps: Steps, values: Floats, found: Floats) -> None:
    for path in range(len(found)):
        so_far = 0.0
        for arc in steps[starts[path] : starts[path + 1]]:
            so_far += values[arc]
        found[path] = so_far


@compiled
def admit(sources: Ints, heads: Ints, starts: Ints, steps: Steps, room: Floats, taken: Mask) -> None:
    for path in range(len(taken)):
        arcs, least = steps[starts[path] : starts[path + 1]], room[sources[path]]
        for arc in arcs:
            least = min(least, room[heads[arc]])
        taken[path] = least >= 1
        if taken[path]:
            room[sources[path]] -= 1
            for arc in arcs:
                room[heads[arc]] -= 1


@compiled
def gather(origins: Ints, steps: Steps, starts: Ints, gathered: Steps) -> None:
    """Copy the paths that begin at `origins` to their new `starts`."""
    for path in range(len(origins)):
        old, new = steps[origins[path] :], gathered[starts[path] : starts[path + 1]]
        for step in range(len(new)):
            new[step] = old[step]


@compiled
def cheapest(
    graph: Graph,
    weights: Floats,
    source: int,
    demands: Ints,
    targets: Ints,
    max_delays: Floats,
    costs: Floats,
    hops: Ints,
    steps: Steps,
) -> int:
    """Fill in the cost and the path of each of a source's `demands`, and return the number of steps."""
    distance, label, before, via = search(graph, weights, source, demands, targets, max_delays)
    end = 0
    for position, demand in enumerate(demands):
        costs[position], start = distance[targets[demand]], end
        if costs[position] < np.inf:
            end = tree_path(before, via, label[targets[demand]], steps, start)
        hops[position] = end - start
    return end


@compiled
def least_cost(
    graph: Graph,
    prices: Floats,
    fees: Floats,
    sources: Ints,
    targets: Ints,
    rates: Floats,
    max_delays: Floats,
    order: Ints,
    groups: Ints,
    worth: float,
) -> float:
    """At least what the demands of `groups` pay on their cheapest paths, less any `worth` of being served.

    A demand's price per unit is concave in 1 / rate, the weight of the fees. So searches for the least and the
    greatest demand of a group bound those in between.
    """
    heads, weights, paid = graph.heads, np.empty(len(prices)), 0.0
    has_fees = False
    for fee in fees:
        has_fees |= fee > 0
    for group in range(len(groups)):
        demands = order[groups[group, 0] : groups[group, 1]]
        source, low, high = sources[demands[0]], np.inf, 0.0
        for demand in demands:
            low, high = min(low, 1 / rates[demand]), max(high, 1 / rates[demand])
        for arc in range(len(prices)):
            weights[arc] = prices[arc] + low * fees[heads[arc]]
        near = far = search(graph, weights, source, demands, targets, max_delays).distance
        if has_fees and high > low:
            for arc in range(len(prices)):
                weights[arc] = prices[arc] + high * fees[heads[arc]]
            far = search(graph, weights, source, demands, targets, max_delays).distance
        for demand in demands:
            rate, price = rates[demand], near[targets[demand]]
            if has_fees and high > low:
                price += (far[targets[demand]] - price) * (1 / rate - low) / (high - low)
            cost = rate * (price - worth) + fees[source]
            paid += min(cost, 0.0) if worth else cost
    return paid
