"""The order in which each of hane_app's ingresses falls back among its disjoint paths."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from graphlib import TopologicalSorter
from typing import TypeAlias

from pathloom.model.topology import Hop, Hops

# By ingress, the next hops that it tries in turn.
FirstHops: TypeAlias = Mapping[int, Sequence[Hop]]


def in_order_of_use(paths: Sequence[Hops]) -> tuple[list[Hops], FirstHops]:
    """Each ingress's paths come shortest first, and go with the one that its packets take in front.

    A packet that crosses another ingress follows that one's choice. So an ingress prefers a path that agrees with those
    choices, and failing that, its shortest is shown as it really continues.
    """
    own: dict[int, list[Hops]] = defaultdict(list)
    for hops in paths:
        own[hops[0].switch].append(hops)
    crossed = {at: {hop.peer for hops in mine for hop in hops if hop.peer in own} for at, mine in own.items()}
    for ingress in TopologicalSorter(crossed).static_order():
        mine = own[ingress]
        taken = [_as_forwarded(hops, own) for hops in mine]
        first = next((turn for turn, hops in enumerate(mine) if hops == taken[turn]), 0)
        own[ingress] = [taken[first], *mine[:first], *mine[first + 1 :]]
    first_hops = {ingress: dict.fromkeys(hops[0] for hops in mine) for ingress, mine in own.items()}
    for hop in (hop for hops in paths for hop in hops if hop.switch in own):
        first_hops[hop.switch].setdefault(hop)
    return [hops for mine in own.values() for hops in mine], {at: list(hops) for at, hops in first_hops.items()}


def _as_forwarded(hops: Hops, own: Mapping[int, Sequence[Hops]]) -> Hops:
    for place, hop in enumerate(hops, 1):
        if hop.peer in own:
            return hops[:place] + own[hop.peer][0]
    return hops
