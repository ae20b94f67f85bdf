"""The simulations of "Maximum Concurrent Flow Problem in MPLS-based Software Defined Networks" by Chang, Tang, Chen,
Hsu and Tsai: Figures 2, 4 and 6, and the same networks with tables close to the least that can hold every demand."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pathloom.bench.claims import Claim, in_every_case
from pathloom.bench.data import find
from pathloom.bench.experiment import Exhibit, Experiment, Job, Row, Settings, departure
from pathloom.formats import load
from pathloom.model.search import Deadline
from pathloom.routing.concurrent.best import best
from pathloom.routing.concurrent.flow import Flow
from pathloom.routing.concurrent.problem import Problem, build_problem
from pathloom.routing.concurrent.published.bpmcf import thin_out
from pathloom.routing.concurrent.published.garg_koenemann import garg_koenemann
from pathloom.routing.concurrent.published.greedy import RULES, remove_paths
from pathloom.routing.concurrent.published.ran import ran
from pathloom.routing.concurrent.seating import overflow, seat

# The built-in copies have no capacities. Every link gets one of the sizes that SNDlib lists for the network.
NETWORKS = {
    "abilene": "9920M",
    "atlanta": "4000M",
    "newyork": "1000M",
    "polska": "155M",
    "india35": "600M",
    "cost266": "7560M",
    "pioro40": "155M",
    "germany50": "40M",
}
_ABUNDANT = ("newyork", "india35")  # where the paper reports that all demands are served in full
_SIZES = 0.5, 0.6, 0.7, 0.8, 0.9, 1.0
_RAN = "ran-3", "ran-5"
_BASELINES = (*RULES, *_RAN)
_METHODS = (*_BASELINES, "bpmcf", "best")
_CAUSE = "our link capacities, which the paper does not give"
_LOADS = range(0, 101, 10)
_TIME_LIMIT = 300.0  # never reached, so that the rows do not depend on the machine

Table = list[dict[str, Any]]


def jobs(settings: Settings) -> list[Job]:
    sizes = _SIZES if settings.full else (0.5, 1.0)
    found = []
    for name in NETWORKS:
        file = find(settings, f"{name}.txt", f"{name}.xml")
        for size in (*sizes, None):
            arguments = {"name": name, "file": file and str(file), "size": size, "seed": settings.seed}
            found.append(Job(f"{name}-{size or 'tight'}", measure, arguments))
    return found


def measure(name: str, file: str | None, size: float | None, seed: int) -> list[Row]:
    """One row per method. Tables hold `size` paths per demand (the paper's m), or else 10% more than they must."""
    network = load(file) if file else load(f"sndlib/{name}", capacity=NETWORKS[name])
    problem, rng, deadline = build_problem(network, None, 0), np.random.default_rng(seed), Deadline(_TIME_LIMIT)
    limit = int(size * len(problem.demands)) if size else round(1.1 * overflow(seat(problem, rng, deadline)[0]))
    problem = replace(problem, limits=problem.limits + limit)
    ours, start = best(problem, rng, deadline), garg_koenemann(problem, deadline)[0]
    flows = {"best": ours.flow, "bpmcf": thin_out(start, rng, deadline)}
    if size:
        flows |= {method: remove_paths(start, rule, rng, deadline) for method, rule in RULES.items()}
        flows |= {f"ran-{count}": ran(problem, rng, deadline, count).flow for count in (3, 5)}
    case: Row = {"network": name, "capacities": "SNDlib" if file else "uniform", "m": size, "table size": limit}
    return [
        {**case, "method": method, "bound": ours.bound.fraction, **_metrics(problem, flow.used())}
        for method, flow in flows.items()
    ]


def _metrics(problem: Problem, flow: Flow) -> Row:
    fill = 100 * (problem.limits - flow.room()) / problem.limits
    return {
        "fraction": flow.fraction(),
        "Mbit/s": float(flow.rates.sum()) / 1e6,
        "mean load": float(fill.mean()),
        **{f"load {load}": 100 * float(np.mean(fill <= load)) for load in _LOADS},
    }


def summarise(rows: list[Row]) -> list[Exhibit]:
    published = [row for row in rows if row["m"]]
    unlike = departure(
        own_networks=all(row["capacities"] == "SNDlib" for row in published),
        full_size=len({(row["network"], row["m"]) for row in published}) == len(NETWORKS) * len(_SIZES),
    )
    figures = _figure_2(published), _figure_4(published), _figure_6([row for row in published if row["m"] == 1])
    return [
        *(replace(figure, departure=unlike) for figure in figures),
        _tight_tables([row for row in rows if not row["m"]]),
    ]


def _figure_2(rows: Table) -> Exhibit:
    table = _side_by_side(rows, "fraction", lambda row: {"paper": 1.0 if row["network"] in _ABUNDANT else None})
    for line, bound in zip(table, _side_by_side(rows, "bound"), strict=True):
        line["bound"] = bound["best"]
    abundant, scarce = _by_capacity(table)
    optimal = [method for method in (*_BASELINES, "bpmcf") if method != "greedy-3"]
    cases = {
        "bpmcf serves every pair, and as well as any baseline": [_leads(line, _BASELINES) for line in table],
        "All but greedy-3 serve newyork and india35 in full": [
            all(line[method] >= 1 - 1e-6 for method in optimal) for line in abundant
        ],
        "RAN starves a pair on the other networks": [not any(line[method] for method in _RAN) for line in scarce],
    }
    note = "The paper's text states no other values."
    if any(row["capacities"] == "uniform" for row in rows):
        note += " Networks not found under --data have one capacity on all links."
    title, series = "Figure 2: least served fraction", (*_METHODS, "bound")
    return Exhibit("figure-2", title, table, note, "case", series, "fraction", claims=_claims(cases))


def _figure_4(rows: Table) -> Exhibit:
    table = _side_by_side(rows, "Mbit/s")
    cases = {
        "bpmcf carries at least as much as any baseline": [_leads(line, _BASELINES) for line in table],
        "RAN carries nothing, except on newyork and india35": [
            not any(line[method] for method in _RAN) for line in _by_capacity(table)[1]
        ],
    }
    ours = [_leads(line, ("bpmcf",), "best") for line in table]
    note = f"The default hands out spare capacity, and carries at least as much as bpmcf in {_count(ours)} cases."
    title = "Figure 4: total throughput"
    return Exhibit("figure-4", title, table, note, "case", _METHODS, "Mbit/s", log_scale=True, claims=_claims(cases))


def _figure_6(rows: Table) -> Exhibit:
    table: Table = [
        {"switch load (%)": load}
        | {
            method: float(np.mean([row[f"load {load}"] for row in rows if row["method"] == method]))
            for method in _METHODS
        }
        for load in _LOADS
    ]
    loads = _side_by_side(rows, "mean load")
    cases = {
        "bpmcf fills the tables less than any greedy baseline": [
            all(line["bpmcf"] < line[rule] for rule in RULES) for line in loads
        ],
        "bpmcf fills them less than RAN on newyork and india35": [
            all(line["bpmcf"] < line[method] for method in _RAN) for line in _by_capacity(loads)[0]
        ],
    }
    note = "The claims compare each network's mean load, and the curves are means over the networks."
    title = "Figure 6: switches at or below a table load, with room for one path per demand"
    return Exhibit("figure-6", title, table, note, "switch load (%)", _METHODS, "% of switches", claims=_claims(cases))


def _tight_tables(rows: Table) -> Exhibit:
    table = _side_by_side(rows, "fraction", lambda row: {"table size": row["table size"], "bound": row["bound"]})
    verdict = (
        f"Not in the paper: the published method starves a pair on {_count([line['bpmcf'] < 1e-9 for line in table])} "
        f"networks. The default gets at least {min(line['best'] / line['bound'] for line in table):.1%} of the bound."
    )
    title = "Least served fraction with tables 10% above the least size"
    return Exhibit("tight-tables", title, table, verdict, "case", ("bpmcf", "best", "bound"), "fraction")


def _side_by_side(rows: Table, metric: str, extra: Callable[[dict[str, Any]], Row] = lambda row: {}) -> Table:
    """One line per network and table size, with a column per method."""
    order, lines = list(NETWORKS), dict[str, dict[str, Any]]()
    for row in sorted(
        rows, key=lambda row: (order.index(row["network"]), row["m"] or 0, _METHODS.index(row["method"]))
    ):
        case = f"{row['network']}, m={row['m']:g}" if row["m"] else row["network"]
        lines.setdefault(case, {"case": case, **extra(row)})[row["method"]] = row[metric]
    return list(lines.values())


def _leads(line: dict[str, Any], rivals: tuple[str, ...], method: str = "bpmcf") -> bool:
    return line[method] > 0 and all(line[method] >= line[rival] * (1 - 1e-6) for rival in rivals)


def _count(claims: list[bool]) -> str:
    return f"{sum(claims)} of {len(claims)}"


def _by_capacity(table: Table) -> tuple[Table, Table]:
    """The lines of the networks that have capacity to spare, and the others."""
    abundant = [line for line in table if line["case"].startswith(_ABUNDANT)]
    return abundant, [line for line in table if line not in abundant]


def _claims(cases: dict[str, list[bool]]) -> list[Claim]:
    return [claim for what, holds in cases.items() for claim in in_every_case(what, holds, _CAUSE)]


EXPERIMENT = Experiment(
    name="bpmcf",
    source="Chang, Tang, Chen, Hsu and Tsai: Maximum Concurrent Flow Problem in MPLS-based Software Defined Networks",
    jobs=jobs,
    summarise=summarise,
)
