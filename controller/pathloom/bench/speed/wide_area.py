"""The part of the `speed` experiment that runs `plan` on the field's wide-area networks, up to their largest."""

import time
from dataclasses import dataclass, field, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
from numpy.typing import NDArray

import pathloom
from pathloom.bench.data import find
from pathloom.bench.experiment import Exhibit, Job, Row, Settings
from pathloom.bench.speed.stopwatch import alone, peak_megabytes, timed
from pathloom.model.network import Network, as_network

_OURS = "Pathloom"
_LOCALITY = 0.35  # of a pair's mean demand is left with each hop
_NETWORKS = ("Cogentco", "Kdl", "ASN2k")
_GEANT = ("GEANT.json", "GEANT-test-7.hist", "GEANT-test-7.opt")


@dataclass(frozen=True)
class Case:
    """One call of `plan` on a real network.

    `traffic` is the sum of all demands. The peers race in runs of `peers`: "all", "full" or "none".
    """

    network: str
    traffic: float
    objective: str
    peers: str = "none"
    local: bool = False
    options: dict[str, Any] = field(default_factory=dict)


# Of every demand, 68% fits on Cogentco, 85% on Kdl, 70% of its local matrix, and 65% on ASN2k.
CASES = {
    "Cogentco, utilisation": Case("Cogentco", 19_200, "utilisation", "all"),
    "Cogentco, throughput": Case("Cogentco", 19_200, "throughput", "all"),
    "Kdl, concurrent": Case("Kdl", 24_000, "concurrent", "full"),
    "Kdl, utilisation": Case("Kdl", 24_000, "utilisation"),
    "Kdl, throughput": Case("Kdl", 24_000, "throughput", "full"),
    "Kdl, local traffic, throughput": Case("Kdl", 528_000, "throughput", "all", local=True),
    "Kdl, concurrent, max_paths=100000": Case("Kdl", 24_000, "concurrent", options={"max_paths": 100_000}),
    "Kdl, concurrent, max_stretch=1.3": Case("Kdl", 24_000, "concurrent", options={"max_stretch": 1.3}),
    "Kdl, concurrent, time_limit=1": Case("Kdl", 24_000, "concurrent", options={"time_limit": 1}),
    "ASN2k, concurrent": Case("ASN2k", 3_170_000, "concurrent", "full"),
    "ASN2k, throughput": Case("ASN2k", 3_170_000, "throughput", "full"),
}
_WARM_UP = Case("grid", 40_000, "")


def jobs(settings: Settings) -> list[Job]:
    """None of these networks is built in, so each runs only if the data folder has it."""
    peers = ["HiGHS", "PDLP"] if find_spec("ortools") else ["HiGHS"]
    files = {name: find(settings, f"{name}.graphml", f"{name}.gml", f"{name}.json") for name in _NETWORKS}
    found = []
    for name, case in CASES.items():
        if files[case.network] is None:
            continue
        shared = {"name": name, "file": str(files[case.network]), "seed": settings.seed}
        racing = case.peers == "all" or (case.peers == "full" and settings.full)
        rules = {"solvers": [_OURS, *peers * racing], "time_limit": 600 if settings.full else 60}
        found.append(Job(f"wide-area/{name}", race, {**shared, **rules}))
        if case.objective == "utilisation":
            found.append(Job(f"replanning/{case.network}", replanning, shared))
    if all(geant := [find(settings, name) for name in _GEANT]):
        found.append(Job("replanning/GEANT", series, {"files": list(map(str, geant))}))
    return found


def instance(case: Case, file: str | None, seed: int) -> tuple[Network, NDArray[np.float64]]:
    """A switch's traffic goes with its degree. Without a file, the network is a small grid.

    Links of the Topology Zoo have 1,000 each, and parallel ones count as one.
    """
    from scipy.sparse.csgraph import shortest_path

    if file and file.lower().endswith(".json"):
        network = pathloom.load(file)
    else:
        links = [(arc.source, arc.target) for arc in pathloom.load(file).arcs] if file else nx.grid_2d_graph(7, 7).edges
        graph = nx.Graph(links)
        nx.set_edge_attributes(graph, 1000.0, "capacity")
        network = as_network(graph)
    degrees = np.bincount(network.tails, minlength=len(network.switches))
    mean = np.outer(degrees, degrees).astype(float)
    if case.local:
        mean *= _LOCALITY ** shortest_path(
            nx.to_scipy_sparse_array(network.to_networkx(), weight=None), unweighted=True
        )
    matrix = np.maximum(np.random.default_rng(seed).normal(mean, mean / 4), 0)
    np.fill_diagonal(matrix, 0)
    return network, matrix * case.traffic / matrix.sum()


def race(name: str, file: str | None, solvers: list[str], seed: int, time_limit: float) -> list[Row]:
    rows = [alone(_ours if solver == _OURS else _peer, name, file, solver, seed, time_limit) for solver in solvers]
    return [
        {"problem": "wide-area", "instance": name, "solver": solver, **row}
        for solver, row in zip(solvers, rows, strict=True)
    ]


def replanning(name: str, file: str, seed: int) -> list[Row]:
    """Every demand changes by up to 5%. Then, with the first demands, the link with the most traffic fails."""
    network, matrix = instance(CASES[name], file, seed)
    _warm_up({"objective": "utilisation"})
    first, cold = _plan(network, matrix, objective="utilisation")
    later = matrix * np.random.default_rng(seed).uniform(0.95, 1.05, matrix.shape)
    link = network.arcs[int(first.loads.argmax())].link
    cut = sum(load for arc, load in zip(network.arcs, first.loads, strict=True) if arc.link == link) / first.throughput
    damaged = replace(network, arcs=tuple(arc for arc in network.arcs if arc.link != link))
    changes = {
        "demands change by up to 5%": (network, later),
        f"a link with {cut:.1%} of the traffic fails": (damaged, matrix),
    }
    rows = []
    for change, arguments in changes.items():
        answer, seconds = _plan(*arguments, objective="utilisation", previous=first)
        figures = seconds, cold, _moved(first, answer), answer.utilisation / answer.bound
        rows.append(_replanned(f"{CASES[name].network}: {change}", *figures))
    return rows


def series(files: list[str]) -> list[Row]:
    """GEANT's measured matrices, each from the plan before and from cold, against their published optima."""
    from pathloom.formats import load_series

    measured, optima = load_series(*files[:2]), map(float, Path(files[2]).read_text().split())
    _warm_up({"objective": "utilisation"})
    before, figures = None, []
    for matrix, optimum in zip(measured.matrices, optima, strict=True):
        answer, seconds = _plan(measured.network, matrix, objective="utilisation", previous=before)
        cold = _plan(measured.network, matrix, objective="utilisation")[1]
        figures.append((seconds, cold, _moved(before or answer, answer), answer.utilisation / optimum))
        before = answer
    seconds, cold, moved, _ = np.mean(figures, axis=0).tolist()
    name = f"GEANT: mean of {len(figures)} matrices; the worst against its published optimum"
    return [_replanned(name, seconds, cold, moved, max(ratio for *_, ratio in figures))]


def summarise(rows: list[Row]) -> list[Exhibit]:
    races, replans = (
        [{key: value for key, value in row.items() if key != "problem"} for row in rows if row["problem"] == problem]
        for problem in ("wide-area", "replanning")
    )
    races.sort(key=lambda row: list(CASES).index(str(row["instance"])))
    exhibits = []
    if races:
        title = "plan against the linear program over four paths, at a tolerance of 1%"
        exhibits.append(Exhibit("wide-area", title, races, _verdict(races)))
    if replans:
        verdict = "A replan is timed with the carrying over of the earlier plan, in the same run as the cold plan."
        exhibits.append(Exhibit("replanning", "Replanning for utilisation", replans, verdict))
    return exhibits


def _verdict(rows: list[Any]) -> str:
    ours = {row["instance"]: row for row in rows if row["solver"] == _OURS}
    remarks = ["The value is the fraction, the utilisation, or the share of all traffic carried."]
    for row in rows:
        own, where = ours[row["instance"]], f"on {row['instance']}"
        sign = -1 if CASES[row["instance"]].objective == "utilisation" else 1
        if row["value"] is None:
            remarks.append(f"{row['solver']} ran out of time {where}.")
        elif row is own and row["% from bound"] > 1:
            remarks.append(f"{_OURS} is over 1% from its bound {where}.")
        elif sign * (row["value"] / own["value"] - 1) > 1e-3:
            remarks.append(f"{row['solver']}'s answer is better {where}.")
        elif row["seconds"] < own["seconds"]:
            remarks.append(f"{row['solver']} is faster {where}.")
    if not any(row["solver"] == "PDLP" for row in rows):
        remarks.append("PDLP is not compared (pip install ortools).")
    if missing := [network for network in _NETWORKS if all(CASES[name].network != network for name in ours)]:
        remarks.append(f"Not under --data: {', '.join(missing)}.")
    return " ".join(remarks)


def _ours(name: str, file: str | None, solver: str, seed: int, time_limit: float) -> Row:
    """Under `plan`'s own time limit. The paths then become Python objects, which is timed apart."""
    case = CASES[name]
    options = {"objective": case.objective, **case.options}
    _warm_up(options)
    network, matrix = instance(case, file, seed)
    busy = time.process_time()
    answer, seconds = _plan(network, matrix, **options)
    value = answer.fraction if case.objective == "concurrent" else getattr(answer, case.objective)
    row: Row = _spent(seconds, busy)
    row["value"] = value / case.traffic if case.objective == "throughput" else value
    row["% from bound"] = 100 * abs(value - answer.bound) / max(value, answer.bound)
    start = time.perf_counter()
    return {**row, "paths": len(answer.paths), "seconds to list paths": time.perf_counter() - start}


def _peer(name: str, file: str | None, solver: str, seed: int, time_limit: float) -> Row:
    """The four paths are found beforehand, as the field does, and timed apart. Building the program counts."""
    from pathloom.bench.speed import four_paths

    case, solve = CASES[name], {"HiGHS": four_paths.solve_with_highs, "PDLP": four_paths.solve_with_pdlp}[solver]
    solve(four_paths.four_paths(*instance(_WARM_UP, None, seed)), case.objective, time_limit)
    network, matrix = instance(case, file, seed)
    start = time.perf_counter()
    paths = four_paths.four_paths(network, matrix)
    listing, busy = time.perf_counter() - start, time.process_time()
    value, seconds = timed(lambda: solve(paths, case.objective, time_limit), time_limit)
    row: Row = {**_spent(seconds, busy), "value": value, "% from bound": None}
    return {**row, "paths": len(paths.owners), "seconds to list paths": listing}


def _spent(seconds: float, busy_before: float) -> Row:
    return {"seconds": seconds, "CPU seconds": time.process_time() - busy_before, "MB": peak_megabytes()}


def _warm_up(options: dict[str, Any]) -> None:
    """Imports and compilation are not timed."""
    network, matrix = instance(_WARM_UP, None, 0)
    options = {**options, "time_limit": None, "max_paths": 420 if "max_paths" in options else None}
    pathloom.plan(network, matrix * 1.1, **options, previous=pathloom.plan(network, matrix, **options))


def _plan(*arguments: Any, **options: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    return pathloom.plan(*arguments, **options), time.perf_counter() - start


def _moved(before: Any, after: Any) -> float:
    from pathloom.routing.failures.outcome import figures_of  # not at the top: PDLP's process must not load highspy

    return figures_of(after, before).moved or 0.0


def _replanned(name: str, seconds: float, cold: float, moved: float, ratio: float) -> Row:
    times: Row = {"seconds": seconds, "seconds from cold": cold, "cold / replan": cold / seconds}
    return {
        "problem": "replanning",
        "change": name,
        **times,
        "% moved": 100 * moved,
        "% above bound": 100 * (ratio - 1),
    }
