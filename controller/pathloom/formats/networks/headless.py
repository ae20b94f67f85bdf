"""Guess the columns of a list of links that has no header, and refuse by name the files that only look like one."""

import re
from collections import Counter
from itertools import islice

from pathloom.formats.draft import NetworkDraft
from pathloom.formats.text.fields import whole_number
from pathloom.formats.text.file import TextFile
from pathloom.formats.text.header import without_header
from pathloom.formats.text.table import Table, is_quantity
from pathloom.model.errors import InputError
from pathloom.model.units import delay_unit

_HEADER = "add a header such as 'from,to,capacity,delay'"
_NODE_HEADING = re.compile(r"^[#*%/\[ ]*(nodes|vertices|routers|switches)\W*(\(.*|id\b.*)?$", re.I | re.M)
_LINK_HEADING = re.compile(r"^[#*%/\[ ]*(links|edges|arcs)\b", re.I | re.M)
_FRACTION = re.compile(r"-?\d+\.\d+")


def guess_header(file: TextFile, notes: list[str], measures: tuple[str, ...]) -> Table:
    """Only a unit tells a capacity from a delay or a weight."""
    table = without_header(file)
    refuse_other_shapes(table)
    first = next(table.rows(), [])
    width = len(first) - next((blanks for blanks, cell in enumerate(reversed(first)) if cell), 0)
    if not 2 <= width <= 2 + len(measures) or not all(map(is_quantity, first[2:width])):
        raise InputError(f"not a format that Pathloom knows; if it is a list of links, {_HEADER}")
    if width > 2 and measures != ("flow",):
        if not first[2][-1].isalpha():
            raise InputError(f"{first[2]!r:.40} is ambiguous: it may be a capacity, a delay or a cost; {_HEADER}")
        if delay_unit(first[2].lstrip("0123456789., ")):
            measures = measures[::-1]
    table.header, table.header_line = ["source", "target", *measures[: width - 2]], file.line - 1
    table.guessed = True
    notes.append(f"no header: read the columns as {', '.join(table.header)}")
    return table


def refuse_other_shapes(table: Table) -> None:
    """What the first rows give away."""
    rows = table.below()
    if doubt := rows[1:] and (_adjacency(rows) or _counts(table, rows[0]) or _column_numbers(table, rows)):
        next(table.rows())
        raise InputError(doubt)
    if (nodes := _NODE_HEADING.search(table.top())) and (links := _LINK_HEADING.search(table.file.text, nodes.end())):
        between = table.file.text[nodes.end() : links.start()]
        if re.search(r"^[^#\n]*\w", between, re.M):
            table.file.line = table.file.text.count("\n", 0, nodes.start()) + 1
            raise InputError(f"a section of nodes is no list of links; remove it, and {_HEADER}")


def _adjacency(rows: list[list[str]]) -> str:
    if not rows[0][0] or len(rows[1]) == len(rows[0]) + 1:  # Under a header of names, with or without a corner.
        named = [name for name in rows[0] if name]
        square = len(named) > 1 and all(cells[0] == name for cells, name in zip(rows[1:], named, strict=False))
        square = square and len(rows) > 2
    else:
        size = len(rows[0])
        square = size > 2 and len(rows) == min(size, 50) and all(len(cells) == size for cells in rows)
        square = square and all(is_quantity(cell) for cells in rows for cell in cells)
        # Three rows of three may be three links with a weight each.
        flags = all(whole_number(cell) in ("0", "1") for cells in rows for cell in cells)
        square = square and (size > 3 or flags or all(whole_number(rows[at][at]) == "0" for at in range(3)))
    fix = "give a matrix of demands with --demands; list links one a row, under a header such as 'from,to,capacity'"
    return f"this looks like a matrix, not a list of links; {fix}" if square else ""


def _counts(table: Table, first: list[str]) -> str:
    """`nodes links`, or Matrix Market's `rows columns entries`."""
    if not all(cell.isdecimal() and len(cell) < 9 for cell in first) or len(first) < 2:
        return ""
    if len(first) > 2 and first[0] != first[1]:
        return ""
    links, names = 0, set()
    for cells in islice(table.rows(), 1, None):
        links += 1
        names.update(cells[:2])
    for nodes, count in (first[0], first[-1]), (first[-1], first[0]):
        if links in (int(count), 2 * int(count)) and len(names) <= int(nodes):
            return f"this may count {nodes} nodes and {count} links, or be a link; remove it, or {_HEADER}"
    return ""


def _column_numbers(table: Table, rows: list[list[str]]) -> str:
    """pandas calls its columns 0 and 1. Among links between numbers, that shows only if the link comes again."""
    if rows[0] == ["0", "1"] and table.delimiter != " " and any(sorted(cells) == ["0", "1"] for cells in rows[1:]):
        return f"this may be pandas' column numbers, or a link; {_HEADER}"
    return ""


def refuse_other_content(draft: NetworkDraft, file: TextFile) -> None:
    """What shows only once all rows are read as links."""
    links = draft.links
    uses = Counter(end for link in links for end in (link.source, link.target))
    first = links[0].source, links[0].target
    file.line = 0
    if len(links) > 1 and all(uses[name] == 1 for name in first):
        shapes = {_shape(name) for name in uses if name not in first}
        # Among plain words, a title shows by being the only row that touches no other.
        apart = max(uses.values()) > 1 if shapes == {"word"} else not shapes & set(map(_shape, first))
        if apart:
            file.first_line()
            raise InputError(f"{first[0]!r:.40} and {first[1]!r:.40} may be titles or a lone link; {_HEADER}")
    if all(link.source.isdigit() for link in links):
        described = [link for link in links if not whole_number(link.target).isdigit()]
        coordinates = any(_FRACTION.fullmatch(link.target) for link in described)
        labelled = 1 < len(described) < len(links) and described == links[: len(described)]
        if coordinates or (labelled and len({link.source for link in described}) == len(described)):
            row = f"{described[0].source} {described[0].target}"
            raise InputError(f"rows such as {row!r:.60} may describe nodes, not links; remove them, or {_HEADER}")


def _shape(name: str) -> str:
    """`s1` and `s22` have one shape, as have all single letters and all longer words."""
    if not re.search(r"\d", name):
        return "word" if len(name) > 1 else "letter"
    return re.sub(r"[^\W\d]+", "a", re.sub(r"\d+", "0", whole_number(name)))
