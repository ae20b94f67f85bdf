"""The network, hosts and intents of one trial."""

import random
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from ipaddress import IPv4Address
from itertools import islice
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from scipy.spatial import Delaunay

from pathloom.formats import load

End = tuple[int, int]
Link = tuple[End, End]

EMULATED, REAL = "emulated", "Open vSwitch"
KDL_SWITCHES, KDL_LINKS, KDL_HOSTS = 754, 899, 200
HOST_PORT = 1
# Intents take their kind from this cycle.
KINDS = ("plain", "via", "plain", "rate", "plain")
# These have a rate too, and are timed by themselves.
GUARANTEES: dict[str, dict[str, Any]] = {"guaranteed": {"guaranteed": True}, "surviving": {"survive": "link"}}
# The only kind that hane_app takes: from an ingress to a prefix outside the network, behind the host of an egress.
DESTINATION = "destination"
_OUTSIDE, _SECOND_ADDRESSES = IPv4Address("172.16.0.0"), IPv4Address("10.128.0.0")


class Flow(NamedTuple):
    """UDP between the hosts of two switches. With a `port`, it has an intent of this `kind`.

    With `second`, it goes to the address that the target gains later.
    """

    source: int
    target: int
    port: int = 0
    kind: str = ""
    via: int = 0
    second: bool = False
    rate: float = 100e3

    @property
    def name(self) -> str:
        return f"flow-{self.port}"

    @property
    def address(self) -> IPv4Address:
        if self.second:
            return _SECOND_ADDRESSES + self.target
        return _OUTSIDE + 4 * self.port if self.kind == DESTINATION else host_address(self.target)

    def intent(self) -> dict[str, Any]:
        if self.kind == DESTINATION:
            to = f"{self.address}/{32 if self.second else 30}"
            return {"to": to, "ingresses": [f"s{self.source}"], "egresses": [f"s{self.target}"]}
        ends = {"from": str(host_address(self.source)), "to": str(self.address)}
        wishes: dict[str, dict[str, Any]] = {"via": {"via": [f"s{self.via}"]}, "rate": {"rate": self.rate}}
        wishes |= {kind: {"rate": self.rate, **keys} for kind, keys in GUARANTEES.items()}
        return {**ends, "match": {"protocol": "udp", "dst_port": self.port}, **wishes.get(self.kind, {})}


@dataclass(frozen=True)
class Scenario:
    """Switches are their datapath ids, from 1. Names, ports and addresses are those that the lab would give."""

    name: str
    graph: nx.MultiGraph
    hosts: list[int]

    @cached_property
    def links(self) -> list[Link]:
        ports = Counter(self.hosts)
        links = []
        for a, b in self.graph.edges():
            ports.update((a, b))
            links.append(((a, ports[a]), (b, ports[b])))
        return links

    @cached_property
    def far_ends(self) -> dict[End, End]:
        return dict(self.links) | {b: a for a, b in self.links}

    def pairs(self, partners: int, rng: random.Random) -> list[Flow]:
        """Every host sends to so many others, and receives from as many."""
        count = len(self.hosts)
        steps = rng.sample(range(1, count), min(partners, count - 1))
        return [
            Flow(host, self.hosts[(place + step) % count]) for step in steps for place, host in enumerate(self.hosts)
        ]

    def flows(self, count: int, rng: random.Random, kinds: Sequence[str] = KINDS, after: int = 0) -> list[Flow]:
        """Their ports follow the one that they come `after`."""
        flows = []
        for number in range(after, after + count):
            source, target = rng.sample(self.hosts, 2)
            kind = kinds[number % len(kinds)]
            flows.append(
                Flow(source, target, number + 1, kind, rng.randint(1, len(self.graph)) if kind == "via" else 0)
            )
        return flows


class Fault(NamedTuple):
    """Links that lose carrier. With a `switch`, they are all of its links, and its connection closes too."""

    links: tuple[Link, ...]
    switch: int = 0

    @property
    def ends(self) -> frozenset[End]:
        return frozenset(end for link in self.links for end in link)

    def __str__(self) -> str:
        return f"s{self.switch}" if self.switch else ", ".join(f"s{a}-s{b}" for (a, _), (b, _) in self.links)


def host_mac(switch: int) -> int:
    return 0x020000000000 + switch


def host_address(switch: int) -> IPv4Address:
    return IPv4Address("10.0.0.0") + switch


def make_scenario(file: str | None, switches: int, seed: int) -> Scenario:
    """The middle of the network in `file`. Without one, or beyond its size, a generated network as sparse as Kdl."""
    name, graph = _read(file) if file else ("", nx.MultiGraph())
    if len(graph) < switches:
        name, graph = "generated", _generate(switches, seed)
    middle = min(nx.center(graph, usebounds=True))
    kept = islice(nx.bfs_tree(graph, middle), switches)
    numbers = {node: number for number, node in enumerate(kept, 1)}
    part: nx.MultiGraph = nx.MultiGraph()
    part.add_nodes_from(numbers.values())
    part.add_edges_from((numbers[a], numbers[b]) for a, b in graph.edges() if a in numbers and b in numbers)
    hosts = random.Random(seed).sample(list(part), max(3, round(switches * KDL_HOSTS / KDL_SWITCHES)))
    return Scenario(name, part, sorted(hosts))


def _read(file: str) -> tuple[str, nx.MultiGraph]:
    network = load(file)
    cables = {arc.link: (arc.source, arc.target) for arc in network.arcs}
    graph: nx.MultiGraph = nx.MultiGraph(list(cables.values()))
    return "Kdl", graph.subgraph(max(nx.connected_components(graph), key=len)).copy()


def _generate(switches: int, seed: int) -> nx.MultiGraph:
    """Like a fibre network: the shortest tree over random places, and some more links between neighbours."""
    places = np.random.default_rng(seed).random((switches, 2))
    neighbours: nx.Graph = nx.Graph()
    for triangle in Delaunay(places).simplices.tolist():
        for a, b in zip(triangle, triangle[1:] + triangle[:1], strict=True):
            neighbours.add_edge(a, b, weight=np.linalg.norm(places[a] - places[b]))
    tree = nx.minimum_spanning_tree(neighbours)
    others = [edge for edge in neighbours.edges if not tree.has_edge(*edge)]
    more = random.Random(seed).sample(others, round(switches * KDL_LINKS / KDL_SWITCHES) - switches + 1)
    return nx.MultiGraph([*tree.edges, *more])
