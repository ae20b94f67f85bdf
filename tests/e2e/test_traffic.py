"""Rates and cached flows, on a network as `mn --link tc` builds it: links of 1,500 bytes, shaped with `htb`.

test_kernel.py runs the same on the kernel datapath. Each result is taken once, with no second try.
"""

import itertools
import signal
import statistics
import time
from contextlib import contextmanager
from dataclasses import replace

import networkx as nx
import pytest
from tests.e2e.rig import between, shared_lab
from tests.e2e.wire import BROADCAST, frame, harmed

from pathloom.lab.network import address
from pathloom.lab.sandbox import eventually

LINK_RATE = 20e6
# The two ways out of s1, narrow enough for frames sent one by one to overrun them.
WAYS = {"s2": 200e3, "s6": 400e3}
SIZE = 1250
OVERRUN_SECONDS = 2


def ring(*cases):
    """The fixtures `shared` and `bed`, for a ring of six switches with a host each."""
    links = [{"between": ["s1", way], "capacity": rate} for way, rate in WAYS.items()]
    return shared_lab(
        nx.cycle_graph(6),
        *cases,
        mtu=1500,
        config={"links": links},
        prepare=lambda bed: bed.shape_as_mininet(LINK_RATE),
    )


shared, bed = ring("paco/ryu", "mpls/os-ken", "path-switching/ryu")


def overrun(bed, *flows):
    """Sends each (host, frame) at up to 2 Mbit/s. Gives the journeys of each, and when all had passed the meter."""
    streams = [[] for _ in flows]
    start = time.monotonic()
    while len(streams[0]) < 300 or time.monotonic() < start + OVERRUN_SECONDS:
        for stream, flow in zip(streams, flows, strict=True):
            stream.append(bed.wire.send(*flow))
        time.sleep(0.005)
    # Frames keep their order, so once a later one has arrived the meter has judged them all.
    while not (last := bed.wire.follow(*flows[0], 0.05)).arrivals:
        assert time.monotonic() < start + 60, "nothing passes any more"
    assert last.intact
    return streams, time.monotonic()


def assert_held_to(rate, stream, end):
    """The limits come from when the frames were really sent, so a sender that stalls moves them and breaks neither."""
    bits = 8 * SIZE
    passed = [bool(journey.arrivals) for journey in stream]
    assert not all(passed), "the meter dropped nothing"
    burst = max(0.5 * rate, 20 * bits)
    assert bits * sum(passed) <= rate * (end - stream[0].started) + burst
    empty = passed.index(False)
    assert bits * (sum(passed[empty:]) - 1) <= 1.02 * rate * (end - stream[empty].started)

    tokens, owed = 0.0, 0
    for before, journey in itertools.pairwise(stream):
        tokens = min(tokens + rate * (journey.started - before.started), 2 * bits)
        if tokens >= bits:
            tokens, owed = tokens - bits, owed + 1
    assert sum(passed) >= 0.9 * owed


def assert_policed(rate, stream, end, host):
    """A broadcast may reach other hosts too."""
    arrived = [replace(one, arrivals=[host] * (host in dict(one.arrivals))) for one in stream]
    assert_held_to(0.98 * rate, arrived, end)


@contextmanager
def paused(process):
    process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        process.send_signal(signal.SIGCONT)


def matched_fields(rule):
    return rule.partition("actions=")[0].count("="), rule


class TestTraffic:
    def test_a_meter_holds_a_sender_to_its_rate_and_spares_the_neighbour(self, bed):
        bed.install("slow", between("h3", "h5", rate="400k", match={"protocol": "udp", "dst_port": 7}))
        flows = [("h3", frame("h3", "h5", size=SIZE, dst_port=port)) for port in (7, 8)]
        (metered, neighbour), end = overrun(bed, *flows)
        assert_held_to(400e3, metered, end)
        bed.wire.wait_for(neighbour, 10)
        assert harmed(neighbour) == []

    def test_one_flow_of_a_split_intent_gets_the_share_of_its_path(self, bed):
        intent = bed.install("split", between("h1", "h4", rate=sum(WAYS.values())))
        assert {path["nodes"][1]: path["rate"] for path in intent["paths"]} == pytest.approx(WAYS, rel=0.01)
        ports = {bed.assert_journey("h1", "h4", src_port=port).switches[1]: port for port in range(20_000, 20_030)}
        for way, rate in WAYS.items():
            (stream,), end = overrun(bed, ("h1", frame("h1", "h4", size=SIZE, src_port=ports[way])))
            assert {journey.switches[1] for journey in stream if journey.arrivals} == {way}
            assert_held_to(rate, stream, end)

    @pytest.mark.parametrize("ipv6", [False, True])
    def test_a_guarantee_passes_by_the_meter_that_holds_all_else_on_its_link(self, bed, ipv6):
        ends = {"from": "fd00::1", "to": "fd00::2"} if ipv6 else between("h1", "h2")
        bed.install("voice", {**ends, "rate": "150k", "guaranteed": True, "match": {"protocol": "udp", "dst_port": 7}})
        voice = frame("h1", "h2", size=80, dst_port=7, ipv6=ipv6)
        flood = frame("h1", "h2", size=SIZE, ipv6=ipv6) if ipv6 else BROADCAST + frame("h1", "h2", size=SIZE)[6:]
        (voices, floods), end = overrun(bed, ("h1", voice), ("h1", flood))
        assert harmed(voices) == []
        assert {len(journey.crossings[0][1]) for journey in voices} == {80}
        assert_policed(50e3, floods, end, "h2")
        if not ipv6:
            # The meter drops one copy of a broadcast, and not those for the other ports.
            assert eventually(lambda: bed.wire.listen() or all("h6" in dict(one.arrivals) for one in floods))

    def test_a_surviving_rate_passes_by_the_meters_on_its_bypass(self, bed):
        match = {"protocol": "udp", "dst_port": 7}
        bed.install("voice", between("h1", "h2", rate="150k", survive="link", match=match))
        with paused(bed.controller.process):
            bed.set_link("s1", "s2", "down")
            bed.await_route("h1", "s1 s6 s5 s4 s3 s2 h2", dst_port=7)
            bed.await_caches()
            flows = frame("h1", "h2", size=80, dst_port=7), frame("h1", "h6", size=SIZE)
            (voices, floods), end = overrun(bed, *(("h1", one) for one in flows))
        assert harmed(voices) == []
        assert_policed(250e3, floods, end, "h6")

    def test_one_tcp_stream_gets_its_rate(self, bed):
        bed.install("stream", between("h3", "h5", rate="8M"))
        frames = bed.iperf("h3", "h5", seconds=5) * 1514 / 1448
        assert 0.9 * 8e6 <= frames <= 1.15 * 8e6

    def test_measured_is_what_is_sent_in_small_frames_and_in_full_ones(self, bed):
        payloads = {5001: 1000, 5002: 1472}
        for port in payloads:
            bed.install(str(port), between("h3", "h5", match={"protocol": "udp", "dst_port": port}))
        senders = []
        for port, payload in payloads.items():
            senders.append(bed.spawn_on("h5", ["iperf", "-su", "-p", port]))
            client = ["iperf", "-uc", address("h5"), "-p", port, "-l", payload, "-b", "500k", "-t", 60]
            senders.append(bed.spawn_on("h3", client))
        try:
            time.sleep(4)
            readings = [time.sleep(1) or bed.api.get("/v1/intents") for _ in range(5)]
        finally:
            for sender in senders:
                sender.kill()
        for port, payload in payloads.items():
            measured = [reading[str(port)]["measured"] for reading in readings]
            assert statistics.median(measured) == pytest.approx(500e3 * (payload + 42) / payload, rel=0.2), measured

    def test_cached_flows_serve_every_packet_in_whatever_order_the_rules_came(self, bed):
        """Frames with one label and with two meet the same swaps. The order decides what a cached flow matches on."""
        tours = {f"h{a}": (f"h{(a + 3) % 6 + 1}", f"s{(a + 2) % 6 + 1}") for a in range(1, 7)}
        match = {"protocol": "udp", "dst_port": 7}
        bed.api.put("/v1/intents", {a: between(a, b, via=[via], match=match) for a, (b, via) in tours.items()})
        bed.settle()

        def steered():
            for source, (target, via) in tours.items():
                assert via in bed.assert_journey(source, target, dst_port=7).switches

        def assert_either_may_come_first():
            for kinds in itertools.permutations((steered, bed.assert_all_pairs)):
                bed.appctl("revalidator/purge")
                for send in kinds:
                    send()

        bed.ofctl("del-flows", "s2")
        bed.await_journey("h2", "h3")
        bed.settle()
        assert_either_may_come_first()

        bed.controller.kill()
        rules = {switch: sorted(bed.rules(switch), key=matched_fields) for switch in bed.names.values()}
        for step in (1, -1):
            for switch, held in rules.items():
                bed.ofctl("del-flows", switch)
                bed.ofctl("add-flows", switch, "-", stdin="\n".join(held[::step]))
            assert_either_may_come_first()
