"""A header in place of the Ethernet destination, which makes no frame larger.

    bits 0-33   the way: port codes or labels
    bits 34-47  the host's number on its switch, round the four bits that mark the address as encoded

Once the way has run out, the host's switch writes the real address back.
"""

from pathloom.dataplane import layout
from pathloom.dataplane.rules import Rule, SetField, match
from pathloom.model.topology import Host

WAY_BITS = 34
NUMBER_BITS = 48 - WAY_BITS
# The highest numbers stand for no host: three for kinds of group address, and one for the verifier's packets.
HOST_NUMBERS = range(1020)
NOBODY, BROADCAST, IPV4_GROUP, IPV6_GROUP = range(len(HOST_NUMBERS), 1024)


def encoded(number: int) -> int:
    """The address of the host with this number, with no way left to go."""
    return layout.ENCODED[0] | (number & 0x3F) << WAY_BITS | (number >> 6) << 44


def restoration(host: Host, number: int) -> Rule:
    actions = SetField("eth_dst", host.mac), *layout.hand_over(host)
    return Rule(layout.ARRIVAL, layout.LINK, match(eth_dst=encoded(number)), actions)
