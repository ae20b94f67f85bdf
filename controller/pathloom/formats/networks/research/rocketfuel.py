"""Read Rocketfuel's backbone files (`weights.intra`, `latencies.intra`) and its router maps (`.cch`)."""

import re

from pathloom.formats.draft import LinkEntry, NetworkDraft
from pathloom.formats.networks.headless import refuse_other_content, refuse_other_shapes
from pathloom.formats.networks.link_list import merge_whole_numbers
from pathloom.formats.text.fields import Field
from pathloom.formats.text.file import TextFile
from pathloom.formats.text.table import Table
from pathloom.model.errors import InputError
from pathloom.model.wording import counted

_ROUTER = re.compile(r"(\d+)\s+@[^>]*->([^=]*)=.*\sr\d+")
_NEIGHBOUR = re.compile(r"<(\d+)>|\{-?\d+\}")


def read_intra(file: TextFile) -> NetworkDraft:
    """Lines of `source target value`. Only the file's name tells weights from latencies."""
    draft = NetworkDraft()
    stem = file.stem.lower()
    field = Field("delay" if "latenc" in stem or "delay" in stem else "cost")
    if field.name == "cost" and "weight" not in stem:
        draft.notes.append("read the third column as cost (for another meaning, add a header such as 'from to delay')")
    refuse_other_shapes(Table(file, " "))
    lines = {}
    for line in file.lines():
        words = line.split()
        if len(words) != 3:
            raise InputError(f"expected 'source target value'{file.cut_hint()}")
        link = LinkEntry(words[0], words[1])
        setattr(link, field.name, field.parse(words[2]))
        draft.mention(link)
        lines[link.source, link.target] = file.line
    # Rocketfuel lists both directions, so a lone one is the only sign that lines are lost.
    lone = [pair for pair in lines if pair[::-1] not in lines]
    if ",+" in file.text or (file.suffix == ".intra" and len(lone) < len(lines)):
        if lone:
            file.line = lines[lone[0]]
            raise InputError(f"no line gives the way back from {lone[0][1]!r:.60}; is the file cut short?")
        for link in draft.links:
            link.directed = True
    else:
        refuse_other_content(draft, file)
        merge_whole_numbers(draft, file)
    return draft


def read_cch(file: TextFile) -> NetworkDraft:
    """Lines of `uid @place [+] [bb] (n) [&n] -> <neighbour>... {-external}... =name rN`. A switch is named by uid."""
    draft = NetworkDraft()
    pairs: dict[frozenset[str], tuple[int, LinkEntry]] = {}
    external = 0
    for line in file.lines(comment=("#", "-")):
        router = _ROUTER.fullmatch(line)
        if not router or _NEIGHBOUR.sub("", router[2]).strip():
            raise InputError(f"expected 'uid @place (n) -> <neighbour>... =name rN'{file.cut_hint()}")
        draft.declare(router[1])
        for neighbour in _NEIGHBOUR.findall(router[2]):
            if neighbour:
                pairs.setdefault(frozenset((router[1], neighbour)), (file.line, LinkEntry(router[1], neighbour, False)))
            else:
                external += 1
    for file.line, link in pairs.values():
        draft.connect(link)
    if external:
        draft.notes.append(f"dropped {counted(external, 'link')} to routers of other networks")
    return draft
