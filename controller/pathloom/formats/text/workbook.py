"""A sheet of an Excel workbook as the text of a table, whose lines are the sheet's rows."""

import csv
import io
import os
import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import Any

from pathloom.formats.text import decoding, limits
from pathloom.formats.text.file import FileName, TextFile, decode, read_raw
from pathloom.formats.text.number_format import shown_quantity, unit_for_text
from pathloom.formats.text.table import number_cell
from pathloom.model.errors import InputError, suggestion
from pathloom.model.wording import some

# The titles that pick a sheet among several.
LINK_SHEETS = "link|edge|topolog|network|circuit"
DEMAND_SHEETS = "demand|traffic|matrix|^tm$"
FLOW_SHEETS = "flow"
PATH_SHEETS = "path|route"

_ZIP_MAGIC = b"PK\x03\x04"


def read_text_or_sheet(file: FileName, titles: str) -> TextFile:
    return to_text(*read_raw_or_sheet(file), titles)


def read_raw_or_sheet(file: FileName, most_bytes: int | None = None) -> tuple[TextFile, bytes, str]:
    """As `read_raw`, and the sheet that a name such as `plan.xlsx#March` asks for."""
    named = re.fullmatch(r"(?is)(.+\.xls[xm])#(.+)", os.fsdecode(file)) if isinstance(file, str | os.PathLike) else None
    if named and not os.path.exists(file):
        return *read_raw(named[1], most_bytes), named[2]
    return *read_raw(file, most_bytes), ""


def to_text(file: TextFile, raw: bytes, sheet: str, titles: str, most_lines: int | None = None) -> TextFile:
    if not raw.startswith(_ZIP_MAGIC):
        return decode(file, raw, most_lines)
    with file.locating(), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # openpyxl warns of styles and extensions that it would not save.
        try:
            file.text = decoding.tidy(_read_sheet(file, raw, sheet, titles))
        except (InputError, MemoryError):
            raise
        except Exception as error:  # noqa: BLE001 - openpyxl has no error of its own for a damaged file.
            raise InputError(f"the workbook or zip archive is damaged or cut short ({type(error).__name__})") from None
    file.line, file.whole = 0, True
    return file


def _read_sheet(file: TextFile, raw: bytes, wanted: str, titles: str) -> str:
    from openpyxl import load_workbook  # Slow to import, and seldom needed.

    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(
                "this is a zip archive, but no Excel workbook; unpack it, or save it as .xlsx, CSV or .npy"
            )
        limits.enforce(sum(member.file_size for member in archive.infolist()), limits.BYTES, "bytes once unpacked")
    values, formulas = (load_workbook(io.BytesIO(raw), read_only=True, data_only=only) for only in (True, False))
    for sheet in (*values.worksheets, *formulas.worksheets):
        sheet.reset_dimensions()  # Some programs state them wrongly.
    title = _choose(file, {sheet.title: sheet for sheet in values.worksheets}, wanted, titles)
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    for file.line, (row, written) in enumerate(zip(values[title].rows, formulas[title].rows, strict=True), 1):
        writer.writerow(_cells(row, written))
        limits.enforce(file.line, limits.LINES, "lines")
        limits.enforce(text.tell(), limits.BYTES, "bytes once unpacked")
    return text.getvalue()


def _choose(file: TextFile, sheets: dict[str, Any], wanted: str, titles: str) -> str:
    if wanted:
        if wanted not in sheets:
            raise InputError(f"no sheet is called {wanted!r:.40}{suggestion(wanted, sheets)}")
        return wanted
    filled = [title for title, sheet in sheets.items() if sheet.sheet_state == "visible" and _widest_row(sheet)]
    tables = [title for title in filled if _widest_row(sheets[title]) > 1] or filled
    fitting = [title for title in tables if re.search(titles, title, re.I)] or tables
    if not fitting:
        raise InputError("is empty")
    if len(fitting) > 1:
        raise InputError(f"has the sheets {some(fitting, 5)}; pick one, as in '{file.name}#{fitting[0]}'")
    if len(filled) > 1:
        file.notes.append(f"read the sheet {fitting[0]!r} of {file.name}")
    return fitting[0]


def _widest_row(sheet: Any) -> int:
    return max((len(row) - row.count(None) for row in islice(sheet.values, 100)), default=0)


def _cells(row: Any, written: Any) -> Iterator[str]:
    for cell, formula in zip(row, written, strict=True):
        value = cell.value
        if value is None and formula.data_type == "f" and cell.data_type == "n":
            raise InputError(f"the formula in {formula.coordinate} has no value; save the file from a spreadsheet")
        if isinstance(value, int | float) and not isinstance(value, bool):
            number, unit = shown_quantity(value, cell.number_format or "")
            yield number_cell(number) + unit
        else:
            text = "" if value is None else " ".join(str(value).splitlines())
            yield text and text + unit_for_text(text, cell.number_format or "")
