"""The live controller on large networks, emulated and real, beside the controller of another checkout."""

import os
import sys

from pathloom.bench.data import find
from pathloom.bench.experiment import Experiment, Job, Row, Settings
from pathloom.bench.scale.exhibits import summarise
from pathloom.bench.scale.processes import package_folder
from pathloom.bench.scale.scenario import EMULATED, KDL_SWITCHES, REAL
from pathloom.lab.sandbox import missing
from pathloom.model.errors import RunError, require_choice

_APPS = {EMULATED: ("paco", "mpls", "path-switching", "hane"), REAL: ("paco",)}
# Switches and intents. Each also runs at one tenth.
_QUICK = {EMULATED: (100, 1000), REAL: (100, 1000)}
_FULL = {EMULATED: (KDL_SWITCHES, 10_000), REAL: (200, 10_000)}


def jobs(settings: Settings) -> list[Job]:
    if sys.platform != "linux":
        raise RunError("the scale benchmark needs Linux; use a virtual machine or the Docker image")
    file = find(settings, "Kdl.graphml", "Kdl.gml")
    baseline = os.environ.get("PATHLOOM_BASELINE")
    baseline = str(package_folder(baseline).parent) if baseline else None
    shared = {"file": file and str(file), "seed": settings.seed}
    sizes = _FULL if settings.full else _QUICK

    def job(testbed: str, app: str, **more: bool) -> Job:
        switches, intents = sizes[testbed]
        own = {"testbed": testbed, "switches": switches, "intents": intents, "app": app}
        compared = {"baseline": baseline if testbed == EMULATED and app != "hane" else None}
        return Job(f"{testbed}/{app}/{switches}", measure, {**shared, **own, **compared, **more})

    if only := os.environ.get("PATHLOOM_SCALE_APP"):
        require_choice("PATHLOOM_SCALE_APP", only, _APPS[EMULATED])
        return [job(EMULATED, only, with_tenth=False)]
    return [job(testbed, app) for testbed in sizes if testbed == EMULATED or not missing() for app in _APPS[testbed]]


def measure(
    testbed: str,
    file: str | None,
    switches: int,
    intents: int,
    seed: int,
    app: str = "paco",
    baseline: str | None = None,
    with_tenth: bool = True,
) -> list[Row]:
    """One job has both sizes and both controllers, so that a resumed run never divides figures from different days."""
    from pathloom.bench.scale.trial import run_trial  # It loads the OpenFlow runtime.

    return [
        run_trial(testbed, file, switches // part, intents // part, seed, app, checkout)
        for part in ((10, 1) if with_tenth else (1,))
        for checkout in dict.fromkeys((None, baseline))
    ]


EXPERIMENT = Experiment(
    name="scale",
    source=(
        "Each app on Kdl from the Topology Zoo or on a generated network like it, with hosts on a quarter of the"
        " switches. Times come from the switches' side, and packets walked through their tables judge connectivity."
    ),
    jobs=jobs,
    summarise=summarise,
    timed=True,
)
