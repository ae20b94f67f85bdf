"""MARA, as a baseline for HANE.

Ohara, Imahori and Van Meter, "MARA: Maximum Alternative Routing Algorithm": number the switches in maximum adjacency
order from the destination, and point every link at its end with the lower number.
"""

import math

from pathloom.routing.disjoint.flow import most_paths
from pathloom.routing.disjoint.instance import Instance, Routes


def adjacency_order(instance: Instance) -> list[int]:
    """The egresses, then always the switch with the most arcs to those already numbered."""
    adjacency = {switch: math.inf if switch in instance.egresses else 0 for switch in sorted(instance.hops)}
    order = []
    while adjacency:
        order.append(max(adjacency, key=adjacency.__getitem__))
        del adjacency[order[-1]]
        for arc in instance.entering[order[-1]]:
            if (tail := instance.tails[arc]) in adjacency:
                adjacency[tail] += 1
    return order


def mara(instance: Instance) -> Routes:
    """The disjoint paths in MARA's graph when an inner switch keeps only its next hop nearest an egress.

    The HANE paper does not say how it holds MARA to one next hop; this is our reading.
    """
    prices = [math.inf] * len(instance.tails)
    hops: dict[int, int] = {}
    for switch in adjacency_order(instance):
        ways = sorted((hops[head], arc) for arc in instance.leaving[switch] if (head := instance.heads[arc]) in hops)
        hops[switch] = ways[0][0] + 1 if ways else 0
        for _, arc in ways[:1] if switch in instance.inner else ways:
            prices[arc] = 1.0
    return {ingress: most_paths(instance, ingress, prices).arcs for ingress in instance.ingresses}
