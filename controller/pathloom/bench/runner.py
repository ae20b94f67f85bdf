"""Finds an experiment by name, runs the jobs that the store lacks, and sums up."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import asdict, dataclass
from importlib import import_module
from typing import Any

from pathloom.bench.claims import Claim
from pathloom.bench.executor import run_jobs
from pathloom.bench.experiment import Exhibit, Experiment, Row, Settings
from pathloom.bench.store import Store

# Each name is a module with an `EXPERIMENT`: in `papers`, or a package beside this module.
_PAPERS = ("control-load", "hane", "paco", "path-encoding", "bpmcf", "tables")
BY_DEFAULT = (*_PAPERS, "speed")
NAMES = (*BY_DEFAULT, "scale")  # `scale` takes the whole machine


@dataclass(frozen=True)
class Result:
    """A finished experiment. `rows` are the raw measurements, in the order of the jobs."""

    name: str
    source: str
    exhibits: list[Exhibit]
    rows: list[Row]


def load_experiment(name: str) -> Experiment:
    package = "pathloom.bench.papers" if name in _PAPERS else "pathloom.bench"
    return import_module(f"{package}.{name.replace('-', '_')}").EXPERIMENT


def run_experiment(
    experiment: Experiment,
    settings: Settings,
    store: Store,
    scheduler: str | None,
    report_progress: Callable[[int, int], None],
    workers: int | None = None,
) -> None:
    """Leaves the result in the store. `report_progress` gets the number of jobs done, and of all jobs."""
    jobs = experiment.jobs(settings)
    waiting = [job for job in jobs if store.rows(job) is None]
    done = len(jobs) - len(waiting)
    report_progress(done, len(jobs))
    one_by_one = ((job, job.run(**job.arguments)) for job in waiting)
    with closing(one_by_one if experiment.timed else run_jobs(waiting, scheduler, workers)) as finished:
        for job, rows in finished:
            store.save_rows(job, rows)
            done += 1
            report_progress(done, len(jobs))
    # Read back in the jobs' order, so that neither the order of finishing nor a resume shows in the result.
    rows = [row for job in jobs for row in store.rows(job) or ()]
    result = Result(experiment.name, experiment.source, experiment.summarise(rows), rows)
    store.save_result(experiment.name, asdict(result))


def stored_results(store: Store) -> list[Result]:
    """Every experiment that has finished under the store's settings, in this run or an earlier one."""
    stored = store.results()
    return [_result(**stored[name]) for name in NAMES if name in stored]


def _result(exhibits: list[dict[str, Any]], **fields: Any) -> Result:
    return Result(exhibits=[_exhibit(**exhibit) for exhibit in exhibits], **fields)


def _exhibit(claims: list[dict[str, Any]], **fields: Any) -> Exhibit:
    return Exhibit(claims=[Claim(**claim) for claim in claims], **fields)
