"""Read SNDlib's native and XML formats. A demand matrix is a network file without links.

A link's cost is its routing cost, and its delay comes from geographic coordinates.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from pathloom.formats.draft import DemandDraft, LinkEntry, NetworkDraft
from pathloom.formats.text.fields import Field, Units, parse_coordinate
from pathloom.formats.text.file import TextFile
from pathloom.formats.text.xml_tree import Element
from pathloom.model.errors import InputError, suggestion
from pathloom.model.units import parse_number
from pathloom.model.wording import counted

_UNITS = {"BITSPERSEC": 1.0, "BITPERSEC": 1.0, "KBITPERSEC": 1e3, "MBITPERSEC": 1e6, "GBITPERSEC": 1e9}
_SECTIONS = ("META", "NODES", "LINKS", "DEMANDS", "ADMISSIBLE_PATHS")
_SECTION = re.compile(r"([A-Za-z_]+)\s*\(\s*(\))?")


@dataclass
class _Reader:
    """Fills in a draft from the nodes, links and demands of either of SNDlib's formats.

    With `elsewhere`, demands go there, to be checked against another network.
    """

    elsewhere: DemandDraft | None
    assumed: Units
    draft: NetworkDraft = field(default_factory=NetworkDraft)
    unit: float | None = None
    from_modules: int = 0
    hop_limits: int = 0

    def set_unit(self, word: str) -> None:
        if word.upper() not in _UNITS:
            raise InputError(f"unit {word!r:.40} is not one of {', '.join(_UNITS)}")
        self.unit = _UNITS[word.upper()]

    def rate(self, what: str, value: str) -> float:
        return Field(what, self.unit or self.assumed.get(what, 1e6)).parse(value)

    def node(self, name: str, coordinates: list[str]) -> None:
        x_y = [parse_coordinate(value) for value in coordinates]
        self.draft.declare(name, position=(x_y[0], x_y[1]) if x_y else None)

    def link(self, ends: list[str], installed: str, cost: str, modules: list[str]) -> None:
        sizes = [self.rate("capacity", size) for size in modules]
        capacity = self.rate("capacity", installed or "0")
        self.from_modules += not capacity and any(sizes)
        capacity_or_none = capacity or min(filter(None, sizes), default=None)
        self.draft.connect(LinkEntry(ends[0], ends[1], capacity=capacity_or_none, cost=parse_number(cost or "0")))

    def demand(self, ends: list[str], value: str, hop_limit: str) -> None:
        self.hop_limits += hop_limit.upper() not in ("", "UNLIMITED")
        (self.elsewhere or self.draft.traffic).add(ends[0], ends[1], self.rate("rate", value))

    def done(self, geographic: bool | None = None) -> NetworkDraft:
        draft = self.draft
        draft.geographic = draft.looks_geographic() if geographic is None else geographic
        draft.drop_zero_costs()
        if self.from_modules:
            draft.notes.append(
                f"{counted(self.from_modules, 'link')} with nothing pre-installed: took the smallest module"
            )
        traffic = self.elsewhere or draft.traffic
        if self.unit is None and not self.assumed:
            (traffic if self.elsewhere else draft).notes.append("no unit given: read rates as Mbit/s")
        if self.hop_limits:
            traffic.notes.append(f"ignored the hop limit of {counted(self.hop_limits, 'demand')}")
        return draft


def read_xml(root: Element, file: TextFile, elsewhere: DemandDraft | None = None) -> NetworkDraft:
    reader = _Reader(elsewhere, file.units)

    def each(*tags: str) -> Iterator[Element]:
        for element in root.find(*tags):
            file.line = element.line
            yield element

    def ends(element: Element) -> list[str]:
        return [element.text_of("source"), element.text_of("target")]

    for unit in each("meta", "unit"):
        reader.set_unit(unit.text)
    for node in each("networkStructure", "nodes", "node"):
        placed = any(node.find("coordinates"))
        reader.node(node.attribute("id"), [node.text_of("coordinates", axis) for axis in "xy" if placed])
    for link in each("networkStructure", "links", "link"):
        modules = [size.text for size in link.find("additionalModules", "addModule", "capacity")]
        reader.link(ends(link), link.text_of("preInstalledModule", "capacity"), link.text_of("routingCost"), modules)
    for demand in each("demands", "demand"):
        reader.demand(ends(demand), demand.text_of("demandValue"), demand.text_of("maxPathLength"))
    kinds = [nodes.attributes.get("coordinatesType") for nodes in root.find("networkStructure", "nodes")]
    return reader.done(kinds[0] == "geographical" if any(kinds) else None)


def read_native(file: TextFile, elsewhere: DemandDraft | None = None) -> NetworkDraft:
    reader = _Reader(elsewhere, file.units)
    lines = file.lines(comment=("#", "?"))
    seen = set()
    for line in lines:
        opening = _SECTION.fullmatch(line)
        if not opening or (section := opening[1].upper()) not in _SECTIONS:
            raise InputError(
                f"expected a section such as 'NODES (', not {line!r:.60}{suggestion(line[:20], _SECTIONS)}"
            )
        seen.add(section)
        if not opening[2]:
            for row in _section(section, lines):
                _read_row(reader, section, row)
    for section in ("NODES", "LINKS", "DEMANDS"):
        if section not in seen and (section == "DEMANDS" or not elsewhere):
            raise InputError(f"the {section} section is missing; is the file cut short? If not, add '{section} ( )'")
    return reader.done()


def _section(section: str, lines: Iterator[str]) -> Iterator[str]:
    """The rows up to the closing bracket. Admissible paths nest, and are skipped: Pathloom finds its own."""
    depth = 1
    for line in lines:
        if section == "ADMISSIBLE_PATHS":
            depth += line.count("(") - line.count(")")
            if depth <= 0:
                return
        elif line == ")":
            return
        else:
            yield line
    raise InputError(f"the {section} section is never closed; is the file cut short?")


def _read_row(reader: _Reader, section: str, row: str) -> None:
    match section, row.replace("(", " ( ").replace(")", " ) ").replace("=", " = ", section == "META").split():
        case "META", ["unit", "=", word]:
            reader.set_unit(word)
        case "META", _:
            pass
        case "NODES", [name]:
            reader.node(name, [])
        case "NODES", [name, "(", x, y, ")"]:
            reader.node(name, [x.rstrip(","), y])
        case "NODES", _:
            raise InputError("expected 'name ( longitude latitude )'")
        case "LINKS", [_, "(", one, other, ")", installed, _, cost, _, "(", *modules, ")"] if len(modules) % 2 == 0:
            reader.link([one, other], installed, cost, modules[::2])
        case "LINKS", _:
            raise InputError("expected 'name ( source target ) capacity cost routing_cost setup_cost ( modules )'")
        case "DEMANDS", [_, "(", one, other, ")", _, value, hop_limit]:
            reader.demand([one, other], value, hop_limit)
        case _:
            raise InputError("expected 'name ( source target ) routing_unit value max_path_length'")
