"""Read tables with one link a row.

A title that names a protocol's cost, such as `OSPF cost`, wins over a plain `cost`, which may then be money. A protocol
alone, such as `OSPF`, counts only if it holds numbers above 0 and no other column gives the cost.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace

from pathloom.formats.draft import LinkEntry, NetworkDraft
from pathloom.formats.networks import headless, own_csv
from pathloom.formats.networks.directions import paired_columns
from pathloom.formats.text.columns import Column, find_columns, first_of, risk_columns
from pathloom.formats.text.fields import parse_flag, whole_number
from pathloom.formats.text.file import TextFile
from pathloom.formats.text.header import field_name, find_header
from pathloom.formats.text.second_table import SECOND_TABLE, own_rows
from pathloom.formats.text.table import NO_VALUE, Table, is_comment, is_quantity
from pathloom.model.errors import InputError
from pathloom.model.risks import parse_risks
from pathloom.model.wording import counted

_LIKE_COST = re.compile(r"cost|metric|weight|ospf|igp|\bis-?is", re.I)


def read_links(file: TextFile) -> NetworkDraft:
    draft = NetworkDraft()
    table = find_header(file) or headless.guess_header(file, draft.notes, ("capacity", "delay"))
    if own_csv.recognises(table):
        return own_csv.read(table)
    columns, backward = _link_columns(table, draft.notes)
    if "capacity" not in columns:
        _refuse_demands(table)
    if "cost" not in columns and (title := next(filter(_LIKE_COST.search, table.header), None)):
        draft.notes.append(f"every link costs 1: if {title!r:.60} holds the cost for routing, call it 'cost'")
    if title := next((title for title in table.header if title.lower() == "risk"), None):
        draft.notes.append(f"read the column {title!r} as shared-risk groups; if it rates the links, rename it")
    _read_rows(table, columns, backward, draft)
    return draft


def _link_columns(table: Table, notes: list[str]) -> tuple[dict[str, Column], dict[str, Column]]:
    """The column of each field, and that of each measure which the way back has for itself."""
    titles, pairs = paired_columns(table.header)
    plain = replace(table, header=titles)
    wanted = ("source", "target", "capacity", "delay", "cost", "length", "directed")
    columns = find_columns(plain, wanted, notes, [*risk_columns(table), *pairs.values()])
    backward = {
        name: column._replace(position=pairs[column.position])
        for name, column in columns.items()
        if column.position in pairs
    }
    table.numeric_columns = [*plain.numeric_columns, *(column.position for column in backward.values())]
    table.last_read = max([plain.last_read, *table.numeric_columns])
    return columns, backward


def _refuse_demands(table: Table) -> None:
    for title in table.header:
        if field_name(title) != "rate":
            continue
        above = [cells for line, cells in table.sample() if line < table.header_line and not is_comment(cells)]
        if any(any(map(is_quantity, cells[2:])) for cells in above):
            raise InputError(SECOND_TABLE)
        raise InputError(f"{title!r} marks a list of demands: give it with --demands, or call the column 'capacity'")


def read_flow(file: TextFile) -> NetworkDraft:
    draft = NetworkDraft()
    table = find_header(file) or headless.guess_header(file, draft.notes, ("flow",))
    amount = first_of(table, ("flow", "rate", "value", "cost"))
    if not amount:
        raise InputError("expected a column called 'flow'")
    columns = find_columns(table, ("source", "target", amount), draft.notes)
    columns["flow"] = columns.pop(amount)
    _read_rows(table, columns, {}, draft)
    return draft


def _read_rows(table: Table, columns: dict[str, Column], backward: Mapping[str, Column], draft: NetworkDraft) -> None:
    tail, head = columns.pop("source").position, columns.pop("target").position
    direction = columns.pop("directed", None)
    measures = [(name, column.position, column.reader(table, name)) for name, column in columns.items()]
    measures_back = [(name, column.position, column.reader(table, name)) for name, column in backward.items()]
    groups = risk_columns(table)
    for cells in own_rows(table):
        link = LinkEntry(*table.ends(cells[tail], cells[head]))
        if direction:
            flag = cells[direction.position]
            link.directed = flag.lower() not in NO_VALUE and parse_flag(flag, "directed")
        for name, position, read in measures:
            if name == "flow" or cells[position].lower() not in NO_VALUE:
                setattr(link, name, read(cells))
        if groups:
            link.risks = parse_risks(name for position in groups for name in parse_risks(cells[position]))
        draft.mention(link)
        if backward and not link.directed:
            link.directed = True
            draft.mention(_way_back(link, cells, measures_back))
    if table.guessed:
        headless.refuse_other_content(draft, table.file)
    merge_whole_numbers(draft, table.file)


def _way_back(
    link: LinkEntry, cells: list[str], measures: list[tuple[str, int, Callable[[list[str]], float]]]
) -> LinkEntry:
    """The other direction of a row's link. It has the forward value wherever its own cell is empty."""
    back = replace(link, source=link.target, target=link.source)
    for name, position, read in measures:
        if cells[position].lower() not in NO_VALUE:
            setattr(back, name, read(cells))
    return back


def merge_whole_numbers(draft: NetworkDraft, file: TextFile) -> None:
    """pandas and numpy write a column of ids as floats, so that `1` and `1.0` are one switch."""
    floats = {name: whole for name in draft.labels if "." in name and (whole := whole_number(name)) != name}
    if not floats or not any(name.isdigit() or "e+" in name for name in draft.labels):
        return
    if other := next((name for name in draft.labels if name not in floats and re.fullmatch(r"\d+\.\d+", name)), None):
        for name, whole in floats.items():
            if whole in draft.labels:
                file.line = 0
                raise InputError(f"beside {other!r}, {whole!r} and {name!r} may be one switch or two; rename one")
        return
    names = [floats.get(name, name) for name in draft.labels]
    draft.labels.clear()
    draft.labels.update(zip(names, names, strict=True))
    for link in draft.links:
        link.source, link.target = floats.get(link.source, link.source), floats.get(link.target, link.target)
    name, whole = next(iter(floats.items()))
    draft.notes.append(f"read {counted(len(floats), 'name')} such as {name} as a whole number, {whole}")
