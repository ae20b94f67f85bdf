import csv
import os

import networkx as nx
import pytest
from tests.formats.ring import FIXTURES, NETWORKS, content

from pathloom import InputError, load
from pathloom.formats.saving import save
from pathloom.model.errors import RunError

FORMATS = ["yaml", "graphml", "csv"]
AWKWARD = """
name: "=odd, name"
switches: {"=1+1": [1.125, -2], "null": , "1": , "1.0": , "<a> & 'b'": , "'-x": , "a,1": , "#c": , "<<": , alone: }
links:
  - ["=1+1", "null", 1.125, 0, 0]
  - ["null", "=1+1", 0.1G, 1.250, 1e22]
  - {from: "1", to: "1.0", capacity: 1234567890.123, directed: true}
  - ["<a> & 'b'", "'-x"]
  - {from: "1.0", to: "1", capacity: 0, directed: true}
  - ["a,1", "#c"]
  - {from: "1", to: "#c", risks: ["=duct", north bridge]}
  - {from: "1", to: "<<", risks: ["a;b", "1 2", NA, "[x]"], directed: true}
  - {from: "<<", to: "1", risks: ["7"], directed: true}
demands: [["1.0", "1", 0.333], ["#c", "<<", 1e15]]
"""


@pytest.mark.parametrize("suffix", FORMATS)
def test_a_saved_network_loads_back_equal(saved, tmp_path, suffix):
    networks = [load(FIXTURES / name) for name in NETWORKS]
    for network in *networks, load(saved(AWKWARD)), load("topozoo/Abilene", "gravity"):
        save(network, file := tmp_path / f"saved.{suffix}")
        loaded = load(file, unit="Gbps")
        assert (content(loaded), loaded.name, loaded.positions) == (content(network), network.name, network.positions)


def test_other_programs_can_read_it(saved, tmp_path):
    network = load(saved(AWKWARD))
    save(network, tmp_path / "out.graphml")
    assert nx.read_graphml(tmp_path / "out.graphml").number_of_edges() == len(network.arcs)
    save(network, tmp_path / "out.csv")
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert not any(row[title].startswith(("=", "-")) for row in rows for title in ("name", "from", "to"))


@pytest.mark.parametrize("suffix", FORMATS)
def test_a_saved_network_also_serves_as_a_file_of_demands(tmp_path, suffix):
    save(network := load(FIXTURES / "ring.yaml"), file := tmp_path / f"out.{suffix}")
    assert load(FIXTURES / "ring.gml", file).demands == network.demands


def test_a_failed_save_leaves_the_old_file_and_nothing_else(saved, tmp_path, monkeypatch):
    network, file = load(saved('links: [["\\e", b]]')), saved("old", "out.graphml")
    with pytest.raises(InputError, match=r"out\.graphml: not saved"):
        save(network, file)

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(RunError, match="cannot be written: No space left"):
        save(load(FIXTURES / "ring.csv"), file)
    assert (file.read_text(), sorted(os.listdir(tmp_path))) == ("old", ["input", "out.graphml"])


@pytest.mark.parametrize(("name", "message"), [("out.png", "must end in .yaml"), ("no/out.csv", "no such folder")])
def test_a_bad_name_is_refused(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        save(load(FIXTURES / "ring.csv"), tmp_path / name)


@pytest.mark.parametrize(("suffix", "old"), [("csv", ",1\n"), ("graphml", 'version">1')])
def test_a_later_version_is_refused(tmp_path, suffix, old):
    save(load(FIXTURES / "ring.csv"), file := tmp_path / f"out.{suffix}")
    file.write_text(file.read_text().replace(old, old.replace("1", "3"), 1))
    with pytest.raises(InputError, match="reads versions 1 and 2, not '3'"):
        load(file)


@pytest.mark.parametrize("suffix", FORMATS)
def test_a_file_of_version_1_opens_whole(suffix):
    assert content(load(FIXTURES / "saved" / f"version1.{suffix}")) == content(load(FIXTURES / "ring.yaml"))


@pytest.mark.parametrize("suffix", FORMATS)
def test_only_a_network_with_risks_needs_version_2(saved, tmp_path, suffix):
    version = {"yaml": "version: {}\n", "graphml": 'version">{}<', "csv": ",,{}"}[suffix]
    for number, links in (1, "[[a, b]]"), (2, "[{from: a, to: b, risks: [duct]}]"):
        save(load(saved(f"links: {links}")), file := tmp_path / f"out.{suffix}")
        assert version.format(number) in file.read_text()
