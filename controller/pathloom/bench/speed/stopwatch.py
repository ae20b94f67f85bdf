"""Times one solver in a process of its own, which gives it its own peak of memory."""

import re
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any, TypeVar

from pathloom.bench.executor import worker_pool

T = TypeVar("T")

_GRACE = 1.1


def alone(measure: Callable[..., T], *arguments: Any) -> T:
    with worker_pool(1) as pool:
        return pool.submit(measure, *arguments).result()


def timed(solve: Callable[[], T], time_limit: float) -> tuple[T | None, float]:
    """The answer, or None if it is late, and the seconds waited."""
    start = time.perf_counter()
    # In a thread, which dies with this process: a solver may overrun its limit, as flowpaths does without end.
    done, _ = wait([ThreadPoolExecutor(1).submit(solve)], _GRACE * time_limit)
    seconds = time.perf_counter() - start
    return done.pop().result() if done else None, seconds


def peak_megabytes() -> float:
    """The most that this process has held. On Linux, `ru_maxrss` would count the parent's too."""
    if sys.platform == "linux":
        return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
