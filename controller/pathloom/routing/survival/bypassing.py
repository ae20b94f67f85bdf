"""Compiled loops over the states of the network: the cheapest bypasses, and a sweep that levels their prices."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import pathloom.routing.concurrent.loops  # noqa: F401 - It stops the deadlines' clock while numba compiles.
from pathloom.model.jit import compiled
from pathloom.routing.concurrent.dijkstra import shortest_tree, tree_path
from pathloom.routing.concurrent.problem import Floats, Graph, Ints, Mask, Steps
from pathloom.routing.concurrent.sweeps.shift import best_amount, differences

_SEARCHES = 3  # for one arc in one sweep
_LEAST_SHARE = 1e-9


class States(NamedTuple):
    """The `arcs` of a link run from its `first_arc` to the next link's, and so do the priced rows of its state."""

    first_arc: Ints
    arcs: Ints
    first_row: Ints
    row_arcs: Ints
    row_prices: Floats


class Bypasses(NamedTuple):
    """The fields of a `Flow`, with the bypasses of one arc next to each other."""

    owners: Ints
    starts: Ints
    steps: Steps
    shares: Floats


@compiled
def cheapest(graph: Graph, states: States, tolls: Floats, wanted: Mask, costs: Floats) -> Bypasses:
    """Also fills in the `costs` of the `wanted` arcs that have a bypass."""
    size, weights = len(graph.first_arc), np.empty(len(tolls))
    owners, starts = np.empty(len(tolls), np.int64), np.zeros(len(tolls) + 1, np.int64)
    steps, count = np.empty(4 * size, np.uint32), 0
    for link in range(len(states.first_arc) - 1):
        down = states.arcs[states.first_arc[link] : states.first_arc[link + 1]]
        for arc in down:
            if not wanted[arc]:
                continue
            for other in range(len(tolls)):
                weights[other] = tolls[other]
            for row in range(states.first_row[link], states.first_row[link + 1]):
                weights[states.row_arcs[row]] += states.row_prices[row]
            for other in down:
                weights[other] = np.inf
            tree, head = shortest_tree(graph, weights, np.int64(graph.tails[arc])), np.int64(graph.heads[arc])
            if tree.distance[head] < np.inf:
                steps = _with_room(steps, starts[count] + size)
                costs[arc], owners[count] = tree.distance[head], arc
                starts[count + 1] = tree_path(tree.before, tree.via, head, steps, starts[count])
                count += 1
    return Bypasses(owners[:count], starts[: count + 1], steps[: starts[count]], np.ones(count))


@compiled
def sweep(
    graph: Graph,
    states: States,
    old: Bypasses,
    loads: Floats,
    excess: Floats,
    growth: Floats,
    typical: float,
    tolls: Floats,
    tolerance: float,
) -> Bypasses:
    """Each arc in turn shifts its load to its cheapest bypass. `old` is in the order of `states.arcs`.

    A row's price is its multiplier plus a slope times its load above the ceiling, which `excess` holds for the intact
    network. The slope is the arc's `growth` times the sum of the multiplier and the `typical` one.
    """
    arc_count, size = len(loads), len(graph.first_arc)
    room = len(old.owners) + _SEARCHES * arc_count
    owners, starts, shares = np.empty(room, np.int64), np.zeros(room + 1, np.int64), np.empty(room)
    steps = np.empty(len(old.steps) + size, np.uint32)
    prices, slopes, weights = np.empty(arc_count), np.empty(arc_count), np.empty(arc_count)
    scratch = np.zeros(arc_count, np.int8), np.empty(2 * size, np.uint32), np.empty(2 * size)
    count = read = 0
    for link in range(len(states.first_arc) - 1):
        down = states.arcs[states.first_arc[link] : states.first_arc[link + 1]]
        _price_state(states, link, old, read, loads, excess, growth, typical, prices, slopes)
        for arc in down:
            first = count
            while read < len(old.owners) and old.owners[read] == arc:
                hops = old.starts[read + 1] - old.starts[read]
                steps = _with_room(steps, starts[count] + hops)
                for hop in range(hops):
                    steps[starts[count] + hop] = old.steps[old.starts[read] + hop]
                owners[count], shares[count], starts[count + 1] = arc, old.shares[read], starts[count] + hops
                count, read = count + 1, read + 1
            # An idle arc still needs its cheapest bypass, by which the sweep over the demands prices it.
            load = max(loads[arc], 1e-9 / growth[arc])
            for _ in range(_SEARCHES * (count > first)):
                for other in range(arc_count):
                    weights[other] = tolls[other] + max(prices[other], 0.0)
                for other in down:
                    weights[other] = np.inf
                tree = shortest_tree(graph, weights, np.int64(graph.tails[arc]))
                steps = _with_room(steps, starts[count] + size)
                starts[count + 1] = tree_path(tree.before, tree.via, np.int64(graph.heads[arc]), steps, starts[count])
                owners[count], shares[count] = arc, 0.0
                found = Bypasses(owners[first : count + 1], starts[first : count + 2], steps, shares[first : count + 1])
                moved = _shift(found, load, tolls, prices, slopes, tolerance, scratch)
                count += shares[count] > 0
                if not moved:
                    break
    return Bypasses(owners[:count], starts[: count + 1], steps[: starts[count]], shares[:count])


@compiled
def _price_state(
    states: States,
    link: int,
    bypasses: Bypasses,
    bypass: int,
    loads: Floats,
    excess: Floats,
    growth: Floats,
    typical: float,
    prices: Floats,
    slopes: Floats,
) -> None:
    """Fill in the `prices` and `slopes` of all arcs while `link` is down. Its bypasses begin at `bypass`."""
    for arc in range(len(prices)):
        slopes[arc] = growth[arc] * typical
        prices[arc] = slopes[arc] * excess[arc]
    for row in range(states.first_row[link], states.first_row[link + 1]):
        arc, multiplier = states.row_arcs[row], states.row_prices[row]
        slopes[arc] = growth[arc] * (typical + multiplier)
        prices[arc] = multiplier + slopes[arc] * excess[arc]
    for owner in states.arcs[states.first_arc[link] : states.first_arc[link + 1]]:
        while bypass < len(bypasses.owners) and bypasses.owners[bypass] == owner:
            for step in range(bypasses.starts[bypass], bypasses.starts[bypass + 1]):
                arc = bypasses.steps[step]
                prices[arc] += slopes[arc] * loads[owner] * bypasses.shares[bypass]
            bypass += 1


@compiled
def _shift(
    bypasses: Bypasses,
    load: float,
    tolls: Floats,
    prices: Floats,
    slopes: Floats,
    tolerance: float,
    scratch: tuple[NDArray[np.int8], Steps, Floats],
) -> bool:
    """All bypasses of one arc give to the last, or to an earlier one that is the same. Says whether any did."""
    _, starts, steps, shares = bypasses
    marks, changed, signs = scratch
    taker, moved = len(shares) - 1, False
    new = steps[starts[taker] : starts[taker + 1]]
    for other in range(taker):
        if not differences(steps[starts[other] : starts[other + 1]], new, marks, changed, signs):
            taker = other
    for giver in range(len(shares)):
        if giver == taker or not shares[giver]:
            continue
        found = differences(steps[starts[giver] : starts[giver + 1]], new, marks, changed, signs)
        whole, fixed = load * shares[giver], 0.0
        for step in range(found):
            fixed -= signs[step] * tolls[changed[step]]
        amount = best_amount(changed[:found], signs, prices, slopes, fixed, whole, whole, 0.0, 0.0, tolerance, False)
        if amount == whole or amount > _LEAST_SHARE * load:
            for step in range(found):
                prices[changed[step]] += signs[step] * slopes[changed[step]] * amount
            part = shares[giver] * (amount / whole)
            shares[giver], shares[taker], moved = shares[giver] - part, shares[taker] + part, True
    return moved


@compiled
def _with_room(array: NDArray[Any], size: int) -> NDArray[Any]:
    if size <= len(array):
        return array
    longer = np.empty(2 * size, array.dtype)
    for position in range(len(array)):
        longer[position] = array[position]
    return longer
