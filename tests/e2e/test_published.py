"""The published methods on real switches. test_demo.py runs `bpmcf`, with iperf."""

import re
from itertools import pairwise
from pathlib import Path

import networkx as nx
import pytest
import yaml
from tests.e2e.rig import between, graph_of, running
from tests.e2e.test_trace import assert_agrees, trace
from tests.e2e.wire import frame, labels

from pathloom.dataplane import layout
from pathloom.lab.network import address

GRAPH = graph_of("1-2 1-3 1-4 2-3 2-5 3-5 3-6 4-6 5-7 6-7")


def paths_of(intent):
    return [path["nodes"] for path in intent["paths"]]


@pytest.mark.parametrize(
    ("app", "encoding"), [("paco", {"pathlets": "lagrangian"}), ("path-switching", {"labels": "gradient"})]
)
def test_frames_keep_to_their_paths_and_go_round_a_cut(app, encoding):
    links = [{"between": [f"s{a}", f"s{b}"], "capacity": "10M"} for a, b in GRAPH.edges()]
    config = {"algorithms": {"route": "s-wide", **encoding}, "links": links}
    with running(GRAPH, f"{app}/ryu", config=config, hosts=[1, 7]) as bed:
        paths = list(nx.all_simple_paths(nx.relabel_nodes(GRAPH, bed.names), "s1", "s7"))
        pinned = {
            str(port): between("h1", "h7", path=path, match={"protocol": "udp", "dst_port": port})
            for port, path in enumerate(paths)
        }
        bed.api.put("/v1/intents", pinned)
        split = bed.install("split", between("h7", "h1", rate="15M", routing="fewest-paths"))
        bed.settle()
        for port, path in enumerate(paths):
            bed.assert_route("h1", " ".join([*path, "h7"]), dst_port=port)
        journeys = bed.wire.follow_all("h7", [frame("h7", "h1", src_port=port) for port in range(40)])
        assert len(paths_of(split)) == 2
        assert {journey.route for journey in journeys} == {" ".join([*path, "h1"]) for path in paths_of(split)}

        bed.controller.kill()
        bed.set_link("s3", "s5", "down")
        for port in range(len(paths)):
            bed.await_journey("h1", "h7", dst_port=port)


def pathlet_rules(bed, switch):
    """By label, what `ovs-ofctl` shows a switch to do before it sends the packet on."""
    rule = re.compile(rf"table={layout.TRANSIT}, priority={layout.CORE},reg3=(\w+) actions=(.*)group:\d+$")
    return {int(found[1], 16): found[2] for found in map(rule.search, bed.rules(switch)) if found}


def test_figure_1_of_the_paco_paper_has_its_forward_and_pop_rules(cli):
    """Its switches a to g are s1 to s7, and its four flows are those of the example config."""
    example = yaml.safe_load((Path(__file__).parents[2] / "topo/paco_example_config.yaml").read_text())
    flows = {name: flow | {"to": address("h6")} for name, flow in example["intents"].items()}
    graph, config = graph_of("1-2 2-3 1-4 4-3 3-5 5-6 3-7 7-6"), {"algorithms": {"pathlets": "lagrangian"}}
    with running(graph, "paco/ryu", config=config, hosts=[1, 2, 6]) as bed:
        bed.api.put("/v1/intents", flows)
        bed.settle()
        rules = {switch: pathlet_rules(bed, switch) for switch in bed.names.values()}
        assert list(map(len, rules.values())) == [2, 1, 2, 1, 1, 0, 1], "the four pathlets of Figure 2"
        for flow in flows.values():
            path, port = flow["path"], flow["match"]["dst_port"]
            journey = bed.assert_route("h1", " ".join([*path, "h6"]), dst_port=port)
            first, second = labels(journey.crossings[0][1])
            assert [labels(data) for _, data in journey.crossings] == [[first, second], [second], [second], []]
            assert journey.crossings[-1][1] == journey.sent
            met = [rules[switch][label] for switch, label in zip(path, (first, first, second, second), strict=False)]
            assert met == ["", f"set_field:0->reg3,resubmit(,{layout.POP}),"] * 2
            assert_agrees(bed, trace(cli, address("h1"), address("h6"), "--dst-port", port), journey)

        # IPv6, a path of one hop, and a nested walk. A guarantee's labels travel in the address, and others' pass its
        # policers.
        walk = "s6 s5 s3 s7 s6 s5 s3 s4 s1 s2 s1"
        bed.install("v6", {"from": "fd00::1", "to": "fd00::6", "path": flows["f1"]["path"]})
        bed.install("hop", between("h1", "h2"))
        bed.install("walk", between("h6", "h1", path=walk.split()))
        bed.install("sure", between("h2", "h6", path=["s2", "s3", "s5", "s6"], rate="1M", guaranteed=True))
        cases = [("h1", "s1 s2 s3 s5 s6 h6", flow) for flow in ({"dst_port": 5001}, {"ipv6": True})]
        cases += [("h1", "s1 s2 h2", {}), ("h6", f"{walk} h1", {}), ("h2", "s2 s3 s5 s6 h6", {})]
        bed.settle()
        before = bed.tables()
        bed.restart_controller()
        bed.settle()
        assert bed.tables() == before
        for source, route, flow in cases:
            bed.assert_route(source, route, **flow)

        bed.controller.kill()
        for link in pairwise(flows["f1"]["path"]):
            bed.set_link(*link, "down")
            for source, route, flow in cases:
                bed.await_journey(source, route.split()[-1], size=1514, **flow)
            bed.set_link(*link, "up")
            bed.await_route("h1", cases[0][1], dst_port=5001)


def test_hane_falls_over_from_path_to_path():
    with running(GRAPH, "hane/ryu", config={"algorithms": {"protect": "hane"}}, hosts=[1, 7]) as bed:
        paths = paths_of(bed.install("in", {"to": "10.0.0.7", "ingresses": ["s1"], "egresses": ["s5", "s6"]}))
        assert len(paths) >= 2
        bed.controller.kill()
        for path in paths:
            bed.await_route("h1", " ".join([*path, "s7", "h7"]))
            bed.set_link(*path[:2], "down")
