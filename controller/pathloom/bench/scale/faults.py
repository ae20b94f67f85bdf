"""Which link or switch is to fail, and what its repair rewrote."""

from collections import Counter
from collections.abc import Iterable

import networkx as nx

from pathloom.bench.scale.scenario import End, Fault, Flow, Link, Scenario, host_mac
from pathloom.bench.scale.tables import decode
from pathloom.bench.scale.wire import Batch
from pathloom.dataplane.rules import Rule


def load(link: Link, crossings: Counter[End]) -> int:
    return crossings[link[0]] + crossings[link[1]]


def busiest_link(scenario: Scenario, crossings: Counter[End]) -> Fault | None:
    """Among those that carry something and that the network can do without."""
    bridges = _bridges(scenario)
    used = [link for link in scenario.links if link not in bridges and load(link, crossings)]
    return Fault((max(used, key=lambda link: load(link, crossings)),)) if used else None


def idlest_link(scenario: Scenario, crossings: Counter[End]) -> Fault | None:
    """A bridge only if nothing uses it and all other links are in use, since no bypass can depend on a bridge."""
    bridges = _bridges(scenario)
    spare = [link for link in scenario.links if not (link in bridges and load(link, crossings))]
    return Fault((min(spare, key=lambda link: (load(link, crossings), link in bridges)),)) if spare else None


def busiest_switch(scenario: Scenario, crossings: Counter[End], flows: Iterable[Flow]) -> Fault | None:
    """By the `flows` that pass through, among the switches whose death leaves the other hosts joined."""
    loads: Counter[int] = Counter()
    for (switch, _), count in crossings.items():
        loads[switch] += count
    loads.subtract(switch for flow in flows for switch in (flow.source, flow.target))
    for switch in sorted(loads, key=lambda switch: (-loads[switch], switch)):
        fault = Fault(tuple(link for link in scenario.links if switch in (link[0][0], link[1][0])), switch)
        if _joined(scenario, fault) >= set(scenario.hosts) - {switch}:
            return fault
    return None


def survivors(scenario: Scenario, fault: Fault, flows: Iterable[Flow]) -> list[Flow]:
    """The flows that still have their hosts and their waypoint."""
    joined = _joined(scenario, fault)
    return [flow for flow in flows if joined >= {flow.source, flow.target, flow.via or flow.source}]


def rewritten(scenario: Scenario, intents: Iterable[Flow], batches: Iterable[Batch]) -> tuple[int, int]:
    """How many routes to hosts, and how many rules of plain and `via` intents, were added, changed or removed.

    A rule is known by what it matches: an intent's port, or else a remote host's address and no IP destination.
    """
    homes = {host_mac(switch): switch for switch in scenario.hosts}
    ports = {flow.port for flow in intents if flow.kind in ("plain", "via")}
    routes, steering = set(), set()
    for batch in batches:
        for entry in map(decode, batch.writes):
            fields = {field: value for field, value, _ in entry.match} if isinstance(entry, Rule) else {}
            if fields.get("udp_dst") in ports:
                steering.add((batch.switch, entry.key))
            elif "ipv4_dst" not in fields and homes.get(fields.get("eth_dst", 0), batch.switch) != batch.switch:
                routes.add((batch.switch, entry.key))
    return len(routes), len(steering)


def _bridges(scenario: Scenario) -> set[Link]:
    pairs = set(map(frozenset, nx.bridges(scenario.graph)))
    return {(a, b) for a, b in scenario.links if {a[0], b[0]} in pairs}


def _joined(scenario: Scenario, fault: Fault) -> set[int]:
    """The part of the network that has the most hosts after the fault."""
    left: nx.Graph = nx.Graph((a[0], b[0]) for a, b in scenario.links if (a, b) not in fault.links)
    return max(nx.connected_components(left), key=lambda part: len(part.intersection(scenario.hosts)), default=set())
