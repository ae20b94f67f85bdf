"""`pathloom attach`, on bridges as `ovs-vsctl add-br` makes them."""

import json

import networkx as nx
import pytest

from pathloom.cli import attach
from pathloom.lab.sandbox import run
from pathloom.model.errors import InputError, RunError


def settings(ovs, bridge):
    columns = ovs.vsctl("get", "bridge", bridge, "fail_mode", "protocols", "other_config").splitlines()
    return [*columns, *sorted(ovs.vsctl("get-controller", bridge).split())]


def test_attached_bridges_forward_and_keep_their_rules_when_attached_again(lab, cli):
    bed = lab(nx.cycle_graph(3))
    for switch in ("s1", "s2", "s3"):
        bed.vsctl("clear", "bridge", switch, "controller", "--", "set", "bridge", switch, "protocols=OpenFlow10")
        bed.vsctl("remove", "bridge", switch, "other_config", "disable-in-band")
    bed.start_controller(wait=False)
    assert cli("attach", "s1", "s2", "s3")[0] == 0
    bed.converge()
    assert bed.unreachable() == []
    assert "priority=18000" not in bed.appctl("bridge/dump-flows", "s1")
    bed.controller.kill()
    rules = bed.ofctl("dump-flows", "--no-stats", "s1")
    assert cli("attach", "s1")[0] == 0
    assert bed.ofctl("dump-flows", "--no-stats", "s1") == rules


def test_attach_changes_all_bridges_or_none(ovs, cli):
    for bridge in ("left", "right"):
        ovs.add_bridge(bridge, (), "fail_mode=standalone")
    before = settings(ovs, "left")
    status, _, error = cli("attach", "left", "rihgt")
    assert (status, settings(ovs, "left")) == (2, before)
    assert "did you mean 'right'" in error

    run("ip", "address", "add", "10.9.0.1/24", "dev", "right")
    status, _, error = cli("attach", "left", "right")
    assert (status, settings(ovs, "left")) == (2, before)
    assert "10.9.0.1" in error

    targets = "--controller", "127.0.0.1:7000", "--controller", "ssl:[::1]"
    status, output, _ = cli("attach", "left", "right", "--force", "--json", *targets)
    assert (status, json.loads(output)["bridges"]) == (0, ["left", "right"])
    wanted = ["secure", "[OpenFlow13]", '{disable-in-band="true"}', "ssl:[::1]:6653", "tcp:127.0.0.1:7000"]
    assert settings(ovs, "left") == settings(ovs, "right") == wanted


@pytest.mark.parametrize("text", ["ptcp:6653", "127.0.0.1:0", "example", "::1", "tcp:127.0.0.1:x"])
def test_attach_refuses_an_address_that_a_bridge_could_never_call(text):
    with pytest.raises(InputError, match="--controller"):
        attach.command(["br0"], [text])


def test_attach_says_that_open_vswitch_is_not_running(ovs, tmp_path, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(RunError, match="is Open vSwitch running"):
        patch.setenv("OVS_RUNDIR", str(tmp_path))
        attach.command(["br0"])
