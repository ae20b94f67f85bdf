"""Writes results as CSV files, plots and one HTML page that needs no other file."""

import base64
import csv
import math
import os
import platform
import re
from collections.abc import Mapping, Sequence
from datetime import datetime, timezone
from importlib.resources import files
from pathlib import Path
from typing import Any

from jinja2 import Environment, StrictUndefined

from pathloom import __version__
from pathloom.bench.claims import TOLERANCE, verdict
from pathloom.bench.experiment import Exhibit, Row, Settings
from pathloom.bench.palette import Look, choose_looks
from pathloom.bench.runner import Result
from pathloom.model.errors import RunError

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
# In characters, with room to spare for a wide font.
_PAGE_WIDTH, _CELL_PADDING = 105, 2


def write_report(folder: Path, results: Sequence[Result], settings: Settings) -> Path:
    page = folder / "report.html"
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    environment.filters.update(cell=format_cell, outcome=outcome, conclusion=conclusion)
    environment.filters.update(claim_rows=claim_rows, column_groups=column_groups)
    looks = choose_looks([result.exhibits for result in results])
    template = environment.from_string(files("pathloom.bench").joinpath("report.html.j2").read_text("utf-8"))
    try:
        sections = [(result, _write_files(folder / result.name, result, looks)) for result in results]
        page.write_text(template.render(sections=sections, run=_describe_run(settings), tolerance=TOLERANCE), "utf-8")
    except OSError as error:
        raise RunError(f"cannot write {error.filename or folder}: {error.strerror}") from None
    return page


def outcome(exhibit: Exhibit) -> str:
    """The verdict in a word. An exhibit that tests no claim of a paper is just "measured"."""
    if not exhibit.claims:
        return "measured"
    return verdict(all(claim.holds for claim in exhibit.claims), not exhibit.departure)


def conclusion(exhibit: Exhibit) -> str:
    """The verdict in whole sentences."""
    sentences = []
    if exhibit.claims:
        held = sum(claim.holds for claim in exhibit.claims)
        sentences.append(f"{outcome(exhibit).capitalize()}. Claims that hold: {held} of {len(exhibit.claims)}.")
        if exhibit.departure:
            sentences.append(f"This run has {exhibit.departure}, so it is not the paper's experiment.")
    return " ".join(filter(None, (*sentences, exhibit.verdict)))


def claim_rows(exhibit: Exhibit) -> list[Row]:
    own = f"{exhibit.departure}, or else " if exhibit.departure else ""
    return [
        {
            "claim": claim.what,
            "paper": claim.paper,
            "here": claim.ours,
            "verdict": verdict(claim.holds, not exhibit.departure),
            "likely cause": "" if claim.holds else own + claim.cause,
        }
        for claim in exhibit.claims
    ]


def column_groups(rows: Sequence[Row]) -> list[list[str]]:
    """The columns, in as many tables as the page's width takes. Each table repeats the first column."""

    def width(column: str) -> int:
        texts = column, *(format_cell(row[column]) for row in rows)
        return _CELL_PADDING + max(len(word) for text in texts for word in (*text.split(), ""))

    first, *others = rows[0]
    for count in range(1, len(others)):
        size = math.ceil(len(others) / count)
        groups = [[first, *others[start : start + size]] for start in range(0, len(others), size)]
        if all(sum(map(width, group)) <= _PAGE_WIDTH for group in groups):
            return groups
    return [[first, other] for other in others] or [[first]]


def format_cell(value: str | float | None) -> str:
    if isinstance(value, str):
        return value
    if value is None or math.isnan(value):
        return "-"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def write_csv(file: Path, rows: Sequence[Row]) -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe. Numbers keep every digit."""

    def safe(value: str | float | None) -> str | float | None:
        return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value

    columns = list(dict.fromkeys(column for row in rows for column in row))
    # The byte order mark is how Excel knows UTF-8.
    with file.open("w", newline="", encoding="utf-8-sig") as stream:
        writer = csv.writer(stream)
        writer.writerow(map(safe, columns))
        writer.writerows([safe(row.get(column)) for column in columns] for row in rows)


def _write_files(folder: Path, result: Result, looks: Mapping[str, Look]) -> dict[str, str]:
    """Gives each plot in base 64, by slug."""
    from pathloom.bench.figures import plot_exhibit  # matplotlib is too slow to load for `pathloom --help`

    folder.mkdir(exist_ok=True)
    write_csv(folder / "raw.csv", result.rows)
    if claims := [{"exhibit": exhibit.slug, **row} for exhibit in result.exhibits for row in claim_rows(exhibit)]:
        write_csv(folder / "claims.csv", claims)
    plots = {}
    for exhibit in result.exhibits:
        write_csv(folder / f"{exhibit.slug}.csv", exhibit.rows)
        if exhibit.x and exhibit.rows:
            image = folder / f"{exhibit.slug}.png"
            plot_exhibit(exhibit, image, looks)
            plots[exhibit.slug] = base64.b64encode(image.read_bytes()).decode()
    return plots


def _describe_run(settings: Settings) -> dict[str, Any]:
    return {
        "Samples": f"{settings.draws} draws a setting" if settings.draws else "full" if settings.full else "quick",
        "Networks": "from --data, where it has them" if settings.data else "built in and generated",
        "Seed": settings.seed,
        "Software": f"Pathloom {__version__}, Python {platform.python_version()}",
        "Machine": f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores",
        "Written": f"{datetime.now(timezone.utc):%Y-%m-%d %H:%M} UTC",
    }
