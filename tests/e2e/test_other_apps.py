"""A stock Ryu app runs in the same process, and its rules are its own."""

import json
from pathlib import Path

import networkx as nx
from tests.e2e.rig import between, own_lab, require_runtime

from pathloom.lab.controller import Controller
from pathloom.lab.sandbox import eventually
from pathloom.service.client import Client

APP = Path(__file__).parents[2] / "apps" / "paco_app.py"
bed = own_lab(nx.cycle_graph(3))


def test_ofctl_rest_works_beside_us_and_keeps_its_rules(bed):
    require_runtime("ryu")
    bed.ofctl("add-flow", "s1", "cookie=7,table=1,priority=5,ip,nw_dst=192.0.2.1,actions=drop")
    bed.ofctl("add-flow", "s1", "table=0,priority=0,actions=controller")
    bed.ofctl("add-group", "s1", "group_id=1,type=all,bucket=output:1")
    bed.ofctl("add-meter", "s1", "meter=1,kbps,band=type=drop,rate=5")
    theirs = bed.entries("s1")
    bed.controllers.append(Controller(bed, str(APP), runtime="ryu"))
    bed.controller.start("ryu.app.ofctl_rest")
    bed.converge()
    bed.introduce()

    rest = Client("http://127.0.0.1:8080")
    assert sorted(rest.get("/stats/switches")) == [1, 2, 3]
    assert len(rest.get("/stats/flow/1")["1"]) == len(bed.rules("s1"))
    before = bed.entries("s1")
    rule = {"dpid": 1, "priority": 50000, "match": {"eth_type": 0x800, "ip_proto": 17, "udp_dst": 9}, "actions": []}
    bed.controller.url, ours = rest.url, bed.controller.url
    assert bed.request("POST", "/stats/flowentry/add", rule)[0] == 200
    bed.controller.url = ours
    assert eventually(lambda: bed.entries("s1") > before)
    theirs |= bed.entries("s1") - before

    # Once our own rules have been repaired, an audit has seen theirs too.
    bed.install("far", between("h1", "h2", via=["s3"]))
    bed.ofctl("del-flows", "s1", "table=6")
    bed.await_route("h2", "s2 s1 h1")
    assert eventually(lambda: "repairing" in bed.controller.log())
    bed.await_route("h1", "s1 s3 s2 h2")
    bed.reset()
    assert theirs <= bed.entries("s1")
    assert bed.follow("h1", "h2", 0.2, dst_port=9).arrivals == []
    assert "Traceback" not in bed.controller.log()


def test_a_learning_switchs_rules_do_no_harm_and_those_that_take_traffic_are_named(bed, cli):
    def warnings(*command):
        return json.loads(cli(*command, "--json")[1])["warnings"]

    # As simple_switch_13 leaves them. With static ARP, the hosts send nothing that these rules do not match.
    bed.net.staticArp()
    for here, there in ((1, 2), (2, 1)):
        switch, host, link = f"s{here}", bed.port(f"s{here}", f"h{here}"), bed.port(f"s{here}", f"s{there}")
        own, other = bed.net[f"h{here}"].MAC(), bed.net[f"h{there}"].MAC()
        bed.run_on(f"h{here}", "sysctl", "-w", "net.ipv6.conf.all.disable_ipv6=1")
        bed.ofctl("add-flow", switch, f"priority=1,in_port={host},dl_src={own},dl_dst={other},actions={link}")
        bed.ofctl("add-flow", switch, f"priority=1,in_port={link},dl_src={other},dl_dst={own},actions={host}")
    # These take nothing either: one is for the bridge itself, and one in no table of ours.
    bed.ofctl("add-flow", "s1", "priority=500,in_port=local,actions=drop")
    bed.ofctl("add-flow", "s1", "table=40,priority=500,actions=learn(table=41,dl_dst=dl_src)")
    theirs = bed.rules("s1")
    bed.start_controller()
    assert bed.ping("h1", "h2", seconds=20)
    bed.settle()
    trace = "trace", "10.0.0.1", "10.0.0.2"
    assert warnings("status") == warnings(*trace) == []

    # The first is behind our rule for the link.
    bed.ofctl("add-flow", "s1", f"priority=200,in_port={bed.port('s1', 's2')},actions=drop")
    bed.ofctl("add-flow", "s1", "cookie=9,priority=500,udp,udp_dst=9,actions=drop")
    bed.ofctl("add-flow", "s2", "priority=500,ip,nw_dst=192.0.2.0/24,pkt_mark=4/4,actions=drop")
    assert eventually(lambda: len(warnings("status")) == 2)
    first, second = warnings("status")
    assert first.startswith("s1 has a rule") and "cookie 0x9" in first and "udp_dst=9" in first
    assert second.startswith("s2 has a rule") and "pkt_mark=4/4" in second
    (certain,), (possible,) = warnings(*trace, "--dst-port", 9), warnings(*trace)
    assert "on s1, a rule of another app takes this packet" in certain
    assert "may take this packet" in possible
    assert warnings(*trace, "--dst-port", 10) == []
    assert theirs <= bed.rules("s1")
