"""The addresses that intents and routes name."""

from collections import defaultdict
from collections.abc import Iterable

from pathloom.model.intent import Prefix
from pathloom.model.topology import HostAddress, ip_and_vlan


class NamedAddresses:
    """A set of prefixes in VLANs or none. A lookup costs one step for each length of prefix, however many there are."""

    def __init__(self) -> None:
        # By VLAN and IP version, and then by the number of host bits: the prefixes without those bits.
        self._prefixes: dict[tuple[int | None, int], dict[int, set[int]]] = defaultdict(lambda: defaultdict(set))

    def add(self, prefixes: Iterable[Prefix], vlan: int | None = None) -> None:
        for prefix in prefixes:
            host_bits = prefix.max_prefixlen - prefix.prefixlen
            self._prefixes[vlan, prefix.version][host_bits].add(int(prefix.network_address) >> host_bits)

    def has_exactly(self, address: HostAddress) -> bool:
        """Whether it is named by itself, and not just as part of a prefix."""
        ip, vlan = ip_and_vlan(address)
        return int(ip) in self._prefixes.get((vlan, ip.version), {}).get(0, ())

    def __contains__(self, address: HostAddress) -> bool:
        ip, vlan = ip_and_vlan(address)
        return any(int(ip) >> bits in some for bits, some in self._prefixes.get((vlan, ip.version), {}).items())
