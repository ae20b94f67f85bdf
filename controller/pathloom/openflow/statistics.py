"""Asks a switch for the counters of its groups and meters, and reads the replies."""

import struct
from collections.abc import Mapping, Sequence

from pathloom.dataplane import layout
from pathloom.dataplane.rules import Key
from pathloom.openflow import codec
from pathloom.openflow.codec import ofp
from pathloom.openflow.messages import BUCKET, DROPPED, PASSED, Count

# Each is followed by a pair of counters for each bucket or band.
_GROUP = struct.Struct("!4xI8xQ16x")
_METER = struct.Struct("!IH10xQQ8x")
_PAIR = struct.Struct("!QQ")


def requests(has_meters: bool) -> dict[int, bytes]:
    groups = {ofp.OFPMP_GROUP: struct.pack("!I4x", ofp.OFPG_ALL)}
    return groups | {ofp.OFPMP_METER: struct.pack("!I4x", ofp.OFPM_ALL)} if has_meters else groups


def counts(replies: Mapping[int, Sequence[bytes]]) -> dict[Key, Count]:
    """Those of ours that have seen a frame."""
    found: dict[Key, Count] = {}
    for body in replies.get(ofp.OFPMP_GROUP, ()):
        for record in codec.records(body):
            group, frames = _GROUP.unpack_from(record)
            if frames and group in layout.GROUPS:
                buckets = enumerate(_PAIR.iter_unpack(record[_GROUP.size :]))
                found |= {(BUCKET, group, place): Count(*pair) for place, pair in buckets if pair[0]}
    for body in replies.get(ofp.OFPMP_METER, ()):
        offset = 0
        while offset < len(body):
            meter, length, frames, octets = _METER.unpack_from(body, offset)
            if length < _METER.size:
                raise ValueError("an item is too short")
            if frames and meter in layout.METERS and length > _METER.size:
                dropped = found[DROPPED, meter] = Count(*_PAIR.unpack_from(body, offset + _METER.size))
                found[PASSED, meter] = Count(frames, octets).plus(dropped, -1)
            offset += length
    return found
