"""The wheel, installed with nothing but what it declares, and run outside the checkout: so on os-ken, with no Ryu."""

import json
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile
from importlib import metadata
from pathlib import Path

import networkx as nx
import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from tests.lab.testbed import require_lab

from pathloom.lab.controller import Controller
from pathloom.lab.sandbox import run

ROOT = Path(__file__).parents[2]


def needed_by(distribution, found):
    for requirement in map(Requirement, distribution.requires or ()):
        name = canonicalize_name(requirement.name)
        if name not in found and (not requirement.marker or requirement.marker.evaluate({"extra": ""})):
            found[name] = metadata.distribution(name)
            assert requirement.specifier.contains(found[name].version, prereleases=True), requirement
            needed_by(found[name], found)
    return found


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """Built from the source distribution, which is built from a copy: so a file that either leaves out is missed."""
    copy = tmp_path_factory.mktemp("source")
    shutil.copytree(
        ROOT / "controller", copy / "controller", ignore=shutil.ignore_patterns("__pycache__", "*.egg-info")
    )
    for name in ("setup.cfg", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, copy)
    run(sys.executable, "-m", "build", "--no-isolation", copy)
    return next(copy.glob("dist/*.whl"))


@pytest.fixture(scope="module")
def installed(wheel, tmp_path_factory):
    """The `bin` of a fresh environment. Its dependencies are links into this one, so that no download is needed."""
    home = tmp_path_factory.mktemp("environment")
    venv.create(home, symlinks=True)
    run(sys.executable, "-m", "pip", "--python", home / "bin/python", "install", "--no-deps", "--no-index", wheel)
    packages = Path(sysconfig.get_path("purelib", "posix_prefix", {"base": home}))
    (ours,) = metadata.distributions(name="pathloom", path=[str(packages)])
    for distribution in needed_by(ours, {}).values():
        for top in {file.parts[0] for file in distribution.files} - {"..", "__pycache__"}:
            if not (packages / top).exists():
                (packages / top).symlink_to(distribution.locate_file(top))
    assert subprocess.run([home / "bin/python", "-c", "import ryu"], capture_output=True).returncode
    return home / "bin"


def test_the_wheel_has_every_file_of_the_package_and_no_other_name(wheel):
    with zipfile.ZipFile(wheel) as archive:
        packed = {name for name in archive.namelist() if ".dist-info/" not in name}
    files = (file for file in (ROOT / "controller/pathloom").rglob("*") if "__pycache__" not in file.parts)
    assert packed == {str(file.relative_to(ROOT / "controller")) for file in files if file.is_file()}


def test_the_hane_demo_runs_from_the_wheel_and_survives_its_cut(installed, tmp_path):
    require_lab()
    command = ["nice", "-n", "-10", installed / "pathloom", "demo", "--app", "hane", "--json"]
    demo = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert demo.returncode == 0, demo.stderr
    report = json.loads(demo.stdout)
    assert report["pings"] == {"sent": 110, "repeated": [], "unanswered": []}
    (intent,) = report["intents"]
    assert len(intent["paths"]) >= 2 * len(intent["ingresses"])
    assert min(intent["measured"], intent["after_cut"]) > 0.8 * intent["planned"] > 0


def test_serve_runs_from_the_wheel(installed, lab, tmp_path):
    bed = lab(nx.cycle_graph(3))
    served = Controller(bed)
    with served.log_file.open("w") as log:
        command = [installed / "pathloom", "serve", "--state", tmp_path]
        served.process = bed.spawn(command, cwd=tmp_path, stdout=log, stderr=log)
    bed.controllers.append(served)
    bed.converge()
    assert bed.unreachable() == []
    assert bed.request("GET", "/")[0] == 200


def test_the_pins_meet_the_package_s_requirements():
    """Fails when a dependency is added without running scripts/lock."""
    for file, extras in (("run.txt", [""]), ("test.txt", metadata.metadata("pathloom").get_all("Provides-Extra"))):
        lines = (ROOT / "requirements" / file).read_text().splitlines()
        pins = [Requirement(line) for line in lines if not line.startswith("#")]
        for wanted in map(Requirement, metadata.requires("pathloom")):
            if not wanted.marker or any(wanted.marker.evaluate({"extra": extra}) for extra in extras):
                versions = [str(pin.specifier)[2:] for pin in pins if pin.name == canonicalize_name(wanted.name)]
                assert versions, f"{wanted} is not in {file}"
                assert all(wanted.specifier.contains(version, prereleases=True) for version in versions), wanted
