"""Hand a file or frame of demands to the reader of its format."""

from typing import Any

import numpy as np

from pathloom.formats.demands import demand_table
from pathloom.formats.demands.matrices import NPY_MAGIC, add_matrix, is_rate, read_npy
from pathloom.formats.demands.order import RowOrder
from pathloom.formats.demands.unnamed_matrix import refuse_if_list
from pathloom.formats.detect import detect
from pathloom.formats.draft import DemandDraft, TimedMatrix
from pathloom.formats.networks import own_yaml
from pathloom.formats.networks.graphs import graphml
from pathloom.formats.networks.research import pyntm, repetita, sndlib, totem
from pathloom.formats.text.fields import Field, Units
from pathloom.formats.text.file import FileName, TextFile
from pathloom.formats.text.frame import demands_as_text
from pathloom.formats.text.workbook import DEMAND_SHEETS, read_raw_or_sheet, to_text
from pathloom.formats.text.xml_tree import parse_xml
from pathloom.formats.text.yaml_text import Document
from pathloom.model.errors import InputError
from pathloom.model.frames import Frame, is_frame


def read_demands(given: FileName | Frame, traffic: DemandDraft, order: RowOrder, units: Units) -> None:
    """Fill `traffic.steps` with one matrix or more."""
    file = _read_frame(given, traffic, order, units) if is_frame(given) else _read_file(given, traffic, order, units)
    traffic.notes[:0] = file.notes
    traffic.steps = traffic.steps or [TimedMatrix("", traffic.rates)]
    if not any(step.demands for step in traffic.steps):
        traffic.notes.append(f"{file.name} holds no demand")


def _read_frame(frame: Frame, traffic: DemandDraft, order: RowOrder, units: Units) -> TextFile:
    file = demands_as_text(frame, traffic.find)
    file.units = units
    with file.locating():
        demand_table.read(file, traffic, order)
    return file


def _read_file(file_name: FileName, traffic: DemandDraft, order: RowOrder, units: Units) -> TextFile:
    file, raw, sheet = read_raw_or_sheet(file_name)
    file.units = units
    with file.locating():
        if raw.startswith(NPY_MAGIC):
            read_npy(raw, traffic, order, units.get("rate"))
        else:
            to_text(file, raw, sheet, DEMAND_SHEETS)
            del raw
            _read_text(file, traffic, order)
    return file


def _read_text(file: TextFile, traffic: DemandDraft, order: RowOrder) -> None:
    file_format = detect(file)
    if file_format in ("table", "intra", "catfish", "arrows"):
        demand_table.read(file, traffic, order)
    elif file_format == "repetita demands":
        repetita.read_demands(file, traffic)
    elif file_format == "pyntm":
        pyntm.read_demands(file, traffic)
    elif file_format == "sndlib":
        sndlib.read_native(file, traffic)
    elif file_format == "yaml":
        _read_document(Document(file), traffic, order)
    elif file_format == "xml" and (root := parse_xml(file)).tag in ("network", "TrafficMatrixFile"):
        (sndlib.read_xml if root.tag == "network" else totem.read_matrix)(root, file, traffic)
    elif file_format == "xml" and root.tag == "graphml" and (own := graphml.read(root, file).traffic.rates):
        file.line = 0
        for pair, rate in own.items():
            traffic.add(*pair, rate)
    else:
        file.line = 0
        raise InputError("holds no demands; expected a list or a matrix, or a file of SNDlib, Repetita, TOTEM or pyNTM")


def _read_document(document: Document, traffic: DemandDraft, order: RowOrder) -> None:
    """A list of demands, or a matrix as numpy's `tolist` gives it."""
    rows, size = document.data, len(order.switches)
    if not (isinstance(rows, list) and len(rows) == size and all(_is_row(row, size) for row in rows)):
        own_yaml.read_demands(document, traffic)
        return
    refuse_if_list(rows, traffic)
    rate, rates = Field("rate").assuming(document.units), []
    for index, row in enumerate(rows):
        with document.at(index):
            rates.append([rate.parse(cell or "0") for cell in row])
    switches = order.apply(traffic)
    add_matrix(traffic, switches, switches, np.array(rates))


def _is_row(row: Any, size: int) -> bool:
    return isinstance(row, list) and len(row) == size and all(is_rate(str(cell)) for cell in row)
