"""The arguments that the offline commands share, and how they become a network."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Annotated, Any

import typer

from pathloom.cli.output import warn
from pathloom.formats import Series, load, load_series
from pathloom.formats.networks.finish import CAPACITY_UNUSED, DEFAULT_CAPACITY
from pathloom.model.errors import InputError
from pathloom.model.functions import is_function_name, locate
from pathloom.model.network import Demands, Network, Node
from pathloom.model.units import parse_duration

NETWORK_HELP = "A topology file, - for standard input, or a built-in name such as sndlib/polska."

NetworkArgument = Annotated[str, typer.Argument(metavar="NETWORK", help=NETWORK_HELP, show_default=False)]
DemandsOption = Annotated[
    str | None,
    typer.Option(
        "--demands", metavar="FILE", help="Demands that replace the network's own: a file, gravity or uniform."
    ),
]
StepOption = Annotated[str | None, typer.Option("--step", metavar="N", help="The matrix of a series, counted from 0.")]
ScaleOption = Annotated[str | None, typer.Option("--scale", metavar="FACTOR", help="Multiply every demand by this.")]
UnitOption = Annotated[
    str | None, typer.Option("--unit", metavar="UNIT", help="The unit of bare capacities and rates, such as Mbps.")
]
OrderOption = Annotated[
    str | None,
    typer.Option("--order", metavar="FILE", help="The switch or host of each row of an unnamed matrix, one a line."),
]
CapacityOption = Annotated[
    str | None, typer.Option("--capacity", metavar="RATE", help="The capacity of links that have none, such as 10G.")
]


def algorithm_named(name: str) -> Any:
    """A user's function gets a process of its own, so that its crashes and what it prints leave our output whole."""
    if not is_function_name(name):
        return name
    from pathloom.routing.custom.isolation import Isolated

    return Isolated(locate(name))


def _seconds(text: str) -> float:
    try:
        return math.inf if str(text).lower() in ("inf", "infinity") else parse_duration(text)
    except InputError as error:
        raise typer.BadParameter(str(error)) from None


TimeLimitOption = Annotated[
    float | None,
    typer.Option(
        "--time-limit",
        metavar="TIME",
        parser=_seconds,
        help="Return the best answer found by then, such as 10s or 2min.",
    ),
]
SeedOption = Annotated[int, typer.Option("--seed", metavar="N", min=0, help="Seed of the random choices.")]
SurviveOption = Annotated[
    str | None, typer.Option("--survive", metavar="link", help="Leave room to go round any one dead link.")
]


def read_network(source: str, demands: str | None = None, capacity: str | None = None, **options: Any) -> Network:
    """Load a network, and say in one line what was defaulted, renamed or dropped.

    `options` are `step`, `scale`, `unit` and `order`, as typed.
    """
    return _noted(load(source, demands, capacity=capacity, **options))


def read_with_demands(source: str, demands: str | None = None, capacity: str | None = None, **options: Any) -> Network:
    """The same for a command that can do nothing without demands."""
    network = read_network(source, demands, capacity, **options)
    require_demands([network.demands], demands or source)
    return network


def require_demands(matrices: Iterable[Demands], file: str) -> None:
    if not any(matrices):
        raise InputError(
            f"{file}: no demands to plan for; generate them with --demands gravity, or give --demands FILE"
        )


def read_series(source: str, demands: str | None = None, capacity: str | None = None, **options: Any) -> Series:
    """The same with every matrix of the demands, for `--step all`."""
    series = load_series(source, demands, capacity=capacity, **options)
    _noted(series.network)
    return series


def read_topology(source: str, demands: str | None = None, **options: Any) -> Network:
    """The same for a command that reads no capacities, so that their absence needs no warning."""
    network = load(source, demands, capacity=DEFAULT_CAPACITY, **options)
    return _noted(replace(network, notes=tuple(note for note in network.notes if note != CAPACITY_UNUSED)))


def _noted(network: Network) -> Network:
    if network.notes:
        warn(f"{network.name}: {'; '.join(network.notes)}")
    return network


def switch_named(network: Network, text: str, role: str) -> Node:
    """The switch that a user typed. Letter case counts only where it tells two switches apart."""
    if text in network.index:
        return text
    alike = [switch for switch in network.switches if str(switch).casefold() == text.strip().casefold()]
    return alike[0] if len(alike) == 1 else network.switches[network.locate(text, role)]
