"""The oldest versions that setup.cfg allows, which `scripts/setup --tests` installs in .venv-oldest."""

import json
import os
import subprocess
from configparser import ConfigParser
from pathlib import Path

import networkx as nx
import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version
from tests.lab.testbed import lacking
from tests.service.etcd import Etcd

from pathloom.lab.controller import Controller

ROOT = Path(__file__).parents[2]
HOME = ROOT / ".venv-oldest"
# numba's two versions would keep replacing each other's cache in the checkout.
VARIABLES = {"PYTHONPATH": str(ROOT / "controller"), "NUMBA_CACHE_DIR": str(HOME / "numba")}
ENGINES = """
import importlib, pkgutil
import networkx as nx
import pathloom
from pathloom.model.search import Deadline
from pathloom.routing.highs import branch_and_bound, new_model

for module in pkgutil.walk_packages(pathloom.__path__, "pathloom."):
    if module.name.split(".")[1] in ("bench", "formats", "lab", "routing", "encoding"):
        importlib.import_module(module.name)
import distributed

network = pathloom.load("sndlib/polska", capacity="1G")
source, target = network.switches[0], network.switches[5]
plan = pathloom.plan(network, time_limit=60)
assert 0.9 * plan.bound < plan.fraction <= plan.bound + 1e-6
assert plan.fairness == 1
assert len(pathloom.failures(network).scenarios) == 18
assert pathloom.evaluate(pathloom.plan(network, survive="link"), down=[network.arcs[0]]).lost == 0
assert pathloom.upgrade(network, step=1e9).total > 0
assert pathloom.plan(network, [network.demands] * 2).bound > 0
assert len(pathloom.route(network, source, target, 1.5e9).paths) == 2
flow = nx.DiGraph([(a, b, {"flow": rate}) for a, b, rate in (("s", "a", 2), ("a", "t", 2), ("s", "t", 1))])
assert sorted(path.rate for path in pathloom.decompose(flow, "s", "t").paths) == [1, 2]
assert pathloom.protect(network, [source], [target]).k >= 2
assert len(pathloom.select_pathlets(network, plan.paths, time_limit=2).stacks) == len(plan.paths)
assert len(pathloom.assign_labels(network, plan.paths).labels) == len(network.arcs)

# The engines solve these small cases without a search.
model, weights = new_model(), [1013, 1279, 1381, 1583, 1777, 1931, 2203, 2447]
chosen = [model.addBinary() for _ in weights]
model.addConstr(model.qsum(weight * one for weight, one in zip(weights, chosen)) == 1013 + 1583 + 2203)
branch_and_bound(model, Deadline(60))
assert model.getModelStatus().name == "kOptimal"
print("all ran")
"""
PATHLOOM = "-c", "from pathloom.cli.main import main; main()"


@pytest.fixture
def python():
    if not (HOME / "installed").exists():
        lacking("scripts/setup --tests builds .venv-oldest, with one of Python 3.10 to 3.12")
    return HOME / "bin/python"


def output_of(*command):
    done = subprocess.run(command, env=os.environ | VARIABLES, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_pins_are_the_very_versions_that_setup_cfg_names():
    """Fails when a dependency changes without scripts/lock, or when others rule its lowest version out."""
    (setup := ConfigParser()).read(ROOT / "setup.cfg")
    extras = (text for extra, text in setup["options.extras_require"].items() if extra != "test")
    pins = [Requirement(line) for line in (ROOT / "requirements/oldest.txt").read_text().splitlines() if line[0] != "#"]
    for line in filter(None, "\n".join([setup["options"]["install_requires"], *extras]).splitlines()):
        wanted = Requirement(line)
        (lowest,) = (Version(limit.version) for limit in wanted.specifier if limit.operator == ">=")
        pinned = [Version(str(pin.specifier)[2:]) for pin in pins if pin.name == canonicalize_name(wanted.name)]
        assert min(pinned, default=None) == lowest, wanted


def test_each_engine_runs(python):
    assert output_of(python, "-c", ENGINES) == "all ran\n"


def test_the_command_line_helps_and_compares_encodings(python):
    assert "--max-paths" in output_of(python, *PATHLOOM, "plan", "--help")
    assert "middlepoints" in output_of(python, *PATHLOOM, "encode", "sndlib/polska", "--time-limit", "2")


def test_a_plot_is_drawn(python, tmp_path):
    output_of(python, *PATHLOOM, "route", "sndlib/polska", "Gdansk", "Krakow", "1M", "--plot", tmp_path / "map.png")
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")


def test_the_controller_forwards_steers_and_stops(python, lab, tmp_path):
    bed = lab(nx.cycle_graph(3))
    served = Controller(bed)
    with Etcd(tmp_path, size=1) as etcd, served.log_file.open("w") as log:
        served.config_file.write_text(f"store: {etcd.address()}\n")
        command = [python, *PATHLOOM, "serve", "--config", served.config_file]
        served.process = bed.spawn(command, env=os.environ | VARIABLES, stdout=log, stderr=log)
        bed.controllers.append(served)
        bed.converge()
        assert bed.unreachable() == []
        bed.install("far", {"from": "10.0.0.1", "to": "10.0.0.2", "via": ["s3"], "rate": "1M"})
        assert bed.ping("h1", "h2")
        status = json.loads(output_of(python, *PATHLOOM, "status", "--json"))
        assert status["intents"]["far"]["paths"][0]["nodes"] == ["s1", "s3", "s2"]
        assert "switches" in output_of(python, *PATHLOOM, "status")
        assert [bed.request("GET", route)[0] for route in ("/", "/metrics", "/v1/openapi.json")] == [200] * 3
        served.process.terminate()
        assert served.process.wait(60) == 0
    assert "Traceback" not in served.log()
