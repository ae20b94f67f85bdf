"""What the demo runs on a network: its cables, and intents that show the app at work. No side effects."""

import random
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise, permutations
from typing import Any

import networkx as nx

import pathloom
from pathloom.dataplane.apps import APPS
from pathloom.lab.network import address
from pathloom.model.errors import InputError
from pathloom.model.network import Arc, Network

MOST_SWITCHES = 1000
MOST_DEMANDS = 250  # Each takes an iperf process for each of its paths.
_HOSTS_EVERYWHERE, _SPREAD_HOSTS = 60, 30
_CROWD_SWITCHES = 12
_INGRESS_TRIES = 8
_WIDEST_RATIO = 1000
_FILL = 0.98  # Leaves room for a split that is a point off its weights.
_PLAN_SECONDS = 10
_FIRST_PORT = 5001


@dataclass(frozen=True)
class Flow:
    """An intent between the hosts of switches. `rate` is in the network's own units; 0 asks for none.

    `scrubber` is the switch whose host it passes.
    """

    name: str
    sources: tuple[str, ...]
    target: str
    port: int
    fields: dict[str, Any]
    rate: float = 0.0
    scrubber: str | None = None

    def intent(self, rate: float) -> dict[str, Any]:
        ends = {"to": address(host_of(self.target))}
        if "ingresses" not in self.fields:
            ends = {"from": address(host_of(self.sources[0])), **ends}
        scrubbed = {"via": [address(host_of(self.scrubber))], "on_failure": "drop"} if self.scrubber else {}
        return {**ends, **self.fields, **scrubbed, **({"rate": rate} if self.rate else {})}


@dataclass(frozen=True)
class Scenario:
    """`kind` is `flows`, `demands` or `disjoint`. `load` is the most that is sent at once, times switches crossed.

    `crowd` is installed first and not sent, to count the rules that many paths take.
    """

    kind: str
    flows: list[Flow]
    load: float
    notes: list[str] = field(default_factory=list)
    crowd: list[Flow] = field(default_factory=list)


def host_of(switch: str) -> str:
    return f"h{switch[1:]}"


def cable(network: Network) -> tuple[nx.MultiGraph, list[str]]:
    """Switches s1, s2, ... with their `name`, an edge for each cable, and notes on what had to change."""
    if len(network.switches) > MOST_SWITCHES:
        raise InputError(f"{network.name}: the lab holds {MOST_SWITCHES} switches, not {len(network.switches)}")
    if not network.arcs:
        raise InputError(f"{network.name}: there is no link to send traffic over")
    switches = list(network.switches)
    # A file that already calls its switches s1, s2, ... keeps those names, in whatever order it lists them.
    if all(re.fullmatch(r"s?[0-9]{1,9}", str(switch)) for switch in switches):
        switches.sort(key=lambda switch: int(str(switch).lstrip("s")))
    bridges = {switch: f"s{number}" for number, switch in enumerate(switches, 1)}
    graph: nx.MultiGraph = nx.MultiGraph()
    graph.add_nodes_from((bridge, {"name": str(switch)}) for switch, bridge in bridges.items())

    directions: dict[int, list[Arc]] = {}
    for arc in network.arcs:
        directions.setdefault(arc.link, []).append(arc)
    widest = max(min(arc.capacity for arc in arcs) for arcs in directions.values()) or 1.0
    uneven = narrow = 0
    for arcs in directions.values():
        arc = min(arcs, key=lambda arc: arc.capacity)
        uneven += len(arcs) == 1 or arcs[0].capacity != arcs[1].capacity
        narrow += arc.capacity < widest / _WIDEST_RATIO
        capacity = max(arc.capacity, widest / _WIDEST_RATIO)
        graph.add_edge(bridges[arc.source], bridges[arc.target], capacity=capacity, delay=arc.delay, cost=arc.cost)
    graph.graph["demands"] = {(bridges[a], bridges[b]): rate for (a, b), rate in network.demands.items()}
    notes = {
        f"links that are one-way or uneven run both ways, at the lesser capacity ({uneven})": uneven,
        f"the narrowest links are widened to 1/{_WIDEST_RATIO} of the widest ({narrow})": narrow,
    }
    return graph, [note for note, count in notes.items() if count]


def choose(graph: nx.MultiGraph, app: str, engine: str | None = None, as_given: bool = False) -> Scenario:
    """One that puts the `engine` to work. `as_given` keeps demands at their size, whether they fit or not."""
    if APPS[app].by_destination:
        return _disjoint(graph)
    if engine == "plan" and not graph.graph["demands"]:
        raise InputError("--algorithm: this method plans demands, and the network has none; try --demands gravity")
    if graph.graph["demands"] and engine in (None, "plan"):
        return _demands(graph, as_given)
    return _four_flows(graph, "cheapest" if engine == "decompose" else "fewest-paths")


def host_switches(graph: nx.MultiGraph, scenario: Scenario) -> list[str]:
    """Every switch of a small network; in a large one, the flows' ends, the scrubber's and a sample of the rest."""
    ends = {switch for flow in scenario.flows + scenario.crowd for switch in (*flow.sources, flow.target)}
    ends.update(flow.scrubber for flow in scenario.flows if flow.scrubber)
    step = 1 if len(graph) <= _HOSTS_EVERYWHERE else -(-len(graph) // _SPREAD_HOSTS)
    return [switch for position, switch in enumerate(graph) if switch in ends or position % step == 0]


def _widest_links(graph: nx.MultiGraph) -> nx.Graph:
    simple: nx.Graph = nx.Graph()
    simple.add_nodes_from(graph)
    simple.add_edges_from(sorted(graph.edges(data=True), key=lambda link: link[2]["capacity"]))
    return simple


def _core(links: nx.Graph) -> nx.Graph:
    """The largest part that survives any one cut; where there is none, the largest component."""
    part = max(nx.k_edge_components(links, 2), key=len)
    part = part if len(part) > 1 else max(nx.connected_components(links), key=len)
    core = links.copy()
    core.remove_nodes_from(set(links) - part)
    return core


def _by_distance(links: nx.Graph, start: str) -> list[str]:
    """Farthest first."""
    hops = nx.single_source_shortest_path_length(links, start)
    return sorted(links, key=lambda switch: -hops[switch])


def _four_flows(graph: nx.MultiGraph, routing: str) -> Scenario:
    """The four kinds of flow in "Scalable Fine-grained Path Control in Software Defined Networks", between one pair."""
    core = _core(_widest_links(graph))
    target = _by_distance(core, next(iter(core)))[0]
    source = _by_distance(core, target)[0]
    shortest = nx.shortest_path(core, source, target)
    detour = nx.multi_source_dijkstra_path_length(core, set(shortest))
    # The scrubber stands as far from the shortest path as can be.
    scrubber = max(core, key=lambda switch: (detour[switch], switch not in (source, target)))
    # Where two paths carry more than one, the bulk flow asks for more than one has.
    tree = nx.maximum_spanning_tree(core, "capacity")
    one_path = min(tree.edges[hop]["capacity"] for hop in pairwise(nx.shortest_path(tree, source, target)))
    bulk = min(1.5 * one_path, _FILL * nx.maximum_flow_value(core, source, target))
    survives = not nx.has_bridges(core)

    def between(source: str, target: str, waypoint: str, rate: float, prefix: str = "") -> Iterator[Flow]:
        kinds: dict[str, dict[str, Any]] = {
            "time-sensitive": {"objective": "latency"},
            "protected": {"protect": True} if survives else {},
            "suspicious": {} if waypoint in (source, target) else {"via": [waypoint]},
            "bulk": {"routing": routing},
        }
        for port, (kind, fields) in enumerate(kinds.items(), _FIRST_PORT):
            match = {"match": {"protocol": "udp", "dst_port": port}}
            yield Flow(prefix + kind, (source,), target, port, match | fields, rate if kind == "bulk" else 0)

    # As in the paper's evaluation: every kind between every pair, with a random waypoint.
    chance, switches = random.Random(0), list(core)
    pairs = list(permutations(chance.sample(switches, min(len(switches), _CROWD_SWITCHES)), 2))
    crowd = [flow for a, b in pairs for flow in between(a, b, chance.choice(switches), bulk / len(pairs), f"{a}-{b}-")]
    notes = [] if survives else ["no two switches have disjoint paths, so the protected flow has no backup"]
    load = max(bulk * len(shortest), one_path * (len(shortest) + 2 * detour[scrubber]))
    flows = [_scrubbed(flow) for flow in between(source, target, scrubber, bulk)]
    return Scenario("flows", flows, load, notes, crowd)


def _scrubbed(flow: Flow) -> Flow:
    """A flow with a waypoint passes that switch's host, and not just the switch."""
    fields = dict(flow.fields)
    (waypoint,) = fields.pop("via", [None])
    return replace(flow, fields=fields, scrubber=waypoint)


def _demands(graph: nx.MultiGraph, as_given: bool) -> Scenario:
    """The testbed experiment of the BPMCF paper. Demands keep their proportions, and the best plan just fits them,
    unless they are to stay `as_given`."""
    component = {switch: first for part in nx.connected_components(graph) for first in [min(part)] for switch in part}
    given = graph.graph["demands"]
    joined = [pair for pair in given if component[pair[0]] == component[pair[1]]]
    if not joined:
        raise InputError("demands: no path joins the two ends of any of them")
    kept = set(sorted(joined, key=given.__getitem__, reverse=True)[:MOST_DEMANDS])
    notes = {
        f"demands between unconnected switches are left out ({len(given) - len(joined)})": len(given) > len(joined),
        f"only the {MOST_DEMANDS} largest of {len(joined)} demands are sent": len(joined) > MOST_DEMANDS,
    }
    # A plan never serves more than is asked, so ask for more than can fit.
    excess = 1 if as_given else 2 * graph.size("capacity") / max(given[pair] for pair in kept)
    asked = {pair: given[pair] * excess for pair in joined if pair in kept}
    plan = pathloom.plan(graph, asked, time_limit=_PLAN_SECONDS)
    rates = {pair: rate if as_given else rate * plan.fraction * _FILL for pair, rate in asked.items()}
    # One port, so that a host needs one iperf server.
    flows = [
        Flow(f"{source}-{target}", (source,), target, _FIRST_PORT, {"routing": "shared"}, rate)
        for (source, target), rate in rates.items()
    ]
    served = dict.fromkeys(rates, 0.0)
    crossed = dict.fromkeys(rates, 0.0)
    for path in plan.paths:
        served[path.nodes[0], path.nodes[-1]] += path.rate
        crossed[path.nodes[0], path.nodes[-1]] += path.rate * len(path.nodes)
    load = sum(min(rate, served[pair]) * crossed[pair] / served[pair] for pair, rate in rates.items())
    return Scenario("demands", flows, load, [note for note, applies in notes.items() if applies])


def _disjoint(graph: nx.MultiGraph) -> Scenario:
    """Far ingresses reach one destination through two egresses. A second ingress joins if both keep two paths."""
    core = _core(_widest_links(graph))
    target = _by_distance(core, next(iter(core)))[0]
    others = _by_distance(core, target)[:-1]
    egresses = [target, others.pop()] if len(others) > 4 else [target]
    choices = ([others[0], second] for second in others[1:_INGRESS_TRIES])
    ingresses = next(
        (pair for pair in choices if pathloom.protect(core, pair, egresses, time_limit=1).k > 1), others[:1]
    )
    flow = Flow("protected", tuple(ingresses), target, _FIRST_PORT, {"ingresses": ingresses, "egresses": egresses})
    widest = max(nx.get_edge_attributes(core, "capacity").values())
    return Scenario("disjoint", [flow], widest * (nx.shortest_path_length(core, ingresses[0], target) + 2))
