"""PACO's promise: paths share the core's rules, and a new one costs a rule at the edge."""

import re

import networkx as nx
from tests.e2e.rig import between, graph_of, shared_lab
from tests.e2e.wire import arp_request, frame, labels, mac

# A ring with two chords.
from pathloom.dataplane import layout

GRAPH = graph_of("1-2 2-3 3-4 4-5 5-6 6-7 7-8 8-1 2-6 4-8")
shared, bed = shared_lab(GRAPH, "paco/ryu", hosts=[1, 3, 5, 7])


def default_path(bed, *hosts):
    """The default routes from each host to the next, joined."""
    path = [bed.switch_of(hosts[0])]
    for pair in nx.utils.pairwise(hosts):
        path += bed.await_journey(*pair).switches[1:]
    return path


def install_pathlets(bed, *hosts):
    """Pins the default route from each host to the next. Returns them joined."""
    for source, target in nx.utils.pairwise(hosts):
        match = {"protocol": "udp", "dst_port": 9}
        bed.install(source + target, between(source, target, path=default_path(bed, source, target), match=match))
    return default_path(bed, *hosts)


def growth(bed, before):
    """Without the rules that watch for undeclared routers and count what arrives, which no path needs."""
    watch = re.compile(f"table={layout.INGRESS}, priority={layout.STRAY},|table={layout.COUNT},").search
    after = {switch: {one for one in entries if not watch(one)} for switch, entries in bed.tables().items()}
    before = {switch: {one for one in entries if not watch(one)} for switch, entries in before.items()}
    assert all(before[switch] <= after[switch] for switch in before)
    return {switch: len(after[switch] - before[switch]) for switch in before if after[switch] != before[switch]}


def test_ipv4_ipv6_and_arp_share_a_rule_and_keep_their_types(bed):
    """With no second try: a cache entry made for one kind of frame must not serve the next."""
    assert len(bed.await_journey("h1", "h5").crossings) >= 3
    kinds = [frame("h1", "h5"), frame("h1", "h5", ipv6=True), mac("h5") + arp_request("h1", "10.0.0.200")[6:]]
    for first in kinds:
        bed.appctl("revalidator/purge")
        for data in (first, *kinds):
            journey = bed.wire.follow("h1", data)
            assert journey.intact, (data[12:14].hex(), journey)


def test_a_path_of_two_installed_pathlets_costs_one_rule_at_the_ingress(bed):
    path = install_pathlets(bed, "h1", "h5", "h3")
    bed.settle()
    before = bed.tables()
    bed.install("joined", between("h1", "h3", path=path))
    journey = bed.assert_route("h1", " ".join([*path, "h3"]))
    assert growth(bed, before) == {"s1": 1}
    assert len(labels(journey.crossings[0][1])) == 2


def test_hundreds_of_paths_share_the_core(bed):
    graph = nx.relabel_nodes(nx.Graph(GRAPH), bed.names)
    walks = [
        first + second[1:]
        for middle in ("s3", "s5", "s7")
        for first in nx.all_simple_paths(graph, "s1", middle)
        for second in nx.all_simple_paths(graph, middle, "s5" if middle == "s3" else "s3")
    ]
    walks += [[*walk, "s4", walk[-1]] for walk in walks]
    assert len(walks) > 200
    targets = [f"h{walk[-1][1:]}" for walk in walks]
    intents = {
        str(port): between("h1", target, path=walk, match={"protocol": "udp", "dst_port": port})
        for port, (walk, target) in enumerate(zip(walks, targets, strict=True))
    }
    bed.api.put("/v1/intents", intents)
    topology = bed.converge()
    assert {intent["state"] for intent in bed.api.get("/v1/intents").values()} == {"installed"}
    bed.await_caches()
    journeys = bed.wire.follow_all("h1", [frame("h1", target, dst_port=port) for port, target in enumerate(targets)])
    assert [journey.switches for journey in journeys] == walks
    assert all(journey.intact for journey in journeys)
    hop_by_hop = sum(len(walk) - 1 for walk in walks)
    assert sum(switch["path_rules"] for switch in topology["switches"]) < hop_by_hop / 5


def test_a_walk_over_many_waypoints_is_nested_and_has_room_for_a_bypass(bed):
    path, before = default_path(bed, "h1", "h3", "h7", "h5", "h1", "h7", "h3"), bed.tables()
    bed.install("nested", between("h1", "h3", via=["s3", "s7", "s5", "s1", "s7"]))
    journey = bed.assert_route("h1", " ".join([*path, "h3"]))
    assert max(len(labels(data)) for _, data in journey.crossings) == 2
    assert sum(growth(bed, before).values()) <= 5, "the ingress rule, and an unfold rule for each label past two"

    bed.controller.kill()
    bed.set_link("s1", path[1], "down")
    journey = bed.await_journey("h1", "h3", size=1514)
    assert max(len(labels(data)) for _, data in journey.crossings) == 3
