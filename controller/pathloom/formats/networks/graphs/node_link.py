"""Read networkx's node-link JSON, in which topohub also keeps its networks."""

from collections.abc import Iterator
from typing import Any

from pathloom.formats.draft import NetworkDraft
from pathloom.formats.networks.graphs.attributes import (
    add_carried_demands,
    add_demands,
    add_edge,
    add_node,
    stated_units,
)
from pathloom.formats.text.fields import parse_flag
from pathloom.formats.text.yaml_text import Document
from pathloom.model.errors import InputError


def recognises(data: Any) -> bool:
    if not isinstance(data, dict) or not isinstance(nodes := data.get("nodes"), list):
        return False
    return "multigraph" in data or any(isinstance(node, dict) and "id" in node for node in nodes[:1])


def read(document: Document) -> NetworkDraft:
    data = document.data
    graph = data["graph"] if isinstance(data.get("graph"), dict) else {}
    draft = NetworkDraft(graph["name"] if isinstance(graph.get("name"), str) else "")
    with document.at("graph"):
        draft.units = stated_units(graph, document.units)
    with document.at("directed"):
        directed = parse_flag(data.get("directed") or "false", "directed")
    for index, node in _entries(document, "nodes"):
        with document.at("nodes", index):
            add_node(draft, _id(node, "id"), node)
    # networkx 3.6 writes "edges"; earlier versions and D3 write "links".
    section = "edges" if "edges" in data else "links"
    for index, edge in _entries(document, section):
        with document.at(section, index):
            add_edge(draft, _id(edge, "source"), _id(edge, "target"), directed, edge)
    demands = graph.get("demands")
    if not isinstance(demands, dict):
        add_carried_demands(draft, demands)
        return draft
    for source, row in demands.items():
        with document.at("graph", "demands", source):
            add_demands(draft.traffic, source, row, draft.units)
    return draft


def _entries(document: Document, section: str) -> Iterator[tuple[int, dict[str, Any]]]:
    entries = document.data.get(section)
    with document.at(section):
        if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
            raise InputError(f"expected {section!r} to be a list of objects")
    return enumerate(entries)


def _id(entry: dict[str, Any], key: str) -> str:
    value = entry.get(key)
    if isinstance(value, list):  # A tuple, as in networkx's grid graphs.
        return f"({', '.join(map(str, value))})"
    if not isinstance(value, str):
        raise InputError(f"{key!r} is missing")
    return value
