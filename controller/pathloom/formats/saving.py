"""Write a network as YAML, GraphML or CSV that loads back equal."""

import io
import json
import os
import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from itertools import takewhile
from pathlib import Path
from typing import IO, Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import yaml

from pathloom.formats.loading import load
from pathloom.formats.networks import own_csv
from pathloom.formats.text import limits
from pathloom.formats.versions import version_for
from pathloom.model.errors import InputError, RunError
from pathloom.model.network import Arc, Network
from pathloom.model.risks import format_risks
from pathloom.model.units import parse_rate

_MEASURES = ("capacity", "delay", "cost")
_GRAPHML_KEYS = {
    "graph": dict.fromkeys(
        ("name", "pathloom_version", "capacity_unit", "delay_unit", "rate_unit", "demands"), "string"
    ),
    "node": dict.fromkeys("xy", "double"),
    "edge": dict.fromkeys(_MEASURES, "double") | {"risks": "string"},
}


def check_target(file: Path) -> Path:
    """Where `save` would write. A command calls this first, so that a slip in the name does not cost a solve."""
    if file.suffix.lower() not in _WRITERS:
        raise InputError(f"{file}: the name must end in {', '.join(_WRITERS)}")
    target = file.expanduser().resolve()
    if not target.parent.is_dir() or (target.exists() and not target.is_file()):
        raise InputError(f"{file}: {'is not a regular file' if target.exists() else 'no such folder'}")
    return target


def save(network: Network, file: Path) -> None:
    """The extension picks the format. An existing file is replaced only by one that has been read back and compared."""
    target, write = check_target(file), _WRITERS[file.suffix.lower()]
    try:
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".pathloom-") as folder:
            written = Path(folder, target.name)
            with written.open("w", encoding="utf-8", newline="") as stream:
                write(network, stream)
                stream.flush()
                os.fsync(stream.fileno())
            _compare(network, written)
            if target.exists():
                shutil.copymode(target, written)
            written.replace(target)
    except OSError as error:
        raise RunError(f"{file}: cannot be written: {error.strerror or error}") from None
    except InputError as error:
        reason = str(error).removeprefix(str(written)).lstrip(":0123456789 ")
        raise InputError(f"{file}: not saved, as it would not load back: {reason}; try another format") from None


def yaml_text(network: Network) -> str:
    """As `save` writes it, below its notes as comments."""
    stream = io.StringIO()
    stream.writelines(f"# {' '.join(note.split())}\n" for note in network.notes)
    _write_yaml(network, stream)
    return stream.getvalue()


def from_yaml_text(text: str) -> Network:
    """The network that `yaml_text` was given."""
    notes = tuple(line.removeprefix("# ") for line in takewhile(lambda line: line.startswith("# "), text.split("\n")))
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "network.yaml")).write_text(text, encoding="utf-8")
        return replace(load(file), notes=notes)


def _compare(network: Network, file: Path) -> None:
    loaded = load(file)
    if lost := [switch for switch in network.switches if switch not in loaded.index]:
        raise InputError(f"the format cannot hold the name {lost[0]!r:.60}")
    for part in ("switches", "arcs", "positions", "demands"):
        if getattr(loaded, part) != getattr(network, part):
            raise InputError(f"its {part} would differ")


def _links(network: Network) -> Iterator[tuple[Arc, bool]]:
    """Each arc and whether it is one-way. One that its mirror image follows stands for both, which keeps the order."""
    arcs, position = network.arcs, 0
    while position < len(arcs):
        arc = arcs[position]
        mirror = Arc(arc.target, arc.source, arc.link, arc.capacity, arc.delay, arc.cost, arc.risks)
        both_ways = arcs[position + 1 : position + 2] == (mirror,)
        yield arc, not both_ways
        position += 1 + both_ways


def _exact_rate(rate: float) -> str:
    """Always with a unit, so that --unit leaves it alone."""
    for prefix, size in ("G", 1e9), ("M", 1e6), ("k", 1e3):
        if rate >= size and parse_rate(text := f"{rate / size:.12g}{prefix}") == rate:
            return text
    return f"{rate!r}".removesuffix(".0") + "bps"


def _write_yaml(network: Network, stream: IO[str]) -> None:
    limits.enforce(4 * len(network.demands) + 6 * len(network.arcs) // 2, limits.VALUES, "values")
    links: list[Any] = []
    for arc, directed in _links(network):
        link = [arc.source, arc.target, _exact_rate(arc.capacity), f"{arc.delay!r}".removesuffix(".0") + "ms", arc.cost]
        more: dict[str, Any] = {"directed": True} if directed else {}
        if arc.risks:
            more["risks"] = list(arc.risks)
        links.append(dict(zip(("from", "to", *_MEASURES), link, strict=True), **more) if more else link)
    places = {switch: list(network.positions.get(switch, ())) or None for switch in network.switches}
    document = {
        "version": version_for(network),
        "name": network.name,
        "switches": places if network.positions else list(network.switches),
        "links": links,
        "demands": [[*pair, _exact_rate(rate)] for pair, rate in network.demands.items()],
    }
    dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
    yaml.dump(document, stream, dumper, default_flow_style=None, sort_keys=False, allow_unicode=True, width=120)


def _write_graphml(network: Network, stream: IO[str]) -> None:
    """networkx would reorder the edges, and takes no graph that mixes directed and undirected ones."""
    root = Element("graphml", xmlns="http://graphml.graphdrawing.org/xmlns")
    for owner, keys in _GRAPHML_KEYS.items():
        for name, kind in keys.items():
            SubElement(root, "key", {"id": name, "for": owner, "attr.name": name, "attr.type": kind})

    def add(parent: Element, tag: str, attributes: dict[str, str], data: dict[str, Any]) -> Element:
        element = SubElement(parent, tag, attributes)
        for key, value in data.items():
            SubElement(element, "data", key=key).text = str(value)
        return element

    links = list(_links(network))
    directed = any(one_way for _, one_way in links)
    demands: dict[str, dict[str, float]] = {}
    for (source, target), rate in network.demands.items():
        demands.setdefault(source, {})[target] = rate
    about = {
        "name": network.name,
        "pathloom_version": version_for(network),
        "capacity_unit": "bit/s",
        "delay_unit": "ms",
    }
    about |= {"rate_unit": "bit/s", "demands": json.dumps(demands, ensure_ascii=False)} if demands else {}
    graph = add(root, "graph", {"edgedefault": "directed" if directed else "undirected"}, about)
    for switch in network.switches:
        add(graph, "node", {"id": str(switch)}, dict(zip("xy", network.positions.get(switch, ()), strict=False)))
    for arc in network.arcs if directed else (arc for arc, _ in links):
        ends = {"source": str(arc.source), "target": str(arc.target)}
        risks = {"risks": format_risks(arc.risks)} if arc.risks else {}
        add(graph, "edge", ends, {name: getattr(arc, name) for name in _MEASURES} | risks)
    indent(root)
    stream.write(f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, encoding="unicode")}\n')


def _write_csv(network: Network, stream: IO[str]) -> None:
    own_csv.write(network, _links(network), stream)


_WRITERS = {".yaml": _write_yaml, ".yml": _write_yaml, ".graphml": _write_graphml, ".csv": _write_csv}
