"""Where the hosts are, and which addresses they own."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Literal, NamedTuple

from pathloom.model.topology import Address, Host, HostAddress, VlanAddress, format_mac
from pathloom.openflow.allowance import Allowance
from pathloom.openflow.cable import End
from pathloom.openflow.hosts.named import NamedAddresses
from pathloom.openflow.symptoms import Symptoms

log = logging.getLogger("pathloom")

MOST_ON_A_PORT = 256
# What path switching can number.
MOST_ON_A_SWITCH = 1000
# A host's addresses beyond the first are learned only where they are named: up to the second as part of a prefix, and
# without limit one by one. So a host cannot cause churn with addresses that nobody cares about. Its addresses in VLANs
# are counted apart, so that they crowd out no untagged one.
_MOST_ADDRESSES, _MOST_IN_PREFIXES = 16, 1024
_MOST_OWNERS = 8
_MOST_DEPARTURES = 4096
# Each move costs a plan. After a few quick ones, an address is followed only this often.
MOVE_SECONDS, _QUICK_MOVES = 10.0, 4

Fate = Literal["port down", "port removed", "port blocked", "switch gone", "silent"]


class Departure(NamedTuple):
    """Where an address that has no owner was last, and why it has gone."""

    end: End
    fate: Fate


class HostTable:
    """The known hosts. An address has several owners if several interfaces answer for it.

    `changed` collects the hosts that were added, altered or forgotten, and `refused` has the ports that hit a cap.
    `only_tagged` has, by host, the VLAN of each IP address that it has used in tagged frames only. `heard_at` says when
    each host last sent a frame from its port. `contested` has the owners, with their address, that must answer by the
    time given, because another host has claimed it.
    """

    def __init__(self, most: int, symptoms: Symptoms) -> None:
        self.most, self._symptoms = most, symptoms
        self.known: dict[int, Host] = {}
        self.changed: set[int] = set()
        self.refused: set[End] = set()
        self.only_tagged: dict[int, dict[Address, int]] = {}
        self.heard_at: dict[int, float] = {}
        self.contested: dict[tuple[int, HostAddress], float] = {}
        self.departed: dict[HostAddress, Departure] = {}
        self.named = NamedAddresses()
        self._moves: dict[int | HostAddress, Allowance] = defaultdict(lambda: Allowance(1 / MOVE_SECONDS, _QUICK_MOVES))
        # By address, each owner and when it last claimed the address. The newest owner is the last.
        self._claims: dict[HostAddress, dict[int, float]] = {}
        self._at: dict[End, set[int]] = defaultdict(set)
        self._on_switch: Counter[int] = Counter()
        # The port on which each host was first seen.
        self._homes: dict[int, End] = {}

    def owner(self, address: HostAddress) -> Host | None:
        """The newest, if there are several."""
        return self.known[next(reversed(self._claims[address]))] if address in self._claims else None

    def owners(self, address: HostAddress) -> list[Host]:
        return [self.known[mac] for mac in self._claims.get(address, ())]

    def claimed_at(self, mac: int, address: HostAddress) -> float:
        return self._claims.get(address, {}).get(mac, float("-inf"))

    def shared_addresses(self) -> list[HostAddress]:
        """Those for which several hosts have answered."""
        contested = {address for _, address in self.contested}
        return [address for address, owners in self._claims.items() if len(owners) > 1 and address not in contested]

    def has_any(self, end: End) -> bool:
        return bool(self._at.get(end))

    def is_shared(self, end: End) -> bool:
        return len(self._at.get(end, ())) > 1

    def has_natives(self, end: End) -> bool:
        """Whether it has a host that did not come over from another port."""
        return any(self._homes[mac] == end for mac in self._at.get(end, ()))

    def see(self, mac: int, end: End, now: float) -> bool:
        """Note that `mac` spoke on this port. Says whether it is served, as it also is while its move is put off."""
        served = self.place(mac, end, now)
        if mac in self._at.get(end, ()):
            self.heard_at[mac] = now
        return served

    def place(self, mac: int, end: End, now: float) -> bool:
        """As `see`, for a MAC address that another host has only named."""
        old = self.known.get(mac)
        if old and (old.switch, old.port) == end:
            return True
        full = len(self._at[end]) >= MOST_ON_A_PORT or self._on_switch[end[0]] >= MOST_ON_A_SWITCH
        if full or (not old and len(self.known) >= self.most):
            self.refused.add(end)
            return False
        if old and not self._may_move(mac, old, end, now):
            return True
        home, tagged = self._homes.get(mac, end), self.only_tagged.get(mac)
        self.forget(mac)
        self.add(old._replace(switch=end[0], port=end[1]) if old else Host(mac, *end))
        self._homes[mac] = home
        if tagged:
            self.only_tagged[mac] = tagged
        log.debug("host %s is at %x:%d", format_mac(mac), *end)
        return True

    def add(self, host: Host) -> None:
        self.known[host.mac] = host
        self._homes[host.mac] = host.switch, host.port
        for address in host.all_addresses:
            self._claims.setdefault(address, {})[host.mac] = float("-inf")
        self._at[host.switch, host.port].add(host.mac)
        self._on_switch[host.switch] += 1
        self.changed.add(host.mac)

    def claim(self, mac: int, address: HostAddress, now: float) -> bool:
        """Says whether the host has gained the address. Its other owners keep it until it is released."""
        host, owners = self.known[mac], self._claims.get(address, {})
        self.contested.pop((mac, address), None)
        if mac in owners:
            owners[mac] = now
            return False
        if len(owners) >= _MOST_OWNERS or not self._has_room(host, address):
            return False
        if (owner := self.owner(address)) and not self._may_move(address, owner, (host.switch, host.port), now):
            return False
        if not isinstance(address, VlanAddress):
            self.note_untagged(mac, address)
        self.departed.pop(address, None)
        self._claims[address] = owners | {mac: now}
        self.known[mac] = host.with_addresses((*host.all_addresses, address))
        self.changed.add(mac)
        return True

    def note_tag(self, mac: int, address: Address, vlan: int) -> None:
        """A host may use an address both with a tag and without, so this takes none away."""
        vlans = self.only_tagged.setdefault(mac, {})
        if mac not in self._claims.get(address, ()) and (address in vlans or len(vlans) < _MOST_ADDRESSES):
            vlans[address] = vlan

    def note_untagged(self, mac: int, address: Address) -> None:
        if mac in self.only_tagged:
            self.only_tagged[mac].pop(address, None)

    def release(self, mac: int, address: HostAddress) -> None:
        """The host no longer answers for the address."""
        if mac in self._claims.get(address, ()):
            host = self.known[mac]
            self._disown(host, address, "silent")
            self.known[mac] = host.with_addresses([one for one in host.all_addresses if one != address])
            self.changed.add(mac)

    def forget(self, mac: int, fate: Fate | None = None) -> None:
        """Without a `fate`, the host was never really there."""
        if host := self.known.pop(mac, None):
            for address in host.all_addresses:
                self._disown(host, address, fate)
            self._at[host.switch, host.port].remove(mac)
            self._on_switch[host.switch] -= 1
            del self._homes[mac]
            self.only_tagged.pop(mac, None)
            self.heard_at.pop(mac, None)
            self.refused.discard((host.switch, host.port))
            self.changed.add(mac)

    def vacate(self, end: End, fate: Fate | None = None) -> None:
        for mac in list(self._at.get(end, ())):
            self.forget(mac, fate)
        self.refused.discard(end)

    def forget_newcomers(self, end: End) -> None:
        """Those that came over from other ports."""
        for mac in [mac for mac in self._at.get(end, ()) if self._homes[mac] != end]:
            self.forget(mac)

    def forget_old_moves(self, now: float) -> None:
        for subject in [subject for subject, moves in self._moves.items() if moves.is_full(now)]:
            del self._moves[subject]

    def _has_room(self, host: Host, address: HostAddress) -> bool:
        count = len(host.tagged if isinstance(address, VlanAddress) else host.addresses)
        if count < _MOST_ADDRESSES or self.named.has_exactly(address):
            return True
        return count < _MOST_IN_PREFIXES and address in self.named

    def _disown(self, host: Host, address: HostAddress, fate: Fate | None) -> None:
        del self._claims[address][host.mac]
        if self._claims[address]:
            return
        del self._claims[address]
        if fate:
            self.departed[address] = Departure((host.switch, host.port), fate)
            if len(self.departed) > _MOST_DEPARTURES:
                del self.departed[next(iter(self.departed))]

    def _may_move(self, subject: int | HostAddress, old: Host, end: End, now: float) -> bool:
        if self._moves[subject].spend(1, now):
            return True
        self._symptoms.roaming |= {(subject, (old.switch, old.port)): now, (subject, end): now}
        return False

    def __iter__(self) -> Iterator[Host]:
        return iter(self.known.values())
