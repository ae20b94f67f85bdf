"""A network as a file states it. Readers fill it in, and it refuses what no format allows."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from pathloom.formats.text import limits
from pathloom.formats.text.fields import Units, whole_number
from pathloom.model.errors import InputError, suggestion
from pathloom.model.network import Demands
from pathloom.model.risks import Risks
from pathloom.model.wording import counted

Position: TypeAlias = tuple[float, float]


@dataclass(slots=True)
class LinkEntry:
    """One link as a file lists it. The ends are ids. None stands for what the file does not say, direction included."""

    source: str
    target: str
    directed: bool | None = None
    capacity: float | None = None
    delay: float | None = None
    cost: float | None = None
    length: float | None = None
    flow: float | None = None
    risks: Risks = ()


class TimedMatrix(NamedTuple):
    """One matrix of a series. `time` is what the file calls it, if anything."""

    time: str
    demands: Demands


@dataclass
class DemandDraft:
    """The demands read so far, summed per ordered pair, with a count of those that were dropped or merged.

    A demand may name the keys of `switches`, and those of `hosts`, which stand for their switch. A list of demands
    fills `rates`; matrices and series fill `steps`.
    """

    switches: dict[str, str]
    hosts: dict[str, str] = field(default_factory=dict)
    rates: dict[tuple[str, str], float] = field(default_factory=dict)
    steps: list[TimedMatrix] = field(default_factory=list)
    odd: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)

    def add(self, source: str, target: str, rate: float) -> None:
        source, target = self.switch(source), self.switch(target)
        if source == target:
            self.odd["dropped {} from a switch to itself"] += rate > 0
        elif not rate:
            self.odd["dropped {} of rate 0"] += 1
        elif (source, target) in self.rates:
            self.odd["added {} to an earlier one of the same pair"] += 1
            self.rates[source, target] += rate
            if math.isinf(self.rates[source, target]):
                raise InputError("the demands of this pair add up to too large a number")
        else:
            limits.enforce(len(self.rates) + 1, limits.DEMANDS, "demands")
            self.rates[source, target] = rate

    def find(self, name: str) -> str | None:
        if name in self.switches:
            return name
        for spelling in whole_number(name), f"{name}.0":
            if spelling in self.switches:
                return spelling
        return self.hosts.get(name)

    def switch(self, name: str) -> str:
        if (found := self.find(name)) is None:
            raise unknown_switch(name, [*self.switches, *self.hosts])
        return found

    def all_notes(self) -> list[str]:
        return [*self.notes, *(text.format(counted(n, "demand")) for text, n in self.odd.items() if n)]


@dataclass
class NetworkDraft:
    """The switches, links and demands read so far, before names are made unique and gaps are filled.

    `labels` maps the file's id of each switch to the name that it asks for, which may be taken.
    """

    name: str = ""
    labels: dict[str, str] = field(default_factory=dict)
    positions: dict[str, Position] = field(default_factory=dict)
    geographic: bool = False
    links: list[LinkEntry] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    read_from_text: int = 0
    units: Units = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.traffic = DemandDraft(self.labels)

    def declare(self, key: str, label: str = "", position: Position | None = None) -> str:
        """Add a switch, and give its label."""
        if key in self.labels:
            raise InputError(f"switch {key!r} is declared twice")
        if not key:
            raise InputError("a switch has no name")
        limits.enforce(max(len(key), len(label)), limits.NAME_LENGTH, "characters in a name")
        limits.enforce(len(self.labels) + 1, limits.SWITCHES, "switches")
        self.labels[key] = label or key
        if position:
            self.positions[key] = position
        return label or key

    def mention(self, link: LinkEntry) -> None:
        """Connect, in a format in which a link brings its switches into being."""
        labels = self.labels
        # Links share their switches' strings, where each row would hold its own copies.
        link.source = labels.get(link.source) or self.declare(link.source)
        link.target = labels.get(link.target) or self.declare(link.target)
        self._append(link)

    def drop_zero_costs(self) -> None:
        """Costs of 0 throughout mean that there are none."""
        if not any(link.cost for link in self.links):
            for link in self.links:
                link.cost = None

    def looks_geographic(self) -> bool:
        """Where a file does not say, a mere drawing shows itself by whole numbers or by leaving the globe."""
        places = self.positions.values()
        return all(abs(x) <= 180 and abs(y) <= 90 for x, y in places) and any(x % 1 or y % 1 for x, y in places)

    def connect(self, link: LinkEntry) -> None:
        link.source, link.target = self.traffic.switch(link.source), self.traffic.switch(link.target)
        self._append(link)

    def _append(self, link: LinkEntry) -> None:
        limits.enforce(len(self.links) + 1, limits.LINKS, "links")
        self.links.append(link)


def unknown_switch(name: str, known: Iterable[object]) -> InputError:
    return InputError(f"unknown switch {name!r:.80}{suggestion(name[:80], known)}")
