"""ndnSIM's annotated topologies: a section `router` of nodes, then a section `link`."""

from itertools import dropwhile

from pathloom.formats.draft import Draft, Link
from pathloom.formats.text.fields import Field, parse_coordinate
from pathloom.formats.text.source import Source
from pathloom.formats.text.wording import counted
from pathloom.model.errors import InputError

_DELAY = Field("delay", 1e3)  # ns-3 reads a bare time as seconds.


def read(source: Source) -> Draft:
    """A router is `name [city [y x]]`, and a link `from to [capacity [metric [delay ...]]]`, in both directions."""
    draft = Draft()
    lines = dropwhile(lambda words: words != ["router"], map(_words, source.lines()))
    next(lines, None)
    for name, *rest in lines:
        if name == "link" and not rest:
            break
        draft.declare(name, position=(parse_coordinate(rest[2]), parse_coordinate(rest[1])) if rest[2:] else None)

    fields = Field("capacity").assuming(source.units), Field("cost"), _DELAY
    listed, repeats = set(), 0
    for words in lines:
        if len(words) < 2:
            raise InputError(f"expected 'from to capacity metric delay'{source.cut_hint()}")
        tail, head, *values = words
        if (head, tail) in listed:
            repeats += 1
            continue
        listed.add((tail, head))
        link = Link(tail, head, False)
        for field, value in zip(fields, values, strict=False):
            setattr(link, field.name, field.parse(value))
        draft.connect(link)
    if repeats:
        draft.notes.append(f"dropped {counted(repeats, 'link')} listed before in the other direction, as ndnSIM does")
    return draft


def _words(line: str) -> list[str]:
    return line.replace("\t", " ").partition(" #")[0].split()
