"""The fields by which a switch would match a frame, for the frames that the controller passes on itself."""

from pathloom.dataplane.rules import ICMPV6, IPV4, IPV6, TAGGED
from pathloom.openflow.frames import VLAN_TAGS

_WITH_PORTS = {6: "tcp", 17: "udp", 132: "sctp"}
_FRAGMENT, _AUTHENTICATION = 44, 51
# Hop-by-hop options, routing and destination options.
_OPTIONS = 0, 43, 60


def header_fields(frame: bytes) -> dict[str, int]:
    """No frame, however damaged, raises. What is cut off reads as zero."""
    start = 12
    while frame[start : start + 2] in VLAN_TAGS:
        start += 4
    fields = {"eth_dst": _number(frame[:6]), "eth_type": _number(frame[start : start + 2])}
    if start > 12:
        fields["vlan_vid"] = TAGGED | _number(frame[14:16]) & 0xFFF
    packet = frame[start + 2 :]
    if fields["eth_type"] == IPV4:
        fields |= _ipv4(packet)
    elif fields["eth_type"] == IPV6:
        fields |= _ipv6(packet)
    return fields


def _ipv4(packet: bytes) -> dict[str, int]:
    fields = {"ipv4_src": _number(packet[12:16]), "ipv4_dst": _number(packet[16:20])}
    payload, is_fragment = packet[4 * (_number(packet[:1]) & 0xF) :], bool(_number(packet[6:8]) & 0x3FFF)
    return fields | {"ip_dscp": _number(packet[1:2]) >> 2} | _transport(_number(packet[9:10]), payload, is_fragment)


def _ipv6(packet: bytes) -> dict[str, int]:
    fields = {"ipv6_src": _number(packet[8:24]), "ipv6_dst": _number(packet[24:40])}
    protocol, payload, is_fragment = _number(packet[6:7]), packet[40:], False
    while protocol in (*_OPTIONS, _FRAGMENT, _AUTHENTICATION) and len(payload) >= 8:
        length = 4 * (payload[1] + 2) if protocol == _AUTHENTICATION else 8 * (payload[1] + 1)
        if protocol == _FRAGMENT:
            length, is_fragment = 8, is_fragment or bool(_number(payload[2:4]) & 0xFFF9)
        protocol, payload = payload[0], payload[length:]
    return fields | {"ip_dscp": _number(packet[:2]) >> 6 & 0x3F} | _transport(protocol, payload, is_fragment)


def _transport(protocol: int, payload: bytes, is_fragment: bool) -> dict[str, int]:
    """A switch shows no fragment's ports, not even those of the first."""
    fields = {"ip_proto": protocol, "ip_frag": int(is_fragment)}
    if is_fragment:
        return fields
    if name := _WITH_PORTS.get(protocol):
        fields |= {f"{name}_src": _number(payload[:2]), f"{name}_dst": _number(payload[2:4])}
    elif protocol == ICMPV6:
        fields["icmpv6_type"] = _number(payload[:1])
    return fields


def _number(octets: bytes) -> int:
    return int.from_bytes(octets, "big")
