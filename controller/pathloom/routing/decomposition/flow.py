"""A user's flow, checked, and its cycles."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from pathloom.model.errors import InputError, suggestion
from pathloom.model.network import Node
from pathloom.routing.decomposition.digraph import ROUNDING, Digraph, Split, breadth_first

# Fractional flows come from solvers and rounded files: a node may be out of balance by this share of its flow.
_IMBALANCE = 1e-6
# Whole numbers up to this add up exactly, so none of them is rounding error. Rates may still be fractions.
_EXACT_UP_TO = 2**53
_WHOLE_ROUNDING = 1e-6


@dataclass(frozen=True)
class Flow:
    """A value for each arc. Values that differ by `tolerance` or less count as equal."""

    graph: Digraph
    values: Sequence[float]
    tolerance: float

    @cached_property
    def rate(self) -> float:
        """What the source sends, less what comes back to it."""
        graph, values = self.graph, self.values
        back = (-value for value, head in zip(values, graph.heads, strict=True) if head == graph.source)
        return math.fsum([*(values[arc] for arc, _ in graph.leaving[graph.source]), *back])

    @cached_property
    def live(self) -> list[int]:
        """The arcs with flow that lie on a walk from the source to the target, self-loops aside."""
        graph = self.graph
        reached = breadth_first(graph, self.values, self.tolerance)
        reaching = breadth_first(graph.reverse, self.values, self.tolerance)
        return [
            arc
            for arc, (tail, head) in enumerate(zip(graph.tails, graph.heads, strict=True))
            if self.values[arc] > self.tolerance and tail != head and tail in reached and head in reaching
        ]

    @cached_property
    def cyclic(self) -> frozenset[int]:
        """The live arcs that lie on a cycle. Every decomposition carries the others in full."""
        live = np.array(self.live, np.int64)
        tails, heads = np.array(self.graph.tails)[live], np.array(self.graph.heads)[live]
        matrix = csr_array((np.ones(len(live)), (tails, heads)), shape=(self.graph.size,) * 2)
        component = connected_components(matrix, connection="strong")[1]
        return frozenset(live[component[tails] == component[heads]].tolist())

    def sum_of(self, split: Split) -> "Flow":
        values = [0.0] * len(self.values)
        for path, rate in split.items():
            for arc in path:
                values[arc] += rate
        return Flow(self.graph, values, self.tolerance)

    def less(self, split: Split) -> "Flow":
        """What the paths leave of the flow."""
        pairs = zip(self.values, self.sum_of(split).values, strict=True)
        # Fractions of a huge whole number are off in its last digit, which can exceed the tolerance.
        left = [
            value - carried if value - carried > 2 * math.ulp(value) or carried.is_integer() else 0.0
            for value, carried in pairs
        ]
        return Flow(self.graph, left, self.tolerance)

    def left_on_cycles(self, split: Split) -> float:
        left = self.less(split).values if self.cyclic else ()
        return math.fsum(left[arc] for arc in self.cyclic if left[arc] > self.tolerance)


def read_flow(given: nx.DiGraph, source: Node | None, target: Node | None) -> Flow:
    """Nodes and arcs are numbered in the graph's own order. A missing end is the node with the most flow to spare."""
    if not isinstance(given, nx.DiGraph):
        raise InputError(f"flow: expected a directed networkx graph, not {type(given).__name__}")
    index = {node: position for position, node in enumerate(given)}
    edges: list[Any] = list(given.edges(data="flow"))
    values = [_value(*edge) for edge in edges]
    if not edges:
        raise InputError("flow: the graph has no arcs")
    sent, received = dict.fromkeys(index, 0.0), dict.fromkeys(index, 0.0)
    for (tail, head, _), value in zip(edges, values, strict=True):
        sent[tail] += value
        received[head] += value
    surplus = {node: sent[node] - received[node] for node in index}
    if None in (source, target) and not any(surplus.values()):
        raise InputError("flow: every node sends what it receives, so name the source and the target")
    source = max(surplus, key=surplus.__getitem__) if source is None else source
    target = min(surplus, key=surplus.__getitem__) if target is None else target
    for role, node in (("source", source), ("target", target)):
        if node not in given:
            raise InputError(f"{role}: {node!r} is not in the flow{suggestion(node, given)}")
    if source == target:
        raise InputError(f"target: {target!r} is also the source")

    whole = all(value.is_integer() for value in values)
    slack = ROUNDING if whole else _IMBALANCE
    rounding = ROUNDING * max(values)
    inner = [node for node in index if node not in (source, target)]
    for node in inner:
        if abs(surplus[node]) > slack * sent[node] + rounding:
            raise InputError(
                f"flow: node {node!r} receives {received[node]:.15g} but sends {sent[node]:.15g}; "
                f"only the source {source!r} and the target {target!r} may differ"
            )
    if whole and max(*sent.values(), *received.values()) < _EXACT_UP_TO:
        rounding = min(rounding, _WHOLE_ROUNDING)
    tolerance = rounding + sum(abs(surplus[node]) for node in inner)
    if surplus[source] < -tolerance:
        raise InputError(f"source: the flow runs from {target!r} to {source!r}; swap the source and the target")
    tails, heads = [index[edge[0]] for edge in edges], [index[edge[1]] for edge in edges]
    return Flow(Digraph(len(index), tails, heads, index[source], index[target]), values, tolerance)


def _value(tail: Node, head: Node, value: Any) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not 0 <= number <= 1e100:
        raise InputError(f"arc {tail!r} -> {head!r}: flow must be a number from 0 to 1e100, not {value!r}")
    return number


def cancel_cycles(flow: Flow) -> tuple[Flow, int]:
    """The flow without what goes round in circles, and the number of cycles that had to go."""
    graph, values = flow.graph, list(flow.values)
    untried = [list(arcs) for arcs in graph.leaving]
    finished = [False] * graph.size
    cycles = 0
    for root in range(graph.size):
        # Depth first. `depth` holds the nodes of the walk, in order, and `walk` the arcs between them.
        depth = {root: 0}
        walk: list[int] = []
        while depth:
            node = next(reversed(depth))
            if not untried[node]:
                finished[depth.popitem()[0]] = True
                del walk[-1:]
                continue
            arc, head = untried[node][-1]
            if finished[head] or values[arc] <= flow.tolerance:
                untried[node].pop()
            elif head not in depth:
                depth[head] = len(depth)
                walk.append(arc)
            else:
                cycle = [*walk[depth[head] :], arc]
                least = min(values[step] for step in cycle)
                for step in cycle:
                    values[step] -= least
                cycles += 1
                while len(walk) > depth[head]:
                    walk.pop()
                    depth.popitem()
    return Flow(graph, values, flow.tolerance), cycles
