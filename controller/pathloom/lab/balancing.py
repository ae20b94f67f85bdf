"""The demo of `balance`: flows that have no intent, on one path, spread over equal paths, and balanced."""

import random
import subprocess
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from statistics import fmean
from typing import Any, NamedTuple

import networkx as nx

from pathloom.lab import shaping, short_flows, traffic
from pathloom.lab.network import Lab, address
from pathloom.lab.traffic import Stream
from pathloom.model.errors import InputError, RunError
from pathloom.model.search import Deadline
from pathloom.routing import unsplittable

_MOST_SWITCHES, _MOST_HOSTS_EACH = 8, 4
_FILL = 0.9
_SHUFFLES = 2000
_PORT = 5001
# How long each kind of traffic is sent without balancing and with it, and how many of the last seconds count.
_BEFORE, _AFTER, _COUNTED = 4, {"udp": 14, "tcp": 19, "short": 10}, 3
_PHASES = {
    "one_path": {"ecmp": False, "balance": False},
    "before": {"ecmp": True, "balance": False},
    "after": {"ecmp": True, "balance": True},
}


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
    for kind, seconds in _AFTER.items():
        long, short = f"{len(streams)} long {kind.upper()} flows", f"UDP flows of {short_flows.DATAGRAMS} datagrams"
        tell(f"Sending {short if kind == 'short' else long}: on one path, with ECMP, and balanced")
        totals = {}
        for phase, settings in _PHASES.items():
            controller.apply(settings)
            length = seconds if settings["balance"] else _BEFORE
            is_short = kind == "short"
            totals[phase] = _churn(lab, streams, length) if is_short else traffic.sustain(lab, streams, kind, length)
        possible = round(len(streams) * best * (1 if kind == "tcp" else _FILL))
        rates = {phase: round(fmean(by_second[-_COUNTED:])) for phase, by_second in totals.items()}
        results[kind] = {"possible": possible, **rates, "by_second": totals["after"]}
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


def _churn(lab: Lab, streams: Sequence[Stream], seconds: int) -> list[int]:
    """Like `traffic.sustain`, with each stream made of short flows."""
    listening = {one.target: replace(one, rate=0) for one in streams}
    hosts = {
        host: lab.spawn_on(
            host,
            [sys.executable, "-I", "-S", short_flows.__file__, address(one.target), one.port, one.rate, seconds],
            stdin=subprocess.PIPE,
        )
        for host, one in (listening | {one.source: one for one in streams}).items()
    }
    for host, process in hosts.items():
        if process.stdout and (greeting := process.stdout.readline()) != "ready\n":
            raise RunError(f"{host} cannot send short flows:\n{greeting}{process.communicate()[0]}")
    for process in hosts.values():
        print(file=process.stdin, flush=True)
    reports = {host: process.communicate()[0] for host, process in hosts.items()}
    for host, process in hosts.items():
        if process.returncode:
            raise RunError(f"{host} has stopped sending short flows:\n{reports[host]}")
    return [sum(map(int, second)) for second in zip(*map(str.split, reports.values()), strict=True)]
