"""Find what each column under a header holds, and in which unit."""

import re
from collections.abc import Callable, Collection, Sequence
from difflib import get_close_matches
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

from pathloom.formats.text.fields import (
    RATE_FIELDS,
    SYNONYMS,
    UNIT_FIELDS,
    Field,
    TitleRank,
    Units,
    belies_cost,
    field_named,
    rank_of,
    rate_unit_in,
    unit_of,
    unit_subject,
)
from pathloom.formats.text.table import Table, is_comment, is_quantity
from pathloom.model.errors import InputError, suggestion
from pathloom.model.risks import is_risk_title
from pathloom.model.units import format_rate
from pathloom.model.wording import some

_JUDGED_VALUES = 50


class Column(NamedTuple):
    """Where a table holds a field. `units_at` is the position of a column in which each row gives its own unit."""

    position: int
    field: Field
    units_at: int | None = None

    def reader(self, table: Table, name: str = "") -> Callable[[list[str]], float]:
        """Reads this column's number from a row. Errors call it `name`, if that is given."""
        position, units_at, name = self.position, self.units_at, name or self.field.name
        field = Field(name, self.field.unit).assuming(table.file.units)

        @lru_cache(maxsize=4096)  # Capacities and costs repeat.
        def parse(cell: str, word: str = "") -> float:
            if not word or word.isdigit():  # A router's logical unit is a number.
                return table.number(cell, field)
            if not (unit := unit_of(name, word, word)):
                raise InputError(f"{name}: {word!r:.40} is not a known unit; write it like Mbit/s or ms")
            return table.number(cell, Field(name, unit))

        return lambda cells: parse(cells[position]) if units_at is None else parse(cells[position], cells[units_at])


def first_of(table: Table, names: Sequence[str]) -> str | None:
    """The first of these fields that the header has."""
    table.file.line = table.header_line
    present = {field.name for title in table.header if (field := field_named(title))}
    return next((name for name in names if name in present), None)


def positions(table: Table, wanted: Sequence[str]) -> dict[str, Column]:
    """The column of each wanted field that the header has, as its title alone describes it."""
    table.file.line = table.header_line
    columns: dict[str, Column] = {}
    for position, title in sorted(enumerate(table.header), key=lambda column: rank_of(column[1])):
        field = field_named(title)
        if not field or field.name not in wanted:
            continue
        if belies_cost(title, islice(table.values_in(position), _JUDGED_VALUES)):
            continue
        first = table.header[columns.setdefault(field.name, Column(position, field)).position]
        if columns[field.name].position != position and rank_of(first) == rank_of(title) <= TitleRank.PLAIN:
            raise InputError(f"the columns {first!r} and {title!r} both give the {field.name}; rename one")
    return columns


def find_columns(
    table: Table, wanted: Sequence[str], notes: list[str], used: Collection[int] = ()
) -> dict[str, Column]:
    """The same with units, and with a note or an error for every other column. The caller reads the `used` ones."""
    columns, unit_columns = positions(table, wanted), _unit_columns(table.header)
    _refuse_untitled_numbers(table, notes)
    taken = {*used, *unit_columns.values(), *(column.position for column in columns.values())}
    ignored = [title for position, title in enumerate(table.header) if title and position not in taken]
    missing = [word for name in wanted if name not in columns for word in SYNONYMS[name].split() if len(word) > 4]
    for title in ignored:
        if not field_named(title) and (hint := misspelling(title, missing)):
            raise InputError(f"unknown column {title!r:.60}{hint}")
    note_ignored(ignored, notes)
    if _may_hide_data(table):
        notes.append(f"read line {table.header_line} as the header, and skipped anything above it")
    table.numeric_columns = [column.position for name, column in columns.items() if name not in ("source", "target")]
    table.last_read = max(column.position for column in columns.values()) if columns else 0
    bare = any(name in RATE_FIELDS and not column.field.unit for name, column in columns.items())
    units = units_above(table, table.header_line + table.guessed, notes) if bare else {}
    return {name: Column(at, field.assuming(units), unit_columns.get(at)) for name, (at, field, _) in columns.items()}


def risk_columns(table: Table) -> list[int]:
    """The columns that list shared-risk groups. There may be several, such as `SRLG 1` and `SRLG 2`."""
    return [position for position, title in enumerate(table.header) if is_risk_title(title)]


def note_ignored(titles: Sequence[str], notes: list[str]) -> None:
    if titles:
        notes.append(f"ignored the column{'s' * (len(titles) > 1)} {some(titles, 5)}")


def units_above(table: Table, line: int, notes: list[str]) -> Units:
    """A title or comment above this line may give the unit of the table's rates. It outranks the user's."""
    file, stated = table.file, {}
    for file.line, text in enumerate(table.top().split("\n")[: max(0, line - 1)], 1):
        if unit := rate_unit_in(text):
            stated[unit] = file.line
    if len(stated) > 1:
        raise InputError("the lines above the table name several units; keep one, or put each in its column's title")
    file.line = line
    for unit, number in stated.items():
        notes.append(f"read a bare 1 as {format_rate(unit)}, as line {number} says")
        return dict.fromkeys(RATE_FIELDS, unit)
    return file.units


def misspelling(title: str, words: Sequence[str]) -> str:
    """A suggestion, where a title is a typing slip or an unknown unit away from one of these words."""
    first = re.split(r"\s*[(\[]", title.lower()[:60])[0]
    if first in words:
        return "; its unit is not known, write it like 'capacity (Mbit/s)' or 'delay (ms)'"
    return suggestion(first, get_close_matches(first, words, n=1, cutoff=0.8))


def _unit_columns(header: Sequence[str]) -> dict[int, int]:
    """From a measure's position to that of its units: a column that names it, or a plain `unit` to its right."""
    fields = map(field_named, header)
    measures = {field.name: position for position, field in enumerate(fields) if field and field.name in UNIT_FIELDS}
    columns = {}
    for position, title in enumerate(header):
        subject = unit_subject(title)
        if subject and subject in measures:
            columns[measures[subject]] = position
        elif subject == "" and measures:
            left = [measure for measure in measures.values() if measure < position]
            columns[max(left) if left else min(measures.values())] = position
    return columns


def _refuse_untitled_numbers(table: Table, notes: list[str]) -> None:
    """Only an index, as pandas and R put it first, needs no title."""
    for position in (position for position in range(table.width) if not table.header[position]):
        leading = not any(table.header[:position])
        values = list(islice(table.values_in(position), _JUDGED_VALUES))
        if numbers := [value for value in values if is_quantity(value) and not (leading and value.isdigit())]:
            raise InputError(f"column {position + 1} holds {numbers[0]!r:.40} but has no title; give it one")
        if values and not leading:
            notes.append(f"ignored column {position + 1}, which has no title")


def _may_hide_data(table: Table) -> bool:
    """Whether the header could be a link, as `switch1, switch2`, or the rows above it could."""
    above = [cells for line, cells in table.sample() if line < table.header_line and not is_comment(cells)]
    numbered = table.width == 2 and re.fullmatch(r"(?i)[a-z]{3,}[ _]?[1a]", table.header[0])
    return bool(numbered) or any(len(cells) == table.width and all(cells) for cells in above)
