"""`pathloom upgrade`: the least capacity to buy, link by link."""

from pathlib import Path as File
from typing import Annotated, Any

import typer

from pathloom.cli.bars import MOST_BARS, beside_bars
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
    read_with_demands,
)
from pathloom.cli.offline.plan_report import arc_ends, percent, unprotected_line
from pathloom.cli.output import JsonFlag, print_json, print_table, say, showing_progress, warn
from pathloom.cli.plot import PlotOption
from pathloom.cli.spreadsheet import CsvOption, write_table
from pathloom.formats.saving import check_target, save
from pathloom.model.errors import InfeasibleError, InputError
from pathloom.model.network import Network
from pathloom.model.units import format_rate, parse_number, parse_rate, rate_unit
from pathloom.routing.failures.scenarios import arc_name
from pathloom.routing.upgrades import Upgrade, upgrade


def command(
    source: NetworkArgument,
    demands: DemandsOption = None,
    capacity: CapacityOption = None,
    utilisation: Annotated[
        str,
        typer.Option(
            "--utilisation",
            "--utilization",
            metavar="SHARE",
            help="The most that a link may carry, such as 0.8 or 80%.",
        ),
    ] = "0.8",
    survive: SurviveOption = None,
    step: Annotated[
        str | None, typer.Option(metavar="RATE", help="Buy capacity in whole multiples of this, such as 10G.")
    ] = None,
    matrix: Annotated[str | None, typer.Option(metavar="N", help="The matrix of a series, counted from 0.")] = None,
    scale: ScaleOption = None,
    unit: UnitOption = None,
    order: OrderOption = None,
    saved: Annotated[
        File | None,
        typer.Option("--save", metavar="FILE", help="Write the upgraded network as .yaml, .graphml or .csv."),
    ] = None,
    time_limit: TimeLimitOption = None,
    seed: SeedOption = 0,
    plot: PlotOption = None,
    csv: CsvOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Find the least capacity to add so that all demands fit below a utilisation.

    Example: pathloom upgrade sndlib/polska --capacity 1G --utilisation 70% --step 1G
    """
    target = _share(utilisation)
    if saved:
        check_target(saved)
    network = read_with_demands(source, demands, capacity, step=matrix, scale=scale, unit=unit, order=order)
    size = None if step is None else _step(step, unit)
    with showing_progress():
        answer = upgrade(network, utilisation=target, survive=survive, step=size, time_limit=time_limit, seed=seed)
    if answer.timed_out:
        warn("time ran out before the search was done; a longer --time-limit may find a smaller upgrade")
    if saved:
        save(answer.network, saved)
    links = _links(network, answer)
    if as_json:
        fields = ("total", "bound", "utilisation", "timed_out", "unreachable", "unprotected")
        asked = {"target": target, "survive": survive, "step": size}
        print_json({**asked, **{field: getattr(answer, field) for field in fields}, "links": list(links.values())})
    else:
        _print(network, answer, links, target, survive, size)
        if saved:
            say(f"Saved as {saved}.")
    if csv:
        write_table(csv, list(links.values()))
    if plot:
        _draw(plot, answer, links, survive)
    if answer.unreachable:
        (first, second), more = answer.unreachable[0], len(answer.unreachable) - 1
        named = f"{first} -> {second}{f' and {more} more' * bool(more)}"
        raise InfeasibleError(f"the network has no path for {named}; add a link of capacity 0 where one could be built")


def _share(text: str) -> float:
    try:
        share = parse_number(text.strip().removesuffix("%")) / (100 if "%" in text else 1)
    except InputError:
        share = 0
    if not 0 < share <= 1:
        raise InputError(f"--utilisation: expected a share above 0 and at most 1, such as 0.8 or 80%, not {text!r}")
    return share


def _step(text: str, unit: str | None) -> float:
    try:
        return parse_rate(text, (unit and rate_unit(unit.strip(), unit)) or 1.0)
    except InputError as error:
        raise InputError(f"--step: {error}") from None


def _links(network: Network, answer: Upgrade) -> dict[int, dict[str, Any]]:
    """A row for each link, by the position of its thinner direction. The greatest purchase comes first."""
    wider = answer.network.capacities().tolist()
    usage: dict[int, float] = {}
    thinner: dict[int, int] = {}
    for arc in sorted(range(len(wider)), key=wider.__getitem__):
        link, share = network.arcs[arc].link, answer.worst_loads[arc] / (wider[arc] or 1)
        usage[link] = max(usage.get(link, 0.0), float(share))
        thinner.setdefault(link, arc)
    return {
        arc: arc_ends(network.arcs[arc])
        | {
            "capacity": network.arcs[arc].capacity,
            "added": float(answer.added[arc]),
            "new_capacity": wider[arc],
            "utilisation": usage[network.arcs[arc].link],
        }
        for arc in sorted(thinner.values(), key=lambda arc: (-answer.added[arc], arc))
    }


def _print(
    network: Network,
    answer: Upgrade,
    links: dict[int, dict[str, Any]],
    target: float,
    survive: str | None,
    step: float | None,
) -> None:
    rates, when = ("capacity", "added", "new_capacity"), ", also with any one link down" if survive else ""
    rows = [
        (
            arc_name(network, network.arcs[arc], "-"),
            *(format_rate(row[rate]) for rate in rates),
            percent(row["utilisation"]),
        )
        for arc, row in links.items()
        if row["added"]
    ]
    if rows:
        numbers = ("Capacity", "Add", "New capacity", "Utilisation")
        print_table(("Link", *numbers), rows, right=numbers)
        say()
        say(f"{_headline(answer, len(rows))} to keep every link at {percent(target)} or less{when}.")
        steps = f" in steps of {format_rate(step)}" if step else ""
        say(f"No upgrade{steps} does that with less than {format_rate(answer.bound)}.")
    else:
        say(f"Nothing to add: the traffic fits with every link at {percent(target)} or less{when}.")
    if answer.unprotected:
        say(unprotected_line(network, answer.unprotected))


def _headline(answer: Upgrade, links: int) -> str:
    return f"Add {format_rate(answer.total)} on {links} link{'s' * (links != 1)}" if links else "Nothing to add"


def _draw(file: File, answer: Upgrade, links: dict[int, dict[str, Any]], survive: str | None) -> None:
    from pathloom.cli.network_map import draw_loads

    network = answer.network
    bought = [arc for arc, row in links.items() if row["added"]]
    title = f"{_headline(answer, len(bought))}; the {'worst ' * bool(survive)}loads afterwards"
    marked = {
        "upgraded": [network.arcs[arc] for arc in bought],
        "no way round": [network.arcs[arc] for arc in answer.unprotected],
    }
    shown = bought[:MOST_BARS]
    unit = format_rate(max((links[arc]["new_capacity"] for arc in shown), default=1)).split()[-1]
    parts = {word: [links[arc][word] / parse_rate(f"1 {unit}") for arc in shown] for word in ("capacity", "added")}
    names = [arc_name(network, network.arcs[arc], "-") for arc in shown]
    with beside_bars(file, "The greatest purchases", unit, names, parts) as figure:
        draw_loads(figure, network, answer.worst_loads, title, marked)
