"""Runs jobs on this machine's cores or on a Dask cluster. A job's arguments fix its rows, so both give the same."""

import logging
import multiprocessing
import os
import re
import signal
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import Any, TypeAlias

from pathloom.bench.experiment import Job, Row
from pathloom.model.errors import InputError, RunError
from pathloom.model.search import progress

Finished: TypeAlias = Generator[tuple[Job, list[Row]], None, None]

_CONNECT_SECONDS = 10


class _Pool(ProcessPoolExecutor):
    """A process pool whose workers leave Ctrl-C to their parent."""

    def submit(self, *arguments: Any, **options: Any) -> Future[Any]:
        """Workers start here, and inherit the mask. So Ctrl-C cannot hit one before it is ready to ignore that."""
        before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            return super().submit(*arguments, **options)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)


def run_jobs(jobs: Iterable[Job], scheduler: str | None = None, workers: int | None = None) -> Finished:
    """Yield `(job, rows)` as the jobs finish. A job's error is raised here, and stops the jobs that are left."""
    jobs = list(jobs)
    if jobs:
        yield from _on_pool(jobs, workers) if scheduler is None else _on_dask(jobs, scheduler)


@contextmanager
def worker_pool(size: int) -> Iterator[ProcessPoolExecutor]:
    """Fresh processes that end with the block, busy or not, so that Ctrl-C never waits for a solver."""
    others = set(multiprocessing.active_children())
    # Forking would copy the threads of HiGHS and numba in whatever state they are.
    pool = _Pool(size, multiprocessing.get_context("spawn"), initializer=_follow_parent)
    try:
        yield pool
    except BrokenProcessPool:
        raise RunError("a worker process died; the machine may have run out of memory") from None
    finally:
        for worker in set(multiprocessing.active_children()) - others:
            worker.kill()
        pool.shutdown(cancel_futures=True)


def _follow_parent() -> None:
    """The parent handles Ctrl-C. If it is killed outright, its workers must not live on."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)  # whatever a solver's C code prints must not land in the parent's JSON
    parent = multiprocessing.parent_process()
    assert parent is not None

    def watch() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _call(run: Callable[..., list[Row]], arguments: dict[str, Any]) -> list[Row]:
    return run(**arguments)


def _on_pool(jobs: Sequence[Job], workers: int | None) -> Finished:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with worker_pool(min(workers or cores, len(jobs))) as pool:
        pending = {pool.submit(_call, job.run, dict(job.arguments)): job for job in jobs}
        for future in as_completed(pending):
            yield pending[future], future.result()


def _on_dask(jobs: Sequence[Job], scheduler: str) -> Finished:
    try:
        import distributed
    except ImportError:
        raise RunError("--scheduler needs Dask: pip install distributed") from None

    # Checked here, since Dask takes an empty address as a wish for a cluster of its own.
    if not re.fullmatch(r"((tcp|tls|wss?)://)?[^/\s]+:\d{1,5}", scheduler):
        raise InputError(f"--scheduler: {scheduler!r} is not an address like tcp://HOST:8786")
    # Dask logs a traceback for every lost connection; the errors below say it in one line.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (ValueError, TypeError, OverflowError) as error:
        raise InputError(f"--scheduler: Dask cannot use {scheduler!r}: {error}") from None
    except OSError:
        raise RunError(f"no Dask scheduler answers at {scheduler}") from None
    with client:
        while not client.nthreads():
            progress.info("waiting for a worker to join %s", scheduler)
            time.sleep(0.5)
        # The scheduler gives the jobs of a lost worker to the others.
        pending = {client.submit(_call, job.run, dict(job.arguments), pure=False): job for job in jobs}
        for future in distributed.as_completed(pending, loop=client.loop):
            try:
                rows = future.result()
            except distributed.KilledWorker:
                raise RunError(f"job {pending[future].key}: every worker that tried it died") from None
            except distributed.CancelledError:
                raise RunError(f"lost the Dask scheduler at {scheduler}") from None
            yield pending.pop(future), rows
