"""Records too large for one etcd transaction.

Such a record's text is stored ahead, in parts that nothing refers to yet. The record itself is then a short reference
to them, and is written like any other.
"""

from collections.abc import Mapping
from typing import NamedTuple
from uuid import uuid4

FOLDER = "parts/"
# No JSON text starts with it.
_MARK = "@"


class Reference(NamedTuple):
    id: str
    parts: int

    @property
    def folder(self) -> str:
        return f"{FOLDER}{self.id}/"

    def __str__(self) -> str:
        return f"{_MARK}{self.id}/{self.parts}"


def cut(text: str, size: int) -> list[str]:
    return [text[start : start + size] for start in range(0, len(text), size)]


def split(text: str, size: int) -> tuple[Reference, dict[str, str]]:
    """A new reference, and the parts by key."""
    pieces = cut(text, size)
    reference = Reference(uuid4().hex, len(pieces))
    return reference, {f"{reference.folder}{number}": piece for number, piece in enumerate(pieces)}


def reference_in(text: str | None) -> Reference | None:
    if not (text and text.startswith(_MARK)):
        return None
    identifier, parts = text.removeprefix(_MARK).split("/")
    return Reference(identifier, int(parts))


def whole(text: str, stored: Mapping[str, str]) -> str:
    """A record's JSON text, whether or not it is in parts."""
    reference = reference_in(text)
    return "".join(stored[f"{reference.folder}{number}"] for number in range(reference.parts)) if reference else text


def folders(stored: Mapping[str, str]) -> set[str]:
    return {key[: key.rindex("/") + 1] for key in stored if key.startswith(FOLDER)}
