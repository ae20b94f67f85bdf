"""Matrices of rates as arrays: from a table's cells or a `.npy` file to the network's demands."""

import io
import math
from collections.abc import Sequence

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from pathloom.formats.demands.order import RowOrder
from pathloom.formats.draft import DemandDraft, TimedMatrix
from pathloom.formats.text import limits
from pathloom.formats.text.fields import Field
from pathloom.formats.text.table import NO_VALUE, Table, is_quantity
from pathloom.model.demands import DemandMatrix
from pathloom.model.errors import InputError
from pathloom.model.network import Demands

Rates = NDArray[np.float64]

NPY_MAGIC = b"\x93NUMPY"
_NO_DEMAND = NO_VALUE | {"x"}
_UNKNOWN = ("na", "n/a", "#n/a", "<na>")


def is_rate(cell: str) -> bool:
    """Whether a cell can stand in a matrix."""
    return is_quantity(cell) or cell.lower() in _NO_DEMAND


def read_rates(table: Table, cells: Sequence[str], rate: Field, diagonal: slice, traffic: DemandDraft) -> Rates:
    """One row of a table. The `diagonal` cells are no demands, so they may be NaN or infinite."""
    if table.has_plain_numbers:
        try:
            numbers = np.array(cells, np.float64)
        except ValueError:
            pass
        else:
            numbers = in_unit(numbers, rate.unit)
            if ((numbers >= 0) & (numbers < np.inf)).all():
                return numbers
    numbers, own = np.zeros(len(cells)), range(len(cells))[diagonal]
    for position, cell in enumerate(cells):
        word = cell.lower()
        if word in _NO_DEMAND or (position in own and word in ("nan", "inf")):
            traffic.odd["dropped {} with no rate (NA)"] += word in _UNKNOWN and position not in own
        elif cell != "0":
            numbers[position] = table.number(cell, rate)
    return numbers


def in_unit(numbers: Rates, unit: float | None) -> Rates:
    """Bit/s, with the product's rounding error removed: 4.1 Mbit/s is exactly 4100000."""
    if unit in (None, 1):
        return numbers
    with np.errstate(over="ignore", invalid="ignore"):
        rates = numbers * (unit or 1)
        whole = np.rint(rates)
        return np.where(abs(rates - whole) <= np.spacing(whole) * (whole > 0), whole, rates)


def add_matrix(
    traffic: DemandDraft, sources: Sequence[str], targets: Sequence[str], rates: Rates, time: str = ""
) -> None:
    """Add a step, whose rows and columns belong to these switches."""
    size = len(traffic.switches)
    # A few rows in a large network are no reason for a square of all its switches.
    used = {*sources, *targets}
    switches = [switch for switch in traffic.switches if switch in used] if 2 * len(used) < size else traffic.switches
    limits.enforce((len(traffic.steps) + 1) * len(switches) ** 2, limits.MATRIX_CELLS, "cells in all matrices")
    index = {switch: position for position, switch in enumerate(switches)}
    cells = np.ix_([index[name] for name in sources], [index[name] for name in targets])
    square = np.zeros((len(index), len(index)))
    if len(set(sources)) == len(sources) and len(set(targets)) == len(targets):
        square[cells] = rates
    else:  # The hosts of one switch add up.
        with np.errstate(over="ignore"):
            np.add.at(square, cells, rates)
    traffic.odd["dropped {} from a switch to itself"] += int((square.diagonal() > 0).sum())
    traffic.steps.append(TimedMatrix(time, DemandMatrix(switches, square)))


def read_npy(raw: bytes, traffic: DemandDraft, order: RowOrder, unit: float | None) -> None:
    """One matrix or a series, each square or flattened."""
    array, size = _parse_npy(raw), len(order.switches)
    if not {array.shape, array.shape[1:]} & {(size, size), (size * size,)}:
        shapes = f"({size}, {size}), (steps, {size}, {size}) or (steps, {size * size})"
        raise InputError(f"the array has shape {array.shape}; {size} switches need {shapes}")
    switches = order.apply(traffic)
    for matrix in array.reshape(-1, size, size):
        add_matrix(traffic, switches, switches, in_unit(matrix.astype(np.float64), unit))


def _parse_npy(raw: bytes) -> NDArray[np.generic]:
    """`numpy.load` would first reserve whatever size the header claims."""
    stream = io.BytesIO(raw)
    try:
        read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
        shape, by_column, kind = read_header(stream)
    except Exception as error:  # noqa: BLE001 - numpy passes on whatever Python's tokenizer and parser raise.
        raise InputError(f"the header of this .npy file is damaged ({type(error).__name__})") from None
    if kind.kind not in "iuf":
        raise InputError(f"the array holds {kind.name}, not numbers; save it with .astype(float)")
    if min(shape, default=1) < 1:
        raise InputError("the array is empty")
    if math.prod(shape) * kind.itemsize != len(raw) - stream.tell():
        raise InputError(f"the data does not fill the shape {shape} exactly; is the file cut short?")
    return np.frombuffer(raw, kind, offset=stream.tell()).reshape(shape, order="F" if by_column else "C")


def largest_rate(demands: Demands) -> float:
    return float(demands.array.max()) if isinstance(demands, DemandMatrix) else max(demands.values(), default=0.0)


def scaled(demands: Demands, factor: float) -> Demands:
    if factor == 1:
        return demands
    if math.isinf(largest_rate(demands) * factor):
        raise InputError(f"{factor:g} makes the demands too large")
    if isinstance(demands, DemandMatrix):
        return DemandMatrix(demands.switches, demands.array * factor)
    return {pair: rate * factor for pair, rate in demands.items() if rate * factor}
