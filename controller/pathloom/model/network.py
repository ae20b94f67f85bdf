"""Switches, arcs and demands, with the integer-indexed arrays that the engines work on."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any, TypeAlias

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from pathloom.model.errors import InputError, suggestion
from pathloom.model.frames import is_frame
from pathloom.model.graph_demands import GraphDemands, as_attribute
from pathloom.model.path import Path
from pathloom.model.risks import Risks, format_risks, risks_among

Node: TypeAlias = Hashable
Demands: TypeAlias = Mapping[tuple[Any, Any], float]


@dataclass(frozen=True, slots=True)
class Arc:
    """One direction of a link. The two directions of a cable share their `link` number; parallel cables do not.

    Files give `capacity` in bit/s and `delay` in milliseconds. An infinite capacity means that none was given.
    `risks` names the shared-risk groups that the link belongs to, such as the ducts that it runs through.
    """

    source: Node
    target: Node
    link: int
    capacity: float = math.inf
    delay: float = 0.0
    cost: float = 1.0
    risks: Risks = ()


# An arc that was pickled with fewer fields gets the defaults of the rest. In the class, Python 3.10 would replace this.
Arc.__setstate__ = lambda arc, values: Arc.__init__(arc, *values)  # type: ignore[attr-defined]


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """A directed multigraph with a rate per ordered pair of switches.

    `positions` holds (x, y) for drawing, and `notes` what a reader defaulted, renamed or dropped.
    """

    switches: tuple[Node, ...]
    arcs: tuple[Arc, ...]
    demands: Demands = field(default_factory=dict)
    name: str = ""
    positions: Mapping[Node, tuple[float, float]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        sizes = f"{len(self.switches)} switches, {len(self.arcs)} arcs, {len(self.demands)} demands"
        return f"<Network {self.name}: {sizes}>" if self.name else f"<Network: {sizes}>"

    @cached_property
    def index(self) -> dict[Node, int]:
        return {switch: position for position, switch in enumerate(self.switches)}

    @cached_property
    def tails(self) -> NDArray[np.int64]:
        return np.array([self.index[arc.source] for arc in self.arcs], dtype=np.int64)

    @cached_property
    def heads(self) -> NDArray[np.int64]:
        return np.array([self.index[arc.target] for arc in self.arcs], dtype=np.int64)

    @cached_property
    def arcs_between(self) -> dict[tuple[Node, Node], list[int]]:
        between = defaultdict(list)
        for position, arc in enumerate(self.arcs):
            between[arc.source, arc.target].append(position)
        return dict(between)

    def capacities(self) -> NDArray[np.float64]:
        """A fresh array of the arcs' capacities, for engines that cannot do without them."""
        for arc in self.arcs:
            if math.isinf(arc.capacity):
                raise InputError(f"link {arc.source!r} -> {arc.target!r} has no finite 'capacity'")
        return np.array([arc.capacity for arc in self.arcs], dtype=np.float64)

    def locate(self, switch: Node, role: str = "switch") -> int:
        """The position of a switch that a user named."""
        try:
            return self.index[switch]
        except (KeyError, TypeError):
            raise InputError(f"{role}: {switch!r} is not in the network{suggestion(switch, self.switches)}") from None

    def path(self, arcs: Iterable[int], rate: float = 0.0) -> Path:
        """The path over one or more consecutive arcs."""
        steps = tuple(map(int, arcs))
        nodes = (self.arcs[steps[0]].source, *(self.arcs[step].target for step in steps))
        return Path(nodes, steps, float(rate))

    def trace(self, path: Path | Iterable[Node]) -> tuple[int, ...]:
        """The arcs of a path that a user gave. Among parallel links, a list of nodes means the first."""
        nodes = tuple(path.nodes if isinstance(path, Path) else path)
        given = path.arcs if isinstance(path, Path) and len(path.arcs) == len(nodes) - 1 else None
        arcs = []
        for step, hop in enumerate(pairwise(nodes)):
            choices = self.arcs_between.get(hop)
            if not choices:
                for node in hop:
                    self.locate(node, f"path {list(nodes)}")
                raise InputError(f"path {list(nodes)}: no link from {hop[0]!r} to {hop[1]!r}")
            arcs.append(given[step] if given and given[step] in choices else choices[0])
        return tuple(arcs)

    def to_networkx(self) -> nx.MultiDiGraph:
        """A graph whose edge keys are positions in `arcs`. Every call that takes a network takes it back whole.

        The graph's attribute `demands` and an edge's `risks` are text, so that networkx can write them to any file.
        """
        graph: nx.MultiDiGraph = nx.MultiDiGraph(name=self.name)
        graph.add_nodes_from(self.switches)
        for position, arc in enumerate(self.arcs):
            graph.add_edge(arc.source, arc.target, position, capacity=arc.capacity, delay=arc.delay, cost=arc.cost)
            if arc.risks:
                graph.edges[arc.source, arc.target, position]["risks"] = format_risks(arc.risks)
        if self.demands:
            graph.graph["demands"] = as_attribute(self.demands)
        return graph


NetworkLike: TypeAlias = Network | nx.Graph


def as_network(network: NetworkLike) -> Network:
    """Accept a `Network` or any networkx graph. An undirected link has its full capacity in each direction.

    An edge's `weight` counts as its `cost` where it has none, and an attribute such as `srlg` gives its `risks`.
    The graph's attribute `demands` gives the demands.
    """
    if isinstance(network, Network):
        return network
    if not isinstance(network, nx.Graph):
        hint = "; read it with pathloom.load" if is_frame(network) else ""
        hint = "; read a file with pathloom.load" if isinstance(network, str) else hint
        raise InputError(f"network: expected a Network or a networkx graph, not {type(network).__name__}{hint}")
    links = LinkNumbers()
    arcs = []
    for source, target, data in network.edges(data=True):
        if source == target:
            continue
        values = {name: _measure(source, target, name, data[name]) for name in _MEASURES if data.get(name) is not None}
        if "cost" not in values and data.get("weight") is not None:
            values["cost"] = _measure(source, target, "weight", data["weight"])
        risks = risks_among(data)
        arcs.append(Arc(source, target, links.take(source, target), risks=risks, **values))
        if not network.is_directed():
            arcs.append(Arc(target, source, links.take(target, source), risks=risks, **values))
    carried = network.graph.get("demands")
    demands = {} if carried is None else GraphDemands(carried, network)
    return Network(tuple(network), tuple(arcs), demands, str(network.name))


class LinkNumbers:
    """Pairs each arc with the earliest unpaired arc in the other direction, as one cable."""

    def __init__(self) -> None:
        self._seen: dict[tuple[Node, Node], int] = defaultdict(int)
        self._numbers: dict[tuple[frozenset[Node], int], int] = {}

    def take(self, source: Node, target: Node) -> int:
        self._seen[source, target] += 1
        cable = frozenset((source, target)), self._seen[source, target]
        return self._numbers.setdefault(cable, len(self._numbers))


_MEASURES = ("capacity", "delay", "cost")


def _measure(source: Node, target: Node, name: str, value: Any) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not number >= 0 or (math.isinf(number) and name != "capacity"):
        raise InputError(f"link {source!r} -> {target!r}: {name} must be a number of 0 or more, not {value!r}")
    return number
