"""`pathloom plan`: plan for all demands, for a series of matrices, or without each link in turn."""

import math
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
    SurviveOption,
    TimeLimitOption,
    UnitOption,
    algorithm_named,
    read_network,
    read_series,
    require_demands,
    switch_named,
)
from pathloom.cli.offline.failures_cluster import examiner_at
from pathloom.cli.offline.failures_report import report_ranking, warn_of_late_replans
from pathloom.cli.offline.plan_evaluation import (
    DownOption,
    EvaluateOption,
    OnePlanOption,
    read_other_demands,
    report_trial,
    try_out,
)
from pathloom.cli.offline.plan_report import draw_plan, path_rows, report_plan, warn_if_late
from pathloom.cli.offline.plan_series import plan_series, report_series
from pathloom.cli.output import JsonFlag, showing_progress
from pathloom.cli.plot import PlotOption
from pathloom.cli.spreadsheet import CsvOption, write_table
from pathloom.formats import Series
from pathloom.model.errors import InfeasibleError, InputError
from pathloom.model.network import Network, Node
from pathloom.model.search import Deadline
from pathloom.routing.concurrent import ALGORITHMS, BASELINES, plan
from pathloom.routing.failures import rank_failures
from pathloom.routing.failures.scenarios import outages
from pathloom.routing.failures.study import Study


def command(
    source: NetworkArgument,
    demands: DemandsOption = None,
    capacity: CapacityOption = None,
    objective: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="concurrent: the greatest share of every demand (the default). utilisation: the least load on the "
            "busiest link (the default for a series or an evaluation). throughput: the most traffic.",
        ),
    ] = None,
    max_paths: Annotated[
        list[str] | None,
        typer.Option(metavar="[SWITCH=]N", help="The most paths on every switch, or on one. Can be repeated."),
    ] = None,
    max_stretch: Annotated[
        float | None, typer.Option(metavar="FACTOR", help="No path has more than this times its demand's least delay.")
    ] = None,
    max_segments: Annotated[
        int | None,
        typer.Option(metavar="N", help="Plan for segment routing: paths of least cost, with at most N - 1 waypoints."),
    ] = None,
    survive: SurviveOption = None,
    algorithm: Annotated[
        str, typer.Option(metavar="NAME", help=f"One of {', '.join(ALGORITHMS)}, or your own module:function.")
    ] = "best",
    step: Annotated[
        str | None, typer.Option(metavar="N|all", help="The matrix of a series, counted from 0, or each in turn.")
    ] = None,
    scale: ScaleOption = None,
    unit: UnitOption = None,
    order: OrderOption = None,
    one_plan: OnePlanOption = None,
    evaluate: EvaluateOption = None,
    down: DownOption = None,
    failures: Annotated[
        bool, typer.Option("--failures", help="Replan without each link in turn, and rank the links by harm.")
    ] = False,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run --failures on this Dask cluster.")
    ] = None,
    time_limit: TimeLimitOption = None,
    seed: SeedOption = 0,
    plot: PlotOption = None,
    csv: CsvOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Find paths and rates for all demands, within link capacities and table sizes.

    Example: pathloom plan sndlib/polska --capacity 500M --max-paths 21
    """
    if scheduler is not None and not failures:
        raise InputError("--scheduler: only --failures runs on a cluster; add it")
    if step == "all" and failures:
        raise InputError("--failures: it takes one matrix of a series; give its number with --step")
    for flag, value in (("--survive", survive), ("--max-segments", max_segments)):
        if value is not None and (failures or step == "all"):
            raise InputError(f"{flag}: it cannot be combined with {'--failures' if failures else '--step all'}")
    if csv and failures:
        raise InputError("--csv: it writes the paths of one plan; `pathloom failures --csv` writes a ranking")
    trials = [flag for flag, value in (("--one-plan", one_plan), ("--evaluate", evaluate), ("--down", down)) if value]
    if trials and (failures or step == "all"):
        raise InputError(f"{trials[0]}: it cannot be combined with {'--failures' if failures else '--step all'}")
    if one_plan and step is not None:
        raise InputError("--one-plan: it names its own steps; leave out --step")
    reading = {"scale": scale, "unit": unit, "order": order}
    series = read_series(source, demands, capacity, **reading) if step == "all" or one_plan else None
    network = series.network if series else read_network(source, demands, capacity, step=step, **reading)
    require_demands(series.matrices if series else [network.demands], demands or source)
    if objective is None:
        objective = "utilisation" if (series or trials) and algorithm in ("best", *BASELINES) else "concurrent"
    options: dict[str, Any] = {
        "objective": objective,
        "max_paths": _limits(network, max_paths or []),
        "max_stretch": max_stretch,
        "algorithm": algorithm_named(algorithm),
        "time_limit": time_limit,
        "seed": seed,
    }
    if trials:
        other = read_other_demands(network, source, evaluate, capacity, **reading) if evaluate else None
        options |= {"survive": survive, "max_segments": max_segments}
        trial = try_out(series or Series(network, (network.demands,), ("",)), one_plan, other, down or [], options)
        report_trial(trial, algorithm, as_json, csv, plot)
        return
    if series:
        with showing_progress():
            steps = plan_series(series, options)
        report_series(steps, options, as_json, csv, plot)
        return
    with showing_progress():
        answer = plan(network, **options, survive=survive, max_segments=max_segments)
    warn_if_late(answer)
    if failures:
        _rank_links(network, Study(answer, options, counts_moved=True), scheduler, as_json, plot)
        return
    report_plan(network, answer, algorithm, as_json, plot)
    if csv:
        write_table(csv, path_rows(network, answer))
    if answer.reason:
        raise InfeasibleError(answer.reason)


def _rank_links(network: Network, study: Study, scheduler: str | None, as_json: bool, plot: File | None) -> None:
    with showing_progress():
        ranking = rank_failures(study, outages(network, "links"), Deadline(math.inf), examiner_at(scheduler))
    warn_of_late_replans(ranking)
    report_ranking(network, ranking, as_json)
    if plot:
        worst = [network.arcs[scenario.down[0]] for scenario in ranking.scenarios[:1]]
        draw_plan(plot, network, study.intact, {"worst link to lose": worst}, " while all links are up")


def _limits(network: Network, texts: list[str]) -> dict[Node, int]:
    """A limit for one switch overrides the limit for all, in whichever order they come."""
    common: dict[Node, int] = {}
    own: dict[Node, int] = {}
    for text in texts:
        name, named, number = text.rpartition("=")
        if not number.strip().isdecimal() or len(number) > 100:
            raise InputError(f"--max-paths: expected a whole number, or SWITCH=NUMBER, not {text!r}")
        if named:
            own[switch_named(network, name, "--max-paths")] = int(number)
        else:
            common = dict.fromkeys(network.switches, int(number))
    return common | own
