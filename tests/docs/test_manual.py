import re
from pathlib import Path

import networkx as nx
import pytest
from tests.service.world import World

from pathloom.dataplane.apps import APPS
from pathloom.dataplane.label_stack import NODE_LABELS
from pathloom.service.config import load_config

ROOT = Path(__file__).parents[2]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.S)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_named_tests_exist(page):
    text = page.read_text()
    assert [link for link in re.findall(r"\]\((?!http|#)([^)#]+)", text) if not (page.parent / link).exists()] == []
    assert [
        name
        for name in re.findall(r"`([\w/]*test_\w+\.py)`", text)
        if not any(ROOT.glob(f"tests/**/{name.removeprefix('tests/')}"))
    ] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_anchors_name_a_heading(page):
    def anchors(file):
        headings = re.findall(r"^#+ (.*)", re.sub(r"```.*?```", "", file.read_text(), flags=re.S), re.M)
        return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}

    links = re.findall(r"\]\((?!http)([^)#]*)#([^)]+)\)", page.read_text())
    assert [f"{file}#{name}" for file, name in links if name not in anchors(page.parent / (file or page.name))] == []


def test_the_index_lists_every_page():
    listed = set(re.findall(r"\]\(([^)#]+)", (ROOT / "docs" / "README.md").read_text()))
    assert {str(page.relative_to(ROOT / "docs")) for page in (ROOT / "docs").rglob("*.md")} - listed == {"README.md"}


@pytest.mark.parametrize("page", ["config.md", "intents.md", "guarantees.md"])
def test_the_config_examples_are_valid(page, tmp_path):
    assert blocks(page, "yaml")
    for example in blocks(page, "yaml"):
        (tmp_path / "example.yaml").write_text(example)
        config = load_config(tmp_path / "example.yaml", "hane" if "ingresses" in example else "paco")
        assert config.intents or config.settings.algorithms.plan == "bpmcf"


def test_the_example_test_passes():
    exec(blocks("../CONTRIBUTING.md", "python")[1], names := {})
    names["test_a_waypoint_is_passed"]()


def test_the_example_app_steers_traffic(monkeypatch):
    exec(blocks("../CONTRIBUTING.md", "python")[0], names := {})
    monkeypatch.setitem(APPS, "pinned", names["Pinned"])
    world = World(nx.cycle_graph(4), "pinned").start().learn_hosts()
    assert world.install("x", source=1, to=2, via=["s4"]).state == "installed"
    assert world.route(1, 2) == [1, 4, 1, 2]
    assert world.walk(1, 2).visits[0].header.labels[0] not in NODE_LABELS


def test_the_comparison_of_encodings_is_what_the_command_prints(cli):
    command, *shown = blocks("engines/encode.md", "console")[0].splitlines()
    printed = cli(*command.split()[2:], "--time-limit", 600)[1].splitlines()
    assert [line.split() for line in printed if "─" not in line] == [line.split() for line in shown if "─" not in line]
