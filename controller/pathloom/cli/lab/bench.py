"""`pathloom bench`: rerun the papers' evaluations."""

import math
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

from pathloom.bench.experiment import Exhibit, Settings
from pathloom.bench.report import claim_rows, conclusion, format_cell, outcome, write_report
from pathloom.bench.runner import BY_DEFAULT, NAMES, Result, load_experiment, run_experiment, stored_results
from pathloom.bench.store import open_store
from pathloom.cli.output import JsonFlag, print_json, print_table, say, showing_progress, warn
from pathloom.model.errors import InputError, PathloomError, require_choice
from pathloom.model.search import checked_seed

_JSON_VERSION = 1
_SECONDS_BETWEEN_LINES = 5


def command(
    name: Annotated[str | None, typer.Argument(help=f"One of {', '.join(NAMES)}. Default: all but scale.")] = None,
    data: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A folder with Rocketfuel, SNDlib and Topology Zoo files.")
    ] = None,
    full: Annotated[bool, typer.Option("--full", help="Use full sample sizes, which takes far longer.")] = False,
    draws: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Random draws per setting in control-load, hane and paco.")
    ] = None,
    seed: Annotated[int, typer.Option(help="Seed of the generated networks and samples.")] = 1,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where results go, and resume from.")] = Path(
        "bench-results"
    ),
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster, not on this machine's cores.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Processes on this machine. Default: one per core.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Rerun the papers' evaluations, and write CSV files, plots and one HTML report."""
    if name is not None:
        require_choice("NAME", name, NAMES)
    if data is not None and not data.is_dir():
        raise InputError(f"--data: there is no folder {data}")
    if workers and scheduler is not None:
        raise InputError("--workers: a Dask cluster has its own workers; give this or --scheduler")
    names = [name] if name else BY_DEFAULT
    settings = Settings(checked_seed(seed), full, data and data.resolve(), draws)
    experiments = [load_experiment(each) for each in names]
    if data and all(each.jobs(settings) == each.jobs(replace(settings, data=None)) for each in experiments):
        warn(f"{data} has no file that this run uses; it goes on with built-in and generated networks")

    with open_store(out, settings) as store, showing_progress():
        try:
            for experiment in experiments:
                with _progress_of(experiment.name) as report_progress:
                    run_experiment(experiment, settings, store, scheduler, report_progress, workers)
        except KeyboardInterrupt:
            print("stopped; the same command resumes from the jobs that finished", file=sys.stderr)
            raise typer.Exit(130) from None
        except PathloomError:
            if finished := stored_results(store):
                write_report(out, finished, settings)
            raise
        finished = stored_results(store)
    report = write_report(out, finished, settings)

    asked = [result for result in finished if result.name in names]
    if as_json:
        print_json(_document(asked, settings, report))
    else:
        _print_results(asked, report)


@contextmanager
def _progress_of(name: str) -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal; in a log, a line every few seconds."""
    if sys.stderr.isatty():
        columns = f"{name:<14}", BarColumn(), MofNCompleteColumn(), "jobs", TimeElapsedColumn()
        with Progress(*columns, console=Console(stderr=True), redirect_stdout=False, refresh_per_second=2) as bar:
            task = bar.add_task(name, total=None)
            yield lambda done, total: bar.update(task, completed=done, total=total)
        return
    last = -math.inf

    def print_line(done: int, total: int) -> None:
        nonlocal last
        if done == total or time.monotonic() - last >= _SECONDS_BETWEEN_LINES:
            last = time.monotonic()
            print(f"{name}: {done} of {total} jobs done", file=sys.stderr, flush=True)

    yield print_line


def _print_results(results: Sequence[Result], report: Path) -> None:
    """One experiment shows its tables; several show a line per exhibit."""
    if len(results) == 1:
        for exhibit in results[0].exhibits:
            first = exhibit.rows[0] if exhibit.rows else {}
            cells = ([format_cell(row[column]) for column in first] for row in exhibit.rows)
            numbers = [column for column, value in first.items() if not isinstance(value, str)]
            print_table(list(first), cells, title=exhibit.title, right=numbers)
            if claims := claim_rows(exhibit):
                say()
                print_table(list(claims[0]), (list(claim.values()) for claim in claims))
            say(f"{conclusion(exhibit)}\n")
    else:
        lines = ((result.name, exhibit.title, outcome(exhibit)) for result in results for exhibit in result.exhibits)
        print_table(("Experiment", "Exhibit", "Outcome"), lines)
        say()
    say(f"Report: {report}")


def _document(results: Sequence[Result], settings: Settings, report: Path) -> dict[str, Any]:
    return {
        "version": _JSON_VERSION,
        **asdict(settings),
        "data": settings.data and str(settings.data),
        "report": str(report),
        "experiments": [
            {"name": result.name, "source": result.source, "exhibits": [_exhibit(each) for each in result.exhibits]}
            for result in results
        ],
    }


def _exhibit(exhibit: Exhibit) -> dict[str, Any]:
    def finite(value: object) -> object:
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return {
        "slug": exhibit.slug,
        "title": exhibit.title,
        "grade": outcome(exhibit),
        "outcome": _released_outcome(exhibit),
        "verdict": conclusion(exhibit),
        "claims": claim_rows(exhibit),
        "rows": [{column: finite(value) for column, value in row.items()} for row in exhibit.rows],
    }


def _released_outcome(exhibit: Exhibit) -> str:
    """In the words of version 1. A program that looks for "not reproduced" would overlook "differs"."""
    word = outcome(exhibit)
    if word == "differs":
        return "partly reproduced" if any(claim.holds for claim in exhibit.claims) else "not reproduced"
    return "inconclusive" if word == "indicative" else word
