"""Checks the write-ahead log that earlier releases kept beside the state file.

SQLite drops the rest of a log after a damaged frame, and reports nothing. The log's layout is in section 4 of SQLite's
"Database File Format".
"""

import struct
from typing import NamedTuple

_HEADER, _FRAME_HEADER = struct.Struct("!I4xI4x8sII"), struct.Struct("!4xI8sII")
# With its lowest bit set, checksums read the data as big-endian words.
_MAGIC = 0x377F0682

_Sums = tuple[int, int]


class _Frame(NamedTuple):
    """One page. `pages` is the size of the database if the frame ends a transaction, and otherwise 0."""

    pages: int
    salt: bytes
    sums: _Sums
    data: bytes


def find_damage(log: bytes) -> int | None:
    """How many bytes of the log are sound, or None if SQLite will lose no transaction that the log shows."""
    if len(log) < _HEADER.size:
        return 0 if log else None
    magic, page_size, salt, *stated = _HEADER.unpack_from(log)
    order = ">" if magic & 1 else "<"
    sums = _checksum(log[:24], (0, 0), order)
    if magic & ~1 != _MAGIC or sums != tuple(stated):
        return 0
    size = _FRAME_HEADER.size + page_size
    starts = range(_HEADER.size, len(log) - size + 1, size)
    for start in starts:
        frame = _frame(log, start, size)
        if _checksum(frame.data, sums, order) != frame.sums:
            # Frames of an earlier pass through the file, or of a transaction that never ended, are no damage.
            rest = (_frame(log, later, size) for later in starts if later >= start)
            committed = any(other.pages and other.salt == salt for other in rest)
            return start if committed or _has_lost_its_commit(frame, sums, order) else None
        if frame.salt != salt:
            return start
        sums = frame.sums
    # A frame's header and its page are written one after the other, and a kill may come between them.
    tail = (len(log) - _HEADER.size) % size
    return None if tail in (0, _FRAME_HEADER.size) else len(log) - tail


def _frame(log: bytes, start: int, size: int) -> _Frame:
    pages, salt, first, second = _FRAME_HEADER.unpack_from(log, start)
    return _Frame(pages, salt, (first, second), log[start : start + 8] + log[start + _FRAME_HEADER.size : start + size])


def _has_lost_its_commit(frame: _Frame, before: _Sums, order: str) -> bool:
    """Whether one flipped bit has turned `pages` into 0."""
    mended = (frame.data[:4] + (1 << bit).to_bytes(4, "big") + frame.data[8:] for bit in range(32))
    return any(_checksum(data, before, order) == frame.sums for data in mended)


def _checksum(data: bytes, before: _Sums, order: str) -> _Sums:
    first, second = before
    for one, two in struct.iter_unpack(f"{order}II", data):
        first = (first + one + second) & 0xFFFFFFFF
        second = (second + two + first) & 0xFFFFFFFF
    return first, second
