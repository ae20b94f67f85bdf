import os
import signal
import subprocess
import sys
from pathlib import Path

import networkx as nx
import pytest
from tests.lab.testbed import Testbed, require_lab

from pathloom.lab import janitor, sandbox
from pathloom.lab.sandbox import eventually, run
from pathloom.model.errors import RunError


def surroundings():
    environment = {name: value for name, value in os.environ.items() if name != "PYTEST_CURRENT_TEST"}
    return os.readlink("/proc/thread-self/ns/net"), environment, len(os.listdir("/proc/self/fd"))


@pytest.fixture(scope="class")
def line():
    """Three learning switches in a row, with no controller."""
    require_lab()
    with Testbed(nx.path_graph("abc"), hosts="acc") as bed:
        for switch in bed.names.values():
            bed.ofctl("add-flow", switch, "actions=normal")
        yield bed


@pytest.mark.lab
class TestProbes:
    def test_hosts_reach_each_other_with_full_frames(self, line):
        assert {host.name: host.IP() for host in line.net.hosts} == {f"h{i}": f"10.0.0.{i}" for i in (1, 3, 4)}
        assert line.unreachable("-s1472", "-Mdo") == []
        assert line.unreachable(ipv6=True) == []

    def test_pinging_sees_a_cut(self, line):
        with line.pinging("h1", "h3") as pings:
            line.set_link("s1", "s2", "down")
            assert not line.ping("h3", "h1", seconds=1)
            line.set_link("s1", "s2", "up")
        assert pings.lost > 0
        assert 0.9 < pings.silence < float("inf")

    def test_shaping_holds_in_one_direction(self, line):
        line.shape({line.port("s1", "s2"): 1e6})
        assert 0 < line.iperf("h1", "h3", udp_rate=5e6) < 1.3e6
        assert line.iperf("h3", "h1", udp_rate=5e6) > 1.3e6


@pytest.mark.lab
def test_an_error_leaves_nothing_behind():
    require_lab()
    before = surroundings()
    with pytest.raises(RunError, match="no-such-bridge"), Testbed(nx.path_graph(2)) as bed:
        bed.net["h1"].cmd("setsid nohup sleep 100 >/dev/null 2>&1 &")
        processes = janitor.marked(str(bed.folder))
        assert bed.vswitchd.pid in processes
        bed.vsctl("del-br", "no-such-bridge")
    assert janitor.marked(str(bed.folder)) == []
    assert not bed.folder.exists()
    assert surroundings() == before


@pytest.mark.lab
def test_a_killed_lab_goes_away_and_spares_its_neighbour():
    require_lab()
    program = (
        "import networkx, sys; from pathloom.lab.network import Lab\n"
        "with Lab(networkx.path_graph(3)) as lab: print(lab.folder, flush=True); sys.stdin.read()"
    )
    with Testbed(nx.path_graph(2)) as ours:
        other = ours.spawn([sys.executable, "-c", program], stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        folder = other.stdout.readline().strip()
        assert len(janitor.marked(folder)) >= 8
        other.send_signal(signal.SIGKILL)
        assert eventually(lambda: not Path(folder).exists())
        assert janitor.marked(folder) == []
        assert ours.vsctl("list-br").split() == ["s1", "s2"]
        assert "s1-eth2" in run("ip", "link")


def test_the_lab_says_what_it_needs(monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    monkeypatch.setattr(sandbox.shutil, "which", lambda tool, path: tool != "ovs-vswitchd")
    with pytest.raises(RunError, match=r"apt-get install openvswitch-switch\) and root"), sandbox.Sandbox():
        pass
