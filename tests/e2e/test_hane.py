"""hane_app: no header, one next hop at each inner switch, and ingresses that fall over among disjoint paths."""

from collections import Counter
from itertools import pairwise

from tests.e2e.rig import graph_of, shared_lab
from tests.e2e.wire import frame, harmed, mac

# Ingresses s1 and s2, inner switches s3 to s5, egresses s6 and s7, and the receiver on s8.
shared, bed = shared_lab(graph_of("1-3 1-4 1-5 2-3 2-5 3-6 4-6 5-7 6-8 7-8 3-4"), "hane/ryu", hosts=[1, 2, 6, 7, 8])
INTENT = {"to": "10.0.0.8", "ingresses": ["s1", "s2"], "egresses": ["s6", "s7"]}


def paths_from(intent, ingress):
    return [path["nodes"] for path in intent["paths"] if path["nodes"][0] == ingress]


def test_an_outside_prefix_leaves_by_an_egress(bed):
    intent = bed.install("out", INTENT | {"to": "192.0.2.0/24"})
    path = paths_from(intent, "s1")[0]
    gateway = f"h{path[-1][1:]}"
    bed.await_caches()
    journey = bed.follow("h1", "h8", to="192.0.2.9")
    assert (journey.switches, journey.arrivals) == (path, [(gateway, mac(gateway) + journey.sent[6:])])


def test_changed_egresses_lose_no_frame(bed):
    with bed.streaming(("h1", "h8"), ("h2", "h8"), ("h6", "h8"), ("h8", "h1")) as streams:
        for egress in ("s7", "s6", "s7"):
            bed.api.put("/v1/intents/in", INTENT | {"egresses": [egress]})
            bed.converge()
            bed.await_journey("h1", "h8", lambda journey, egress=egress: journey.switches[-2] == egress)
        bed.reset()
    assert [harmed(stream) for stream in streams] == [[]] * 4


def test_an_intent_of_the_other_apps_is_refused(bed):
    status, body = bed.request("PUT", "/v1/intents/x", {"from": "10.0.0.1", "to": "10.0.0.8"})
    assert (status in (400, 422), "ingresses" in body["error"]) == (True, True)


def test_an_ingress_falls_over_from_path_to_path_with_the_controller_dead(bed):
    intent = bed.install("in", INTENT)
    inner_hops = {hop for path in intent["paths"] for hop in pairwise(path["nodes"][1:])}
    assert set(Counter(switch for switch, _ in inner_hops).values()) == {1}
    bed.controller.kill()
    for ingress in INTENT["ingresses"]:
        paths, host = paths_from(intent, ingress), f"h{ingress[1:]}"
        hops = [hop for path in paths for hop in pairwise(path)]
        assert len(paths) >= 2
        assert len(hops) == len(set(hops))
        for path in paths:
            journey = bed.await_route(host, " ".join([*path, "s8", "h8"]), size=1514)
            assert {data for _, data in journey.crossings} == {journey.sent}
            bed.set_link(*path[:2], "down")
        assert bed.wire.follow(host, frame(host, "h8"), 0.2).arrivals == []
