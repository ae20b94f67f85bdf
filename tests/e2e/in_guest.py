"""A pytest plugin: where the machine's kernel will not do, the tests marked `kernel` run under user-mode Linux.

A second pytest runs all of a file's chosen tests in one guest, and writes down each result. Here a stand-in with the
same name waits for that result, so selection and reports work as for any test.
"""

import json
import os
import sys
from contextlib import ExitStack

import pytest
from tests.lab import guest
from tests.lab.testbed import lacking, require_lab

from pathloom.lab.ovs import OpenVSwitch
from pathloom.lab.sandbox import eventually, missing, run
from pathloom.model.errors import RunError

# Set in the guest only.
_RESULTS = "PATHLOOM_GUEST_RESULTS"
_GUEST = pytest.StashKey()
# Seconds for one test, with the boot, before the guest counts as hung.
_PATIENCE = 900
_NEEDS = """link add a type veth peer name b
link add link a name tagged type vlan id 7
link add bonded type bond
"""


def kernel_will_do():
    with OpenVSwitch() as switches:
        try:
            run("ip", "-batch", "-", stdin=_NEEDS)
            run("tc", "qdisc", "add", "dev", "a", "root", "netem")
        except RunError:
            return False
        return switches.datapath == "kernel"


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    marked = [item for item in items if item.get_closest_marker("kernel")]
    if not marked or _RESULTS in os.environ or missing() or kernel_will_do():
        return
    for item in marked:
        module = item.getparent(pytest.Module)
        stand_in = StandIn.from_parent(module, name=item.nodeid.partition("::")[2])
        stand_in.add_marker(pytest.mark.timeout(0))  # The guest's pytest times the test.
        items[items.index(item)] = stand_in


def pytest_runtest_logreport(report):
    if _RESULTS in os.environ:
        text = f"{report.longreprtext}\n{report.capstdout}" if report.failed else report.longreprtext
        outcome, text = ("xfailed", report.wasxfail) if hasattr(report, "wasxfail") else (report.outcome, text)
        with open(os.environ[_RESULTS], "a") as results:
            print(json.dumps([report.nodeid, report.when, outcome, text]), file=results)


class StandIn(pytest.Item):
    def setup(self):
        require_lab()
        if advice := guest.missing():
            lacking(advice)
        if _GUEST not in self.parent.stash:
            self._boot()

    def _boot(self):
        module, stack = self.parent, ExitStack()
        module.addfinalizer(stack.close)
        machine = module.stash[_GUEST] = stack.enter_context(guest.Guest())
        stack.callback(module.stash.__delitem__, _GUEST)
        chosen = [item.nodeid for item in self.session.items if isinstance(item, StandIn) and item.parent is module]
        (machine.folder / "results").touch()
        # Each plugin that is loaded takes the guest seconds.
        command = [sys.executable, "-m", "pytest", "-p", "pytest_timeout", "-p", "no:cacheprovider", "--color=no"]
        environment = {_RESULTS: machine.folder / "results", "PYTEST_DISABLE_PLUGIN_AUTOLOAD": 1}
        with (machine.folder / "console").open("w") as console:
            machine.boot([*command, "--tb=short", *chosen[chosen.index(self.nodeid) :]], console, **environment)

    def runtest(self):
        machine = self.parent.stash[_GUEST]

        def phases():
            *whole, _ = (machine.folder / "results").read_text().split("\n")
            return {when: result for name, when, *result in map(json.loads, whole) if name == self.nodeid}

        eventually(lambda: "teardown" in phases() or machine.process.poll() is not None, _PATIENCE)
        results = phases()
        if failures := [text for outcome, text in results.values() if outcome == "failed"]:
            pytest.fail("\n".join(failures), pytrace=False)
        if "teardown" not in results:
            machine.pull_plug()
            pytest.fail(f"no result from the guest:\n{(machine.folder / 'console').read_text()[-4000:]}", pytrace=False)
        for outcome, text in results.values():
            if outcome == "skipped":
                pytest.skip(text)
            if outcome == "xfailed":
                pytest.xfail(text)

    def reportinfo(self):
        return self.path, 0, f"{self.name}, under user-mode Linux"
