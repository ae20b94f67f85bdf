"""Find which switch each row and column of a matrix without names belongs to."""

import re
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from pathloom.formats.draft import DemandDraft
from pathloom.formats.text.file import FileName, read_text
from pathloom.model.errors import InputError
from pathloom.model.wording import some

_NUMBERED = re.compile(r"(\D*)(\d{1,18})(?:\.0)?")


@dataclass(frozen=True)
class RowOrder:
    """The switch of each row and column of a matrix without names.

    `switches` may repeat one that has several hosts. `basis` is what a note says of an order that was inferred, and
    `doubt` is the error to raise if the order is needed but cannot be inferred.
    """

    switches: tuple[str, ...]
    basis: str = ""
    doubt: str = ""

    def apply(self, traffic: DemandDraft) -> tuple[str, ...]:
        if self.doubt:
            raise InputError(self.doubt)
        if self.basis:
            traffic.notes.append(
                f"the matrix names no switches: read its rows and columns {self.basis} (else set --order)"
            )
        return self.switches


def default_order(names: Mapping[str, str], hosts: Mapping[str, str]) -> RowOrder:
    """`names` maps the file's ids to the switches' names, and `hosts` the hosts to their switches."""
    if hosts:
        # YATES keeps the order in a file of its own, and often shuffles it.
        doubt = "the matrix names no hosts, and the network does not list them by number; give its .hosts with --order"
        in_order = _by_number(hosts) == list(hosts)
        return RowOrder(tuple(hosts.values()), f"as the hosts {some(hosts)}", "" if in_order else doubt)
    if numbered := _by_number(names.values()) or [names[key] for key in _by_number(names)]:
        return RowOrder(tuple(numbered), f"by the switches' numbers, as {some(numbered)}")
    return RowOrder(tuple(names.values()), f"in the network's order, as {some(names.values())}")


def _by_number(names: Collection[str]) -> list[str]:
    """Names such as `s1`, `s2`, `s10` in that order; nothing unless they differ in their number alone."""
    found = [match for name in names if (match := _NUMBERED.fullmatch(name))]
    if len({match[1] for match in found}) > 1 or len({int(match[2]) for match in found}) < len(names):
        return []
    return [match[0] for match in sorted(found, key=lambda match: int(match[2]))]


def read_order(file_name: FileName, traffic: DemandDraft) -> RowOrder:
    """One switch or host a line."""
    file = read_text(file_name)
    seen: Counter[str] = Counter()
    switches = []
    with file.locating():
        for name in file.lines():
            seen[name] += 1
            if seen[name] > 1:
                raise InputError(f"{name!r:.60} is listed twice")
            switches.append(traffic.switch(name))
        if len(switches) < 2:
            raise InputError("expected the names of two switches or more, one a line")
    return RowOrder(tuple(switches))
