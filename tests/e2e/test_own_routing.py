"""Weighted paths, a user's function, and the client inside another app and in a Mininet script."""

import json
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import networkx as nx
import pytest
from tests.e2e.rig import Rig, between, require_runtime
from tests.e2e.wire import frame
from tests.lab.testbed import require_lab
from tests.routing.custom.functions import named

import pathloom
from pathloom.lab.controller import Controller
from pathloom.lab.sandbox import eventually

ROOT = Path(__file__).parents[2]
LINKS = [{"between": [f"s{a + 1}", f"s{b + 1}"], "capacity": "10M"} for a, b in nx.cycle_graph(4).edges]


def documented_app(folder, runtime):
    """The app from the manual, as it is printed there."""
    text = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "own-routing.md").read_text(), re.S)[-1]
    if runtime == "os-ken":
        text = text.replace("ryu.", "os_ken.").replace("RyuApp", "OSKenApp")
    (folder / "steering.py").write_text(text)
    return str(folder / "steering.py")


def shares(bed):
    journeys = bed.wire.follow_all("h1", [frame("h1", "h3", src_port=port) for port in range(1000, 1200)])
    assert all(journey.intact for journey in journeys)
    return {route: count / 200 for route, count in Counter(journey.route for journey in journeys).items()}


@pytest.mark.parametrize(("app", "runtime"), [("paco", "ryu"), ("mpls", "os-ken"), ("path-switching", "ryu")])
def test_a_researcher_s_day(app, runtime, cli, tmp_path, monkeypatch):
    require_lab()
    require_runtime(runtime)
    orders = tmp_path / "orders"
    orders.write_text("longest")
    monkeypatch.setenv("ORDERS", str(orders))
    with Rig(nx.cycle_graph(4)) as bed:
        config = {"links": LINKS, "algorithms": {"plan": named("as_told")}, "solver": {"time_limit": 600}}
        bed.controllers.append(Controller(bed, app, runtime=runtime, config=config))
        bed.controller.start(documented_app(tmp_path, runtime))
        assert eventually(lambda: "the detour is installed" in bed.controller.log(), 120), bed.controller.log()
        bed.introduce()
        bed.assert_journey("h1", "h2", lambda journey: "s3" in journey.route)
        client = pathloom.Client()

        # The function routes a rate, also in a dry run, and its crash fails the newcomer alone.
        own = between("h2", "h1", rate="2M")
        assert client.add("own", own, dry_run=True)["paths"][0]["nodes"] == ["s2", "s3", "s4", "s1"]
        bed.install("own", own)
        orders.write_text("is_killed")
        assert named("as_told") in bed.install("crash", between("h4", "h1", rate="1M"), "failed")["reason"]
        bed.assert_route("h2", "s2 s3 s4 s1 h1")
        client.remove("crash")

        split = "--split", "s1,s2,s3=3", "--split", "s1,s4,s3"
        assert cli("intent", "add", "split", "--from", "10.0.0.1", "--to", "10.0.0.3", *split, "--wait", 60)[0] == 0
        bed.settle()
        assert shares(bed) == pytest.approx({"s1 s2 s3 h3": 0.75, "s1 s4 s3 h3": 0.25}, abs=0.1)

        # A cut is repaired while the function does not answer.
        orders.write_text("")
        bed.set_link("s2", "s3", "down")
        bed.await_route("h2", "s2 s1 h1")
        assert "no link from s2 to s3" in bed.await_state("split", "degraded")["reason"]
        assert "waiting for" in bed.await_state("own", "pending")["reason"]
        orders.write_text("longest")
        bed.settle()
        assert shares(bed) == {"s1 s4 s3 h3": 1}
        assert json.loads(cli("export", "--json")[1])["demands"] == [["s2", "s1", "2M"]]
        assert "internal error" not in bed.controller.log()


def test_the_mininet_example(ovs):
    Controller(ovs).start()
    command = [sys.executable, ROOT / "topo" / "experiment.py", *["--userspace"] * (ovs.datapath == "user")]
    out, errors = ovs.spawn(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE).communicate(timeout=200)
    added, planned, *rest = out.splitlines() or [errors]
    assert added.startswith("added: installed on s1 s") and added.endswith("(100%)"), errors
    assert planned.startswith("planned: installed") and planned.count("(50%)") == 2
    assert rest == ["drained: degraded on s1 s4 s3 (100%)", "pings lost: 0%"], errors
