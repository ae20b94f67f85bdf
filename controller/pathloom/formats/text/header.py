"""Find a table's delimiter and its header."""

from dataclasses import replace

from pathloom.formats.text.fields import TitleRank, field_named, is_time, rank_of
from pathloom.formats.text.file import TextFile
from pathloom.formats.text.table import DELIMITERS, Table, is_comment, is_quantity
from pathloom.model.errors import InputError

_MEASURES = ("capacity", "delay", "cost", "length", "rate", "flow", "value")


def find_header(file: TextFile) -> Table | None:
    """The table under the first row that names a source and a target column."""
    found = []
    for delimiter in DELIMITERS:
        table = Table(file, delimiter)
        sample = table.sample()
        for table.header_line, cells in sample:
            table.header = _joined_units(cells) if delimiter == " " else cells
            if _is_header(table, [other for _, other in sample if other is not cells]):
                found.append(table)
                break
    # A title may pass for a row of words, so a real delimiter wins.
    best = min(found, key=lambda table: (table.delimiter == " ", table.header_line), default=None)
    if best and _has_row_names(best):
        best.header.insert(0, "")
    return best or _under_unknown_ends(file)


def _under_unknown_ends(file: TextFile) -> Table | None:
    """The table under a header such as `x,y,capacity`, in which two unknown titles stand before a known measure."""
    for delimiter in DELIMITERS:
        for table in Table(file, delimiter).candidates():
            cells = _joined_units(table.header) if delimiter == " " else table.header
            if any(map(is_quantity, cells)):
                break
            if len(cells) < 3 or field_name(cells[2]) not in _MEASURES or not _may_be_ends(cells[:2], table.below()):
                continue
            note = f"read the columns {cells[0]!r:.40} and {cells[1]!r:.40} of {file.name} as from and to"
            if note not in file.notes:
                file.notes.append(note)
            return replace(table, header=["from", "to", *cells[2:]])
    return None


def _may_be_ends(titles: list[str], rows: list[list[str]]) -> bool:
    """Two columns of ends have titles that differ in their last character only, or have a name in common."""
    if not rows or not all(titles) or any(len(cells) < 3 for cells in rows):
        return False
    if any(field_name(title) or is_time(title) or title.lower() in ("id", "name") for title in titles):
        return False
    return titles[0][:-1] == titles[1][:-1] or bool({cells[0] for cells in rows} & {cells[1] for cells in rows})


def _has_row_names(table: Table) -> bool:
    """R's `write.table` numbers the rows in a column that the header lacks."""
    rows = [cells for line, cells in table.sample() if line > table.header_line]
    if not rows or any(len(cells) != len(table.header) + 1 or not cells[0].isdigit() for cells in rows):
        return False
    # Between commas, the extra cell may as well come from a decimal comma, unless R's quotes are there.
    counts = [cells[0] for cells in rows] == [str(number + 1) for number in range(len(rows))]
    return f'\n"{rows[0][0]}"' in table.file.text or (counts and len(rows) > 2 and table.delimiter != ",")


def without_header(file: TextFile) -> Table:
    """The table of a file that is all data. Its delimiter is the first that splits the first row."""
    for delimiter in DELIMITERS:
        table = Table(file, delimiter)
        if len(next((cells for _, cells in table.sample() if not is_comment(cells)), ())) > 1:
            break
    return table


def _is_header(table: Table, others: list[list[str]]) -> bool:
    titles = [title for title in table.header if title]
    if not {"source", "target"} <= {field_name(title) for title in titles}:
        return False
    names = [name for title in titles if (name := field_name(title))]
    prose = table.delimiter == " " or is_comment(titles)
    if prose and (len(set(names)) < len(names) or len(names) < 0.6 * len(titles)):
        return False
    if set(names) != {"source", "target"}:
        return True
    # `a, b` and `source, sink` may just as well be the first link.
    ends = {title for title in titles if field_name(title)}
    letters = any(len(title) == 1 for title in ends) and ends not in ({"u", "v"}, {"i", "j"})
    linked = any(ends & set(cells) for cells in others if cells != table.header)
    return not letters and not linked and not any(title[0].isdigit() for title in titles)


def field_name(title: str) -> str | None:
    """The field that a cell would give as a title. No cell is an error, since it may be data."""
    if title[:1].isdigit():
        return None
    try:
        field = field_named(title)
    except InputError:  # A unit in bytes, which `columns` refuses once the row is known to be the header.
        return "value"
    return field.name if field else None


def _is_igp_cost(first: str, second: str) -> bool:
    return field_name(first) == field_name(second) == "cost" and rank_of(f"{first} {second}") == TitleRank.EXPLICIT


def _joined_units(words: list[str]) -> list[str]:
    """Titles split at spaces, with each `(unit)` put back on its title, and `cost` on its `OSPF`."""
    titles: list[str] = []
    for word in words:
        if titles and (word.startswith(("(", "[")) or _is_igp_cost(titles[-1], word)):
            titles[-1] += f" {word}"
        elif word != "#":
            titles.append(word)
    return titles
