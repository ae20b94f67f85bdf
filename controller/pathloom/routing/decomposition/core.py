"""The core of a flow: the nodes at which paths really have a choice.

A node with one arc in, or one arc out, can be spliced out without changing the set of paths. This is the reduction
of "A Practical FPT Algorithm for Flow Decomposition and Transcript Assembly" by Kloster et al. A flow with cycles keeps
all its nodes.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from graphlib import TopologicalSorter

import networkx as nx

from pathloom.model.budget import require_time
from pathloom.model.search import Deadline
from pathloom.routing.decomposition.digraph import Arcs, Digraph, Split
from pathloom.routing.decomposition.flow import Flow


@dataclass(frozen=True)
class Remainder:
    """Paths may leave flow on the `optional` arcs, if they deliver `rate`."""

    optional: frozenset[int]
    rate: float


@dataclass(frozen=True)
class Core(Flow):
    """`chains` holds each arc's original arcs.

    With cycles, `components` has each node's strong component, in topological order. Without, it is empty, nodes are
    in topological order, and arcs in the order of their tails.
    """

    chains: list[Arcs]
    minimize: str
    components: Sequence[int] = ()
    remainder: Remainder | None = None

    @property
    def optional(self) -> frozenset[int]:
        return self.remainder.optional if self.remainder else frozenset()

    @cached_property
    def loads(self) -> list[int]:
        """What each arc adds to the control load of a path over it."""
        per_arc = self.minimize == "nodes"
        pairs = zip(self.graph.tails, self.chains, strict=True)
        return [(tail == self.graph.source) + per_arc * len(chain) for tail, chain in pairs]

    def load(self, paths: Iterable[Arcs]) -> int:
        return sum(self.loads[arc] for path in paths for arc in path)

    def expand(self, split: Split) -> Split:
        return {tuple(step for arc in path for step in self.chains[arc]): rate for path, rate in split.items()}

    def restrict(self, split: Split) -> Split:
        """The opposite of `expand`, where no node was spliced out."""
        number = {given: arc for arc, (given,) in enumerate(self.chains)}
        return {tuple(number[arc] for arc in path): rate for path, rate in split.items()}


def core_of(flow: Flow, minimize: str, deadline: Deadline) -> Core:
    return uncontracted(flow, minimize) if flow.cyclic else contract(flow, minimize, deadline)


def uncontracted(flow: Flow, minimize: str) -> Core:
    """The arcs of a flow with cycles, less those that plainly lie on no simple path."""
    graph = flow.graph
    ends = zip(flow.values, graph.tails, graph.heads, strict=True)
    values = [0.0 if head == graph.source or tail == graph.target else value for value, tail, head in ends]
    arcs = Flow(graph, values, flow.tolerance).live
    condensed = nx.condensation(nx.DiGraph((graph.tails[arc], graph.heads[arc]) for arc in arcs))
    members = [sorted(condensed.nodes[component]["members"]) for component in nx.topological_sort(condensed)]
    number = {node: position for position, node in enumerate(node for nodes in members for node in nodes)}
    tails, heads = [number[graph.tails[arc]] for arc in arcs], [number[graph.heads[arc]] for arc in arcs]
    return Core(
        Digraph(len(number), tails, heads, 0, len(number) - 1),
        [values[arc] for arc in arcs],
        flow.tolerance,
        [(arc,) for arc in arcs],
        minimize,
        [component for component, nodes in enumerate(members) for _ in nodes],
    )


def contract(flow: Flow, minimize: str, deadline: Deadline) -> Core:
    """The core of a flow without cycles."""
    require_time(deadline)
    graph = flow.graph
    tails, heads = list(graph.tails), list(graph.heads)
    chains = {arc: [arc] for arc in flow.live}
    entering: list[list[int]] = [[] for _ in range(graph.size)]
    leaving: list[list[int]] = [[] for _ in range(graph.size)]
    for arc in chains:
        leaving[tails[arc]].append(arc)
        entering[heads[arc]].append(arc)
    before = {node: [tails[arc] for arc in arcs] for node, arcs in enumerate(entering) if arcs}
    inner = list(TopologicalSorter(before).static_order())[1:-1]

    for node in inner:
        require_time(deadline)
        if len(entering[node]) == 1:
            only = entering[node].pop()
            start = chains.pop(only)
            leaving[tails[only]] += leaving[node]
            for arc in leaving[node]:
                # The last arc takes the list itself, or a long chain would be copied at each of its nodes.
                chain = start if arc == leaving[node][-1] else start.copy()
                chain += chains[arc]
                tails[arc], chains[arc] = tails[only], chain
    for node in reversed(inner):
        require_time(deadline)
        if entering[node] and len(onward := [arc for arc in leaving[node] if arc in chains]) == 1:
            end = chains.pop(onward[0])
            for arc in entering[node]:
                heads[arc] = heads[onward[0]]
                chains[arc] += end
            entering[node].clear()

    kept = [graph.source, *(node for node in inner if entering[node]), graph.target]
    number = {node: position for position, node in enumerate(kept)}
    arcs = sorted(chains, key=lambda arc: number[tails[arc]])
    small = Digraph(len(kept), [number[tails[a]] for a in arcs], [number[heads[a]] for a in arcs], 0, len(kept) - 1)
    return Core(
        small, [flow.values[arc] for arc in arcs], flow.tolerance, [tuple(chains[arc]) for arc in arcs], minimize
    )
