"""The compiled loops for a series: a sweep that shifts splits, the loads of every matrix, and the bound.

`volumes` has a row for each demand and a column for each matrix. A path's rate is its part of its demand. Prices have a
row for each matrix and a column for each arc, so each demand sees its own cost on an arc, by when it sends.
"""

from typing import NamedTuple

import numpy as np

from pathloom.model.jit import compiled
from pathloom.routing.concurrent.dijkstra import search, tree_path
from pathloom.routing.concurrent.problem import Floats, Graph, Ints, Mask, Steps
from pathloom.routing.concurrent.sweeps.pool import Pool
from pathloom.routing.concurrent.sweeps.shift import best_amount, differences
from pathloom.routing.concurrent.sweeps.sweep import is_among


class Tariff(NamedTuple):
    """What the arcs cost during a sweep.

    A unit of rate in one matrix costs `prices` where positive, and adds `slopes` to the price. A unit of a demand's
    mean rate also costs `tolls`, and must save `tolerance` to be worth a shift. A search sees the prices as they would
    be with `foresight` times a demand more on every arc, which steers it clear of arcs that are free but thin.
    """

    tolls: Floats
    prices: Floats
    slopes: Floats
    tolerance: float
    foresight: float


@compiled
def sweep(
    graph: Graph,
    sources: Ints,
    targets: Ints,
    volumes: Floats,
    max_delays: Floats,
    groups: Ints,
    tariff: Tariff,
    pool: Pool,
) -> int:
    """Go through `groups`, the stretches of demands that share a tree. Returns how many before the pool was full."""
    tolls, prices, slopes, tolerance, foresight = tariff
    count, owners, starts, steps, rates, _, first, following = pool
    (matrices, arcs), size = prices.shape, len(graph.first_arc) - 1
    all_prices, all_slopes = prices.reshape(-1), slopes.reshape(-1)
    weights, typical, marks = np.empty(arcs), np.empty(matrices), np.zeros(arcs, np.int8)
    changed, signs = np.empty(2 * size, np.uint32), np.empty(2 * size)
    cells, gains = np.empty(2 * size * matrices, np.uint32), np.empty(2 * size * matrices)
    is_live, is_hot = _priced(prices)

    for group in range(len(groups)):
        begin, end = groups[group, 0], groups[group, 1]
        typical[:] = 0.0
        for demand in range(begin, end):
            for matrix in range(matrices):
                typical[matrix] += volumes[demand, matrix] / (end - begin)
        _weigh(typical, tolls, prices, slopes, foresight, is_live, weights)
        _, label, before, via = search(graph, weights, sources[begin], np.arange(begin, end), targets, max_delays)

        for demand in range(begin, end):
            new, volume = count[0], volumes[demand]
            if new == len(rates) or starts[new] + size > len(steps):
                return group
            mean = volume.sum() / matrices
            starts[new + 1], rates[new] = tree_path(before, via, label[targets[demand]], steps, starts[new]), 0.0

            # Forget the paths that carry nothing.
            path, previous, paths = first[demand], -1, 0
            while path >= 0:
                if rates[path] > 0:
                    previous, paths = path, paths + 1
                elif previous < 0:
                    first[demand] = following[path]
                else:
                    following[previous] = following[path]
                path = following[path]
            offered = starts[new] < starts[new + 1] and not is_among(new, first[demand], following, starts, steps)
            if paths == 1 and not offered:
                continue
            best, least, path = first[demand], np.inf, first[demand] if paths > 1 else -1
            while path >= 0:
                price = _price(steps[starts[path] : starts[path + 1]], volume, mean, tolls, prices, is_hot)
                if price < least:
                    best, least = path, price
                path = following[path]

            # All paths give to the cheapest, and then to the offer.
            for turn in range(1 + offered):
                taker, path = new if turn else best, first[demand]
                while path >= 0:
                    giver, path = path, following[path]
                    whole = rates[giver]
                    if giver == taker or whole == 0:
                        continue
                    old, other = steps[starts[giver] : starts[giver + 1]], steps[starts[taker] : starts[taker + 1]]
                    found, fixed, used = differences(old, other, marks, changed, signs), 0.0, 0
                    saving = 0.0
                    for step in range(found):
                        fixed -= signs[step] * tolls[changed[step]] * mean
                        if is_hot[changed[step]]:
                            for matrix in range(matrices):
                                saving -= signs[step] * volume[matrix] * max(prices[matrix, changed[step]], 0.0)
                    if fixed + saving <= tolerance * mean:
                        continue
                    # Only the prices that are positive, or could become so, bear on the amount.
                    for matrix in range(matrices):
                        for step in range(found):
                            cell, gain = matrix * arcs + changed[step], signs[step] * volume[matrix]
                            cells[used], gains[used] = cell, gain
                            used += all_prices[cell] + max(gain, 0.0) * all_slopes[cell] * whole > 0
                    opens, least_saving = rates[taker] == 0, tolerance * mean
                    amount = best_amount(
                        cells[:used], gains, all_prices, all_slopes, fixed, whole, whole, 0.0, 0.0, least_saving, opens
                    )
                    if not amount:
                        continue
                    for matrix in range(matrices):
                        for step in range(found):
                            arc = changed[step]
                            prices[matrix, arc] += signs[step] * slopes[matrix, arc] * volume[matrix] * amount
                            if prices[matrix, arc] > 0:
                                is_live[matrix] = is_hot[arc] = True
                    rates[giver], rates[taker] = whole - amount, rates[taker] + amount
            if rates[new] > 0:
                owners[new], following[new], first[demand] = demand, first[demand], new
                count[0] += 1
    return len(groups)


@compiled
def least_cost(
    graph: Graph, sources: Ints, targets: Ints, volumes: Floats, max_delays: Floats, demands: Ints, prices: Floats
) -> float:
    """What the `demands` pay over the whole series, each on its one cheapest path."""
    weights, free, paid = np.empty(prices.shape[1]), np.zeros(prices.shape[1]), 0.0
    is_live, _ = _priced(prices)
    for position, demand in enumerate(demands):
        _weigh(volumes[demand], free, prices, prices, 0.0, is_live, weights)
        tree = search(graph, weights, sources[demand], demands[position : position + 1], targets, max_delays)
        paid += tree.distance[targets[demand]]
    return paid


@compiled
def spread(owners: Ints, starts: Ints, steps: Steps, parts: Floats, volumes: Floats, loads: Floats) -> None:
    """Add the traffic of each path to `loads`, which has a row for each arc and a column for each matrix."""
    for path in range(len(parts)):
        part, demand = parts[path], owners[path]
        if part:
            for arc in steps[starts[path] : starts[path + 1]]:
                for matrix in range(volumes.shape[1]):
                    loads[arc, matrix] += part * volumes[demand, matrix]


@compiled
def _priced(prices: Floats) -> tuple[Mask, Mask]:
    """The matrices that have a positive price, and the arcs."""
    is_live, is_hot = np.zeros(prices.shape[0], np.bool_), np.zeros(prices.shape[1], np.bool_)
    for matrix in range(prices.shape[0]):
        for arc in range(prices.shape[1]):
            if prices[matrix, arc] > 0:
                is_live[matrix] = is_hot[arc] = True
    return is_live, is_hot


@compiled
def _weigh(
    volume: Floats, tolls: Floats, prices: Floats, slopes: Floats, foresight: float, is_live: Mask, weights: Floats
) -> None:
    """Fill in what each arc costs a demand with this `volume`."""
    mean = volume.sum() / len(volume)
    for arc in range(len(weights)):
        weights[arc] = tolls[arc] * mean
    for matrix in range(len(volume)):
        rate = volume[matrix]
        if foresight:
            for arc in range(len(weights)):
                weights[arc] += rate * max(prices[matrix, arc] + slopes[matrix, arc] * foresight * rate, 0.0)
        elif is_live[matrix]:
            for arc in range(len(weights)):
                weights[arc] += rate * max(prices[matrix, arc], 0.0)


@compiled
def _price(path: Steps, volume: Floats, mean: float, tolls: Floats, prices: Floats, is_hot: Mask) -> float:
    total = 0.0
    for arc in path:
        total += tolls[arc] * mean
        if is_hot[arc]:
            for matrix in range(len(volume)):
                total += volume[matrix] * max(prices[matrix, arc], 0.0)
    return total
