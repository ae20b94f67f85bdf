"""Simple paths in a graph with cycles: a quick search for a heavy one, and rows that keep a chosen one simple."""

from collections.abc import Hashable, Mapping
from heapq import heappop, heappush
from typing import NamedTuple

from pathloom.model.budget import require_time
from pathloom.model.search import Deadline
from pathloom.routing.decomposition.core import Core
from pathloom.routing.decomposition.digraph import Arcs
from pathloom.routing.decomposition.program import Program

# How often the search may go on from one node, each time with a heavier way there.
_VISITS = 3


class _Way(NamedTuple):
    """A path from the source, as its last arc and the way before. `passed` has its nodes in this strong component."""

    gain: float
    arc: int
    before: "_Way | None"
    passed: frozenset[int]


def heavy_path(core: Core, gains: Mapping[int, float], deadline: Deadline) -> tuple[float, Arcs]:
    """A simple path over the arcs of `gains` with a large sum of them, if there is any. The largest is NP-hard."""
    graph, component = core.graph, core.components
    ways = {graph.source: _Way(0.0, -1, None, frozenset())}
    visits = [0] * graph.size
    # Heaviest first within a component, so that the search follows a run of good arcs to its end.
    queue = [(component[graph.source], 0.0, graph.source)]
    while queue:
        require_time(deadline)
        _, key, node = heappop(queue)
        if (way := ways[node]).gain != -key:
            continue
        visits[node] += 1
        passed = way.passed | {node}
        for arc, head in graph.leaving[node]:
            if arc in gains and head not in passed and (head not in ways or way.gain + gains[arc] > ways[head].gain):
                inside = component[head] == component[node]
                ways[head] = _Way(way.gain + gains[arc], arc, way, passed if inside else frozenset())
                if visits[head] < _VISITS:
                    heappush(queue, (component[head], -ways[head].gain, head))
    if graph.target not in ways:
        return -float("inf"), ()
    path, way = [], ways[graph.target]
    while way.before is not None:
        path.append(way.arc)
        way = way.before
    return ways[graph.target].gain, tuple(reversed(path))


def forbid_cycles(program: Program, core: Core, takes: Mapping[int, int], name: Hashable) -> None:
    """Number the nodes so that each arc whose binary column `takes[arc]` is 1 leads to a higher number.

    These are the constraints of Miller, Tucker and Zemlin, with a row that lets a path enter each node once.
    """
    graph, component = core.graph, core.components
    inside = [arc for arc in takes if component[graph.tails[arc]] == component[graph.heads[arc]]]
    nodes = sorted({node for arc in inside for node in (graph.tails[arc], graph.heads[arc])})
    number = {node: program.column(0, {}, upper=len(nodes) - 1) for node in nodes}
    for arc in inside:
        entries = {number[graph.tails[arc]]: 1, number[graph.heads[arc]]: -1, takes[arc]: len(nodes)}
        program.row(("rising", name, arc), upper=len(nodes) - 1, entries=entries)
    for node in nodes:
        entering = {takes[arc]: 1 for arc, _ in graph.reverse.leaving[node] if arc in takes}
        program.row(("once", name, node), upper=1, entries=entering)
