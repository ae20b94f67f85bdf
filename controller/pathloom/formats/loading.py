"""Load a network with one matrix of demands, or with a whole series of them."""

import gc
import os
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from pathlib import PurePath

from pathloom.formats.demands import generated
from pathloom.formats.demands.matrices import largest_rate, scaled
from pathloom.formats.demands.order import default_order, read_order
from pathloom.formats.demands.readers import read_demands
from pathloom.formats.detect import FileFormat, detect
from pathloom.formats.draft import DemandDraft, NetworkDraft, TimedMatrix
from pathloom.formats.networks import catalog
from pathloom.formats.networks.finish import finish, note_small_demands, unique_names
from pathloom.formats.networks.readers import read_draft
from pathloom.formats.text.fields import RATE_FIELDS, Units
from pathloom.formats.text.file import FileName, TextFile
from pathloom.formats.text.frame import FRAME_NAME, links_as_text
from pathloom.formats.text.workbook import LINK_SHEETS, read_text_or_sheet
from pathloom.model.errors import InputError
from pathloom.model.frames import Frame, is_frame
from pathloom.model.network import Demands, Network
from pathloom.model.units import parse_number, parse_rate, rate_unit


@dataclass(frozen=True)
class Series:
    """A network with a series of traffic matrices.

    The network's own demands are the first matrix. `times` has the file's label for each, or "".
    """

    network: Network
    matrices: tuple[Demands, ...]
    times: tuple[str, ...]


def load(
    file_or_name: FileName | Frame,
    demands: FileName | Frame | None = None,
    *,
    capacity: str | float | None = None,
    step: int | str | None = None,
    scale: float | str | None = None,
    unit: str | None = None,
    order: FileName | None = None,
) -> Network:
    """Read a network from a file, from standard input (`-`), or by a built-in name such as `sndlib/polska`.

    `demands` replaces the network's own: a file, or `gravity` or `uniform` to generate them. `step` picks the matrix
    of a series, from 0, and `scale` multiplies every demand. `order` is a file that names the rows of a matrix that
    has no names. `capacity`, such as `10G`, is for the links that have none, and `unit`, such as `Mbps`, for the
    capacities and rates that are bare numbers.

    A pandas frame may stand for either file.

    Switches are named by text, rates are in bit/s and delays in milliseconds. `Network.notes` says what was
    defaulted, renamed or dropped. Bad input raises `InputError`, with file and line.

    >>> load("sndlib/polska")
    <Network sndlib/polska: 12 switches, 36 arcs, 66 demands>
    """
    if step is not None and not (str(step).isdecimal() and len(str(step)) < 20):
        raise InputError(f"step: expected a whole number, counted from 0, not {step!r:.40}")
    series = load_series(file_or_name, demands, capacity=capacity, scale=scale, unit=unit, order=order)
    count, file = len(series.matrices), _name_of(file_or_name if demands is None else demands)
    if step is None and count > 1:
        times = f", {series.times[0]:.40} to {series.times[-1]:.40}" if series.times[0] else ""
        raise InputError(f"{file}: holds a series of {count} matrices{times}; pick one with --step 0 to {count - 1}")
    if int(step or 0) >= count:
        holds = f"steps 0 to {count - 1}" if count > 1 else "no series, only step 0"
        raise InputError(f"step: there is no step {step}; {file} holds {holds}")
    return replace(series.network, demands=series.matrices[int(step or 0)])


def load_series(
    file_or_name: FileName | Frame,
    demands: FileName | Frame | None = None,
    *,
    capacity: str | float | None = None,
    scale: float | str | None = None,
    unit: str | None = None,
    order: FileName | None = None,
) -> Series:
    """As `load`, with every step. Demands that are no series give one matrix."""
    if sum(isinstance(file, str) and file == "-" for file in (file_or_name, demands, order)) > 1:
        raise InputError("standard input can hold the network or the demands, not both")
    units = _units(unit)
    with _argument("capacity"):
        default = None if capacity is None else _positive(parse_rate(capacity, units.get("capacity", 1.0)))
    with _argument("scale"):
        factor = 1.0 if scale is None else _positive(parse_number(scale))
    network, draft = _read_network(file_or_name, default, units)

    if demands is None:
        traffic, steps = draft.traffic, [TimedMatrix("", network.demands)]
    else:
        names = unique_names(draft, [])
        hosts = {host: names[switch] for host, switch in draft.traffic.hosts.items()}
        traffic = DemandDraft({name: name for name in names.values()}, hosts)
        if model := generated.model_named(demands):
            traffic.steps.append(TimedMatrix("", generated.generate(model, network, traffic.notes)))
        else:
            rows = default_order(names, hosts) if order is None else read_order(order, traffic)
            read_demands(demands, traffic, rows, units)
        steps = traffic.steps
    if order is not None and demands is None:
        raise InputError("order: it names the rows of a matrix; give that with --demands")
    with _argument("scale"):
        matrices = tuple(scaled(step.demands, factor) for step in steps)
    notes = (*network.notes, *traffic.all_notes(), *note_small_demands(network, max(map(largest_rate, matrices))))
    return Series(replace(network, demands=matrices[0], notes=notes), matrices, tuple(step.time for step in steps))


def _read_network(file_or_name: FileName | Frame, capacity: float | None, units: Units) -> tuple[Network, NetworkDraft]:
    built_in = catalog.find(os.fspath(file_or_name)) if isinstance(file_or_name, str | PurePath) else None
    file_format: FileFormat | None = None
    if built_in:
        file, file_format = TextFile(built_in), "yaml"
    elif is_frame(file_or_name):
        file, file_format = links_as_text(file_or_name), "table"
    else:
        file = read_text_or_sheet(file_or_name, LINK_SHEETS)
    file.units = units
    with file.locating():
        file_format = file_format or detect(file)
        # pydot's parser leaves cycles at every token.
        with nullcontext() if file_format == "dot" else _without_garbage_collection():
            draft = catalog.read(built_in, units) if built_in else read_draft(file, file_format)
            draft.name = draft.name or file.stem
            file.line = 0
            network = finish(draft, capacity, bool(units))
    return replace(network, notes=(*file.notes, *network.notes)), draft


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Readers make millions of objects and no cycles, and the collector would walk them again and again."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def _name_of(file: FileName | Frame) -> str:
    return FRAME_NAME if is_frame(file) else os.fspath(file)


def _units(unit: str | None) -> Units:
    if unit is None:
        return {}
    with _argument("unit"):
        size = rate_unit(unit.strip(), unit) if isinstance(unit, str) and unit.strip() else None
        if not size:
            raise InputError(f"{unit!r:.40} is not a unit of rate; write it like Mbps or kbit/s")
    return dict.fromkeys(RATE_FIELDS, size)


def _positive(number: float) -> float:
    if not number:
        raise InputError("must be more than 0")
    return number


@contextmanager
def _argument(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
