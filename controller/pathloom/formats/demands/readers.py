"""The reader that each kind of demand file needs."""

from typing import Any

import numpy as np

from pathloom.formats.demands import demand_table
from pathloom.formats.demands.matrices import NPY_MAGIC, add_matrix, is_rate, read_npy
from pathloom.formats.demands.order import Order
from pathloom.formats.demands.unnamed_matrix import refuse_if_list
from pathloom.formats.detect import detect
from pathloom.formats.draft import Step, Traffic
from pathloom.formats.networks import own_yaml
from pathloom.formats.networks.graphs import graphml
from pathloom.formats.networks.research import pyntm, repetita, sndlib, totem
from pathloom.formats.text.fields import Field, Units
from pathloom.formats.text.frame import demands_as_text
from pathloom.formats.text.source import FileName, Source
from pathloom.formats.text.workbook import DEMAND_SHEETS, read_raw_or_sheet, to_text
from pathloom.formats.text.xml_tree import parse_xml
from pathloom.formats.text.yaml_text import Document
from pathloom.model.errors import InputError
from pathloom.model.frames import Frame, is_frame


def read_demands(file: FileName | Frame, traffic: Traffic, order: Order, units: Units) -> None:
    """Fill `traffic.steps` with one matrix or more."""
    source = _read_frame(file, traffic, order, units) if is_frame(file) else _read_file(file, traffic, order, units)
    traffic.notes[:0] = source.notes
    traffic.steps = traffic.steps or [Step("", traffic.rates)]
    if not any(step.demands for step in traffic.steps):
        traffic.notes.append(f"{source.name} holds no demand")


def _read_frame(frame: Frame, traffic: Traffic, order: Order, units: Units) -> Source:
    source = demands_as_text(frame, traffic.find)
    source.units = units
    with source.locating():
        demand_table.read(source, traffic, order)
    return source


def _read_file(file: FileName, traffic: Traffic, order: Order, units: Units) -> Source:
    source, raw, sheet = read_raw_or_sheet(file)
    source.units = units
    with source.locating():
        if raw.startswith(NPY_MAGIC):
            read_npy(raw, traffic, order, units.get("rate"))
        else:
            to_text(source, raw, sheet, DEMAND_SHEETS)
            del raw
            _read_text(source, traffic, order)
    return source


def _read_text(source: Source, traffic: Traffic, order: Order) -> None:
    kind = detect(source)
    if kind in ("table", "intra", "catfish", "arrows"):
        demand_table.read(source, traffic, order)
    elif kind == "repetita demands":
        repetita.read_demands(source, traffic)
    elif kind == "pyntm":
        pyntm.read_demands(source, traffic)
    elif kind == "sndlib":
        sndlib.read_native(source, traffic)
    elif kind == "yaml":
        _read_document(Document(source), traffic, order)
    elif kind == "xml" and (root := parse_xml(source)).tag in ("network", "TrafficMatrixFile"):
        (sndlib.read_xml if root.tag == "network" else totem.read_matrix)(root, source, traffic)
    elif kind == "xml" and root.tag == "graphml" and (own := graphml.read(root, source).traffic.rates):
        source.line = 0
        for pair, rate in own.items():
            traffic.add(*pair, rate)
    else:
        source.line = 0
        raise InputError("holds no demands; expected a list or a matrix, or a file of SNDlib, Repetita, TOTEM or pyNTM")


def _read_document(document: Document, traffic: Traffic, order: Order) -> None:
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
