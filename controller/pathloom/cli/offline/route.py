"""`pathloom route`: one demand on few paths, or on paths over few nodes."""

from typing import Annotated

import typer

from pathloom.cli.inputs import (
    CapacityOption,
    NetworkArgument,
    SeedOption,
    TimeLimitOption,
    UnitOption,
    read_network,
    switch_named,
)
from pathloom.cli.loads import MinimizeOption, path_documents, verdict
from pathloom.cli.output import JsonFlag, print_json, print_table, say, showing_progress, warn
from pathloom.cli.plot import PlotOption, draw
from pathloom.model.errors import InputError
from pathloom.model.network import Network, Node
from pathloom.model.units import format_rate, parse_rate
from pathloom.routing.single import ALGORITHMS, Routing, route


def command(
    file: NetworkArgument,
    source: Annotated[str, typer.Argument(metavar="SOURCE", help="The switch where the traffic enters.")],
    target: Annotated[str, typer.Argument(metavar="TARGET", help="The switch where it leaves.")],
    rate: Annotated[str, typer.Argument(metavar="RATE", help="The rate to carry, such as 40M or 1.5Gbps.")],
    minimize: MinimizeOption = "paths",
    algorithm: Annotated[str, typer.Option(metavar="NAME", help=f"One of {', '.join(ALGORITHMS)}.")] = "best",
    max_cost: Annotated[
        str | None,
        typer.Option(metavar="COST", help="Cap the bandwidth cost: a total such as 36G, or 10% above the least."),
    ] = None,
    beta: Annotated[
        float | None,
        typer.Option(metavar="NUMBER", help="For scaling, which delivers at least 1 - 1/beta of the rate."),
    ] = None,
    capacity: CapacityOption = None,
    unit: UnitOption = None,
    time_limit: TimeLimitOption = None,
    seed: SeedOption = 0,
    plot: PlotOption = None,
    as_json: JsonFlag = False,
    alpha: Annotated[
        str | None,
        typer.Option(metavar="RATE", help="For scaling, in place of --beta: route whole units of this rate."),
    ] = None,
) -> None:
    """Carry one demand on the fewest paths, or on paths with the fewest nodes.

    Example: pathloom route topozoo/Abilene Seattle Atlanta 15G --capacity 10G
    """
    network = read_network(file, capacity=capacity, unit=unit)
    bare = parse_rate(f"1{unit or ''}")
    wanted = _rate("rate", rate, bare)
    ends = switch_named(network, source, "source"), switch_named(network, target, "target")
    with showing_progress():
        answer = route(
            network,
            *ends,
            wanted,
            minimize=minimize,
            algorithm=algorithm,
            max_cost=None if max_cost is None else _cost_cap(max_cost, network, ends, wanted, bare),
            beta=beta,
            alpha=None if alpha is None else _rate("--alpha", alpha, bare),
            time_limit=time_limit,
            seed=seed,
        )
    if answer.timed_out:
        warn("time ran out; a quicker method finished the routing")
    headline = f"{format_rate(answer.rate)} from {ends[0]} to {ends[1]}"
    if as_json:
        request = {"algorithm": algorithm, "minimize": minimize, "source": ends[0], "target": ends[1]}
        totals = {"rate": answer.rate, "cost": answer.cost, "load": answer.load, "bound": answer.bound}
        print_json(request | totals | {"timed_out": answer.timed_out, "paths": path_documents(answer.paths)})
    else:
        _print_table(answer, f"{headline}: {verdict(answer.paths, minimize, answer.bound)}.")
        if answer.rate < wanted * (1 - 1e-9):
            remedy = "a larger --beta delivers" if alpha is None else "a smaller --alpha may deliver"
            say(f"That is {min(answer.rate / wanted, 0.999):.1%} of the rate asked for; {remedy} more.")
    if plot:
        draw(plot, network, answer.paths, title=headline, marked={"source": ends[:1], "target": ends[1:]})


def _rate(name: str, text: str, bare: float) -> float:
    """`bare` is what a number without a unit counts in."""
    try:
        return parse_rate(text, bare)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _cost_cap(text: str, network: Network, ends: tuple[Node, Node], rate: float, bare: float) -> float:
    text = text.strip()
    try:
        number = parse_rate(text.removeprefix("+").removesuffix("%"), 1.0 if text.endswith("%") else bare)
    except InputError:
        raise InputError(f"--max-cost: {text!r} is neither a total, such as 36G, nor a margin, such as 10%") from None
    return route(network, *ends, rate, algorithm="cost").cost * (1 + number / 100) if text.endswith("%") else number


def _print_table(answer: Routing, summary: str) -> None:
    rows = [
        (number, format_rate(path.rate), len(path.arcs), " > ".join(map(str, path.nodes)))
        for number, path in enumerate(answer.paths, 1)
    ]
    print_table(("Path", "Rate", "Hops", "Switches"), rows, right=("Path", "Rate", "Hops"))
    say()
    say(summary)
    say(f"Bandwidth cost {answer.cost:.6g}, which is {answer.cost / answer.rate:.4g} per unit of rate.")
