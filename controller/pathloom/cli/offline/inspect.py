"""`pathloom inspect`: what a network file holds, and what was assumed in reading it."""

import sys
from collections import Counter
from collections.abc import Callable
from dataclasses import asdict
from operator import attrgetter
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
from numpy.typing import NDArray

from pathloom.cli.inputs import (
    NETWORK_HELP,
    CapacityOption,
    DemandsOption,
    OrderOption,
    ScaleOption,
    StepOption,
    UnitOption,
)
from pathloom.cli.output import JsonFlag, print_json, print_table, say
from pathloom.formats import load
from pathloom.formats.networks import catalog
from pathloom.formats.saving import save
from pathloom.model.demands import DemandMatrix
from pathloom.model.errors import InputError
from pathloom.model.network import Arc, Network
from pathloom.model.units import format_rate
from pathloom.model.wording import counted, some

_LINK_KINDS = {"parallel_links": "parallel", "one_way_links": "one-way"}


def command(
    network: Annotated[str | None, typer.Argument(metavar="NETWORK", help=NETWORK_HELP, show_default=False)] = None,
    demands: DemandsOption = None,
    capacity: CapacityOption = None,
    step: StepOption = None,
    scale: ScaleOption = None,
    unit: UnitOption = None,
    order: OrderOption = None,
    saved: Annotated[
        Path | None, typer.Option("--save", metavar="FILE", help="Write the network as .yaml, .graphml or .csv.")
    ] = None,
    full: Annotated[bool, typer.Option("--full", help="Also print every switch, link and demand.")] = False,
    names: Annotated[bool, typer.Option("--list", help="Name the built-in networks that contain NETWORK.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Show what a network holds, and what was defaulted, renamed or dropped in reading it."""
    if names:
        _list_names(network or "", as_json)
        return
    if network is None:
        raise InputError("name a file or a built-in network, such as sndlib/polska; --list names them")
    loaded = load(network, demands, capacity=capacity, step=step, scale=scale, unit=unit, order=order)
    if saved:
        save(loaded, saved)
    summary = _summary(loaded)
    if as_json:
        print_json(summary | (_contents(loaded) if full else {}))
        return
    _print_summary(summary, loaded)
    if full:
        _print_contents(loaded)
    if saved:
        say(f"{'saved':<12}{saved}")


def _list_names(part: str, as_json: bool) -> None:
    names = [name for name in catalog.names() if part.lower() in name.lower()]
    if not names:
        raise InputError(f"no built-in network has {part!r} in its name")
    if as_json:
        print_json(names)
    else:
        say("\n".join(names))


def _summary(network: Network) -> dict[str, Any]:
    # Importing scipy would slow down `--help` and `--list`.
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    size, tails, heads = len(network.switches), network.tails, network.heads
    graph = coo_array((np.ones(len(tails), bool), (tails.astype(np.int32), heads.astype(np.int32))), (size, size))
    _, component = connected_components(graph, directed=False)
    arcs_per_link = np.bincount(_measures(network, "link").astype(np.int64))
    pairs = np.sort(np.minimum(tails, heads) * size + np.maximum(tails, heads))
    rates, between_components = _rates(network, component)
    with np.errstate(over="ignore"):
        total = min(float(rates.sum()), sys.float_info.max)
    return {
        "name": network.name,
        "switches": size,
        "links": len(arcs_per_link),
        "arcs": len(network.arcs),
        "parallel_links": len(arcs_per_link) - int(np.count_nonzero(np.diff(pairs, prepend=-1))),
        "one_way_links": int((arcs_per_link == 1).sum()),
        "components": sorted(np.bincount(component).tolist(), reverse=True),
        **{name: _spread(_measures(network, name)) for name in ("capacity", "delay", "cost")},
        "risks": list(dict.fromkeys(name for arc in network.arcs for name in arc.risks)),
        "demands": len(rates),
        "rate": _spread(rates),
        "total_rate": total,
        "demands_between_components": between_components,
        "notes": list(network.notes),
    }


def _measures(network: Network, name: str) -> NDArray[np.float64]:
    return np.fromiter(map(attrgetter(name), network.arcs), np.float64, len(network.arcs))


def _rates(network: Network, component: NDArray[np.int32]) -> tuple[NDArray[np.float64], int]:
    """Every demand's rate, and how many demands lead from one component to another."""
    demands, index = network.demands, network.index
    if isinstance(demands, DemandMatrix):
        own, wanted = component[[index[switch] for switch in demands.switches]], demands.array > 0
        return demands.array[wanted], int((wanted & (own[:, None] != own)).sum())
    own = component.tolist()
    return np.fromiter(demands.values(), np.float64), sum(
        own[index[one]] != own[index[other]] for one, other in demands
    )


def _spread(values: NDArray[np.float64]) -> dict[str, float] | None:
    if not len(values):
        return None
    return dict(zip(("min", "median", "max"), np.quantile(values, (0, 0.5, 1), method="lower").tolist(), strict=True))


def _contents(network: Network) -> dict[str, Any]:
    return {
        "switch_list": [{"name": switch, "position": network.positions.get(switch)} for switch in network.switches],
        "arc_list": [asdict(arc) for arc in network.arcs],
        "demand_list": [{"source": s, "target": t, "rate": rate} for (s, t), rate in network.demands.items()],
    }


def _print_summary(summary: dict[str, Any], network: Network) -> None:
    links = [counted(summary["arcs"], "arc")]
    links += [f"{summary[key]} {word}" for key, word in _LINK_KINDS.items() if summary[key]]
    sizes = summary["components"]
    demands = f"{summary['demands']}, in all {format_rate(summary['total_rate'])}" if summary["demands"] else "none"
    if cut_off := summary["demands_between_components"]:
        demands += f"; {cut_off} between components, with no path"
    rows = {
        "network": summary["name"],
        "switches": f"{summary['switches']} ({some(network.switches, 4)})",
        "links": f"{summary['links']} ({', '.join(links)})",
        "components": f"{len(sizes)} (of {some(sizes, 5)} switches)" if sizes[1:] else 1,
        "capacity": _range(summary["capacity"], format_rate),
        "delay": _range(summary["delay"], _format_delay),
        "cost": _range(summary["cost"], "{:g}".format),
        "demands": demands,
    }
    if summary["rate"]:
        rows["rate"] = _range(summary["rate"], format_rate)
    if risks := summary["risks"]:
        rows["risk groups"] = f"{len(risks)} ({some(risks, 4)})"
    for label, value in [*rows.items(), *(("note", note) for note in summary["notes"])]:
        say(f"{label:<12}{value}")


def _range(spread: dict[str, float] | None, shown: Callable[[float], str]) -> str:
    if not spread or not spread["max"]:
        return "none"
    if spread["min"] == spread["max"]:
        return shown(spread["max"])
    return f"{shown(spread['min'])} to {shown(spread['max'])}, median {shown(spread['median'])}"


def _format_delay(delay: float) -> str:
    return f"{delay:.4g} ms"


def _print_contents(network: Network) -> None:
    cables: dict[int, list[Arc]] = {}
    for arc in network.arcs:
        cables.setdefault(arc.link, []).append(arc)
    degrees = Counter(end for arc, *_ in cables.values() for end in (arc.source, arc.target))
    say()
    print_table(("switch", "links"), ((switch, degrees[switch]) for switch in network.switches), right=("links",))
    rows = []
    for arcs in cables.values():
        measures = [(format_rate(arc.capacity), _format_delay(arc.delay), f"{arc.cost:g}") for arc in arcs]
        if len(arcs) == 2 and measures[0] == measures[1]:
            rows.append((arcs[0].source, "<->", arcs[0].target, *measures[0]))
        else:
            rows += [(arc.source, "->", arc.target, *own) for arc, own in zip(arcs, measures, strict=True)]
    say()
    print_table(("from", "", "to", "capacity", "delay", "cost"), rows, right=("capacity", "delay", "cost"))
    if network.demands:
        say()
        rates = ((*pair, format_rate(rate)) for pair, rate in network.demands.items())
        print_table(("from", "to", "rate"), rates, right=("rate",))
