"""A toy experiment, in a module that worker processes can import."""

import os
import random
import time
from pathlib import Path

from pathloom.bench.experiment import Exhibit, Experiment, Job
from pathloom.model.errors import InputError


def draw(seed, number, log=None):
    """Notes each call in the folder `log`. A file there named stall-NUMBER or fail-NUMBER does that, once."""
    if log:
        with Path(log, "calls").open("a") as calls:
            print(number, os.getpid(), file=calls)
        if _take(Path(log, f"stall-{number}")):
            time.sleep(120)
        if _take(Path(log, f"fail-{number}")):
            raise InputError(f"job {number} has a bad file")
    return [{"number": number, "value": random.Random(f"{seed}/{number}").random()}]


def die():
    os._exit(1)


def _take(file):
    found = file.exists()
    file.unlink(missing_ok=True)
    return found


def calls(log):
    """(job number, process id) of every call so far."""
    file = Path(log, "calls")
    return [tuple(map(int, line.split())) for line in file.read_text().splitlines()] if file.exists() else []


def wait_for(condition, seconds=60):
    end = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < end, "waited in vain"
        time.sleep(0.05)
    return value


def toy_jobs(seed=1, log=None, count=4):
    return [Job(str(n), draw, {"seed": seed, "number": n, "log": log and str(log)}) for n in range(count)]


def toy(name, log, timed=True):
    def summarise(rows):
        return [Exhibit("values", "Figure 1", rows, "Some values.")]

    return Experiment(name, "A paper", lambda settings: toy_jobs(f"{name}/{settings.seed}", log), summarise, timed)
