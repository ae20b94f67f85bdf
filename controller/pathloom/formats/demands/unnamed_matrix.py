"""Read matrices of demands that have no header of switches: square, or one a line, alone or in a series.

The headers that pandas and R invent (`0,1,2` and `V1,V2`) count as no names, unless they are the switches' own.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice, pairwise

import numpy as np

from pathloom.formats.demands.matrices import Rates, add_matrix, is_rate, read_rates
from pathloom.formats.demands.order import RowOrder
from pathloom.formats.draft import DemandDraft, TimedMatrix
from pathloom.formats.text.columns import units_above
from pathloom.formats.text.fields import Field, is_aside, is_time
from pathloom.formats.text.file import TextFile
from pathloom.formats.text.table import DELIMITERS, Table, is_quantity
from pathloom.model.errors import InputError
from pathloom.model.wording import counted

_SERIAL = re.compile(r"(?:[VX]|Var|col_?|column_?)?(\d{1,9})", re.I)
_PAIR_MARK = re.compile(r" ?(?:-{1,2}>|[-_>:,|/.\N{RIGHTWARDS ARROW}]| to |_to_) ?")
_MOST_TITLES = 10


@dataclass(frozen=True)
class MatrixLayout:
    """Where the rates stand in a table. Each row has `lead` cells of labels or times, then `width` rates.

    `pairs` are the demands that the header of a flattened series names, if it does.
    """

    table: Table
    lead: int
    width: int
    flattened: bool
    pairs: Sequence[tuple[str, str]] = ()


def find(file: TextFile, traffic: DemandDraft, order: RowOrder) -> MatrixLayout | None:
    """The layout that the first rows fit, below any titles."""
    size = len(order.switches)
    for delimiter in DELIMITERS:
        if delimiter not in file.text:
            continue
        table = Table(file, delimiter, long_lines=True)
        for cells in _first_rows(table):
            here = replace(table, header_line=file.line - 1)
            flattened = _of_pairs(here, cells, traffic) or _flattened(here, cells, size)
            if layout := flattened or _square(here, cells, traffic, size):
                return layout
            if not _is_title(cells, traffic, size):
                break
    return None


def _first_rows(table: Table) -> Iterator[list[str]]:
    # With the wrong delimiter, a flattened matrix is one cell, and too long.
    with suppress(InputError):
        yield from islice(table.rows(), _MOST_TITLES)


def _is_title(cells: list[str], traffic: DemandDraft, size: int) -> bool:
    """Text that is neither a header nor a row of rates; or the number of switches, alone."""
    filled = [cell for cell in cells if cell]
    if len(filled) == 1:
        return filled == [str(size)] or not is_quantity(filled[0].split()[0][:1])
    names = sum(bool(traffic.find(cell)) for cell in filled)
    as_wide_as_data = len(filled) in (size, size + 1, size * size, size * size + 1)
    return names < 2 and not as_wide_as_data and 2 * sum(map(is_quantity, filled)) < len(filled)


def _under(table: Table, header: list[str]) -> Table:
    return replace(table, header=header, header_line=table.header_line + 1)


def _trimmed(cells: list[str], least: int) -> list[str]:
    """Without the empty cells at the end, as long as `least` remain."""
    return cells[: max(least, *(position + 1 for position, cell in enumerate(cells[least:], least) if cell), 0)]


def _counts(cells: Sequence[str]) -> bool:
    """Whether these are the titles that pandas, R and MATLAB give to columns without names."""
    found = _SERIAL.fullmatch(cells[0])
    if not found or found[1] not in ("0", "1"):
        return False
    prefix = cells[0].removesuffix(found[1])
    return all(cell == f"{prefix}{number}" for number, cell in enumerate(cells, int(found[1])))


def _of_pairs(table: Table, cells: list[str], traffic: DemandDraft) -> MatrixLayout | None:
    """A header such as `time,a->b,a->c`."""
    cells = _trimmed(cells, 0)
    lead = next((position for position, title in enumerate(cells) if title and not is_time(title)), len(cells))
    if lead == len(cells) or (not lead and len(cells) < 2) or is_rate(cells[lead]) or not _pair(cells[lead], traffic):
        return None
    pairs = [_pair(title, traffic) for title in cells[lead:]]
    if None in pairs:
        if not lead:
            return None
        raise InputError(
            f"the column {cells[lead + pairs.index(None)]!r:.60} names no pair of switches, as 'a->b' does"
        )
    return MatrixLayout(_under(table, cells), lead, len(pairs), True, list(filter(None, pairs)))


def _pair(title: str, traffic: DemandDraft) -> tuple[str, str] | None:
    splits = {(title[: mark.start()], title[mark.end() :]) for mark in _PAIR_MARK.finditer(title[:200])}
    known = [pair for pair in splits if all(map(traffic.find, pair))]
    return known[0] if len(known) == 1 and not traffic.find(title) else None


def _flattened(table: Table, cells: list[str], size: int) -> MatrixLayout | None:
    width = size * size
    cells = _trimmed(cells, width)
    lead = len(cells) - width
    if not 0 <= lead <= 2:
        return None
    following = [row[:1] for row in islice(table.lookahead().rows(), 1, 20)]
    if following and _counts(cells[lead:]):
        return MatrixLayout(_under(table, cells), lead, width, True)
    # One bad cell is an error in a series, and no sign of another layout.
    if sum(not is_rate(cell) for cell in cells[lead:][:1000]) > (size > 2) or not is_rate(cells[lead]):
        return None
    if lead and all(map(is_quantity, cells[:lead])):
        # A number before the rates is a time only if it rises. With one line, the diagonal must show it.
        rises = all((len(one[0]), one[0]) < (len(other[0]), other[0]) for one, other in pairwise([cells, *following]))
        if not rises or not (following or all(not cell.strip("0.") for cell in cells[lead :: size + 1])):
            return None
    return MatrixLayout(table, lead, width, True)


def _square(table: Table, cells: list[str], traffic: DemandDraft, size: int) -> MatrixLayout | None:
    """A row per switch, perhaps under column numbers or beside remarks. A header of names is not for this module."""
    cells = _trimmed(cells, size)
    if len(cells) not in (size, size + 1):
        return None
    rows = [row[:5] for row in islice(table.lookahead().rows(), size + 2)]
    titles = cells[-size:]
    if len(cells) > size or len(rows) != size:
        names = {traffic.find(title) or traffic.find(title.removeprefix("X")) for title in titles}
        # By itself, `0,1,2` might also be a demand, which `_counted` looks into.
        if None not in names and len(names) == size and cells != ["0", "1", "2"]:
            return None
        if _counts(titles) and len(rows) > size:
            return _counted(_under(table, cells), rows[1:], traffic, size)
    remarks = len(cells) > size and not is_rate(cells[size])
    if (len(cells) > size and not remarks) or not all(map(is_rate, cells[:size])):
        return None
    # Only the count of rows tells a small matrix from a list.
    if size <= 3 and (len(rows) != size or not all(is_rate(cell) for row in rows for cell in row[:size])):
        return None
    refuse_if_list(rows if size in (3, 4) and not remarks else [], traffic)
    return MatrixLayout(table, 0, size, False)


def _counted(table: Table, rows: list[list[str]], traffic: DemandDraft, size: int) -> MatrixLayout | None:
    """A matrix under column numbers that are not the switches' names, perhaps with row numbers too."""
    if size == 3:
        if len(rows) != size:
            return None
        refuse_if_list([row[-3:] for row in rows], traffic)
    first = _trimmed(next(table.lookahead().rows()), size)
    return MatrixLayout(table, int(len(first) > size and is_rate(first[size])), size, False)


def refuse_if_list(rows: Sequence[Sequence[str | None]], traffic: DemandDraft) -> None:
    """Rows of three numbers may be `from, to, rate`, and rows of four `time, from, to, rate`."""
    if not rows or {len(row) for row in rows} not in ({3}, {4}):
        return
    ends = [[traffic.find(cell or "") for cell in row[-3:-1]] for row in rows]
    empty_diagonal = not any((row[at % len(row)] or "").strip("0.-") for at, row in enumerate(rows))
    distinct = all(source != target for source, target in ends)
    if all(all(pair) for pair in ends) and (distinct or not empty_diagonal):
        if len(rows[0]) == 3:
            raise InputError("ambiguous: this may be three demands or a matrix; add a header such as 'from,to,rate'")
        if distinct and not empty_diagonal:
            raise InputError("ambiguous: this may be a list or a matrix; add a header such as 'time,from,to,rate'")


def read(layout: MatrixLayout, traffic: DemandDraft, order: RowOrder) -> None:
    table, size, end = layout.table, len(order.switches), layout.lead + layout.width
    switches = () if layout.pairs else order.apply(traffic)
    rate = Field("rate").assuming(units_above(table, table.header_line + 1, traffic.notes))
    table.numeric_columns = range(layout.lead, end)
    rows: list[Rates] = []
    remarks = False
    for cells in table.rows():
        if len(cells) < end or any(is_quantity(cell) for cell in cells[end : end + 1]):
            cut = table.file.cut_hint() if len(cells) < end else ""
            raise InputError(f"expected {layout.width} rates, found {len(cells) - layout.lead}{cut}")
        remarks |= any(cells[end:])
        time, cells = " ".join(cells[: layout.lead]).strip(), cells[layout.lead : end]
        if is_aside(time):
            traffic.notes.append(f"ignored the row {time}")
        elif layout.pairs:
            _add_pairs(traffic, layout.pairs, read_rates(table, cells, rate, slice(0), traffic).tolist(), time)
        elif layout.flattened:
            rates = read_rates(table, cells, rate, slice(None, None, size + 1), traffic)
            add_matrix(traffic, switches, switches, rates.reshape(size, size), time)
        else:
            if layout.lead and not (_counts([time]) if not rows else time.isdigit()):
                raise InputError(
                    f"the columns are only counted, but this row is called {time!r:.40}; name both or neither"
                )
            rows.append(read_rates(table, cells, rate, slice(len(rows), len(rows) + 1), traffic))
            if len(rows) == size:
                add_matrix(traffic, switches, switches, np.array(rows))
                rows = []
    if rows:
        raise InputError(
            f"this matrix has {counted(len(rows), 'row')}, and {size} switches need {size}; is the file cut short?"
        )
    if remarks:
        traffic.notes.append("ignored the text to the right of the matrix")


def _add_pairs(traffic: DemandDraft, pairs: Sequence[tuple[str, str]], rates: list[float], time: str) -> None:
    traffic.rates = {}
    for pair, rate in zip(pairs, rates, strict=True):
        if rate:
            traffic.add(*pair, rate)
    traffic.steps.append(TimedMatrix(time, traffic.rates))
