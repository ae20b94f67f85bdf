"""Tell a file's format from its content. The extension only decides which reader explains a broken file."""

import re
from typing import Literal, TypeAlias

from pathloom.formats.networks.graphs.edge_lines import ARROW
from pathloom.formats.text.file import TextFile
from pathloom.formats.text.header import find_header
from pathloom.model.errors import InputError

FileFormat: TypeAlias = Literal[
    "xml",
    "sndlib",
    "repetita",
    "repetita demands",
    "brite",
    "cch",
    "catfish",
    "gml",
    "yaml",
    "intra",
    "table",
    "dot",
    "edgelist",
    "arrows",
    "pyntm",
    "ndnsim",
]

_SEARCHED_CHARACTERS = 2**16
_FIRST_LINES: dict[FileFormat, str] = {
    "xml": r"<[?!a-z]",
    "sndlib": r"\?SNDlib|(META|NODES|DEMANDS)\s*\($",
    "repetita": r"NODES\s+\d+$",
    "repetita demands": r"DEMANDS\s+\d+$",
    "brite": r"Topology:\s*\(",
    "cch": r"\d+\s+@\S|-\d+\s+=",
    "yaml": r"\{|\[\s*($|[\[{\"\]])|---($|\s)|%YAML|- ",
}
_GML = re.compile(r"^[ \t]*graph\s*\[", re.M)
_DOT = re.compile(
    r'(?:\s|//.*\n|#.*\n|/\*(?:[^*]|\*(?!/))*\*/)*(strict\s+)?(di)?graph(\s+[\w.]+|\s*"[^"]*")?\s*\{', re.I
)
_EDGELIST = re.compile(r"[^{:]+[\s,;|]\{(\}|['\"].*)")
_YAML_SECTION = re.compile(r"^ *(links|demands|switches|nodes|edges|paths) *: *($|[\[{#&])", re.M)
_PYNTM = re.compile(r'^"?(INTERFACES|NODES|DEMANDS)_TABLE[",; \t]*$', re.M)
_NDNSIM = re.compile(r"^router[ \t]*$", re.M), re.compile(r"^link[ \t]*$", re.M)
_INTRA = re.compile(r"((?:[^\s,;|\"]|,\+)+ +){2}[-\d.]+")


def detect(file: TextFile) -> FileFormat:
    first, top = file.first_line(), file.text[:_SEARCHED_CHARACTERS]
    if not first:
        raise InputError("is empty")
    for file_format, pattern in _FIRST_LINES.items():
        if re.match(pattern, first, re.I):
            return file_format
    if _PYNTM.search(top):
        return "pyntm"
    if (routers := _NDNSIM[0].search(top)) and _NDNSIM[1].search(file.text, routers.end()):
        return "ndnsim"
    if _DOT.match(top):
        return "dot"
    if _GML.search(top):
        return "gml"
    if _YAML_SECTION.search(top):
        return "yaml"
    if _EDGELIST.fullmatch(first):
        return "edgelist"
    if find_header(file):
        return "table"
    if first.isdigit():
        return "catfish"
    if file.suffix in (".yaml", ".yml", ".json") or re.match(r"[a-z]+:($| )", first):
        return "yaml"
    if file.suffix == ".gml":
        return "gml"
    if _has_arrow(first):
        return "arrows"
    return "intra" if file.suffix == ".intra" or _INTRA.fullmatch(first) else "table"


def _has_arrow(line: str) -> bool:
    """Between two names. In a row of cells, `a--b` and `a - b` may be one name, and `-` an empty cell."""
    found = ARROW.search(line)
    if not found or not line[: found.start()].strip() or re.search("[,;|\t]", line[: found.start()].strip()):
        return False
    if found[0].strip("-"):
        return True
    return not re.search("[,;|\t]", line.rstrip(";")) and (len(line.split()) == 1 or found[0] in line.split())
