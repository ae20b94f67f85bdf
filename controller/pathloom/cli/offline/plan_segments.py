"""What `pathloom plan --max-segments` prints, writes and draws of a plan's segment lists."""

from pathlib import Path as File
from typing import Any

import numpy as np

from pathloom.cli.bars import MOST_BARS, beside_bars
from pathloom.cli.output import print_table, say
from pathloom.model.network import Network
from pathloom.model.units import format_rate
from pathloom.routing.concurrent import Plan, plan
from pathloom.routing.concurrent.answer import arrays_of
from pathloom.routing.failures.scenarios import arc_name
from pathloom.routing.segments.steering import Steering

_DEMANDS_SHOWN = 30


def steering_of(answer: Plan) -> Steering | None:
    routing = arrays_of(answer).routing
    return routing if isinstance(routing, Steering) else None


def print_lists(steering: Steering) -> None:
    """The steered demands, the largest first. The others need no entry in any router."""
    lists, served = steering.lists.by_demand(), steering.served()
    steered = np.unique(lists.owners[lists.waypoints > 0])
    if not len(steered):
        return
    shown = lists[np.isin(lists.owners, steered[np.argsort(-served[steered], kind="stable")[:_DEMANDS_SHOWN]])]
    shown = shown[np.argsort(-served[shown.owners], kind="stable")]
    rows = [
        (one.nodes[0], one.nodes[-1], f"{100 * one.rate / whole:.3g}%", format_rate(one.rate), _joined(one.nodes[1:]))
        for one, whole in zip(steering.named(shown), served[shown.owners], strict=True)
    ]
    print_table(("From", "To", "Share", "Rate", "Segment list"), rows, right=("Share", "Rate"))
    if len(steered) > _DEMANDS_SHOWN:
        say(f"... and {len(steered) - _DEMANDS_SHOWN} more steered demands; --csv and --json list them all.")
    say()


def steered_sentence(steering: Steering) -> str:
    steered, count = steering.lists.steered(), len(steering.problem.demands)
    if not steered:
        return "No demand is steered."
    split = int((np.bincount(steering.lists.owners) > 1).sum())
    return f"Steered: {steered} of {count} demands ({steered / count:.1%}), {split} of them split over several lists."


def list_documents(steering: Steering) -> list[dict[str, Any]]:
    return [{"nodes": one.nodes, "rate": one.rate} for one in steering.named(steering.lists.by_demand())]


def list_rows(steering: Steering) -> list[dict[str, Any]]:
    """For a spreadsheet: a row for each list, also for those with no waypoint."""
    lists = steering.lists.by_demand()
    shares = (lists.rates / steering.served()[lists.owners]).tolist()
    return [
        {"source": one.nodes[0], "target": one.nodes[-1], "rate": one.rate, "share": share}
        | {"waypoints": _joined(one.nodes[1:-1])}
        for one, share in zip(steering.named(lists), shares, strict=True)
    ]


def draw_steering(file: File, network: Network, answer: Plan, title: str) -> None:
    """The plan's loads on the map, and beside it what it does for the links that are busiest without waypoints."""
    from pathloom.cli.network_map import draw_loads

    capacities = network.capacities()
    unsteered = plan(network, objective="utilisation", algorithm="ecmp").loads
    before, after = (100 * loads / np.where(capacities > 0, capacities, 1) for loads in (unsteered, answer.loads))
    busiest = [arc for arc in np.argsort(-before, kind="stable")[:MOST_BARS] if before[arc]]
    names = [arc_name(network, network.arcs[arc]) for arc in busiest]
    parts = {
        "in this plan": after[busiest].tolist(),
        "more with no waypoints": np.maximum(before - after, 0)[busiest].tolist(),
    }
    heading = "The links that would be busiest with no waypoints"
    with beside_bars(file, heading, "Load, % of capacity", names, parts, 100) as panel:
        draw_loads(panel, network, answer.loads, title, {"bottleneck": answer.bottleneck})


def _joined(switches: tuple[Any, ...]) -> str:
    return " > ".join(map(str, switches))
