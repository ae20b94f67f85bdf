"""`pathloom attach`, on bridges as `ovs-vsctl add-br` makes them."""

import json

import networkx as nx
import pytest

from pathloom.cli.live import attach, local_bridges
from pathloom.lab.sandbox import eventually, run
from pathloom.model.errors import InputError, RunError


def settings(ovs, bridge):
    columns = ovs.vsctl(
        "--if-exists", "get", "bridge", bridge, "fail_mode", "protocols", "other_config:disable-in-band"
    ).splitlines()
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
    wanted = ["secure", "[OpenFlow13]", '"true"', "ssl:[::1]:6653", "tcp:127.0.0.1:7000"]
    assert settings(ovs, "left") == settings(ovs, "right") == wanted


@pytest.mark.parametrize(
    ("first", "second", "words"),
    [
        ("tag=10", "tag=20", "br0-2 is an access port of VLAN 20"),
        ("tag=10", "trunks=[]", "br0-2 is a trunk)"),
        ("trunks=5,6", "trunks=5,6", "a trunk for VLAN 5 and 6"),
        ("tag=10 vlan_mode=native-untagged", "tag=10 vlan_mode=native-untagged", "native-untagged port of VLAN 10"),
        ("tag=10", "tag=10", None),
        ("tag=10 vlan_mode=trunk", "trunks=[]", None),
    ],
)
def test_attach_refuses_ports_whose_vlan_settings_matter(ovs, cli, first, second, words):
    ovs.add_bridge("br0", (1, 2), "fail_mode=standalone")
    ovs.vsctl("set", "port", "br0-1", *first.split(), "--", "set", "port", "br0-2", *second.split())
    status, _, error = cli("attach", "br0")
    assert (status, bool(ovs.vsctl("get-controller", "br0"))) == ((2, False) if words else (0, True))
    assert (words or "") in error


def test_attach_names_every_address_bond_and_rule_that_it_would_break(ovs, cli):
    ovs.add_bridge("br0", (1, 2, 3), "fail_mode=standalone")
    run("ip", "address", "add", "fd00:9::1/64", "dev", "br0-1")
    run("ip", "link", "add", "above", "type", "bridge")
    run("ip", "link", "set", "br0-2", "master", "above")
    run("ip", "address", "add", "10.9.0.2/24", "dev", "above")
    run("ip", "link", "add", "left", "type", "veth", "peer", "name", "right")
    ovs.vsctl("add-bond", "br0", "both", "left", "right")
    ovs.ofctl("add-flow", "br0", "priority=7,tcp,actions=drop")
    status, _, error = cli("attach", "br0")
    assert status == 2
    for words in ("fd00:9::1 on br0-1", "10.9.0.2 on above", "the bond both", "priority=7,tcp"):
        assert words in error
    assert "priority=7" in ovs.ofctl("dump-flows", "br0")


def test_attach_keeps_a_spanning_tree_that_holds_flooding_rules_in_check(ovs, cli):
    ovs.add_bridge("br0", (), "stp_enable=true")
    ovs.vsctl("set-controller", "br0", "tcp:127.0.0.1:7000")
    ovs.ofctl("add-flow", "br0", "actions=normal")
    status, _, error = cli("attach", "br0")
    assert (status, "would storm" in error, ovs.vsctl("get", "bridge", "br0", "stp_enable")) == (2, True, "true\n")


def test_the_datapath_id_of_an_attached_bridge_outlasts_a_new_card(ovs, cli):
    def dpids():
        return [ovs.vsctl("get", "bridge", bridge, "datapath_id") for bridge in ("attached", "other")]

    for bridge in ("attached", "other"):
        ovs.add_bridge(bridge)
    before = dpids()
    assert cli("attach", "attached")[0] == 0
    for number, bridge in enumerate(("attached", "other"), 1):
        run("ip", "link", "add", f"card{number}", "address", f"00:00:00:00:00:0{number}", "type", "veth")
        ovs.vsctl("add-port", bridge, f"card{number}")
    assert [old == new for old, new in zip(before, dpids(), strict=True)] == [True, False]


def test_status_warns_of_bridges_that_were_attached_by_hand_until_attach_mends_them(lab, cli):
    def warnings():
        return "\n".join(json.loads(cli("status", "--json")[1])["warnings"])

    bed = lab(nx.cycle_graph(4))
    bed.shape({port.name: 10e6 for link in bed.links for port in (link.intf1, link.intf2)})
    bed.start_controller()
    assert warnings() == ""
    for switch, setting in (("s1", "stp"), ("s2", "rstp"), ("s3", "rstp")):
        bed.vsctl("set", "bridge", switch, f"{setting}_enable=true")
    bed.vsctl("set", "port", bed.port("s4", "h4"), "tag=10")
    run("ip", "address", "add", "10.9.0.1/24", "dev", "s4")
    bed.add_bridge("loose", (), "fail_mode=standalone")
    bed.add_bridge("not-ours", (), "stp_enable=true")
    bed.vsctl("set-controller", "loose", "tcp:127.0.0.1:6653")
    assert eventually(lambda: "loose has no fixed datapath id" in warnings()), warnings()
    for words in ("s1 runs STP", "each of s2, s3 runs RSTP", "VLAN 10", "10.9.0.1 on s4", "loose drops its rules"):
        assert words in warnings()
    assert "not-ours" not in warnings()
    assert eventually(lambda: len(bed.controller.api.get("/v1/topology")["links"]) < 4)

    bed.vsctl("clear", "port", bed.port("s4", "h4"), "tag")
    run("ip", "address", "flush", "dev", "s4")
    assert cli("attach", "s1", "s2", "s3", "loose")[0] == 0
    bed.converge()
    assert eventually(lambda: warnings() == ""), warnings()
    assert bed.unreachable() == []


@pytest.mark.parametrize("text", ["ptcp:6653", "127.0.0.1:0", "example", "::1", "tcp:127.0.0.1:x"])
def test_attach_refuses_an_address_that_a_bridge_could_never_call(text):
    with pytest.raises(InputError, match="--controller"):
        attach.command(["br0"], [text])


def test_attach_says_that_open_vswitch_is_not_running(ovs, tmp_path, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(RunError, match="is Open vSwitch running"):
        patch.setenv("OVS_RUNDIR", str(tmp_path))
        attach.command(["br0"])


def test_attach_says_so_if_it_cannot_read_the_addresses(ovs, cli, monkeypatch):
    ovs.add_bridge("left", (), "fail_mode=standalone")
    find = local_bridges._find
    monkeypatch.setattr(local_bridges, "_find", lambda tool: None if tool == "ip" else find(tool))
    status, _, error = cli("attach", "left")
    assert (status, ovs.vsctl("get-controller", "left").strip()) == (2, "")
    assert "iproute2" in error
