"""The signed frames with which the controller tests what a port leads to.

They have an ethertype of their own, since an LLDP agent takes every frame of LLDP's type, whatever its address.
"""

import hmac
import struct
from enum import Enum
from typing import NamedTuple

from pathloom.dataplane import layout
from pathloom.openflow.frames import BROADCAST, CONTROLLER_MAC, ethernet

# The source and the ethertype, which are the same in all probes.
PROBE_MARK = (CONTROLLER_MAC << 16 | layout.PROBE_TYPE).to_bytes(8, "big")
_CONTENT = struct.Struct("!QIdH??")
_START, _SIGNATURE = 14, 12


class ProbeKind(Enum):
    """By Ethernet destination, which decides how far a probe gets."""

    # For the nearest bridge, so it crosses a cable and no ordinary switch. Ryu's own discovery takes every frame for
    # LLDP's usual address, 01:80:c2:00:00:0e, with a rule that outranks all others.
    LINK = 0x0180C2000003
    # A broadcast, so it goes wherever a flooded frame would.
    BEACON = BROADCAST
    # For a station that no switch has a rule for.
    UNICAST = CONTROLLER_MAC
    # A switch of ours turns a request that arrives on a link into a reply, with or without a controller.
    ECHO_REQUEST = layout.ECHO_REQUEST
    ECHO_REPLY = layout.ECHO_REPLY


_KINDS = {kind.value: kind for kind in ProbeKind}


class Probe(NamedTuple):
    """Says where and when it was sent. One that measures a link belongs to a `batch`, and may be its `last`.

    An `escort` goes with the probes of another link, to show that their switch can send.
    """

    switch: int
    port: int
    sent: float
    batch: int = 0
    last: bool = False
    escort: bool = False


def is_probe(frame: bytes) -> bool:
    return frame[6:_START] == PROBE_MARK


def kind_of(frame: bytes) -> ProbeKind | None:
    return _KINDS.get(int.from_bytes(frame[:6], "big"))


def write_probe(probe: Probe, secret: bytes, size: int = 0, kind: ProbeKind = ProbeKind.LINK) -> bytes:
    """It is signed, so that a host cannot make one up."""
    content = _CONTENT.pack(*probe)
    return ethernet(kind.value, layout.PROBE_TYPE, content + _sign(content, secret)).ljust(size, b"\0")


def read_probe(frame: bytes, secret: bytes) -> Probe | None:
    end = _START + _CONTENT.size
    content, signature = frame[_START:end], frame[end : end + _SIGNATURE]
    if not hmac.compare_digest(signature, _sign(content, secret)):
        return None
    return Probe(*_CONTENT.unpack(content))


def _sign(content: bytes, secret: bytes) -> bytes:
    return hmac.digest(secret, content, "sha256")[:_SIGNATURE]
