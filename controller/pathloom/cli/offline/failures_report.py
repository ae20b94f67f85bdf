"""What `pathloom failures` and `pathloom plan --failures` print, write and draw."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path as File
from typing import Any

import numpy as np

from pathloom.cli.bars import MOST_BARS, beside_bars
from pathloom.cli.offline.plan_report import arc_ends, percent
from pathloom.cli.output import print_json, print_table, say, warn
from pathloom.model.network import Network
from pathloom.model.units import format_rate
from pathloom.routing.failures import Failures, Scenario
from pathloom.routing.failures.outcome import Figures, figures_of
from pathloom.routing.failures.scenarios import arc_name

_SCENARIOS_SHOWN = 15  # of those that cut traffic off, and of the others
_LINKS_SHOWN = 10
# Each objective's column, its field, and how that is written.
_SCORES: dict[str, tuple[str, str, Callable[[float], str]]] = {
    "utilisation": ("Utilisation", "utilisation", percent),
    "concurrent": ("Least share", "fraction", percent),
    "throughput": ("Carried", "throughput", format_rate),
}


def warn_of_late_replans(answer: Failures) -> None:
    if answer.skipped:
        count = len(answer.skipped) + len(answer.scenarios)
        warn(f"time ran out before {len(answer.skipped)} of the {count} failures were examined; they are left out")
    if late := sum(scenario.timed_out for scenario in answer.scenarios):
        warn(f"time ran out before {late} of the replans were done; their figures may be too gloomy")


def print_failures(network: Network, answer: Failures, algorithm: str) -> None:
    if not answer.scenarios:
        say("No failure was examined.")
        return
    _print_scenarios(network, answer, with_bounds=algorithm == "best")
    _print_links(network, answer)
    for line in _summary(network, answer):
        say(line)


def show_json(network: Network, answer: Failures, algorithm: str) -> None:
    print_json(
        {
            "objective": answer.intact.objective,
            "algorithm": algorithm,
            "timed_out": answer.timed_out,
            "intact": _fields(figures_of(answer.intact)),
            "scenarios": [{"rank": each.rank, "name": each.name} | _fields(each) for each in answer.scenarios],
            "skipped": answer.skipped,
            "arcs": link_rows(network, answer),
        }
    )


def _fields(figures: Figures) -> dict[str, Any]:
    return {name: value for name, value in asdict(figures).items() if name != "moved"}


def scenario_rows(network: Network, answer: Failures) -> list[dict[str, Any]]:
    fields = ("cut_off", "utilisation", "fraction", "throughput", "bound", "timed_out")
    return [
        {"rank": each.rank, "failure": str(each.name), "busiest": _busiest(network, each)}
        | {field: getattr(each, field) for field in fields}
        for each in answer.scenarios
    ]


def link_rows(network: Network, answer: Failures) -> list[dict[str, Any]]:
    """A row for each arc, in the network's order."""
    arcs = zip(
        network.arcs, answer.intact.loads.tolist(), answer.worst_loads.tolist(), answer.worst_causes, strict=True
    )
    return [
        arc_ends(arc) | {"capacity": arc.capacity, "load": load, "worst_load": worst, "worst_cause": cause}
        for arc, load, worst, cause in arcs
    ]


def draw_failures(file: File, network: Network, answer: Failures) -> None:
    from pathloom.cli.network_map import draw_loads

    marked = {}
    if answer.scenarios:
        first, fullest = answer.scenarios[0], max(answer.scenarios, key=lambda each: each.utilisation)
        marked[f"worst failure: {first.name!s:.60}"] = [network.arcs[arc] for arc in first.down]
        if fullest.busiest is not None:
            where = f"{_busiest(network, fullest):.60} at {percent(fullest.utilisation)} without {fullest.name!s:.60}"
            marked[f"busiest link: {where}"] = [network.arcs[fullest.busiest]]
    intact = figures_of(answer.intact)
    column, field, _ = _SCORES[answer.intact.objective]
    sign, whole = (-1, 1.0) if field == "utilisation" else (1, 1.0 if field == "fraction" else intact.throughput or 1.0)
    shown = sorted(answer.scenarios, key=lambda each: sign * getattr(each, field))[:MOST_BARS]
    parts = {
        word: [100 * getattr(each, field) / whole * (_cuts_off(each, intact) == cuts) for each in shown]
        for word, cuts in (("all traffic has a path", False), ("some traffic is cut off", True))
    }
    unit = f"{column}, %{' of what the intact network carries' * (field == 'throughput')}"
    names = [str(each.name) for each in shown]
    with beside_bars(file, "The failures that leave the least room", unit, names, parts, limit=100) as figure:
        title = f"The worst load of each link in {len(answer.scenarios)} failures"
        draw_loads(figure, network, answer.worst_loads, title, marked)


def report_ranking(network: Network, answer: Failures, as_json: bool) -> None:
    """For `plan --failures`: every link, with all figures of its replan."""
    intact = figures_of(answer.intact)
    if as_json:
        links = [arc_ends(network.arcs[each.down[0]]) | asdict(each) for each in answer.scenarios]
        print_json({"intact": asdict(intact) | {"moved": 0.0}, "failures": links})
        return
    rows = [("", "none", *_all_figures(intact))]
    rows += [
        (rank, each.name, *_all_figures(each)) for rank, each in zip(_ranks(answer), answer.scenarios, strict=True)
    ]
    numbers = ("Unserved demands", "Unserved rate", "Least share of the rest", "Carried", "Busiest link", "Moved")
    print_table(("Rank", "Failed link", *numbers), rows, right=("Rank", *numbers))


def _all_figures(result: Figures) -> tuple[Any, ...]:
    served = str(result.unserved), format_rate(result.unserved_rate), percent(result.fraction)
    return *served, format_rate(result.throughput), percent(result.utilisation), percent(round(result.moved or 0, 4))


def _ranks(answer: Failures) -> list[str]:
    sizes = Counter(each.rank for each in answer.scenarios)
    return [f"{'=' * (sizes[each.rank] > 1)}{each.rank}" for each in answer.scenarios]


def _busiest(network: Network, figures: Figures) -> str:
    return "" if figures.busiest is None else arc_name(network, network.arcs[figures.busiest])


def _print_scenarios(network: Network, answer: Failures, *, with_bounds: bool) -> None:
    """The worst that cut traffic off and the worst that do not, so that many stub links hide no overload."""
    title, field, written = _SCORES[answer.intact.objective]
    fields = {title: field, "Bound": "bound"} if with_bounds else {title: field}

    def row(rank: str, name: object, figures: Figures) -> Sequence[object]:
        scores = (written(getattr(figures, each)) for each in fields.values())
        return rank, name, format_rate(figures.cut_off) if figures.cut_off else "", *scores, _busiest(network, figures)

    intact, seen = figures_of(answer.intact), Counter[bool]()
    rows = [row("", "none", intact)]
    for rank, scenario in zip(_ranks(answer), answer.scenarios, strict=True):
        seen[cuts := _cuts_off(scenario, intact)] += 1
        if seen[cuts] <= _SCENARIOS_SHOWN or len(answer.scenarios) <= 2 * _SCENARIOS_SHOWN:
            rows.append(row(rank, scenario.name, scenario))
    print_table(("Rank", "Failure", "Cut off", *fields, "Busiest link"), rows, right=("Rank", "Cut off", *fields))
    if hidden := len(answer.scenarios) + 1 - len(rows):
        say(f"... and {hidden} more; --csv and --json list them all.")
    if any(str(row[0]).startswith("=") for row in rows):
        say(f"Ranks with = are tied{': the bounds cannot tell them apart' if with_bounds else ''}.")
    say()


def _print_links(network: Network, answer: Failures) -> None:
    loaded = np.flatnonzero(answer.worst_loads)
    usage = answer.worst_loads[loaded] / network.capacities()[loaded]
    rows = []
    for position in loaded[np.argsort(-usage.round(6), kind="stable")[:_LINKS_SHOWN]].tolist():
        arc, cause = network.arcs[position], answer.worst_causes[position]
        shares = (percent(loads[position] / arc.capacity) for loads in (answer.intact.loads, answer.worst_loads))
        rows.append((arc_name(network, arc), format_rate(arc.capacity), *shares, "none" if cause is None else cause))
    if rows:
        numbers = ("Capacity", "Intact", "At worst")
        print_table(("Fullest links", *numbers, "In failure"), rows, right=numbers)
        say()


def _summary(network: Network, answer: Failures) -> list[str]:
    intact, scenarios = figures_of(answer.intact), answer.scenarios
    cutting = sum(_cuts_off(each, intact) for each in scenarios)
    lines = [f"Even intact, the network has no path for {format_rate(intact.cut_off)}."] if intact.cut_off else []
    counted = f"Failures examined: {len(scenarios)}. Traffic is cut off in {cutting}"
    if answer.intact.objective != "utilisation":
        short = sum(each.unserved_rate > each.cut_off or 0 < each.fraction < 1 for each in scenarios)
        return [*lines, f"{counted}, and traffic that has a path does not all fit in {short}."]
    lines.append(f"{counted}, and a link overloads in {sum(each.utilisation > 1 + 1e-9 for each in scenarios)}.")
    fullest = max(scenarios, key=lambda each: each.utilisation)
    if fullest.busiest is not None:
        where = f"{percent(fullest.utilisation)}, on {_busiest(network, fullest)}"
        lines.append(f"The highest utilisation is {where}, when {fullest.name} fails.")
    return lines


def _cuts_off(scenario: Scenario, intact: Figures) -> bool:
    return scenario.cut_off > intact.cut_off * (1 + 1e-12)
