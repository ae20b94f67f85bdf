"""The few Ethernet frames that the controller reads and writes. No frame, however damaged, raises."""

import hmac
import struct
from ipaddress import IPv4Address, IPv6Address
from typing import NamedTuple

from pathloom.dataplane.rules import ARP, IPV4, IPV6, LLDP
from pathloom.model.topology import Address

# Locally administered; the rest spells "PATHL".
CONTROLLER_MAC = 0x02_50_41_54_48_4C
_CONTROLLER_LINK_LOCAL = IPv6Address("fe80::50:41ff:fe54:484c")
_BROADCAST = 0xFFFFFFFFFFFF
# LLDP's address for the nearest bridge that is more than a two-port relay. Ryu's own discovery takes every frame for
# the usual address, 01:80:c2:00:00:0e, with a rule that outranks all others.
_NEXT_BRIDGE = 0x0180C2000003
PROBE_START = (_NEXT_BRIDGE << 64 | CONTROLLER_MAC << 16 | LLDP).to_bytes(14, "big")
# A group of our own, which ordinary switches pass on.
_BEACON_GROUP = CONTROLLER_MAC | 1 << 40
_VLAN_TAGS = b"\x81\x00", b"\x88\xa8"
_ICMPV6, _SOLICITATION, _ADVERTISEMENT = 58, 135, 136
_PROBE = struct.Struct("!QIdH?")
_SIGNATURE = 12


class Frame(NamedTuple):
    """`claims` is the address that ARP or ND says the sender owns, and `asks` the one that it is looking for.

    `sender` and `receiver` are the ends of an IP packet, which prove nothing: a router handles others' packets. `vlan`
    is that of the outermost tag.
    """

    target: int
    source: int
    eth_type: int
    claims: Address | None = None
    asks: Address | None = None
    sender: Address | None = None
    vlan: int | None = None
    receiver: Address | None = None


class Probe(NamedTuple):
    """One that measures the link has the number of its `batch`, and says if it is the `last` of that."""

    switch: int
    port: int
    sent: float
    batch: int = 0
    last: bool = False


def is_probe(frame: bytes) -> bool:
    return frame[12:14] == b"\x88\xcc"


def is_beacon(frame: bytes) -> bool:
    return int.from_bytes(frame[:6], "big") == _BEACON_GROUP


def as_beacon(probe: bytes) -> bytes:
    """The same probe, at an address that takes it through an ordinary switch."""
    return _BEACON_GROUP.to_bytes(6, "big") + probe[6:]


def read_frame(data: bytes) -> Frame | None:
    start = 12
    while data[start : start + 2] in _VLAN_TAGS:
        start += 4
    if len(data) < start + 2:
        return None
    target, source, eth_type = (int.from_bytes(part, "big") for part in (data[:6], data[6:12], data[start : start + 2]))
    frame = Frame(target, source, eth_type, vlan=int.from_bytes(data[14:16], "big") & 0xFFF if start > 12 else None)
    body = data[start + 2 :]
    if frame.eth_type == ARP and len(body) >= 28 and body[:6] == b"\x00\x01\x08\x00\x06\x04":
        asks = IPv4Address(body[24:28]) if body[6:8] == b"\x00\x01" else None
        return frame._replace(claims=_usable(IPv4Address(body[14:18])), asks=asks)
    if frame.eth_type == IPV4 and len(body) >= 20:
        return frame._replace(sender=_usable(IPv4Address(body[12:16])), receiver=_usable(IPv4Address(body[16:20])))
    if frame.eth_type == IPV6 and len(body) >= 40:
        sender = _usable(IPv6Address(body[8:24]))
        if body[6] == _ICMPV6 and len(body) >= 64 and body[40] in (_SOLICITATION, _ADVERTISEMENT):
            subject = _usable(IPv6Address(body[48:64]))
            asking = body[40] == _SOLICITATION
            return frame._replace(claims=sender if asking else subject, asks=subject if asking else None)
        return frame._replace(sender=sender, receiver=_usable(IPv6Address(body[24:40])))
    return frame


def who_has(address: Address) -> bytes:
    """A request that makes the owner of `address` answer to the controller."""
    mac = CONTROLLER_MAC.to_bytes(6, "big")
    if address.version == 4:
        # From 0.0.0.0, so that no host remembers us.
        return _ethernet(_BROADCAST, ARP, struct.pack("!HHBBH6s10x4s", 1, IPV4, 6, 4, 1, mac, address.packed))
    group = IPv6Address("ff02::1:ff00:0").packed[:13] + address.packed[13:]
    addresses = _CONTROLLER_LINK_LOCAL.packed + group
    rest = bytes(4) + address.packed + b"\x01\x01" + mac
    length = 4 + len(rest)
    words = addresses + struct.pack("!HHBx", length, _ICMPV6, _SOLICITATION) + rest
    checksum = -int.from_bytes(words, "big") % 0xFFFF
    header = struct.pack("!IHBB", 6 << 28, length, _ICMPV6, 255) + addresses
    message = struct.pack("!BxH", _SOLICITATION, checksum) + rest
    return _ethernet(0x3333 << 32 | int.from_bytes(group[12:], "big"), IPV6, header + message)


def write_probe(probe: Probe, secret: bytes, size: int = 0) -> bytes:
    """An LLDP frame with one signed value of our own, so that a host cannot make one up."""
    content = _PROBE.pack(*probe)
    value = b"\x02PA\x01" + content + _sign(content, secret)
    return _ethernet(_NEXT_BRIDGE, LLDP, struct.pack("!H", 127 << 9 | len(value)) + value).ljust(size, b"\0")


def read_probe(frame: bytes, secret: bytes) -> Probe | None:
    content, signature = frame[20 : 20 + _PROBE.size], frame[20 + _PROBE.size :][:_SIGNATURE]
    if not hmac.compare_digest(signature, _sign(content, secret)):
        return None
    return Probe(*_PROBE.unpack(content))


def _sign(content: bytes, secret: bytes) -> bytes:
    return hmac.digest(secret, content, "sha256")[:_SIGNATURE]


def _ethernet(target: int, eth_type: int, payload: bytes) -> bytes:
    return (target << 64 | CONTROLLER_MAC << 16 | eth_type).to_bytes(14, "big") + payload.ljust(46, b"\0")


def _usable(address: Address) -> Address | None:
    return None if address.is_unspecified or address.is_multicast or address.is_loopback else address
