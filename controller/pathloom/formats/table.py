"""Delimited text as spreadsheets and people save it: which delimiter, where the header is, and what a comma means."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from functools import cached_property, lru_cache
from itertools import islice

from pathloom.formats import limits
from pathloom.formats.draft import some
from pathloom.formats.fields import (
    RATE_FIELDS,
    SYNONYMS,
    UNIT_FIELDS,
    Field,
    Units,
    field_named,
    is_vague,
    rate_unit_in,
    unit_of,
    unit_subject,
)
from pathloom.formats.source import Source
from pathloom.model.errors import InputError, suggestion
from pathloom.model.units import format_rate

DELIMITERS = ("\t", ";", "|", ",", " ")
NO_VALUE = frozenset(("", "-", "\N{EN DASH}", "na", "n/a", "#n/a", "<na>", "null", "none"))
_QUANTITY = re.compile(r"[-+]?[.,]?\d(?:[\d.,_'\u2019]| (?=\d{3}(?!\d)))*(?:e[-+]?\d+)? ?[a-z/]*|nan|inf", re.I)
_SEARCHED_ROWS = 50
_SEARCHED_CHARACTERS = 2**19
_TWO_READINGS = re.compile(r"\+?[1-9]\d{0,2}([.,])\d{3}(?![\d.,])")
_DECIMAL_MARK = re.compile(r"\+?(?:0([.,])\d+|\d+([.,])(?:\d{1,2}|\d{4,})|[\d.,]{4,}?(?<=\d{4})([.,])\d+)(?![\d.,])")
_THOUSANDS_MARK = re.compile(r"\+?\d{1,3}([.,])\d{3}[.,]\d")


@dataclass
class Table:
    """`header` is empty where the file has none. Data starts below the line `header_line`.

    `long_lines` lifts the limit on a line, which may hold a whole matrix.
    """

    source: Source
    delimiter: str
    header: list[str] = field(default_factory=list)
    header_line: int = 0
    numeric_columns: Sequence[int] = ()
    long_lines: bool = False

    @property
    def width(self) -> int:
        """The header's cells, up to the last that has a title."""
        return max((position + 1 for position, title in enumerate(self.header) if title), default=0)

    def rows(self) -> Iterator[list[str]]:
        """The data rows, without blank ones, comments and repeats of the header."""
        for cells in self.all_rows():
            if self.source.line > self.header_line and not is_comment(cells) and cells != self.header:
                yield cells

    def all_rows(self) -> Iterator[list[str]]:
        lines: Iterator[str] = _without_comment_quotes(self.source.text, self.long_lines)
        if self.delimiter == " ":
            lines = (line.replace("\t", " ").strip() for line in lines)
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        try:
            start = 1
            for cells in reader:
                self.source.line, start = start, reader.line_num + 1
                if any(stripped := [cell.strip() for cell in cells]):
                    yield stripped
        except csv.Error:
            self.source.line = start
            raise InputError("a cell is too long; is a quote never closed?") from None

    def full_rows(self, width: int) -> Iterator[list[str]]:
        """Rows of `width` cells. People leave off empty cells at the end, but only a cut leaves off the newline too."""
        text = self.source.text
        unfinished = 0 if text.endswith("\n") else text.count("\n") + 1
        for cells in self.rows():
            if any(cells[width:]):
                comma = "; put quotes round a number with a comma" if self.delimiter == "," else ""
                raise InputError(f"expected {width} cells, found {len(cells)}{comma}")
            if len(cells) < width and self.source.line == unfinished:
                raise InputError(f"expected {width} cells, found {len(cells)}; is the file cut short?")
            yield cells if len(cells) >= width else cells + [""] * (width - len(cells))

    def candidates(self) -> Iterator["Table"]:
        """This table with each of its first rows as the header."""
        for line, cells in self.sample():
            yield replace(self, header=cells, header_line=line)

    def sample(self) -> list[tuple[int, list[str]]]:
        """The first rows and their lines, comments included."""
        top = replace(self, source=Source("", self.source.text[:_SEARCHED_CHARACTERS]))
        rows = []
        try:
            for cells in islice(top.all_rows(), _SEARCHED_ROWS):
                rows.append((top.source.line, cells))
        except InputError:
            pass  # Not this delimiter; or else reading the rows will raise it again, with its line.
        return rows

    def below(self) -> list[list[str]]:
        """The first rows of data."""
        return [cells for line, cells in self.sample() if line > self.header_line and not is_comment(cells)]

    def values_in(self, column: int) -> Iterator[str]:
        """What a column holds, down to the end of the file."""
        for cells in replace(self, source=replace(self.source)).rows():
            if column < len(cells) and cells[column].lower() not in NO_VALUE:
                yield cells[column]

    def units(self, notes: list[str]) -> Units:
        """A title or comment above the table may give the unit of its rates. It outranks the user's."""
        top = self.source.text[:_SEARCHED_CHARACTERS].split("\n")[: max(0, self.header_line - 1)]
        stated = {}
        for self.source.line, line in enumerate(top, 1):
            if unit := rate_unit_in(line):
                stated[unit] = self.source.line
        if len(stated) > 1:
            raise InputError("the lines above the table name several units; keep one")
        self.source.line = self.header_line
        for unit, number in stated.items():
            notes.append(f"read a bare 1 as {format_rate(unit)}, as line {number} says")
            return dict.fromkeys(RATE_FIELDS, unit)
        return self.source.units

    def reader(self, position: int, kind: Field) -> Callable[[list[str]], float]:
        """Reads a row's number in this column, in the unit that the row gives for it, if it does."""

        @lru_cache(maxsize=4096)  # Capacities and costs repeat.
        def parse(cell: str, word: str = "") -> float:
            word = "" if word.isdigit() else word  # A router's logical unit.
            if word and not (unit := unit_of(kind.name, word, word)):
                raise InputError(f"{kind.name}: {word!r:.40} is not a known unit; write it like Mbit/s or ms")
            return self.number(cell, Field(kind.name, unit) if word else kind)

        beside = next((at for at, measured in self._unit_columns.items() if measured == position), None)
        return lambda cells: parse(cells[position]) if beside is None else parse(cells[position], cells[beside])

    @cached_property
    def _unit_columns(self) -> dict[int, int]:
        """For a column of units, the column that it is about: the one it names, else the measure to its left."""
        kinds = [field_named(title) for title in self.header]
        measures = {kind.name: at for at, kind in enumerate(kinds) if kind and kind.name in UNIT_FIELDS}
        columns = {}
        for position, title in enumerate(self.header):
            if (subject := unit_subject(title)) in measures:
                columns[position] = measures[str(subject)]
            elif subject == "" and measures:
                left = [at for at in measures.values() if at < position]
                columns[position] = max(left) if left else min(measures.values())
        return columns

    def number(self, cell: str, kind: Field) -> float:
        """`1,250` and `1.250` are read as the table's other numbers show, and refused where those do not."""
        if (found := _TWO_READINGS.match(cell)) and not self.has_plain_numbers:
            mark = found[1]
            if self._decimal_marks == {mark}:
                cell = cell.replace(mark, ".", 1)
            elif len(self._decimal_marks) == 1:
                cell = cell.replace(mark, "", 1)
            elif mark == "." and (self.delimiter == ";" or self._decimal_marks):
                readings = f"{found[0].replace('.', '')} or {found[0]}0"
                raise InputError(
                    f"{cell!r:.60} is ambiguous: the point may mark thousands or decimals; write {readings}"
                )
        return kind.parse(cell)

    @cached_property
    def has_plain_numbers(self) -> bool:
        """Whether nothing in the file suggests a decimal comma or a mark between thousands."""
        comma = r'"[ +]*[\d.]*,\d' if self.delimiter == "," else r",\d"
        text = self.source.text
        return self.delimiter != ";" and not re.search(comma, text) and not re.search(r"\.\d{3}\.\d", text)

    @cached_property
    def _decimal_marks(self) -> set[str]:
        marks = set()
        for cells in replace(self, source=replace(self.source)).rows():
            for cell in (cells[column] for column in self.numeric_columns if column < len(cells)):
                if found := _THOUSANDS_MARK.match(cell):
                    marks.add("," if found[1] == "." else ".")
                elif found := _DECIMAL_MARK.match(cell):
                    marks.add(found[1] or found[2] or found[3])
        return marks

    @staticmethod
    def ends(source: str, target: str) -> tuple[str, str]:
        if not source or not target:
            raise InputError(
                f"the row has no {'target' if source else 'source'}; remove any row of totals, units or remarks"
            )
        if "\n" in source or "\n" in target:
            raise InputError("a name runs over several lines; is a quote never closed?")
        return source, target

    def first_of(self, names: Sequence[str]) -> str | None:
        """The first of these fields that the header has."""
        self.source.line = self.header_line
        present = {kind.name for title in self.header if (kind := field_named(title))}
        return next((name for name in names if name in present), None)

    def columns(
        self, wanted: Sequence[str], notes: list[str], used: Sequence[int] = ()
    ) -> dict[str, tuple[int, Field]]:
        """The position and unit of each wanted field that the header has. The caller reads the `used` columns."""
        self.source.line = self.header_line
        columns: dict[str, tuple[int, Field]] = {}
        ignored = []
        self._refuse_untitled_numbers(notes)
        for position, title in sorted(enumerate(self.header), key=lambda column: is_vague(column[1])):
            kind = field_named(title)
            if not kind or kind.name not in wanted or (kind.name in columns and is_vague(title)):
                ignored += [title] if title and position not in (*used, *self._unit_columns) else []
            elif kind.name in columns:
                first = self.header[columns[kind.name][0]]
                raise InputError(f"the columns {first!r} and {title!r} both give the {kind.name}; rename one")
            else:
                columns[kind.name] = position, kind
        missing = [word for name in wanted if name not in columns for word in SYNONYMS[name].split() if len(word) > 4]
        for title in ignored:
            if not field_named(title) and (hint := misspelling(title, missing)):
                raise InputError(f"unknown column {title!r:.60}{hint}")
        if ignored:
            notes.append(f"ignored the column{'s' * (len(ignored) > 1)} {some(ignored, 5)}")
        if self._may_hide_data():
            notes.append(f"read line {self.header_line} as the header, and skipped anything above it")
        self.numeric_columns = [at for name, (at, _) in columns.items() if name not in ("source", "target")]
        # A title with its own unit needs none from above, where `Mbps` may then be about something else.
        bare = any(kind.name in RATE_FIELDS and not kind.unit for _, kind in columns.values())
        units = self.units(notes) if bare else {}
        return {name: (position, kind.assuming(units)) for name, (position, kind) in columns.items()}

    def _refuse_untitled_numbers(self, notes: list[str]) -> None:
        """Only an index, as pandas and R put it first, needs no title."""
        for position in (position for position in range(self.width) if not self.header[position]):
            leading = not any(self.header[:position])
            values = list(islice(self.values_in(position), _SEARCHED_ROWS))
            numbers = [value for value in values if is_quantity(value) and not (leading and value.isdigit())]
            if numbers:
                raise InputError(f"column {position + 1} holds {numbers[0]!r:.40} but has no title; give it one")
            if values and not leading:
                notes.append(f"ignored column {position + 1}, which has no title")

    def _may_hide_data(self) -> bool:
        """Whether the header could be a link, as `switch1, switch2`, or the rows above it could."""
        above = [cells for line, cells in self.sample() if line < self.header_line and not is_comment(cells)]
        numbered = self.width == 2 and re.fullmatch(r"(?i)(node|switch|router)[ _]?[1a]", self.header[0])
        return bool(numbered) or any(len(cells) == self.width and all(cells) for cells in above)


def is_quantity(cell: str) -> bool:
    """Whether a cell is a number, perhaps with a unit. It may still be a bad one."""
    return bool(_QUANTITY.fullmatch(cell))


def misspelling(title: str, words: Sequence[str]) -> str:
    """A suggestion, where a title is a typing slip or an unknown unit away from one of these words."""
    first = re.split(r"\s*[(\[]", title.lower()[:60])[0]
    if first in words:
        return "; its unit is not known, write it like 'capacity (Mbit/s)' or 'delay (ms)'"
    return suggestion(first, get_close_matches(first, words, n=1, cutoff=0.8))


def is_comment(cells: list[str]) -> bool:
    return cells[0].startswith(("#", "sep="))


def _without_comment_quotes(text: str, long_lines: bool) -> Iterator[str]:
    """A stray quote in a comment would swallow the rows below it."""
    for found in re.finditer(r"[^\n]*\n|[^\n]+", text):
        line = found[0]
        if not long_lines:
            limits.enforce(len(line), limits.LINE_LENGTH, "characters in a line")
        yield line.replace('"', "") if line.startswith("#") else line
