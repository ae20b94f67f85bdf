"""The default store: one SQLite file, which one controller holds at a time."""

import json
import sqlite3
import tempfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pathloom.service.store import FOLDER_ADVICE, FORMAT_VERSION, StoreError

FILE_NAME = "state.db"
_APPLICATION_ID = 0x50415448


class SqliteStore:
    """A file that is damaged, newer or someone else's is refused before anything is written to it."""

    def __init__(self, folder: Path) -> None:
        self.file = folder / FILE_NAME
        with self._explained("open"):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._db = sqlite3.connect(self.file, timeout=1, isolation_level=None, check_same_thread=False)
            try:
                self._prepare()
            except BaseException:
                self._db.close()
                raise

    def load(self) -> dict[str, Any]:
        with self._explained("read"):
            rows = self._db.execute("SELECT name, value, checksum FROM records").fetchall()
        for name, value, checksum in rows:
            if checksum != _checksum(name, value):
                raise self._damaged(f"the record {name!r} does not match its checksum")
        return {name: json.loads(value) for name, value, _ in rows}

    def write(self, changes: Mapping[str, Any]) -> None:
        values = {
            name: json.dumps(record, separators=(",", ":")) for name, record in changes.items() if record is not None
        }
        with self._explained("write"), self._db:
            self._db.execute("BEGIN")
            self._db.executemany("DELETE FROM records WHERE name = ?", [(name,) for name in changes.keys() - values])
            rows = [(name, value, _checksum(name, value)) for name, value in values.items()]
            self._db.executemany("INSERT OR REPLACE INTO records VALUES (?, ?, ?)", rows)

    def close(self) -> None:
        self._db.close()

    def _prepare(self) -> None:
        def ask(query: str) -> Any:
            return self._db.execute(query).fetchone()[0]

        ask("PRAGMA locking_mode = EXCLUSIVE")
        application, version = ask("PRAGMA application_id"), ask("PRAGMA user_version")
        fresh = (application, version, ask("SELECT count(*) FROM sqlite_master")) == (0, 0, 0)
        if not fresh and application != _APPLICATION_ID:
            raise StoreError(f"{self.file} is not a Pathloom state file; set PATHLOOM_STATE to another folder")
        if version > FORMAT_VERSION:
            raise StoreError(
                f"{self.file} has format {version}, and this Pathloom reads up to {FORMAT_VERSION}; "
                "upgrade Pathloom, or set PATHLOOM_STATE to another folder"
            )
        if (verdict := ask("PRAGMA quick_check(1)")) != "ok":
            raise self._damaged(" ".join(verdict.split()))
        ask("PRAGMA journal_mode = WAL")
        self._db.execute("PRAGMA synchronous = FULL")
        # Taking the write lock now turns a second controller away at its start.
        with self._db:
            self._db.execute("BEGIN EXCLUSIVE")
            if fresh:
                self._db.execute("CREATE TABLE records (name TEXT PRIMARY KEY, value TEXT, checksum INTEGER)")
                self._db.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
                self._db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")

    def _damaged(self, detail: str) -> StoreError:
        return StoreError(f"{self.file} is damaged ({detail}); it is left as it is. Restore it, or move it away")

    def _failed(self, verb: str, reason: str | None) -> StoreError:
        return StoreError(f"cannot {verb} {self.file}: {reason}" + (f"; {FOLDER_ADVICE}" if verb == "open" else ""))

    @contextmanager
    def _explained(self, verb: str) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            if "locked" in str(error):
                raise StoreError(f"{self.file} is in use; is another controller running?") from None
            raise self._failed(verb, _folder_fault(self.file.parent) or str(error)) from None
        except sqlite3.DatabaseError as error:
            raise self._damaged(str(error)) from None
        except FileExistsError:
            raise self._failed(verb, f"{self.file.parent} is not a folder") from None
        except OSError as error:
            raise self._failed(verb, error.strerror) from None


def _folder_fault(folder: Path) -> str | None:
    """Why nothing can be written there. SQLite only says "unable to open database file" or "disk I/O error"."""
    try:
        with tempfile.TemporaryFile(dir=folder, buffering=0) as probe:
            probe.write(b"0")
    except OSError as error:
        return error.strerror
    return None


def _checksum(name: object, value: object) -> int:
    return zlib.crc32(f"{name}\0{value}".encode())
