"""Regular networks by name, such as `fattree/4`, `torus/3x3` and `ring/5`. Their switches are s1, s2 and so on."""

import re

import networkx as nx

from pathloom.formats.draft import LinkEntry, NetworkDraft
from pathloom.formats.text import limits
from pathloom.model.errors import InputError

EXAMPLES = "fattree/4", "ring/5", "torus/3x3"
_FORMS = {
    "fattree": (r"(\d{1,9})", "an even number of pods, as in fattree/4"),
    "ring": (r"(\d{1,9})", "3 or more switches, as in ring/5"),
    "torus": (r"(\d{1,9})x(\d{1,9})", "3 or more rows and columns, as in torus/3x3"),
}


def is_shape(name: str) -> bool:
    kind, slash, size = name.lower().partition("/")
    return bool(slash) and kind in _FORMS and "." not in size


def read(name: str) -> NetworkDraft:
    kind, _, size = name.lower().partition("/")
    pattern, expected = _FORMS[kind]
    found = re.fullmatch(pattern, size, re.ASCII)
    sizes = [int(number) for number in found.groups()] if found else [0]
    if (sizes[0] % 2 or not sizes[0]) if kind == "fattree" else min(sizes) < 3:
        raise InputError(f"expected {expected}")
    first, last = sizes[0], sizes[-1]
    limits.enforce({"fattree": first**3 // 2, "ring": first, "torus": 2 * first * last}[kind], limits.LINKS, "links")
    graph = fat_tree(first) if kind == "fattree" else nx.cycle_graph(first) if kind == "ring" else _torus(first, last)
    draft = NetworkDraft(name.lower())
    names = {node: draft.declare(f"s{number}") for number, node in enumerate(graph, 1)}
    draft.positions = {names[node]: position for node, position in nx.get_node_attributes(graph, "position").items()}
    for a, b in graph.edges:
        draft.connect(LinkEntry(names[a], names[b]))
    return draft


def fat_tree(pods: int) -> nx.Graph:
    """The edge switches come first, pod by pod, then the aggregation switches, and then the core."""
    half = pods // 2
    graph: nx.Graph = nx.Graph()
    for height, layer in enumerate(("edge", "aggregation")):
        for pod, place in ((pod, place) for pod in range(pods) for place in range(half)):
            graph.add_node((layer, pod, place), position=(pod * half + place, height * half))
    for core in range(half * half):
        graph.add_node(("core", *divmod(core, half)), position=(2 * core + 0.5, pods))
    for pod, place, other in ((pod, a, b) for pod in range(pods) for a in range(half) for b in range(half)):
        graph.add_edge(("edge", pod, other), ("aggregation", pod, place))
        graph.add_edge(("aggregation", pod, place), ("core", place, other))
    return graph


def _torus(rows: int, columns: int) -> nx.Graph:
    return nx.grid_2d_graph(rows, columns, periodic=True)
