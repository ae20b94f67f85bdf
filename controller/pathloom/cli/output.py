"""Tables and JSON on standard output; warnings and progress on standard error."""

import json
import logging
import re
import sys
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from pathloom.model.search import progress

JsonFlag = Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")]

json_printed = threading.Event()

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
_QUIET_SECONDS = 2.0
_LONG_LIST = 100
_one_line = json.JSONEncoder(allow_nan=False).encode


def plain(value: object) -> str:
    """Users' names stay text: no escape sequence reaches the terminal."""
    return _CONTROL.sub(lambda found: repr(found[0])[1:-1], str(value))


def say(line: str = "") -> None:
    print(plain(line))


def warn(line: str) -> None:
    print(f"warning: {plain(line)}", file=sys.stderr)


def print_json(document: Any) -> None:
    print(_as_json(document, ""))
    json_printed.set()


def _as_json(value: Any, margin: str) -> str:
    """Indented, but with a line for each entry of a long list, which halves a large plan's size."""
    inner = margin + "  "
    if isinstance(value, dict) and value and all(isinstance(key, str) for key in value):
        entries = (f"{inner}{_one_line(key)}: {_as_json(entry, inner)}" for key, entry in value.items())
        return "{\n" + ",\n".join(entries) + f"\n{margin}}}"
    if isinstance(value, list | tuple) and len(value) > _LONG_LIST:
        return "[\n" + ",\n".join(inner + _one_line(entry) for entry in value) + f"\n{margin}]"
    return json.dumps(value, indent=2, allow_nan=False).replace("\n", f"\n{margin}")


def print_table(
    columns: Sequence[str], rows: Iterable[Sequence[object]], *, title: str = "", right: Sequence[str] = ()
) -> None:
    """`right` names the columns that hold numbers."""
    # Rich takes as long to import as all else that `--version` needs.
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for column in columns:
        table.add_column(Text(plain(column)), justify="right" if column in right else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(plain(cell)) for cell in row))
    # A pipe has no width, and a row folded at 80 columns would defeat grep.
    console = Console(highlight=False, width=None if sys.stdout.isatty() else 1000)
    if title:
        console.print(Text(plain(title), style="bold"))
    console.print(table)


class _Progress(logging.Handler):
    """Shows at most one report every two seconds, so that a quick run shows none."""

    def __init__(self) -> None:
        super().__init__()
        self._last = time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        if time.monotonic() - self._last >= _QUIET_SECONDS:
            self._last = time.monotonic()
            print(plain(record.getMessage()), file=sys.stderr, flush=True)


@contextmanager
def showing_progress() -> Iterator[None]:
    handler, level = _Progress(), progress.level
    progress.addHandler(handler)
    progress.setLevel(logging.INFO)
    try:
        yield
    finally:
        progress.removeHandler(handler)
        progress.setLevel(level)
