"""Delimited text as spreadsheets and people save it: its rows, and what a comma in a number means."""

import csv
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice

from pathloom.formats.text import limits
from pathloom.formats.text.fields import Field
from pathloom.formats.text.file import TextFile
from pathloom.model.errors import InputError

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
    """A file seen as rows of cells, with one delimiter and one header.

    `header` is empty where the file has none. Data starts below the line `header_line`.
    `guessed` says that the header is not the file's own.
    `last_read` is the last column whose loss would change the result.
    `repeated_at` is the first line at which `rows` has met the header again.
    `long_lines` lifts the limit on a line, which may hold a whole matrix.
    """

    file: TextFile
    delimiter: str
    header: list[str] = field(default_factory=list)
    header_line: int = 0
    numeric_columns: Sequence[int] = ()
    long_lines: bool = False
    guessed: bool = False
    last_read: int = 0
    repeated_at: int = 0

    @property
    def width(self) -> int:
        """The header's cells, up to the last that has a title."""
        return _filled_width(self.header)

    def rows(self) -> Iterator[list[str]]:
        """The data rows, without blank ones, comments and repeats of the header."""
        for cells in self.all_rows():
            if self.file.line <= self.header_line or is_comment(cells):
                continue
            if cells == self.header:
                self.repeated_at = self.repeated_at or self.file.line
            else:
                yield cells

    def all_rows(self) -> Iterator[list[str]]:
        lines: Iterator[str] = _without_comment_quotes(self.file.text, self.long_lines)
        if self.delimiter == " ":
            lines = (line.replace("\t", " ").strip() for line in lines)
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        try:
            start = 1
            for cells in reader:
                self.file.line, start = start, reader.line_num + 1
                if any(stripped := list(map(str.strip, cells))):
                    yield stripped
        except csv.Error:
            self.file.line = start
            raise InputError("a cell is too long; is a quote never closed?") from None

    def full_rows(self, width: int, rows: Iterable[list[str]] | None = None) -> Iterator[list[str]]:
        """The data rows, or the given ones, with `width` cells each. People leave off empty cells at the end."""
        unfinished, shortest = self.file.unfinished_line(), math.inf
        for cells in self.rows() if rows is None else rows:
            if any(cells[width:]):
                comma = "; put quotes round a number with a comma" if self.delimiter == "," else ""
                raise InputError(f"expected {width} cells, found {len(cells)}{comma}")
            if self.file.line == unfinished and len(cells) < min(shortest, width) and shortest < math.inf:
                self._doubt_last_row(len(cells), width)
            if unfinished:
                shortest = min(shortest, len(cells) if cells[-1] else _filled_width(cells))
            yield cells if len(cells) >= width else cells + [""] * (width - len(cells))

    def _doubt_last_row(self, found: int, width: int) -> None:
        """The last row lacks its newline and is shorter than every other, as if the file had been cut there."""
        if found <= self.last_read:
            raise InputError(
                f"expected {width} cells, found {found}; is the file cut short? If it is whole, end it with a newline"
            )
        self.file.notes.append(f"the last row of {self.file.name} is shorter than the others: read it as it stands")

    def candidates(self) -> Iterator["Table"]:
        """This table with each of its first rows as the header."""
        for line, cells in self.sample():
            yield replace(self, header=cells, header_line=line)

    def top(self) -> str:
        """The text in which a header is looked for."""
        return self.file.text[:_SEARCHED_CHARACTERS]

    def sample(self) -> list[tuple[int, list[str]]]:
        """The first rows and their lines, comments included."""
        top = replace(self, file=TextFile("", self.top()))
        rows = []
        try:
            for cells in islice(top.all_rows(), _SEARCHED_ROWS):
                rows.append((top.file.line, cells))
        except InputError:
            pass  # Not this delimiter; or else reading the rows will raise it again, with its line.
        return rows

    def below(self) -> list[list[str]]:
        """The first rows of data."""
        return [cells for line, cells in self.sample() if line > self.header_line and not is_comment(cells)]

    def lookahead(self) -> "Table":
        """A copy to look ahead in, which leaves the line that an error names as it is."""
        return replace(self, file=replace(self.file, notes=[]))

    def values_in(self, column: int) -> Iterator[str]:
        """What a column holds, down to the end of the file."""
        for cells in self.lookahead().rows():
            if column < len(cells) and cells[column].lower() not in NO_VALUE:
                yield cells[column]

    def number(self, cell: str, field: Field) -> float:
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
        return field.parse(cell)

    @cached_property
    def has_plain_numbers(self) -> bool:
        """Whether nothing in the file suggests a decimal comma or a mark between thousands."""
        comma = r'"[ +]*[\d.]*,\d' if self.delimiter == "," else r",\d"
        text = self.file.text
        return self.delimiter != ";" and not re.search(comma, text) and not re.search(r"\.\d{3}\.\d", text)

    @cached_property
    def _decimal_marks(self) -> set[str]:
        marks = set()
        for cells in self.lookahead().rows():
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


def is_quantity(cell: str) -> bool:
    """Whether a cell is a number, perhaps with a unit. It may still be a bad one."""
    return bool(_QUANTITY.fullmatch(cell))


def number_cell(number: float) -> str:
    """A number as a cell that has one reading. A fourth decimal tells 1.250 from 1250, whatever other cells suggest."""
    text = str(int(number)) if number % 1 == 0 else repr(number)
    return text + "0" if text[-4:-3] == "." and text[-3:].isdigit() else text


def is_comment(cells: list[str]) -> bool:
    return cells[0].startswith(("#", "sep="))


def _filled_width(cells: list[str]) -> int:
    return max((position + 1 for position, cell in enumerate(cells) if cell), default=0)


def _without_comment_quotes(text: str, long_lines: bool) -> Iterator[str]:
    """A stray quote in a comment would swallow the rows below it."""
    for found in re.finditer(r"[^\n]*\n|[^\n]+", text):
        line = found[0]
        if len(line) > limits.LINE_LENGTH and not long_lines:
            limits.enforce(len(line), limits.LINE_LENGTH, "characters in a line")
        yield line.replace('"', "") if line[0] == "#" else line
