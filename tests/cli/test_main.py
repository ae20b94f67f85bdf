import json
import subprocess
import sys

import pytest

from pathloom.cli.main import _PANELS
from pathloom.cli.offline import inspect
from pathloom.cli.output import print_json, print_table

COMMANDS = [name for panel in _PANELS.values() for name in panel]
MAIN = "from pathloom.cli.main import main; main()"


@pytest.mark.parametrize("option", ["--help", "--version"])
def test_help_and_version_import_no_command(option):
    script = f"import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr)); {MAIN}"
    done = subprocess.run([sys.executable, "-c", script, option], capture_output=True, text=True, check=True)
    assert "pathloom" in done.stdout
    assert not {"numpy", "networkx", "pathloom.cli.inputs"} & set(done.stderr.split())


@pytest.mark.parametrize("command", ["", "intent add", *COMMANDS])
def test_no_flag_seems_to_take_a_value(cli, command):
    status, out, _ = cli(*command.split(), "--help")
    assert status == 0
    assert "--help" in out
    assert "<bool" not in out


@pytest.mark.parametrize(
    ("arguments", "words"),
    [(["inspect", "missing.gml"], "no such file"), (["inspect", "--ful"], "--ful"), (["route"], "NETWORK")],
)
def test_with_json_a_failure_is_json(cli, arguments, words):
    status, out, err = cli(*arguments, "--json")
    assert status == json.loads(out)["status"] == 2
    assert words in json.loads(out)["error"]
    assert words in err


def test_an_answer_that_falls_short_is_the_only_document(cli, tmp_path):
    (tmp_path / "islands").write_text("links: [[a, b], [c, d]]")
    status, out, _ = cli("protect", tmp_path / "islands", "-i", "a,c", "-e", "d", "--json")
    assert (status, json.loads(out)["unreachable"]) == (1, ["a"])


@pytest.mark.parametrize("arguments", [["--version"], ["inspect", "sndlib/polska", "--full", "--json"]])
def test_a_full_disk_is_one_line(arguments):
    with open("/dev/full", "w") as full:
        done = subprocess.run([sys.executable, "-c", MAIN, *arguments], stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr) == (1, "error: No space left on device\n")


@pytest.mark.parametrize("error", [MemoryError(), ImportError("x.so: failed to map segment from shared object")])
def test_too_little_memory_is_one_line(cli, monkeypatch, error):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(inspect, "load", fail)
    status, _, err = cli("inspect", "sndlib/polska")
    assert (status, err) == (1, "error: out of memory; free some, or try a smaller input\n")


@pytest.mark.parametrize("size", [0, 3, 300])
def test_json_of_any_length_reads_back(capsys, size):
    document = {"paths": [{"nodes": ["a\n", number]} for number in range(size)], "deep": {"by": {1: {}}}}
    print_json(document)
    assert json.loads(capsys.readouterr().out) == json.loads(json.dumps(document))


def test_a_long_table_looks_like_a_short_one(capsys):
    printed = []
    for count in (2, 300):
        print_table(
            ("name", "rate", "reason"),
            [("{a} \x1b[b]", 5, ""), ("c", 12345, "none")] * count,
            title="T",
            right=["rate"],
        )
        printed.append([line.rstrip() for line in capsys.readouterr().out.splitlines()])
    short, long = printed
    assert (long[: len(short)], len(long)) == (short, 603)
