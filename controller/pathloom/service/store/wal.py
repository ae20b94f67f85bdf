"""Checks the write-ahead log that earlier releases kept beside the state file.

SQLite drops the rest of a log after a damaged frame, and reports nothing. The log's layout is in section 4 of SQLite's
"Database File Format".
"""

import struct
from typing import NamedTuple

_HEADER, _FRAME_HEADER = struct.Struct("!I4xII8sII"), struct.Struct("!4xI8sII")
# With its lowest bit set, checksums read the data as big-endian words.
_MAGIC = 0x377F0682
# The kernel copies a write into a file in pieces of this size, and a kill may come between two of them.
_PIECE = 4096
_WORD = 0xFFFFFFFF

_Sums = tuple[int, int]


class _Frame(NamedTuple):
    """One page. `pages` is the size of the database if the frame ends a transaction, and otherwise 0."""

    pages: int
    salt: bytes
    sums: _Sums
    data: bytes


def find_damage(log: bytes) -> int | None:
    """How many bytes of the log are sound, or None if SQLite will lose no transaction but an unfinished last one."""
    if len(log) < _HEADER.size:
        return 0 if log else None
    magic, page_size, passes, salt, *stated = _HEADER.unpack_from(log)
    order = ">" if magic & 1 else "<"
    sums = _checksum(log[:24], (0, 0), order)
    if magic & ~1 != _MAGIC or sums != tuple(stated):
        return 0
    size = _FRAME_HEADER.size + page_size
    starts = range(_HEADER.size, len(log) - size + 1, size)
    for start in starts:
        frame = _frame(log, start, size)
        if not _follows(frame, sums, order):
            # Frames of an earlier pass through the file, or of a transaction that never ended, are no damage.
            rest = [_frame(log, later, size) for later in starts if later >= start]
            commits = [other for other in rest if other.pages and other.salt == salt]
            # Where a frame is written over an older one, a kill can leave the new header before the old page.
            overwrites = passes > 0 or len(rest) > 1
            is_last = commits == [frame] and not (rest[1:] and _follows(rest[1], frame.sums, order))
            may_be_torn = is_last and overwrites and not _has_one_wrong_bit(frame, sums, order)
            return start if (commits and not may_be_torn) or _has_lost_its_commit(frame, sums, order) else None
        if frame.salt != salt:
            return start
        sums = frame.sums
    # A frame's header and its page are written one after the other, and a kill may come between them.
    tail = (len(log) - _HEADER.size) % size
    return None if tail in (0, _FRAME_HEADER.size) or len(log) % _PIECE == 0 else len(log) - tail


def _frame(log: bytes, start: int, size: int) -> _Frame:
    pages, salt, first, second = _FRAME_HEADER.unpack_from(log, start)
    return _Frame(pages, salt, (first, second), log[start : start + 8] + log[start + _FRAME_HEADER.size : start + size])


def _follows(frame: _Frame, before: _Sums, order: str) -> bool:
    return _checksum(frame.data, before, order) == frame.sums


def _has_one_wrong_bit(frame: _Frame, before: _Sums, order: str) -> bool:
    """Whether one flipped bit, in the data or in the checksum, is all that keeps the two apart.

    The checksum is linear. A change to one word moves it by that change times two neighbouring Fibonacci numbers.
    """
    found = _checksum(frame.data, before, order)
    if sum((one ^ other).bit_count() for one, other in zip(found, frame.sums, strict=True)) == 1:
        return True
    moved = (frame.sums[0] - found[0]) & _WORD, (frame.sums[1] - found[1]) & _WORD
    first, second = 0, 1
    for (word,) in reversed(list(struct.iter_unpack(f"{order}I", frame.data))):
        changes = ((word ^ 1 << bit) - word for bit in range(32))
        if any((change * first & _WORD, change * second & _WORD) == moved for change in changes):
            return True
        first, second = second, (first + second) & _WORD
    return False


def _has_lost_its_commit(frame: _Frame, before: _Sums, order: str) -> bool:
    """Whether one flipped bit has turned `pages` into 0."""
    mended = (frame.data[:4] + (1 << bit).to_bytes(4, "big") + frame.data[8:] for bit in range(32))
    return any(_checksum(data, before, order) == frame.sums for data in mended)


def _checksum(data: bytes, before: _Sums, order: str) -> _Sums:
    first, second = before
    for one, two in struct.iter_unpack(f"{order}II", data):
        first = (first + one + second) & _WORD
        second = (second + two + first) & _WORD
    return first, second
