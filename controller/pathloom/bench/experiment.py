"""What an experiment is: seeded jobs that yield rows, and a function that sums the rows up."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

from pathloom.bench.claims import Claim

Row: TypeAlias = dict[str, str | float | None]


@dataclass(frozen=True)
class Settings:
    """What the user asks of a run.

    `data` is the user's folder of Rocketfuel, SNDlib and Zoo files; `full` asks for the papers' sample sizes.
    `draws` sets the number of random draws for each setting, for a run between the quick and the full one.
    """

    seed: int = 1
    full: bool = False
    data: Path | None = None
    draws: int | None = None

    def sample_size(self, quick: int, full: int) -> int:
        return self.draws or (full if self.full else quick)


@dataclass(frozen=True)
class Job:
    """One unit of work and of resumption. `run` is a module-level function, so that any worker can import it.

    `key` is unique in its experiment. `arguments` is JSON data and, with `run`, fixes the result.
    """

    key: str
    run: Callable[..., list[Row]]
    arguments: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Exhibit:
    """One figure or table of a paper, redone: the paper's value, our run of its method, our default, the bound.

    All rows have the same keys. With `x` set, the `series` columns are plotted against it: as lines where it holds
    numbers, else as grouped bars. `verdict` says in words what the rows show, and `claims` sets them beside what the
    paper says. `departure` is how the run is not the paper's experiment, as in "stand-in networks", or else empty.
    """

    slug: str
    title: str
    rows: Sequence[Row]
    verdict: str
    x: str = ""
    series: Sequence[str] = ()
    unit: str = ""
    log_scale: bool = False
    claims: Sequence[Claim] = ()
    departure: str = ""


@dataclass(frozen=True)
class Experiment:
    """A benchmark that the user can name. `timed` jobs compare clocks, so they run one at a time on this machine."""

    name: str
    source: str
    jobs: Callable[[Settings], list[Job]]
    summarise: Callable[[list[Row]], list[Exhibit]]
    timed: bool = False


def departure(*, own_networks: bool, full_size: bool) -> str:
    """For `Exhibit.departure`."""
    ways = {"stand-in networks": own_networks, "a small sample": full_size}
    return " and ".join(way for way, is_papers in ways.items() if not is_papers)
