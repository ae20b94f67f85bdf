"""The demo of `balance`: flows that have no intent, on their default routes and then with balancing."""

import random
from collections.abc import Callable, Sequence
from itertools import pairwise
from statistics import fmean
from typing import Any, NamedTuple

import networkx as nx

from pathloom.lab import shaping, traffic
from pathloom.lab.controller import Controller
from pathloom.lab.network import Lab
from pathloom.lab.sandbox import eventually
from pathloom.lab.traffic import Stream
from pathloom.model.errors import InputError, RunError
from pathloom.model.search import Deadline
from pathloom.routing import unsplittable

_MOST_SWITCHES, _MOST_HOSTS_EACH = 8, 4
_FILL = 0.9
_SHUFFLES = 2000
_PORT = 5001
# How long each protocol is sent before balancing and with it, and how many of the last seconds count.
_BEFORE, _AFTER, _COUNTED = 4, {"udp": 10, "tcp": 15}, 3


class Pattern(NamedTuple):
    """`homes` has the switch of each host, which sends to the host at its place in `targets`. Well placed, the flows
    fill the busiest link at `rate` each, in the network's own units."""

    homes: list[str]
    targets: list[int]
    rate: float
    load: float


def choose(graph: nx.MultiGraph) -> Pattern:
    """The switches with the fewest links are the edge, and get a host for each link. Partners are far apart."""
    connected = graph.subgraph(max(nx.connected_components(graph), key=len))
    core = nx.k_core(nx.Graph(connected), 2) or connected
    by_degree = sorted((switch for switch in graph if switch in core), key=core.degree)
    fewest = [switch for switch in by_degree if core.degree(switch) <= core.degree(by_degree[1])]
    edge = fewest[:: max(1, len(fewest) // _MOST_SWITCHES)][:_MOST_SWITCHES]
    homes = [switch for switch in edge for _ in range(min(connected.degree(switch), _MOST_HOSTS_EACH))]
    paths = {switch: nx.single_source_shortest_path(connected, switch) for switch in edge}

    def distances(targets: Sequence[int]) -> list[int]:
        return sorted(len(paths[home][homes[target]]) for home, target in zip(homes, targets, strict=True))

    rng = random.Random(0)
    targets = max((rng.sample(range(len(homes)), len(homes)) for _ in range(_SHUFFLES)), key=distances)
    routes = [route for home, target in zip(homes, targets, strict=True) if (route := paths[home][homes[target]])[1:]]
    if not routes:
        raise InputError("--balance: the network has no two switches to send between")
    rate = 1 / _least_utilisation(graph, routes)
    return Pattern(homes, targets, rate, rate * sum(map(len, routes)))


def _least_utilisation(graph: nx.MultiGraph, routes: Sequence[Sequence[str]]) -> float:
    """With a rate of 1 on each, and each moved to a good path."""
    number = {switch: place for place, switch in enumerate(graph)}
    arcs = [(*ends, given["capacity"]) for a, b, given in graph.edges(data=True) for ends in ((a, b), (b, a))]
    between = {(a, b): arc for arc, (a, b, _) in enumerate(arcs)}
    widest, loads = max(capacity for *_, capacity in arcs), [0.0] * len(arcs)
    tails, heads = ([number[arc[end]] for arc in arcs] for end in (0, 1))
    links = unsplittable.Links(tails, heads, [capacity for *_, capacity in arcs], loads)
    flows = [unsplittable.Flow(widest, tuple(between[step] for step in pairwise(route))) for route in routes]
    for arc in (arc for path in unsplittable.place(links, flows, Deadline(10)) for arc in path):
        loads[arc] += 1
    return max(load / capacity for load, capacity in zip(loads, links.capacities, strict=True))


def run(lab: Lab, pattern: Pattern, app: str, tell: Callable[[str], None]) -> dict[str, Any]:
    """The report that `pathloom demo --balance --json` prints. `lab` has the pattern's hosts."""
    hosts = [host.name for host in lab.net.hosts]
    apart = [pair for pair in enumerate(pattern.targets) if pattern.homes[pair[0]] != pattern.homes[pair[1]]]
    tell("Measuring what this machine forwards")
    scale = shaping.fitting_scale(lab, pattern.homes[apart[0][0]], pattern.homes[apart[0][1]], pattern.load)
    links, best = shaping.shape_links(lab, scale), pattern.rate * scale
    tell(f"Starting the controller: ryu-manager with {app.replace('-', '_')}_app")
    controller = lab.start_controller(app, config={"links": links})
    pairs = [(hosts[source], hosts[target]) for source, target in apart]
    silent = traffic.unanswered(lab, pairs)
    streams = [Stream("", source, target, _PORT, _FILL * best) for source, target in pairs]

    results: dict[str, dict[str, Any]] = {}
    for protocol, seconds in _AFTER.items():
        tell(f"Sending {len(streams)} {protocol.upper()} flows with iperf, on their default routes and then balanced")
        totals = {}
        for phase, balance, length in (("before", False, _BEFORE), ("after", True, seconds)):
            _set_balance(controller, balance)
            totals[phase] = traffic.sustain(lab, streams, protocol, length)
        possible = round(len(streams) * best * (_FILL if protocol == "udp" else 1))
        rates = {phase: round(fmean(by_second[-_COUNTED:])) for phase, by_second in totals.items()}
        results[protocol] = {"possible": possible, **rates, "by_second": totals["after"]}
    return {
        "app": app,
        "scenario": "balance",
        "datapath": lab.datapath,
        "scale": scale,
        "links": links,
        "pings": {"sent": len(pairs), "repeated": [], "unanswered": list(map(list, silent))},
        "intents": [],
        "flows": list(map(list, pairs)),
        "balance": results,
    }


def _set_balance(controller: Controller, balance: bool) -> None:
    controller.reconfigure({"balance": balance})
    if not eventually(lambda: controller.wait_converged()["balance"] == balance):
        raise RunError(f"the controller does not take its new config:\n{controller.log()[-2000:]}")
