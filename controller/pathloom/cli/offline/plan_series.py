"""`pathloom plan --step all`: each matrix of a series in turn, every plan starting from the one before."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path as File
from statistics import fmean
from typing import Any

from pathloom.cli.offline.plan_report import percent
from pathloom.cli.output import print_json, print_table, say, warn
from pathloom.cli.plot import drawing
from pathloom.cli.spreadsheet import write_table
from pathloom.formats import Series
from pathloom.model.errors import InfeasibleError
from pathloom.model.search import progress
from pathloom.model.units import format_rate
from pathloom.routing.concurrent import Plan, objective_named, plan
from pathloom.routing.failures.outcome import figures_of

_STEPS_SHOWN = 40


@dataclass(frozen=True)
class Step:
    """`ecmp` is the utilisation if ECMP routed all of the `traffic`, and `moved` the share that changed paths."""

    step: int
    time: str
    traffic: float
    utilisation: float
    ecmp: float
    moved: float
    fraction: float
    throughput: float
    bound: float
    timed_out: bool
    reason: str


def plan_series(series: Series, options: Mapping[str, Any]) -> list[Step]:
    steps = []
    before: Plan | None = None
    for step, (matrix, time) in enumerate(zip(series.matrices, series.times, strict=True)):
        answer = plan(series.network, matrix, **options, previous=before if options["algorithm"] == "best" else None)
        ecmp = plan(series.network, matrix, objective="utilisation", algorithm="ecmp").utilisation
        scores = answer.utilisation, ecmp, figures_of(answer, before).moved or 0.0, answer.fraction, answer.throughput
        steps.append(Step(step, time, sum(matrix.values()), *scores, answer.bound, answer.timed_out, answer.reason))
        # A gap in the measurements should not make the next step start afresh.
        before = answer if answer.throughput else before
        count = len(series.matrices)
        progress.info("planned %d of %d steps", len(steps), count, extra={"done": len(steps) / count})
    return steps


def report_series(
    steps: list[Step], options: Mapping[str, Any], as_json: bool, csv: File | None, plot: File | None
) -> None:
    if late := sum(step.timed_out for step in steps):
        warn(f"time ran out in {late} of {len(steps)} steps; a longer --time-limit may give better plans")
    objective = objective_named(options["objective"])
    if as_json:
        print_json(
            {"algorithm": str(options["algorithm"]), "objective": objective, "steps": [asdict(step) for step in steps]}
        )
    else:
        _print_steps(steps, objective)
    if csv:
        write_table(csv, [asdict(step) for step in steps])
    if plot:
        _draw(plot, steps, str(options["algorithm"]))
    if failed := [step for step in steps if step.reason]:
        more = f" and {len(failed) - 1} more" if len(failed) > 1 else ""
        raise InfeasibleError(f"step {failed[0].step}{more}: {failed[0].reason}")


def _print_steps(steps: list[Step], objective: str) -> None:
    busiest = sorted(steps, key=lambda step: (round(step.throughput / (step.traffic or 1), 6), -step.utilisation))
    shown = sorted(busiest[:_STEPS_SHOWN], key=lambda step: step.step)
    columns = {
        "Step": [str(step.step) for step in shown],
        "Time": [step.time for step in shown],
        "Traffic": [format_rate(step.traffic) for step in shown],
        "Carried": [format_rate(step.throughput) * (objective != "utilisation") for step in shown],
        "Least share": [percent(step.fraction) * (objective == "concurrent") for step in shown],
        "Busiest link": [percent(step.utilisation) for step in shown],
        "With ecmp": [percent(step.ecmp) for step in shown],
        "Moved": [percent(round(step.moved, 4)) for step in shown],
    }
    columns = {name: cells for name, cells in columns.items() if any(cells)}
    print_table(list(columns), zip(*columns.values(), strict=True), right=[name for name in columns if name != "Time"])
    if len(steps) > len(shown):
        say(f"... and {len(steps) - len(shown)} more steps, none of them busier; --csv and --json list them all.")
    say()
    say(f"Busiest link: {_summary({step.step: step.utilisation for step in steps})}.")
    say(f"With ecmp: {_summary({step.step: step.ecmp for step in steps})}.")
    if len(steps) > 1:
        say(f"Traffic moved: {_summary({step.step: round(step.moved, 4) for step in steps[1:]})}.")


def _summary(shares: dict[int, float]) -> str:
    worst = max(shares, key=shares.__getitem__)
    return f"{percent(fmean(shares.values()))} on average and {percent(shares[worst])} at most, in step {worst}"


def _draw(file: File, steps: list[Step], algorithm: str) -> None:
    from matplotlib.ticker import MaxNLocator

    from pathloom.bench.figures import COLOURS

    with drawing(file, size=(11, 6)) as figure:
        above, below = figure.subplots(2, sharex=True, height_ratios=(3, 1))
        look: Any = {"marker": "o" if len(steps) <= _STEPS_SHOWN else "", "linewidth": 1.2}
        above.plot([100 * step.ecmp for step in steps], color=COLOURS[1], label="ecmp", **look)
        above.plot([100 * step.utilisation for step in steps], color=COLOURS[0], label=f"plan ({algorithm})", **look)
        below.plot([100 * step.moved for step in steps], color=COLOURS[0], **look)
        above.set(ylabel="Busiest link, % of capacity", ylim=(0, None))
        below.set(xlabel="Step", ylabel="Traffic moved, %", ylim=(0, None))
        below.xaxis.set_major_locator(MaxNLocator(integer=True))
        above.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
        for axes in (above, below):
            axes.grid(axis="y")
