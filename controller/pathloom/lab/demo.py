"""The demo: shape a network to what the machine forwards, start the controller, install intents, and measure them."""

import shutil
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise, product
from typing import Any

import networkx as nx

from pathloom.lab import scrubber, shaping, traffic
from pathloom.lab.network import Lab, address
from pathloom.lab.sandbox import eventually, run
from pathloom.lab.scenarios import Flow, Scenario, host_of
from pathloom.lab.traffic import Stream
from pathloom.lab.variants import Variant
from pathloom.model.errors import RunError

ENOUGH = 0.9  # Of an intent's plan.
_REPEATS = 2
_SLOWEST_FLOW = 8e3
_SECONDS = {"flows": 1.5, "demands": 4.0, "disjoint": 1.5}


class Demo:
    """`lab` is open on a graph from `scenarios.cable`. `tell` hears of each step."""

    def __init__(self, lab: Lab, scenario: Scenario, app: str, tell: Callable[[str], None]) -> None:
        self.lab, self.scenario, self.app, self.tell = lab, scenario, app, tell
        self.seconds = _SECONDS[scenario.kind]

    def prepare(self) -> None:
        self.tell("Measuring what this machine forwards")
        first = self.scenario.flows[0]
        self.scale = shaping.fitting_scale(self.lab, first.sources[0], first.target, self.scenario.load)
        self._links = shaping.shape_links(self.lab, self.scale)
        self._narrowest: dict[frozenset[str], float] = {}
        for entry in sorted(self._links, key=lambda entry: -entry["capacity"]):
            self._narrowest[frozenset(entry["between"])] = entry["capacity"]
        self._scrubber = next((host_of(flow.scrubber) for flow in self.scenario.flows if flow.scrubber), None)
        if self._scrubber:
            scrubber.start(self.lab, self._scrubber)

    def run(self, variant: Variant, is_alone: bool = True) -> dict[str, Any]:
        """The report that `pathloom demo --json` prints. Only a run that `is_alone` is compared with shortest paths."""
        links, method = self._links, "" if variant == Variant() else f" and {variant}"
        self.tell(f"Starting the controller: ryu-manager with {self.app.replace('-', '_')}_app{method}")
        self._start({"links": links, **variant.settings(len(self.scenario.flows))})
        groups = [
            [host_of(switch) for switch in self.lab.graph if switch in part and host_of(switch) in self.lab.net]
            for part in nx.connected_components(self.lab.graph)
        ]
        pairs = traffic.ping_pairs(groups)
        self.tell(f"Pinging {len(pairs)} pairs of hosts")
        repeated = traffic.ping_once(self.lab, pairs)
        silent = traffic.unanswered(self.lab, repeated)

        self.tell("Installing intents")
        intents = self._install(self.scenario.crowd or self.scenario.flows)
        counts = self._count_rules(intents)
        if self.scenario.crowd:
            intents = self._install(self.scenario.flows)
        streams = [stream for flow in self.scenario.flows for stream in self._streams(flow, intents[flow.name])]
        before = scrubber.packets(self.lab, self._scrubber) if self._scrubber else Counter()
        columns = self._measure(streams, intents, is_alone)
        if self._scrubber:
            counts["scrubber"] = self._scrubbing(self._scrubber, streams, before)
        return {
            "app": self.app,
            "algorithm": variant.algorithm,
            "table": variant.table,
            "scenario": self.scenario.kind,
            "datapath": self.lab.datapath,
            "scale": self.scale,
            **counts,
            "links": links,
            "pings": {"sent": len(pairs), "repeated": list(map(list, repeated)), "unanswered": list(map(list, silent))},
            "intents": [
                {
                    **{key: value for key, value in intents[flow.name].items() if key != "origin"},
                    **{column: rates[flow.name] for column, rates in columns.items()},
                }
                for flow in self.scenario.flows
            ],
        }

    def restore(self) -> None:
        """Put back the intents, which the comparison with shortest paths removes."""
        self._install(self.scenario.flows)

    def _start(self, config: dict[str, Any]) -> None:
        """With no state from the run before, since paths and port codes would be kept, and on empty switches."""
        if not self.lab.controllers:
            self.controller = self.lab.start_controller(self.app, config=config)
            return
        self.controller.kill()
        shutil.rmtree(self.controller.state)
        for switch, what in product(self.lab.graph, ("flows", "groups", "meters")):
            run("ovs-ofctl", "-O", "OpenFlow13", f"del-{what}", switch)
        run("ovs-appctl", "revalidator/purge")
        self.controller.config = config
        self.controller.start()
        self.controller.wait_converged(len(self.lab.net.switches), len(self.lab.links), 60 + len(self.lab.links))

    def _install(self, flows: Sequence[Flow]) -> dict[str, Any]:
        """Replaces all intents, and gives them as they read back."""
        api = self.controller.api
        rates = (max(round(flow.rate * self.scale), _SLOWEST_FLOW) for flow in flows)
        api.put("/v1/intents", {flow.name: flow.intent(rate) for flow, rate in zip(flows, rates, strict=True)})

        def decided() -> bool:
            return all(intent["state"] != "pending" for intent in api.get("/v1/intents").values())

        if not eventually(decided, 120):
            raise RunError(f"the controller leaves intents pending:\n{self.controller.log()[-2000:]}")
        self.controller.wait_converged()
        return api.get("/v1/intents")

    def _count_rules(self, intents: Mapping[str, Any]) -> dict[str, Any]:
        """Hop-by-hop forwarding needs a rule for each distinct path, at each switch after its first."""
        graph = self.lab.graph
        paths = {tuple(path["nodes"]) for intent in intents.values() for path in intent["paths"]}
        edges = [switch for switch in graph if host_of(switch) in self.lab.net]
        for source in edges:
            shortest = nx.single_source_shortest_path(graph, source)
            paths |= {tuple(shortest[target]) for target in edges if target in shortest and target != source}
        hop_by_hop = Counter(switch for path in paths for switch in path[1:])
        held = {switch["name"]: switch for switch in self.controller.api.get("/v1/topology")["switches"]}
        switches = [
            {
                "switch": switch,
                "name": graph.nodes[switch]["name"],
                "rules": held[switch]["rules"],
                "path_rules": held[switch]["path_rules"],
                "hop_by_hop": hop_by_hop[switch],
            }
            for switch in graph
        ]
        return {"switches": switches, "counted": {"intents": len(intents), "paths": len(paths)}}

    def _streams(self, flow: Flow, intent: Mapping[str, Any]) -> list[Stream]:
        """An intent is sent what it was granted, or without a rate, what the narrowest link of its paths carries."""
        routes = [path["nodes"] for path in intent["paths"]]
        routes += [nx.shortest_path(self.lab.graph, nodes[-1], flow.target) for nodes in routes]  # On from an egress.
        hops = [frozenset(hop) for nodes in routes for hop in pairwise(nodes)]
        if not hops:
            return []
        rate = intent["granted"] or min(self._narrowest[hop] for hop in hops)
        rate = min(rate, self.scenario.load * self.scale / 2) / len(flow.sources)
        streams = [Stream(flow.name, host_of(source), host_of(flow.target), flow.port, rate) for source in flow.sources]
        if flow.scrubber:
            return scrubber.with_attack(streams[0])
        is_split = flow.rate and sum(not path["backup"] for path in intent["paths"]) > 1
        return traffic.spread(self.lab, streams[0]) if is_split else streams

    def _scrubbing(self, host: str, streams: list[Stream], before: Counter[str]) -> dict[str, Any]:
        """The packets that the scrubber has seen since `before`, and the attack's bit/s."""
        seen = scrubber.packets(self.lab, host) - before
        return {
            "address": address(host),
            "forwarded": seen["forwarded"],
            "dropped": seen["dropped"],
            "attack": round(sum(one.rate for one in streams if one.intent == scrubber.ATTACK)),
            "attack_arrived": self._attack_arrived,
        }

    def _measure(
        self, streams: list[Stream], intents: Mapping[str, Any], is_alone: bool = True
    ) -> dict[str, Mapping[str, Any]]:
        """Each key of the report's intents that comes from iperf, with its value by intent."""
        # With every neighbour known, no packet waits for ARP.
        traffic.unanswered(self.lab, list(dict.fromkeys((stream.source, stream.target) for stream in streams)), 5)
        planned = Counter({name: round(sum(one.rate for one in streams if one.intent == name)) for name in intents})
        attempts: dict[str, list[int]] = {}
        self._attack_arrived = 0
        if self.scenario.kind == "flows":
            for name in (flow.name for flow in self.scenario.flows):
                self.tell(f"Sending the {name} flow with iperf")
                ports = {one.port for one in streams if one.intent == name}
                runs = self._deliver([one for one in streams if one.port in ports], planned)
                self._attack_arrived = max(self._attack_arrived, *(arrived[scrubber.ATTACK] for arrived in runs))
                attempts[name] = [arrived[name] for arrived in runs]
        else:
            self.tell(f"Sending all iperf streams at once ({len(streams)})")
            runs = self._deliver(streams, planned)
            attempts = {name: [arrived[name] for arrived in runs] for name in intents}
        measured = {name: rates[-1] for name, rates in attempts.items()}
        columns: dict[str, Mapping[str, Any]] = {"planned": planned, "measured": measured, "attempts": attempts}
        paths = [path["nodes"] for intent in intents.values() for path in intent["paths"]]
        if self.scenario.kind == "demands" and is_alone:
            self.tell("Sending the same over shortest paths")
            self._install([])
            # A stream stands for thousands of flows, so a hash would not spread it as it would spread those.
            self.controller.apply({"ecmp": False})
            columns["shortest_path"] = traffic.deliver(self.lab, streams, self.seconds)
            self.controller.apply({"ecmp": True})
        elif self.scenario.kind == "disjoint" and paths:
            columns["after_cut"] = self._deliver_with_cut(streams, *paths[0][:2])
        return columns

    def _deliver(self, streams: list[Stream], planned: Counter[str]) -> list[Counter[str]]:
        """What arrived in each run.

        When the machine stalls, the backlog comes as a burst, which meters drop. So a shortfall is sent again.
        """
        runs = [traffic.deliver(self.lab, streams, self.seconds)]
        while len(runs) <= _REPEATS and any(runs[-1][one.intent] < ENOUGH * planned[one.intent] for one in streams):
            self.tell(f"Less than {ENOUGH:.0%} of a plan arrived; sending again")
            runs.append(traffic.deliver(self.lab, streams, self.seconds))
        return runs

    def _deliver_with_cut(self, streams: list[Stream], here: str, there: str) -> Counter[str]:
        self.tell(f"Sending the same with the link from {here} to {there} cut")
        port = self.lab.net[here].connectionsTo(self.lab.net[there])[0][0]
        run("ip", "link", "set", port, "down")
        arrived = traffic.deliver(self.lab, streams, self.seconds)
        run("ip", "link", "set", port, "up")
        return arrived
