"""Lower bounds from the fact that every arc needs a path, whatever the rates."""

from collections.abc import Hashable, Sequence

from pathloom.model.budget import require_time
from pathloom.model.search import Deadline
from pathloom.routing.decomposition.core import Core
from pathloom.routing.decomposition.flow import Flow
from pathloom.routing.decomposition.program import Program
from pathloom.routing.highs import round_up


def evident_load(flow: Flow, minimize: str) -> int:
    """A bound that needs no solver: no two arcs out of the source, or into the target, share a path."""
    graph, needed = flow.graph, [arc for arc in flow.live if arc not in flow.cyclic]
    first = sum(graph.tails[arc] == graph.source for arc in needed)
    last = sum(graph.heads[arc] == graph.target for arc in needed)
    paths = max(first, last, 1)
    return paths if minimize == "paths" else paths + max(paths, len(needed))


def _cover(core: Core, costs: Sequence[float], deadline: Deadline, load: float = float("inf")) -> Program:
    """Solve for the number of paths on each arc: one or more, conserved at the nodes, with `load` at most."""
    graph, program = core.graph, Program(presolve="off")
    for arc in range(len(costs)):
        require_time(deadline)
        program.row(arc, lower=arc not in core.optional)
    program.row("load", upper=load)
    for node in range(1, graph.size - 1):
        program.row(("node", node), 0, 0)
    for arc, cost in enumerate(costs):
        require_time(deadline)
        entries: dict[Hashable, float] = {arc: 1, "load": core.loads[arc]}
        for node, sign in ((graph.tails[arc], -1), (graph.heads[arc], 1)):
            if node not in (graph.source, graph.target):
                entries["node", node] = sign
        program.column(cost, entries)
    program.solve(deadline)
    return program


def least_load(core: Core, deadline: Deadline) -> int:
    """The control load of the lightest set of paths that covers every arc."""
    return round_up(_cover(core, core.loads, deadline).objective) if core.chains else 0


def most_paths(core: Core, load: int, deadline: Deadline) -> int:
    """The most paths that an optimal decomposition of at most this control load can have."""
    starts = [-float(tail == core.graph.source) for tail in core.graph.tails]
    # The paths of an optimum are linearly independent, or rate could be shifted among them until one is empty.
    dimension = len(core.chains) - core.graph.size + 2
    return min(dimension, int(1e-4 - _cover(core, starts, deadline, load).objective))


def antichain(core: Core, deadline: Deadline) -> list[int]:
    """A largest set of arcs of which no two share a path: the dual of covering with the fewest paths."""
    duals = _cover(core, [float(tail == core.graph.source) for tail in core.graph.tails], deadline).duals
    return [arc for arc in range(len(core.chains)) if duals[arc] > 0.5 and arc not in core.optional]
