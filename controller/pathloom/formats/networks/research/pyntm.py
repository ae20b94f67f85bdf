"""Read pyNTM's model files: tables of interfaces, nodes, demands and LSPs, one below the other.

Delays come from the nodes' `lon` and `lat`, where those look geographic.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterator

from pathloom.formats.draft import DemandDraft, LinkEntry, NetworkDraft
from pathloom.formats.networks.graphs.attributes import add_edge
from pathloom.formats.text.fields import Field, field_named, parse_coordinate
from pathloom.formats.text.file import TextFile
from pathloom.model.errors import InputError
from pathloom.model.wording import counted

_HEADING = re.compile(r'"?([A-Z_]+_TABLE)[",;\s]*', re.I)
_REQUIRED = {
    "INTERFACES_TABLE": ("node_object_name", "remote_node_object_name", "cost", "capacity"),
    "NODES_TABLE": ("name",),
    "DEMANDS_TABLE": ("source", "dest", "traffic"),
}

Row = dict[str, str]


def read(file: TextFile) -> NetworkDraft:
    """An interface is one direction of a link. Its `circuit_id`, if it has one, pairs it with the other direction."""
    draft = NetworkDraft(units=file.units)
    circuits: dict[tuple[frozenset[str], str], list[LinkEntry]] = {}
    ignored: Counter[str] = Counter()
    for table, row in _rows(file):
        if table == "INTERFACES_TABLE":
            ends = row["node_object_name"], row["remote_node_object_name"]
            _include(draft, *ends)
            add_edge(draft, *ends, True, row)
            circuits.setdefault((frozenset(ends), row.get("circuit_id", "")), []).append(draft.links[-1])
        elif table == "NODES_TABLE":
            _include(draft, row["name"])
            if row.get("lon") and row.get("lat"):
                draft.positions[row["name"]] = parse_coordinate(row["lon"]), parse_coordinate(row["lat"])
        elif table != "DEMANDS_TABLE":
            ignored[table] += 1
    # Parallel arcs are later paired in their order.
    draft.links = [link for links in circuits.values() for link in links]
    draft.geographic = draft.looks_geographic()
    draft.notes += [f"ignored {table}, with {counted(rows, 'row')}" for table, rows in ignored.items()]
    if not draft.links:
        file.line = 0
        raise InputError("has no rows under INTERFACES_TABLE; give a file of demands with --demands")
    read_demands(file, draft.traffic)
    return draft


def read_demands(file: TextFile, traffic: DemandDraft) -> None:
    for table, row in _rows(file):
        if table == "DEMANDS_TABLE":
            title = next(title for title in row if _plain(title) == "traffic")
            rate = (field_named(title) or Field("rate")).assuming(file.units)
            traffic.add(row["source"], row["dest"], rate.parse(row[title]))


def _include(draft: NetworkDraft, *names: str) -> None:
    for name in names:
        if name not in draft.labels:
            draft.declare(name)


def _rows(file: TextFile) -> Iterator[tuple[str, Row]]:
    """Each row by its columns' titles, with the name of its table."""
    table, delimiter = "", ""
    titles: list[str] = []
    needed: list[int] = []
    for line in file.lines():
        if heading := _HEADING.fullmatch(line):
            table, titles = heading[1].upper(), []
        elif not table or not line.strip('",; \t'):
            continue
        elif not titles:
            delimiter = next((mark for mark in "\t;," if mark in line), "\t")
            titles = [title if "(" in title else title.lower() for title in _cells(line, delimiter, 2)]
            needed = [_position(table, titles, title) for title in _REQUIRED.get(table, ())]
        else:
            cells = _cells(line, delimiter, max([len(titles[:3]), *(at + 1 for at in needed)]) if needed else 0)
            for position in needed:
                if position >= len(cells) or not cells[position]:
                    raise InputError(f"this row of {table} has no {titles[position]!r}{file.cut_hint()}")
            yield table, dict(zip(titles, cells, strict=False))


def _position(table: str, titles: list[str], wanted: str) -> int:
    for position, title in enumerate(titles):
        if title == wanted or (wanted in ("capacity", "traffic") and _plain(title) == wanted):
            return position
    raise InputError(f"{table} needs the column {wanted!r}")


def _plain(title: str) -> str:
    """Without a unit in brackets."""
    return title.partition("(")[0].strip().lower()


def _cells(line: str, delimiter: str, expected: int) -> list[str]:
    """pyNTM's own examples put spaces where some of the tabs should be."""
    try:
        (cells,) = csv.reader([re.sub(" {2,}", "\t", line) if delimiter == "\t" else line], delimiter=delimiter)
    except csv.Error:
        raise InputError("a cell is too long; is a quote never closed?") from None
    if delimiter == "\t" and len(cells) < expected <= len(line.split()):
        return line.split()
    return [cell.strip() for cell in cells]
