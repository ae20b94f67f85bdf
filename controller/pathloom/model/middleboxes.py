"""A *middlebox* is a host that `via` names by its address. It gets an intent's packets, and forwards them by IP."""

import re
from functools import lru_cache
from ipaddress import ip_address, ip_network

from pathloom.model.topology import Address

_LIKE_IPV4 = re.compile(r"\d+(\.\d+){3}", re.ASCII)


@lru_cache(1 << 12)
def middlebox_address(waypoint: str) -> Address | None:
    """None for the name of a switch."""
    try:
        return ip_address(waypoint)
    except ValueError:
        return None


@lru_cache(1 << 12)
def waypoint_fault(waypoint: str) -> str:
    """What is wrong with a waypoint that is meant as an address, if anything."""
    if address := middlebox_address(waypoint):
        if "%" in waypoint:
            return f"write {waypoint!r} without its zone"
        is_host = not (address.is_multicast or address.is_unspecified or address.is_loopback)
        return "" if is_host else f"{waypoint} is not the address of a host"
    try:
        ip_network(waypoint, strict=False)
    except ValueError:
        return f"{waypoint!r} is not an IPv4 address" if _LIKE_IPV4.fullmatch(waypoint) else ""
    return f"{waypoint} is a prefix; name a middlebox by one address"
