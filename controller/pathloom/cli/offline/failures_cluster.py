"""`--scheduler`: failures examined in batches on a Dask cluster."""

import time
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from pathloom.bench.executor import run_jobs
from pathloom.bench.experiment import Job
from pathloom.model.search import Deadline
from pathloom.routing.failures import Examiner
from pathloom.routing.failures.outcome import Outcome
from pathloom.routing.failures.study import Down, Study, examine

_JOBS = 64  # Each carries the whole intact plan, so they are few.


def examiner_at(scheduler: str | None) -> Examiner:
    return examine if scheduler is None else partial(_on_cluster, scheduler)


def _on_cluster(
    scheduler: str, study: Study, outages: Sequence[Down], deadline: Deadline
) -> Iterator[tuple[int, Outcome]]:
    # By the time of day, since a job may wait for its worker.
    shared, count = {"study": study, "end": time.time() + deadline.left}, min(_JOBS, len(outages))
    jobs = [Job(str(first), _batch, {"outages": outages[first::count], **shared}) for first in range(count)]
    for job, rows in run_jobs(jobs, scheduler):
        found: list[Any] = rows
        yield from ((int(job.key) + count * position, outcome) for position, outcome in found)


def _batch(study: Study, outages: Sequence[Down], end: float) -> list[Any]:
    return list(examine(study, outages, Deadline(max(0.0, end - time.time()))))
