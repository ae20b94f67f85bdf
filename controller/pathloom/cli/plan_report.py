"""What `pathloom plan` prints and draws for one plan, and for a ranking of link failures."""

from dataclasses import asdict
from pathlib import Path as File
from typing import Any

import numpy as np

from pathloom.bench.failures import Outcome, outcome
from pathloom.cli.loads import path_documents
from pathloom.cli.output import print_json, print_table, say
from pathloom.cli.plot import drawing
from pathloom.model.network import Arc, Network
from pathloom.model.units import format_rate
from pathloom.routing.concurrent import BASELINES, Plan, plan
from pathloom.routing.concurrent.answer import arrays_of

_PATHS_SHOWN = 40
_ARCS_SHOWN = 6


def report_plan(network: Network, answer: Plan, algorithm: str, as_json: bool, plot: File | None) -> None:
    baselines = {
        name: plan(network, objective=answer.objective, algorithm=name) for name in BASELINES if name != algorithm
    }
    if as_json:
        print_json({"algorithm": algorithm, **_document(network, answer, baselines)})
    else:
        # ECMP's paths can be far more than its demands, and its loads say more.
        if answer.throughput and algorithm != "ecmp":
            _print_paths(answer)
        _print_busiest(network, answer)
        _print_summary(answer, baselines, counts_paths=algorithm != "ecmp")
    if plot:
        _draw(plot, network, answer, _headline(answer), {})


def report_failures(
    network: Network, answer: Plan, ranking: list[tuple[Arc, Outcome]], as_json: bool, plot: File | None
) -> None:
    intact = outcome(answer)
    if as_json:
        print_json({"intact": asdict(intact), "failures": [_ends(arc) | asdict(result) for arc, result in ranking]})
    else:
        rows = [("", "none", *_figures(intact))]
        rows += [
            (str(rank), _named(network, arc, "-"), *_figures(result)) for rank, (arc, result) in enumerate(ranking, 1)
        ]
        numbers = ("Unserved demands", "Unserved rate", "Least share of the rest", "Carried", "Busiest link", "Moved")
        print_table(("Rank", "Failed link", *numbers), rows, right=("Rank", *numbers))
    if plot:
        worst = {"worst link to lose": [arc for arc, _ in ranking[:1]]}
        _draw(plot, network, answer, f"{_headline(answer)} while all links are up", worst)


def percent(share: float) -> str:
    """Never rounded up to the whole."""
    if 0.9999 <= share < 1 - 1e-9:
        return "99.99%"
    return f"{100 * share:.4g}%" if share < 10 else f"{100 * share:,.0f}%"


def _draw(file: File, network: Network, answer: Plan, title: str, marked: dict[str, list[Arc]]) -> None:
    from pathloom.cli.network_map import draw_loads

    with drawing(file) as figure:
        draw_loads(figure, network, answer.loads, title, {"bottleneck": answer.bottleneck, **marked})


def _document(network: Network, answer: Plan, baselines: dict[str, Plan]) -> dict[str, Any]:
    arrays = arrays_of(answer)
    demands = zip(answer.shares.items(), arrays.asked.demands.tolist(), strict=True)
    loads = zip(network.arcs, answer.loads.tolist(), strict=True)
    return {
        "objective": answer.objective,
        **_scores(answer),
        "bound": answer.bound,
        "headroom": _headroom(answer),
        "timed_out": answer.timed_out,
        "reason": answer.reason,
        "baselines": {name: _scores(baseline) for name, baseline in baselines.items()},
        "unreachable": answer.unreachable,
        "bottleneck": [_ends(arc) | {"capacity": arc.capacity} for arc in answer.bottleneck],
        "loads": [_ends(arc) | {"capacity": arc.capacity, "load": load} for arc, load in loads],
        "demands": [
            {"source": ends[0], "target": ends[1], "rate": rate, "share": share} for (ends, share), rate in demands
        ],
        "paths": path_documents(answer.paths),
    }


def _scores(answer: Plan) -> dict[str, float]:
    return {"fraction": answer.fraction, "utilisation": answer.utilisation, "throughput": answer.throughput}


def _headroom(answer: Plan) -> float:
    """The share by which all demands can grow on the same paths; below 0, the share that does not fit."""
    return answer.fraction / answer.utilisation - 1 if answer.utilisation else -1.0


def _ends(arc: Arc) -> dict[str, Any]:
    return {"link": arc.link, "source": arc.source, "target": arc.target}


def _named(network: Network, arc: Arc, sign: str) -> str:
    parallel = f" (link {arc.link})" if len(network.arcs_between[arc.source, arc.target]) > 1 else ""
    return f"{arc.source} {sign} {arc.target}{parallel}"


def _print_paths(answer: Plan) -> None:
    arrays = arrays_of(answer)
    flow, shares = arrays.flow, arrays.served_shares[arrays.reachable]
    shown = flow[np.lexsort((-flow.rates, flow.owners, shares.round(6)[flow.owners]))[:_PATHS_SHOWN]]
    rows = [
        (path.nodes[0], path.nodes[-1], percent(share), format_rate(path.rate), " > ".join(map(str, path.nodes)))
        for share, path in zip(shares[shown.owners], arrays.as_paths(shown), strict=True)
    ]
    print_table(("From", "To", "Served", "Rate", "Switches"), rows, right=("Served", "Rate"))
    if len(flow) > len(rows):
        say(f"... and {len(flow) - len(rows)} more paths, served as well or better; --json lists them all.")
    say()


def _print_busiest(network: Network, answer: Plan) -> None:
    loaded = [(load / arc.capacity, load, arc) for arc, load in zip(network.arcs, answer.loads, strict=True) if load]
    limiting = set(answer.bottleneck)
    loaded.sort(key=lambda entry: (-round(entry[0], 4), entry[2] not in limiting, -entry[1]))
    rows = [
        (_named(network, arc, ">"), format_rate(load), format_rate(arc.capacity), percent(usage))
        for usage, load, arc in loaded[:_ARCS_SHOWN]
    ]
    if rows:
        print_table(
            ("Busiest links", "Load", "Capacity", "Utilisation"), rows, right=("Load", "Capacity", "Utilisation")
        )
        say()


def _print_summary(answer: Plan, baselines: dict[str, Plan], *, counts_paths: bool) -> None:
    say(f"{_headline(answer)}.{_proof(answer)}")
    if not answer.throughput:
        return
    arrays = arrays_of(answer)
    carried = f"Carried: {format_rate(answer.throughput)} of {format_rate(arrays.asked.demands.sum())}."
    if counts_paths:
        entries = arrays.flow.entries()
        busiest = arrays.network.switches[int(entries.argmax())]
        carried += f" Paths: {len(arrays.flow)}, with {entries.max():.0f} on the busiest switch, {busiest}."
    say(carried)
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


def _figures(result: Outcome) -> tuple[str, ...]:
    served = str(result.unserved), format_rate(result.unserved_rate), percent(result.fraction)
    return *served, format_rate(result.throughput), percent(result.utilisation), percent(round(result.moved, 4))


def _headline(answer: Plan) -> str:
    result = outcome(answer)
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


def _proof(answer: Plan) -> str:
    if answer.objective == "utilisation":
        return f" No plan gets it below {percent(answer.bound)}." if answer.throughput else ""
    if answer.objective == "throughput":
        return f" No plan carries more than {format_rate(answer.bound)}." if answer.fraction < 1 else ""
    return f" No plan gives all more than {percent(answer.bound)}." if 0 < answer.fraction < 1 else ""
