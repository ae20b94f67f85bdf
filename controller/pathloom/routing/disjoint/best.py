"""The default: raise the number of paths by negotiation, and prove by an integer program that it can go no higher.

The search starts from the better of HANE and r-Dijkstra, so it is never worse unless time runs out first. It works on
the legs that `order` defines. To reach one more path, every ingress takes its legs as a minimum-cost flow, and a fine
grows on each next hop in dispute until they agree (`negotiate`). More time never lowers the count or raises the bound.
"""

import math
import random
from collections import Counter
from collections.abc import Set
from contextlib import suppress

from pathloom.model.budget import require_time
from pathloom.model.search import Deadline, progress
from pathloom.routing.disjoint.exact import MOST_FLOWS, Program
from pathloom.routing.disjoint.flow import most_paths
from pathloom.routing.disjoint.hane import (
    arc_closing_loop,
    arcs_of_others,
    hane_step,
    open_arcs,
    r_dijkstra,
)
from pathloom.routing.disjoint.instance import Instance, Routes
from pathloom.routing.disjoint.negotiate import Negotiation

_ROUNDS = 30
_NODES = 200


def best(instance: Instance, routes: Routes, bound: int, deadline: Deadline, seed: int) -> tuple[Routes, int]:
    """Routes no worse than the given ones of HANE, and the given upper bound or a tighter one."""
    rng = random.Random(seed)
    if instance.fewest(routes) < bound and not deadline.passed:
        routes = max(routes, r_dijkstra(instance, deadline), key=instance.fewest)
    routes = _polish(instance, routes, deadline)
    with suppress(TimeoutError):
        while (reached := instance.fewest(routes)) < bound and not deadline.passed:
            progress.info("protect: %d paths for every ingress, at most %d", reached, bound)
            legs = _find_legs(instance, reached + 1, rng, deadline)
            if legs is None:
                return routes, reached
            routes = _polish(instance, _join(instance, legs, reached + 1, deadline), deadline)
    return routes, bound


def _find_legs(instance: Instance, count: int, rng: random.Random, deadline: Deadline) -> Routes | None:
    """`count` legs for every ingress, or None where that is impossible.

    The two searches take turns with growing effort. Effort is counted in steps, so a seed gives the same answer on
    any machine. A few ingresses are nearly always enough for a proof, and the disputes show which.
    """
    blame: Counter[int] = Counter()
    effort = 0
    while True:
        effort += 1
        for _ in range(effort):
            negotiation = Negotiation(instance, count, rng)
            if legs := negotiation.run(_ROUNDS * effort, deadline):
                return legs
            blame += negotiation.blame
        size = min(2**effort, MOST_FLOWS // len(instance.tails))
        if not (core := sorted(instance.ingresses, key=lambda ingress: -blame[ingress])[:size]):
            continue
        progress.info("protect: trying to rule out %d paths with %d of the ingresses", count, len(core))
        program = Program(instance, core, count, deadline)
        solvable = program.solve(_NODES * effort**2)
        if solvable is False:
            return None
        if solvable and len(core) == len(instance.ingresses):
            return program.legs()


def _join(instance: Instance, legs: Routes, count: int, deadline: Deadline) -> Routes:
    """Whole paths over the arcs of the legs."""
    prices = [math.inf] * len(instance.tails)
    for arcs in legs.values():
        for arc in arcs:
            prices[arc] = 1.0
    return {ingress: most_paths(instance, ingress, prices, count, deadline).arcs for ingress in instance.ingresses}


def _polish(instance: Instance, start: Routes, deadline: Deadline) -> Routes:
    """Shorten the paths of each ingress, then give more to those that can have more at no cost to others."""
    routes = dict(start)
    with suppress(TimeoutError):
        for ingress in instance.ingresses:
            require_time(deadline)
            routes[ingress] = _shortened(instance, routes, ingress, deadline)
    growing = list(instance.ingresses)
    while growing and not deadline.passed:
        ingress = min(growing, key=lambda ingress: instance.count(ingress, routes[ingress]))
        if arcs := hane_step(instance, routes, ingress, deadline):
            routes[ingress] = arcs
        else:
            growing.remove(ingress)
    return routes


def _shortened(instance: Instance, routes: Routes, ingress: int, deadline: Deadline) -> Set[int]:
    taken, own = arcs_of_others(routes, ingress), routes[ingress]
    arcs = most_paths(
        instance, ingress, open_arcs(instance, taken, ingress), instance.count(ingress, own), deadline
    ).arcs
    return arcs if len(arcs) < len(own) and arc_closing_loop(instance, taken | own, taken | arcs) is None else own
