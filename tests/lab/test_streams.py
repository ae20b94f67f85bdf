"""What the demo reads from iperf and from a switch's traces, on rules written by hand."""

import re
import signal
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import pytest
from tests.lab.testbed import Testbed, require_lab

from pathloom.lab import ovs, traffic
from pathloom.lab.sandbox import eventually
from pathloom.lab.traffic import Stream
from pathloom.model.errors import RunError


@pytest.fixture
def star():
    """Hosts h1, h2 and h3 on ports 1 to 3 of one learning switch."""
    require_lab()
    with Testbed(nx.empty_graph("a"), hosts="aaa") as bed:
        bed.ofctl("add-flow", "s1", "priority=1,actions=normal")
        yield bed


@pytest.mark.lab
def test_a_stream_is_spread_as_the_switch_splits_flows(star):
    star.ofctl("add-flow", "s1", "priority=2,udp,actions=2")
    star.ofctl("add-flow", "s1", "priority=3,udp,udp_src=1/3,actions=3")
    streams = traffic.spread(star, Stream("split", "h1", "h2", 5001, 1000))
    assert {(stream.rate, stream.source_port % 4 == 1) for stream in streams} == {(750, False), (250, True)}
    with pytest.raises(RunError, match="cannot trace"):
        star.datapath_actions("s9", ["udp"] * 120)


@pytest.mark.lab
def test_tracing_gives_up_on_a_switch_that_hangs(star, monkeypatch):
    star.vswitchd.send_signal(signal.SIGSTOP)
    try:
        with monkeypatch.context() as patch, pytest.raises(RunError, match="does not answer"):
            patch.setattr(ovs, "_PATIENCE", 0.1)
            star.datapath_actions("s1", ["udp"] * 2000)
    finally:
        star.vswitchd.send_signal(signal.SIGCONT)


@pytest.mark.lab
def test_a_stream_that_is_cut_short_is_credited_with_its_start(star):
    """Its last datagram, on which iperf reports, never arrives. Another stream shares its server."""
    star.ofctl("add-flow", "s1", "priority=2,udp,in_port=1,actions=3")

    def has_begun():
        return int(re.search(r"n_packets=(\d+)", star.ofctl("dump-flows", "s1", "udp,in_port=1"))[1]) > 10

    with ThreadPoolExecutor() as pool:
        streams = [Stream("cut", "h1", "h3", 5001, 1e5), Stream("whole", "h2", "h3", 5001, 1e5)]
        sending = pool.submit(traffic.deliver, star, streams, 4)
        assert eventually(has_begun)
        star.ofctl("mod-flows", "s1", "udp,in_port=1,actions=drop")
    arrived = sending.result()
    assert 0 < arrived["cut"] < 0.8 * arrived["whole"] <= 0.8e5
