"""Runs one engine against its rival on instances of growing size, and sums up their time and peak memory."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from typing import Any, TypeAlias

from pathloom.bench.experiment import Exhibit, Job, Row, Settings
from pathloom.bench.speed.stopwatch import alone, peak_megabytes, timed

# Takes an instance and a time limit. Gives the quality of its answer, or None if time ran out first.
Solver: TypeAlias = Callable[[Any, float], float | None]

_OURS = "Pathloom"


@dataclass(frozen=True)
class Race:
    """One engine, its rival, and the instances on which they are compared."""

    make: Callable[[int, int], Any]  # the instance of a size and a seed
    ours: Solver
    theirs: Solver
    quality: str  # what the solvers return, such as "utilisation"
    sizes: Sequence[int]
    larger_sizes: Sequence[int]  # added by `--full`
    warm_up_size: int  # large enough to load all the code that larger instances run
    size_unit: str = "switches"
    more_is_better: bool = False
    tolerance: float = 0.01  # an answer within this share of the rival's is as good
    rival: str = "HiGHS"
    rival_package: str = "highspy"  # without it, Pathloom runs alone

    def is_worse(self, ours: float, theirs: float) -> bool:
        if self.more_is_better:
            return ours < (1 - self.tolerance) * theirs
        return ours > (1 + self.tolerance) * theirs


def load_race(problem: str) -> Race:
    return import_module(f"pathloom.bench.speed.{problem}").RACE


def jobs(problem: str, settings: Settings) -> list[Job]:
    race = load_race(problem)
    shared = {
        "problem": problem,
        "solvers": [_OURS, race.rival] if find_spec(race.rival_package) else [_OURS],
        "seed": settings.seed,
        "time_limit": 600 if settings.full else 20,
    }
    sizes = [*race.sizes, *race.larger_sizes] if settings.full else race.sizes
    return [Job(f"{problem}/{size}", run, {**shared, "size": size}) for size in sizes]


def run(problem: str, solvers: list[str], size: int, seed: int, time_limit: float) -> list[Row]:
    """One job times all solvers, so that a resumed run never divides figures from different days."""
    return [alone(_measure, problem, solver, size, seed, time_limit) for solver in solvers]


def _measure(problem: str, solver: str, size: int, seed: int, time_limit: float) -> Row:
    race = load_race(problem)
    solve = race.ours if solver == _OURS else race.theirs
    solve(race.make(min(size, race.warm_up_size), seed + 1), time_limit)  # imports and compilation are not timed
    instance = race.make(size, seed)
    quality, seconds = timed(lambda: solve(instance, time_limit), time_limit)
    row: Row = {"problem": problem, "solver": solver, "size": size}
    return {**row, "seconds": seconds, "MB": peak_megabytes(), "quality": quality}


def summarise(problem: str, rows: list[Row]) -> list[Exhibit]:
    by_size: dict[Any, dict[Any, Any]] = {}
    for row in rows:
        if row["problem"] == problem:
            by_size.setdefault(row["size"], {})[row["solver"]] = row
    if not by_size:
        return []
    return [_compare(problem, by_size, "seconds"), _compare(problem, by_size, "MB")]


def _compare(problem: str, by_size: dict[int, dict[str, Any]], measure: str) -> Exhibit:
    race = load_race(problem)
    rival, timing = race.rival, measure == "seconds"
    table: list[dict[str, Any]] = []
    for size, runs in sorted(by_size.items()):
        ours, theirs = runs[_OURS], runs.get(rival, {})
        row = {race.size_unit: size, _OURS: ours[measure], rival: theirs.get(measure)}
        row[f"{rival} / {_OURS}"] = theirs[measure] / ours[measure] if theirs else None
        if timing:
            row[f"{race.quality}, {_OURS}"] = ours["quality"]
            row[f"{race.quality}, {rival}"] = theirs.get("quality")
        table.append(row)

    return Exhibit(
        slug=f"{problem}-{'time' if timing else 'memory'}",
        title=f"{problem} against {rival}: {'seconds' if timing else 'peak memory of the whole process, in MB'}",
        rows=table,
        verdict=_verdict(race, by_size, measure),
        x=race.size_unit,
        series=(_OURS, rival),
        unit=measure,
        log_scale=timing,
    )


def _verdict(race: Race, by_size: dict[int, dict[str, Any]], measure: str) -> str:
    rival, unit = race.rival, race.size_unit
    if any(rival not in runs for runs in by_size.values()):
        return f"Not compared: {rival} is not installed (pip install {race.rival_package})."
    ratios = {size: runs[rival][measure] / runs[_OURS][measure] for size, runs in by_size.items()}
    answers = {size: (runs[_OURS]["quality"], runs[rival]["quality"]) for size, runs in by_size.items()}
    worse = [size for size, (ours, theirs) in answers.items() if ours and theirs and race.is_worse(ours, theirs)]
    unsolved = [size for size, (_, theirs) in answers.items() if theirs is None]
    timing = measure == "seconds"
    caveats = {
        f"Pathloom {'is slower' if timing else 'needs more'}": [size for size, ratio in ratios.items() if ratio < 1],
        "Pathloom's answer is worse": worse if timing else [],
        "Pathloom ran out of time": [size for size, (ours, _) in answers.items() if ours is None],
        f"{rival} ran out of time": unsolved,
    }
    solved = ratios.keys() - unsolved
    least, most = min(ratios), max(solved or ratios)
    return " ".join(
        [
            f"{rival} takes {ratios[least]:.3g} times Pathloom's {'time' if timing else 'memory'} at {least} {unit},"
            f" and {ratios[most]:.3g} times at {most}{', the largest size that it solves' if solved else ''}.",
            *(f"{what} at {', '.join(map(str, sizes))} {unit}." for what, sizes in caveats.items() if sizes),
        ]
    )
