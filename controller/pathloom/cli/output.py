"""Tables and JSON on standard output; warnings and progress on standard error."""

import json
import logging
import os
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
    cells = [[plain(cell) for cell in row] for row in (columns, *rows)]
    print_cells = _print_long_table if len(cells) > _LONG_LIST else _print_folded_table
    print_cells(cells, plain(title), [column in right for column in columns])


def _print_long_table(cells: Sequence[Sequence[str]], title: str, are_right: Sequence[bool]) -> None:
    """No cell is folded, since Rich takes over a second for a thousand rows."""
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    pattern = "   ".join(f"{{:{'>' if right else '<'}{width}}}" for width, right in zip(widths, are_right, strict=True))
    head, *lines = (pattern.format(*row) for row in cells)
    rule = "─" if (sys.stdout.encoding or "").lower().startswith("utf") else "-"
    print(*filter(None, [title]), head.rstrip(), rule * len(head), *map(str.rstrip, lines), sep="\n")


def _print_folded_table(cells: Sequence[Sequence[str]], title: str, are_right: Sequence[bool]) -> None:
    # Rich takes as long to import as all else that `--version` needs.
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for column, right in zip(cells[0], are_right, strict=True):
        table.add_column(Text(column), justify="right" if right else "left", overflow="fold")
    for row in cells[1:]:
        table.add_row(*map(Text, row))
    # A pipe has no width, and a row folded at 80 columns would defeat grep.
    console = Console(highlight=False, width=None if sys.stdout.isatty() else 1000)
    if title:
        console.print(Text(title, style="bold"))
    console.print(table)


class _Progress(logging.Handler):
    """Shows nothing for two seconds, so that a quick run stays quiet. Then a terminal gets a bar, and a file lines.

    A report may say what share of the work is `done`. From then on, the reports of the steps inside it are left out.
    """

    def __init__(self) -> None:
        super().__init__()
        self._last = time.monotonic()
        self._done: float | None = None
        self._bar: Any = None

    def emit(self, record: logging.LogRecord) -> None:
        if self._done is not None and not hasattr(record, "done"):
            return
        self._done = getattr(record, "done", None)
        if self._bar is None and time.monotonic() - self._last < _QUIET_SECONDS:
            return
        self._last, text = time.monotonic(), plain(record.getMessage())
        if not sys.stderr.isatty() or os.environ.get("TERM") == "dumb":
            print(text, file=sys.stderr, flush=True)
            return
        self._bar = self._bar or _started_bar()
        total = None if self._done is None else 1.0
        self._bar.update(self._bar.task_ids[0], description=text, total=total, completed=self._done or 0)

    def close(self) -> None:
        if self._bar:
            self._bar.stop()
        super().close()


def _started_bar() -> Any:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    columns = BarColumn(24), TextColumn("{task.description}", markup=False)
    bar = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
    bar.add_task("", total=None)
    bar.start()
    return bar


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
        handler.close()
