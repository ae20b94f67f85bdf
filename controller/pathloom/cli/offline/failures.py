"""`pathloom failures`: what the loss of each link, switch or group does, the worst first."""

from pathlib import Path as File
from typing import Annotated, Any

import typer

from pathloom.cli.inputs import (
    CapacityOption,
    DemandsOption,
    NetworkArgument,
    OrderOption,
    ScaleOption,
    SeedOption,
    StepOption,
    TimeLimitOption,
    UnitOption,
    algorithm_named,
    read_with_demands,
    switch_named,
)
from pathloom.cli.offline.failures_cluster import examiner_at
from pathloom.cli.offline.failures_report import (
    draw_failures,
    link_rows,
    print_failures,
    scenario_rows,
    show_json,
    warn_of_late_replans,
)
from pathloom.cli.offline.plan_report import warn_if_late
from pathloom.cli.output import JsonFlag, showing_progress
from pathloom.cli.plot import PlotOption
from pathloom.cli.spreadsheet import CsvOption, writable, write_table
from pathloom.formats.text.yaml_text import read_yaml
from pathloom.model.errors import InputError, suggestion
from pathloom.model.network import Network
from pathloom.routing.failures import failures_by
from pathloom.routing.failures.scenarios import KINDS, FailLike, links_of


def command(
    source: NetworkArgument,
    demands: DemandsOption = None,
    capacity: CapacityOption = None,
    fail: Annotated[
        str,
        typer.Option(
            metavar="WHAT",
            help="links, switches, risks (the shared-risk groups), or a YAML file that maps names to lists of "
            "switches and of links, such as `storm: [Bern, [Basel, Zurich]]`.",
        ),
    ] = "links",
    algorithm: Annotated[
        str,
        typer.Option(
            metavar="NAME", help="best replans; ecmp and shortest do what routers do; module:function is your own."
        ),
    ] = "best",
    objective: Annotated[
        str, typer.Option(metavar="NAME", help="utilisation, concurrent or throughput, as in plan.")
    ] = "utilisation",
    step: StepOption = None,
    scale: ScaleOption = None,
    unit: UnitOption = None,
    order: OrderOption = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    time_limit: TimeLimitOption = None,
    seed: SeedOption = 0,
    plot: PlotOption = None,
    csv: CsvOption = None,
    links_csv: Annotated[
        File | None, typer.Option(metavar="FILE", callback=writable, help="Write each link's worst load as CSV.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Rank failures by the traffic that they cut off, and by how full they leave the busiest link.

    Example: pathloom failures sndlib/polska --capacity 5G --algorithm ecmp
    """
    network = read_with_demands(source, demands, capacity, step=step, scale=scale, unit=unit, order=order)
    chosen = _scenarios(network, fail)
    options = {"objective": objective, "algorithm": algorithm_named(algorithm), "seed": seed}
    with showing_progress():
        answer = failures_by(examiner_at(scheduler), network, None, chosen, time_limit, **options)
    warn_if_late(answer.intact)
    warn_of_late_replans(answer)
    if as_json:
        show_json(network, answer, algorithm)
    else:
        print_failures(network, answer, algorithm)
    if csv:
        write_table(csv, scenario_rows(network, answer))
    if links_csv:
        write_table(links_csv, link_rows(network, answer))
    if plot:
        draw_failures(plot, network, answer)


def _scenarios(network: Network, fail: str) -> FailLike:
    if fail in KINDS:
        return fail
    if not File(fail).exists():
        raise InputError(f"--fail: {fail!r} is neither a file nor one of {', '.join(KINDS)}{suggestion(fail, KINDS)}")
    document = read_yaml(fail)
    scenarios: dict[str, list[Any]] = {}
    with document.at():
        if not isinstance(document.data, dict) or not document.data:
            raise InputError("expected names, each with a list of switches and links, such as `storm: [a, [b, c]]`")
    for name, parts in document.data.items():
        with document.at(name):
            if not isinstance(parts, list):
                raise InputError(f"{name}: expected a list of switches and links, such as [a, [b, c]]")
        scenarios[name] = []
        for position, part in enumerate(parts):
            with document.at(name, position):
                scenarios[name].append(_part(network, name, part))
    return scenarios


def _part(network: Network, name: str, part: Any) -> Any:
    """A switch, or the two switches of a link."""
    if isinstance(part, str):
        return switch_named(network, part, name)
    if not (isinstance(part, list) and len(part) == 2 and all(isinstance(end, str) for end in part)):
        raise InputError(f"{name}: expected a switch, or a link as its two switches, such as [b, c]")
    ends = tuple(switch_named(network, end, name) for end in part)
    links_of(network, ends, name)  # Checked here, where the error can name the line.
    return ends
