"""The published methods on real switches. test_demo.py runs `bpmcf`, with iperf."""

import networkx as nx
import pytest
from tests.e2e.rig import between, graph_of, running
from tests.e2e.wire import frame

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


def test_hane_falls_over_from_path_to_path():
    with running(GRAPH, "hane/ryu", config={"algorithms": {"protect": "hane"}}, hosts=[1, 7]) as bed:
        paths = paths_of(bed.install("in", {"to": "10.0.0.7", "ingresses": ["s1"], "egresses": ["s5", "s6"]}))
        assert len(paths) >= 2
        bed.controller.kill()
        for path in paths:
            bed.await_route("h1", " ".join([*path, "s7", "h7"]))
            bed.set_link(*path[:2], "down")
