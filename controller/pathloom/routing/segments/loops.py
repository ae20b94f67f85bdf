"""Compiled passes over the next hops toward every switch."""

from typing import NamedTuple

import numpy as np

from pathloom.model.jit import compiled
from pathloom.routing.concurrent.problem import Floats, Ints, Steps


class Hops(NamedTuple):
    """Every router's next hops. Those toward a target run from its `first` to the next target's, nearest first.

    A hop takes its part of the traffic at its tail. The hops of one switch stand together, and `last[target, switch]`
    is the last of them, or -1 if the switch has none.
    """

    first: Ints
    last: Ints
    tails: Steps
    heads: Steps
    arcs: Steps
    parts: Floats


class Tally(NamedTuple):
    """A sparse sum of rates on arcs: `rates` is 0 but on the first `length[0]` of `arcs`, which are `listed`."""

    length: Ints
    arcs: Ints
    listed: Ints
    rates: Floats
    # Room for the walk along one segment: the switches that traffic has reached, and the rate at each switch.
    frontier: Ints
    waiting: Floats


@compiled
def depths(first: Ints, tails: Ints, heads: Ints) -> Ints:
    """For each hop, the most hops that can lie between its tail and its target."""
    found = np.empty(len(tails), np.int64)
    for target in range(len(first) - 1):
        depth, rising = np.zeros(len(first) - 1, np.int64), True
        while rising:
            rising = False
            for hop in range(first[target], first[target + 1]):
                if depth[tails[hop]] <= depth[heads[hop]]:
                    depth[tails[hop]], rising = depth[heads[hop]] + 1, True
                found[hop] = depth[tails[hop]]
    return found


@compiled
def add_prices(hops: Hops, prices: Floats, costs: Floats) -> None:
    """Add to `costs[target, source]` what a unit of traffic pays on that segment."""
    first, _, tails, heads, arcs, parts = hops
    for target in range(len(costs)):
        onward = costs[target]
        for hop in range(first[target], first[target + 1]):
            onward[tails[hop]] += parts[hop] * (prices[arcs[hop]] + onward[heads[hop]])


@compiled
def add_loads(hops: Hops, traffic: Floats, loads: Floats) -> None:
    """Add to `loads` what `traffic[target, source]` puts on each arc. This uses the traffic up."""
    first, _, tails, heads, arcs, parts = hops
    for target in range(len(traffic)):
        waiting = traffic[target]
        for hop in range(first[target + 1] - 1, first[target] - 1, -1):
            rate = parts[hop] * waiting[tails[hop]]
            loads[arcs[hop]] += rate
            waiting[heads[hop]] += rate


@compiled
def prepend(costs: Floats, onward: Floats, least: Floats, via: Ints) -> None:
    """Lower `least[row, source]` to the cost of a segment to any waypoint and the way `onward` from there."""
    for waypoint in range(len(costs)):
        there = costs[waypoint]
        for row in range(len(onward)):
            cheapest, chosen, rest = least[row], via[row], onward[row, waypoint]
            for source in range(len(cheapest)):
                cost, old = there[source] + rest, cheapest[source]
                chosen[source] = waypoint if cost < old else chosen[source]
                cheapest[source] = cost if cost < old else old


@compiled
def differences(hops: Hops, tally: Tally, old: Ints, new: Ints, starts: Ints, arcs: Ints, rates: Floats) -> int:
    """Write what each arc gains when a unit moves from each `old` list to its `new` one. Returns how many had room."""
    for move in range(len(old)):
        _tally_move(hops, tally, old[move], new[move])
        end = starts[move]
        if end + tally.length[0] > len(arcs):
            return move
        for arc in tally.arcs[: tally.length[0]]:
            if abs(tally.rates[arc]) > 1e-12:
                arcs[end], rates[end], end = arc, tally.rates[arc], end + 1
        starts[move + 1] = end
    return len(old)


@compiled
def shift(
    hops: Hops, tally: Tally, old: Ints, new: Ints, tolls: Floats, rates: Floats, steepness: Floats, heights: Floats
) -> None:
    """Move traffic from each `old` list to its `new` one, while that lowers the sum of exp(heights) and the `tolls`.

    A unit of rate raises an arc's height by its `steepness`. `rates` hold the most to move, and then what was moved.
    """
    for move in range(len(old)):
        _tally_move(hops, tally, old[move], new[move])
        arcs = tally.arcs[: tally.length[0]]
        for arc in arcs:
            tally.rates[arc] *= steepness[arc]
        rates[move] = _best_rate(arcs, tally.rates, heights, tolls[move], rates[move])
        for arc in arcs:
            heights[arc] += rates[move] * tally.rates[arc]


@compiled
def _best_rate(arcs: Ints, slopes: Floats, heights: Floats, toll: float, most: float) -> float:
    """Where a further unit costs what it saves. Newton's method runs on the ratio's logarithm, which is near linear."""
    low, high, rate = 0.0, most, 0.0
    for attempt in range(8):
        cost, saving, cost_slope, saving_slope = max(toll, 1e-300), max(-toll, 1e-300), 0.0, 0.0
        for arc in arcs:
            slope = slopes[arc]
            if slope:
                weight = slope * np.exp(min(heights[arc] + rate * slope, 200.0))
                if slope > 0:
                    cost, cost_slope = cost + weight, cost_slope + weight * slope
                else:
                    saving, saving_slope = saving - weight, saving_slope + weight * slope
        excess = np.log(cost) - np.log(saving)
        if abs(excess) < 0.02:
            return rate
        low, high = (rate, high) if excess < 0 else (low, rate)
        if low == high:
            break
        rate -= excess / (cost_slope / cost + saving_slope / saving + 1e-300)
        if attempt == 0 and rate > most / 2:
            rate = most  # a whole move splits nothing
        elif not low < rate < high:
            rate = (low + high) / 2
    return low


@compiled
def _tally_move(hops: Hops, tally: Tally, old: Ints, new: Ints) -> None:
    for arc in tally.arcs[: tally.length[0]]:
        tally.listed[arc], tally.rates[arc] = 0, 0.0
    tally.length[0] = 0
    for step in range(len(old) - 1):
        _tally_segment(hops, tally, old[step], old[step + 1], -1.0)
        _tally_segment(hops, tally, new[step], new[step + 1], 1.0)


@compiled
def _tally_segment(hops: Hops, tally: Tally, source: int, target: int, rate: float) -> None:
    """The switch farthest from the target forwards first, so each has all of its traffic when its turn comes."""
    first, last, tails, heads, arcs, parts = hops
    length, touched, listed, rates, frontier, waiting = tally
    frontier[0], waiting[source], size = source, rate, 1
    while size:
        farthest = 0
        for place in range(1, size):
            if last[target, frontier[place]] > last[target, frontier[farthest]]:
                farthest = place
        here, size = frontier[farthest], size - 1
        frontier[farthest], hop = frontier[size], last[target, here]
        while hop >= first[target] and tails[hop] == here:
            arc, there, part = arcs[hop], heads[hop], parts[hop] * waiting[here]
            if not listed[arc]:
                listed[arc], touched[length[0]] = 1, arc
                length[0] += 1
            if not waiting[there]:
                frontier[size], size = there, size + 1
            rates[arc] += part
            waiting[there] += part
            hop -= 1
        waiting[here] = 0.0
