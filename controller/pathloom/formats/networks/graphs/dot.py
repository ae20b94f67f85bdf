"""Read Graphviz DOT, with the hosts and capacities that YATES puts in it.

Defaults, subgraphs, ports, `strict` and `dir` mean what they do in Graphviz. A host's own link limits nothing, and
costs of 0 throughout count as none. An error in a value names the edge, not the line.
"""

import re
import threading
import warnings
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pathloom.formats.draft import NetworkDraft
from pathloom.formats.networks.graphs.attributes import add_edge, add_node, stated_units
from pathloom.formats.text import limits
from pathloom.formats.text.file import TextFile
from pathloom.model.errors import InputError
from pathloom.model.wording import counted

Attributes = dict[str, Any]

_QUOTED = r'"(?:[^"\\]|\\.)*"'
_SKIPPED = rf"{_QUOTED}|//[^\n]*|/\*.*?\*/|^[ \t]*#[^\n]*"
# pydot would read `capacity=10G` as 10 and `1e9` as 1, and takes some keys for arguments of its own.
_MISREAD = re.compile(
    rf"{_SKIPPED}|=\s*(-?[\d.]+[A-Za-z][\w.+/-]*)|\b(name|src|dst|self|obj_dict)(?=\s*=)", re.S | re.M
)
_BRACE = re.compile(rf"{_SKIPPED}|([{{}}])", re.S | re.M)
_NODE = re.compile(rf"{_QUOTED}|<.*>|[^:]*", re.S)
_PARSER_LOCK = threading.Lock()  # pydot's parser is not thread-safe.


@dataclass
class _Statements:
    """The nodes and edges of a graph and its subgraphs, each with the defaults that held where it stands."""

    nodes: dict[str, Attributes] = field(default_factory=dict)
    edges: list[tuple[str, str, Attributes]] = field(default_factory=list)

    def collect(self, graph: Mapping[str, Any], inherited: Mapping[str, Attributes]) -> tuple[list[str], Attributes]:
        """Gives the graph's nodes and its own attributes."""
        defaults = {"node": {}, "edge": {}, **inherited, "graph": _unquoted(graph["attributes"])}
        members: list[str] = []
        parts = [part for kind in ("nodes", "edges", "subgraphs") for group in graph[kind].values() for part in group]
        for part in sorted(parts, key=lambda part: part["sequence"]):
            if "nodes" in part:
                members += self.collect(part, defaults)[0]
            elif "points" in part:
                tails, heads = (self._ends(point, defaults) for point in part["points"])
                limits.enforce(len(self.edges) + len(tails) * len(heads), limits.LINKS, "links")
                attributes = defaults["edge"] | _unquoted(part["attributes"])
                self.edges += [(tail, head, attributes) for tail in tails for head in heads]
                members += tails + heads
            elif (keyword := part["name"].lower()) in defaults:
                defaults[keyword] = defaults[keyword] | _unquoted(part["attributes"])
            else:
                members += self._ends(part["name"], defaults)
                self.nodes[members[-1]] |= _unquoted(part["attributes"])
        return list(dict.fromkeys(members)), defaults["graph"]

    def _ends(self, point: Any, defaults: Mapping[str, Attributes]) -> list[str]:
        if not isinstance(point, str):
            return self.collect(point, defaults)[0]
        name = _text(_NODE.findall(point)[0])  # Without its port.
        self.nodes.setdefault(name, dict(defaults["node"]))
        return [name]


def read(file: TextFile) -> NetworkDraft:
    graph = _parse(file)
    statements = _Statements()
    _, about = statements.collect(graph, {})
    draft = NetworkDraft(_text(graph["name"]), units=stated_units(about, file.units))
    directed = graph["type"] == "digraph"
    edges = _merged(statements.edges, directed) if graph["strict"] else statements.edges
    hosts = draft.traffic.hosts = _single_homed_hosts(statements)
    for name, attributes in statements.nodes.items():
        if name not in hosts:
            add_node(draft, name, _node_attributes(attributes))
    for tail, head, attributes in edges:
        if tail in hosts or head in hosts:
            continue
        arrow = attributes.get("dir", "forward" if directed else "none")
        try:
            add_edge(
                draft, *((head, tail) if arrow == "back" else (tail, head)), arrow in ("forward", "back"), attributes
            )
        except InputError as error:
            raise InputError(f"edge {tail:.60} {'->' if directed else '--'} {head:.60}: {error}") from None
    draft.drop_zero_costs()
    if hosts:
        draft.notes.append(f"{counted(len(hosts), 'host')}: each stands for its switch, and its own link is left out")
    return draft


def _node_attributes(attributes: Attributes) -> Attributes:
    # A label with escapes, fields or markup is a drawing, not a name.
    drawn = re.search(r"[\\|<]", attributes.get("label") or "")
    position = attributes["pos"].rstrip("!").split(",") if attributes.get("pos") else None
    return attributes | {"pos": position} | ({"label": None} if drawn else {})


def _merged(edges: list[tuple[str, str, Attributes]], directed: bool) -> list[tuple[str, str, Attributes]]:
    """In a strict graph, a repeated edge only adds attributes."""
    merged: dict[object, tuple[str, str, Attributes]] = {}
    for tail, head, attributes in edges:
        merged.setdefault((tail, head) if directed else frozenset((tail, head)), (tail, head, {}))[2].update(attributes)
    return list(merged.values())


def _single_homed_hosts(statements: _Statements) -> dict[str, str]:
    """Each host's switch. A host with several stays a node, since its traffic has a choice of links."""
    hosts = [name for name, attributes in statements.nodes.items() if attributes.get("type") == "host"]
    neighbours = defaultdict(set)
    for tail, head, _ in statements.edges:
        neighbours[tail].add(head)
        neighbours[head].add(tail)
    homes = {host: min(neighbours[host]) for host in hosts if len(neighbours[host]) == 1}
    return {host: switch for host, switch in homes.items() if switch not in homes}


def _parse(file: TextFile) -> Mapping[str, Any]:
    file.line = 0
    limits.enforce(len(file.text), limits.DOT_BYTES, "bytes of DOT")
    depth = 0
    for found in _BRACE.finditer(file.text):
        depth += {"{": 1, "}": -1}.get(found[1], 0)
        limits.enforce(depth, limits.DOT_DEPTH, "levels of nesting in DOT")
    if depth > 0:
        file.line = file.text.rstrip().count("\n") + 1
        raise InputError("a { is never closed; is the file cut short?")
    with _PARSER_LOCK, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pydot uses names that pyparsing has deprecated.
        # Slow to import. `graph_from_dot_data` would print its errors, and ignore text that it cannot parse.
        from pydot.dot_parser import GraphParser
        from pyparsing import ParseBaseException

        try:
            graphs = GraphParser.parser.parse_string(_MISREAD.sub(_guarded, file.text), parse_all=True)
        except ParseBaseException as error:
            file.line = error.lineno
            raise InputError(f"not valid DOT, at or after {error.line[error.column - 1 :].strip()!r:.60}") from None
    if len(graphs) != 1:
        raise InputError(f"expected one graph, found {len(graphs)}")
    graph: Mapping[str, Any] = graphs[0].obj_dict
    return graph


def _guarded(found: re.Match[str]) -> str:
    if found[1]:
        return found[0].replace(found[1], f'"{found[1]}"')
    return f'"{found[2]}"' if found[2] else found[0]


def _unquoted(attributes: Mapping[str, Any]) -> Attributes:
    return {_text(key): value and _text(value) for key, value in attributes.items()}


def _text(token: str) -> str:
    return token[1:-1].replace('\\"', '"') if token.startswith('"') else token
