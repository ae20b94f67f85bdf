"""The upper bound, and the order of ingresses behind it.

Cut every path where it first meets an ingress or an egress, and call that first piece a leg. Where forwarding has no
loop, legs run from later ingresses to earlier ones in some order. The converse holds by Menger's theorem: if every
ingress has k disjoint legs to egresses and to earlier ingresses, then each has k disjoint paths. So a search can work
on legs alone.
"""

from collections.abc import Iterable
from contextlib import suppress

from pathloom.model.search import Deadline
from pathloom.routing.disjoint.flow import Flow
from pathloom.routing.disjoint.instance import Instance


def upper_bound(instance: Instance, reached: int, deadline: Deadline) -> int:
    """The most legs that all ingresses could have if they did not compete for next hops. They can have `reached`."""
    most = min(len(instance.leaving[ingress]) for ingress in instance.ingresses)
    with suppress(TimeoutError):
        while most > reached and len(feasible_order(instance, instance.ingresses, most, deadline)) < len(
            instance.ingresses
        ):
            most -= 1
    return most


def feasible_order(instance: Instance, preferred: Iterable[int], count: int, deadline: Deadline) -> list[int]:
    """Ingresses in an order that gives each `count` legs. Those that fit nowhere are left out.

    Placing an ingress only helps those that still wait, so no choice made here can be wrong.
    """
    prices = [1.0] * len(instance.tails)
    order: list[int] = []
    waiting = list(preferred)
    while waiting:
        unplaced: list[int] = []
        for ingress in waiting:
            flow = Flow(instance, ingress, instance.egresses.union(order if instance.transit else ()))
            (order if flow.fill(count, prices, deadline).count == count else unplaced).append(ingress)
        if unplaced == waiting or not instance.transit:
            break
        waiting = unplaced
    return order
