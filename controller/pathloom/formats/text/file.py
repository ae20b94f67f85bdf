"""The one place where files are opened, unpacked and decoded, and where an error gets its file and line."""

import gzip
import io
import os
import re
import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import IO, TypeAlias

from pathloom.formats.text import decoding, limits
from pathloom.formats.text.fields import Units
from pathloom.model.errors import InputError, suggestion

FileName: TypeAlias = str | os.PathLike[str]

_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive; unpack it",
    b"\xd0\xcf\x11\xe0": "an old or encrypted workbook; save it as .xlsx or CSV",
    b"\x93NUMPY": "a numpy array; give a matrix of demands with --demands",
    **dict.fromkeys(
        (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"),
        "a pickle, which can run code and is never opened; write the matrix with numpy.save",
    ),
    b"BZh91AY": "packed with bzip2; unpack it, or use gzip",
    b"\xfd7zXZ": "packed with xz; unpack it, or use gzip",
}
_LINE = re.compile(r"^.*$", re.M)
_CONTENT = re.compile(r"^[^\S\n]*([^\s#].{0,4000})", re.M)


class FileError(InputError):
    """An input error whose message already starts with its file."""


@dataclass
class TextFile:
    """A file's decoded text, with Unix line ends, and the place in it that an error will name.

    A reader keeps `line` at what it is reading, and raises plain errors.
    `units` are the user's, for numbers to which the file gives none. `whole` says that the text cannot have been cut
    short, as that of a workbook cannot.
    """

    name: str
    text: str = ""
    notes: list[str] = field(default_factory=list)
    line: int = 0
    units: Units = field(default_factory=dict)
    whole: bool = False

    @property
    def stem(self) -> str:
        return PurePath(re.sub(r"(?i)\.gz$", "", self.name)).stem

    @property
    def suffix(self) -> str:
        return PurePath(self.name.lower().removesuffix(".gz")).suffix

    def lines(self, comment: str | tuple[str, ...] = "#") -> Iterator[str]:
        """The stripped lines, without blank ones and comments."""
        for number, found in enumerate(_LINE.finditer(self.text), 1):
            line = found[0].strip()
            if line and not line.startswith(comment):
                self.line = number
                limits.enforce(len(line), limits.LINE_LENGTH, "characters in a line")
                yield line

    def first_line(self) -> str:
        """The start of the first of `lines`, which in JSON or XML may be the whole file."""
        found = _CONTENT.search(self.text)
        self.line = self.text.count("\n", 0, found.start()) + 1 if found else 0
        return found[1].strip() if found else ""

    def unfinished_line(self) -> int:
        """The last line if it lacks its newline, else 0. No other line can have been cut in the middle."""
        return 0 if self.text.endswith("\n") else self.text.count("\n") + 1

    def cut_hint(self) -> str:
        """A clause for an error in the current line, where a cut may be its cause."""
        return "; is the file cut short?" if self.line and self.line == self.unfinished_line() else ""

    @contextmanager
    def locating(self) -> Iterator[None]:
        """Put the file and the current line before the message of an error."""
        try:
            yield
        except FileError:
            raise
        except InputError as error:
            raise FileError(f"{self.name}:{self.line}: {error}" if self.line else f"{self.name}: {error}") from None


def read_text(file: FileName) -> TextFile:
    """Read a text file, or standard input for `-`."""
    return decode(*read_raw(file))


def read_raw(file_name: FileName, most_bytes: int | None = None) -> tuple[TextFile, bytes]:
    """A file that has no text yet, and the file's unpacked bytes."""
    if not isinstance(file_name, str | os.PathLike):
        raise InputError(f"expected the name of a file, not {type(file_name).__name__}")
    name, most_bytes = os.fsdecode(file_name), most_bytes or limits.BYTES
    file = TextFile("<stdin>" if name == "-" else name or "''")
    with file.locating():
        return file, _unpacked(_read_bytes(name, most_bytes), most_bytes)


def decode(file: TextFile, raw: bytes, most_lines: int | None = None) -> TextFile:
    with file.locating():
        for magic, what in _NOT_TEXT.items():
            if raw.startswith(magic):
                raise InputError(f"this is {what}")
        file.text = decoding.tidy(_decoded(raw, file))
        if "\0" in file.text:
            file.line = file.text.count("\n", 0, file.text.index("\0")) + 1
            raise InputError("holds a NUL character; is it a text file?")
        limits.enforce(file.text.count("\n"), most_lines or limits.LINES, "lines")
    return file


def _read_bytes(name: str, most_bytes: int) -> bytes:
    try:
        if name == "-":
            if sys.stdin is None or sys.stdin.isatty():
                raise InputError("nothing is piped in")
            return _read_at_most(sys.stdin.buffer, most_bytes)
        with open(os.path.expanduser(name), "rb") as stream:
            limits.enforce(os.fstat(stream.fileno()).st_size, most_bytes, "bytes")
            return _read_at_most(stream, most_bytes)
    except FileNotFoundError:
        folder, base = os.path.split(name)
        listed = os.path.isdir(folder or ".") and os.access(folder or ".", os.R_OK)
        raise InputError(f"no such file{suggestion(base, os.listdir(folder or '.') if listed else ())}") from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}") from None
    except InputError:
        raise
    except ValueError:
        raise InputError("not a valid file name") from None


def _read_at_most(stream: IO[bytes] | gzip.GzipFile, most_bytes: int) -> bytes:
    """Stops once past the limit. One large `read` would reserve memory for all of it, however small the file."""
    content = io.BytesIO()
    while content.tell() <= most_bytes and (block := stream.read(2**20)):
        content.write(block)
    return content.getvalue()


def _unpacked(raw: bytes, most_bytes: int) -> bytes:
    limits.enforce(len(raw), most_bytes, "bytes")
    if raw.startswith(b"\x1f\x8b"):
        try:
            raw = _read_at_most(gzip.GzipFile(fileobj=io.BytesIO(raw)), most_bytes)
        except (OSError, EOFError, zlib.error):
            raise InputError("the gzip data is damaged or cut short") from None
        limits.enforce(len(raw), most_bytes, "bytes once unpacked")
    return raw


def _decoded(raw: bytes, file: TextFile) -> str:
    encoding = decoding.marked_encoding(raw)
    try:
        return raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        file.line = raw.count(b"\n", 0, error.start) + 1
        if encoding:
            raise InputError(f"not valid {encoding.upper()}; is the file cut short?") from None
        declared = decoding.declared_encoding(raw)
        encoding = declared or decoding.likely_code_page(raw, error.start)
    try:
        text = raw.decode(encoding or "utf-8")
    except (LookupError, UnicodeError):
        raise InputError("this line is not UTF-8, and its code page is ambiguous; save the file as UTF-8") from None
    if not declared:
        file.notes.append(f"{file.name} is not UTF-8: read as {encoding} (save as UTF-8 if names look wrong)")
    file.line = 0
    return text
