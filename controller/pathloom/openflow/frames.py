"""The hosts' frames that the controller reads, and the questions that it asks them. No frame, however damaged, raises.

No question may look like a rival for an address. An ARP request from 0.0.0.0 does if it comes from another MAC address
(RFC 5227, 2.1.1), and so does a neighbour solicitation from :: (RFC 4862, 5.4.3).
"""

import struct
from ipaddress import IPv4Address, IPv6Address
from typing import NamedTuple

from pathloom.dataplane.rules import ADVERTISEMENT, ARP, ICMPV6, IPV4, IPV6, SOLICITATION
from pathloom.model.topology import Address

# Locally administered; the rest spells "PATHL".
CONTROLLER_MAC = 0x02_50_41_54_48_4C
BROADCAST = 0xFFFFFFFFFFFF
# Hosts remember who has asked, so the controller asks from addresses that are nobody else's. RFC 3927 keeps hosts out
# of the last 256 link-local ones.
_CONTROLLER_IPV4 = IPv4Address("169.254.255.80")
_CONTROLLER_IPV6 = IPv6Address("fe80::50:41ff:fe54:484c")
VLAN_TAGS = b"\x81\x00", b"\x88\xa8"
_SOURCE_MAC_OPTION, _TARGET_MAC_OPTION = 1, 2
# A hop limit.
_UNFORWARDED = 255


class Frame(NamedTuple):
    """`claims` is the address that ARP or ND says belongs to the MAC address `claimant`, and `asks` the one that it is
    looking for. The claimant need not be the `source`: a VRRP master names its virtual MAC address.

    `sender` and `receiver` are the ends of an IP packet, which prove nothing: a router handles others' packets. `vlan`
    is that of the outermost tag. It is `nested` if it has several tags, or a provider's (802.1ad), and then its
    addresses do not belong to that VLAN.
    """

    target: int
    source: int
    eth_type: int
    claims: Address | None = None
    asks: Address | None = None
    sender: Address | None = None
    vlan: int | None = None
    receiver: Address | None = None
    claimant: int = 0
    nested: bool = False


def read_frame(data: bytes) -> Frame | None:
    start = 12
    while data[start : start + 2] in VLAN_TAGS:
        start += 4
    if len(data) < start + 2:
        return None
    target, source, eth_type = (int.from_bytes(part, "big") for part in (data[:6], data[6:12], data[start : start + 2]))
    # A tag for VLAN 0 carries only a priority.
    vlan = int.from_bytes(data[14:16], "big") & 0xFFF if start > 12 else 0
    nested = bool(vlan) and (start > 16 or data[12:14] != VLAN_TAGS[0])
    frame, body = Frame(target, source, eth_type, vlan=vlan or None, nested=nested), data[start + 2 :]
    if frame.eth_type == ARP and len(body) >= 28 and body[:6] == b"\x00\x01\x08\x00\x06\x04":
        asks = IPv4Address(body[24:28]) if body[6:8] == b"\x00\x01" else None
        claimant = int.from_bytes(body[8:14], "big")
        return frame._replace(claims=_usable(IPv4Address(body[14:18])), claimant=claimant, asks=asks)
    if frame.eth_type == IPV4 and len(body) >= 20:
        return frame._replace(sender=_usable(IPv4Address(body[12:16])), receiver=_usable(IPv4Address(body[16:20])))
    if frame.eth_type == IPV6 and len(body) >= 40:
        sender = _usable(IPv6Address(body[8:24]))
        # ND that a router or a middlebox has forwarded is void (RFC 4861, 7.1), and says nothing of who owns what.
        if (
            body[6] == ICMPV6
            and body[7] == _UNFORWARDED
            and len(body) >= 64
            and body[40] in (SOLICITATION, ADVERTISEMENT)
        ):
            subject = _usable(IPv6Address(body[48:64]))
            if body[40] == SOLICITATION:
                claimant = _mac_option(body[64:], _SOURCE_MAC_OPTION) or source
                return frame._replace(claims=sender, claimant=claimant, asks=subject)
            return frame._replace(claims=subject, claimant=_mac_option(body[64:], _TARGET_MAC_OPTION) or source)
        return frame._replace(sender=sender, receiver=_usable(IPv6Address(body[24:40])))
    return frame


def who_has(address: Address) -> bytes:
    """A request that makes the owner of `address` answer to the controller."""
    if isinstance(address, IPv4Address):
        return arp_request(address, CONTROLLER_MAC, _CONTROLLER_IPV4)
    group = IPv6Address("ff02::1:ff00:0").packed[:13] + address.packed[13:]
    addresses = _CONTROLLER_IPV6.packed + group
    rest = bytes(4) + address.packed + bytes([_SOURCE_MAC_OPTION, 1]) + CONTROLLER_MAC.to_bytes(6, "big")
    length = 4 + len(rest)
    words = addresses + struct.pack("!HHBx", length, ICMPV6, SOLICITATION) + rest
    checksum = -int.from_bytes(words, "big") % 0xFFFF
    header = struct.pack("!IHBB", 6 << 28, length, ICMPV6, _UNFORWARDED) + addresses
    message = struct.pack("!BxH", SOLICITATION, checksum) + rest
    return ethernet(0x3333 << 32 | int.from_bytes(group[12:], "big"), IPV6, header + message)


def own_probe(address: Address, mac: int) -> bytes:
    """An ARP probe to a host in its own name, which is therefore no rival's. Linux answers it, to its own address."""
    return arp_request(address, mac, IPv4Address(0), target=mac)


def arp_request(address: Address, asker_mac: int, asker: Address, target: int = BROADCAST) -> bytes:
    sender = asker_mac.to_bytes(6, "big"), asker.packed
    return ethernet(target, ARP, struct.pack("!HHBBH6s4s6x4s", 1, IPV4, 6, 4, 1, *sender, address.packed))


def link_local(mac: int) -> IPv6Address:
    """The address that an interface forms from its MAC address (RFC 4291, appendix A)."""
    octets = (mac ^ 1 << 41).to_bytes(6, "big")
    return IPv6Address(b"\xfe\x80" + bytes(6) + octets[:3] + b"\xff\xfe" + octets[3:])


def with_tag(frame: bytes, vlan: int | None) -> bytes:
    return frame if vlan is None else frame[:12] + VLAN_TAGS[0] + vlan.to_bytes(2, "big") + frame[12:]


def ethernet(target: int, eth_type: int, payload: bytes) -> bytes:
    """A frame from the controller."""
    return (target << 64 | CONTROLLER_MAC << 16 | eth_type).to_bytes(14, "big") + payload.ljust(46, b"\0")


def _mac_option(options: bytes, kind: int) -> int | None:
    """ND's options each start with their kind and their length in units of eight bytes."""
    while len(options) >= 8 and options[1]:
        if options[0] == kind:
            return int.from_bytes(options[2:8], "big")
        options = options[8 * options[1] :]
    return None


def _usable(address: Address) -> Address | None:
    return None if address.is_unspecified or address.is_multicast or address.is_loopback else address
