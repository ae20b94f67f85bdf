"""A pandas frame as the text of a table, so that it is read by the same rules as a file. Its titles are line 1.

`NaN` is an empty cell. The index counts if it has a name or holds switches or times, so the results of `pivot` and of
`groupby(["from", "to"]).sum()` work as they are.
"""

import csv
import io
from collections.abc import Callable, Iterable

from pathloom.formats.text import decoding
from pathloom.formats.text.file import TextFile
from pathloom.formats.text.header import field_name
from pathloom.formats.text.table import number_cell
from pathloom.model.frames import Frame
from pathloom.model.risks import format_risks, is_risk_title, parse_risks

FRAME_NAME = "<frame>"


def links_as_text(frame: Frame) -> TextFile:
    if frame.ndim == 1:
        frame = frame.to_frame(frame.name or "capacity")
    titles = _titles(frame)
    # The numbers that pandas gives to columns without titles are no link.
    untitled = titles == [str(position) for position in range(len(titles))]
    if untitled and len(titles) == 2:
        titles, untitled = ["from", "to"], False
    return _as_text(frame, titles, _index_titles(frame), header=not untitled)


def demands_as_text(frame: Frame, find_switch: Callable[[str], str | None]) -> TextFile:
    """A list, a matrix, or a series of either."""
    if frame.ndim == 1:
        frame = frame.to_frame(frame.name if field_name(str(frame.name)) else "rate")
    titles, index = _titles(frame), _index_titles(frame)
    if frame.index.nlevels == 1 and all(map(find_switch, titles)):
        if field_name(str(frame.index.name)) == "target" and field_name(str(frame.columns.name)) == "source":
            index = ["to\\from"]
        elif not index and all(find_switch(_cell(label)) for label in frame.index):
            index = [""]
    return _as_text(frame, titles, index, header=True)


def _titles(frame: Frame) -> list[str]:
    """Titles of two levels are pairs of switches, or what `pivot` leaves: the measure's name above each switch."""
    if frame.columns.nlevels == 1:
        return [_cell(title) for title in frame.columns]
    above = {str(title[0]) for title in frame.columns}
    skipped = int(len(above) == 1 and field_name(min(above)) in ("rate", "value"))
    return ["->".join(map(_cell, title[skipped:])) for title in frame.columns]


def _index_titles(frame: Frame) -> list[str]:
    """A title for each level of the index, or none where the index only counts the rows or repeats a column."""
    index = frame.index
    titles = ["" if name is None else str(name) for name in index.names]
    has_ends = {"source", "target"} <= {field_name(str(title)) for title in frame.columns}
    if index.nlevels > 1:
        if not has_ends and "source" not in map(field_name, titles):
            titles[-2:] = "from", "to"
    elif not titles[0] and index.dtype.kind == "M":
        return ["time"]
    elif not titles[0] and index.dtype.kind in "iu":
        return []
    redundant = has_ends and all(not title or title in frame.columns for title in titles)
    return [] if redundant else titles


def _as_text(frame: Frame, titles: list[str], index: list[str], header: bool) -> TextFile:
    parts = [frame.index.get_level_values(level) for level in range(len(index))]
    parts += [frame.iloc[:, position] for position in range(len(titles))]
    titles = [*index, *titles]
    columns = [_cells(part, title) for part, title in zip(parts, titles, strict=True)]
    if header and columns and any(cell.startswith("#") for cell in columns[0]):  # Or the row would be a comment.
        titles, columns = ["", *titles], [[""] * len(frame), *columns]
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerow(titles if header else ())
    writer.writerows(zip(*columns, strict=True))
    return TextFile(FRAME_NAME, decoding.tidy(text.getvalue()), whole=True)


def _cells(column: Frame, title: str) -> list[str]:
    values: Iterable[tuple[object, bool]] = zip(column.tolist(), column.isna().tolist(), strict=True)
    if is_risk_title(title):
        return ["" if missing else format_risks(parse_risks(value)) for value, missing in values]
    return ["" if missing else _cell(value) for value, missing in values]


def _cell(value: object) -> str:
    if isinstance(value, float):
        return number_cell(float(value))
    return " ".join(str(value).splitlines())
