"""`--csv FILE`: an answer as a table for a spreadsheet."""

from collections.abc import Sequence
from pathlib import Path as File
from typing import Annotated, Any

import typer

from pathloom.model.errors import InputError


def writable(file: File | None, option: typer.CallbackParam) -> File | None:
    """Runs while the arguments are read, so that a slip in the name does not cost a solve."""
    if file is not None and not file.parent.is_dir():
        raise InputError(f"{option.opts[0]}: there is no folder {file.parent}")
    if file is not None and file.is_dir():
        raise InputError(f"{option.opts[0]}: {file} is a folder")
    return file


CsvOption = Annotated[
    File | None, typer.Option("--csv", metavar="FILE", callback=writable, help="Also write the answer as CSV.")
]


def write_table(file: File, rows: Sequence[dict[str, Any]]) -> None:
    """The keys are the columns. Names that a spreadsheet would run as formulas stay text."""
    from pathloom.bench.report import write_csv  # It loads matplotlib, which most runs do without.

    try:
        write_csv(file, rows)
    except OSError as error:
        raise InputError(f"cannot write {file}: {error.strerror}") from None
