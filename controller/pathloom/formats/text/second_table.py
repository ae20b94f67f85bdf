"""Notice where a second table starts in a file, so that its rows are never read as more of the first."""

import re
from collections import Counter
from collections.abc import Iterator
from functools import cache

from pathloom.formats.text.fields import SYNONYMS
from pathloom.formats.text.file import TextFile
from pathloom.formats.text.header import field_name
from pathloom.formats.text.table import Table, is_comment, is_quantity
from pathloom.model.errors import InputError

_REMEDY = "put each table in a file or sheet of its own"
SECOND_TABLE = f"a second table starts here; {_REMEDY}"
_OTHER_TITLES = (
    "name id label type node nodes router routers switch switches site sites city lon lat longitude latitude "
    "country region location address vendor role demands flows links edges lsps tunnels table matrix list"
)
_TITLES = frozenset(word for words in (*SYNONYMS.values(), _OTHER_TITLES) for word in words.split() if len(word) > 1)
_HEADING = re.compile(
    r"^[^\w\n]{0,80}(?:(demands?|traffic(?:[ _]demands?)?)|links|edges)(?:[ _](?:table|matrix|list))?"
    r"(?: (?:in|for|of) [\w/]{1,20})?(?: \d{4})?(?: ?\([^()\n]{0,40}\))?[^\w\n]{0,80}$",
    re.I | re.M,
)
_DATA_LINE = re.compile(r"^[^\S\n]*[^\s#/][^\n\w]*\w", re.M)
_COMMENT = re.compile(r"\n#([^\n]{1,200})")


def refuse_second_section(file: TextFile, demands: bool) -> None:
    """Look for a heading such as `# Demands` below links, or `# Links` below demands.

    `demands` says which of the two the file holds where no heading says so.
    """
    first = _DATA_LINE.search(file.text)
    for heading in _HEADING.finditer(file.text):
        below_rows = first and first.end() < heading.start()
        if below_rows and bool(heading[1]) != demands and _DATA_LINE.search(file.text, heading.end()):
            file.line = file.text.count("\n", 0, heading.start()) + 1
            raise InputError(SECOND_TABLE)
        demands = bool(heading[1])


def own_rows(table: Table) -> Iterator[list[str]]:
    """The table's rows, each with a cell for every column. Raises where the header of another table follows."""
    _refuse_commented_header(table)
    return table.full_rows(table.width, _until_other_header(table))


def _until_other_header(table: Table) -> Iterator[list[str]]:
    file = table.file

    @cache
    def uses() -> Counter[str]:
        """How many rows hold each cell, without the rows of titles."""
        return Counter(cell for cells in table.lookahead().rows() if not _is_titles(cells) for cell in {*cells} - {""})

    above: list[str] = []
    line_above = 0
    for cells in table.rows():
        after_gap = file.line > line_above + 1
        if above and (after_gap or cells[0].lower() in _TITLES) and not any(map(is_quantity, cells)):
            # A switch may be called `source` or `router`, but then it has other links too.
            if _is_titles(cells) and not any(cell in uses() for cell in cells):
                raise InputError(SECOND_TABLE)
            unlike = after_gap and any(map(is_quantity, above)) and sum(map(bool, cells)) > 1
            if unlike and all(uses()[cell] <= 1 for cell in cells):
                raise InputError(f"this row has no number and shares no name; if it starts a second table, {_REMEDY}")
        above, line_above = cells, file.line
        yield cells
    if table.repeated_at:
        file.notes.append(f"line {table.repeated_at} of {file.name} repeats the header: read both parts as one table")


def _is_titles(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    if any(map(is_quantity, filled)):
        return False
    known = [
        cell for cell in filled if _TITLES.issuperset(re.split("[ _]", cell.lower())) or (cell[1:] and field_name(cell))
    ]
    return 2 * len(known) > len(filled) or {"source", "target"} <= set(map(field_name, known))


def _refuse_commented_header(table: Table) -> None:
    """Look for a comment such as `# from to rate` between rows, which names a measure that the table does not have."""
    own = set(map(field_name, table.header))
    for comment in _COMMENT.finditer(table.file.text):
        names = [field_name(word) for word in re.findall(r"[^\s,;|]+", comment[1])]
        distinct = len(set(names)) == len(names) and None not in names
        if not distinct or not {"source", "target"} <= set(names) or set(names) <= own:
            continue
        line = table.file.text.count("\n", 0, comment.start()) + 2
        rows = (at for at, cells in table.sample() if at > table.header_line and not is_comment(cells))
        if next(rows, line) < line:
            table.file.line = line
            raise InputError(SECOND_TABLE)
