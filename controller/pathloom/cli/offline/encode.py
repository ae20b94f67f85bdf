"""`pathloom encode`: the same paths in every encoding, side by side."""

import math
import pathlib
import random
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from itertools import permutations
from typing import Annotated

import typer

from pathloom.cli.inputs import (
    DemandsOption,
    NetworkArgument,
    OrderOption,
    SeedOption,
    StepOption,
    TimeLimitOption,
    read_topology,
)
from pathloom.cli.output import JsonFlag, print_json, print_table, say, showing_progress, warn
from pathloom.dataplane.flow_files import SHARED_LABEL_RULES, WIRING_FILE, shared_rules, write_flow_files
from pathloom.encoding.cheapest_trees import CheapestTrees
from pathloom.encoding.comparison import NAMES, Encoding, compare, ingress_rules
from pathloom.encoding.pathlets.subpaths import Ints
from pathloom.formats import load_paths
from pathloom.model.errors import InfeasibleError, InputError, require_choice
from pathloom.model.network import Network
from pathloom.model.path import Path
from pathloom.model.wording import counted

_MOST_PAIRS = 40_000
_PATHS_HELP = "A file of paths, or - for standard input. Default: a cheapest path per demand, else per pair."


@dataclass(frozen=True)
class _Row:
    """`fullest_table` counts every rule in the flow files: core, ingress and shared."""

    name: str
    carried: int
    most_core_rules: int
    mean_core_rules: float
    fullest_table: int
    header_bytes: int
    messages_per_path: float


def command(
    network: NetworkArgument,
    paths: Annotated[str | None, typer.Argument(metavar="[PATHS]", help=_PATHS_HELP, show_default=False)] = None,
    table_size: Annotated[
        int | None, typer.Option(metavar="RULES", min=1, max=10**9, help="Recommend an encoding for tables this size.")
    ] = None,
    max_labels: Annotated[int, typer.Option(metavar="N", min=1, help="The most labels on a packet.")] = 3,
    flows: Annotated[
        pathlib.Path | None, typer.Option(metavar="DIR", help="Write a file per switch for ovs-ofctl.")
    ] = None,
    encoding: Annotated[
        str | None,
        typer.Option(metavar="NAME", help=f"For --flows: {', '.join(NAMES)}. Default: as recommended, else pathlets."),
    ] = None,
    demands: DemandsOption = None,
    step: StepOption = None,
    order: OrderOption = None,
    time_limit: TimeLimitOption = None,
    seed: SeedOption = 0,
    as_json: JsonFlag = False,
) -> None:
    """Compare the rules, header bytes and messages that each encoding needs for a set of paths."""
    if encoding is not None:
        require_choice("--encoding", encoding, NAMES)
        if flows is None:
            raise InputError("--encoding chooses what --flows writes; add --flows DIR")
    if network == paths == "-":
        raise InputError("only one of NETWORK and PATHS can come from standard input")
    loaded = read_topology(network, demands, step=step, order=order)
    wanted = _cheapest_paths(loaded, seed) if paths is None else _distinct(load_paths(paths, loaded))
    room = math.inf if table_size is None else table_size - SHARED_LABEL_RULES
    with showing_progress():
        encodings = compare(loaded, wanted, max_labels=max_labels, table_size=room, time_limit=time_limit, seed=seed)
    ingress = ingress_rules(loaded, wanted)
    rows = {one.name: _row(one, ingress) for one in encodings}
    complete = [row for row in rows.values() if row.carried == len(wanted)]
    recommended = _recommend(complete, table_size) if table_size else None

    if as_json:
        summary = {"network": loaded.name, "paths": len(wanted), "table_size": table_size, "recommended": recommended}
        print_json(summary | {"encodings": [asdict(row) for row in rows.values()]})
    else:
        _print_rows(list(rows.values()), f"{loaded.name}: {counted(len(wanted), 'path')}")
        if recommended:
            say(f"\nrecommended for tables of {table_size} rules: {recommended}")
    if table_size and not recommended:
        least = min(complete, key=lambda row: row.fullest_table)
        raise InfeasibleError(f"no encoding fits --table-size {table_size}; {least.name} fits {least.fullest_table}")
    if flows is not None:
        name = encoding or recommended or "pathlets"
        if table_size and (needed := rows[name].fullest_table) > table_size:
            raise InfeasibleError(f"{name} does not fit --table-size {table_size}; it fits {needed}")
        write_flow_files(flows, loaded, wanted, encodings[NAMES.index(name)])
        if not as_json:
            say(f"wrote {name} flows for {len(loaded.switches)} switches to {flows}; {WIRING_FILE} there has the ports")


def _cheapest_paths(network: Network, seed: int) -> list[Path]:
    pairs = [(network.index[source], network.index[target]) for source, target in network.demands]
    if not pairs:
        pairs = list(permutations(range(len(network.switches)), 2))
        if len(pairs) > _MOST_PAIRS:
            warn(f"drew {_MOST_PAIRS} of the {len(pairs)} pairs of switches; give PATHS or --demands to choose")
            pairs = sorted(random.Random(seed).sample(pairs, _MOST_PAIRS))
    trees = CheapestTrees(network)
    paths = [network.path(arcs) for pair in pairs if (arcs := trees.path(*pair))]
    if not paths:
        raise InfeasibleError(f"{network.name}: no pair of switches has a path to encode")
    if len(paths) < len(pairs):
        warn(f"left out {counted(len(pairs) - len(paths), 'pair')} with no path")
    return paths


def _distinct(paths: Sequence[Path]) -> list[Path]:
    distinct = list({path.arcs: path for path in paths}.values())
    if len(distinct) < len(paths):
        warn(f"left out {counted(len(paths) - len(distinct), 'repeated path')}")
    return distinct


def _row(encoding: Encoding, ingress: Ints) -> _Row:
    return _Row(
        name=encoding.name,
        carried=encoding.carried,
        most_core_rules=int(encoding.core.max()),
        mean_core_rules=round(float(encoding.core.mean()), 1),
        fullest_table=int((encoding.core + ingress).max()) + len(shared_rules(encoding)),
        header_bytes=encoding.header_bytes,
        messages_per_path=round(float(encoding.messages), 2),
    )


def _recommend(rows: Sequence[_Row], table_size: int) -> str | None:
    """The shortest header that fits, then the emptiest table. Path switching comes last: it needs to shift bits."""
    fitting = [row for row in rows if row.fullest_table <= table_size]
    fitting.sort(key=lambda row: (row.name == "path-switching", row.header_bytes, row.fullest_table))
    return fitting[0].name if fitting else None


def _print_rows(rows: Sequence[_Row], title: str) -> None:
    numbers = ("paths carried", "core rules, most", "core rules, mean", "fullest table", "header bytes", "messages")
    cells = [
        (
            row.name,
            row.carried,
            row.most_core_rules,
            f"{row.mean_core_rules:.1f}",
            row.fullest_table,
            row.header_bytes,
            f"{row.messages_per_path:.2f}",
        )
        for row in rows
    ]
    print_table(("encoding", *numbers), cells, title=title, right=numbers)
