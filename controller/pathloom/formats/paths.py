"""Load lists of paths: one a line, a table with a `path` column, or YAML and JSON such as the commands print."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

from pathloom.formats.detect import detect
from pathloom.formats.draft import unknown_switch
from pathloom.formats.text import limits
from pathloom.formats.text.columns import find_columns, first_of
from pathloom.formats.text.fields import Field, field_named
from pathloom.formats.text.file import FileName, TextFile
from pathloom.formats.text.table import DELIMITERS, Table
from pathloom.formats.text.workbook import PATH_SHEETS, read_raw_or_sheet, to_text
from pathloom.formats.text.yaml_text import Document
from pathloom.model.errors import InputError
from pathloom.model.network import Network
from pathloom.model.path import Path

_ARROW = re.compile(r"-{1,3}>|\N{RIGHTWARDS ARROW}|>| - ")
_PATH_TITLES = ("path", "paths", "nodes", "switches", "route")
_HOP_TITLE = re.compile(r"(hop|node|switch|via)[ _]?\d*")


def load_paths(source: FileName, network: Network) -> list[Path]:
    """The paths in a file, or in standard input for `-`, each checked against the network."""
    file = to_text(*read_raw_or_sheet(source, limits.PATH_BYTES), PATH_SHEETS, limits.PATH_VALUES)
    tracer = _Tracer(network)
    with file.locating():
        read = _from_document if detect(file) == "yaml" else _from_lines
        paths = list(read(file, tracer))
        if not paths:
            file.line = 0
            raise InputError("holds no paths")
    return paths


class _Tracer:
    """Turns the names in a line or a list into a path of the network."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.switches = {str(switch): switch for switch in network.switches}

    def split(self, line: str) -> list[str]:
        """Names may hold commas and spaces, so the separator is the one that leaves the most known names."""
        best = [line]
        for names in self._splits(line):
            names = [name.strip() for name in names if name.strip()]
            if len(names) > 1 and all(name in self.switches for name in names):
                return names
            best = max(best, names, key=self.known)
        return best

    def known(self, names: Sequence[str]) -> int:
        return sum(name in self.switches for name in names)

    @staticmethod
    def _splits(line: str) -> Iterator[list[str]]:
        yield _ARROW.split(line)
        for delimiter in DELIMITERS:
            if delimiter in line:
                try:
                    yield next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
                except csv.Error:
                    continue
        yield line.split("-")

    def path(self, names: Sequence[str], rate: float = 0.0, arcs: Any = None) -> Path:
        """`arcs`, positions in the network's arcs, tell parallel links apart."""
        for name in names:
            if name not in self.switches:
                raise unknown_switch(name, self.switches)
        if len(names) < 2:
            raise InputError("a path needs two switches or more")
        steps = self.network.trace([self.switches[name] for name in names])
        return self.network.path(steps if arcs is None else self._among_parallel(steps, arcs), rate)

    def _among_parallel(self, steps: Sequence[int], arcs: Any) -> Iterator[int]:
        """A hop with one link needs no position, so paths from another file of the same network still load."""
        if not isinstance(arcs, list) or len(arcs) != len(steps):
            raise InputError("'arcs' must list one number for each hop")
        for step, given in zip(steps, arcs, strict=True):
            arc = self.network.arcs[step]
            choices = self.network.arcs_between[arc.source, arc.target]
            if len(choices) > 1 and given not in map(str, choices):
                hop = f"from {arc.source!r} to {arc.target!r}"
                raise InputError(f"arc {given!s:.20} is none of the links {hop}; are these paths of another network?")
            yield int(given) if len(choices) > 1 else step


def _from_lines(file: TextFile, tracer: _Tracer) -> Iterator[Path]:
    if table := _find_path_column(file, tracer):
        column = [title.lower() in _PATH_TITLES for title in table.header].index(True)
        amount = first_of(table, ("rate", "flow"))
        rates = (
            [(rate.position, rate.reader(table)) for rate in find_columns(table, [amount], []).values()]
            if amount
            else []
        )
        for cells in table.full_rows(table.width):
            rate = sum(read(cells) for position, read in rates if cells[position])
            yield tracer.path(tracer.split(cells[column]), rate)
        return
    header_line = _find_header_line(file, tracer)
    for line in file.lines(("#", "sep=")):
        if file.line > header_line and line.strip(",;|\t "):
            yield tracer.path(tracer.split(line))


def _find_header_line(file: TextFile, tracer: _Tracer) -> int:
    """The line of titles such as `hop1,hop2,hop3`, if one comes before the first path."""
    for line in islice(file.lines(), 20):
        if tracer.known(tracer.split(line)) > 1:
            break
        titles = [title for cell in re.split(r"[,;|\t]", line) if (title := cell.strip(' "').lower())]
        usual = (_HOP_TITLE.fullmatch(title) or field_named(title) or title in _PATH_TITLES for title in titles)
        if titles and all(usual) and not tracer.known(titles):
            return file.line
    return 0


def _find_path_column(file: TextFile, tracer: _Tracer) -> Table | None:
    for delimiter in DELIMITERS[:-1]:
        for table in Table(file, delimiter).candidates():
            if tracer.known(table.header):
                break
            if sum(map(bool, table.header)) > 1 and any(title.lower() in _PATH_TITLES for title in table.header):
                return table
    return None


def _from_document(file: TextFile, tracer: _Tracer) -> Iterator[Path]:
    document = Document(file, limits.PATH_VALUES)
    keys = ["paths"] if isinstance(document.data, dict) else []
    entries = document.data.get("paths") if keys else document.data
    with document.at(*keys):
        if keys and entries is None and "error" in document.data:
            raise InputError(f"the command that wrote this failed: {document.data['error']!s:.200}")
        if not isinstance(entries, list):
            raise InputError("expected a list of paths, alone or under the key 'paths'")
    for index, entry in enumerate(entries):
        with document.at(*keys, index):
            given: dict[str, Any] = entry if isinstance(entry, dict) else {"nodes": entry}
            names = next((given[key] for key in _PATH_TITLES if key in given), None)
            if isinstance(names, str):
                names = tracer.split(names)
            if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
                raise InputError("expected a list of switches, alone or under the key 'nodes'")
            yield tracer.path(names, Field("rate").parse(given.get("rate") or "0"), given.get("arcs"))
