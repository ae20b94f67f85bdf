"""The compiled inner loop of `balance`: every demand in turn shifts traffic to its cheapest path."""

import math
from typing import NamedTuple

import numpy as np

from pathloom.model.jit import compiled
from pathloom.routing.concurrent.dijkstra import shortest_tree, tree_path
from pathloom.routing.concurrent.problem import Floats, Ints, Mask

_LEAST_SAVING = 5e-4  # of a path's cost; smaller savings only multiply paths


class Market(NamedTuple):
    """One more unit of rate on an arc costs `prices + hop_price`, and multiplies its price by `exp(slopes)`.

    One more path on a switch costs `fees`, multiplies its fee by `fee_growth`, and takes one of its `room`.
    """

    prices: Floats
    slopes: Floats
    hop_price: float
    fees: Floats
    fee_growth: Floats
    room: Floats


class Paths(NamedTuple):
    """The arrays of a `Flow` that is ordered by demand."""

    owners: Ints
    starts: Ints
    steps: Ints
    rates: Floats


@compiled
def sweep(
    first_arc: Ints,
    tails: Ints,
    heads: Ints,
    sources: Ints,
    targets: Ints,
    demands: Floats,
    new_tree: Mask,
    market: Market,
    old: Paths,
    new: Paths,
) -> int:
    """Write the improved paths into `new` and return their number. Paths left with no traffic stay, at rate 0.

    A demand shares the tree of the one before it unless `new_tree` marks it.
    """
    prices, hop_price, fees = market.prices, market.hop_price, market.fees
    owners, starts, steps, rates = new
    size = len(fees)
    distance, via, weights = np.empty(size), np.empty(size, np.int64), np.empty(len(heads))
    change = np.zeros(len(heads), np.int64)
    read = count = starts[0] = 0
    for demand in range(len(demands)):
        source, volume = sources[demand], demands[demand]
        if new_tree[demand]:
            for arc in range(len(heads)):
                weights[arc] = prices[arc] + hop_price + fees[heads[arc]] / volume
            shortest_tree(first_arc, heads, weights, source, distance, via)

        first = count
        while read < len(old.owners) and old.owners[read] == demand:
            if old.rates[read] > 0:
                end = starts[count]
                for step in range(old.starts[read], old.starts[read + 1]):
                    steps[end] = old.steps[step]
                    end += 1
                owners[count], rates[count], starts[count + 1] = demand, old.rates[read], end
                count += 1
            read += 1
        last = count
        if starts[count] + size + len(old.steps) - old.starts[read] <= len(steps):
            starts[count + 1] = tree_path(tails, via, source, targets[demand], steps, starts[count])
            owners[count], rates[count] = demand, 0.0
            last += 1

        best, least, most = first, np.inf, 0.0
        for path in range(first, last):
            cost = 0.0
            for step in range(starts[path], starts[path + 1]):
                cost += prices[steps[step]] + hop_price + fees[heads[steps[step]]] / volume
            most = max(most, cost)
            if cost < least * (1 - _LEAST_SAVING):
                best, least = path, cost
        if least < most * (1 - _LEAST_SAVING) or count > first + 1:
            for path in range(first, count):
                if path != best:
                    _shift(heads, source, market, new, path, best, change)
            if best == count and rates[best] > 0:
                count += 1
    return count


@compiled
def _shift(heads: Ints, source: int, market: Market, paths: Paths, giver: int, taker: int, change: Ints) -> None:
    """Move all of a path's rate, or the part that levels the two prices, or none: whichever saves most."""
    prices, slopes, hop_price, fees, fee_growth, room = market
    _, starts, steps, rates = paths
    leaving, entering = steps[starts[giver] : starts[giver + 1]], steps[starts[taker] : starts[taker + 1]]
    opens = rates[taker] == 0
    for arc in leaving:
        change[arc] -= 1
    for arc in entering:
        change[arc] += 1

    # Newton's step on the logarithm of the two prices, short enough that no entered arc overshoots.
    dear = cheap = falling = steepest = 0.0
    refund, fee = fees[source], fees[source] * opens
    for arc in leaving:
        refund += fees[heads[arc]]
        if change[arc]:
            dear += prices[arc] + hop_price
            falling += prices[arc] * slopes[arc]
    may_split, may_replace = not opens or room[source] >= 1, True
    for arc in entering:
        fee += fees[heads[arc]] * opens
        if change[arc]:
            cheap += prices[arc] + hop_price
            steepest = max(steepest, slopes[arc])
        if opens and room[heads[arc]] < 1:
            may_split = shared = False
            for other in leaving:
                shared |= heads[other] == heads[arc]
            may_replace &= shared
    whole = rates[giver]
    part = math.log(dear / cheap) / (falling / dear + steepest) if dear > cheap else 0.0

    amount = best = 0.0
    for option, allowed, saving in ((whole, may_replace, refund - fee), (part, may_split and 0 < part < whole, -fee)):
        if allowed:
            saving += option * hop_price * (len(leaving) - len(entering))
            for side in (leaving, entering):
                for arc in side:
                    if change[arc]:
                        saving -= prices[arc] / slopes[arc] * math.expm1(min(change[arc] * slopes[arc] * option, 700))
            if saving > best:
                amount, best = option, saving

    for side, entries in ((leaving, -int(amount == whole)), (entering, int(opens and amount > 0))):
        room[source] -= entries
        for arc in side:
            if amount and change[arc]:
                prices[arc] *= math.exp(change[arc] * slopes[arc] * amount)
            change[arc] = 0
            if entries:
                room[heads[arc]] -= entries
                fees[heads[arc]] *= fee_growth[heads[arc]] if entries > 0 else 1 / fee_growth[heads[arc]]
    rates[giver] -= amount
    rates[taker] += amount
