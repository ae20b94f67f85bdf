"""The offline pages show what their commands and calls really print. A line `...` stands for omitted lines."""

import re
import shlex
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
ENGINES = ("plan", "series", "survive", "segments", "failures", "upgrade", "route", "decompose", "protect", "labels")
PAGES = ("library", "formats", "demands", "capacity-planning", *(f"engines/{name}" for name in ENGINES))


def words(text):
    """Without the spacing and the rules of tables, which follow the terminal's width."""
    return " ".join(text.replace("─", "").split())


def assert_shows(printed, shown):
    parts = re.split(r"^\.\.\.$", shown, flags=re.M)
    assert re.fullmatch(".*".join(re.escape(words(part)) for part in parts), words(printed)), printed


@pytest.mark.parametrize("page", PAGES)
def test_an_example_prints_what_the_page_shows(page, cli, capsys, tmp_path, monkeypatch):
    text = (ROOT / "docs" / f"{page}.md").read_text()
    (tmp_path / "topo").symlink_to(ROOT / "topo")
    monkeypatch.chdir(tmp_path)
    for name, content in re.findall(r"as `(\w+\.csv)`[^`]*```csv\n(.*?)```", text, re.S):
        Path(name).write_text(content)
    commands = re.findall(r"```console\n\$ pathloom (.*?)\n(.*?)```", text, re.S)
    calls = re.findall(r"```python\n(.*?)```\s*```text\n(.*?)```", text, re.S)
    assert commands or calls
    for arguments, shown in commands:
        status, printed, _ = cli(*shlex.split(arguments))
        assert status == 0
        assert_shows(printed, shown)
    for code, shown in calls:
        exec(code, {})
        assert_shows(capsys.readouterr().out, shown)
