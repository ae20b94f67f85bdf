"""The work that one plan leaves for a later one."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias, TypeVar

from pathloom.model.topology import Hop
from pathloom.planner.exchange import Request
from pathloom.planner.network.change import NetworkChange, Retry


@dataclass(frozen=True)
class RepairIntents:
    """Have the intents follow a loss, while the trees that it has changed are being installed."""

    change: NetworkChange
    retry: Retry


@dataclass(frozen=True)
class ReportPaths:
    """Tell of the intents that have moved with their trees: by target, from these sources. No rule waits for that."""

    moved: Mapping[int, set[int]]


@dataclass(frozen=True)
class RetryWaiting:
    """Try again what has been waiting for old rules to go."""


@dataclass(frozen=True)
class ImproveRates:
    """Give the engines their full time for the legs that a hurried repair has left short."""


@dataclass(frozen=True)
class ReturnHome:
    """Take rated legs off their detours, now that these links have been up for a while."""

    links: frozenset[Hop]


Work: TypeAlias = RepairIntents | ReportPaths | RetryWaiting | ImproveRates | ReturnHome
W = TypeVar("W", bound=Work)


class _Item(NamedTuple):
    """Work, with what it waits for: see `Agenda.add`."""

    work: Work
    after: int
    at: float


class Agenda:
    """One queue of work, each item of which waits for a grace period, for a time, or for nothing."""

    def __init__(self) -> None:
        self._items: list[_Item] = []

    def add(self, work: Work, after: int = 0, at: float = 0.0) -> None:
        """It is due once the generation `after` has been cleaned up, and no sooner than `at`."""
        self._items.append(_Item(work, after, at))

    def pending(self, kind: type[W]) -> list[W]:
        return [item.work for item in self._items if isinstance(item.work, kind)]

    def take(self, kind: type[W], request: Request) -> list[W]:
        """The work of this kind that is due."""
        due = [one for one in self._items if one.after <= request.cleaned and one.at <= request.now]
        self._items = [item for item in self._items if not (isinstance(item.work, kind) and item in due)]
        return [item.work for item in due if isinstance(item.work, kind)]

    def cancel(self, kind: type[W]) -> None:
        self._items = [item for item in self._items if not isinstance(item.work, kind)]

    @property
    def is_due(self) -> bool:
        return any(not (item.after or item.at) for item in self._items)

    @property
    def awaits_grace(self) -> bool:
        return any(item.after for item in self._items)

    @property
    def next_time(self) -> float:
        return min((item.at for item in self._items if item.at), default=float("inf"))
