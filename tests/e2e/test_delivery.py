"""What arrives, and where it is lost, by the counters of real switches. Full frames have no room for labels here."""

import re
import statistics
import time

import networkx as nx
import pytest
from tests.e2e.rig import between, shared_lab

from pathloom.lab.network import address
from pathloom.lab.sandbox import eventually

# Without a configured capacity, the controller would follow the shaping and grant less.
CONFIG = {"links": [{"between": ["s1", "s2"], "capacity": "10M"}]}
shared, bed = shared_lab(nx.path_graph(3), "paco/ryu", mtu=1500, config=CONFIG)


def udp(port):
    return {"protocol": "udp", "dst_port": port}


def test_each_intent_counts_its_own_and_a_slow_link_is_named_until_it_is_mended(bed, cli):
    """The rated stream exceeds its rate, in labelled frames. The other goes by address, and shares its first link."""
    bed.install("rest", between("h1", "h3"))
    bed.install("video", between("h1", "h3", rate="500k", match=udp(5001)))
    for port, payload, rate in ((5001, 958, "1500k"), (5002, 1472, "200k")):
        bed.spawn_on("h3", ["iperf", "-su", "-p", port])
        bed.spawn_on("h1", ["iperf", "-uc", address("h3"), "-p", port, "-l", payload, "-b", rate, "-t", 200])

    def losses():
        links = bed.topology()["links"]
        return {(link[a], link[b]) for link in links for a, b in ("ab", "ba") if link[f"loss_{a}{b}"] != 0}

    assert eventually(lambda: all(intent["delivered"] for intent in bed.api.get("/v1/intents").values()))
    readings = [time.sleep(1) or (bed.api.get("/v1/intents"), losses()) for _ in range(9)]
    assert [(intents["video"]["reason"], lossy) for intents, lossy in readings] == [("", set())] * 9
    for name, rate in (("video", 500e3), ("rest", 206e3)):
        delivered = [intents[name]["delivered"] for intents, _ in readings]
        assert statistics.median(delivered) == pytest.approx(rate, rel=0.2), delivered

    bed.shape({bed.port("s1", "s2"): 200e3})
    assert eventually(lambda: "on the link from s1 to s2" in bed.intent("video")["reason"], 60), bed.intent("video")
    assert (bed.intent("video")["state"], losses()) == ("degraded", {("s1", "s2")})
    assert "delivered" in cli("intent", "list")[1]
    assert "the link from s1 to s2 loses" in cli("traffic")[2]
    assert re.search(r"s1 +2 +s2 .*bit/s +[1-9]\d\.\d%", cli("traffic", "--links")[1])

    bed.shape({bed.port("s1", "s2"): 10e6})
    bed.await_state("video", "installed")
