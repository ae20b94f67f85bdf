"""Read GraphML. networkx reads it too, but invents a node for a mistyped edge, expands entities and names no line."""

import json
from collections.abc import Iterator

from pathloom.formats.draft import NetworkDraft
from pathloom.formats.networks.graphs.attributes import (
    add_carried_demands,
    add_demands,
    add_edge,
    add_node,
    stated_units,
)
from pathloom.formats.text import limits
from pathloom.formats.text.fields import parse_flag
from pathloom.formats.text.file import TextFile
from pathloom.formats.text.xml_tree import Element
from pathloom.formats.versions import require_readable
from pathloom.model.errors import InputError


def read(root: Element, file: TextFile) -> NetworkDraft:
    graphs = list(root.find("graph"))
    if len(graphs) != 1:
        raise InputError(f"expected one <graph>, found {len(graphs)}")
    (graph,) = graphs
    keys = _Keys(root, file)
    about = keys.attributes(graph)
    draft = NetworkDraft(about.get("name") or about.get("label", ""), units=stated_units(about, file.units))
    parts = list(_parts(graph))
    for part in parts:
        file.line = part.line
        if part.tag == "node":
            add_node(draft, part.attribute("id"), keys.attributes(part))
        elif part.tag == "hyperedge":
            raise InputError("a <hyperedge> is not a link; replace it with a node and its edges")
    default = graph.attributes.get("edgedefault") == "directed"
    for part in parts:
        file.line = part.line
        if part.tag == "edge":
            directed = parse_flag(part.attributes.get("directed", default), "directed")
            add_edge(draft, part.attribute("source"), part.attribute("target"), directed, keys.attributes(part))
    if "pathloom_version" in about:
        file.line = graph.line
        _read_saved_demands(about, draft)
    else:
        add_carried_demands(draft, about.get("demands"))
    return draft


def _read_saved_demands(about: dict[str, str], draft: NetworkDraft) -> None:
    """GraphML has no place for demands, so `inspect --save` puts them in an attribute of the graph, as JSON."""
    require_readable(about["pathloom_version"])
    try:
        rows = json.loads(about.get("demands", "{}")).items()
    except (ValueError, AttributeError, RecursionError):
        raise InputError("demands: expected JSON of the form {source: {target: rate}}") from None
    for origin, row in rows:
        add_demands(draft.traffic, origin, row, draft.units)


def _parts(graph: Element) -> Iterator[Element]:
    """A node may hold a graph of its own, as yEd's groups do."""
    for child in graph.children:
        yield child
        for inner in child.find("graph"):
            yield from _parts(inner)


class _Keys:
    """The <key> declarations, which give each <data> its name and each kind of element its defaults."""

    def __init__(self, root: Element, file: TextFile) -> None:
        self._names = {}
        self._defaults: dict[str, dict[str, str]] = {"graph": {}, "node": {}, "edge": {}}
        for key in root.find("key"):
            file.line = key.line
            name = self._names[key.attribute("id")] = key.attributes.get("attr.name", key.attribute("id"))
            for kind, defaults in self._defaults.items():
                if key.attributes.get("for", "all") in (kind, "all") and (default := key.text_of("default")):
                    defaults[name] = default
                    limits.enforce(len(defaults), limits.DEFAULTS, "keys with a default")

    def attributes(self, element: Element) -> dict[str, str]:
        attributes = dict(self._defaults[element.tag])
        for data in element.find("data"):
            key = data.attribute("key")
            attributes[self._names.get(key, key)] = data.text
            for drawing in data.children:  # yEd keeps the visible label in its drawing.
                if label := drawing.text_of("NodeLabel") or drawing.text_of("EdgeLabel"):
                    attributes.setdefault("label", label)
        return attributes
