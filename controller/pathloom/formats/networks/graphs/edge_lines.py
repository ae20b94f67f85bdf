"""Read one link a line, with an arrow (`a -> b 10G`) or as networkx's `write_edgelist` does (`a b {'weight': 2}`)."""

import ast
import re
from typing import Any

from pathloom.formats.draft import LinkEntry, NetworkDraft
from pathloom.formats.networks.graphs.attributes import add_edge
from pathloom.formats.networks.link_list import merge_whole_numbers
from pathloom.formats.text.fields import Field
from pathloom.formats.text.file import TextFile
from pathloom.model.errors import InputError
from pathloom.model.units import delay_unit

_ONE_WAY = r"-{1,3}>|=>|\N{RIGHTWARDS ARROW}"
ARROW = re.compile(rf"<-{{1,3}}>|<=>|\N{{LEFT RIGHT ARROW}}|({_ONE_WAY})|(<-{{1,3}})|(?<= )-{{1,3}}(?= )|--")
_MEASURE = re.compile(r"(?:[ \t]*[,:;][ \t]*|[ \t]+)(\d[\d.]*(?:e[-+]?\d+)?(?: ?([A-Za-z/]+))?)$")
_NAME = re.compile(r"\([^()]*\)|[^\s,;|()]+")
# numpy 2 prints its scalars as calls, and Python its infinity as a name.
_SCALAR = re.compile(r"\bnp\.\w+\(([^()]*)\)")
_NOT_FINITE = re.compile(r"(?<=: )(inf|nan)(?=[,}])")
_LONGEST_LINE = 10_000


def read_edgelist(file: TextFile) -> NetworkDraft:
    draft = NetworkDraft(units=file.units)
    for line in file.lines():
        ends, brace, rest = line.partition("{")
        names = _NAME.findall(ends) if "\t" not in ends else [name.strip() for name in ends.strip().split("\t")]
        if len(names) != 2:
            names = [name.strip() for name in re.split("[,;|]", ends) if name.strip()]
        if len(names) != 2 or not brace:
            raise InputError("expected 'source target {attributes}'; for names with spaces, write with delimiter=','")
        for name in names:
            if name not in draft.labels:
                draft.declare(name)
        add_edge(draft, names[0], names[1], None, _attributes(brace + rest, file))
    merge_whole_numbers(draft, file)
    return draft


def _attributes(text: str, file: TextFile) -> dict[str, Any]:
    if text == "{}":
        return {}
    try:
        literal = _NOT_FINITE.sub(r"'\1'", _SCALAR.sub(r"\1", text[:_LONGEST_LINE]))
        attributes = ast.literal_eval(literal)
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        attributes = None
    if not isinstance(attributes, dict):
        raise InputError(f"{text!r:.60} is not a dictionary of plain values{file.cut_hint()}")
    return {str(key): value for key, value in attributes.items()}


def read_arrows(file: TextFile) -> NetworkDraft:
    """`->` is one direction; `--` and `<->` are both. A line may chain links, and end with their measures."""
    draft = NetworkDraft()
    for line in file.lines(("#", "//")):
        line = line.rstrip(";, ")
        arrows = list(ARROW.finditer(line))
        if not arrows:
            raise InputError("expected a link such as 'a -> b' or 'a -- b', as on the first line")
        last, measures = _without_measures(line[arrows[-1].end() :].strip())
        starts = [0, *(arrow.end() for arrow in arrows)]
        names = [*(line[start : arrow.start()] for start, arrow in zip(starts, arrows, strict=False)), last]
        names = [name.strip().strip('"') for name in names]
        for arrow, tail, head in zip(arrows, names, names[1:], strict=False):
            if re.search(r"[\[\]{}=:;]|, ", tail + head):
                raise InputError("expected 'a -> b', then at most a capacity and a delay; DOT needs its 'digraph {'")
            ends = (head, tail) if arrow[2] else (tail, head)
            draft.mention(LinkEntry(*ends, bool(arrow[1] or arrow[2]), **measures))
    if any(link.directed for link in draft.links):
        draft.notes.append("read each -> as one direction (write -- or <-> for a link that runs both ways)")
    return draft


def _without_measures(text: str) -> tuple[str, dict[str, Any]]:
    measures: dict[str, Any] = {}
    while found := _MEASURE.search(text[-200:]):
        if not found[2]:
            doubt = "it may be a capacity, a delay, a cost or part of the name"
            raise InputError(f"{found[1]!r} is ambiguous: {doubt}; give it a unit, or put the name in quotes")
        name = "delay" if delay_unit(found[2]) else "capacity"
        if name in measures:
            raise InputError(f"the line gives the {name} twice")
        measures[name] = Field(name).parse(found[1])
        text = text.removesuffix(found[0])
    return text, measures
