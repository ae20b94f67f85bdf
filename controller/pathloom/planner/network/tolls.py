"""What drains mean for the links. A drained link stays in the graph, but a path pays a *toll* for crossing it.

Any toll outweighs any length, so only what has no other way crosses a drain. The links of a drained switch all have
its toll, which its own hosts pay whichever way they go.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

import networkx as nx

from pathloom.model.drain import Drain
from pathloom.model.topology import Hop

_MOST_DOUBLINGS = 8


class Tolls(dict[Hop, int]):
    """The toll of each drained hop. `drains` has the oldest first, and `hops_of` gives the hops of each.

    Each drain costs twice as much as the next younger one. Traffic that must cross one of two therefore stays on the
    younger, and does not return to a switch that someone may already be working on.
    """

    def __init__(self, drains: Sequence[Drain] = (), hops_of: Callable[[Drain], Iterable[Hop]] = lambda _: ()) -> None:
        super().__init__()
        self.drains = tuple(drains)
        self._covering: dict[Hop, list[Drain]] = defaultdict(list)
        self._barred: dict[frozenset[Drain], frozenset[Hop]] = {}
        for age, drain in enumerate(reversed(drains)):
            # A path through a switch pays on two of its links.
            toll = len(drain) << min(age, _MOST_DOUBLINGS)
            for hop in hops_of(drain):
                self[hop] = self.get(hop, 0) + toll
                self._covering[hop].append(drain)

    def along(self, hops: Iterable[Hop]) -> int:
        return sum([self.get(hop, 0) for hop in hops]) if self else 0

    def exceeding(self, other: "Tolls") -> frozenset[Hop]:
        return frozenset(hop for hop, toll in self.items() if toll > other.get(hop, 0))

    def crossed(self, hops: Iterable[Hop]) -> frozenset[Drain]:
        """The drains that a path crosses, those of the switches at its ends included."""
        return frozenset(drain for hop in self.keys() & hops for drain in self._covering[hop])

    def parts(self, switches: Iterable[int], links: Iterable[Hop]) -> list[set[int]]:
        """The sets of switches that the links in service join."""
        in_service: nx.Graph = nx.Graph((hop.switch, hop.peer) for hop in links if hop not in self)
        in_service.add_nodes_from(switches)
        return list(nx.connected_components(in_service))

    def barred(self, needed: frozenset[Drain]) -> frozenset[Hop]:
        """The hops that are closed to traffic which cannot do without the `needed` drains."""
        if needed not in self._barred:
            self._barred[needed] = frozenset(hop for hop in self if not needed.issuperset(self._covering[hop]))
        return self._barred[needed]
