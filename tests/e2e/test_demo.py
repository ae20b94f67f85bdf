"""`pathloom demo` as a user runs it: a process of its own, on a "machine" that is a namespace of the test's."""

import json
import re
import signal
import subprocess
import sys
import urllib.request
from collections import Counter
from functools import partial
from pathlib import Path

import pytest
from tests.lab.testbed import Switches, require_lab

from pathloom.lab import janitor
from pathloom.lab.sandbox import run

PATHLOOM = Path(sys.executable).with_name("pathloom")
TOPO = Path(__file__).parents[2] / "topo"
ODD_NETWORK = """
switches: ["New York", "no", "$(touch x); [red]", "Zürich", "island", "far", "farther"]
links:
  - [New York, "no", 10G]
  - [New York, "no", 10G]
  - ["no", "$(touch x); [red]", 5G]
  - ["$(touch x); [red]", Zürich, 10G]
  - [Zürich, New York, 10G]
  - [far, farther, 10G]
"""


class Machine(Switches):
    """It has an Open vSwitch of its own, whose bridge s1 the demo must leave alone."""

    def demo(self, *arguments, **options):
        pipes = dict.fromkeys(("stdout", "stderr"), subprocess.PIPE)
        return self.spawn([PATHLOOM, "demo", *arguments], **pipes, **options)

    def report(self, *arguments):
        demo = self.demo(*arguments, "--json")
        output, errors = demo.communicate()
        assert demo.returncode == 0, errors
        report = json.loads(output)
        # A stall of the machine costs a run a part of its traffic. It explains neither an excess nor a dead path.
        for intent in report["intents"]:
            assert intent["measured"] == intent["attempts"][-1]
            assert all(0.6 <= rate / intent["planned"] <= 1.1 for rate in intent["attempts"]), intent
        return report


@pytest.fixture
def machine():
    require_lab()
    with Machine() as machine:
        machine.add_bridge("s1", [1])
        machine.ofctl("add-flow", "s1", "ip,actions=drop")
        before = machine.vsctl("show"), run("ip", "-o", "link")
        yield machine
        assert (machine.vsctl("show"), run("ip", "-o", "link")) == before
        assert "actions=drop" in machine.ofctl("dump-flows", "s1")


def gets_its_plan(intent, column="measured"):
    return 0.9 * intent["planned"] <= intent[column] <= 1.1 * intent["planned"] and intent["planned"] > 0


def test_the_default_demo_then_the_prompt_and_the_dashboard(machine, tmp_path):
    machine.set_environment(HOME=str(tmp_path))
    demo = machine.demo("--cli", stdin=subprocess.PIPE)
    printed = ""
    while "exit" not in (line := demo.stdout.readline()):
        assert line, demo.stderr.read()
        printed += line
    assert "110 of 110 pings answered\n" in printed
    assert re.search(r"^protected .*\n +backup +s\d", printed, re.M)
    assert re.search(r"^s1 +New York +\d+ +\d+ +\d+", printed, re.M)
    for kind in ("time-sensitive", "protected", "suspicious", "bulk"):
        assert re.search(rf"^{kind} +[\d.]+ .bit/s +[\d.]+ .bit/s +(9|10)\d%", printed, re.M), printed
    assert "of which 0 bit/s arrived" in printed
    forwarded, dropped = map(int, re.search(r"forwarded (\d+) packets and dropped (\d+)", printed).groups())
    assert 0 < dropped < forwarded, printed

    assert "Dashboard: http://127.0.0.1:8181/" in printed
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open("http://127.0.0.1:8181/") as page:
        assert page.headers.get_content_type() == "text/html"
    assert "suspicious" in run(PATHLOOM, "status")

    output, errors = demo.communicate("h1 ping -c1 -w5 h5\niperf h1 h5\niperf h1 s2\nsh echo lab=$OVS_RUNDIR\nexit\n")
    assert "bytes from 10.0.0.5" in output + errors
    assert re.search(r"h1 -> h5: [\d.]+ .bit/s", output)
    assert "name two hosts" in errors
    assert demo.returncode == 0
    assert not Path(re.search(r"lab=(\S+)", output)[1]).exists()


@pytest.fixture
def crossing(tmp_path):
    """Demands on ring/5 of which shortest paths carry only a part."""
    (file := tmp_path / "demands.csv").write_text("from,to,rate\ns1,s2,1200M\ns1,s3,600M\ns4,s5,300M\n")
    return "ring/5", "--demands", file


def test_planned_routing_delivers_where_shortest_paths_do_not(machine, crossing):
    intents = machine.report(*crossing, "--app", "mpls")["intents"]
    assert len(intents) == 3
    assert any(len(intent["paths"]) > 1 for intent in intents)
    assert [intent for intent in intents if not gets_its_plan(intent)] == []
    assert not all(gets_its_plan(intent, "shortest_path") for intent in intents)


def test_a_guaranteed_stream_gets_through_the_flood_and_the_cut_that_hurt_a_rated_one(machine):
    demo = machine.demo("ring/3", "--guarantee", "--app", "path-switching")
    output, errors = demo.communicate()
    assert demo.returncode == 0, errors
    rows = re.findall(r"(with|without) the guarantee +[\d.]+ .?bit/s +(\d+)% +[1-9]", output)
    assert [case for case, _ in rows] == ["without", "with"] * 2, output
    rated, flooded, _, cut = (int(share) for _, share in rows)
    assert rated + 10 <= flooded, output
    # As in `Machine.report`, a stall of the machine may cost a part.
    assert 60 <= min(flooded, cut) <= max(flooded, cut) <= 101, output


def test_a_published_method_runs_beside_ours_within_its_tables(machine, crossing):
    report = machine.report(*crossing, "--algorithm", "bpmcf", "--table", "1.5")
    assert (report["app"], [run["algorithm"] for run in report["runs"]]) == ("mpls", ["bpmcf", "best"])
    assert (
        max(Counter(node for one in report["intents"] for path in one["paths"] for node in path["nodes"]).values()) <= 4
    )
    published, ours = report["runs"]
    assert 0 < published["planned_fraction"] <= ours["planned_fraction"] + 0.01
    assert all(run["fraction"] == pytest.approx(run["planned_fraction"], rel=0.15) for run in report["runs"])


def test_a_file_with_odd_names_parallel_links_and_islands(machine, tmp_path):
    (network := tmp_path / "odd.yaml").write_text(ODD_NETWORK)
    (demands := tmp_path / "demands.csv").write_text("from,to,rate\nNew York,no,20G\nfar,farther,1G\nno,far,1G\n")
    report = machine.report(network, "--demands", demands, "--app", "path-switching", "--mtu", 1500)
    assert [switch["name"] for switch in report["switches"]][:4] == ["New York", "no", "$(touch x); [red]", "Zürich"]
    assert report["pings"] == {"sent": 14, "repeated": [], "unanswered": []}
    capacities = sorted(link["capacity"] for link in report["links"])
    assert capacities == pytest.approx([5e9 * report["scale"], *[10e9 * report["scale"]] * 5], rel=0.001)
    split, single = report["intents"]
    assert len(split["paths"]) == 3
    assert gets_its_plan(split)
    assert gets_its_plan(single)
    assert split["shortest_path"] < 0.5 * split["planned"]


def test_ctrl_c_leaves_nothing_behind(machine):
    # A shell's background jobs start with the signal ignored.
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    demo = machine.demo(TOPO / "campus.yaml", "--app", "hane", "--demands", "gravity", preexec_fn=heed)
    told = ""
    while "Pinging" not in (line := demo.stderr.readline()):
        assert line
        told += line
    assert "--demands is not used" in told
    children = Path(f"/proc/{demo.pid}/task/{demo.pid}/children").read_text().split()
    folder = Path(f"/proc/{children[0]}/cmdline").read_text().split("\0")[-2]
    assert len(janitor.marked(folder)) > 10
    demo.send_signal(signal.SIGINT)
    assert "Traceback" not in demo.communicate()[1]
    assert demo.returncode == 130
    assert janitor.marked(folder) == []
    assert not Path(folder).exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--app", "mlps"], "did you mean 'mpls'"),
        (["no-such-network.gml"], "no-such-network.gml"),
        (["--cli", "--json"], "--json"),
        (["--mtu", "1400"], "--mtu"),
        (["--algorithm", "bpmfc"], "did you mean 'bpmcf'"),
        (["--algorithm", "bpmcf"], "--demands gravity"),
        (["--algorithm", "hane,gradient"], "one engine"),
        (["--algorithm", "lagrangian", "--app", "mpls"], "choose paco"),
        (["--table", "0"], "--table"),
        (["--balance", "--app", "hane"], "--balance"),
        (["--guarantee", "--app", "hane"], "--guarantee"),
        (["--guarantee", "--balance"], "--guarantee"),
        (["--dashboard", "127.0.0.1:1"], "--cli"),
    ],
)
def test_bad_input_starts_nothing(cli, arguments, message):
    status, output, errors = cli("demo", *arguments)
    assert status == 2
    assert message in (json.loads(output)["error"] if "--json" in arguments else errors)
    assert "Starting" not in errors
