"""What `pathloom plan` prints and draws for one plan."""

from collections.abc import Sequence
from pathlib import Path as File
from typing import Any

import numpy as np

from pathloom.cli.loads import path_documents
from pathloom.cli.offline.plan_segments import (
    draw_steering,
    list_documents,
    list_rows,
    print_lists,
    steered_sentence,
    steering_of,
)
from pathloom.cli.output import print_json, print_table, say, warn
from pathloom.cli.plot import drawing
from pathloom.model.network import Arc, Network
from pathloom.model.path import Path
from pathloom.model.units import format_rate
from pathloom.routing.concurrent import BASELINES, Plan, plan
from pathloom.routing.concurrent.answer import arrays_of
from pathloom.routing.failures.outcome import figures_of
from pathloom.routing.failures.scenarios import arc_name

_PATHS_SHOWN = 40
_ARCS_SHOWN = 6
_BYPASSES_SHOWN = 15


def report_plan(network: Network, answer: Plan, algorithm: str, as_json: bool, plot: File | None) -> None:
    # The baselines keep no room for failures, so they are no match for a plan that does.
    rivals = [name for name in BASELINES if name != algorithm and not answer.bypasses]
    baselines = {name: plan(network, objective=answer.objective, algorithm=name) for name in rivals}
    steering = steering_of(answer)
    if as_json:
        print_json({"algorithm": algorithm, **plan_document(network, answer, baselines)})
    else:
        if steering:
            print_lists(steering)
        elif answer.throughput and algorithm != "ecmp":  # ECMP's paths can be far more than its demands.
            _print_paths(answer)
        _print_bypasses(network, answer)
        _print_busiest(network, answer)
        _print_summary(answer, baselines, counts_paths=algorithm != "ecmp")
        if answer.unprotected:
            say(unprotected_line(network, answer.unprotected))
    if plot and steering:
        draw_steering(plot, network, answer, _headline(answer))
    elif plot:
        draw_plan(plot, network, answer, {"no way round": [network.arcs[arc] for arc in answer.unprotected]})


def warn_if_late(answer: Plan) -> None:
    if answer.timed_out:
        warn("time ran out before the search was done; a longer --time-limit may give a better plan")


def path_rows(network: Network, answer: Plan) -> list[dict[str, Any]]:
    """For a spreadsheet: a row for each path, and for each bypass with the arc that it goes round."""
    if steering := steering_of(answer):
        return list_rows(steering)
    paths: list[tuple[int | None, Path]] = [(None, path) for path in answer.paths]
    paths += [(arc, path) for arc, bypasses in answer.bypasses.items() for path in bypasses]
    return [
        {"source": path.nodes[0], "target": path.nodes[-1], "rate": path.rate, "switches": _switches(path)}
        | ({"bypass_of": "" if arc is None else arc_name(network, network.arcs[arc])} if answer.bypasses else {})
        for arc, path in paths
    ]


def unprotected_line(network: Network, arcs: Sequence[int]) -> str:
    links = {network.arcs[arc].link: network.arcs[arc] for arc in reversed(arcs)}
    names = [arc_name(network, links[link], "-") for link in sorted(links)]
    more = f" and {len(names) - _PATHS_SHOWN} more" if len(names) > _PATHS_SHOWN else ""
    return f"Not protected, as there is no way round: {', '.join(names[:_PATHS_SHOWN])}{more}."


def percent(share: float) -> str:
    """Never rounded up to the whole."""
    if 0.9999 <= share < 1 - 1e-9:
        return "99.99%"
    return f"{100 * share:.4g}%" if share < 10 else f"{100 * share:,.0f}%"


def draw_plan(file: File, network: Network, answer: Plan, marked: dict[str, list[Arc]], when: str = "") -> None:
    from pathloom.cli.network_map import draw_loads

    with drawing(file) as figure:
        draw_loads(
            figure, network, answer.worst_loads, _headline(answer) + when, {"bottleneck": answer.bottleneck, **marked}
        )


def plan_document(network: Network, answer: Plan, baselines: dict[str, Plan]) -> dict[str, Any]:
    arrays, steering = arrays_of(answer), steering_of(answer)
    demands = zip(answer.shares.items(), arrays.asked.demands.tolist(), strict=True)
    loads = zip(network.arcs, answer.loads.tolist(), strict=True)
    return {
        "objective": answer.objective,
        **_scores(answer),
        "bound": answer.bound,
        "fairness": answer.fairness,
        "headroom": _headroom(answer),
        "timed_out": answer.timed_out,
        "reason": answer.reason,
        "baselines": {name: _scores(baseline) for name, baseline in baselines.items()},
        "unreachable": answer.unreachable,
        "bottleneck": [arc_ends(arc) | {"capacity": arc.capacity} for arc in answer.bottleneck],
        "loads": [arc_ends(arc) | {"capacity": arc.capacity, "load": load} for arc, load in loads],
        "demands": [
            {"source": ends[0], "target": ends[1], "rate": rate, "share": share} for (ends, share), rate in demands
        ],
        **({"segments": list_documents(steering)} if steering else {"paths": path_documents(answer.paths)}),
        **(_protection(answer) if answer.bypasses else {}),
    }


def _protection(answer: Plan) -> dict[str, Any]:
    return {
        "worst_loads": answer.worst_loads.tolist(),
        "bypasses": [{"arc": arc, "paths": path_documents(paths)} for arc, paths in answer.bypasses.items() if paths],
        "unprotected": answer.unprotected,
    }


def _scores(answer: Plan) -> dict[str, float]:
    return {"fraction": answer.fraction, "utilisation": answer.utilisation, "throughput": answer.throughput}


def _headroom(answer: Plan) -> float:
    """The share by which all demands can grow on the same paths; below 0, the share that does not fit."""
    return answer.fraction / answer.utilisation - 1 if answer.utilisation else -1.0


def arc_ends(arc: Arc) -> dict[str, Any]:
    return {"link": arc.link, "source": arc.source, "target": arc.target}


def _print_paths(answer: Plan) -> None:
    arrays = arrays_of(answer)
    flow, shares = arrays.flow, arrays.served_shares[arrays.reachable]
    shown = flow[np.lexsort((-flow.rates, flow.owners, shares.round(6)[flow.owners]))[:_PATHS_SHOWN]]
    rows = [
        (path.nodes[0], path.nodes[-1], percent(share), format_rate(path.rate), _switches(path))
        for share, path in zip(shares[shown.owners], arrays.as_paths(shown), strict=True)
    ]
    print_table(("From", "To", "Served", "Rate", "Switches"), rows, right=("Served", "Rate"))
    if len(flow) > len(rows):
        say(f"... and {len(flow) - len(rows)} more paths, served as well or better; --json lists them all.")
    say()


def _switches(path: Path) -> str:
    return " > ".join(map(str, path.nodes))


def _print_bypasses(network: Network, answer: Plan) -> None:
    arcs = sorted((arc for arc, paths in answer.bypasses.items() if paths), key=lambda arc: -answer.loads[arc])
    rows = [
        (arc_name(network, network.arcs[arc]), format_rate(path.rate), _switches(path))
        for arc in arcs
        for path in answer.bypasses[arc]
    ]
    if rows:
        print_table(("If this fails", "Rate", "Bypass"), rows[:_BYPASSES_SHOWN], right=("Rate",))
        if len(rows) > _BYPASSES_SHOWN:
            say(f"... and {len(rows) - _BYPASSES_SHOWN} more bypasses; --csv and --json list them all.")
        say()


def _print_busiest(network: Network, answer: Plan) -> None:
    loads = zip(network.arcs, answer.worst_loads, strict=True)
    loaded = [(load / arc.capacity, load, arc) for arc, load in loads if load]
    limiting = set(answer.bottleneck)
    loaded.sort(key=lambda entry: (-round(entry[0], 4), entry[2] not in limiting, -entry[1]))
    rows = [
        (arc_name(network, arc), format_rate(load), format_rate(arc.capacity), percent(usage))
        for usage, load, arc in loaded[:_ARCS_SHOWN]
    ]
    if rows:
        numbers = ("Worst load" if answer.bypasses else "Load", "Capacity", "Utilisation")
        print_table(("Busiest links", *numbers), rows, right=numbers)
        say()


def _print_summary(answer: Plan, baselines: dict[str, Plan], *, counts_paths: bool) -> None:
    say(f"{_headline(answer)}.{bound_sentence(answer)}")
    if not answer.throughput:
        return
    arrays = arrays_of(answer)
    carried = f"Carried: {format_rate(answer.throughput)} of {format_rate(arrays.asked.demands.sum())}."
    if steering := steering_of(answer):
        carried += f" {steered_sentence(steering)}"
    elif counts_paths:
        entries = arrays.flow.entries()
        busiest = arrays.network.switches[int(entries.argmax())]
        carried += f" Paths: {len(arrays.flow)}, with {entries.max():.0f} on the busiest switch, {busiest}."
    say(carried)
    if answer.objective == "concurrent" and 0 < answer.fraction < 1:
        part = "all" if answer.fairness == 1 else f"at least {percent(answer.fairness)}"
        say(f"Fairness: every demand is proved to get {part} of its max-min fair share.")
    if (headroom := _headroom(answer)) > 1e-6:
        hint = "" if answer.objective == "utilisation" else "; --objective utilisation finds the most"
        say(f"Headroom: all demands can grow by {percent(headroom)} on these paths{hint}.")
    elif answer.objective == "utilisation" and answer.utilisation > 1 + 1e-6:
        say(f"Headroom: none; {percent(1 / answer.utilisation)} of each routed demand fits.")
    else:
        say("Headroom: none.")
    for name, baseline in baselines.items():
        headline = _headline(baseline)
        fits = baseline.objective != "utilisation" and baseline.fraction == 1
        busy = f", with the busiest link at {percent(baseline.utilisation)}" if fits else ""
        say(f"With {name}: {headline[0].lower()}{headline[1:]}{busy}.")
    if answer.bottleneck:
        arcs = [f"{arc.source} > {arc.target} ({format_rate(arc.capacity)})" for arc in answer.bottleneck[:_ARCS_SHOWN]]
        more = f" and {len(answer.bottleneck) - len(arcs)} more" if len(answer.bottleneck) > len(arcs) else ""
        say(f"Bottleneck: {', '.join(arcs)}{more}.")


def _headline(answer: Plan) -> str:
    if not answer.bypasses or not answer.throughput:
        return _achievement(answer)
    link = "protected link" if answer.unprotected else "link"
    return f"{_achievement(answer)}{' at worst' * (answer.objective == 'utilisation')}, with any one {link} down"


def _achievement(answer: Plan) -> str:
    result = figures_of(answer)
    if not result.fraction:
        return "No demand is served"
    if answer.objective == "throughput" and answer.fraction < 1:
        share = answer.throughput / arrays_of(answer).asked.demands.sum()
        return f"The links carry {format_rate(answer.throughput)}, {percent(share)} of all traffic"
    left_out = f"Nothing for {result.unserved} of the demands; " if result.unserved else ""
    if answer.objective == "utilisation":
        return f"{left_out}{'the' if left_out else 'The'} busiest link is at {percent(answer.utilisation)}"
    served = "is served in full" if result.fraction == 1 else f"gets at least {percent(result.fraction)}"
    return f"{left_out}{'every other' if left_out else 'Every demand'} {served}"


def bound_sentence(answer: Plan) -> str:
    """With a space before it. It names the kind of plan that the bound holds for, since another kind may do better."""
    none = "No plan with bypasses" if answer.bypasses else "No plan"
    if arrays_of(answer).series:
        none = "No single plan"
    if steering := steering_of(answer):
        none += f" with {steering.max_segments} segment{'s' * (steering.max_segments > 1)}"
    if answer.objective == "utilisation":
        return f" {none} gets it below {percent(answer.bound)}." if answer.throughput else ""
    if answer.objective == "throughput":
        return f" {none} carries more than {format_rate(answer.bound)}." if answer.fraction < 1 else ""
    return f" {none} gives all more than {percent(answer.bound)}." if 0 < answer.fraction < 1 else ""
