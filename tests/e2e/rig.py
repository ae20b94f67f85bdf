"""A testbed with a running controller, whose frames can be followed."""

import re
import signal
from contextlib import contextmanager
from functools import cached_property
from importlib.util import find_spec
from itertools import permutations

import networkx as nx
import pytest
import yaml
from tests.e2e.proxy import CONTROLLER_PORT, Proxy
from tests.e2e.wire import BROADCAST, Wire, frame, mac
from tests.lab.testbed import Testbed, lacking, require_lab

from pathloom.lab.network import address
from pathloom.lab.sandbox import eventually, run


def graph_of(links):
    """From "1-2 2-3". Node i becomes switch s<i>."""
    edges = [tuple(map(int, link.split("-"))) for link in links.split()]
    graph = nx.MultiGraph()
    graph.add_nodes_from(range(1, max(map(max, edges)) + 1))
    graph.add_edges_from(edges)
    return graph


def between(source, target, **more):
    """An intent from host to host."""
    return {"from": address(source), "to": address(target), **more}


class Rig(Testbed):
    def __init__(self, graph, **options):
        super().__init__(graph, **options)
        self._tries = []

    @cached_property
    def wire(self):
        return Wire(self)

    @property
    def api(self):
        return self.controller.api

    @property
    def app(self):
        return self.controller.app

    @property
    def hosts(self):
        return [host.name for host in self.net.hosts]

    def topology(self):
        return self.api.get("/v1/topology")

    def intent(self, name):
        return self.api.get(f"/v1/intents/{name}")

    def settle(self):
        """Wait until the next frame meets all that the controller wants installed."""
        self.converge()
        self.await_caches()

    def install(self, *arguments, **options):
        intent = super().install(*arguments, **options)
        self.await_caches()
        return intent

    def await_state(self, name, state):
        assert eventually(lambda: self.intent(name)["state"] == state, 60), self.intent(name)
        return self.intent(name)

    def await_warning(self, text):
        assert eventually(lambda: text in " ".join(self.topology()["warnings"])), self.topology()["warnings"]

    def switch_of(self, host):
        return self.net[host].intf().link.intf2.node.name

    def introduce(self):
        """Have the hosts speak until the controller knows all their addresses, so that no rule comes by surprise."""
        own = [
            (host, ip)
            for host in self.hosts
            for ip in re.findall(r"inet6? ([^/]+)", self.run_on(host, "ip", "addr", "show", self.net[host].intf()))
        ]

        def known():
            found = {host["mac"]: host["addresses"] for host in self.topology()["hosts"]}
            unknown = [(host, ip) for host, ip in own if ip not in found.get(mac(host).hex(":"), ())]
            for host, ip in unknown:
                self.wire.send(host, BROADCAST + frame(host, host, ipv6=":" in ip, sender=ip)[6:])
            return not unknown

        assert eventually(known), self.topology()["hosts"]
        self.settle()

    def follow(self, source, target, seconds=10, **flow):
        return self.wire.follow(source, frame(source, target, **flow), seconds)

    def assert_journey(self, source, target, wanted=lambda journey: True, **flow):
        """One frame, with no second try: for when the controller has said that all is installed."""
        journey = self._try(source, target, 10, flow)
        assert journey.intact and wanted(journey), f"{source} to {target} goes {journey}"
        return journey

    def assert_route(self, source, route, **flow):
        return self.assert_journey(source, route.split()[-1], lambda journey: journey.route == route, **flow)

    def assert_all_pairs(self, **flow):
        return {pair: self.assert_journey(*pair, **flow) for pair in permutations(self.hosts, 2)}

    def await_journey(self, source, target, wanted=lambda journey: True, **flow):
        """For while the network changes. Until then a frame may be lost or go another way, but not be misdelivered."""
        tries = []

        def good():
            tries.append(self._try(source, target, 0.5, flow))
            return tries[-1].intact and wanted(tries[-1])

        assert eventually(good, 45), f"{source} to {target} goes {set(map(repr, tries))}"
        return tries[-1]

    def _try(self, source, target, seconds, flow):
        journey = self.follow(source, target, seconds, **flow)
        assert not journey.misdelivered(target), f"misdelivered: {source} to {target} goes {journey}"
        self._tries.append((target, journey))
        return journey

    def assert_none_misdelivered(self):
        """A wrong copy may come after the right one, or after a try has been given up."""
        tries, self._tries = self._tries, []
        if tries:
            self.wire.listen()
        wrong = [(target, journey) for target, journey in tries if journey.misdelivered(target)]
        assert not wrong, f"misdelivered: {wrong}"

    def await_route(self, source, route, **flow):
        """`route` is such as "s1 s2 h2"."""
        return self.await_journey(source, route.split()[-1], lambda journey: journey.route == route, **flow)

    def await_all_pairs(self, hosts=None, **flow):
        return {pair: self.await_journey(*pair, **flow) for pair in permutations(hosts or self.hosts, 2)}

    def streaming(self, *pairs, **flow):
        return self.wire.streaming(*((source, frame(source, target, **flow)) for source, target in pairs))

    def rules(self, switch):
        return set(self.ofctl("--no-stats", "--no-names", "dump-flows", switch).splitlines())

    def entries(self, switch):
        """Rules, groups and meters, as the switch prints them."""
        groups = self.ofctl("--no-names", "dump-groups", switch).splitlines()[1:]
        meters = re.findall(r"meter=.*\n.*", self.ofctl("dump-meters", switch))
        return {*self.rules(switch), *groups, *meters}

    def tables(self):
        return {switch: self.entries(switch) for switch in self.names.values()}

    def sizes(self):
        return {switch: len(entries) for switch, entries in self.tables().items()}

    def restart_switch(self, name):
        """It comes back with the same ports and empty tables."""
        switch = self.net[name]
        self.vsctl("del-br", name)
        switch.batch = False
        switch.start(self.net.controllers)

    def reload(self, config):
        """Write the config file, from a mapping or as text, and send SIGHUP."""
        self.controller.config_file.write_text(config if isinstance(config, str) else yaml.safe_dump(config))
        self.controller.process.send_signal(signal.SIGHUP)

    def revive(self):
        """Start the controller if it has been killed."""
        if self.controller.process.returncode is not None:
            self.controller.start()
        self.converge()

    def reset(self):
        """All links up, the controller running, and no intents but those of the config."""
        ports = (port for link in self.links for port in (link.intf1, link.intf2))
        run("ip", "-batch", "-", stdin="".join(f"link set {port} up\n" for port in ports))
        self.revive()
        self.api.put("/v1/intents", {})
        self.converge()


def require_runtime(runtime):
    if runtime == "ryu" and not find_spec("ryu"):
        lacking("Ryu is not installed; scripts/setup builds it")


@contextmanager
def running(graph, case, *, config=None, proxied=False, prepare=None, cold=False, **options):
    """`case` is such as "paco/ryu". `prepare` gets the rig before the controller starts; a `cold` one knows no hosts.

    The controller survives its own exceptions, so its log is checked for them at the end.
    """
    app, runtime = case.split("/")
    require_lab()
    require_runtime(runtime)
    with Rig(graph, **options) as bed:
        config = dict(config or {})
        if proxied:
            bed.proxy = bed.enter_context(Proxy())
            config["openflow"] = {"listen": f"127.0.0.1:{CONTROLLER_PORT}"}
        if prepare:
            prepare(bed)
        bed.start_controller(app, runtime=runtime, config=config, wait=False)
        try:
            bed.converge(seconds=240)  # Python starts slowly in a guest kernel on a busy machine.
            if not cold:
                bed.introduce()
            yield bed
        finally:
            print(bed.controller.log()[-6000:])
        bed.assert_none_misdelivered()
        assert "internal error" not in bed.controller.log()


def shared_lab(graph, *cases, **options):
    """Two fixtures, to be named `shared` and `bed`: one lab per case for a whole module, and the same for one test."""

    @pytest.fixture(scope="module", params=cases)
    def shared(request):
        with running(graph, request.param, **options) as bed:
            yield bed

    @pytest.fixture
    def bed(shared):
        start = len(shared.controller.log())
        shared.reset()
        yield shared
        print(shared.controller.log()[start:][-6000:])
        shared.assert_none_misdelivered()

    return shared, bed


def own_lab(graph, **options):
    """A fixture, to be named `bed`: a new lab for each test, which starts the controller itself."""

    @pytest.fixture
    def bed():
        require_lab()
        with Rig(graph, **options) as bed:
            yield bed
            print(*(controller.log()[-6000:] for controller in bed.controllers))
            bed.assert_none_misdelivered()

    return bed
