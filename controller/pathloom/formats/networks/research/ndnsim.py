"""Read ndnSIM's annotated topologies: a section `router` of nodes, then a section `link`."""

from itertools import dropwhile

from pathloom.formats.draft import LinkEntry, NetworkDraft
from pathloom.formats.text.fields import Field, parse_coordinate
from pathloom.formats.text.file import TextFile
from pathloom.model.errors import InputError
from pathloom.model.wording import counted

_DELAY = Field("delay", 1e3)  # ns-3 reads a bare time as seconds.


def read(file: TextFile) -> NetworkDraft:
    """A router is `name [city [y x]]`, and a link `from to [capacity [metric [delay ...]]]`, in both directions."""
    draft = NetworkDraft()
    lines = dropwhile(lambda words: words != ["router"], map(_words, file.lines()))
    next(lines, None)
    for name, *rest in lines:
        if name == "link" and not rest:
            break
        draft.declare(name, position=(parse_coordinate(rest[2]), parse_coordinate(rest[1])) if rest[2:] else None)

    fields = Field("capacity").assuming(file.units), Field("cost"), _DELAY
    listed, repeats = set(), 0
    for words in lines:
        if len(words) < 2:
            raise InputError(f"expected 'from to capacity metric delay'{file.cut_hint()}")
        tail, head, *values = words
        if (head, tail) in listed:
            repeats += 1
            continue
        listed.add((tail, head))
        link = LinkEntry(tail, head, False)
        for field, value in zip(fields, values, strict=False):
            setattr(link, field.name, field.parse(value))
        draft.connect(link)
    if repeats:
        draft.notes.append(f"dropped {counted(repeats, 'link')} listed before in the other direction, as ndnSIM does")
    return draft


def _words(line: str) -> list[str]:
    return line.replace("\t", " ").partition(" #")[0].split()
