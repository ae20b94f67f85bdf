"""Fixtures for tests on real Open vSwitch.

    def test_a_cut_is_repaired(lab, runtime):          # `runtime` runs the test on Ryu and on os-ken
        bed = lab(nx.cycle_graph(4))                   # s1..s4, with h1..h4 at 10.0.0.<i> and fd00::<i>
        bed.start_controller("paco", runtime=runtime, config={"table_size": 100})    # returns once converged
        bed.install("far", {"from": "10.0.0.1", "to": "10.0.0.2", "via": ["s3"]})
        with bed.pinging("h1", "h2") as pings:
            bed.set_link("s1", "s4", "down")
        assert pings.silence < 1

`lab` takes the options of `pathloom.lab.network.Lab`; the probes and faults are in tests/lab/testbed.py. To share one
lab among a module's tests, call `require_lab()` and use `with Testbed(graph) as bed` in a fixture of that scope.

While a lab is open, the test and whatever it starts live in the lab's network namespace: 127.0.0.1:8181 is the lab's
controller, ovs-vsctl talks to the lab's switches, and every process started meanwhile ends with the lab.
"""

from contextlib import ExitStack
from importlib.util import find_spec

import pytest
from tests.e2e import in_guest
from tests.lab.testbed import Switches, Testbed, lacking, require_lab


def pytest_configure(config):
    config.addinivalue_line("markers", "kernel: needs the kernel datapath, netem, VLANs and bonding")
    config.pluginmanager.register(in_guest)


@pytest.fixture
def ovs():
    """A private Open vSwitch with no bridges."""
    require_lab()
    with Switches() as switches:
        yield switches


@pytest.fixture
def lab():
    """Opens a `Testbed`, which closes after the test. A failed test shows its controllers' logs."""
    require_lab()
    with ExitStack() as stack:

        def open_lab(graph, **options):
            bed = stack.enter_context(Testbed(graph, **options))
            stack.callback(lambda: print(*(controller.log()[-6000:] for controller in bed.controllers), sep="\n"))
            return bed

        yield open_lab


@pytest.fixture(params=["ryu", "os-ken"])
def runtime(request):
    if request.param == "ryu" and not find_spec("ryu"):
        lacking("Ryu is not installed; scripts/setup builds it")
    return request.param
