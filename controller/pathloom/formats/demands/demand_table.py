"""Tell a list of demands from a matrix, and read the list.

A rate of `NA` drops its row, with a note. The steps of a series count in the order in which they first appear.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from pathloom.formats.demands import named_matrix, unnamed_matrix
from pathloom.formats.demands.order import RowOrder
from pathloom.formats.draft import DemandDraft, TimedMatrix
from pathloom.formats.networks import own_csv
from pathloom.formats.text.columns import find_columns, first_of, misspelling, positions
from pathloom.formats.text.fields import SYNONYMS, field_named, is_time
from pathloom.formats.text.file import TextFile
from pathloom.formats.text.header import find_header, without_header
from pathloom.formats.text.second_table import own_rows, refuse_second_section
from pathloom.formats.text.table import NO_VALUE, Table, is_quantity
from pathloom.model.errors import InputError

_RATES = ("rate", "value", "flow", "capacity", "cost")
_MOMENT = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}([ T].*)?|\d\d?:\d\d(:[\d.]+)?( ?[AP]M)?|\d{8}[-_T]\d{4,6}", re.I)
_HEADER = "a header such as 'from,to,rate'"


def read(file: TextFile, traffic: DemandDraft, order: RowOrder) -> None:
    refuse_second_section(file, demands=True)
    listed = find_header(file)
    if listed and own_csv.recognises(listed):
        own_csv.read(listed, traffic)
    elif not listed and (indexed := _under_column_numbers(file, traffic, len(order.switches))):
        _read_list(indexed, traffic)
    elif not listed and (unnamed := unnamed_matrix.find(file, traffic, order)):
        unnamed_matrix.read(unnamed, traffic, order)
    elif (named := named_matrix.find(file, traffic)) and (not listed or named.header_line <= listed.header_line):
        named_matrix.read(named, traffic)
    else:
        _read_list(listed or _headless_list(file, len(order.switches)), traffic)


def _headless_list(file: TextFile, size: int) -> Table:
    table = without_header(file)
    first = next(table.rows(), [])
    if len(first) >= 3 and not any(first[3:]) and not first[2].isalpha():
        table.header, table.header_line, table.guessed = ["source", "target", "rate"], file.line - 1, True
        return table
    found = f"; this row has {len(first)} (set --order if it covers other switches)" if len(first) > 3 else ""
    raise InputError(f"expected demands: {_HEADER}, {size} rows of {size} rates, or {size * size} rates a line{found}")


def _under_column_numbers(file: TextFile, traffic: DemandDraft, size: int) -> Table | None:
    """A list under the `0,1,2` that pandas writes for columns without names, perhaps beside its index."""
    table = without_header(file)
    table.header_line, table.header = next(iter(table.sample()), (0, []))
    if table.header not in (["0", "1", "2"], ["", "0", "1", "2"]) or table.delimiter == " ":
        return None
    index = table.header[:-3]
    rows = [cells[len(index) :] for cells in table.below()]
    if not rows or not all(len(cells) == 3 and all(map(traffic.find, cells[:2])) for cells in rows):
        return None
    # The same header stands above a matrix of three switches, or is its first row.
    if (len(rows) == 3 and (index or size == 3)) or (len(rows) == 2 and size == 3 and not index):
        unnamed_matrix.refuse_if_list(rows if len(rows) == 3 else [], traffic)
        return None
    # Among rates such as 5 and 12, a rate of 2 is nothing odd.
    if not index and all(map(traffic.find, "01")) and any(len(cells[2]) < 4 and cells[2].isdigit() for cells in rows):
        raise InputError(f"ambiguous: this may be pandas' column numbers or a demand; start with {_HEADER}")
    traffic.notes.append(f"read line {table.header_line} as column numbers, above from, to and rate")
    return replace(table, header=[*index, "source", "target", "rate"])


def _read_list(table: Table, traffic: DemandDraft) -> None:
    name = first_of(table, _RATES)
    if not name:
        hint = next(filter(None, (misspelling(title, SYNONYMS["rate"].split()) for title in table.header)), "")
        raise InputError(f"expected a column with the rate of each demand{hint}")
    ends = [column.position for column in positions(table, ("source", "target")).values()]
    times = _time_columns(table, ends)
    columns = find_columns(table, ("source", "target", name), traffic.notes, times)
    tail, head, position = (columns[title].position for title in ("source", "target", name))
    if name in ("capacity", "cost"):
        traffic.notes.append(f"read the column {table.header[position]!r} as the rate")
    rate = columns[name].reader(table, "rate")
    steps: dict[str, dict[tuple[str, str], float]] = {}
    for cells in own_rows(table):
        if times:
            if not (time := " ".join(cells[column] for column in times).strip()):
                raise InputError(f"the row has no {table.header[times[0]]!r}; every row of a series needs its time")
            traffic.rates = steps.setdefault(time, {})
        pair = table.ends(cells[tail], cells[head])
        if cells[position] and cells[position].lower() in NO_VALUE:
            traffic.odd["dropped {} with no rate (NA)"] += 1
        else:
            traffic.add(*pair, rate(cells))
    traffic.steps = [TimedMatrix(*step) for step in steps.items()]
    if not times and traffic.odd["added {} to an earlier one of the same pair"]:
        _refuse_hidden_series(table, ends, position)
        _refuse_repeated_blocks(table, ends, len(traffic.rates))


def _time_columns(table: Table, ends: Sequence[int]) -> list[int]:
    """The columns that are titled as times, or else hold dates or times of day that several rows share."""
    others = [position for position in range(table.width) if position not in ends]
    if titled := [position for position in others if is_time(table.header[position])]:
        return titled
    rows = table.below()
    return [
        position
        for position in others
        if rows
        and all(position < len(cells) and _MOMENT.fullmatch(cells[position]) for cells in rows)
        and _tells_repeats_apart(table, ends, position)
    ]


def _tells_repeats_apart(table: Table, ends: Sequence[int], column: int) -> bool:
    """Whether most rows repeat a pair, and never with the same value in this column."""
    pairs: Counter[tuple[str, ...]] = Counter()
    seen = set()
    for cells in table.lookahead().full_rows(table.width):
        pair = tuple(cells[end] for end in ends)
        pairs[pair] += 1
        seen.add((pair, cells[column]))
    return len(seen) == pairs.total() and 2 * sum(count for count in pairs.values() if count > 1) > len(seen)


def _refuse_repeated_blocks(table: Table, ends: Sequence[int], demands: int) -> None:
    """Lists that were joined end to end, with no column to say why, are most often the steps of a series."""
    if demands < 2 or sum(map(bool, table.header)) > 3:
        return
    pairs = [(cells[ends[0]], cells[ends[1]]) for cells in table.lookahead().full_rows(table.width)]
    block = len(set(pairs))
    if not len(pairs) % block and pairs[block:] == pairs[:-block]:
        table.file.line = 0
        raise InputError(
            f"the same {block} pairs come {len(pairs) // block} times over; if that is a series, add a column 'time' "
            "and set --step; to add the rows up, add a column such as 'class'"
        )


def _refuse_hidden_series(table: Table, ends: Sequence[int], rate: int) -> None:
    """A column of numbers with an unknown title may count the steps. One that differs in every row is an id."""
    for position, title in enumerate(table.header):
        if position in (*ends, rate) or (field_named(title) and title.lower() not in ("start", "end")):
            continue
        values = Counter(table.values_in(position))
        grouping = 1 < len(values) < values.total() and all(map(is_quantity, values))
        if grouping and _tells_repeats_apart(table, ends, position):
            table.file.line = table.header_line
            raise InputError(
                f"pairs repeat with each value of column {position + 1} ({title!r:.40}); if that is a series, "
                "call the column 'time' and set --step; to add the rows up, remove the column"
            )
