"""What the stages of the network tell the later ones."""

from enum import IntEnum
from operator import or_
from typing import NamedTuple

from pathloom.model.topology import Address, Hop


class Segment(NamedTuple):
    """The way from one switch to another along the second one's tree."""

    source: int
    target: int


class Retry(IntEnum):
    """What tries again in a plan: nothing, what has waited for a grace period, or also all that was refused."""

    NOTHING = 0
    WAITING = 1
    REFUSED = 2


class NetworkChange(NamedTuple):
    """What a plan has changed in the network. Links come in both directions."""

    lost: frozenset[Hop] = frozenset()
    gained: frozenset[Hop] = frozenset()
    # Links with a new capacity, delay or cost.
    altered: frozenset[Hop] = frozenset()
    # Switches that have come, gone or changed, and whether any has a new name or new abilities.
    switches: frozenset[int] = frozenset()
    renamed: bool = False
    # Held segments that have been installed, or have been lost.
    segments: frozenset[Segment] = frozenset()
    # Hosts that were attached, moved or detached, and the addresses that now lead somewhere else.
    hosts: frozenset[int] = frozenset()
    addresses: frozenset[Address] = frozenset()
    # Links that a drain has begun or ceased to cover. A higher toll also counts as altered, and a lower one as gained.
    retolled: frozenset[Hop] = frozenset()

    @property
    def has_links(self) -> bool:
        """Whether any link has changed."""
        return bool(self.lost or self.gained or self.altered)

    def merged(self, other: "NetworkChange") -> "NetworkChange":
        return NetworkChange(*map(or_, self, other))
