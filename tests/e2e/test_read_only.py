"""Folders that are read-only or full, as under `docker run --read-only` or systemd's ProtectSystem.

Root ignores permissions, so each test mounts real file systems, in a mount namespace of its own.
"""

import os
import pwd
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest
from tests.lab.testbed import require_lab

import pathloom
from pathloom.service.store import StoreError, state_folder
from pathloom.service.store.sqlite import SqliteStore

LOOP = """
from pathloom.model.jit import compiled

@compiled
def double(number):
    return 2 * number
"""
CALL = "print(loop.double(21), len(loop.double.stats.cache_hits))"


@pytest.fixture
def shell(tmp_path):
    """Runs a script in `tmp_path`, with a read-only home and install. `freeze` makes a folder read-only."""
    require_lab()
    for folder in ("home", "code", "disk"):
        (tmp_path / folder).mkdir()
    (tmp_path / "code/loop.py").write_text(LOOP)
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("XDG", "NUMBA", "MPL"))}
    environment |= {
        "HOME": str(tmp_path / "home"),
        "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
        "PYTHONPATH": str(tmp_path / "code"),
        "INSTALL": str(Path(pathloom.__file__).parent),
    }
    start = 'freeze() { mount --rbind "$1" "$1"; mount -o remount,bind,ro "$1"; }; freeze home; freeze "$INSTALL"\n'

    def run(script):
        command = ["unshare", "--mount", "--net", "sh", "-ec", start + script]
        return subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=200)

    return run


def test_a_compiled_engine_runs_with_nowhere_to_cache(shell):
    done = shell("pathloom encode topozoo/Abilene")
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    "script",
    [
        f'mount -t tmpfs -o size=4k none disk; echo >disk/filler; NUMBA_CACHE_DIR=disk python -c "import loop; {CALL}"',
        "mount -t tmpfs none disk; NUMBA_CACHE_DIR=disk "
        f"python -c \"import loop, os; assert not os.system('mount -o remount,ro disk'); {CALL}\"",
    ],
    ids=["full", "turns read-only"],
)
def test_a_cache_that_cannot_be_written_is_done_without(shell, script):
    done = shell(script)
    assert (done.stdout, done.stderr) == ("42 0\n", "")


def test_a_damaged_cache_is_written_anew(shell):
    call = f'python -c "import loop; {CALL}"'
    done = shell(f"{call}; truncate -s 20 code/__pycache__/*.nbi; {call}; {call}")
    assert (done.stdout, done.stderr) == ("42 0\n42 0\n42 1\n", "")


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("pathloom serve", "Read-only file system"),
        ("freeze disk; pathloom serve --state disk", "Read-only file system"),
        ("mount -t tmpfs -o size=4k none code; echo >code/filler; pathloom serve --state code", "No space left"),
        ("pathloom serve --state code/loop.py", "is not a folder"),
    ],
    ids=["home", "earlier state", "full", "file"],
)
def test_a_state_folder_that_cannot_be_written_is_named_with_cause_and_remedy(shell, tmp_path, script, cause):
    with closing(SqliteStore(tmp_path / "disk")) as store:
        store.write({"a": 1})
    done = shell(f"ip link set lo up; {script}")
    assert done.returncode == 1
    assert cause in done.stderr.splitlines()[-1]
    assert "PATHLOOM_STATE" in done.stderr.splitlines()[-1]
    assert "Traceback" not in done.stderr


def test_a_user_without_a_home_is_asked_for_a_state_folder(monkeypatch):
    for name in ("HOME", "XDG_STATE_HOME", "PATHLOOM_STATE"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(pwd, "getpwuid", {}.__getitem__)
    with pytest.raises(StoreError, match=r"no home folder.*PATHLOOM_STATE"):
        state_folder("paco")


def test_a_plot_is_drawn_with_no_folder_for_matplotlib(shell, tmp_path):
    done = shell("pathloom route sndlib/polska Gdansk Krakow 1M --plot map.png")
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")


def test_a_plot_with_no_temporary_folder_either_fails_in_one_line(shell):
    # Python's last resort for temporary files is the working folder.
    done = shell(
        "for folder in /tmp /var/tmp /usr/tmp; do [ ! -d $folder ] || freeze $folder; done; unset TMPDIR TEMP TMP; "
        'cd "$INSTALL"; pathloom route sndlib/polska Gdansk Krakow 1M --plot map.png'
    )
    assert done.returncode == 1
    assert "MPLCONFIGDIR" in done.stderr.splitlines()[-1]
    assert "Traceback" not in done.stderr
