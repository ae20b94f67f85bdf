"""The links on which flooded frames travel: one tree for each part of the network."""

from collections import defaultdict
from collections.abc import Collection

from networkx.utils import UnionFind

from pathloom.model.records import Records
from pathloom.model.topology import Hop, Hops
from pathloom.planner.network.graph import Graph

_RECORD = "flood-tree"


class FloodTree:
    """Chooses the links for flooding. It keeps every link that is still in service, since a change interrupts flooding.

    Drained links join only what nothing else does, so a drained switch is a leaf.
    """

    def __init__(self, records: Records) -> None:
        self._records = records
        self._hops = {Hop(*hop) for hop in records.get(_RECORD) or ()}
        self._at: dict[int, Hops] = {}
        self._parts: UnionFind = UnionFind()

    def at(self, switch: int) -> Hops:
        return self._at.get(switch, ())

    def update(self, graph: Graph, lost: Collection[Hop], gained: Collection[Hop]) -> set[int]:
        """Join what has come apart. Returns the switches whose tree links have changed."""
        cut = {hop.switch for hop in lost if hop in self.at(hop.switch)}
        if not (cut or graph.tolls) and all(self._parts[hop.switch] == self._parts[hop.peer] for hop in gained):
            return set()
        parts = self._parts = UnionFind()
        chosen = set()
        for hop in self._in_order_of_preference(graph):
            if parts[hop.switch] != parts[hop.peer]:
                parts.union(hop.switch, hop.peer)
                chosen.add(min(hop, graph.reverse(hop)))
        self._hops = chosen
        self._records.put(_RECORD, sorted(map(list, chosen)) or None)
        at: dict[int, Hops] = defaultdict(tuple)
        for hop in sorted({*chosen, *map(graph.reverse, chosen)}):
            at[hop.switch] += (hop,)
        before, self._at = self._at, dict(at)
        return cut | {switch for switch in before.keys() | at.keys() if before.get(switch) != at.get(switch)}

    def _in_order_of_preference(self, graph: Graph) -> list[Hop]:
        hops = sorted(self._hops & graph.links.keys())
        reached: set[int] = set()
        for root in sorted(graph.names):
            if root not in reached:
                tree = graph.tree(root)
                reached.update(tree)
                hops += tree.values()
        if not graph.tolls:
            return hops
        paid = _tolls_from_largest_part(graph)

        def toll(hop: Hop) -> int:
            return graph.tolls[hop] + min(paid[hop.switch], paid[hop.peer]) if hop in graph.tolls else 0

        return sorted([*hops, *sorted(graph.links)], key=toll)


def _tolls_from_largest_part(graph: Graph) -> dict[int, int]:
    """What each switch pays to reach the largest part of its network that is in service. By these sums the tree
    crosses the drains that routes do, and no others."""
    paid: dict[int, int] = {}
    for root in map(min, sorted(graph.tolls.parts(graph.names, graph.links), key=lambda part: (-len(part), min(part)))):
        if root not in paid:
            paid[root] = 0
            for switch, hop in graph.tree(root).items():
                paid[switch] = paid[hop.peer] + graph.tolls.get(hop, 0)
    return paid
