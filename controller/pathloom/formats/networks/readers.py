"""Hand a network file to the reader of its format."""

from collections.abc import Callable

from pathloom.formats.detect import FileFormat
from pathloom.formats.draft import NetworkDraft
from pathloom.formats.networks import link_list, own_yaml
from pathloom.formats.networks.graphs import dot, edge_lines, gml, graphml, node_link
from pathloom.formats.networks.research import brite, ndnsim, pyntm, repetita, rocketfuel, sndlib, totem
from pathloom.formats.text.file import TextFile
from pathloom.formats.text.second_table import refuse_second_section
from pathloom.formats.text.xml_tree import Element, parse_xml
from pathloom.formats.text.yaml_text import Document
from pathloom.model.errors import InputError

_XML_READERS: dict[str, Callable[[Element, TextFile], NetworkDraft]] = {
    "graphml": graphml.read,
    "network": sndlib.read_xml,
    "domain": totem.read_domain,
}
_OWN_UNITS = {"repetita": "Repetita counts in kbit/s", "brite": "BRITE counts in Mbit/s"}


def _read_xml(file: TextFile) -> NetworkDraft:
    root = parse_xml(file)
    file.line = root.line
    if root.tag == "TrafficMatrixFile":
        raise InputError("holds demands but no links; give it with --demands")
    if root.tag not in _XML_READERS:
        raise InputError(f"expected GraphML, or the XML of SNDlib or TOTEM, not <{root.tag:.40}>")
    return _XML_READERS[root.tag](root, file)


def _read_yaml(file: TextFile) -> NetworkDraft:
    document = Document(file)
    return node_link.read(document) if node_link.recognises(document.data) else own_yaml.read(document)


_READERS: dict[FileFormat, Callable[[TextFile], NetworkDraft]] = {
    "arrows": edge_lines.read_arrows,
    "brite": brite.read,
    "cch": rocketfuel.read_cch,
    "dot": dot.read,
    "edgelist": edge_lines.read_edgelist,
    "gml": gml.read,
    "intra": rocketfuel.read_intra,
    "ndnsim": ndnsim.read,
    "pyntm": pyntm.read,
    "repetita": repetita.read_graph,
    "sndlib": sndlib.read_native,
    "table": link_list.read_links,
    "xml": _read_xml,
    "yaml": _read_yaml,
}


def read_draft(file: TextFile, file_format: FileFormat) -> NetworkDraft:
    if file_format == "catfish":
        raise InputError(
            "starts with a count, as flows for `pathloom decompose` do; in a list of links, remove that line"
        )
    if file_format == "repetita demands":
        raise InputError("holds demands but no links; give it with --demands")
    if file.units and file_format in _OWN_UNITS:
        file.notes.append(f"--unit does not apply to {file.name}: {_OWN_UNITS[file_format]}")
    if file_format in ("table", "intra", "arrows", "edgelist"):
        refuse_second_section(file, demands=False)
    return _READERS[file_format](file)
