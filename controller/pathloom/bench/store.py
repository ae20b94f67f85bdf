"""Finished jobs on disk, so that a stopped run resumes. Each is one SQLite transaction: whole, or not there."""

import hashlib
import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import pathloom
from pathloom.bench.experiment import Job, Row, Settings
from pathloom.model.errors import InputError, RunError

FILE_NAME = "resume.sqlite3"
_VERSION = 1
_SCHEMA = f"""
    BEGIN;
    CREATE TABLE IF NOT EXISTS jobs (run TEXT, job TEXT, rows TEXT, PRIMARY KEY (run, job));
    CREATE TABLE IF NOT EXISTS results (run TEXT, name TEXT, result TEXT, PRIMARY KEY (run, name));
    PRAGMA user_version = {_VERSION};
    COMMIT;
"""


class Store:
    """What was computed under one set of settings, data files and code. Other runs' rows are kept, but never seen."""

    def __init__(self, database: sqlite3.Connection, run: str) -> None:
        self._database = database
        self._run = run

    def rows(self, job: Job) -> list[Row] | None:
        query = "SELECT rows FROM jobs WHERE run = ? AND job = ?"
        found = self._database.execute(query, (self._run, _job_digest(job))).fetchone()
        return json.loads(found[0]) if found else None

    def save_rows(self, job: Job, rows: list[Row]) -> None:
        self._database.execute("REPLACE INTO jobs VALUES (?, ?, ?)", (self._run, _job_digest(job), _text(rows)))

    def results(self) -> dict[str, Any]:
        """The summaries of finished experiments, by name."""
        found = self._database.execute("SELECT name, result FROM results WHERE run = ?", (self._run,))
        return {name: json.loads(result) for name, result in found}

    def save_result(self, name: str, result: dict[str, Any]) -> None:
        self._database.execute("REPLACE INTO results VALUES (?, ?, ?)", (self._run, name, _text(result)))


@contextmanager
def open_store(folder: Path, settings: Settings) -> Iterator[Store]:
    file = folder / FILE_NAME
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"--out: cannot make the folder {folder}: {error.strerror}") from None
    try:
        with closing(sqlite3.connect(file, isolation_level=None, timeout=30)) as database:
            (version,) = database.execute("PRAGMA user_version").fetchone()
            if version not in (0, _VERSION):
                raise InputError(f"{file} has format {version} and this Pathloom reads {_VERSION}; use another --out")
            database.executescript(_SCHEMA)
            yield Store(database, _run_digest(settings, folder))
    except sqlite3.OperationalError as error:
        raise RunError(f"cannot write {file}: {error}") from None
    except sqlite3.DatabaseError as error:
        raise InputError(f"{file} is damaged ({error}); delete it, or use another --out") from None


def _text(value: object) -> str:
    return json.dumps(value, default=lambda number: number.item())  # numpy's scalars


def _digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()


def _job_digest(job: Job) -> str:
    return _digest(job.key, job.run.__module__, job.run.__qualname__, dict(job.arguments))


def _run_digest(settings: Settings, out: Path) -> str:
    """Covers the source too: whoever edits an algorithm and reruns must see the new one's figures."""
    code = hashlib.sha256()
    for source in sorted(Path(pathloom.__file__).parent.rglob("*.py")):
        code.update(source.read_bytes())
    data = []
    if settings.data is not None:
        results = out.resolve()
        for file in sorted(settings.data.resolve().rglob("*")):
            if file.is_file() and results not in file.parents:
                data.append((file, file.stat().st_size, file.stat().st_mtime_ns))
    return _digest(settings.seed, settings.full, settings.draws, data, code.hexdigest())
