"""The built-in networks: those of the topohub package, and the regular shapes."""

import os
from functools import cache
from pathlib import Path

import topohub

from pathloom.formats.draft import NetworkDraft
from pathloom.formats.networks import shapes
from pathloom.formats.networks.graphs import node_link
from pathloom.formats.text.fields import Units
from pathloom.formats.text.file import read_text
from pathloom.formats.text.yaml_text import Document
from pathloom.model.errors import InputError, suggestion

_DATA = Path(topohub.__file__).parent / "data"
_IN_BITS = ("sndlib/brain",)  # topohub drops SNDlib's unit. Its other networks count in Mbit/s, or do not say.


@cache
def names() -> tuple[str, ...]:
    found = (file.relative_to(_DATA).with_suffix("").as_posix() for file in _DATA.rglob("*.json"))
    return shapes.EXAMPLES + tuple(
        sorted(found, key=lambda name: [part.zfill(9) if part.isdigit() else part for part in name.split("/")])
    )


def find(name: str) -> str | None:
    """The network that a name means in any letter case, or None for what is, or looks like, a file."""
    if os.path.isfile(name):
        return None
    if shapes.is_shape(name):
        return name
    spellings = {known.lower(): known for known in names()}
    wanted = name.lower()
    if wanted in spellings:
        return spellings[wanted]
    if close := [known for known in names() if known.lower().endswith(f"/{wanted}")][:3]:
        hint = f"; did you mean {' or '.join(map(repr, close))}?"
    elif "." not in name and any(known.startswith(wanted.split("/")[0] + "/") for known in spellings):
        hint = suggestion(name, names())
    else:
        return None
    raise InputError(f"{name}: no such file or built-in network (`pathloom inspect --list` names them){hint}")


def read(name: str, units: Units) -> NetworkDraft:
    if shapes.is_shape(name):
        return shapes.read(name)
    file = read_text(_DATA / f"{name}.json")
    file.units = {"rate": 1.0} if name in _IN_BITS else units or {"rate": 1e6}
    draft = node_link.read(Document(file))
    draft.name = name
    if name.startswith("sndlib/") and not draft.looks_geographic():  # topohub took their pixels for degrees.
        for link in draft.links:
            link.length = None
    if draft.traffic.rates and name not in _IN_BITS and not units:
        draft.traffic.notes.append("read demands as Mbit/s")
    return draft
