"""Read sections that announce how many rows they have, as in Repetita and BRITE files."""

import re
from collections.abc import Iterator

from pathloom.formats.text.fields import parse_count
from pathloom.formats.text.file import TextFile
from pathloom.model.errors import InputError
from pathloom.model.wording import counted


def counted_rows(file: TextFile, lines: Iterator[str], title: str, columns: str) -> Iterator[list[str]]:
    """The rows under a heading such as `NODES 11` or `Edges: ( 20 )`. `columns` names those that a row needs."""
    heading = next(lines, "")
    found = re.fullmatch(rf"{title}[\s:(]+(\w+)[\s):]*", heading, re.I)
    if not found:
        problem = f"not {heading!r:.60}; is the count above too low?" if heading else "is the file cut short?"
        raise InputError(f"expected '{title}' and a count, {problem}")
    announced, needed = parse_count(found[1], title), columns.split()
    for done in range(announced):
        words = next(lines, "").split()
        if not done and len(words) > 1 and not any(map(str.isdigit, "".join(words))):  # A line of column titles.
            words = next(lines, "").split()
        if not words:
            raise InputError(f"'{heading}' is followed by only {counted(done, 'row')}; is the file cut short?")
        if len(words) < len(needed):
            raise InputError(f"expected '{columns}' as row {done + 1} of '{heading}'{file.cut_hint()}")
        yield words


def expect_end(lines: Iterator[str]) -> None:
    # Even an empty section has its line of column titles.
    for line in lines:
        if any(map(str.isdigit, line)):
            raise InputError("more rows than the count above announces")
