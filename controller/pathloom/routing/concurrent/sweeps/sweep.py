"""The compiled inner loop of `balance`: every demand in turn shifts traffic to its cheapest path."""

import numpy as np

from pathloom.model.jit import compiled
from pathloom.routing.concurrent.dijkstra import search, tree_path
from pathloom.routing.concurrent.problem import Floats, Graph, Ints, Steps
from pathloom.routing.concurrent.sweeps.pool import Pool
from pathloom.routing.concurrent.sweeps.shift import Market, best_amount, book, differences, entry_costs

_STALE = 2  # steps of vain offers, per arc of the network, that cost as much as a new tree
_ROUNDING = 1e-9


@compiled
def sweep(
    graph: Graph,
    sources: Ints,
    targets: Ints,
    volumes: Floats,
    max_delays: Floats,
    order: Ints,
    groups: Ints,
    market: Market,
    pool: Pool,
) -> int:
    """Go through `groups`, the stretches of `order` that share a tree. Returns how many before the pool was full.

    This is one long function because numba counts a reference for each array that a call is given, and a call per
    demand with all of them would take longer than the work.
    """
    heads, size = graph.heads, len(graph.first_arc) - 1
    tolls, prices, slopes, fees, fee_slopes, room, least_saving, splits, worth, friction, small, foresight = market
    count, owners, starts, steps, rates, anchors, first, following = pool
    tables = len(fees) > 0
    weights, unit_costs, marks = np.empty(len(heads)), np.empty(len(heads)), np.zeros(len(heads) + size, np.int8)
    changed, signs = np.empty(2 * size, np.uint32), np.empty(2 * size)
    for arc in range(len(heads)):
        unit_costs[arc] = tolls[arc] + max(prices[arc], 0.0)

    for group in range(len(groups)):
        position, end = groups[group, 0], groups[group, 1]
        source, volume = sources[order[position]], volumes[order[(position + end) // 2]]
        while position < end:
            for arc in range(len(heads)):
                weights[arc] = tolls[arc] + max(prices[arc] + slopes[arc] * foresight * volume, 0.0)
            for arc in range(len(heads) * tables):
                weights[arc] += max(fees[heads[arc]], 0.0) / volume
            distance, label, before, via = search(graph, weights, source, order[position:end], targets, max_delays)
            wasted = 0
            # The tree is grown again once shifts have changed the prices so much that it keeps offering in vain.
            while position < end and wasted < _STALE * len(heads):
                demand, new = order[position], count[0]
                position, tolerance = position + 1, least_saving * max(1.0, small / volumes[demand])
                if new == len(rates) or starts[new] + size > len(steps):
                    return group

                # Price the demand's own paths, and forget those that are of no more use.
                best, least, dearest, dearest_with_fees, paths = -1, np.inf, -np.inf, -np.inf, 0
                path, previous = first[demand], -1
                while path >= 0:
                    start, stop, rate = starts[path], starts[path + 1], rates[path]
                    anchor = anchors[path] if friction else 0.0
                    if rate > 0 or anchor > 0 or start == stop:
                        price = _price(steps, start, stop, unit_costs) if start < stop else worth
                        fee = _fee(steps, start, stop, source, heads, fees) / volume if tables else 0.0
                        taking = price + (0.0 if rate else fee) - friction * (rate < anchor * (1 - _ROUNDING))
                        if taking < least:
                            best, least = path, taking
                        if rate > 0:
                            price -= friction * (rate <= anchor * (1 + _ROUNDING))
                            dearest, dearest_with_fees = max(dearest, price), max(dearest_with_fees, price + fee)
                        previous, paths = path, paths + 1
                    elif previous < 0:
                        first[demand] = following[path]
                    else:
                        following[previous] = following[path]
                    path = following[path]

                # With foresight, the tree's distances overstate what a first unit pays.
                offer, offered = 0.0 if foresight else distance[targets[demand]], False
                if offer + (max(fees[source], 0.0) / volume if tables else 0.0) < dearest_with_fees - tolerance:
                    start = starts[new]
                    stop = starts[new + 1] = tree_path(before, via, label[targets[demand]], steps, start)
                    rates[new], price = 0.0, _price(steps, start, stop, unit_costs)
                    fee = _fee(steps, start, stop, source, heads, fees) / volume if tables else 0.0
                    offered = start < stop and price + fee < dearest_with_fees - tolerance and (tables or price < least)
                    offered = offered and not is_among(new, first[demand], following, starts, steps)
                    wasted += 0 if offered or foresight else stop - start

                # All paths give to the best, then to the offer. Closing the best may still pay, by saving its fees.
                for turn in range(3):
                    if turn == 0:
                        wanted = dearest > least + tolerance and (tables or not offered)
                    else:
                        wanted = offered if turn == 1 else tables and paths > 1
                    path = first[demand] if wanted else -1
                    while path >= 0:
                        giver, taker = (path, best) if turn == 0 else (path, new) if turn == 1 else (best, path)
                        path = following[path]
                        if giver == taker or rates[giver] == 0:
                            continue
                        old, other = steps[starts[giver] : starts[giver + 1]], steps[starts[taker] : starts[taker + 1]]
                        found, fixed = differences(old, other, marks, changed, signs), 0.0
                        for step in range(found):
                            fixed -= signs[step] * tolls[changed[step]]
                        if fixed < 0 < len(old) < len(other):
                            fixed *= len(other) / len(old)  # The demand that a detour stretches least should take it.
                        fixed += worth * (len(old) == 0) - worth * (len(other) == 0)
                        whole = most = rates[giver]
                        if friction and whole > anchors[giver] * (1 + _ROUNDING):
                            most -= anchors[giver]
                        elif len(old):
                            fixed -= friction
                        if friction and rates[taker] < anchors[taker] * (1 - _ROUNDING):
                            fixed, most = fixed + friction, min(most, anchors[taker] - rates[taker])
                        opens, staying, closing = rates[taker] == 0, 0.0, 0.0
                        if tables:
                            opened = other[: len(other) * opens]
                            staying, closing = entry_costs(old, opened, source, heads, fees, fee_slopes, room, marks)
                        staying = staying if splits else np.inf
                        amount = best_amount(
                            changed[:found],
                            signs,
                            prices,
                            slopes,
                            fixed,
                            most,
                            whole,
                            staying,
                            closing,
                            tolerance,
                            opens,
                        )
                        if not amount:
                            continue
                        for step in range(found):
                            arc = changed[step]
                            prices[arc] += signs[step] * slopes[arc] * amount
                            unit_costs[arc] = tolls[arc] + max(prices[arc], 0.0)
                        rates[giver], rates[taker] = whole - amount, rates[taker] + amount
                        if tables and opens:
                            book(other, 1.0, source, heads, fees, fee_slopes, room)
                        if tables and amount == whole:
                            book(old, -1.0, source, heads, fees, fee_slopes, room)
                if offered and rates[new] > 0:
                    owners[new], following[new], first[demand] = demand, first[demand], new
                    count[0] += 1
    return len(groups)


@compiled
def _price(steps: Steps, start: int, stop: int, unit_costs: Floats) -> float:
    total = 0.0
    for step in range(start, stop):
        total += unit_costs[steps[np.uint64(step)]]
    return total


@compiled
def _fee(steps: Steps, start: int, stop: int, source: int, heads: Steps, fees: Floats) -> float:
    total = max(fees[source], 0.0) * (start < stop)
    for step in range(start, stop):
        total += max(fees[heads[steps[np.uint64(step)]]], 0.0)
    return total


@compiled
def is_among(path: int, other: int, following: Ints, starts: Ints, steps: Steps) -> bool:
    found = False
    while other >= 0 and not found:
        if starts[other + 1] - starts[other] == starts[path + 1] - starts[path]:
            step, offset = starts[path], starts[other] - starts[path]
            while step < starts[path + 1] and steps[step] == steps[step + offset]:
                step += 1
            found = step == starts[path + 1]
        other = following[other]
    return found
