"""`pathloom decompose`: split the flows of a file into few paths."""

from pathlib import Path as File
from typing import Annotated, Any

import typer

from pathloom.cli.inputs import SeedOption, TimeLimitOption
from pathloom.cli.loads import MinimizeOption, path_documents, verdict
from pathloom.cli.output import JsonFlag, print_json, print_table, say, showing_progress, warn
from pathloom.cli.plot import PlotOption, draw
from pathloom.formats import load_flows
from pathloom.formats.flows import Flow
from pathloom.model.errors import InputError, require_choice, suggestion
from pathloom.model.network import as_network
from pathloom.model.search import progress
from pathloom.routing.decomposition import ALGORITHMS, OBJECTIVES, Decomposition, decompose

_FILE_HELP = (
    "A Catfish .graph file, a table of 'source target flow', or a network whose links have a flow; - for stdin."
)


def command(
    file: Annotated[str, typer.Argument(metavar="FILE", help=_FILE_HELP, show_default=False)],
    source: Annotated[
        str | None, typer.Option(metavar="NODE", help="Where the flow starts; found if left out.")
    ] = None,
    target: Annotated[str | None, typer.Option(metavar="NODE", help="Where the flow ends; found if left out.")] = None,
    name: Annotated[str | None, typer.Option("--flow", metavar="NAME", help="Only this flow of the file.")] = None,
    minimize: MinimizeOption = "paths",
    algorithm: Annotated[str, typer.Option(metavar="NAME", help=f"One of {', '.join(ALGORITHMS)}.")] = "best",
    time_limit: TimeLimitOption = None,
    seed: SeedOption = 0,
    plot: PlotOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Split a given flow into the fewest paths, or into paths with the fewest nodes.

    Example: pathloom decompose flow.csv --minimize nodes
    """
    require_choice("--minimize", minimize, OBJECTIVES)
    require_choice("--algorithm", algorithm, ALGORITHMS)
    flows = _chosen(load_flows(file), name)
    if plot and len(flows) > 1:
        raise InputError(f"--plot: {file} holds {len(flows)} flows; pick one, as in --flow {flows[0].name!r}")
    for note in dict.fromkeys(note for flow in flows for note in flow.notes):
        warn(f"{file}: {note}")

    solved, failures = [], []
    options: dict[str, Any] = {"minimize": minimize, "algorithm": algorithm, "time_limit": time_limit, "seed": seed}
    with showing_progress():
        for number, flow in enumerate(flows, 1):
            progress.info(f"decompose: flow {number} of {len(flows)}")
            try:
                answer = decompose(flow.graph, source or flow.source, target or flow.target, **options)
            except InputError as error:
                # One bad flow must not cost the answers for all the others.
                failures.append(f"{file}: {flow.name}: {error}" if len(flows) > 1 else f"{file}: {error}")
                continue
            solved.append((flow, answer))
            for note in answer.notes:
                warn(f"{flow.name}: {note}")

    if as_json and solved:
        print_json({"algorithm": algorithm, "minimize": minimize, "flows": [_document(*each) for each in solved]})
    elif len(solved) == 1:
        _print_paths(*solved[0], minimize)
    elif solved:
        _print_overview(solved, minimize)
    if failures:
        raise InputError("\n".join(failures))
    if plot:
        _draw(plot, *solved[0])


def _chosen(flows: list[Flow], name: str | None) -> list[Flow]:
    chosen = [flow for flow in flows if name in (None, flow.name)]
    if not chosen:
        raise InputError(f"--flow: no flow is called {name!r}{suggestion(name, (flow.name for flow in flows))}")
    return chosen


def _document(flow: Flow, answer: Decomposition) -> dict[str, Any]:
    totals = {"name": flow.name, "load": answer.load, "bound": answer.bound, "notes": answer.notes}
    return totals | {"paths": path_documents(answer.paths)}


def _print_paths(flow: Flow, answer: Decomposition, minimize: str) -> None:
    rows = [
        (number, f"{path.rate:.13g}", len(path.arcs), " > ".join(map(str, path.nodes)))
        for number, path in enumerate(answer.paths, 1)
    ]
    print_table(("Path", "Flow", "Hops", "Nodes"), rows, right=("Path", "Flow", "Hops"))
    say()
    say(f"{flow.name}: {verdict(answer.paths, minimize, answer.bound)}.")


def _print_overview(solved: list[tuple[Flow, Decomposition]], minimize: str) -> None:
    columns = "Flow", "Arcs", "Paths", "Nodes", "Bound"
    rows = [
        (flow.name, len(flow.graph.edges), len(one.paths), sum(len(path.nodes) for path in one.paths), one.bound)
        for flow, one in solved
    ]
    print_table(columns, rows, right=columns[1:])
    say()
    proved = sum(answer.load == answer.bound for _, answer in solved)
    say(f"{proved} of {len(solved)} flows have the fewest {minimize} possible. --flow NAME or --json lists the paths.")


def _draw(file: File, flow: Flow, answer: Decomposition) -> None:
    # A network drops self-loops, so it numbers the arcs differently.
    kept = [position for position, (tail, head) in enumerate(flow.graph.edges()) if tail != head]
    renumbered = {old: new for new, old in enumerate(kept)}
    network = as_network(flow.graph)
    paths = [network.path([renumbered[arc] for arc in path.arcs], path.rate) for path in answer.paths]
    marked = {"source": paths[0].nodes[:1], "target": paths[0].nodes[-1:]} if paths else None
    draw(file, network, paths, title=flow.name, marked=marked)
