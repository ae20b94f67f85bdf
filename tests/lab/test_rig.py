"""The checks that the end-to-end tests lean on can fail."""

import os
import signal
import time
from pathlib import Path

import networkx as nx
import pytest
from tests.e2e.rig import Rig
from tests.e2e.wire import frame, harmed
from tests.lab.testbed import has_cache_bug, require_lab

from pathloom.lab.sandbox import eventually


@pytest.mark.lab
@pytest.mark.parametrize(
    "actions", ["output:3", "output:2,output:3", "output:2,output:2", "mod_nw_ttl:9,output:2"], ids=str
)
def test_a_wait_for_a_journey_fails_on_a_misdelivery(actions):
    require_lab()
    with Rig(nx.path_graph(1), hosts=[0, 0, 0], controllers=0) as bed:
        bed.ofctl("add-flow", "s1", f"udp,in_port=1,actions={actions}")
        with pytest.raises(AssertionError, match="misdelivered"):
            bed.await_journey("h1", "h2")
            bed.wire.linger()
            bed.assert_none_misdelivered()


@pytest.mark.lab
def test_a_stream_shows_what_the_rules_drop_and_not_what_a_starved_switch_would():
    require_lab()
    with Rig(nx.path_graph(1), hosts=[0, 0], controllers=0) as bed:
        bed.ofctl("add-flow", "s1", "udp,in_port=1,actions=output:2")
        switch = int(Path(os.environ["OVS_RUNDIR"], "ovs-vswitchd.pid").read_text())
        with bed.wire.streaming(("h1", frame("h1", "h2", size=1000))) as (stream,):
            os.kill(switch, signal.SIGSTOP)
            time.sleep(0.6)
            os.kill(switch, signal.SIGCONT)
        assert harmed(stream) == []
        with bed.wire.streaming(("h1", frame("h1", "h2", size=1000))) as (stream,):
            bed.ofctl("del-flows", "s1")
            assert eventually(lambda: len(harmed(stream)) > 100)
            bed.ofctl("add-flow", "s1", "udp,in_port=1,actions=output:2")
            bed.await_journey("h1", "h2")


def test_the_cache_bug_is_known_by_version():
    affected, fixed = ["2.13.9", "2.17.7", "3.0.4", "3.1.0", "3.2.0"], ["2.17.8", "3.1.3", "3.2.1", "3.3.0", "4.0.0"]
    assert [one for one in affected + fixed if has_cache_bug(f"ovs-vswitchd (Open vSwitch) {one}\n")] == affected
