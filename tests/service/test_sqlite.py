import random
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from pathloom.service.store import StoreError
from pathloom.service.store.sqlite import SqliteStore, read_state

RECORDS = {f"intent/{number}": {"to": f"10.0.0.{number}", "pad": "x" * 100} for number in range(200)}
KILLED = Path(__file__).with_name("state-1") / "killed-5aafab5"
FRAME = 24 + 4096


def execute(file, statement):
    with closing(sqlite3.connect(file, isolation_level=None)) as db:
        db.execute(statement)


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


def opened(folder):
    with closing(SqliteStore(folder)) as store:
        return store.load()


@pytest.fixture
def file(tmp_path):
    with closing(SqliteStore(tmp_path)) as store:
        store.write(RECORDS)
    return tmp_path / "state.db"


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda file: file.write_bytes(b"not a database, " * 100), "damaged"),
        (lambda file: file.write_bytes(file.read_bytes()[:10_000]), "damaged"),
        (lambda file: file.write_bytes(file.read_bytes().replace(b"10.0.0.77", b"10.0.0.78")), "checksum"),
        (lambda file: file.write_bytes(b""), "it is empty"),
        (lambda file: execute(file, "DELETE FROM records WHERE name = 'intent/7'"), "records are missing"),
        (lambda file: shutil.copy(KILLED / "state.db", file), "its records were in state.db-wal"),
        (lambda file: shutil.copy(KILLED / "state.db-wal", file.parent), "does not go with the log"),
        (lambda file: execute(file, "PRAGMA user_version = 2"), "has format 2"),
        (lambda file: execute(file, "PRAGMA application_id = 7"), "not a Pathloom state file"),
    ],
)
def test_a_file_that_we_cannot_trust_is_refused_and_left_as_it_is(file, spoil, words):
    spoil(file)
    before = contents(file.parent)
    with pytest.raises(StoreError, match=words), closing(SqliteStore(file.parent)) as store:
        store.load()
    assert contents(file.parent) == before


def test_a_second_controller_is_turned_away(file):
    with closing(SqliteStore(file.parent)), pytest.raises(StoreError, match="in use"):
        SqliteStore(file.parent)


def test_a_full_disk_loses_nothing(file):
    with closing(SqliteStore(file.parent)) as store:
        store._db.execute("PRAGMA max_page_count = 1")
        with pytest.raises(StoreError, match="disk is full"):
            store.write({"intent/0": None, "large": "x" * 100_000})
        assert store.load() == RECORDS


def stopped(folder):
    with closing(SqliteStore(folder)) as store:
        store.write(RECORDS)
        store.write(dict.fromkeys(list(RECORDS)[::3]))


def killed_in_a_write(folder):
    """The cache is too small for the write, so part of it has reached the file."""
    stopped(folder)
    script = """
import os, sqlite3, sys
db = sqlite3.connect(sys.argv[1], isolation_level=None)
db.execute("PRAGMA cache_size = 1")
db.execute("BEGIN")
db.execute("UPDATE records SET value = value || value")
os._exit(0)
"""
    before = (folder / "state.db").read_bytes()
    subprocess.run([sys.executable, "-c", script, folder / "state.db"], check=True)
    assert (folder / "state.db").read_bytes() != before


def a_kill_can_cut(size):
    """A write to a log ends after a frame's header or its page, or at one of the kernel's own pages."""
    return (size - 32) % FRAME in (0, 24) or size % 4096 == 0


def killed_release(folder):
    shutil.copytree(KILLED, folder)


@pytest.mark.parametrize("leave", [stopped, killed_in_a_write, killed_release])
def test_a_flipped_bit_or_a_cut_is_refused_or_harmless(leave, tmp_path):
    leave(tmp_path / "sound")
    sound, wanted = contents(tmp_path / "sound"), read_state(tmp_path / "sound")
    assert len(wanted) > 20
    draw, refused = random.Random(1), 0
    for trial in range(150):
        name = draw.choice(sorted(sound))
        data = bytearray(sound[name])
        # Headers are a small part of a file, and steer the reading of all the rest.
        step, first = (FRAME, 32) if name.endswith("wal") else (4096, 0)
        in_header = min(draw.randrange(first, len(data), step) + draw.randrange(24), len(data) - 1)
        place = draw.choice([draw.randrange(100), in_header, draw.randrange(len(data))])
        if trial % 5:
            data[place] ^= 1 << draw.randrange(8)
        elif not (name.endswith("wal") and a_kill_can_cut(place)):
            del data[place:]
        folder, spoilt = tmp_path / str(trial), sound | {name: bytes(data)}
        folder.mkdir()
        for file, content in spoilt.items():
            (folder / file).write_bytes(content)
        try:
            assert opened(folder) == wanted, (name, place)
        except StoreError:
            assert contents(folder) == spoilt
            refused += 1
    assert refused > 30


def test_the_advice_for_a_damaged_log_gives_the_state_before_the_damage(tmp_path):
    killed_release(tmp_path / "state")
    log = tmp_path / "state/state.db-wal"
    log.write_bytes(log.read_bytes()[:-1] + b"?")
    with pytest.raises(StoreError, match="truncate") as refusal:
        opened(tmp_path / "state")
    subprocess.run(str(refusal.value).partition("with: ")[2].split(), check=True)
    assert "intent/plain" in opened(tmp_path / "state")


def test_an_earlier_release_may_write_to_the_file_in_between_and_reuse_its_log(file, tmp_path):
    """Behind its last frame, such a log has frames of an earlier pass, and of a write that was rolled back."""
    with closing(sqlite3.connect(file, isolation_level=None)) as db:
        db.executescript("PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL; PRAGMA wal_autocheckpoint = 40")
        for number in range(100):
            db.execute("DELETE FROM records WHERE name = ?", (f"intent/{number}",))
        db.executescript("PRAGMA cache_size = 1; BEGIN; UPDATE records SET value = zeroblob(500); ROLLBACK")
        db.execute("DELETE FROM records WHERE name = 'intent/100'")
        shutil.copytree(file.parent, tmp_path / "killed", ignore=shutil.ignore_patterns("killed"))
    for _ in range(2):
        assert opened(tmp_path / "killed") == dict(list(RECORDS.items())[101:])
    assert list(contents(tmp_path / "killed")) == ["state.db"]


@pytest.fixture(params=[0, 8], ids=["growing", "reused"])
def last_write(request, file):
    """An earlier release's file, with its log before and after a write that deletes one record."""
    log = file.with_name("state.db-wal")
    with closing(sqlite3.connect(file, isolation_level=None)) as db:
        db.executescript("PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL")
        for number in range(request.param):
            db.execute("DELETE FROM records WHERE name = ?", (f"intent/{20 * number + 2}",))
        db.execute("PRAGMA wal_checkpoint")
        db.execute("DELETE FROM records WHERE name = 'intent/0'")
        names, before = {name for (name,) in db.execute("SELECT name FROM records")}, log.read_bytes()
        db.execute("DELETE FROM records WHERE name = 'intent/199'")
        return names, file.read_bytes(), before, log.read_bytes()


def names_in(folder, file, log):
    folder.mkdir()
    (folder / "state.db").write_bytes(file)
    (folder / "state.db-wal").write_bytes(log)
    return opened(folder).keys()


def test_a_write_that_a_kill_left_unfinished_is_no_damage(last_write, tmp_path):
    names, file, before, after = last_write
    torn = {after[:size] + before[size:] for size in range(32, len(after)) if a_kill_can_cut(size)} - {before, after}
    assert len(torn) > 3
    for trial, log in enumerate(torn):
        assert names_in(tmp_path / str(trial), file, log) == names


def test_a_flipped_bit_in_the_last_write_is_not_taken_for_a_kill(last_write, tmp_path):
    _, file, before, after = last_write
    changed = max(place for place, byte in enumerate(after) if before[place : place + 1] != bytes([byte]))
    start = changed - (changed - 32) % FRAME
    for place in (*range(start, start + 24, 3), *range(start + 24, start + FRAME, 455)):
        log = bytearray(after)
        log[place] ^= 1 << place % 8
        with pytest.raises(StoreError, match="is damaged"):
            names_in(tmp_path / str(place), file, log)
