"""Read Repetita's `.graph` and `.demands` files. Rows name a switch by its position, and count in kbit/s."""

from collections.abc import Sequence

from pathloom.formats.draft import DemandDraft, LinkEntry, NetworkDraft
from pathloom.formats.text.fields import Field, parse_coordinate, parse_count
from pathloom.formats.text.file import TextFile
from pathloom.formats.text.sections import counted_rows, expect_end
from pathloom.model.errors import InputError

_CAPACITY, _RATE, _DELAY, _COST = Field("capacity", 1e3), Field("rate", 1e3), Field("delay"), Field("cost")
_LONGEST_DELAY_MS = 300


def read_graph(file: TextFile) -> NetworkDraft:
    draft = NetworkDraft()
    lines = file.lines()
    for *label, x, y in counted_rows(file, lines, "NODES", "label x y"):
        draft.declare(str(len(draft.labels)), " ".join(label), (parse_coordinate(x), parse_coordinate(y)))
    keys = list(draft.labels)
    for _, tail, head, weight, capacity, delay, *_ in counted_rows(
        file, lines, "EDGES", "label src dest weight bw delay"
    ):
        measures = _CAPACITY.parse(capacity), _DELAY.parse(delay), _COST.parse(weight)
        draft.connect(LinkEntry(_switch(tail, keys), _switch(head, keys), True, *measures))
    expect_end(lines)

    if not any(x or y for x, y in draft.positions.values()):
        draft.positions.clear()
    # Delays are in microseconds, except that the Rocketfuel instances kept milliseconds. Those have no coordinates, as
    # some from the Topology Zoo have not either, and names such as `San+Jose,+CA4062`.
    rocketfuel = not draft.positions and any(",+" in label for label in draft.labels.values())
    if rocketfuel and 0 < max((link.delay or 0 for link in draft.links), default=0) <= _LONGEST_DELAY_MS:
        draft.notes.append("read delays as milliseconds, as in Repetita's Rocketfuel files, not as microseconds")
    else:
        for link in draft.links:
            link.delay = (link.delay or 0) / 1000
    return draft


def read_demands(file: TextFile, traffic: DemandDraft) -> None:
    switches = list(traffic.switches)
    lines = file.lines()
    for _, tail, head, rate, *_ in counted_rows(file, lines, "DEMANDS", "label src dest bw"):
        traffic.add(_switch(tail, switches), _switch(head, switches), _RATE.parse(rate))
    expect_end(lines)


def _switch(word: str, switches: Sequence[str]) -> str:
    position = parse_count(word, "switch")
    if position >= len(switches):
        raise InputError(f"unknown switch {position}: the network has {len(switches)}, counted from 0")
    return switches[position]
