"""A TCP, UDP or SCTP port, or a range of them. A range is kept as its text, such as `5000-5999`."""

import re
from functools import lru_cache
from typing import Any, TypeAlias

Ports: TypeAlias = int | str

PORT_BITS = 16
_LAST = (1 << PORT_BITS) - 1
_RANGE = re.compile(r"\s*(\d{1,9})\s*(?:-\s*(\d{1,9})\s*)?", re.ASCII)


def parse_ports(value: Any) -> Ports:
    """A range of one port is that port."""
    found = _RANGE.fullmatch(str(int(value) if isinstance(value, float) and value.is_integer() else value))
    if not found or max(int(number) for number in found.groups("0")) > _LAST:
        raise ValueError(f"expected a port from 0 to {_LAST}, or a range such as 5000-5999")
    first, last = int(found[1]), int(found[2] or found[1])
    if first > last:
        raise ValueError(f"a range starts with its lowest port; write {last}-{first}")
    return first if first == last else f"{first}-{last}"


@lru_cache(1 << 12)
def port_range(ports: Ports | None) -> range:
    """None stands for all ports."""
    if ports is None:
        return range(_LAST + 1)
    first, _, last = str(ports).partition("-")
    return range(int(first), int(last or first) + 1)
