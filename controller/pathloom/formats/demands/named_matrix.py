"""Read a matrix of demands whose header names the switches.

Rows and columns may come in any order. Totals and columns of text are ignored with a note. A corner of `to/from`, or a
lone `to`, may mean either direction and is refused.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pathloom.formats.demands.matrices import Rates, add_matrix, is_rate, read_rates
from pathloom.formats.draft import DemandDraft
from pathloom.formats.text.columns import note_ignored, units_above
from pathloom.formats.text.fields import Field, field_named, is_aside, is_time, rate_unit_in
from pathloom.formats.text.file import TextFile
from pathloom.formats.text.table import DELIMITERS, Table, is_quantity
from pathloom.model.errors import InputError
from pathloom.model.units import rate_unit
from pathloom.model.wording import some

_UNIT_IN_BRACKETS = re.compile(r"[(\[].*")


@dataclass(frozen=True)
class _Columns:
    """What each column of a matrix holds.

    `label` names each row's switch, where any column does. `rates` maps a position to the name in its title.
    """

    label: int | None
    times: list[int]
    rates: dict[int, str]


def find(file: TextFile, traffic: DemandDraft) -> Table | None:
    """The table under the first row that is mostly names of switches."""
    spell = _speller(traffic)
    for delimiter in DELIMITERS:
        for table in Table(file, delimiter).candidates():
            titles = [title for title in table.header if title and (spell(title) or not is_aside(title))]
            known = [name for title in titles if (name := spell(title))]
            if traffic.find(table.header[0]) or (len(known) == len(titles) and spell(table.header[0])):
                # With no corner, only the lack of any rate tells the header from a demand.
                if len(set(known)) == len(titles) >= 2 and not (len(titles) == 3 and is_quantity(titles[2])):
                    return table
                break
            others = [title for title in titles[bool(table.header[0]) :] if not spell(title) and not _is_axis(title)]
            if len(known) > max(1, len(others)) and not any(map(field_named, others)):
                return table
    return None


def _is_axis(title: str) -> bool:
    return is_time(title) or _end_named(title) == "source"


def _speller(traffic: DemandDraft) -> Callable[[str], str | None]:
    """Finds the switch or host that a title names: also in another letter case, or as R rewrites it (X1, New.York)."""
    spellings: dict[str, str | None] = {}
    for name in (*traffic.switches, *traffic.hosts):
        for spelling in {name.casefold(), re.sub(r"\W", ".", "x" * name[0].isdigit() + name.casefold())}:
            spellings[spelling] = None if spelling in spellings else name
    return lambda title: title if title in traffic.hosts else traffic.find(title) or spellings.get(title.casefold())


def read(table: Table, traffic: DemandDraft) -> None:
    table.file.line = table.header_line
    spell, rows = _speller(traffic), table.below()
    # As R writes it: row names, but no corner.
    beyond = rows[0][table.width : table.width + 1] if rows else []
    if spell(table.header[0]) and any(beyond) and is_rate(beyond[0]) and spell(rows[0][0]):
        table.header.insert(0, "")
    columns = _columns(table, traffic, spell)
    corner = "" if columns.label is None else table.header[columns.label]
    transposed = _is_transposed(corner)
    rate = Field("rate", _corner_unit(corner))
    rate = rate if rate.unit else rate.assuming(units_above(table, table.header_line, traffic.notes))
    table.numeric_columns = list(columns.rates)
    table.last_read = max(columns.rates) - 1  # The very last cell is on the diagonal.
    names = list(columns.rates.values())
    place = {name: position for position, name in enumerate(names)}

    steps: dict[str, dict[str, Rates]] = {}
    for cells in table.full_rows(len(table.header)):
        read_so_far = steps.setdefault(" ".join(cells[position] for position in columns.times), {})
        if columns.label is not None:
            label = cells[columns.label]
        else:
            label = names[len(read_so_far)] if len(read_so_far) < len(names) else ""
        if not spell(label) and is_aside(label):
            traffic.notes.append(f"ignored the row {label}")
            continue
        if not label:
            raise InputError(f"this row belongs to no switch; the matrix has {len(names)} columns")
        name = spell(label) or traffic.switch(label)
        if name in read_so_far:
            raise InputError(f"switch {name!r} has two rows")
        own = slice(place[name], place[name] + 1) if name in place else slice(0)
        read_so_far[name] = read_rates(table, [cells[position] for position in columns.rates], rate, own, traffic)

    targets = [traffic.switch(name) for name in names]
    for time, matrix in (steps or {"": {}}).items():
        _check_rows(table.file, list(matrix), names, time, traffic)
        sources, rates = [traffic.switch(name) for name in matrix], np.array(list(matrix.values()))
        if transposed:
            add_matrix(traffic, targets, sources, rates.T, time)
        else:
            add_matrix(traffic, sources, targets, rates, time)
    if transposed:
        traffic.notes.append(f"the corner says {corner}: read a row per target and a column per source")


def _check_rows(file: TextFile, rows: list[str], columns: list[str], time: str, traffic: DemandDraft) -> None:
    """A pivot table need not be square. But rows that follow the columns and then stop early look cut."""
    present = set(rows)
    missing = [name for name in columns if name not in present]
    if missing and (not rows or (rows == columns[: len(rows)] and not file.whole)):
        raise InputError(
            f"the matrix {time + ' ' if time else ''}has no row for {missing[0]!r}; "
            "is the file cut short? If it is whole, add an empty row with that name"
        )
    if (unmatched := missing or sorted(present - set(columns))) and not traffic.steps:
        traffic.notes.append(
            f"the matrix is not square: it has no {'row' if missing else 'column'} for {some(unmatched)}"
        )


def _columns(table: Table, traffic: DemandDraft, spell: Callable[[str], str | None]) -> _Columns:
    rows = table.below()
    header = table.header
    header += [""] * (max(map(len, rows), default=0) - len(header))

    def held(position: int) -> list[str]:
        return [cells[position] for cells in rows if position < len(cells) and cells[position]]

    first = next(position for position, title in enumerate(header) if spell(title))
    times = [position for position in range(first) if is_time(header[position])]
    named = {
        at: set(filter(spell, held(at))) for at, title in enumerate(header) if not spell(title) and at not in times
    }
    before = [position for position in reversed(named) if position < first and (held(position) or not rows)]
    # To the right, only a column in which every row has another switch is no remark.
    after = [position for position in named if position > first and len(named[position]) == len(rows) > 0]
    label = max(before + after, key=lambda position: len(named[position]), default=None)
    axes = {label, *times, *(position for position in before if position < (label or 0))}
    rates, ignored = {}, []
    for position, title in enumerate(header):
        if name := spell(title):
            rates[position] = name
        elif position in axes or not (title or held(position)):
            continue
        elif is_aside(title) or not all(map(is_rate, held(position))):
            ignored.append(title or str(position + 1))
        elif title:
            traffic.switch(title)
        else:
            comma = ", or put quotes round a number with a comma" * (table.delimiter == ",")
            raise InputError(f"column {position + 1} holds rates but names no switch; give it a title{comma}")
    if len(set(rates.values())) < len(rates):
        raise InputError("a switch has two columns")
    note_ignored(ignored, traffic.notes)
    return _Columns(label, times, rates)


def _is_transposed(corner: str) -> bool:
    """In `rows\\columns`, the backslash draws the corner's diagonal. Without it, `to` may title either axis."""
    words = re.findall(r"[^\W_]+", _UNIT_IN_BRACKETS.sub("", corner))
    initials = re.match(r"\w ?\\ ?\w\b", corner)
    ends = [end for word in words if (len(word) > 1 or initials) and (end := _end_named(word))]
    if ends[:1] != ["target"]:
        return False
    if ends[1:2] == ["source"] and "\\" in corner:
        return True
    raise InputError(
        f"the corner {corner!r:.40} is ambiguous: write from\\to if each row is a source, to\\from if it is a target"
    )


def _end_named(title: str) -> str | None:
    field = None if rate_unit_in(title) else field_named(title)
    return field.name if field and field.name in ("source", "target") else None


def _corner_unit(corner: str) -> float | None:
    if unit := rate_unit_in(corner):
        return unit
    if (field := field_named(corner)) and field.unit:
        return field.unit
    # A prefix or `Mbit` alone, as in `from\to [M]`.
    found = re.search(r"(?:^|[(\[])([kKMGT](?:bits?|b|B)?|[kKMGT]?[Bb]ytes)(?:[)\]]|$)", corner)
    return rate_unit(found[1], corner) if found else None
