"""The live network's paths in the form that the encoders take."""

from collections.abc import Collection, Iterable

from pathloom.model.network import Arc, Network
from pathloom.model.topology import Hop, Hops


def switches_of(hops: Iterable[Hop]) -> tuple[int, ...]:
    return tuple(sorted({switch for hop in hops for switch in (hop.switch, hop.peer)}))


def network_of(hops: Collection[Hop], paths: Iterable[Hops]) -> tuple[Network, list[list[int]]]:
    """An arc for each hop, in sorted order, and each path as its arcs."""
    arcs = {hop: arc for arc, hop in enumerate(sorted(hops))}
    network = Network(switches_of(hops), tuple(Arc(hop.switch, hop.peer, arc) for hop, arc in arcs.items()))
    return network, [[arcs[hop] for hop in path] for path in paths]
