"""Read the output of the BRITE topology generator, which counts in Mbit/s and milliseconds."""

from itertools import dropwhile

from pathloom.formats.draft import LinkEntry, NetworkDraft
from pathloom.formats.text.fields import Field, parse_coordinate
from pathloom.formats.text.file import TextFile
from pathloom.formats.text.sections import counted_rows, expect_end

_CAPACITY, _DELAY = Field("capacity", 1e6), Field("delay")
_NO_DELAY = ("-1", "-1.0", "-1.00")  # BRITE's mark for a link between two ASes.


def read(file: TextFile) -> NetworkDraft:
    draft = NetworkDraft()
    lines = dropwhile(lambda line: line.lower().startswith(("topology", "model")), file.lines())
    for name, x, y, *_ in counted_rows(file, lines, "Nodes", "id x y indegree outdegree AS type"):
        draft.declare(name, position=(parse_coordinate(x), parse_coordinate(y)))
    for row in counted_rows(file, lines, "Edges", "id from to length delay bandwidth ASfrom ASto type"):
        _, tail, head, _, delay, capacity, *rest = row
        milliseconds = None if delay in _NO_DELAY else _DELAY.parse(delay)
        draft.connect(LinkEntry(tail, head, rest[-1] == "D", _CAPACITY.parse(capacity), milliseconds))
    expect_end(lines)
    return draft
