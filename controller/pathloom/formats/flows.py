"""Load flows to decompose: Catfish's graph files, and any network file whose links have a `flow`."""

import re
from collections import defaultdict
from dataclasses import dataclass

import networkx as nx

from pathloom.formats.detect import detect
from pathloom.formats.draft import NetworkDraft
from pathloom.formats.networks.finish import unique_names
from pathloom.formats.networks.link_list import read_flow
from pathloom.formats.networks.readers import read_draft
from pathloom.formats.text import limits
from pathloom.formats.text.fields import Field, parse_count, whole_number
from pathloom.formats.text.file import FileName, TextFile
from pathloom.formats.text.workbook import FLOW_SHEETS, read_text_or_sheet
from pathloom.model.errors import InputError
from pathloom.model.wording import counted

_GRAPH_NAME = re.compile(r"\bname\s*=\s*(.+)")


@dataclass(frozen=True)
class Flow:
    """A flow to decompose. `graph` has the edge attribute `flow`. The ends are None where the file does not say."""

    name: str
    graph: nx.DiGraph
    source: str | None = None
    target: str | None = None
    notes: tuple[str, ...] = ()


def load_flows(source: FileName) -> list[Flow]:
    """Every flow in a file, or in standard input for `-`. Nodes are named by text, also where it is a number."""
    file = read_text_or_sheet(source, FLOW_SHEETS)
    with file.locating():
        file_format = detect(file)
        if file_format == "catfish":
            return _read_catfish(file)
        draft = read_flow(file) if file_format in ("table", "intra") else read_draft(file, file_format)
        file.line = 0
        return [_from_draft(draft, file)]


def _graph(edges: list[tuple[str, str, float]]) -> nx.DiGraph:
    parallel = len({edge[:2] for edge in edges}) < len(edges)
    graph: nx.DiGraph = nx.MultiDiGraph() if parallel else nx.DiGraph()
    graph.add_weighted_edges_from(edges, weight="flow")
    return graph


def _from_draft(draft: NetworkDraft, file: TextFile) -> Flow:
    notes = [*file.notes, *draft.notes]
    names = unique_names(draft, notes)
    edges = [(names[link.source], names[link.target], link.flow) for link in draft.links if link.flow is not None]
    if not edges:
        raise InputError("holds no flow; expected links with a column or attribute called 'flow'")
    if any(link.directed is False for link in draft.links):
        raise InputError("the graph is undirected, so its flow has no direction")
    if idle := len(draft.links) - len(edges):
        notes.append(f"dropped {counted(idle, 'link')} without a flow")
    return Flow(draft.name or file.stem, _graph(edges), notes=tuple(notes))


def _read_catfish(file: TextFile) -> list[Flow]:
    """Each graph is a `#` header, its number of nodes n, and `u v flow` lines. Most run from 0 to n - 1."""
    graphs: list[tuple[str, int, int, list[tuple[str, str, float]]]] = []
    header, amount = "", Field("flow")
    for line in file.lines(comment=()):
        words = line.split()
        if line.startswith("#"):
            named = _GRAPH_NAME.search(line)
            header = named[1] if named else header or line.lstrip("# ")
        elif len(words) == 1:
            size = parse_count(line, "number of nodes")
            limits.enforce(size, limits.SWITCHES, "nodes")
            graphs.append((header or f"graph {len(graphs) + 1}", size, file.line, []))
            header = ""
        elif len(words) == 3 and graphs:
            tail, head = (parse_count(whole_number(word), "node") for word in words[:2])
            graphs[-1][3].append((str(tail), str(head), amount.parse(words[2])))
            header = ""
        else:
            raise InputError(f"expected 'u v flow'{file.cut_hint()}")
    flows = []
    for name, size, file.line, edges in graphs:
        if not edges:
            raise InputError("this graph has no edges; is the file cut short?")
        flows.append(_catfish_flow(name, size, edges, file.notes))
    return flows


def _catfish_flow(name: str, size: int, edges: list[tuple[str, str, float]], notes: list[str]) -> Flow:
    """The ends are where the flow starts and stops. If it does so at several nodes, the usual two are assumed."""
    gain: defaultdict[str, float] = defaultdict(float)
    for tail, head, amount in edges:
        gain[tail] -= amount
        gain[head] += amount
    noise = 1e-6 * max(map(abs, gain.values()))
    starts, stops = ([node for node, net in gain.items() if sign * net > noise] for sign in (-1, 1))
    ends = usual = "0", str(size - 1)
    if len(starts) == len(stops) == 1:
        ends = starts[0], stops[0]
    elif usual[1] not in gain:
        raise InputError(f"no edge reaches the last node, {size - 1}; is the file cut short?")
    elif not (usual[0] in starts and usual[1] in stops) and starts and stops:
        ends = min(starts, key=gain.__getitem__), max(stops, key=gain.__getitem__)
    if ends != usual:
        cut = "; is the file cut short?" * (len(gain) < size)
        notes = [*notes, f"{name} runs from node {ends[0]} to {ends[1]}, not from 0 to {size - 1}{cut}"]
    return Flow(name, _graph(edges), *ends, tuple(notes))
