"""What all apps share of equal-cost multipath: the flow's hash, and how a switch divides its values among next hops.

A flow has one hash of 8 bits on all switches. So that the choices along a path are independent, each takes other bits
of it: the last choice the highest, and each earlier one those below. A flow whose hash is 0 keeps to the tree.
"""

from functools import cache

from pathloom.dataplane import layout
from pathloom.dataplane.rules import HashFlow

# Splits use the same hash, so that balancing can count a default route's flows path by path.
HASH_BITS = 8
MOST_HOPS = 64
# A switch hashes all frames from its hosts, and all with a header in the address, whether it has forks or not. If that
# came and went, its cached flows would overlap, and some versions of Open vSwitch then update the wrong one.
HASH_FLOW = HashFlow(layout.ROUTE_HASH, HASH_BITS)
_ALL = (1 << HASH_BITS) - 1
# Where the hops are no power of two, this many more bits keep each share within an eighth of the mean, up to 32 hops.
_FINER = 3

# A value and a mask.
Hashes = tuple[int, int]


def bits_taken(hops: int) -> int:
    """By a choice among so many. The finest bit of an uneven choice decides little, so the next choice shares it."""
    return min(HASH_BITS, _resolution(hops) - (hops.bit_count() > 1))


@cache
def shares(hops: int, taken: int) -> tuple[tuple[Hashes, ...], ...]:
    """The hashes of each hop but the first, which has the rest. Later choices have `taken` so many bits.

    >>> [[f"{value:08b}/{mask:08b}" for value, mask in share] for share in shares(2, taken=1)]
    [['01000000/01000000']]
    """
    bits = _resolution(hops)
    even, over = divmod(1 << bits, hops)
    blocks: list[list[Hashes]] = [[] for _ in range(hops)]
    end = _ALL + 1
    for bit in reversed(range(bits)):
        size = 1 << bit + HASH_BITS - bits
        for hop in range(1, hops):
            if (even + (hop < over)) >> bit & 1:
                end -= size
                blocks[hop].append((_rotated(end, taken), _rotated(_ALL + 1 - size, taken)))
    return tuple(map(tuple, blocks[1:]))


def _resolution(hops: int) -> int:
    return min(HASH_BITS, (hops - 1).bit_length() + _FINER * (hops.bit_count() > 1))


def _rotated(value: int, places: int) -> int:
    places %= HASH_BITS
    return (value >> places | value << HASH_BITS - places) & _ALL
