"""Split a given flow into few paths, or into paths over few nodes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import networkx as nx

from pathloom.model.budget import Budget
from pathloom.model.errors import require_choice
from pathloom.model.network import Node
from pathloom.model.path import Path
from pathloom.model.search import checked_seed
from pathloom.routing.decomposition.best import Search
from pathloom.routing.decomposition.digraph import OBJECTIVES
from pathloom.routing.decomposition.flow import Flow, cancel_cycles, read_flow

__all__ = ["ALGORITHMS", "OBJECTIVES", "Decomposition", "decompose"]

ALGORITHMS = ("best", "greedy")
# An arc is worth a note once the paths miss this share of its flow.
_MISSED_SHARE = 1e-3


@dataclass(frozen=True)
class Decomposition:
    """`paths` come widest first; their `arcs` are positions in the graph's `edges`.

    `load` counts what was minimised, and no simple paths that sum to the flow have less than `bound`. If cycles were
    cancelled, nor have any that deliver its value within it. `notes` says what was left out.
    """

    paths: tuple[Path, ...]
    load: int
    bound: int
    notes: tuple[str, ...] = ()


def decompose(
    flow: nx.DiGraph,
    source: Node | None = None,
    target: Node | None = None,
    *,
    minimize: str = "paths",
    algorithm: str = "best",
    time_limit: float | None = None,
    seed: int = 0,
) -> Decomposition:
    """Split `flow`, a directed graph with the edge attribute `flow`, into simple paths from `source` to `target`.

    This is the problem DMCL of "On the Trade-Off between Control Plane Load and Data Plane Efficiency in Software
    Defined Networks" by Nakibly, Cohen and Katzir; `greedy` is their Algorithm 1 or 5. `best` cancels
    flow on cycles only if it finds no simple paths that carry all of it, and then takes as few paths as it can.

    >>> flow = nx.DiGraph([("a", "b", {"flow": 5}), ("b", "c", {"flow": 5}), ("a", "c", {"flow": 2})])
    >>> [(path.nodes, path.rate) for path in decompose(flow, "a", "c").paths]
    [(('a', 'b', 'c'), 5.0), (('a', 'c'), 2.0)]
    """
    require_choice("minimize", minimize, OBJECTIVES)
    require_choice("algorithm", algorithm, ALGORITHMS)
    deadline, seed = Budget(time_limit), checked_seed(seed)
    given = read_flow(flow, source, target)
    search = Search(given, minimize)
    deadline.reserve(0.5)
    notes = []
    if algorithm == "best":
        search.run_best(deadline, seed)
    elif not search.run_greedy(deadline):
        notes.append("time ran out before greedy had finished, so these paths are from one pass over the arcs")

    names, graph = list(flow), given.graph
    paths = tuple(
        Path((names[graph.source], *(names[graph.heads[arc]] for arc in path)), path, rate)
        for path, rate in sorted(search.split.items(), key=lambda item: -item[1])
    )
    return Decomposition(paths, search.load, search.bound, (*notes, *_left_out(given, search)))


def _left_out(given: Flow, search: Search) -> Iterator[str]:
    left = given.less(search.split)
    missed, cycles = cancel_cycles(left)
    if cycles:
        removed = math.fsum(left.values) - math.fsum(missed.values)
        why = "no simple paths can carry it all" if search.must_cancel else "other simple paths might carry it all"
        yield f"cancelled {cycles} cycle{'s' * (cycles > 1)}, with {removed:.6g} of flow summed over the arcs; {why}"
    pairs = zip(missed.values, given.values, strict=True)
    if faint := sum(miss > _MISSED_SHARE * value for miss, value in pairs):
        yield f"ignored flow on {faint} arc{'s' * (faint > 1)}, within the rounding error of {given.tolerance:.3g}"
