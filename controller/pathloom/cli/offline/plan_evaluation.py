"""`pathloom plan` with `--one-plan`, `--evaluate` or `--down`: what one plan does with each matrix, unchanged."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path as File
from statistics import fmean
from typing import Annotated, Any

import typer

from pathloom.cli.inputs import switch_named
from pathloom.cli.offline.plan_report import arc_ends, bound_sentence, percent, plan_document, warn_if_late
from pathloom.cli.output import print_json, print_table, say, showing_progress, warn
from pathloom.cli.plot import drawing
from pathloom.cli.spreadsheet import write_table
from pathloom.formats import Series, load_series
from pathloom.model.errors import InfeasibleError, InputError
from pathloom.model.network import Arc, Network
from pathloom.model.units import format_rate
from pathloom.routing.concurrent import Plan, plan
from pathloom.routing.evaluation import Evaluation, evaluate
from pathloom.routing.failures.scenarios import arc_name, links_of

_STEPS_SHOWN = 20

OnePlanOption = Annotated[
    str | None,
    typer.Option(
        "--one-plan",
        metavar="all|FIRST-LAST",
        help="Make one plan for these steps of a series, and show what it does with every step.",
    ),
]
EvaluateOption = Annotated[
    str | None,
    typer.Option("--evaluate", metavar="FILE", help="Show what the plan does with this other matrix or series."),
]
DownOption = Annotated[
    list[str] | None,
    typer.Option(
        "--down", metavar="SWITCH[,SWITCH]", help="Show what the plan does without this switch or link. Repeatable."
    ),
]


@dataclass(frozen=True)
class Step:
    """One matrix on the plan, which was `planned_for` it or not. `ecmp` is the utilisation that ECMP would give."""

    step: int
    time: str
    planned_for: bool
    traffic: float
    lost: float
    utilisation: float
    busiest: str
    ecmp: float


@dataclass(frozen=True)
class Trial:
    """A plan, and what it does with the matrices of a series while the arcs `down` are."""

    network: Network
    answer: Plan
    down: Sequence[Arc]
    whole: Evaluation
    steps: Sequence[Step]


def _steps_named(text: str, count: int) -> range:
    if text == "all":
        return range(count)
    ends = re.fullmatch(r"(\d{1,9})-(\d{1,9})", text.strip())
    if not ends or not int(ends[1]) <= int(ends[2]) < count:
        raise InputError(f"--one-plan: expected all, or a range of steps within 0-{count - 1}, not {text!r}")
    return range(int(ends[1]), int(ends[2]) + 1)


def _arcs_named(network: Network, texts: Sequence[str]) -> list[Arc]:
    """The arcs of some switches, and of the links between pairs of them. A name may itself hold a comma."""
    names, links = {str(switch).casefold() for switch in network.switches}, set()
    for text in texts:
        cuts = [(text[:at], text[at + 1 :]) for at, sign in enumerate(text) if sign == ","]
        part: Any
        if not cuts or text.strip().casefold() in names:
            part = switch_named(network, text, "--down")
        else:
            ends = max(cuts, key=lambda cut: sum(end.strip().casefold() in names for end in cut))
            part = tuple(switch_named(network, end, "--down") for end in ends)
        links.update(links_of(network, part, "--down"))
    return [arc for arc in network.arcs if arc.link in links]


def read_other_demands(network: Network, source: str, file: str, capacity: str | None, **options: Any) -> Series:
    """The matrices of `--evaluate`. Their names are matched against the network's file, which is read again."""
    if source == "-":
        raise InputError("--evaluate: it needs the network in a file, not on standard input")
    other = load_series(source, file, capacity=capacity, **options)
    if notes := [note for note in other.network.notes if note not in network.notes]:
        warn(f"{file}: {'; '.join(notes)}")
    return other


def try_out(
    own: Series, one_plan: str | None, other: Series | None, failing: Sequence[str], options: Mapping[str, Any]
) -> Trial:
    """Plan for the network's `own` matrix, or for the steps of `one_plan`. Try that on `other`, or else on `own`."""
    network, series = own.network, other or own
    down, planned = _arcs_named(network, failing), _steps_named(one_plan or "all", len(own.matrices))
    with showing_progress():
        answer = plan(network, [own.matrices[step] for step in planned] if one_plan else None, **options)
        whole = evaluate(answer, series, down=down)
        ecmp = evaluate(plan(network, [{}], algorithm="ecmp"), series, down=down)
    warn_if_late(answer)
    planned = range(0) if other else planned
    steps = []
    for step, (time, ours, rival) in enumerate(zip(series.times, whole.steps, ecmp.steps, strict=True)):
        busiest = "" if ours.busiest is None else arc_name(network, network.arcs[ours.busiest])
        steps.append(
            Step(step, time, step in planned, ours.traffic, ours.lost, ours.utilisation, busiest, rival.utilisation)
        )
    return Trial(network, answer, down, whole, steps)


def report_trial(trial: Trial, algorithm: str, as_json: bool, csv: File | None, plot: File | None) -> None:
    if as_json:
        print_json(_document(trial, algorithm))
    else:
        _print_steps(trial.steps)
        _print_summary(trial)
    if csv:
        write_table(csv, [asdict(step) for step in trial.steps])
    if plot and len(trial.steps) > 1:
        _draw_steps(plot, trial.steps)
    elif plot:
        _draw_map(plot, trial)
    if trial.answer.reason:
        raise InfeasibleError(trial.answer.reason)


def _document(trial: Trial, algorithm: str) -> dict[str, Any]:
    loads = zip(trial.network.arcs, trial.whole.loads.tolist(), strict=True)
    return {
        "utilisation": trial.whole.utilisation,
        "lost": trial.whole.lost,
        "down": [arc_ends(arc) for arc in trial.down],
        "steps": [asdict(step) for step in trial.steps],
        "loads": [arc_ends(arc) | {"capacity": arc.capacity, "load": load} for arc, load in loads],
        "plan": {"algorithm": algorithm, **plan_document(trial.network, trial.answer, {})},
    }


def _print_steps(steps: Sequence[Step]) -> None:
    worst = sorted(steps, key=lambda step: (-step.lost, -step.utilisation))
    shown, is_mixed = sorted(worst[:_STEPS_SHOWN], key=lambda step: step.step), len(_groups(steps)) > 1
    columns = {
        "Step": [str(step.step) * (len(steps) > 1) for step in shown],
        "Time": [step.time for step in shown],
        "Planned for": [("yes" if step.planned_for else "no") * is_mixed for step in shown],
        "Traffic": [format_rate(step.traffic) for step in shown],
        "Lost": [format_rate(step.lost) if worst[0].lost else "" for step in shown],
        "Busiest link": [step.busiest for step in shown],
        "Utilisation": [percent(step.utilisation) for step in shown],
        "With ecmp": [percent(step.ecmp) for step in shown],
    }
    columns = {name: cells for name, cells in columns.items() if any(cells)}
    numbers = "Step", "Traffic", "Lost", "Utilisation", "With ecmp"
    print_table(list(columns), zip(*columns.values(), strict=True), right=numbers)
    if len(steps) > len(shown):
        say(f"... and {len(steps) - len(shown)} more steps, none of them worse; --csv and --json list them all.")
    say()


def _print_summary(trial: Trial) -> None:
    answer, steps = trial.answer, trial.steps
    if answer.objective == "utilisation":
        say(f"As planned, the busiest link is at {percent(answer.utilisation)} at most.{bound_sentence(answer)}")
    if len(steps) > 1:
        for name, group in _groups(steps).items():
            own, ecmp = [step.utilisation for step in group], [step.ecmp for step in group]
            say(
                f"{name}: {percent(fmean(own))} on average and {percent(max(own))} at most; "
                f"with ecmp, {percent(fmean(ecmp))} and {percent(max(ecmp))}."
            )
    if trial.whole.lost:
        lost = format_rate(trial.whole.lost)
        say(f"Lost: {'up to ' * (len(steps) > 1)}{lost}, which has no working path in the plan.")
    else:
        say("Lost: nothing.")


def _groups(steps: Sequence[Step]) -> dict[str, Sequence[Step]]:
    seen, unseen = [step for step in steps if step.planned_for], [step for step in steps if not step.planned_for]
    return (
        {"In the steps planned for": seen, "In the other steps": unseen} if seen and unseen else {"In all steps": steps}
    )


def _draw_map(file: File, trial: Trial) -> None:
    from pathloom.cli.network_map import draw_loads

    lost = f", and {format_rate(trial.whole.lost)} is lost" if trial.whole.lost else ""
    title = f"The busiest link is at {percent(trial.whole.utilisation)}{lost}"
    with drawing(file) as figure:
        draw_loads(figure, trial.network, trial.whole.loads, title, {"down": trial.down})


def _draw_steps(file: File, steps: Sequence[Step]) -> None:
    from matplotlib.ticker import MaxNLocator

    from pathloom.bench.figures import COLOURS

    with drawing(file, size=(11, 5)) as figure:
        axes = figure.add_subplot()
        look: Any = {"marker": "o" if len(steps) <= 40 else "", "linewidth": 1.2}
        axes.plot([100 * step.ecmp for step in steps], color=COLOURS[1], label="ecmp", **look)
        axes.plot([100 * step.utilisation for step in steps], color=COLOURS[0], label="one plan", **look)
        if any(step.lost for step in steps):
            lost = [100 * step.lost / (step.traffic or 1) for step in steps]
            axes.plot(lost, color=COLOURS[2], label="lost by the plan, % of traffic", **look)
        if planned := [step.step for step in steps if step.planned_for]:
            axes.axvspan(planned[0] - 0.5, planned[-1] + 0.5, color="0.93", zorder=0, label="planned for")
        axes.set(xlabel="Step", ylabel="Busiest link, % of capacity", ylim=(0, None))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4)
        axes.grid(axis="y")
