"""The addresses that intents and routes name."""

from collections import defaultdict
from collections.abc import Iterable

from pathloom.model.intent import Prefix
from pathloom.model.topology import Address


class NamedAddresses:
    """A set of prefixes. A lookup costs one step for each length of prefix, however many there are."""

    def __init__(self) -> None:
        # By IP version, and then by the number of host bits: the prefixes without those bits.
        self._prefixes: dict[int, dict[int, set[int]]] = {4: defaultdict(set), 6: defaultdict(set)}

    def add(self, prefixes: Iterable[Prefix]) -> None:
        for prefix in prefixes:
            host_bits = prefix.max_prefixlen - prefix.prefixlen
            self._prefixes[prefix.version][host_bits].add(int(prefix.network_address) >> host_bits)

    def has_exactly(self, address: Address) -> bool:
        """Whether it is named by itself, and not just as part of a prefix."""
        return int(address) in self._prefixes[address.version].get(0, ())

    def __contains__(self, address: Address) -> bool:
        return any(int(address) >> bits in prefixes for bits, prefixes in self._prefixes[address.version].items())
