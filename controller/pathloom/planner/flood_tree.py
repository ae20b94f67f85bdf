"""The links on which flooded frames travel: one tree for each part of the network."""

from collections import defaultdict
from collections.abc import Collection

from networkx.utils import UnionFind

from pathloom.model.records import Records
from pathloom.model.topology import Hop, Hops
from pathloom.planner.graph import Graph

_RECORD = "flood-tree"


class FloodTree:
    """It keeps every link that still works, since a change interrupts flooding for a moment."""

    def __init__(self, records: Records) -> None:
        self._records = records
        self._hops = {Hop(*hop) for hop in records.get(_RECORD) or ()}
        self._at: dict[int, Hops] = {}

    def at(self, switch: int) -> Hops:
        return self._at.get(switch, ())

    def cut(self, lost: Collection[Hop]) -> set[int]:
        """Returns the switches that have lost a tree link."""
        switches = {hop.switch for hop in lost if hop in self.at(hop.switch)}
        for switch in switches:
            self._at[switch] = tuple(hop for hop in self._at[switch] if hop not in lost)
        return switches

    def span(self, graph: Graph) -> set[int]:
        """Join what has come apart. Returns the switches whose tree links have changed."""
        parts: UnionFind = UnionFind()
        chosen = set()

        def join(hop: Hop) -> None:
            if parts[hop.switch] != parts[hop.peer]:
                parts.union(hop.switch, hop.peer)
                chosen.add(min(hop, graph.reverse(hop)))

        for hop in sorted(self._hops & graph.links.keys()):
            join(hop)
        reached: set[int] = set()
        for root in sorted(graph.names):
            if root not in reached:
                tree = graph.tree(root)
                reached.update(tree)
                for hop in tree.values():
                    join(hop)
        self._hops = chosen
        self._records.put(_RECORD, sorted(map(list, chosen)) or None)
        at: dict[int, Hops] = defaultdict(tuple)
        for hop in sorted({*chosen, *map(graph.reverse, chosen)}):
            at[hop.switch] += (hop,)
        before, self._at = self._at, dict(at)
        return {switch for switch in before.keys() | at.keys() if before.get(switch) != at.get(switch)}
