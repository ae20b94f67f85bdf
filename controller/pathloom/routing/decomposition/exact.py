"""The exact search: a mixed-integer program with one slot for each path that a better decomposition could have.

A slot picks a path with binary variables and sends flow along it, as in "Fast, Flexible, and Exact Minimum Flow
Decompositions via ILP" by Dias, Williams, Mumey and Tomescu. Arcs that share no path each get a slot of their own.
"""

from collections.abc import Hashable
from dataclasses import replace

from pathloom.model.budget import require_time
from pathloom.model.search import Deadline
from pathloom.routing.decomposition.core import Core
from pathloom.routing.decomposition.cover import antichain, most_paths
from pathloom.routing.decomposition.cycles import fullest
from pathloom.routing.decomposition.digraph import ROUNDING, Split, breadth_first
from pathloom.routing.decomposition.program import Program
from pathloom.routing.decomposition.rates import fit_rates
from pathloom.routing.decomposition.simple import forbid_cycles

# Beyond this many pairs of slot and arc, HiGHS gets nowhere and overruns its time limit.
_MOST_VARIABLES = 20_000
# Flow below this share of the largest is lost in HiGHS's tolerances, so the program takes it as approximate.
_RESOLUTION = 1e-6


def search(core: Core, load: int, deadline: Deadline, report: str) -> tuple[Split | None, int]:
    """A decomposition with at most this control load, if one is found, and a lower bound on any decomposition."""
    anchors = antichain(core, deadline)
    spare = most_paths(core, load, deadline) - len(anchors)
    if (len(anchors) + spare) * len(core.chains) > _MOST_VARIABLES:
        return None, 0
    program, slots = _program(core, anchors, spare, load, deadline)
    program.report(report)
    while (values := program.search(load, deadline)) is not None:
        trees = ({core.graph.heads[arc]: arc for arc in slot if values[slot[arc]] > 0.5} for slot in slots)
        paths = [path for tree in trees if (path := core.graph.trace(tree))]
        if split := fullest(core, core.remainder.rate, paths) if core.remainder else fit_rates(core, paths):
            return split, program.bound
        # The paths fit only within the solver's tolerance: rule this choice out.
        signs = {column: 1 if values[column] > 0.5 else -1 for slot in slots for column in slot.values()}
        program.row(("not", len(program.rows)), upper=sum(map(len, paths)) - 1, entries=signs)
    return None, program.bound


def _program(
    core: Core, anchors: list[int], spare: int, load: int, deadline: Deadline
) -> tuple[Program, list[dict[int, int]]]:
    """The program, and for each slot the column that says whether it takes an arc."""
    graph = core.graph
    program = Program()
    unit = max(core.values)
    blur = core.tolerance / unit + (_RESOLUTION if min(core.values) < 10 * _RESOLUTION * unit else 0)
    shares = [value / unit for value in core.values]
    program.row("load", upper=load)
    for arc, share in enumerate(shares):
        program.row(("sum", arc), 0 if arc in core.optional else share - blur, share + blur)
        program.row(("covered", arc), lower=arc not in core.optional)
    if remainder := core.remainder:
        program.row("rate", remainder.rate / unit - blur, remainder.rate / unit + blur)
    for slot in range(len(anchors), len(anchors) + spare - 1):
        program.row(("heavier", slot), lower=0)

    slots = []
    for slot, anchor in enumerate([*anchors, *[None] * spare]):
        program.row(("start", slot), upper=1)
        usable = range(len(shares)) if anchor is None else _arcs_with(core, anchor, spare)
        most = 1.0 if anchor is None else shares[anchor]
        columns = {}
        for arc in usable:
            require_time(deadline)
            takes: dict[Hashable, float] = {"load": core.loads[arc], ("covered", arc): 1}
            sends: dict[Hashable, float] = {("sum", arc): 1}
            program.row(("only if", slot, arc), upper=0)
            takes["only if", slot, arc], sends["only if", slot, arc] = -min(most, shares[arc]) - blur, 1
            for node, sign in ((graph.tails[arc], -1), (graph.heads[arc], 1)):
                if node not in (graph.source, graph.target):
                    for kind, entries in (("path", takes), ("flow", sends)):
                        program.row((kind, slot, node), 0, 0)
                        entries[kind, slot, node] = sign
            if graph.tails[arc] == graph.source:
                takes["start", slot] = 1
                sends |= {
                    ("heavier", s): sign for s, sign in ((slot, 1), (slot - 1, -1)) if ("heavier", s) in program.rows
                }
            if remainder:
                sends["rate"] = graph.tails[arc] == graph.source
            columns[arc] = program.binary(core.loads[arc], takes)
            program.column(0, sends)
        if anchor is not None:
            program.row(("anchored", slot), lower=1, entries={columns[anchor]: 1})
        if core.components:
            forbid_cycles(program, core, columns, slot)
        slots.append(columns)
    return program, slots


def _arcs_with(core: Core, anchor: int, spare: int) -> list[int]:
    """The arcs that the heaviest path over the anchor can take. It shares the anchor with `spare` others at most."""
    graph = core.graph
    floor = core.values[anchor] / (spare + 1) * (1 - ROUNDING) - 2 * core.tolerance
    after = breadth_first(replace(graph, source=graph.heads[anchor]), core.values, floor)
    before = breadth_first(replace(graph.reverse, source=graph.tails[anchor]), core.values, floor)
    return [
        arc
        for arc, value in enumerate(core.values)
        if arc == anchor or (value > floor and (graph.tails[arc] in after or graph.heads[arc] in before))
    ]
