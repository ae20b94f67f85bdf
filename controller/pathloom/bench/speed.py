"""Time and peak memory as instances grow: `plan` against HiGHS, and `decompose` against flowpaths.

`wide_area` adds real networks.
"""

from importlib.util import find_spec
from typing import Any

from pathloom.bench import wide_area
from pathloom.bench.experiment import Exhibit, Experiment, Job, Row, Settings
from pathloom.bench.peers import RACES
from pathloom.bench.stopwatch import alone, peak_megabytes, timed

_OURS = "Pathloom"
_PEERS = {"plan": "HiGHS", "decompose": "flowpaths"}
_SIZE = {"plan": "switches", "decompose": "paths summed"}
_QUALITY = {"plan": "fraction served", "decompose": "mean paths"}
_QUICK_SIZES = {"plan": (6, 10, 20, 40, 80, 160), "decompose": (4, 6, 8, 10)}
_FULL_SIZES = {"plan": (6, 10, 20, 40, 80, 160, 240, 320), "decompose": (4, 6, 8, 10, 12, 14)}


def jobs(settings: Settings) -> list[Job]:
    found = []
    for problem, sizes in (_FULL_SIZES if settings.full else _QUICK_SIZES).items():
        installed = problem == "plan" or find_spec("flowpaths")
        shared = {
            "problem": problem,
            "solvers": [_OURS, _PEERS[problem]] if installed else [_OURS],
            "seed": settings.seed,
            "time_limit": 600 if settings.full else 20,
        }
        found += [Job(f"{problem}/{size}", race, {**shared, "size": size}) for size in sizes]
    return found + wide_area.jobs(settings)


def race(problem: str, solvers: list[str], size: int, seed: int, time_limit: float) -> list[Row]:
    """One job times all solvers, so that a resumed run never divides figures from different days."""
    return [alone(_measure, problem, solver, size, seed, time_limit) for solver in solvers]


def _measure(problem: str, solver: str, size: int, seed: int, time_limit: float) -> Row:
    contest = RACES[problem]
    solve = contest.solvers[solver]
    solve(contest.make(min(size, contest.warm_up_size), seed + 1), time_limit)  # imports and compilation are not timed
    instance = contest.make(size, seed)
    quality, seconds = timed(lambda: solve(instance, time_limit), time_limit)
    row: Row = {"problem": problem, "solver": solver, "size": size}
    return {**row, "seconds": seconds, "MB": peak_megabytes(), "quality": quality}


def summarise(rows: list[Row]) -> list[Exhibit]:
    exhibits = []
    for problem in _PEERS:
        by_size: dict[Any, dict[Any, Any]] = {}
        for row in rows:
            if row["problem"] == problem:
                by_size.setdefault(row["size"], {})[row["solver"]] = row
        if by_size:
            exhibits += [_compare(problem, by_size, "seconds"), _compare(problem, by_size, "MB")]
    return exhibits + wide_area.summarise(rows)


def _compare(problem: str, by_size: dict[int, dict[str, Any]], measure: str) -> Exhibit:
    peer, x = _PEERS[problem], _SIZE[problem]
    timing = measure == "seconds"
    ratio = f"{peer} / {_OURS}"
    table: list[dict[str, Any]] = []
    for size, runs in sorted(by_size.items()):
        ours, theirs = runs[_OURS], runs.get(peer, {})
        row = {x: size, _OURS: ours[measure], peer: theirs.get(measure)}
        row[ratio] = theirs[measure] / ours[measure] if theirs else None
        if timing:
            row[f"{_QUALITY[problem]}, {_OURS}"] = ours["quality"]
            row[f"{_QUALITY[problem]}, {peer}"] = theirs.get("quality")
        table.append(row)

    return Exhibit(
        slug=f"{problem}-{'time' if timing else 'memory'}",
        title=f"{problem} against {peer}: {'seconds' if timing else 'peak memory of the whole process, in MB'}",
        rows=table,
        verdict=_verdict(problem, by_size, measure),
        x=x,
        series=(_OURS, peer),
        unit=measure,
        log_scale=timing,
    )


def _verdict(problem: str, by_size: dict[int, dict[str, Any]], measure: str) -> str:
    peer, x = _PEERS[problem], _SIZE[problem]
    if any(peer not in runs for runs in by_size.values()):
        return f"Not compared: {peer} is not installed (pip install {peer})."
    ratios = {size: runs[peer][measure] / runs[_OURS][measure] for size, runs in by_size.items()}
    answers = {size: (runs[_OURS]["quality"], runs[peer]["quality"]) for size, runs in by_size.items()}
    # A plan is better for serving more, a decomposition for having fewer paths.
    worse = [
        size
        for size, (ours, theirs) in answers.items()
        if ours and theirs and (ours < 0.99 * theirs if problem == "plan" else ours > theirs)
    ]
    timing = measure == "seconds"
    caveats = {
        f"Pathloom {'is slower' if timing else 'needs more'}": [size for size, ratio in ratios.items() if ratio < 1],
        "Pathloom's answer is worse": worse if timing else [],
        "Pathloom ran out of time": [size for size, (ours, _) in answers.items() if ours is None],
        f"{peer} ran out of time": [size for size, (_, theirs) in answers.items() if theirs is None],
    }
    least, most = min(ratios), max(ratios)
    return " ".join(
        [
            f"{peer} takes {ratios[least]:.3g} times Pathloom's {'time' if timing else 'memory'} at {least} {x},"
            f" and {ratios[most]:.3g} times at {most}.",
            *(f"{what} at {', '.join(map(str, sizes))} {x}." for what, sizes in caveats.items() if sizes),
        ]
    )


EXPERIMENT = Experiment(
    name="speed",
    source="Generated and real networks; each solver in a fresh process, one after the other.",
    jobs=jobs,
    summarise=summarise,
    timed=True,
)
