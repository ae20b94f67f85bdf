"""Read and write the CSV of `inspect --save`: a whole network in one table, whose `record` says what each row is."""

import csv
import re
from collections.abc import Iterable
from typing import IO, Any

from pathloom.formats.draft import DemandDraft, LinkEntry, NetworkDraft
from pathloom.formats.text.columns import find_columns, risk_columns
from pathloom.formats.text.fields import parse_coordinate, parse_flag, whole_number
from pathloom.formats.text.table import Table
from pathloom.formats.versions import require_readable, version_for
from pathloom.model.errors import InputError, require_choice
from pathloom.model.network import Arc, Network
from pathloom.model.risks import format_risks, parse_risks

_OWN_TITLES = ("record", "name", "x", "y", "version")
_TITLES = (
    *("record", "name", "from", "to", "capacity (bit/s)", "delay (ms)", "cost", "directed", "rate (bit/s)"),
    *("x", "y", "version"),
)
_MEASURES = ("capacity", "delay", "cost")
# A spreadsheet would run such a name as a formula, so it gets the apostrophe that marks text.
_FORMULA = re.compile(r"'*[-=+@]")


def recognises(table: Table) -> bool:
    return {*_OWN_TITLES} <= {title.lower() for title in table.header}


def read(table: Table, elsewhere: DemandDraft | None = None) -> NetworkDraft:
    """With `elsewhere`, the demands go there, to be checked against another network."""
    draft = NetworkDraft()
    traffic = elsewhere or draft.traffic
    own = {title.lower(): position for position, title in enumerate(table.header) if title.lower() in _OWN_TITLES}
    wanted = ("source", "target", "directed", "rate", *_MEASURES)
    groups = risk_columns(table)
    columns = find_columns(table, wanted, draft.notes, [*own.values(), *groups])
    if missing := [name for name in wanted if name not in columns]:
        raise InputError(f"a table with a 'record' column needs one for the {missing[0]}")
    readers = {name: columns[name].reader(table) for name in ("rate", *_MEASURES)}
    for cells in table.full_rows(table.width):
        record, name, x, y, version = (cells[own[title]] for title in _OWN_TITLES)
        ends = _name(cells[columns["source"].position]), _name(cells[columns["target"].position])
        record = record.lower()
        require_choice("record", record, ("network", "switch", "link", "demand"))
        if record == "network":
            require_readable(whole_number(version))
            draft.name = _name(name)
        elif record == "switch":
            draft.declare(_name(name), position=(parse_coordinate(x), parse_coordinate(y)) if x or y else None)
        elif record == "link":
            measures: dict[str, Any] = {
                name: readers[name](cells) for name in _MEASURES if cells[columns[name].position]
            }
            directed = parse_flag(cells[columns["directed"].position] or "no", "directed")
            risks = parse_risks(group for position in groups for group in parse_risks(_name(cells[position])))
            draft.connect(LinkEntry(ends[0], ends[1], directed, risks=risks, **measures))
        else:
            traffic.add(*ends, readers["rate"](cells))
    return draft


def write(network: Network, links: Iterable[tuple[Arc, bool]], stream: IO[str]) -> None:
    """`links` are the arcs to write, each with whether it stands for one direction only."""
    version = version_for(network)
    writer = csv.DictWriter(stream, (*_TITLES, "risks") if version > 1 else _TITLES, lineterminator="\n")
    writer.writeheader()
    writer.writerow({"record": "network", "name": as_text(network.name), "version": version})
    for switch in network.switches:
        position = dict(zip("xy", network.positions.get(switch, ()), strict=False))
        writer.writerow({"record": "switch", "name": as_text(switch), **position})
    for arc, directed in links:
        measures = {"capacity (bit/s)": arc.capacity, "delay (ms)": arc.delay, "cost": arc.cost}
        ends = {"from": as_text(arc.source), "to": as_text(arc.target)}
        risks = {"risks": as_text(format_risks(arc.risks))} if arc.risks else {}
        writer.writerow({"record": "link", **ends, **measures, **risks, "directed": "yes" if directed else "no"})
    for (source, target), rate in network.demands.items():
        writer.writerow({"record": "demand", "from": as_text(source), "to": as_text(target), "rate (bit/s)": rate})


def as_text(name: object) -> str:
    """So that no spreadsheet takes it for a formula."""
    return f"'{name}" if _FORMULA.match(str(name)) else str(name)


def _name(cell: str) -> str:
    return cell.removeprefix("'") if _FORMULA.match(cell) else cell
