"""HANE and its baseline r-Dijkstra.

Tan, Luo, Li and Shan, "Building Reliable Centralized Intra-domain Routing in Trustworthy and Controllable Network",
Sections IV and V-A. The paper's sources are the ingresses, and its destinations the egresses.

Where the paper is silent, the search for a path goes by hops. Inner switches are split for link-disjoint paths too, or
an ingress's own paths could give one two next hops. With `transit`, a path that would close a forwarding loop loses an
arc of that loop, and the search is repeated.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Set
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import TypeAlias

from pathloom.model.search import Deadline, progress
from pathloom.routing.disjoint.flow import Flow
from pathloom.routing.disjoint.instance import Instance, Routes

Step: TypeAlias = Callable[[Instance, Routes, int, Deadline], Set[int] | None]


def hane(instance: Instance, deadline: Deadline) -> Routes:
    """Algorithm 1: a new path for each ingress in turn, until one finds none. Its own paths may move to make way."""
    return _in_turn(instance, hane_step, deadline)


def r_dijkstra(instance: Instance, deadline: Deadline) -> Routes:
    """The same turns, but each takes a shortest path that is still free, and no path ever moves."""
    return _in_turn(instance, dijkstra_step, deadline)


def _in_turn(instance: Instance, step: Step, deadline: Deadline) -> Routes:
    routes: dict[int, Set[int]] = {ingress: set() for ingress in instance.ingresses}
    while True:
        for ingress in instance.ingresses:
            if (arcs := step(instance, routes, ingress, deadline)) is None:
                # Only the clock can end the first round, and half of that round is no answer.
                return routes if all(routes.values()) else instance.shortest_tree()
            routes[ingress] = arcs
        progress.info("protect: %d paths for every ingress", instance.fewest(routes))


def hane_step(instance: Instance, routes: Routes, ingress: int, deadline: Deadline) -> Set[int] | None:
    """One more path, from the p-residual graph of Algorithm 2. `Flow` does its steps 1, 2, 5 and 7."""
    undo = [1.0] * len(instance.tails)  # step 6: an arc of this ingress alone can be given up
    for arc in arcs_of_others(routes, ingress):
        undo[arc] = math.inf  # step 3: the flow of another cannot be pushed back
    return _add_path(instance, routes, ingress, undo, deadline)


def dijkstra_step(instance: Instance, routes: Routes, ingress: int, deadline: Deadline) -> Set[int] | None:
    """One more path, over arcs that are still free."""
    return _add_path(instance, routes, ingress, [math.inf] * len(instance.tails), deadline)


def arcs_of_others(routes: Routes, ingress: int) -> set[int]:
    return set().union(*(arcs for other, arcs in routes.items() if other != ingress))


def open_arcs(instance: Instance, taken: Set[int], ingress: int) -> list[float]:
    """A price of 1 for each arc that an ingress may add to those taken by the others; infinity for the rest."""
    tails, heads = instance.tails, instance.heads
    barred: list[int] = []
    for arc in taken:
        if tails[arc] in instance.inner:  # step 4: the switch has its next hop
            barred += instance.leaving[tails[arc]]
        if heads[arc] not in instance.inner:  # step 3: no link is used both ways, which step 4 settles elsewhere
            barred += (back for back in instance.leaving[heads[arc]] if heads[back] == tails[arc])
    # Beyond the paper: whatever forwards to this ingress would send its packets back.
    upstream, unvisited = {ingress}, [ingress]
    while unvisited:
        for arc in instance.entering[unvisited.pop()]:
            barred.append(arc)
            if arc in taken and tails[arc] not in upstream:
                upstream.add(tails[arc])
                unvisited.append(tails[arc])
    prices = [1.0] * len(tails)
    for arc in barred:
        if arc not in taken or heads[arc] in upstream:
            prices[arc] = math.inf
    return prices


def _add_path(
    instance: Instance, routes: Routes, ingress: int, undo: list[float], deadline: Deadline
) -> Set[int] | None:
    taken = arcs_of_others(routes, ingress)
    prices = open_arcs(instance, taken, ingress)
    while not deadline.passed:
        flow = Flow(instance, ingress, instance.egresses, routes[ingress], crossing=True)
        if not flow.augment(prices, undo):
            return None
        arcs = {arc for path in flow.paths() for arc in path}
        closing = arc_closing_loop(instance, taken | routes[ingress], taken | arcs)
        if closing is None:
            return arcs
        prices[closing] = math.inf
    return None


def arc_closing_loop(instance: Instance, before: Set[int], after: Set[int]) -> int | None:
    """A new arc on a forwarding loop, if there is a loop; by choice one that leaves a switch which had a way out."""
    if not instance.transit:
        return None
    senders = defaultdict(list)
    for arc in after:
        senders[instance.heads[arc]].append(instance.tails[arc])
    try:
        TopologicalSorter(senders).prepare()
        return None
    except CycleError as cycle:
        loop = set(pairwise(cycle.args[1]))
    served = {instance.tails[arc] for arc in before}
    new = [arc for arc in sorted(after - before) if (instance.tails[arc], instance.heads[arc]) in loop]
    return max(new, key=lambda arc: instance.tails[arc] in served)
