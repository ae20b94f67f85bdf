"""CSV and TSV files with one link a row."""

from pathloom.formats.draft import Draft, Link
from pathloom.formats.fields import Field, field_named, parse_flag
from pathloom.formats.header import find_header, without_header
from pathloom.formats.source import Source
from pathloom.formats.table import Table
from pathloom.model.errors import InputError
from pathloom.model.units import delay_unit

_HEADER = "add a header such as 'from,to,capacity,delay'"


def read_links(source: Source) -> Draft:
    draft = Draft()
    table = find_header(source) or _guess_header(source, draft, ("capacity", "delay"))
    columns = table.columns(("source", "target", "capacity", "delay", "cost", "length", "directed"), draft.notes)
    for title in table.header if "capacity" not in columns else ():
        if (kind := field_named(title)) and kind.name == "rate":
            raise InputError(
                f"{title!r} marks a list of demands: give it with --demands, or call the column 'capacity'"
            )
    _read_rows(table, columns, draft)
    return draft


def read_flow(source: Source) -> Draft:
    draft = Draft()
    table = find_header(source) or _guess_header(source, draft, ("flow",))
    amount = table.first_of(("flow", "rate", "value", "cost"))
    if not amount:
        raise InputError("expected a column called 'flow'")
    columns = table.columns(("source", "target", amount), draft.notes)
    position, kind = columns.pop(amount)
    _read_rows(table, columns | {"flow": (position, Field("flow", kind.unit))}, draft)
    return draft


def _read_rows(table: Table, columns: dict[str, tuple[int, Field]], draft: Draft) -> None:
    tail, head = columns.pop("source")[0], columns.pop("target")[0]
    for cells in table.full_rows(table.width):
        link = Link(*table.ends(cells[tail], cells[head]))
        for name, (position, kind) in columns.items():
            if name == "directed":
                link.directed = parse_flag(cells[position] or "no", name)
            elif name == "flow" or cells[position].lower() not in ("", "-", "n/a"):
                setattr(link, name, table.number(cells[position], kind))
        draft.mention(link.source, link.target)
        draft.connect(link)


def _guess_header(source: Source, draft: Draft, measures: tuple[str, ...]) -> Table:
    """Without a header, only a unit tells a capacity from a delay or a weight."""
    table = without_header(source)
    first = next(table.rows(), [])
    width = len(first) - next((blanks for blanks, cell in enumerate(reversed(first)) if cell), 0)
    if not 2 <= width <= 2 + len(measures) or not all(cell[:1].isdigit() for cell in first[2:width]):
        raise InputError(f"not a format that Pathloom knows; if it is a list of links, {_HEADER}")
    if width > 2 and measures != ("flow",):
        if not first[2][-1].isalpha():
            raise InputError(f"{first[2]!r:.40} is ambiguous: it may be a capacity, a delay or a cost; {_HEADER}")
        if delay_unit(first[2].lstrip("0123456789., ")):
            measures = measures[::-1]
    table.header = ["source", "target", *measures[: width - 2]]
    draft.notes.append(f"no header: read the columns as {', '.join(table.header)}")
    return table
