"""The `speed` experiment: each engine's time, memory and quality beside those of the solver that a user would pick.

To add an engine, write a module in this folder that defines a `RACE`, as `plan.py` does, and name it in `RACES`.
"""

from pathloom.bench.experiment import Exhibit, Experiment, Job, Row, Settings
from pathloom.bench.speed import race, wide_area

# Named, not imported: PDLP's process loads this package, and must not load highspy with it.
RACES = (
    "plan",
    "series",
    "fairness",
    "segments",
    "failures",
    "survive",
    "upgrade",
    "upgrade_to_survive",
    "decompose",
)


def jobs(settings: Settings) -> list[Job]:
    return [job for name in RACES for job in race.jobs(name, settings)] + wide_area.jobs(settings)


def summarise(rows: list[Row]) -> list[Exhibit]:
    return [exhibit for name in RACES for exhibit in race.summarise(name, rows)] + wide_area.summarise(rows)


EXPERIMENT = Experiment(
    name="speed",
    source="Generated and real networks; each solver in a fresh process, one after the other.",
    jobs=jobs,
    summarise=summarise,
    timed=True,
)
