"""The default store: one SQLite file, which one controller holds at a time.

It uses a rollback journal, so that every finished write is in the file itself. Each record has a checksum, and the
table `total` has the number of records and the sum of their checksums, which shows a record that is lost or outdated.
"""

import errno
import fcntl
import json
import os
import shutil
import sqlite3
import tempfile
import threading
import time
import zlib
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import IO, Any

from pathloom.service.store import FOLDER_ADVICE, FORMAT_VERSION, StoreError, wal

FILE_NAME = "state.db"
_WAL, _JOURNAL = f"{FILE_NAME}-wal", f"{FILE_NAME}-journal"
_APPLICATION_ID = 0x50415448
_RECORDS = "CREATE TABLE records (name TEXT PRIMARY KEY, value TEXT, checksum INTEGER)"
_TOTAL = "CREATE TABLE total (records INTEGER, checksums INTEGER)"
# How long a write waits for a backup, and a backup for a write.
_LOCK_SECONDS = 5
# What SQLite says when the machine is at fault, and not the file's content.
_MACHINE_FAULTS = "unable to open", "disk I/O error", "disk is full", "readonly database"


class _Damage(Exception):
    """The message says what is wrong with the file."""


class SqliteStore:
    """A file that is damaged, newer or someone else's is refused before anything is written to it."""

    def __init__(self, folder: Path) -> None:
        self.file = folder / FILE_NAME
        self._writing, self._closed = threading.Lock(), False
        with _explained("open", self.file), ExitStack() as resources:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            resources.enter_context(_claimed(folder))
            if _logs(folder):
                # Opening the file replays its log, so a copy is tried first.
                _read_copy(self.file, scratch=folder)
            elif not self.file.exists():
                _create(self.file)
            self._db = resources.enter_context(closing(_connect(self.file)))
            self._checksums = {name: checksum for name, _, checksum in _read(self._db, self.file)}
            self._adopt()
            # A full disk may clear, and forwarding goes on meanwhile. A read-only folder would refuse every intent.
            if not os.access(folder, os.W_OK):
                raise OSError(errno.EACCES, _folder_fault(folder))
            self._resources = resources.pop_all()

    def load(self) -> dict[str, Any]:
        with _explained("read", self.file):
            return {name: json.loads(value) for name, value, _ in _read(self._db, self.file)}

    def write(self, changes: Mapping[str, Any]) -> None:
        values = {
            name: json.dumps(record, separators=(",", ":")) for name, record in changes.items() if record is not None
        }
        written = {name: _checksum(name, value) for name, value in values.items()}
        replaced = [self._checksums[name] for name in changes if name in self._checksums]
        deleted = changes.keys() - values
        with self._writing, _explained("write", self.file):
            if self._closed:
                raise StoreError("the controller is stopping; nothing has changed")
            with self._db:
                self._db.execute("BEGIN IMMEDIATE")
                self._db.executemany("DELETE FROM records WHERE name = ?", [(name,) for name in deleted])
                rows = ((name, value, written[name]) for name, value in values.items())
                self._db.executemany("INSERT OR REPLACE INTO records VALUES (?, ?, ?)", rows)
                growth = len(written) - len(replaced), sum(written.values()) - sum(replaced)
                self._db.execute("UPDATE total SET records = records + ?, checksums = checksums + ?", growth)
            self._checksums |= written
            for name in deleted:
                self._checksums.pop(name, None)

    def close(self) -> None:
        """From any thread. It waits for a write that is under way, which would otherwise leave its journal behind."""
        with self._writing:
            self._closed = True
            self._resources.close()

    def _adopt(self) -> None:
        """Give a new file, or one of an earlier release, its total and its journal mode."""
        self._db.execute("PRAGMA synchronous = EXTRA")
        total = len(self._checksums), sum(self._checksums.values())
        with self._db:
            self._db.execute("BEGIN IMMEDIATE")
            self._db.execute(_TOTAL.replace("TABLE", "TABLE IF NOT EXISTS"))
            if self._db.execute("SELECT * FROM total").fetchall() != [total]:
                self._db.execute("DELETE FROM total")
                self._db.execute("INSERT INTO total VALUES (?, ?)", total)
        self._db.execute("PRAGMA journal_mode = DELETE")


def read_state(folder: Path) -> dict[str, Any]:
    """The records as of one moment, whether or not a controller is running. Nothing in the folder changes."""
    file = folder / FILE_NAME
    with _explained("read", file):
        return {name: json.loads(value) for name, value, _ in _read_copy(file)}


def _connect(file: Path) -> sqlite3.Connection:
    db = sqlite3.connect(file, timeout=_LOCK_SECONDS, isolation_level=None, check_same_thread=False)
    # Damaged text is left for the checks to find.
    db.text_factory = lambda raw: raw.decode(errors="replace")
    return db


def _logs(folder: Path) -> list[Path]:
    return [folder / name for name in (_WAL, _JOURNAL) if (folder / name).exists()]


@contextmanager
def _claimed(folder: Path) -> Iterator[None]:
    """The lock is on the folder, so that it needs no file of its own and leaves SQLite's locks to backups."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield
    finally:
        os.close(descriptor)


def _create(file: Path) -> None:
    """The file appears whole or not at all, so one that is empty has been damaged."""
    draft = file.with_suffix(".new")
    try:
        draft.unlink(missing_ok=True)
        with closing(_connect(draft)) as db:
            db.executescript(
                f"PRAGMA journal_mode = MEMORY; BEGIN; {_RECORDS}; PRAGMA application_id = {_APPLICATION_ID}; "
                f"PRAGMA user_version = {FORMAT_VERSION}; COMMIT"
            )
        draft.rename(file)
    finally:
        draft.unlink(missing_ok=True)


def _read_copy(file: Path, scratch: Path | None = None) -> list[tuple[str, str, int]]:
    if not file.exists():
        raise _Damage("it is missing, though its log is there")
    with tempfile.TemporaryDirectory(dir=scratch) as name:
        folder = Path(name)
        with file.open("rb") as original, (folder / FILE_NAME).open("wb") as copy:
            _keep_writers_out(original)
            shutil.copyfileobj(original, copy)
            for log in _logs(file.parent):
                shutil.copyfile(log, folder / log.name)
        if (folder / _WAL).exists():
            _check_wal(folder, file.with_name(_WAL))
        with closing(_connect(folder / FILE_NAME)) as db:
            return _read(db, file)


def _keep_writers_out(file: IO[bytes]) -> None:
    """Until `file` is closed. SQLite locks a range of the file for each transaction, and waits for this lock."""
    deadline = time.monotonic() + _LOCK_SECONDS
    while True:
        try:
            fcntl.lockf(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            return
        except BlockingIOError:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.002)


def _check_wal(folder: Path, shown: Path) -> None:
    log = (folder / _WAL).read_bytes()
    with (folder / FILE_NAME).open("rb") as file:
        expects_log = file.read(20)[18:] == b"\2\2"
    if log and not expects_log:
        raise _Damage(f"its header does not go with the log {_WAL}")
    if (sound := wal.find_damage(log)) is not None:
        raise StoreError(
            f"{shown} is damaged after its first {sound} bytes; it is left as it is. Restore the state folder, "
            f"or give up the writes after that point with: truncate --size {sound} {shown}"
        )


def _read(db: sqlite3.Connection, shown: Path) -> list[tuple[str, str, int]]:
    """Each record's name, value and checksum, once all is found sound. Errors name the file `shown`."""

    def ask(query: str) -> Any:
        return db.execute(query).fetchone()[0]

    application, version = ask("PRAGMA application_id"), ask("PRAGMA user_version")
    schema = {sql for (sql,) in db.execute("SELECT sql FROM sqlite_master WHERE sql NOT NULL")}
    # Earlier releases use a write-ahead log, and do not keep the total up to date.
    is_earlier = ask("PRAGMA journal_mode") == "wal"
    if not (application or schema):
        raise _Damage(f"it is empty, and its records were in {_WAL}" if is_earlier else "it is empty")
    if application != _APPLICATION_ID:
        raise StoreError(f"{shown} is not a Pathloom state file; set PATHLOOM_STATE to another folder")
    if version > FORMAT_VERSION:
        raise StoreError(
            f"{shown} has format {version}, and this Pathloom reads up to {FORMAT_VERSION}; "
            "upgrade Pathloom, or set PATHLOOM_STATE to another folder"
        )
    if schema - {_TOTAL} != {_RECORDS}:
        raise _Damage("its tables are not those of a state file")
    if (verdict := ask("PRAGMA integrity_check(1)")) != "ok":
        raise _Damage(" ".join(verdict.split()))
    rows = db.execute("SELECT name, value, checksum FROM records").fetchall()
    for name, value, checksum in rows:
        if checksum != _checksum(name, value):
            raise _Damage(f"the record {name!r} does not match its checksum")
    total = [(len(rows), sum(checksum for _, _, checksum in rows))]
    if _TOTAL in schema and not is_earlier and db.execute("SELECT * FROM total").fetchall() != total:
        raise _Damage("records are missing or out of date")
    return rows


@contextmanager
def _explained(verb: str, file: Path) -> Iterator[None]:
    def failed(reason: str | None) -> StoreError:
        return StoreError(f"cannot {verb} {file}: {reason}" + (f"; {FOLDER_ADVICE}" if verb == "open" else ""))

    in_use = StoreError(f"{file} is in use; is another controller running?")
    try:
        yield
    # SQLite's own message may quote damaged text.
    except (sqlite3.DatabaseError, UnicodeDecodeError, _Damage) as error:
        if "database is locked" in str(error):
            raise in_use from None
        if any(words in str(error) for words in _MACHINE_FAULTS):
            raise failed(_folder_fault(file.parent) or str(error)) from None
        detail = str(error)[:200]
        raise StoreError(f"{file} is damaged ({detail}); it is left as it is. Restore it, or move it away") from None
    except BlockingIOError:
        raise in_use from None
    except FileExistsError:
        raise failed(f"{file.parent} is not a folder") from None
    except OSError as error:
        raise failed(error.strerror) from None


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
