"""Writes results as CSV files, plots and one HTML page that needs no other file."""

import base64
import csv
import math
import os
import platform
import re
from collections.abc import Sequence
from datetime import datetime, timezone
from importlib.resources import files
from pathlib import Path
from typing import Any

from jinja2 import Environment, StrictUndefined

from pathloom import __version__
from pathloom.bench.experiment import Exhibit, Row, Settings
from pathloom.bench.runner import Result
from pathloom.model.errors import RunError

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def write_report(folder: Path, results: Sequence[Result], settings: Settings) -> Path:
    page = folder / "report.html"
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    environment.filters.update(cell=format_cell, outcome=outcome)
    template = environment.from_string(files("pathloom.bench").joinpath("report.html.j2").read_text("utf-8"))
    try:
        sections = [(result, _write_files(folder / result.name, result)) for result in results]
        page.write_text(template.render(sections=sections, run=_describe_run(settings)), "utf-8")
    except OSError as error:
        raise RunError(f"cannot write {error.filename or folder}: {error.strerror}") from None
    return page


def outcome(exhibit: Exhibit) -> str:
    """The verdict in a word or two. An exhibit that tests no claim of a paper is just "measured"."""
    verdict = exhibit.verdict.lower()
    qualifiers = set(re.findall(r"(not |partly |)reproduced", verdict))
    if "inconclusive" in verdict:
        return "partly reproduced" if qualifiers - {"not "} else "not reproduced" if qualifiers else "inconclusive"
    if not qualifiers:
        return "measured"
    return f"{qualifiers.pop() if len(qualifiers) == 1 else 'partly '}reproduced"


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


def _write_files(folder: Path, result: Result) -> dict[str, str]:
    """Gives each plot in base 64, by slug."""
    from pathloom.bench.figures import plot_exhibit  # matplotlib is too slow to load for `pathloom --help`

    folder.mkdir(exist_ok=True)
    write_csv(folder / "raw.csv", result.rows)
    plots = {}
    for exhibit in result.exhibits:
        write_csv(folder / f"{exhibit.slug}.csv", exhibit.rows)
        if exhibit.x and exhibit.rows:
            image = folder / f"{exhibit.slug}.png"
            plot_exhibit(exhibit, image)
            plots[exhibit.slug] = base64.b64encode(image.read_bytes()).decode()
    return plots


def _describe_run(settings: Settings) -> dict[str, Any]:
    return {
        "Samples": f"{settings.draws} draws a setting"
        if settings.draws
        else "the papers' sizes"
        if settings.full
        else "quick",
        "Networks": "from --data, where it has them" if settings.data else "built in and generated",
        "Seed": settings.seed,
        "Software": f"Pathloom {__version__}, Python {platform.python_version()}",
        "Machine": f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores",
        "Written": f"{datetime.now(timezone.utc):%Y-%m-%d %H:%M} UTC",
    }
