"""Read GML. networkx's parser refuses most of the Topology Zoo, for repeated labels and undeclared parallel links."""

import html
import re
from dataclasses import dataclass, field
from typing import Any

from pathloom.formats.draft import NetworkDraft
from pathloom.formats.networks.graphs.attributes import add_carried_demands, add_edge, add_node, stated_units
from pathloom.formats.text import limits
from pathloom.formats.text.fields import parse_flag
from pathloom.formats.text.file import TextFile
from pathloom.model.errors import InputError

_TOKEN = re.compile(r'"[^"]*"?|[\[\]\n]|#.*|[^\s\[\]"]+')
_KEY = re.compile(r"[^\W\d][\w.-]*")
_LIST_MARK = "_networkx_list_start"  # networkx puts it before the only item of a list.
# Whole entities only: html.unescape alone would also rewrite the "&reg" of "core&regional".
_ENTITY = re.compile(r"&(?:\w{1,32}|#\d{1,7}|#[xX][0-9a-fA-F]{1,6});")


@dataclass(slots=True)
class _Block:
    """A graph, node or edge: the keys and values between a pair of brackets. A key may repeat."""

    line: int
    items: list[tuple[str, "str | _Block"]] = field(default_factory=list)

    def blocks(self, name: str) -> list["_Block"]:
        return [value for key, value in self.items if key == name and isinstance(value, _Block)]

    def attributes(self) -> dict[str, Any]:
        """A repeated key gives a list, which is how networkx writes a position or a list of names."""
        values: dict[str, list[str]] = {}
        for key, value in self.items:
            if isinstance(value, str) and value != _LIST_MARK:
                values.setdefault(key, []).append(value)
        return {key: listed if listed[1:] else listed[0] for key, listed in values.items()}


def read(file: TextFile) -> NetworkDraft:
    graphs = _parse(file).blocks("graph")
    if len(graphs) != 1:
        raise InputError(f"expected one 'graph [ ... ]', found {len(graphs)}")
    (graph,) = graphs
    file.line = graph.line
    about = graph.attributes()
    draft = NetworkDraft(str(about.get("name") or about.get("label", "")), units=stated_units(about, file.units))
    directed = parse_flag(about.get("directed", "0"), "directed")
    for node in graph.blocks("node"):
        file.line = node.line
        attributes = node.attributes()
        for graphics in node.blocks("graphics")[:1]:
            attributes = graphics.attributes() | attributes
        add_node(draft, _id(attributes, "id"), attributes)
    for edge in graph.blocks("edge"):
        file.line = edge.line
        attributes = edge.attributes()
        add_edge(draft, _id(attributes, "source"), _id(attributes, "target"), directed, attributes)
    add_carried_demands(draft, about.get("demands"), by_label=True)  # networkx writes a node's name as its label.
    return draft


def _id(attributes: dict[str, Any], key: str) -> str:
    if not isinstance(attributes.get(key), str):
        raise InputError(f"expected one {key!r} in this block")
    return attributes[key]


def _parse(file: TextFile) -> _Block:
    file.line = 1
    stack, key, count = [_Block(1)], "", 0
    for found in _TOKEN.finditer(file.text):
        token = found[0]
        if token == "\n":
            file.line += 1
        elif token[0] == "#":
            continue
        elif token == "]":
            if key or len(stack) == 1:
                raise InputError(f"{key!r:.60} has no value" if key else "this ] closes nothing")
            stack.pop()
        elif not key:
            if not _KEY.fullmatch(token):
                raise InputError(f"expected a key, not {token!r:.60}")
            key = token
            count += 1
            limits.enforce(count, limits.VALUES, "values")
        else:
            value = _Block(file.line) if token == "[" else _text(token)
            stack[-1].items.append((key, value))
            key = ""
            file.line += token.count("\n")
            if isinstance(value, _Block):
                limits.enforce(len(stack), limits.DEPTH, "levels of nesting")
                stack.append(value)
    if len(stack) > 1:
        file.line = file.text.rstrip().count("\n") + 1
        raise InputError(f"the [ of line {stack[-1].line} is never closed; is the file cut short?")
    return stack[0]


def _text(token: str) -> str:
    if token[0] != '"':
        return token
    if len(token) < 2 or token[-1] != '"':
        raise InputError("this quote is never closed; is the file cut short?")
    return _ENTITY.sub(lambda entity: html.unescape(entity[0]), token[1:-1])
